"""braid-sim, as an operator uses it."""

import json
from xml.etree import ElementTree

import pytest
from rig import REFERENCE_MESHES, ROOT, graph

THREE_PATHS, VALLEY = (
    [ROOT / "config" / "topologies" / f"{name}{ending}.json" for ending in ("", ".demands")]
    for name in ("three-paths", "valley")
)


@pytest.fixture
def sim(tool):
    def simulate(*words):
        done = tool("braid-sim", *words, "--json")
        assert done.returncode == 0, done.stderr
        return json.loads(done.stdout)

    return simulate


def demand(source, target, mbps):
    return {"demands": [{"source": source, "target": target, "mbps": mbps}]}


def reference(name):
    if not REFERENCE_MESHES.is_dir():
        pytest.skip(f"the reference meshes are not in {REFERENCE_MESHES}")
    return REFERENCE_MESHES / f"{name}.json", REFERENCE_MESHES / f"{name}.demands.json"


@pytest.mark.parametrize(
    "name",
    [
        "grid-10x10",
        "freifunk-leipzig",
        "ninux-roma",
        "freifunk-cologne-bonn",
        "hubs-220",
        "nyc-mesh",
    ],
)
@pytest.mark.long
def test_balanced_is_near_the_optimum_on_the_reference_meshes(sim, name):
    # The largest mesh settles within 10 s, and is slow to simulate.
    report = sim(*reference(name), "--seconds", 30 if name == "nyc-mesh" else 60)
    assert 1 <= report["over_optimum"] <= 1.1
    assert report["undelivered_mbps"] == 0 and report["control_share"] <= 0.01


@pytest.mark.long
def test_bmsr_is_near_the_optimum_on_the_grid(sim):
    assert 1 <= sim(*reference("grid-10x10"), "--policy", "bmsr")["over_optimum"] <= 1.15


def test_the_seed_decides_the_output(sim):
    assert sim(*VALLEY, "--seed", 5) == sim(*VALLEY, "--seed", 5)
    assert sim(*VALLEY, "--seed", 5)["control_bytes"] != sim(*VALLEY)["control_bytes"]


def test_policies_are_compared_in_a_table(sim, tool):
    peaks = {
        each["policy"]: each["peak_utilisation"]
        for each in sim(*THREE_PATHS, "--policy", "all")["policies"]
    }
    assert peaks["shortest"] == 1.05 and peaks["balanced"] == pytest.approx(0.62, abs=0.03)
    table = tool("braid-sim", *THREE_PATHS, "--policy", "all").stdout.splitlines()
    assert [line.split()[0] for line in table] == ["POLICY", *peaks]
    assert 'did you mean "bmsr"' in tool("braid-sim", *THREE_PATHS, "--policy", "bsmr").stderr


def test_what_if_a_link_or_a_node_fails(sim, tool):
    assert sim(*THREE_PATHS, "--fail-link", "4,5")["peak_utilisation"] == pytest.approx(
        0.72, abs=0.03
    )
    assert sim(*THREE_PATHS, "--fail-node", "2")["undelivered_mbps"] == pytest.approx(30, abs=4)
    assert sim(*VALLEY, "--fail-node", "station")["undelivered_mbps"] == 0
    cut_off = tool("braid-sim", *VALLEY, "--fail-link", "lake,mill", "--fail-link", "farm,lake")
    assert "does not deliver 2 demands" in cut_off.stdout
    assert "has no link" in tool("braid-sim", *VALLEY, "--fail-link", "lake,town").stderr


def test_an_export_lists_links_twice_and_without_rates(sim, saved):
    export = {
        "type": "NetworkGraph",
        "nodes": [{"id": "10.0.0.1"}, {"id": "b", "properties": None}],
        "links": [
            {"source": "10.0.0.1", "target": "b", "cost": 1.2},
            {"source": "b", "target": "10.0.0.1", "cost": 1.0},
        ],
    }
    report = sim(saved(export), saved(demand("10.0.0.1", "b", 10), "d.json"), "--default-rate", 40)
    assert len(report["links"]) == 1 and report["peak_utilisation"] == 0.25


def test_balanced_counts_the_airtime_of_a_shared_channel(sim, saved):
    """Two hops on one channel carry half of their rate, so the wired path takes twice as much."""
    mesh = graph(([1, 2, 5], {"channel": 36}), [1, 3, 5], rate_mbps=100)
    report = sim(saved(mesh), saved(demand("1", "5", 90), "d.json"))
    shares = {path["hops"][0]: path["share"] for path in report["demands"][0]["paths"]}
    assert shares == pytest.approx({"2": 1 / 3, "3": 2 / 3}, abs=0.04)


def test_names_stay_text_in_the_picture(tool, saved, tmp_path):
    names = ['"; a -> b \\N', "<b>&amp;</b>", "山, 川"]
    mesh = {
        "nodes": [{"id": name} for name in names],
        "links": [{"source": a, "target": b} for a, b in zip(names, names[1:])],
    }
    done = tool(
        "braid-sim",
        saved(mesh),
        saved(demand(names[0], names[1], 95), "d.json"),
        "--fail-link",
        f"{names[2]},{names[1]}",
        "--draw",
        tmp_path / "mesh.svg",
    )
    assert done.returncode == 0, done.stderr
    picture = ElementTree.parse(tmp_path / "mesh.svg")
    assert {*names, "95%", "down"} <= {text.text for text in picture.iterfind(".//{*}text")}
    assert any(line.get("stroke") == "#a61c00" for line in picture.iterfind(".//{*}path"))


def test_a_survey_finds_the_whole_mesh_and_its_cost_is_reported(sim, tool):
    found = sim(*VALLEY, "--seconds=3", "--fail-node=station", "--survey=farm")["survey"]
    assert (found["nodes"], found["answered"], found["links"]) == (8, 7, 11)
    assert 0 < found["busiest_link_bytes"] < found["bytes"]
    assert sim(*VALLEY, "--seconds=3", "--fail-node=farm", "--survey=farm")["survey"] is None
    assert 'no node "fram"' in tool("braid-sim", *VALLEY, "--survey=fram").stderr
