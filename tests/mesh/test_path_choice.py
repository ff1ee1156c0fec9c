"""Weights, rules and splits."""

import socket
import struct

import pytest
from rig import graph, socket_in, static_rule

from braid_lab.system import wait_for

# The hashes are random. With so many, 3 points are four standard deviations of a share.
FLOWS = 4000


def diamond(lab, *rules, **options):
    topology = graph([1, 2, 5], [1, 3, 5], config={1: {"policy": {"rules": rules}}}, **options)
    return lab(topology, encryption="authenticate")


def weighted(first, second, **more):
    return static_rule(([2, 5], first), ([3, 5], second), **more)


@pytest.mark.long
def test_static_weights_hold_and_a_small_change_moves_few_flows(lab):
    mesh = diamond(lab, weighted(7, 3))
    mesh.wait_for_paths(1, 2)
    assert mesh.pings(1, 5)
    taps = [mesh.tap(1, 2), mesh.tap(1, 3)]
    stream = mesh.stream(1, 5, flows=FLOWS, rate=3000)

    def flows_by_path():
        stream.arrives_whole(100)
        for tap in taps:
            tap.frames.clear()
        wait_for(lambda: sum(len(tap.packets()) for tap in taps) > 2 * FLOWS, 20, "every flow")
        return [tap.udp_flows() for tap in taps]

    first, second = flows_by_path()
    assert len(first | second) == FLOWS and not first & second
    assert len(first) / FLOWS == pytest.approx(0.7, abs=0.03)

    mesh.edit(1, policy={"rules": [weighted(6.5, 3.5)]})
    mesh.ctl(1, "reload")
    wait_for(lambda: mesh.shares(1) == {2: 0.65, 3: 0.35}, 5, "the new weights")
    # The data plane answers this after it has taken the weights.
    mesh.show(1, "ports")
    first_after, second_after = flows_by_path()
    assert second <= second_after
    assert len(first - first_after) / FLOWS == pytest.approx(0.05, abs=0.02)
    assert stream.stop().missing == [] and stream.reordered == 0


def test_packet_split_spreads_one_flow(lab):
    mesh = diamond(lab, weighted(3, 1, split="packet"))
    mesh.wait_for_paths(1, 2)
    stream = mesh.stream(1, 5, flows=1, rate=2000)
    stream.arrives_whole(1000)
    stream.stop()
    first, second = (path["packets"] for path in mesh.show(1, "paths"))
    assert first / (first + second) == pytest.approx(0.75, abs=0.01)


@pytest.mark.parametrize("family", [4, 6])
def test_all_fragments_of_a_datagram_take_one_path(lab, family):
    destination = {4: "198.18.5.0/24", 6: "2001:db8:5::/64"}[family]
    mesh = diamond(lab, weighted(1, 1, split="packet", destination=destination))
    mesh.wait_for_paths(1, 2)
    taps = [mesh.tap(1, 2), mesh.tap(1, 3)]
    mesh.stream(1, 5, flows=20, rate=200, size=4000, family=family).arrives_whole(60)
    identity = slice(4, 6) if family == 4 else slice(44, 48)
    first, second = ({packet[identity] for packet in tap.packets()} for tap in taps)
    assert first and second and not first & second


def test_the_first_matching_rule_wins_on_every_field(lab):
    def by_node_3(**match):
        return {"match": match, "use": "static", "paths": [{"hops": [3, 5]}]}

    mesh = diamond(
        lab,
        {"match": {"destination_port": 7001}, "use": "static", "paths": [{"hops": [2, 5]}]},
        by_node_3(dscp=46),
        by_node_3(protocol="udp", destination_port=[7000, 7009]),
        by_node_3(source="198.18.1.0/25", source_port=6000),
        by_node_3(source="198.18.1.128/25", source_port=6001),
        by_node_3(destination="2001:db8:5::2/128", source="2001:db8:1::/64", protocol=17),
        {"match": {}, "use": "static", "paths": [{"hops": [2, 5]}]},
    )
    taps = {relay: mesh.tap(1, relay) for relay in (2, 3)}

    def relay_of(source_port, port, dscp=0, family=4):
        marker = struct.pack("!HHBB", source_port, port, dscp, family) + b"marker"
        kind = socket.AF_INET if family == 4 else socket.AF_INET6
        with socket_in(mesh.host_space(1), kind, socket.SOCK_DGRAM) as sender:
            sender.setsockopt(socket.IPPROTO_IP, socket.IP_TOS, dscp << 2)
            sender.bind(("", source_port))
            sender.sendto(marker, (mesh.address(5, family), port))
        return wait_for(
            lambda: [
                relay
                for relay, tap in taps.items()
                if any(marker in packet for packet in tap.packets())
            ],
            5,
            "it",
        )

    assert relay_of(5000, 5000) == [2]
    assert relay_of(5000, 5000, dscp=46) == [3]
    assert relay_of(5000, 5000, dscp=47) == [2]
    assert relay_of(5000, 7001, dscp=46) == [2]
    assert [relay_of(5000, port) for port in (6999, 7000, 7009, 7010)] == [[2], [3], [3], [2]]
    assert relay_of(6000, 5000) == [3]
    assert relay_of(6001, 5000) == [2]
    assert relay_of(5000, 5000, family=6) == [3]
    assert relay_of(5000, 7001, family=6) == [2]


def test_a_static_rule_needs_no_announcement(lab):
    mesh = lab(
        graph(
            [1, 2, 5],
            config={1: {"policy": {"rules": [static_rule(([2, 5], 1))]}}, 5: {"announce": []}},
        ),
        wait=False,
    )
    mesh.wait_until_meshed()
    wait_for(lambda: mesh.pings(1, 5), 10, "a ping")
    assert {"prefix": "198.18.5.0/24", "nodes": [5], "origin": "static"} in mesh.show(1, "routes")


def test_dead_static_paths_give_way_and_return(lab):
    mesh = lab(
        graph([1, 2, 5], [1, 3, 5], [1, 4, 5], config={1: {"policy": {"rules": [weighted(7, 3)]}}})
    )
    stream = mesh.stream(1, 5)
    mesh.cut(2, 5)
    wait_for(lambda: mesh.shares(1)[3] == 1, 10, "the other static path")
    mesh.cut(3, 5)
    wait_for(lambda: mesh.shares(1, policy="balanced").get(4) == 1, 10, "the default policy")
    stream.arrives_whole()
    mesh.heal(2, 5)
    mesh.heal(3, 5)
    wait_for(lambda: mesh.shares(1, policy="static") == {2: 0.7, 3: 0.3, 4: 0}, 10, "the rule")


def test_balanced_shares_cool_paths_by_their_bottlenecks(lab):
    mesh = lab(
        graph(
            ([1, 2], {"rate_mbps": 100}),
            ([2, 5], {"rate_mbps": 60}),
            ([1, 3, 4, 5], {"rate_mbps": 40}),
            hosts=[1, 5],
        )
    )
    mesh.stream(1, 5)
    wait_for(lambda: mesh.shares(1) == pytest.approx({2: 0.6, 3: 0.4}, abs=0.02), 10, "60 and 40")


def test_paths_that_part_only_in_the_middle_are_found(lab):
    mesh = lab(graph([1, 2, 3, 5, 6], [2, 4, 5], rate_mbps=100))
    mesh.stream(1, 6)
    mesh.wait_for_paths(1, 2)
    assert sorted(path["hops"] for path in mesh.show(1, "paths")) == [[2, 3, 5, 6], [2, 4, 5, 6]]


def test_shortest_takes_the_least_airtime_and_keeps_a_standby(lab):
    mesh = lab(
        graph(
            ([1, 5], {"rate_mbps": 10}),
            ([1, 2, 5], {"rate_mbps": 100}),
            everywhere={"policy": {"default": "shortest"}},
        )
    )
    stream = mesh.stream(1, 5)
    wait_for(lambda: mesh.shares(1) == {2: 1, 5: 0}, 10, "the two fast hops")
    mesh.cut(2, 5)
    stream.arrives_whole()
    wait_for(lambda: mesh.shares(1) == {2: 0, 5: 1}, 10, "the standby")
