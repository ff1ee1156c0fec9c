"""A link that keeps failing is held back only while the other paths can carry the traffic."""

import pytest
from rig import graph
from rig.simulation import at, link, show, shown, simulate, tcp, two_nodes, udp

THIN = link(4, 10, queue_ms=200)
WIDE = link(40, 10, queue_ms=200)
FLAPPING = link(40, 10, queue_ms=200, dropouts=[[9.6, 0.4]])
# By then each hold outlasts the time to the next failure.
HELD_S = 61

MESHES = {
    "own link": two_nodes(FLAPPING, THIN),
    "at a relay": graph(([1, 3], link(100)), ([3, 2], FLAPPING), ([1, 4, 2], THIN), hosts=[1, 2]),
    "between relays": graph(
        ([1, 3], link(100)), ([3, 4], FLAPPING), ([3, 4], THIN), ([4, 2], link(100)), hosts=[1, 2]
    ),
}
CALL = udp(0.08, HELD_S, bytes=160, name="call")


@pytest.mark.parametrize(
    "mesh, load",
    [
        *((mesh, tcp(HELD_S)) for mesh in MESHES),
        ("own link", tcp(HELD_S, flows=16)),
        ("at a relay", udp(30, HELD_S)),
    ],
)
def test_a_load_rides_the_failures_out_and_a_call_does_not_feel_them(mesh, load):
    got = simulate(MESHES[mesh], HELD_S + 20, load, CALL).traffic
    assert got[load["name"]]["mbps"] > 20
    assert got["call"]["longest_gap_ms"] < 70


@pytest.mark.parametrize("mesh", MESHES)
def test_a_source_finds_a_path_that_was_held_before_it_began(mesh):
    # The stream makes the link's ends notice its failures. It goes the other way.
    stream = udp(0.1, bytes=100, **{"from": 2, "to": 1})
    got = simulate(MESHES[mesh], HELD_S + 15, tcp(HELD_S + 5, start_s=HELD_S), stream).traffic
    assert got["tcp"]["mbps"] > 20


def test_the_hold_is_back_once_the_steady_path_has_room():
    traffic = [tcp(stop_s=HELD_S + 2), udp(2, HELD_S + 7, bytes=400)]
    events = [show(HELD_S + 1, "paths"), show(HELD_S + 7, "paths")]
    outcome = simulate(MESHES["own link"], HELD_S + 12, *traffic, events=events)
    [loaded], [after] = (
        [path for path in shown(outcome, at_s, "paths") if path["state"] == "held"]
        for at_s in (HELD_S + 1, HELD_S + 7)
    )
    assert loaded["share"] > 0 and "too narrow" in loaded["why"]
    assert after["share"] == 0
    assert outcome.traffic["udp"]["longest_gap_ms"] < 30


@pytest.mark.parametrize(
    "fault, repair, where",
    [
        ("cut", "heal", {"link": [3, 2]}),
        ("unplug", "plug", {"link": [3, 2]}),
        ("kill", "start", {"node": 3}),
        ("stop", "start", {"node": 3}),
    ],
)
def test_a_wide_path_is_full_again_soon_after_one_failure(fault, repair, where):
    mesh = graph(([1, 3, 2], WIDE), ([1, 2], THIN))
    events = [at(6, fault, **where), at(12, repair, **where)]
    assert simulate(mesh, 15, tcp(13.5, flows=8), events=events).traffic["tcp"]["mbps"] > 30


@pytest.mark.parametrize("wide", [WIDE, FLAPPING], ids=["steady", "flapping"])
@pytest.mark.parametrize("node, port", [(1, "mesh1"), (3, "mesh1"), (3, "mesh2"), (2, "mesh2")])
def test_no_load_brings_traffic_back_to_a_drained_link(wide, node, port):
    mesh = graph(([1, 3], WIDE), ([3, 2], wide), ([1, 2], THIN), hosts=[1, 2])
    drain = at(10.3, "drain", node=node, port=port)
    assert 3 < simulate(mesh, 23, tcp(12, flows=8), events=[drain]).traffic["tcp"]["mbps"] < 4


def test_a_held_path_in_use_is_left_when_its_relay_is_told_to_stop():
    events = [at(HELD_S + 3, "stop", node=3), show(HELD_S + 3.15, "paths")]
    outcome = simulate(MESHES["at a relay"], HELD_S + 4, tcp(flows=8), events=events)
    in_use = [path["hops"] for path in shown(outcome, HELD_S + 3.15, "paths") if path["share"]]
    assert in_use == [[4, 2]]
