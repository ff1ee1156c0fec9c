"""Links that others use too, or that change, on which braid must do as well as plain routing."""

import pytest
from bench.ordinary import CASES, SCENARIOS
from rig import graph
from rig.simulation import at, link, ping, show, shown, simulate, tcp, traffic, two_nodes, udp

from braid_lab.scenario import Scenario
from braid_lab.simulation import run_braid
from braid_lab.topology import read_json


@pytest.mark.parametrize("name", CASES)
def test_each_example_meets_its_target(name):
    scenario = Scenario(read_json(SCENARIOS / f"{name}.json"))
    rows = list(CASES[name](scenario, run_braid(scenario, 1), 1))
    assert rows
    for what, value, _, least, most, *_ in rows:
        assert value >= least if most is None else value <= most, what


def ratio(topology, seconds, *traffic, events=()):
    braid, plain = (
        simulate(topology, seconds, *traffic, events=events, plain=plain).traffic["tcp"]["mbps"]
        for plain in (False, True)
    )
    return braid / plain


@pytest.mark.parametrize("queue_ms", [30, 100, 500])
@pytest.mark.parametrize("given", [20, None])
@pytest.mark.parametrize("flows", [1, 4])
def test_it_competes_with_a_download_of_someone_elses(queue_ms, given, flows):
    others = {"cross_traffic": [[4, 0], [60, "tcp"]], "reverse": {"cross_traffic": []}}
    shared = two_nodes(link(20, 10, given, queue_ms=queue_ms, **others))
    assert ratio(shared, 40, tcp(6, flows=flows)) > 0.7


@pytest.mark.parametrize("given", [20, 60, None])
def test_and_keeps_the_queue_short_again_when_that_has_ended(given):
    others = {"cross_traffic": [[4, 0], [10, "tcp"], [60, 0]], "reverse": {"cross_traffic": []}}
    shared = two_nodes(link(20, 10, given, queue_ms=300, **others))
    got = simulate(shared, 30, tcp(20, flows=4), ping(20)).traffic
    assert got["tcp"]["mbps"] > 17 and got["ping"]["p95_ms"] < 20 + 25


def test_a_steady_stream_of_someone_elses_is_left_its_room_with_a_short_queue():
    others = {"cross_traffic": [[60, 4]], "reverse": {"cross_traffic": []}}
    got = simulate(two_nodes(link(20, 10, **others)), 20, tcp(8, flows=4), ping(8)).traffic
    assert got["tcp"]["mbps"] > 0.85 * 16 and got["ping"]["p95_ms"] < 20 + 25


@pytest.mark.parametrize("delay_ms", [10, 50, 100])
def test_one_flow_fills_a_long_link_and_a_ping_beside_it_does_not_wait(delay_ms):
    got = simulate(two_nodes(link(20, delay_ms)), 60, tcp(20), ping(20)).traffic
    assert got["tcp"]["mbps"] > 0.9 * 20 and got["ping"]["p95_ms"] < 2 * delay_ms + 5


@pytest.mark.parametrize("more", [{}, {"tunnel": {}}], ids=["direct", "tunnel"])
@pytest.mark.parametrize("bunch_ms", [30, 60, 100])
def test_a_radio_that_sleeps_between_bunches_is_not_taken_for_a_full_one(bunch_ms, more):
    sleepy = two_nodes({**link(30, 20, queue_ms=200, bunch_ms=bunch_ms), **more})
    assert ratio(sleepy, 30, tcp(10)) > 0.8


@pytest.mark.parametrize("given", [100, None])
def test_a_link_that_was_slow_only_as_it_came_up_is_not_held_to_that(given):
    waking = link(100, 5, given, queue_ms=100, schedule=[[2, 2], [600, 100]])
    assert ratio(two_nodes(waking), 35, tcp(30, start_s=30)) > 0.85


@pytest.mark.parametrize("mbps", [0.08, 2.5])
def test_a_call_waits_no_longer_for_another_download_than_its_queue(mbps):
    shared = link(20, 15, queue_ms=300, cross_traffic=[[4, "tcp"], [4, 0]])
    call = udp(mbps, 6, bytes=200 if mbps < 1 else 1200)
    assert simulate(two_nodes(shared), 33, call).traffic["udp"]["p95_ms"] < 1.5 * 315


def test_a_flood_on_the_way_back_does_not_stop_a_stream():
    back = {"rate_mbps": 2, "queue_ms": 200, "cross_traffic": [[5, 0], [10, 4]]}
    got = simulate(two_nodes(link(30, 10, reverse=back)), 20, udp(15, 4)).traffic["udp"]
    assert got["mbps"] > 14.5


def test_light_traffic_keeps_off_a_satellite_while_a_line_has_room():
    transfers = traffic("transfers", 5, bytes=200_000, every_s=2, start_s=5)
    got = simulate(two_nodes(link(40, 300), link(8, 10)), 25, transfers, ping(5, flows=8)).traffic
    assert got["transfers"]["p95_ms"] < 500 and got["ping"]["median_ms"] < 30


def test_a_moment_of_heavy_loss_leaves_the_rate_as_it_was():
    events = [at(6, "lose", percent=20), at(6.6, "heal")]
    assert ratio(two_nodes(link(50, 3)), 11, tcp(8, flows=16), events=events) > 0.9


def test_a_path_that_was_down_for_a_moment_has_its_share_back_at_once():
    pausing = link(30, 20, schedule=[[8, 30], [0.2, 0], [60, 30]])
    events = [show(8.4, "paths")]
    outcome = simulate(two_nodes(pausing, link(2)), 8.5, tcp(flows=8), events=events)
    assert "is down" in outcome.log
    assert {path["port"]: path["share"] for path in shown(outcome, 8.4, "paths")}["mesh1"] > 0.8


@pytest.mark.parametrize("seed", range(1, 7))
def test_a_lone_download_takes_the_wider_gateway_even_if_it_is_further(seed):
    mesh = graph(([1, 2], link(15)), ([1, 3], link(30, 10)), hosts=[1], gateways=[2, 3])
    download = tcp(8, start_s=5, **{"from": "internet", "to": 1})
    assert simulate(mesh, 12, download, seed=seed).traffic["tcp"]["mbps"] > 25


def test_flows_that_are_pinned_to_a_gateway_use_all_its_paths_though_another_is_idle():
    links = ([1, 2], link(20, 5)), ([1, 2], link(5, 5)), ([1, 3], link(10))
    events = [at(0, "cut", link=[1, 3]), at(7, "heal", link=[1, 3]), at(12, "cut", link=[1, 2, 1])]
    events.append(at(16, "heal", link=[1, 2, 1]))
    upload = tcp(24, start_s=3, flows=8, to="internet")
    outcome = simulate(graph(*links, hosts=[1], gateways=[2, 3]), 30, upload, events=events)
    assert outcome.traffic["tcp"]["mbps"] > 0.85 * 25
