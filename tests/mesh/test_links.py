"""Links that fail, flap, lose frames, queue them or limit their size."""

import os
import signal
import struct
import time

import pytest
from rig import graph, holds, static_rule, three_paths

from braid_lab.system import batch, wait_for


@pytest.fixture
def busy(lab):
    mesh = lab(three_paths(config={node: {"liveness": {}} for node in (2, 5)}))
    stream = mesh.stream(1, 5, flows=64)
    mesh.wait_for_paths(1, 3)
    stream.arrives_whole()
    return mesh, stream


@pytest.mark.parametrize(
    "a, b, one_way", [(1, 2, False), (2, 5, False), (2, 5, True), (5, 2, True), (2, 1, True)]
)
def test_traffic_leaves_a_silent_link_and_returns_to_it(busy, a, b, one_way):
    mesh, stream = busy
    mesh.cut(a, b, one_way)
    wait_for(lambda: mesh.shares(1)[2] == 0, 10, "the path to be left")
    stream.arrives_whole()
    assert holds(lambda: mesh.shares(1)[2] == 0, 1)
    mesh.heal(a, b)
    wait_for(lambda: mesh.shares(1)[2] > 0.5, 10, "the path to be used again")


@pytest.mark.long
def test_a_slow_shared_channel_has_one_path_at_a_time_and_fails_over(lab):
    mesh = lab(graph([1, 2, 5], [1, 3, 4, 5], rate_mbps=1, channel=6))
    stream = mesh.stream(1, 5, flows=4, rate=20)
    wait_for(lambda: mesh.shares(1).get(2) == 1, 30, "the shorter path")
    stream.arrives_whole(40)
    mesh.cut(2, 5)
    wait_for(lambda: mesh.shares(1).get(3) == 1, 30, "the other path")
    stream.arrives_whole(40)


def test_flows_on_healthy_paths_stay_put(lab):
    mesh = lab(three_paths(), encryption="authenticate")
    stream = mesh.stream(1, 5, flows=64)
    mesh.wait_for_paths(1, 3)
    stream.arrives_whole()
    taps = [mesh.tap(1, 3), mesh.tap(1, 4)]
    stream.arrives_whole()
    mesh.cut(2, 5)
    wait_for(lambda: mesh.shares(1)[2] == 0, 10, "the path to be left")
    stream.arrives_whole()
    third, fourth = (tap.udp_flows() for tap in taps)
    assert len(third | fourth) == 64 and not third & fourth


@pytest.mark.long
def test_a_flapping_link_is_held_back_for_longer(busy):
    mesh, _ = busy
    for _ in range(5):
        mesh.cut(2, 5)
        wait_for(lambda: mesh.neighbor(2, 5)["state"] == "down", 5, "the failure")
        time.sleep(0.2)
        mesh.heal(2, 5)
        wait_for(lambda: mesh.neighbor(2, 5)["state"] != "down", 5, "the return")
    assert holds(lambda: mesh.neighbor(2, 5)["state"] == "held" and mesh.shares(1)[2] == 0, 3)
    wait_for(lambda: mesh.shares(1)[2] > 0, 40, "the hold to end")


@pytest.mark.long
def test_the_only_path_stays_in_use_through_heavy_loss(lab):
    mesh = lab(graph([1, 2, 3], rate_mbps=50, port={"repair": False}))
    stream = mesh.stream(1, 3, flows=1)
    stream.arrives_whole()
    mesh.lose(2, 3, 30)
    time.sleep(1.5)
    tap, first, failures = mesh.tap(1, 2), stream.sent, mesh.neighbor(2, 3)["failures"]
    time.sleep(6)
    assert len(tap.of_type(3)) < 60
    missing = [n for n in stream.stop().missing if n >= first]
    assert len(missing) / (stream.sent - first) == pytest.approx(0.3, abs=0.05)
    # At 30% loss, 25 in a row is no accident.
    assert all(later - earlier > 24 for earlier, later in zip(missing, missing[24:]))
    assert mesh.neighbor(2, 3)["loss"] == pytest.approx(0.3, abs=0.2)
    assert mesh.neighbor(2, 3)["failures"] <= failures + 1


def test_a_link_saturated_behind_a_long_queue_is_not_dead(lab):
    mesh = lab(graph([1, 2, 3], everywhere={"liveness": {"timeout_ms": 150}}))
    mesh.set_rate(2, 3, 10)
    assert mesh.pings(1, 3)
    for ends in (1, 3), (3, 1):
        mesh.flood(*ends, mbps=30)
    wait_for(lambda: mesh.neighbor(2, 3)["delay_ms"] > 150, 10, "the queue to fill")
    time.sleep(2)
    assert mesh.neighbor(2, 3)["failures"] == mesh.neighbor(3, 2)["failures"] == 0


@pytest.mark.parametrize("node", [1, 2])
def test_a_stalled_box_loses_no_packet_of_the_last_path(lab, node):
    mesh = lab(graph([1, 2, 3], everywhere={"liveness": {"timeout_ms": 300}}))
    stream = mesh.stream(1, 3)
    stream.arrives_whole()
    pids = [mesh.pid(node, plane) for plane in ("dataplane", "controlplane")]
    for number in signal.SIGSTOP, signal.SIGCONT:
        for pid in pids:
            os.kill(pid, number)
        time.sleep(0.8)
    stream.arrives_whole()
    assert stream.stop().missing == []
    assert [neighbor["failures"] for neighbor in mesh.show(node, "neighbors")] == [0] * node


def test_an_echo_that_waits_out_a_stall_is_not_stamped_before_it_was_sent(lab):
    """One such stamp would make every later echo seem to have queued."""
    mesh = lab(graph([1, 2], config={2: {"dataplane": {"cores": [0]}}}), start=False)
    # The test stands in for node 1. A static neighbour's echoes need no tag.
    ports = mesh.config(2)["ports"]
    ports[0]["static_neighbors"] = [{"id": 1, "mac": "02:00:00:00:00:01"}]
    mesh.edit(2, ports=ports)
    mesh.start(2)
    mesh.wait_until_attached(2)
    there, back = mesh.tap(1, 2), mesh.tap(2, 1)
    ethernet = bytes.fromhex(mesh.show(2, "ports")[0]["mac"].replace(":", "") + "02000000000188b5")
    model = ethernet + struct.pack("!6BHIHxxHxxHxx22x", 1, 4, 0, 0, 2, 0, 1, 0, 22, 2, 1)
    pid, payload = mesh.pid(2, "dataplane"), 38
    for _ in range(10):
        nonce = os.urandom(8)
        os.kill(pid, signal.SIGSTOP)
        time.sleep(0.05)
        sent_us = time.monotonic_ns() // 1000
        there.inject(model[:payload] + nonce + model[payload + 8 :])
        os.kill(pid, signal.SIGCONT)
        answer = wait_for(lambda: [f for f in back.of_type(4) if nonce in f], 5, "the answer")[0]
        (stamp_us,) = struct.unpack_from("!I", answer, payload + 16)
        assert (stamp_us - sent_us) % 2**32 < 5_000_000


@pytest.mark.long
def test_an_interface_joins_late_and_again_after_deletion(lab):
    mesh = lab(graph([1, 2, 5], [1, 3, 5]), start=False)
    port = mesh.topology.between(1, 2)[0][0]
    mesh.unplug(port)
    mesh.start_all()
    mesh.wait_for_routes()
    assert f"there is no interface {port.name}" in mesh.log(1)
    stream = mesh.stream(1, 5)
    for _ in range(2):
        stream.arrives_whole()
        mesh.plug(port.node, [port])
        wait_for(lambda: mesh.shares(1).get(2, 0) > 0.3, 15, "the port to be used")
        stream.arrives_whole()
        mesh.unplug(port)
        wait_for(lambda: mesh.shares(1)[2] == 0, 10, "the port to be left")


def test_an_interface_that_goes_down_and_up_works_again(lab):
    mesh = lab(graph([1, 2]))
    stream = mesh.stream(1, 2)
    batch("ip", mesh.node_space(1), ["link set mesh1 down"])
    wait_for(lambda: mesh.show(1, "ports")[0]["state"] == "down", 5, "the port to go down")
    batch("ip", mesh.node_space(1), ["link set mesh1 up"])
    stream.arrives_whole()


def test_probing_finds_a_link_that_drops_large_frames(lab):
    mesh = lab(three_paths(rates=(50, 50, 50)))
    mesh.stream(1, 5), mesh.stream(5, 1)
    for node in 1, 5:
        mesh.wait_for_paths(node, 3)
    mesh.limit_size(3, 5, 1400)
    for node in 1, 5:
        wait_for(
            lambda: sorted(p["mtu"] for p in mesh.show(node, "paths")) == [1336, 1636, 1636],
            15,
            "the real MTU",
        )
    assert all(mesh.transfer(1, 5, family, size=200_000) for family in (4, 6) for _ in range(6))


@pytest.mark.long
def test_an_open_connection_survives_a_falling_mtu(lab):
    mesh = lab(graph([1, 2, 3], rate_mbps=20))
    assert mesh.pings(1, 3)
    mesh.limit_size(2, 3, 1400)
    assert mesh.transfer(1, 3) and mesh.transfer(3, 1, family=6)


def test_nodes_on_one_segment_are_separate_hops(lab):
    mesh = lab(graph(([1, 2, 3, 4], {"segment": "mast"}), [2, 5], [3, 5], hosts=[1, 4, 5]))
    assert sorted(neighbor["id"] for neighbor in mesh.show(1, "neighbors")) == [2, 3, 4]
    stream = mesh.stream(1, 5)
    wait_for(
        lambda: {2, 3} <= {n for n, share in mesh.shares(1, to=5).items() if share}, 10, "both"
    )
    mesh.stop(2, how=signal.SIGKILL)
    stream.arrives_whole()
    assert mesh.pings(1, 4)
    wait_for(lambda: mesh.neighbor(1, 2)["state"] == "down", 10, "the failure")
    assert mesh.neighbor(1, 3)["state"] == "up"


def test_parallel_links_are_separate_paths(lab):
    mesh = lab(graph(([1, 2], {"rate_mbps": 75}), ([1, 2], {"rate_mbps": 25})))

    def shares():
        return {path["port"]: path["share"] for path in mesh.show(1, "paths")}

    stream = mesh.stream(1, 2)
    wait_for(
        lambda: shares() == pytest.approx({"mesh1": 0.75, "mesh2": 0.25}, abs=0.02), 10, "both"
    )
    mesh.cut(1, 2, which=1)
    wait_for(lambda: shares() == {"mesh1": 0, "mesh2": 1}, 10, "the second link alone")
    stream.arrives_whole()


def test_a_static_hop_takes_any_link_that_works(lab):
    mesh = lab(
        graph([1, 2, 5], [2, 5], config={1: {"policy": {"rules": [static_rule(([2, 5], 1))]}}})
    )
    stream = mesh.stream(1, 5)
    for which in 1, 2:
        mesh.cut(2, 5, which=which)
        stream.arrives_whole()
        mesh.heal(2, 5, which=which)
        mesh.wait_until_meshed()
