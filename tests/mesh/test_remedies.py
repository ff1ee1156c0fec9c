"""What the doctor finds on a box goes when its remedy is applied."""

import re

import pytest
from rig import graph
from rig.daemons import add_cable
from rig.doctor import findings, finds, follow, goes, is_sound, matching, run

from braid_lab.system import batch, program, wait_for


@pytest.mark.long
def test_commands_work_as_they_are_printed(lab):
    mesh = lab(graph([1, 2], ([1, 3], {"tunnel": {}}), hosts=[1, 2], rate_mbps=10))
    home = mesh.config(1)["runtime_dir"]
    for fault, finding, level, command in [
        (f"chmod 644 {mesh.key_file}", "can read or change the key", "problem", ".*"),
        (f"chmod 775 {home}", "can replace its sockets", "advice", "[^,]*"),
        ("sysctl net.ipv4.ip_forward=0", "IPv4 forwarding is off", "problem", "sysctl .*"),
        ("sysctl net.ipv6.conf.all.forwarding=0", "IPv6 forwarding", "problem", "sysctl [^;]*"),
        ("sysctl net.ipv4.conf.lan.forwarding=0", "is off on lan", "problem", ".*"),
        ("sysctl net.ipv4.conf.braid0.forwarding=0", "is off on braid0", "problem", ".*"),
        ("ip route add 198.18.2.0/24 dev lan", "hides the mesh's", "problem", "ip route [^`]*"),
        ("ip route add 2001:db8:2::/80 dev lan", "hides part", "advice", "ip route [^`]*"),
        ("tc qdisc add dev lan ingress", "bypasses tc", "problem", "tc qdisc [^`]*"),
        ("tc qdisc add dev mesh1 root handle 1: htb", "bypasses tc", "advice", "tc qdisc [^`]*"),
        ("ip route add 203.0.113.0/24 dev braid0", "into braid0", "problem", "ip route [^`]*"),
        ("ip link set mesh1 down", "mesh1 is down", "problem", ".*"),
    ]:
        run(mesh, 1, fault)
        run(mesh, 1, re.search(command, finds(mesh, 1, finding, level))[0])
        goes(mesh, 1, finding)
    run(mesh, 1, "sysctl net.ipv4.conf.all.rp_filter=1")
    finds(mesh, 1, "strict rp_filter", "advice")
    for each in findings(mesh, 1):
        if "rp_filter" in each["finding"]:
            run(mesh, 1, each["remedy"])
    goes(mesh, 1, "rp_filter")
    is_sound(mesh, 1)
    assert mesh.pings(1, 2)


@pytest.mark.long
def test_settings_that_a_reload_mends(lab, tmp_path):
    mesh = lab(graph([1, 2], rate_mbps=10))
    good, key = mesh.config(2), mesh.key_file.read_text()
    other = mesh.ctl(2, "keygen")
    for name, text in ("other", other), ("both", key + other):
        (tmp_path / name).write_text(text)
        (tmp_path / name).chmod(0o600)

    def security(**settings):
        return {"security": {**good["security"], **settings}}

    def with_port(**settings):
        return {"ports": [*good["ports"], {"name": "a", "role": "mesh", **settings}]}

    unrated = [{k: v for k, v in port.items() if k != "rate_mbps"} for port in good["ports"]]
    mesh.write_config(1, {**mesh.config(1), "node": {"id": 1, "name": "barn"}})
    mesh.ctl(1, "reload")
    for fault, finding, level in [
        ({"node": {"id": 2, "name": "barn"}}, "duplicate name", "problem"),
        (security(encryption="off"), "its encryption is off", "advice"),
        (security(key_file=str(tmp_path / "both")), "holds two keys", "advice"),
        (security(key_file=str(tmp_path / "other")), "with another key", "problem"),
        ({"ports": unrated}, "has no rate", "advice"),
        (with_port(interface="absent0"), "no interface absent0", "problem"),
        (with_port(interface="lo"), "lo is not Ethernet", "problem"),
        (with_port(tunnel={"listen": 9, "via": "braid0"}), "its own tunnel", "problem"),
        ({"node": {"id": 2, "name": "42"}}, "digits alone", "advice"),
        ({"dataplane": {"cores": [999]}}, "no core 999", "problem"),
        (security(key_file=str(tmp_path / "none")), "/none", "problem"),
        ({"annonce": []}, "annonce", "problem"),
    ]:
        mesh.write_config(2, {**good, **fault})
        mesh.on_node(2, *mesh.ctl_command(2, "reload"))
        finds(mesh, 2, finding, level)
        mesh.write_config(2, good)
        mesh.ctl(2, "reload")
        goes(mesh, 2, finding)
    is_sound(mesh, 1, 2)


def test_the_link_that_is_advised_removes_a_cut(lab):
    mesh = lab(graph([1, 2, 3, 1], rate_mbps=10), start=False)
    whole = mesh.config(1)
    mesh.edit(1, ports=[port for port in whole["ports"] if port["name"] != mesh.port(1, 3)])
    for node in 1, 2, 3:
        mesh.start(node)
    mesh.wait_until_attached(3)
    assert re.search("from node [13] to node [13]", finds(mesh, 3, "loss of node 2", "advice"))
    finds(mesh, 3, "hears no neighbour", "advice")
    mesh.write_config(1, whole)
    mesh.ctl(1, "reload")
    goes(mesh, 3, "loss of node|hears no neighbour")


@pytest.mark.parametrize("port", [{}, {"encapsulation": "udp"}], ids=["ethernet", "udp"])
def test_the_advised_mtu_carries_sealed_and_bonded_packets_whole(lab, port):
    """The doctor allows for eight hops, and a hop takes 4 bytes."""
    bonded = {"policy": {"rules": [{"match": {}, "use": "balanced", "split": "bond"}]}}
    topology = graph([1, 2], [1, 2], everywhere=bonded, rate_mbps=20, port=port)
    mesh = lab(topology, encryption="require", start=False)
    for node in 1, 2:
        run(mesh, node, "ip link set mesh1 mtu 1500 && ip link set mesh2 mtu 1500")
    mesh.start_all()
    stream = mesh.ready().stream(1, 2, flows=1, size=1472)
    mesh.wait_for_paths(1, 2)

    def mtus():
        return {path["mtu"] for path in mesh.show(1, "paths")}

    assert max(mtus()) < 1500
    for node in 2, 1:
        for each in findings(mesh, node):
            if "MTU" in each["finding"]:
                run(mesh, node, each["remedy"].partition(",")[0])
        goes(mesh, node, "MTU")
    wait_for(lambda: mtus() == {1500 + 7 * 4}, 45, "the paths to carry more")
    wait_for(lambda: mesh.show(1, "bonds"), 20, "the flow to be bonded")
    stream.arrives_whole(200)
    tap = mesh.tap(1, 2, 1), mesh.tap(1, 2, 2)
    sizes = wait_for(
        lambda: [len(frame) for each in tap for frame in each.frames if len(frame) > 600],
        10,
        "data",
    )
    assert min(sizes) > 1500 + 28


def test_a_route_that_outlasts_its_announcement_can_be_deleted(lab):
    mesh = lab(graph([1, 2]), encryption="require")
    mesh.stop(2)
    kept = "announces 198.18.2.0/24, and `require` keeps it"
    follow(mesh, 1, finds(mesh, 1, kept, "advice"))
    goes(mesh, 1, kept)


def test_a_spoke_and_a_cable_that_return(lab):
    mesh = lab(graph([1, 2], ([3, 1], {"tunnel": {}}), hosts=[1, 2], rate_mbps=10), start=False)
    mesh.start(2)
    mesh.start(1)
    mesh.wait_until_attached(1)
    finds(mesh, 1, "no node has dialled it", "advice")
    mesh.start(3)
    goes(mesh, 1, "no node has dialled it")
    wire = mesh.topology.between(1, 2)[0][0].wire
    batch("ip", mesh.wire, [f"link set {wire} down"])
    finds(mesh, 1, "has no carrier")
    batch("ip", mesh.wire, [f"link set {wire} up"])
    is_sound(mesh, 1)


@pytest.mark.long
def test_an_uplink_and_a_firewall_that_keep_a_tunnel_down(lab):
    mesh = lab(graph(([1, 2], {"tunnel": {}}), rate_mbps=10), start=False)
    wire = mesh.topology.between(1, 2)[0][0].wire
    default = mesh.on_node(1, "ip", "route", "show", "default").stdout
    batch("ip", mesh.wire, [f"link set {wire} down"])
    run(mesh, 1, "ip link set mesh1 down")
    run(mesh, 2, "nft 'table inet f { chain in { type filter hook input priority 0; }; }'")
    run(mesh, 2, "nft add rule inet f in meta l4proto udp drop")
    mesh.start_all()
    for node in 1, 2:
        mesh.wait_until_attached(node)
    run(mesh, 1, finds(mesh, 1, "mesh1 is down"))
    # The kernel has dropped it with the link.
    run(mesh, 1, f"ip route add {default}")
    assert "modem" in finds(mesh, 1, "mesh1 has no carrier")
    batch("ip", mesh.wire, [f"link set {wire} up"])
    goes(mesh, 1, "has no carrier")
    port = re.search(r"UDP port (\d+)", finds(mesh, 2, "no node has dialled it", "advice"))[1]
    run(mesh, 2, f"nft insert rule inet f in udp dport {port} accept")
    goes(mesh, 2, "no node has dialled it")
    assert mesh.ready().pings(1, 2)


@pytest.mark.long
def test_planes_that_are_not_running_and_the_forwarding_that_they_switch_on(lab):
    mesh = lab(graph([1, 2], rate_mbps=10), start=False)
    run(mesh, 1, "sysctl net.ipv4.ip_forward=0 net.ipv6.conf.all.forwarding=0")
    assert len(matching(mesh, 1, "forwarding is off")) == 2
    for finding, level in ("no control plane", "advice"), ("is not attached", "problem"):
        plane = re.match(r"start braid-(\w+)", finds(mesh, 1, finding, level))[1]
        mesh.start(1, [plane])
        goes(mesh, 1, finding)
    goes(mesh, 1, "forwarding is off")
    mesh.start(2)
    assert mesh.ready().pings(1, 2) and mesh.pings(1, 2, family=6)


def test_a_file_that_is_missing_is_written(lab):
    mesh = lab(graph([1, 2]), start=False)
    mesh.config_file(1).unlink()
    command = finds(mesh, 1, "braid.json").split("`")[1]
    run(mesh, 1, f"{command} --id 1 --mesh mesh1")
    assert not matching(mesh, 1, "braid.json") and mesh.config(1)["node"]["id"] == 1


def test_a_link_that_is_priced_at_a_radios_lowest_rate(lab):
    mesh = lab(graph([1, 2]))
    uplink, lan = mesh.config(1)["ports"]
    mesh.ctl(1, "set", "link", "mesh1", 2, "--rate-mbps", 3.6)
    finds(mesh, 1, "a radio's lowest rate", "advice")
    mesh.edit(1, ports=[{**uplink, "rate_mbps": 60, "radio_hints": False}, lan])
    mesh.ctl(1, "reload")
    wait_for(lambda: [n["rate_mbps"] for n in mesh.show(1, "neighbors")] == [60], 20, "the rate")
    goes(mesh, 1, "a radio's lowest rate")


def test_too_many_receive_queues(lab):
    mesh = lab(graph([1, 2]), start=False)
    queues = "numrxqueues 65 numtxqueues 65"
    run(mesh, 1, f"ip link add wide up {queues} type veth peer name far {queues}")
    run(mesh, 1, "ethtool -L wide rx 65")
    mesh.edit(1, ports=[{"name": "wide", "role": "mesh", "interface": "wide"}])
    run(mesh, 1, finds(mesh, 1, "wide has 65 receive queues"))
    assert not matching(mesh, 1, "receive queues")
    assert mesh.on_node(1, "ls", "/sys/class/net/wide/queues").stdout.count("rx-") == 64


@pytest.mark.parametrize("page_kb", [2048, 1 << 20])
def test_the_advised_hugepages_are_enough_and_not_all_of_the_memory(lab, tmp_path, page_kb):
    """Only /proc/meminfo is made up. tests/appliance/test_pci.py reserves real ones."""
    mesh = lab(graph([1, 2]), start=False)
    mesh.edit(1, dataplane={"hugepages": True})

    def advised(pages, *command):
        lines = f"HugePages_Total: {pages}", f"HugePages_Free: {pages}", f"Hugepagesize: {page_kb}"
        (tmp_path / "meminfo").write_text("\n".join(lines))
        script = f'mount --bind {tmp_path}/meminfo /proc/meminfo && exec "$@"'
        said = mesh.on_node(1, "unshare", "--mount", "sh", "-c", script, "sh", *command).stdout
        return [int(count) for count in re.findall(r"vm.nr_hugepages=(\d+)", said)]

    doctor = mesh.ctl_command(1, "doctor")
    (pages,) = advised(0, *doctor)
    (needed,) = advised(0, program("braid-dataplane"), "-c", mesh.config_file(1))
    assert 0 < needed <= pages <= (1 << 20) / page_kb
    assert advised(pages, *doctor) == []


@pytest.mark.long
def test_findings_beyond_the_tenth_come_once_those_are_dealt_with(lab):
    mesh = lab(graph([1, 2]))
    batch("ip", mesh.node_space(1), [f"route add 203.0.113.{n} dev braid0" for n in range(11)])
    finds(mesh, 1, "there are more routes into braid0 that lead nowhere: 11 in all")
    for count in 10, 1:
        listed = matching(mesh, 1, "leads into braid0")
        assert len(listed) == count
        for each in listed:
            run(mesh, 1, each["remedy"].split("`")[-2])
    assert mesh.problems(1) == []


def test_a_network_that_hides_another_is_renumbered(lab):
    mesh = lab(graph([1, 2]))
    space = mesh.node_space(1)
    add_cable((space, "office", "198.18.2.9/24"), (space, "desk"))
    assert "renumber" in finds(mesh, 1, "on office hides the mesh's 198.18.2.0/24")
    batch("ip", space, ["address flush dev office", "address add 192.0.2.9/24 dev office"])
    is_sound(mesh, 1)
    assert mesh.on_node(1, "ping", "-nc1", "-w20", mesh.address(2)).returncode == 0
