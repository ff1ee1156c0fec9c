"""The fast path is a correct router, and follows the kernel's tables however large they are."""

import re
import signal
import socket
from ipaddress import ip_address

import pytest
from make_pcap import IP_ETHERTYPES, ethernet
from rig import graph, socket_in
from rig.twins import Probe, Router, Twins, lan_address, own_mac

from braid_lab.system import batch, send, wait_for

HOST, FAR = "198.18.1.2", "198.19.4.2"
HOST6, FAR6 = "2001:db8:1::2", "2001:db8:100::2"
OUT, OUT6 = Probe("east", HOST, FAR), Probe("east", HOST6, FAR6)
IN, IN6 = Probe("mesh", FAR, HOST), Probe("mesh", FAR6, HOST6)
HOSTS = [f"neighbor replace {host} dev east lladdr 02:00:00:00:00:02" for host in (HOST, HOST6)]


@pytest.fixture
def router(lab):
    made = Router(lab, "interface")
    made.change(*HOSTS)
    return made


def way_of(router, probe):
    """Whether the packet is forwarded "fast" or "slow", or None."""
    before = router.slow_packets()
    if router.leaves(router.send(probe), 0.2):
        return "fast" if router.slow_packets() == before else "slow"


def settles(router, expected):
    wait_for(
        lambda: all(way_of(router, probe) == way for probe, way in expected.items()), 30, expected
    )


def test_martians_and_damaged_headers_are_not_forwarded(lab):
    twins = Twins(lab, "interface")
    twins.change(*HOSTS)
    sources = "127.0.0.1 0.0.0.0 224.0.0.1 255.255.255.255 198.18.1.1".split()
    bad = [good._replace(source=source) for good in (OUT, IN) for source in sources]
    sources = ["::", "::1", "fe80::1", "ff02::1"]
    bad += [good._replace(source=source) for good in (OUT6, IN6) for source in sources]
    targets = "127.0.0.1 0.0.0.0 169.254.1.1 224.0.0.1 255.255.255.255".split()
    bad += [OUT._replace(destination=target) for target in targets]
    bad += [OUT6._replace(destination=target) for target in ("::", "::1", "fe80::1", "ff0e::1")]
    bad += [good._replace(oddity="bad checksum") for good in (OUT, IN)]
    bad += [good._replace(oddity="bad options") for good in (OUT6, IN6)]
    expected = [["mesh"], ["mesh"], ["east"], ["east"]] + [[]] * len(bad)
    wait_for(lambda: twins.agreed_ways([OUT, OUT6, IN, IN6, *bad]) == expected, 10, "the verdicts")


@pytest.mark.parametrize("edges, mtu", [("interface", 1500), ("interface", 9000), ("vdev", 1500)])
def test_a_frame_whose_vlan_tag_was_stripped_is_not_taken_as_untagged(lab, edges, mtu):
    # The bridge takes the tag out of the frame. A veth with the larger MTU has only generic XDP.
    router = Router(lab, edges, mtu)
    batch(
        "ip",
        router.mesh.wire,
        [
            "link add switch up type bridge",
            "link add guest up type veth peer name socket",
            "link set socket up master switch",
            "link set east master switch",
        ],
    )
    guest = router.mesh.extras.enter_context(
        socket_in(router.mesh.wire, socket.AF_PACKET, socket.SOCK_RAW, 0)
    )
    guest.bind(("guest", 0))
    untagged = ethernet(own_mac("east"), "02:00:00:00:00:02", IP_ETHERTYPES[4])
    arrived = []

    def untagged_ones_pass():
        guest.send(untagged[:12] + b"\x81\0\0\x0a" + untagged[12:] + OUT.packet(1))
        guest.send(untagged + OUT.packet(2))
        arrived.extend(serial for serial, _, _ in router.forwarded())
        return arrived.count(2) >= 10

    wait_for(untagged_ones_pass, 15, "the untagged frames")
    assert 1 not in arrived


def test_a_rule_takes_only_its_own_traffic_off_the_fast_path(router):
    other_host = OUT._replace(source="198.18.1.3")
    other_target = OUT._replace(destination="203.0.113.1")
    router.change(
        "rule add lookup 220",
        f"rule add from {HOST} to 198.19.0.0/16 lookup 77",
        "route add prohibit default table 77",
    )
    settles(router, {OUT: None, other_host: "fast", other_target: "fast", IN: "fast"})
    router.change("route replace default dev braid0 table 77")
    settles(router, {OUT: "slow"})
    # The rule's route into the mesh works even where the main table has another.
    router.change("route add blackhole 198.19.4.0/25")
    settles(router, {other_host: None, OUT: "slow"})
    router.change("route flush table 77", "route delete blackhole 198.19.4.0/25")
    settles(router, {OUT: "fast"})


def test_a_reverse_path_filter_leaves_honest_traffic_on_the_fast_path(router):
    router.change("sysctl net.ipv4.conf.all.rp_filter=1")
    forged = {OUT._replace(source="198.18.2.2"): None, IN._replace(source="198.18.2.2"): None}
    settles(router, {**forged, OUT: "fast", OUT._replace(source="198.18.1.9"): "fast", IN: "fast"})


def test_an_edge_that_joins_a_bridge_is_left_to_the_kernel(router):
    settles(router, {OUT: "fast"})
    router.change("link add br0 type bridge", "link set east master br0")
    settles(router, {OUT: None})
    router.change("link delete br0")
    settles(router, {OUT: "fast"})


def test_babels_retraction_does_not_hide_a_mesh_prefix(router):
    prefixes = ["198.19.4.0/24", "2001:db8:100::/40"]
    router.change(*(f"route add unreachable {prefix} metric 1024" for prefix in prefixes))
    settles(router, {OUT: None, OUT6: None})
    router.change(*(f"route add unreachable {prefix} metric 4294967295" for prefix in prefixes))
    router.change(*(f"route delete unreachable {prefix} metric 1024" for prefix in prefixes))
    settles(router, {OUT: "fast", OUT6: "fast"})


def test_routes_that_the_kernel_removes_in_silence_are_forgotten(router):
    via = f"via {lan_address('side', 2, 4)} dev side"
    for route, removal in (
        ([f"nexthop add id 1 {via}", f"route add {FAR} nhid 1"], ["nexthop delete id 1"]),
        ([f"route add {FAR} {via}"], ["link set side down", "link set side up"]),
        ([f"route add {FAR} {via}"], ["address delete 198.18.3.1/24 dev side"]),
    ):
        router.change(*route)
        settles(router, {OUT: None})
        router.change(*removal)
        settles(router, {OUT: "fast"})


def test_our_routes_come_back_when_they_are_flushed(router):
    router.change("route flush proto 181")
    wait_for(lambda: "198.19.4.0/24 dev braid0" in routes(router.mesh, 1), 10, "the route")
    settles(router, {OUT: "fast"})


def routes(mesh, node):
    return mesh.on_node(node, "ip", "route", "show", "table", "all", "proto", "181").stdout


@pytest.mark.long
def test_a_table_too_large_for_the_fast_path_leaves_the_mesh_its_room(router):
    mesh, first = router.mesh, ip_address("100.64.0.0")
    within, beside = (OUT._replace(destination=str(first + 4 * 99_999 + i)) for i in (0, 2))
    mesh.edit(1, log={"level": "debug"})
    mesh.ctl(1, "reload")
    # While it stands still, more notifications come than its socket holds.
    send(mesh.pid(1, "dataplane"), signal.SIGSTOP)
    router.change(*(f"route add blackhole {first + 4 * i}/31 proto 99" for i in range(100_000)))
    send(mesh.pid(1, "dataplane"), signal.SIGCONT)
    mesh.edit(2, announce=mesh.config(2)["announce"] + ["100.127.0.0/24"])
    mesh.ctl(2, "reload")
    later = OUT._replace(destination="100.127.0.2")
    settles(router, {within: None, beside: "slow", later: "fast", OUT: "fast", IN: "fast"})
    assert mesh.drops(1)["route_table_full"] > 0

    def dumps():
        return len(re.findall(r"read the kernel's \d{6} routes", mesh.log(1)))

    before = dumps()
    router.change(f"neighbor delete {HOST} dev east", f"route add blackhole {FAR}")
    settles(router, {IN: None, OUT: None})
    router.change(HOSTS[0], f"route delete blackhole {FAR}")
    settles(router, {IN: "fast", OUT: "fast"})
    assert dumps() == before > 0
    router.change("route flush proto 99")
    settles(router, {within: "fast", beside: "fast"})


@pytest.mark.parametrize("family", [4, 6])
def test_an_unused_address_of_a_sites_prefix_gets_one_unreachable(lab, family):
    site, default, unused = {
        4: ("198.18.0.0/23", "0.0.0.0/0", "198.18.0.9"),
        6: ("2001:db8::/47", "::/0", "2001:db8::9"),
    }[family]
    mesh = lab(graph([1, 2]), start=False, encryption="authenticate")
    mesh.edit(1, announce=mesh.config(1)["announce"] + [site])
    mesh.edit(2, announce=mesh.config(2)["announce"] + [default])
    mesh.start_all()
    mesh.ready()
    wait_for(lambda: f"unreachable {site}" in routes(mesh, 1) and site in routes(mesh, 2), 10, site)
    taps = mesh.tap(1, 2), mesh.tap(2, 1)
    for on, node in (mesh.on_host, 2), (mesh.on_node, 2), (mesh.on_host, 1):
        answer = on(node, "ping", "-nc1", "-W5", unused).stdout
        assert answer.lower().count("unreachable") == 1, answer
    assert "No route to host" in mesh.on_node(1, "ping", "-nc1", unused).stdout
    destination = slice(16, 20) if family == 4 else slice(24, 40)
    crossings = [[p[destination] for p in tap.packets()] for tap in taps]
    assert [each.count(ip_address(unused).packed) for each in crossings] == [0, 2]
    assert mesh.pings(2, 1, family=family)
    mesh.stop(1)
    assert routes(mesh, 1) == ""


def test_a_site_may_deliver_its_prefix_by_a_wider_route_of_its_own(lab):
    mesh = lab(graph([1, 2]), start=False)
    mesh.edit(1, announce=mesh.config(1)["announce"] + ["198.19.0.0/24"])
    mesh.edit(2, announce=mesh.config(2)["announce"] + ["0.0.0.0/0"])
    batch("ip", mesh.host_space(1), ["address add 198.19.0.9/32 dev lo"])
    mesh.start_all()
    wait_for(lambda: "unreachable 198.19.0.0/24" in routes(mesh, 1), 20, "the default route")
    batch("ip", mesh.node_space(1), [f"route add 198.19.0.0/16 via {mesh.address(1)}"])
    wait_for(lambda: mesh.on_host(2, "ping", "-c1", "-W1", "198.19.0.9").returncode == 0, 10, "it")


def test_routes_that_a_killed_node_left_behind_are_removed(lab):
    mesh = lab(graph([1, 2], config={1: {"announce": ["198.19.0.0/24"]}}), start=False)
    mesh.edit(2, announce=["0.0.0.0/0"])
    mesh.start_all()
    wait_for(lambda: "unreachable" in routes(mesh, 1), 20, "the default route")
    mesh.stop(1, how=signal.SIGKILL)
    mesh.edit(1, announce=[])
    mesh.start(1)
    wait_for(lambda: "unreachable" not in routes(mesh, 1), 10, "the route to go")
