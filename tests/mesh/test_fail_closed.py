"""Under `encryption: require`, no packet for another site leaves by the uplink in clear."""

import json
import signal

from rig import graph

from braid_lab.system import batch, wait_for


def by_uplink(mesh):
    """The families in which node 1's kernel would send its host's packets for site 2 there."""
    leaking = []
    for family in 4, 6:
        ends = mesh.address(2, family), "from", mesh.address(1, family), "iif", "lan"
        if "uplink" in mesh.on_node(1, "ip", "route", "get", *ends).stdout:
            leaking.append(family)
    return leaking


def set_encryption(mesh, value, node=1):
    mesh.edit(node, security={**mesh.config(node)["security"], "encryption": value})


def requiring(lab, topology):
    mesh = lab(topology)
    uplink = ["link add uplink type veth peer modem", "link set modem up", "link set uplink up"]
    defaults = [f"route add {prefix} dev uplink" for prefix in ("0.0.0.0/0", "::/0")]
    batch("ip", mesh.node_space(1), uplink + defaults)
    set_encryption(mesh, "require")
    mesh.ctl(1, "reload")
    wait_for(lambda: "proto 182" in mesh.on_node(1, "ip", "-6", "route").stdout, 10, "the reload")
    return mesh


def test_a_sites_prefix_stays_off_the_uplink_whichever_data_plane_is_down(lab):
    mesh = requiring(lab, graph([1, 2]))
    for node, how in (1, signal.SIGKILL), (1, signal.SIGTERM), (2, signal.SIGTERM):
        mesh.stop(node, ["dataplane"], how=how)
        if node == 2:
            wait_for(lambda: "198.18.2.0" not in mesh.ctl(1, "show", "routes"), 10, "withdrawal")
            mesh.stop(1, how=signal.SIGKILL)
            mesh.start(1)
            mesh.wait_until_attached(1)
            doctor = mesh.on_node(1, *mesh.ctl_command(1, "doctor", "--json")).stdout
            assert "ip route del 198.18.2.0/24" in str(json.loads(doctor))
        assert not mesh.pings(1, 2, "-W0.2") and by_uplink(mesh) == []
        mesh.start(node, ["dataplane"])
        wait_for(lambda: mesh.pings(1, 2, "-W0.3") and mesh.pings(1, 2, family=6), 15, "the site")

    mesh.stop(2, ["dataplane"])
    set_encryption(mesh, "prefer")
    mesh.ctl(1, "reload")
    wait_for(lambda: by_uplink(mesh) == [4, 6], 10, "the routes to go")


def test_nor_does_it_leak_when_the_kernel_drops_the_routes_into_braid0(lab):
    mesh = requiring(lab, graph([1, 2]))
    show = "ip", "link", "show", "braid0"
    for far_site in "up", "down":
        for change in (
            ["address del 198.18.1.1/24 dev lan", "address add 198.18.1.1/24 dev lan"],
            ["link set braid0 mtu 1200"],
            ["link set braid0 down"],
            ["link delete braid0"],
        ):
            wait_for(lambda: ",UP" in mesh.on_node(1, *show).stdout, 5, "braid0")
            batch("ip", mesh.node_space(1), change)
            assert by_uplink(mesh) == [], (far_site, change)
        if far_site == "up":
            wait_for(lambda: mesh.pings(1, 2, "-W0.3", family=6), 15, "the site")
            mesh.stop(2, ["dataplane"])
            wait_for(lambda: "198.18.2.0" not in mesh.ctl(1, "show", "routes"), 10, "withdrawal")


def test_a_wider_prefix_takes_over_a_withdrawn_one_at_both_ends(lab):
    mesh = requiring(lab, graph([1, 2, 3], hosts=[1, 2, 3]))
    set_encryption(mesh, "require", node=3)
    mesh.ctl(3, "reload")
    wait_for(lambda: "198.18.2.0/24 proto 182" in mesh.on_node(3, "ip", "route").stdout, 10, "it")
    batch("ip", mesh.host_space(3), ["address add 198.18.2.77/32 dev lo"])
    batch("ip", mesh.node_space(3), [f"route add 198.18.2.0/23 via {mesh.address(3)}"])
    for node, announce in (2, []), (3, ["198.18.2.0/23"]):
        mesh.edit(node, announce=announce)
        mesh.ctl(node, "reload")
    ping = "ping", "-c1", "-W0.3", "198.18.2.77"
    wait_for(lambda: mesh.on_node(1, *ping).returncode == 0, 15, "the wider prefix")
    mesh.stop(3, ["dataplane"])
    wait_for(lambda: "198.18.2.0/23" not in mesh.ctl(1, "show", "routes"), 10, "withdrawal")
    assert by_uplink(mesh) == []
