"""The simulation itself: its repeatability, its hosts, and its command."""

import json

import pytest
from pytest import approx
from rig import ROOT, graph
from rig.simulation import at, link, ping, show, shown, simulate, tcp, traffic, two_nodes, udp

from braid_lab.scenario import Scenario
from braid_lab.system import LabError
from braid_lab.topology import read_json

TCP_SHARE = 1448 / 1514


def test_a_seed_repeats_a_run_exactly_and_another_does_not():
    links = two_nodes(link(20, 5, loss_percent=1), {**link(10, 20, jitter_ms=5), "tunnel": {}})
    load = tcp(congestion="bbr"), ping()
    events = [at(3, "kill", node=2), at(3.5, "start", node=2), show(6, "drops")]
    runs = [simulate(links, 7, *load, events=events, seed=seed) for seed in (1, 1, 2)]
    assert runs[0].traffic["tcp"]["series_mbps"][-1] > 0
    assert (runs[0].report, runs[0].log) == (runs[1].report, runs[1].log)
    assert runs[0].traffic != runs[2].traffic


@pytest.mark.parametrize("congestion, queue_ms", [("cubic", (140, 205)), ("bbr", (0, 25))])
def test_tcp_fills_a_plain_link_and_only_cubic_fills_its_queue(congestion, queue_ms):
    line = two_nodes(link(20, 10, queue_ms=200))
    outcome = simulate(line, 40, tcp(10, congestion=congestion), ping(10), plain=True)
    assert outcome.traffic["tcp"]["mbps"] == approx(20 * TCP_SHARE, rel=0.04)
    assert queue_ms[0] < outcome.traffic["ping"]["median_ms"] - 20 < queue_ms[1]


def test_random_loss_holds_cubic_to_the_square_root_law_and_bbr_hardly_at_all():
    lossy = two_nodes(link(50, 10, loss_percent=1, reverse={"loss_percent": 0}))
    cubic, bbr = (
        simulate(lossy, 30, tcp(5, congestion=name), plain=True).traffic["tcp"]["mbps"]
        for name in ("cubic", "bbr")
    )
    assert cubic == approx(1.22 * 8 * 1448 / 0.02 / 0.01**0.5 / 1e6, rel=0.25)
    assert bbr > 0.85 * 50 * TCP_SHARE


def test_a_transfer_takes_the_round_trips_of_slow_start():
    """The handshake, and then windows of 10, 20, 40 and 80 segments."""
    transfers = traffic("transfers", 2, bytes=200_000, every_s=2)
    outcome = simulate(two_nodes(link(1000, 50)), 10, transfers, plain=True)
    assert outcome.traffic["transfers"]["received"] == 4
    assert outcome.traffic["transfers"]["most_ms"] == approx(5 * 100, abs=5)


def test_plain_routing_takes_the_best_path_in_hindsight():
    links = two_nodes(link(40), link(20), link(5))
    outcome = simulate(links, 9, tcp(4), events=[at(3, "cut", link=[1, 2, 1])], plain=True)
    assert outcome.traffic["tcp"]["mbps"] == approx(20 * TCP_SHARE, rel=0.03)


def test_a_tunnel_carries_the_internet_through_a_new_nat_mapping():
    farm = graph(([1, 2], {**link(10, 10), "tunnel": {}}), hosts=[1], gateways=[2])
    download = tcp(5, **{"from": "internet", "to": 1})
    outcome = simulate(farm, 8, download, events=[at(3, "rebind"), show(7, "ports", 2)])
    assert outcome.traffic["tcp"]["mbps"] > 8
    assert outcome.answers["ports 2 7"]["tunnels"][0]["moves"] == 1


def test_the_data_plane_outlives_the_control_plane():
    events = [at(3, "kill", node=1, plane="controlplane"), show(4), at(5, "start", node=1), show(6)]
    outcome = simulate(two_nodes(link(10)), 8, udp(5, stop_s=7), events=events)
    assert outcome.answers["links 1 4"] is None and shown(outcome, 6)[0]["state"] == "up"
    assert outcome.traffic["udp"]["received"] == outcome.traffic["udp"]["sent"]


def test_the_command_prints_a_table_or_json_and_keeps_its_files(tool, saved, tmp_path):
    file = saved({**two_nodes(link(10, 5)), "scenario": {"seconds": 4, "traffic": [ping(3)]}})
    assert tool("braid-lab", "simulate", file).stdout.split("\n")[1].split()[2:4] == ["50", "50"]
    done = tool("braid-lab", "simulate", file, "--json", "--log", "--keep", tmp_path / "kept")
    assert json.loads(done.stdout)["traffic"]["ping"]["median_ms"] == approx(10, abs=1)
    assert "node 1 controlplane: port mesh1: found neighbour 2" in done.stderr
    assert (tmp_path / "kept/n1/braid.json").exists()


def test_a_node_that_cannot_start_says_why():
    with pytest.raises(LabError, match="node 2 .*liveness.timeout_ms"):
        simulate(two_nodes(link(10), config={2: {"liveness": {"timeout_ms": -1}}}), 1)


@pytest.mark.parametrize(
    "given, complaint",
    [
        (None, "scenario: must be an object"),
        ({"traffic": [{"kind": "quic"}]}, r'traffic\[0\].kind: must be one of "tcp"'),
        ({"traffic": [traffic("udp", 2)]}, r"traffic\[0\].mbps: is missing"),
        ({"traffic": [tcp(flow=2)]}, "flow: is unknown; the keys are"),
        ({"traffic": [tcp(to=9)]}, 'there is no node "9"$'),
        ({"traffic": [tcp(to="internet")]}, "through a `gateway`"),
        ({"traffic": [tcp(20)]}, "must start and warm up before it stops"),
        ({"traffic": [tcp(), tcp()]}, "names an earlier one too"),
        ({"events": [at(11, "cut")]}, "at_s: is after the end"),
        ({"events": [at(1, "cut", link=[1, 2, 2])]}, "there is no such link"),
        ({"events": [at(1, "rebind")]}, "link: is not a tunnel"),
        ({"events": [at(1, "emulate", changes={"delay": 1})]}, "changes.delay: is unknown"),
    ],
)
def test_a_bad_scenario_is_named(given, complaint):
    with pytest.raises(LabError, match=complaint):
        Scenario({**two_nodes(link(10)), "scenario": given and {"seconds": 10, **given}})


def test_the_shipped_scenarios_are_sound():
    files = list((ROOT / "config/simulations").iterdir())
    assert files and all(Scenario(read_json(file), str(file)).traffic for file in files)
