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


def set_encryption(mesh, value):
    mesh.edit(1, security={**mesh.config(1)["security"], "encryption": value})


def test_a_sites_prefix_stays_off_the_uplink_whichever_data_plane_is_down(lab):
    mesh = lab(graph([1, 2]))
    uplink = ["link add uplink type veth peer modem", "link set modem up", "link set uplink up"]
    defaults = [f"route add {prefix} dev uplink" for prefix in ("0.0.0.0/0", "::/0")]
    batch("ip", mesh.node_space(1), uplink + defaults)
    set_encryption(mesh, "require")
    mesh.ctl(1, "reload")
    wait_for(lambda: "persist on" in mesh.on_node(1, "ip", "-d", "link").stdout, 10, "the reload")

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
    assert "braid1" not in mesh.on_node(1, "ip", "link").stdout

    mesh.stop(2, ["dataplane"])
    set_encryption(mesh, "prefer")
    mesh.ctl(1, "reload")
    wait_for(lambda: by_uplink(mesh) == [4, 6], 10, "the routes to go")
    mesh.stop(1)
    assert "braid0" not in mesh.on_node(1, "ip", "link").stdout


def test_braid0_is_taken_over_with_another_number_of_workers(lab):
    mesh = lab(graph([1, 2]), start=False)
    set_encryption(mesh, "require")
    mesh.start_all()
    assert mesh.ready().pings(1, 2)
    ping = "ping", "-c1", "-W0.3", mesh.address(2)
    for cores in [0, 1], [0, 1], [0]:
        mesh.stop(1, how=signal.SIGKILL)
        mesh.edit(1, dataplane={**mesh.config(1).get("dataplane", {}), "cores": cores})
        mesh.start(1)
        wait_for(lambda: mesh.on_node(1, *ping).returncode == 0, 15, "the site")
        assert "braid1" not in mesh.on_node(1, "ip", "link").stdout
