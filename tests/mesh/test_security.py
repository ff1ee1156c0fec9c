"""Keys, replays, conflicts and floods."""

import json
import signal
import socket
import time

import pytest
from rig import graph, holds, socket_in, three_paths
from rig.doctor import finds, follow, is_sound

from braid_lab.system import run, wait_for


def state(mesh, node):
    return (
        [(n["id"], n["port"], n["mac"], n["state"]) for n in mesh.show(node, "neighbors")],
        mesh.show(node, "routes"),
        mesh.show(node, "node")[0]["conflicts"],
    )


def conflicts(mesh, node):
    return json.loads(mesh.ctl(node, "show", "neighbors", "--json"))["conflicts"]


def set_keys(mesh, node, *keys):
    file = mesh.directory / f"key{node}"
    file.write_text("".join(keys))
    mesh.edit(node, security={"key_file": str(file)})


def test_a_node_with_the_wrong_key_changes_only_a_counter(lab):
    mesh = lab(graph([1, 2, 3], hosts=[1, 2, 3]), start=False)
    set_keys(mesh, 3, mesh.ctl(3, "keygen"))
    mesh.start_all()
    wait_for(lambda: mesh.pings(1, 2), 10, "the others to mesh")
    wait_for(lambda: mesh.drops(2)["control_bad_key"] >= 3, 10, "the counter")
    assert [neighbor["id"] for neighbor in mesh.show(2, "neighbors")] == [1]
    assert not any(3 in route["nodes"] for route in mesh.show(2, "routes"))
    assert mesh.show(3, "neighbors") == []


@pytest.mark.long
def test_replayed_frames_change_only_counters_also_after_restarts(lab):
    mesh = lab(graph([1, 2, 3]), start=False)
    mesh.edit(1, announce=["198.18.1.0/24", "2001:db8:1::/64", "203.0.113.0/24"])
    tap, reflected = mesh.tap(1, 2), mesh.tap(2, 1)
    mesh.start_all()
    assert mesh.ready().pings(1, 3)
    wait_for(lambda: len(tap.of_type(3)) >= 8, 20, "frames to replay")
    recording = tap.of_type(3) + [frame for frame in reflected.of_type(3) if frame[0] == 0xFF]

    def replay(counter):
        before, counted = state(mesh, 2), mesh.drops(2)[counter]
        for frame in recording:
            tap.inject(frame)
        wait_for(lambda: mesh.drops(2)[counter] >= counted + 5, 5, counter)
        assert holds(lambda: state(mesh, 2) == before, 1.5)

    replay("control_replayed")
    mesh.stop(1, how=signal.SIGKILL)
    mesh.edit(1, announce=["198.18.1.0/24", "2001:db8:1::/64"])
    mesh.start(1)
    wait_for(lambda: "203.0.113" not in str(mesh.show(2, "routes")), 15, "the old prefix to go")
    mesh.ready()
    replay("control_unverified")
    mesh.stop(1)
    mesh.stop(2, how=signal.SIGKILL)
    found = mesh.log(2).count("found neighbour 3")
    mesh.start(2)
    wait_for(lambda: mesh.log(2).count("found neighbour 3") > found, 10, "node 2")
    wait_for(lambda: len(mesh.show(2, "routes")) == 2, 10, "node 3's routes")
    wait_for(lambda: mesh.neighbor(2, 3)["state"] == "up", 10, "the link to node 3")
    replay("control_unverified")


def test_replayed_echoes_do_not_keep_a_dead_link_up(lab):
    mesh = lab(graph([1, 2]))
    tap = mesh.tap(2, 1)
    mesh.stream(1, 2).arrives_whole()
    echoes = tap.of_type(4)[-40:]
    mesh.cut(1, 2)

    def replay_and_look():
        for frame in echoes:
            tap.inject(frame)
        return mesh.neighbor(1, 2)["state"] == "down"

    wait_for(replay_and_look, 10, "the link to be found dead")
    assert holds(replay_and_look, 1)
    assert mesh.drops(1)["replayed_echo"] > 0


def test_the_key_is_changed_node_by_node(lab):
    mesh = lab(graph([1, 2, 3]))
    old, new = mesh.key_file.read_text(), mesh.ctl(1, "keygen")
    stream = mesh.stream(1, 3)
    for keys in (old, new), (new,):
        for node in 2, 1, 3:
            set_keys(mesh, node, *keys)
            mesh.ctl(node, "reload")
            mesh.ctl(3, "ping", 1)
    assert stream.stop().missing == []
    assert [mesh.drops(node)["control_bad_key"] for node in (1, 2, 3)] == [0, 0, 0]


@pytest.mark.long
def test_a_second_node_with_one_id_keeps_out_of_the_mesh(lab):
    mesh = lab(
        graph([1, 2, 3], [1, 4], hosts=[1, 3, 4], config={4: {"node": {"id": 3}}}), start=False
    )
    for node in 1, 2, 3:
        mesh.start(node)
    wait_for(lambda: mesh.pings(1, 3), 10, "the mesh")
    stream = mesh.stream(1, 3)
    time.sleep(1)
    mesh.start(4)
    mesh.wait_until_attached(4)
    for node in 1, 2, 3, 4:
        wait_for(lambda: conflicts(mesh, node) == [{"kind": "duplicate_id", "node": 3}], 10, "it")
    assert "duplicate id 3" in mesh.ctl(4, "show", "neighbors")
    wait_for(lambda: mesh.show(4, "node")[0]["yielding"], 10, "the newcomer to yield")
    assert not mesh.show(3, "node")[0]["yielding"]
    time.sleep(4)
    stream.arrives_whole()
    assert mesh.transfer(1, 3)
    assert [mesh.log(node).count("duplicate id") for node in (1, 2, 3, 4)] == [1, 1, 1, 1]
    mesh.stop(3)
    wait_for(lambda: mesh.pings(1, 4), 30, "the second node to take over")


def test_neighbours_with_one_id_do_not_mesh(lab):
    mesh = lab(graph([1, 2, 3], hosts=[1, 2], config={3: {"node": {"id": 2}}}), wait=False)
    wait_for(lambda: "duplicate id" in mesh.log(2), 10, "the log line")
    wait_for(lambda: mesh.pings(1, 2), 10, "the rest of the mesh")
    assert conflicts(mesh, 2) == [{"kind": "duplicate_id", "node": 2}]
    assert [neighbor["id"] for neighbor in mesh.show(2, "neighbors")] == [1]
    finds(mesh, 2, "two running boxes are both node 2")
    remedy = finds(mesh, 2, "in conflict")
    assert "another node.id" in mesh.ctl(2, "show", "node")
    mesh.stop(3)
    mesh.write_config(3, {**mesh.config(3), "node": {"id": 3}})
    mesh.start(3)
    mesh.wait_until_meshed()
    follow(mesh, 2, remedy)
    is_sound(mesh.ready(), 2, 3)


def test_a_port_that_hears_itself(lab):
    mesh = lab(graph([1, 2], [1, 3], hosts=[1, 2]), start=False)
    run(["ip", "-n", mesh.wire, "link", "set", "s2n1", "type", "bridge_slave", "hairpin", "on"])
    mesh.start_all()
    wait_for(lambda: "hears this node itself" in mesh.log(1), 10, "the log line")
    assert conflicts(mesh, 1) == [{"kind": "hears_itself", "node": 1, "port": "mesh2"}]
    time.sleep(3)
    assert mesh.ready().transfer(1, 2)
    assert mesh.log(1).count("hears this node itself") == 1
    remedy = finds(mesh, 1, "hears itself")
    assert "Look for a loop" in mesh.ctl(1, "show", "node")
    run(["ip", "-n", mesh.wire, "link", "set", "s2n1", "type", "bridge_slave", "hairpin", "off"])
    follow(mesh, 1, remedy)
    is_sound(mesh.ready(), 1)


def test_a_scan_is_bounded_and_traffic_goes_on(lab):
    unreachable = [
        {
            "match": {"destination": f"198.19.{i}.0/24"},
            "use": "static",
            "paths": [{"hops": [2, 1000 + i]}],
        }
        for i in range(200)
    ]
    mesh = lab(graph([1, 2, 3], config={1: {"policy": {"rules": unreachable}}}))
    stream = mesh.stream(1, 3)
    stream.arrives_whole()
    memory_kb, began = mesh.memory_kb(1), time.monotonic()
    with socket_in(mesh.host_space(1), socket.AF_INET, socket.SOCK_DGRAM) as scanner:
        for i in range(30000):
            scanner.sendto(b"?", (f"198.19.{i % 200}.{i // 200 + 1}", 9))
            if i % 50 == 0:
                time.sleep(0.004)
    assert mesh.transfer(1, 3)
    drops, searches = mesh.drops(1), mesh.show(1, "node")[0]["searches"]
    assert drops["pending_full"] > 0 and drops["search_rate"] > 0
    assert searches <= 60 + 50 * (time.monotonic() - began)
    assert mesh.memory_kb(1) - memory_kb < 16384
    assert stream.stop().missing == []


@pytest.mark.long
def test_a_flood_of_control_frames_is_limited(lab):
    mesh = lab(three_paths(rates=(1000, 1000, 1000)))
    tap = mesh.tap(2, 1)
    hello = wait_for(lambda: tap.of_type(3), 5, "a control frame")[0]
    tap.reader.stop()
    stream = mesh.stream(1, 5)
    stream.arrives_whole()
    memory_kb = mesh.memory_kb(1)
    for _ in range(200_000):
        tap.inject(hello)
    mesh.ctl(1, "ping", 5)
    assert mesh.drops(1)["control_rate"] > 100_000
    assert mesh.memory_kb(1) - memory_kb < 16384
    assert [neighbor["state"] for neighbor in mesh.show(1, "neighbors")] == ["up"] * 3
    assert stream.stop().missing == []
