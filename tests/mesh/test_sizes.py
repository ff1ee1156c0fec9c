"""Any packet over any link: what is too large for its path is split, and joined at its end."""

import contextlib
import json
import os
import socket
from ipaddress import ip_address

import pytest
from rig import graph, static_rule, three_paths
from rig.traffic import PIECE, full_size, set_lan_mtu, socket_in

from braid_lab.system import batch, wait_for

LOSSES = "too_big", "not_joined", "truncated", "forged"


def losses(mesh):
    drops = {node.number: mesh.drops(node.number) for node in mesh.meshed()}
    return {(node, why): drops[node][why] for node in drops for why in LOSSES if drops[node][why]}


def carries(mesh, source, target, size):
    return all(
        mesh.pings(source, target, *full_size(size, family), family=family) for family in (4, 6)
    )


def with_jumbo_hosts(lab, topology, *hosts):
    mesh = lab(topology, start=False)
    for node in hosts:
        set_lan_mtu(mesh, node, 9000)
    mesh.start_all()
    return mesh.ready()


@pytest.mark.parametrize("encryption", ["prefer", "off"])
def test_full_packets_cross_links_of_1500_and_tcp_is_not_split(lab, encryption):
    mesh = lab(graph([1, 2, 3], mtu=1500), encryption=encryption)
    tap = mesh.tap(2, 3)
    assert all(mesh.transfer(*ends, family) for ends in ((1, 3), (3, 1)) for family in (4, 6))
    assert not tap.of_type(PIECE)
    (path,) = mesh.show(1, "paths")
    assert path["largest_packet"] == 1500
    assert carries(mesh, 1, 3, path["mtu"]) and not tap.of_type(PIECE)
    assert carries(mesh, 1, 3, 1500) and len(tap.of_type(PIECE)) == 4
    assert mesh.pings(1, 3, "-Mdont", "-s5000") and mesh.pings(1, 3, "-Mwant", "-s5000", family=6)
    assert mesh.on_node(1, "ping", "-nc1", "-W3", *full_size(1500), mesh.address(3)).returncode == 0
    assert losses(mesh) == {}


def test_split_and_whole_packets_of_a_flow_stay_in_order(lab):
    mesh = lab(graph([1, 2, 3], mtu=1500))
    assert mesh.pings(1, 3)
    sent = [os.urandom(1472 if i % 3 else 10 * i) for i in range(60)]
    with socket_in(mesh.host_space(1), socket.AF_INET, socket.SOCK_DGRAM) as near, socket_in(
        mesh.host_space(3), socket.AF_INET, socket.SOCK_DGRAM
    ) as far:
        far.bind((mesh.address(3), 0))
        far.settimeout(10)
        for datagram in sent:
            near.sendto(datagram, far.getsockname())
        assert [far.recv(2000) for _ in sent] == sent


def test_full_packets_are_bonded_and_copied(lab):
    copies = {"policy": {"rules": [{"match": {"dscp": 46}, "use": "balanced", "copies": 2}]}}
    mesh = lab(three_paths((4, 4, 4), mtu=1500, config={1: copies}))
    taps = [mesh.tap(relay, 5) for relay in (2, 3, 4)]
    stream = mesh.stream(1, 5, flows=1, rate=550, size=1472)
    wait_for(lambda: [bond["paths_used"] for bond in mesh.show(1, "bonds")] == [3], 30, "the bond")
    stream.arrives_whole(500, 60)
    assert all(tap.of_type(PIECE) for tap in taps)
    mesh.stream(1, 5, flows=1, rate=50, size=1472, dscp=46).arrives_whole(50)
    assert mesh.drops(5)["spare_copy"] > 0 and mesh.drops(1)["too_big"] == 0


@pytest.mark.parametrize("family, uplink_mtu", [(4, 1358), (6, 1280)])
def test_a_narrow_tunnel_carries_full_packets_and_every_prefix(lab, family, uplink_mtu):
    prefixes = [f"2001:db8:100:{i:x}::1/128" for i in range(480)]
    hub = {"announce": ["198.18.2.0/24", "2001:db8:2::/64", *prefixes]}
    mesh = lab(graph([1, 2], tunnel={"family": family}, mtu=uplink_mtu, config={2: hub}))
    for node, other in (1, 2), (2, 1):
        wait_for(lambda: mesh.neighbor(node, other)["mtu"] < uplink_mtu - 50, 20, "the MTU")
    wait_for(lambda: len(mesh.show(1, "routes")) > len(prefixes), 20, "every prefix")
    assert carries(mesh, 1, 2, 1280) and carries(mesh, 2, 1, 1500)


def test_a_tunnel_whose_path_silently_shrinks_to_576_goes_on_carrying_full_packets(lab):
    mesh = lab(graph([1, 2], tunnel={}))
    stream = mesh.stream(1, 2, rate=200, size=1472)
    stream.arrives_whole()
    mesh.limit_size(1, 2, 576)
    for node, other in (1, 2), (2, 1):
        wait_for(lambda: mesh.neighbor(node, other)["mtu"] == 576 - 52, 20, "the MTU")
    stream.arrives_whole()
    assert carries(mesh, 2, 1, 1500) and mesh.transfer(2, 1, family=6)


def test_frames_lost_to_a_silent_shrink_leave_the_links_rate_alone(lab):
    mesh = lab(graph([1, 2], rate_mbps=100))
    stream = mesh.stream(1, 2, rate=200, size=1472)
    stream.arrives_whole()
    mesh.limit_size(1, 2, 1300)
    wait_for(lambda: mesh.neighbor(1, 2)["mtu"] <= 1300, 20, "the MTU")
    wait_for(lambda: mesh.neighbor(1, 2)["rate_mbps"] > 50, 5, "the rate")
    stream.arrives_whole()


def test_control_messages_and_surveys_cross_links_that_shrink_along_the_way(lab):
    prefixes = [f"2001:db8:100:{i:x}::1/128" for i in range(100)]
    leaves = [[1, leaf] for leaf in range(5, 13)]
    own = {"announce": ["198.18.1.0/24", "2001:db8:1::/64", *prefixes]}
    mesh = lab(graph([1, 2, 3, 4], *leaves, config={1: own}), start=False)
    for a, b, mtu in (1, 2, 800), (2, 3, 400):
        for near, far in (a, b), (b, a):
            batch("ip", mesh.node_space(near), [f"link set {mesh.port(near, far)} mtu {mtu}"])
    mesh.start_all()
    tap = mesh.ready().tap(2, 3)
    wait_for(lambda: len(mesh.show(4, "routes")) > len(prefixes), 20, "every prefix")
    assert carries(mesh, 1, 4, 1500) and mesh.transfer(4, 1, family=6)
    tap.frames = []
    assert len(json.loads(mesh.ctl(4, "show", "topology", "--mesh", "--json"))["nodes"]) == 12
    assert tap.of_type(PIECE)


def test_jumbo_packets_are_split_for_small_links_and_a_last_node_needs_no_setting(lab):
    mesh = with_jumbo_hosts(lab, graph([1, 2, 3], mtu=1280, config={1: {"mtu": 9000}}), 1, 3)
    assert " mtu 9000 " in mesh.on_node(1, "ip", "link", "show", "braid0").stdout
    # The answers come in fragments, once the far host has been told.
    for family in 4, 6:
        wait_for(lambda: mesh.pings(1, 3, *full_size(9000, family), family=family), 10, "a ping")
    assert mesh.transfer(1, 3) and mesh.transfer(3, 1, family=6)
    assert not any(node != 3 or why != "too_big" for node, why in losses(mesh))


@pytest.mark.parametrize("lossy", [False, True])
def test_jumbo_packets_cross_whole_where_links_have_room(lab, lossy):
    link = {"rate_mbps": 100, "emulate": {"loss_percent": 3}} if lossy else {}
    ends = {1: {"mtu": 9000}, 3: {"mtu": 9000}}
    topology = graph([1, 2], ([2, 3], link), hosts=[1, 3], mtu=9200, config=ends)
    mesh = with_jumbo_hosts(lab, topology, 1, 3)

    def path_mtus():
        mesh.pings(1, 3)
        return [path["mtu"] for node in (1, 3) for path in mesh.show(node, "paths")]

    def has_repaired():
        return any(link["resent"] for link in mesh.show(2, "links"))

    wait_for(lambda: path_mtus() == [9200 - 64] * 2, 30, "the links' MTU")
    tap = mesh.tap(2, 3)
    assert mesh.transfer(3, 1, family=6)
    wait_for(lambda: mesh.transfer(1, 3) and (not lossy or has_repaired()), 30, "a transfer")
    assert max(map(len, tap.of_type(5))) > 9000 and not tap.of_type(PIECE)
    assert mesh.drops(3)["forged"] == 0


def test_a_lower_mtu_is_the_limit(lab):
    mesh = lab(graph([1, 2], config={1: {"mtu": 1400}}))
    assert carries(mesh, 1, 2, 1400) and mesh.transfer(2, 1)
    assert "mtu = 1400" in mesh.on_host(1, "ping", "-nc1", *full_size(1401), mesh.address(2)).stdout


def test_braid0_cannot_be_raised_beyond_the_buffers(lab):
    mesh = lab(graph([1, 2]))
    mesh.on_node(1, "ip", "link", "set", "braid0", "mtu", "9000")
    wait_for(lambda: "lowered the MTU of braid0 to 1778" in mesh.log(1), 10, "the warning")


def test_one_hosts_oversized_packets_do_not_use_up_anothers_errors(lab):
    rules = {"policy": {"rules": [static_rule(([2], 1), destination="198.18.2.0/24")]}}
    mesh = lab(graph([1, 2], mtu=1500, config={1: rules}), start=False)
    set_lan_mtu(mesh, 1, 1700)
    mesh.start_all()
    assert mesh.ready().pings(1, 2)
    far = ip_address(mesh.address(2))
    with contextlib.ExitStack() as stack:
        loud, quiet = sockets = [
            stack.enter_context(socket_in(mesh.host_space(1), socket.AF_INET, socket.SOCK_DGRAM))
            for _ in range(2)
        ]
        for each in sockets:
            each.setsockopt(socket.SOL_IP, 10, 3)  # IP_MTU_DISCOVER, IP_PMTUDISC_PROBE
        quiet.connect((str(far), 9))
        quiet.settimeout(10)
        with mesh.stopped(1, "dataplane"):
            for _ in range(500):
                loud.sendto(bytes(1600), (str(far + 1), 9))
            quiet.send(bytes(1600))
        with pytest.raises(OSError, match="too long"):
            quiet.recv(1)
