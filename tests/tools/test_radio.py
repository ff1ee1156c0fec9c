"""braid-radio, on scenarios small enough to take a second or two."""

import json
import math
import subprocess
import sys
from xml.etree import ElementTree

import pytest
from rig import ROOT

pytestmark = pytest.mark.long

BASELINES = ["dsr", "aodv", "olsr"]
POLICIES = "balanced shortest lowest-latency lbdsrm wcett-lb lble interference-aware bmsr".split()
LIGHT_FLOWS = 'traffic.flows=[{"count": 6, "kbps": 8, "mean_duration_s": 100}]'


def chain(count, **more):
    return {
        "nodes": {"grid": {"columns": count, "rows": 1, "spacing_m": 200}},
        "traffic": {"flows": [{"from": 1, "to": count, "kbps": 40}]},
        "seconds": 10,
        **more,
    }


@pytest.fixture
def radio(tool, saved):
    def run(scenario, *words):
        scenario = saved(scenario) if isinstance(scenario, dict) else scenario
        done = tool("braid-radio", scenario, *words, "--json")
        assert done.returncode == 0, done.stderr
        return json.loads(done.stdout)

    return run


@pytest.mark.parametrize("policy", POLICIES + BASELINES)
def test_every_protocol_crosses_a_chain(radio, policy):
    result = radio(chain(4), "--policy", policy)
    assert result["delivery_ratio"] > 0.95
    assert 35 < result["goodput_kbps"] < 41
    assert 3 * 512 * 8 / 2000 < result["delay_ms"] < 100
    assert result["control_bytes"] > result["setup"]["control_bytes"]
    assert (result["discoveries"] > 0) == (policy != "olsr")


def test_nothing_crosses_a_gap(radio):
    result = radio(chain(2), "--set", "nodes.grid.spacing_m=251")
    assert result["sent"] > 0 and result["received"] == 0


def test_a_seed_repeats_and_gives_every_protocol_the_same_flows(radio):
    scenario = {
        "nodes": {"random": 12, "area_m": [500, 500]},
        "movement": {"model": "waypoint"},
        "traffic": {"flows": [{"count": 3, "kbps": 8, "mean_duration_s": 5}]},
        "seconds": 10,
    }
    first, again, other, aodv = (
        radio(scenario, *words) for words in ([], [], ["--seed", 2], ["--policy", "aodv"])
    )

    def offered(result):
        return [(flow["from"], flow["to"], flow["sent"]) for flow in result["flows"]]

    assert first == again
    assert offered(first) == offered(aodv) != offered(other)


def test_a_flow_finds_the_nearer_gateway(radio):
    scenario = chain(7, traffic={"flows": [{"from": 2, "to": "gateway", "kbps": 40}]})
    result = radio(scenario, "--set", "nodes.gateways=[1, 7]")
    assert result["delivery_ratio"] > 0.95 and result["delay_ms"] < 6


def test_a_crowd_on_a_slow_channel_leaves_it_to_the_traffic(radio):
    """Thirty nodes all hear each other, at 1 Mbit/s."""
    scenario = {
        "radio": {"rate_mbps": 1},
        "nodes": {"random": 30, "area_m": [150, 150]},
        "traffic": {"flows": [{"count": 5, "kbps": 16}]},
        "setup_seconds": 40,
        "seconds": 10,
    }
    result = radio(scenario)
    assert result["delivery_ratio"] > 0.98
    assert result["setup"]["control_frames"] < 5 * 30 * 29 / 2
    assert 8 * (result["control_bytes"] - result["setup"]["control_bytes"]) / 10 < 0.03e6


@pytest.mark.parametrize("policy, least", [("balanced", 0.92), ("lble", 0.92), ("aodv", 0.85)])
def test_paths_follow_moving_nodes(radio, policy, least):
    """AODV is here because it fares far worse if it cannot hear of the radio's failures."""
    words = "--seconds 30 --set nodes.random=25 --set nodes.area_m=[700,700]".split()
    result = radio("lble-sparse", "--policy", policy, "--set", LIGHT_FLOWS, *words)
    assert result["delivery_ratio"] > least
    assert policy != "lble" or result["lifetime_error"] < 0.25


def after_setup(result, key):
    return result[key] - result["setup"][key]


def test_light_flows_among_moving_nodes_cost_about_as_little_upkeep_as_with_aodv(radio):
    words = "lble-sparse", "--seconds", 40, "--set", "traffic.flows.1.kbps=8", "--policy"
    ours, aodv = radio(*words, "shortest"), radio(*words, "aodv")
    assert after_setup(ours, "control_bytes") < 1.2 * after_setup(aodv, "control_bytes")
    assert after_setup(ours, "control_frames") < 0.6 * after_setup(aodv, "control_frames")
    assert ours["delivery_ratio"] > aodv["delivery_ratio"] - 0.02


def ring(count, flow, **traffic):
    """Each node hears the two beside it."""
    radius = 100 / math.sin(math.pi / count)
    angles = [2 * math.pi * node / count for node in range(count)]
    positions = [[radius * (1 + math.cos(a)), radius * (1 + math.sin(a))] for a in angles]
    return {
        "nodes": {"positions": positions},
        "traffic": {"flows": [flow], **traffic},
        "seconds": 10,
    }


@pytest.mark.parametrize("policy", ["lble", "lbdsrm"])
def test_one_flow_is_split_over_both_ways_round_only_when_asked(radio, policy):
    flow = {"from": 1, "to": 5, "kbps": 32}
    whole = radio(ring(8, flow), "--policy", policy)
    split = radio(ring(8, flow, split="packet"), "--policy", policy)
    assert whole["split_packets"] < 0.05 * whole["sent"]
    assert split["split_packets"] > 0.5 * split["sent"] and split["delivery_ratio"] > 0.95


def test_a_gateway_answers_the_sources_that_are_drawn_near_it(radio):
    flow = {"to": "gateway", "near": 7, "count": 6, "packets_per_second": 5}
    one_way, both_ways = (
        radio(chain(7, traffic={"flows": [{**flow, **more}]}), "--set", "nodes.gateways=[1, 7]")
        for more in ({}, {"both_ways": True})
    )
    assert {flow["from"] for flow in both_ways["flows"]} == {5, 6}
    assert both_ways["received"] == pytest.approx(2 * one_way["received"], rel=0.05)


def test_wcett_lb_leaves_a_congested_gateway_for_another(radio):
    """Node 3 is nearer to gateway 1, and then node 2 fills the way there."""
    flows = [
        {"from": 3, "to": "gateway", "kbps": 40},
        {"from": 2, "to": 1, "kbps": 2000, "start_s": 3},
    ]
    policy = {"parameters": {"wcett-lb": {"sigma_ms": 35}}}
    scenario = chain(6, traffic={"flows": flows}, policy=policy)
    staying, leaving = (
        radio(scenario, "--set", "nodes.gateways=[1, 6]", "--policy", policy)["flows"][0]
        for policy in ("aodv", "wcett-lb")
    )
    assert leaving["delivery_ratio"] > 0.85 and staying["delivery_ratio"] < 0.7


@pytest.mark.parametrize("policy", ["interference-aware", "balanced"])
def test_a_second_flow_keeps_away_from_the_first(radio, policy):
    result = radio("interference-pairs", "--policy", policy, "--seconds", 15)
    assert result["delivery_ratio"] > 0.98 and result["delay_ms"] < 40


def test_the_built_in_scenarios_are_the_shipped_files(tool, radio):
    files = sorted((ROOT / "config" / "scenarios").iterdir())
    assert tool("braid-radio", "--list").stdout.split() == [file.stem for file in files]
    for file in files:
        assert tool("braid-radio", file.stem, "--show").stdout == file.read_text()
        assert radio(file, "--seconds", 1, "--set", "setup_seconds=0")["seconds"] == 1


@pytest.mark.parametrize(
    "words, cause",
    [
        (["bmsr-gird"], '"bmsr-grid"'),
        (["bmsr-grid", "--policy", "static"], "cannot be simulated"),
        (["bmsr-grid", "--seed", "1.5"], "whole number"),
        (["bmsr-grid", "--packet-size", "9000"], "--packet-size"),
        (["bmsr-grid", "--set", "radio.rate_mbps=3"], "radio.rate_mbps"),
        (["bmsr-grid", "--set", "radio.rang_m=3"], "range_m"),
        (["bmsr-grid", "--set", "traffic.flows.7.kbps=3"], "does not lead"),
        (["bmsr-grid", "--set", "traffic.flows.0.to=101"], "traffic.flows[0].to"),
        (["bmsr-grid", "--set", "traffic.flows.0.to=gateway"], "no gateway"),
        (["bmsr-grid", "--set", "movement.model=walk"], "area_m"),
        (["wcett-lb-gateways", "--set", "traffic.flows.0.near=4"], "must name a gateway"),
        (["lble-sparse", "--set", "traffic.split=bond"], "traffic.split"),
        (["wcett-lb-gateways", "--set", "nodes.random=0"], "every node is one"),
    ],
)
def test_bad_input_is_named(tool, words, cause):
    done = tool("braid-radio", *words)
    assert done.returncode == 2 and cause in done.stderr and done.stdout == ""


def test_the_evaluation_resumes_and_draws(tmp_path):
    def evaluate():
        words = ["interference-pairs", "--seeds", "2", "--seconds", "1", "--out", tmp_path]
        command = [sys.executable, "-m", "evaluation", *words]
        return subprocess.check_output(command, cwd=ROOT / "tests", text=True)

    assert "24 are still to do" in evaluate()
    tables = (tmp_path / "results.md").read_text()
    next((tmp_path / "runs").iterdir()).unlink()
    assert " 1 are still to do" in evaluate()
    assert (tmp_path / "results.md").read_text() == tables
    assert "| 200 kbit/s | dsr |" in tables
    assert "balanced" in "".join(
        ElementTree.parse(tmp_path / "interference-pairs.svg").getroot().itertext()
    )
