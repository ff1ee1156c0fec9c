"""braid-radio, on scenarios small enough to take a second or two."""

import json
import subprocess
import sys
from xml.etree import ElementTree

import pytest
from rig import ROOT

pytestmark = pytest.mark.long

BASELINES = ["dsr", "aodv", "olsr"]
POLICIES = "balanced shortest lowest-latency lbdsrm wcett-lb lble interference-aware bmsr".split()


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
    result = radio("lble-sparse", "--policy", policy, "--set", "traffic.flows.0.count=6", *words)
    assert result["delivery_ratio"] > least
    assert policy != "lble" or result["lifetime_error"] < 0.25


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
