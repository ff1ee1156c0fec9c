"""Feedback from load, short queues and gateways. The figures are in the benchmarks."""

import json
import socket
import time

import pytest
from rig import (
    Connections,
    graph,
    holds,
    shared_relay,
    socket_in,
    static_rule,
    three_paths,
    two_gateways,
)

from braid_lab.system import run, wait_for
from braid_lab.wiring import SERVER

SLOW = (20, 10, 5)


def traffic(mesh):
    return {path["hops"][0]: path["traffic_mbps"] for path in mesh.show(1, "paths")}


def test_tcp_flows_fill_every_path(lab):
    mesh = lab(three_paths(SLOW))
    mesh.iperf(1, 5, "-P", 14, "-t", 30)
    wait_for(
        lambda: [traffic(mesh).get(relay, 0) > 0.7 * rate for relay, rate in zip((2, 3, 4), SLOW)]
        == [True] * 3,
        20,
        "full paths",
    )


@pytest.mark.long
def test_a_lone_flow_that_is_not_bonded_ends_on_the_best_path_and_stays(lab):
    def on_best_path():
        mbps = traffic(mesh)
        return mbps.get(2, 0) > 12 and mbps.get(3, 0) + mbps.get(4, 0) < 5

    rule = {"match": {}, "use": "balanced", "split": "flowlet"}
    mesh = lab(three_paths(SLOW, config={1: {"policy": {"rules": [rule]}}}))
    for _ in range(4):
        transfer = mesh.iperf(1, 5, "-t", 30)
        wait_for(lambda: holds(on_best_path, 1), 20, "the flow to stay on the best path")
        transfer.kill()
        wait_for(lambda: sum(traffic(mesh).values()) < 1, 20, "the flow to end")


def test_the_rate_of_a_fading_link_is_followed_down_and_up(lab):
    mesh = lab(graph([1, 2], rate_mbps=40))
    mesh.iperf(1, 2, "-P", 4, "-t", 60)
    time.sleep(1)
    mesh.set_rate(1, 2, 8)
    wait_for(lambda: 6 < mesh.neighbor(1, 2)["rate_mbps"] < 9.5, 15, "the lower rate")
    mesh.set_rate(1, 2, 40)
    wait_for(lambda: mesh.neighbor(1, 2)["rate_mbps"] > 36, 25, "the full rate")


def test_the_queue_is_ours_and_a_sparse_flow_passes_it(lab):
    mesh = lab(graph([1, 2], rate_mbps=10))
    mesh.flood(1, 2, mbps=25)
    least = {"drops": 0.3, "queue_packets": 10, "utilisation": 2}
    wait_for(lambda: all(mesh.neighbor(1, 2)[key] > least[key] for key in least), 20, "the record")
    stream = mesh.stream(1, 2, flows=3, rate=150)
    stream.arrives_whole(100)
    # One flow in 1,024 shares the flood's queue.
    assert len({n % 3 for n in stream.stop().missing}) <= 1
    link = json.loads(run(["tc", "-n", mesh.wire, "-j", "-s", "qdisc", "show", "dev", "s1n2"]))
    assert link[0]["drops"] == 0


@pytest.mark.parametrize("family", [4, 6])
def test_congestion_marks_reach_the_inner_packet(lab, family):
    mesh = lab(graph(([1, 2], {"rate_mbps": 100}), ([2, 3], {"rate_mbps": 2}), hosts=[1, 3]))
    kind, level, send_class, receive_class = {
        4: (socket.AF_INET, socket.IPPROTO_IP, socket.IP_TOS, socket.IP_RECVTOS),
        6: (socket.AF_INET6, socket.IPPROTO_IPV6, socket.IPV6_TCLASS, socket.IPV6_RECVTCLASS),
    }[family]
    assert mesh.pings(1, 3, family=family)
    with socket_in(mesh.host_space(1), kind, socket.SOCK_DGRAM) as sender, socket_in(
        mesh.host_space(3), kind, socket.SOCK_DGRAM
    ) as receiver:
        receiver.bind((mesh.address(3, family), 9))
        receiver.setsockopt(level, receive_class, 1)
        receiver.settimeout(10)
        sender.setsockopt(level, send_class, 0xB8 | 2)
        for _ in range(300):
            sender.sendto(bytes(1000), receiver.getsockname())
        classes = {receiver.recvmsg(2000, 64)[1][0][2][0] for _ in range(300)}
    assert classes == {0xB8 | 2, 0xB8 | 3}
    assert mesh.drops(2)["queue_delay"] == 0


def test_shares_leave_a_relay_that_another_source_loads_and_settle(lab):
    mesh = lab(shared_relay(20, 20))
    mesh.stream(1, 5, flows=200, rate=800, size=1200)
    mesh.wait_for_paths(1, 2)
    other = mesh.flood(6, 5, mbps=14)
    wait_for(lambda: mesh.shares(1)[2] < 0.1, 10, "the shares to move")
    assert holds(lambda: mesh.shares(1)[2] < 0.15, 2)
    other.kill()
    wait_for(lambda: mesh.shares(1)[2] > 0.2, 15, "the shares to return")


def test_lowest_latency_avoids_a_queue_beside_other_traffic(lab):
    rule = {"match": {"dscp": 46}, "use": "lowest-latency"}
    mesh = lab(
        graph(
            ([1, 2, 5], {"rate_mbps": 20}),
            ([1, 3, 4, 5], {"rate_mbps": 5}),
            ([6, 2], {"rate_mbps": 100}),
            hosts=[1, 5, 6],
            config={
                1: {"policy": {"default": "shortest", "rules": [rule]}},
                6: {"policy": {"rules": [static_rule(([2, 5], 1))]}},
            },
        )
    )
    mesh.stream(1, 5, dscp=46, rate=100), mesh.stream(1, 5, rate=100)
    wait_for(lambda: mesh.shares(1, policy="shortest")[2] == 1, 10, "the short path")
    wait_for(lambda: len(mesh.shares(1, policy="lowest-latency")) == 2, 10, "both paths")
    mesh.flood(6, 5, mbps=30)
    wait_for(lambda: mesh.shares(1, policy="lowest-latency") == {2: 0, 3: 1}, 15, "the quiet path")
    assert mesh.shares(1, policy="shortest")[2] == 1


def test_flows_keep_their_gateway_through_a_shift_and_a_restart(lab):
    mesh = lab(two_gateways())
    server = Connections(mesh)
    old = server.spread(40)
    assert {gateway for *_, gateway in old} == {4, 5}

    mesh.flood(6, 4, mbps=17)
    wait_for(lambda: all(map(server.works, old)) and mesh.shares(1)[2] == 0, 15, "the shift")
    assert {server.open()[2] for _ in range(10)} == {5}
    mesh.stop(1, ["controlplane"])
    mesh.start(1, ["controlplane"])
    assert holds(lambda: all(map(server.works, old)), 2)


@pytest.mark.long
def test_a_gateway_with_a_dead_uplink_withdraws_and_returns(lab):
    mesh = lab(two_gateways())
    wait_for(lambda: mesh.gateways(1) == [4, 5], 10, "both gateways")
    server = Connections(mesh)
    mesh.set_uplink(4, works=False)
    wait_for(lambda: mesh.gateways(1) == [5], 15, "the withdrawal")
    during = [server.open() for _ in range(30)]
    assert {gateway for *_, gateway in during} == {5}
    mesh.set_uplink(4, works=True)
    wait_for(lambda: server.open()[2] == 4, 15, "the gateway to be used again")
    assert all(map(server.works, during))


def test_fragments_follow_their_flow_to_its_gateway(lab):
    mesh = lab(two_gateways())
    wait_for(lambda: mesh.gateways(1) == [4, 5], 10, "both gateways")
    mesh.on_host(1, "ping", "-c2", "-i0.5", SERVER)
    mesh.wait_for_paths(1, 2)
    with socket_in(mesh.internet, socket.AF_INET, socket.SOCK_DGRAM) as server:
        server.bind((SERVER, 9))
        server.settimeout(5)
        seen = set()
        for _ in range(30):
            with socket_in(mesh.host_space(1), socket.AF_INET, socket.SOCK_DGRAM) as client:
                for size in 10, 4000:
                    client.sendto(bytes(size), (SERVER, 9))
                small, large = server.recvfrom(5000)[1], server.recvfrom(5000)[1]
            assert small == large
            seen.add(small[0])
    assert len(seen) == 2


@pytest.mark.long
def test_the_simulator_agrees_with_the_lab(lab, tool, saved):
    topology = graph(
        ([1, 2, 5], {"rate_mbps": 20}),
        ([1, 3, 5], {"rate_mbps": 12}),
        ([1, 4, 5], {"rate_mbps": 6}),
        ([6, 2], {"rate_mbps": 20}),
        hosts=[1, 5, 6],
        config={6: {"policy": {"default": "shortest"}}},
    )
    demands = {
        "demands": [
            {"source": "1", "target": "5", "mbps": 14},
            {"source": "6", "target": "5", "mbps": 7},
        ]
    }
    report = json.loads(
        tool("braid-sim", saved(topology), saved(demands, "d.json"), "--json").stdout
    )
    simulated = {int(path["hops"][0]): path["share"] for path in report["demands"][0]["paths"]}
    mesh = lab(topology)
    mesh.stream(1, 5, flows=500, rate=14e6 / 8 / 1466, size=1400)
    mesh.flood(6, 5, mbps=7 * 1400 / 1466)

    def mean_shares():
        samples = [time.sleep(0.2) or mesh.shares(1) for _ in range(15)]
        real = {n: sum(each.get(n, 0) for each in samples) / len(samples) for n in simulated}
        print("simulated", simulated, "real", real)
        return real

    # The shares start out 15 points from these. A starved generator only delays their coming.
    wait_for(lambda: mean_shares() == pytest.approx(simulated, abs=0.1), 45, "the same shares")
