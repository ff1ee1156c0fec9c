"""The protocol on generated meshes of awkward kinds, in braid-sim."""

import json

import pytest
from rig import meshes

pytestmark = pytest.mark.long


@pytest.fixture
def sim(tool, saved):
    def simulate(mesh, demands, *words):
        done = tool("braid-sim", saved(mesh), saved(demands, "demands.json"), "--json", *words)
        assert done.returncode == 0, done.stderr
        return json.loads(done.stdout)

    return simulate


UNSETTLED = pytest.mark.xfail(reason="on this mesh four runs in ten end further from the optimum")


@pytest.mark.parametrize("seed", [11, pytest.param(12, marks=UNSETTLED), 13, 14])
def test_balanced_is_near_the_optimum_where_thin_and_wide_links_mix(sim, seed):
    mesh = meshes.hubs(70, seed)
    report = sim(mesh, meshes.scaled(mesh, meshes.uploads(mesh, 16, seed), 0.7), "--seconds", 30)
    assert 1 <= report["over_optimum"] <= 1.1
    assert report["undelivered_mbps"] == 0 and report["control_share"] <= 0.01


@pytest.mark.parametrize("policy", ["balanced", "shortest"])
def test_a_gateway_finds_every_node_before_its_packets_expire(sim, policy):
    mesh = meshes.community(300, 1)
    report = sim(mesh, {"demands": meshes.downloads(mesh, 0.1)}, "--seconds=5", "--policy", policy)
    assert report["served_seconds"] <= 4 and report["undelivered_mbps"] == 0


def test_one_flood_finds_targets_that_lie_behind_each_other(sim):
    chain = meshes.network_graph(17, {(n, n + 1): 100 for n in range(16)}, [0])
    assert sim(chain, {"demands": meshes.downloads(chain, 1)}, "--seconds=3")["served_seconds"] < 1


@pytest.mark.parametrize("count", [17, 40])
def test_every_node_finds_the_gateway_beside_it(sim, count):
    demands = [meshes.demand(user, "gateway", 30) for user in range(count)]
    report = sim(meshes.villages(count), {"demands": demands}, "--seconds", 5)
    assert report["undelivered_mbps"] == 0
    for user, each in enumerate(report["demands"]):
        assert max(each["paths"], key=lambda path: path["share"])["hops"] == [str(count + user)]


def test_bmsr_counts_only_the_cheapest_gateway(sim):
    mesh = meshes.network_graph(4, {(0, 1): 100, (0, 2): 20, (0, 3): 5}, [1, 2, 3])
    demands = meshes.scaled(mesh, [meshes.demand(0, "gateway", 1)], 0.6)
    assert 1 <= sim(mesh, demands, "--policy", "bmsr", "--seconds", 40)["over_optimum"] <= 1.3


def test_bmsr_keeps_a_large_flow_off_a_thin_link(sim):
    """Beside many small flows, the large one is hundreds of typical ones on the thin way round."""
    links = {(0, 1): 1000, (0, 2): 1000, (1, 2): 5, **{(0, leaf): 1000 for leaf in range(3, 15)}}
    mesh = meshes.network_graph(15, links, [0])
    small = [meshes.demand(leaf, "gateway", 1) for leaf in range(3, 15)]
    demands = meshes.scaled(mesh, [meshes.demand(1, "gateway", 600), *small], 0.6)
    assert sim(mesh, demands, "--policy", "bmsr", "--seconds", 60)["over_optimum"] <= 1.3


def test_bmsr_balances_huge_flows_among_tiny_ones(sim):
    ways = {(0, 2): 100, (2, 1): 100, (0, 3): 50, (3, 1): 50, (0, 4): 5, (4, 1): 5}
    mesh = meshes.network_graph(16, {**ways, **{(0, leaf): 1000 for leaf in range(5, 16)}}, [1])
    flows = [meshes.demand(leaf, "gateway", 60 if leaf < 7 else 0.01) for leaf in range(5, 16)]
    report = sim(mesh, meshes.scaled(mesh, flows, 0.6), "--policy", "bmsr", "--seconds", 60)
    assert report["over_optimum"] <= 1.1


def test_a_demand_without_a_path_is_never_served(sim):
    mesh = meshes.network_graph(3, {(0, 1): 100}, [0])
    report = sim(mesh, {"demands": meshes.downloads(mesh, 1)}, "--seconds", 2)
    assert report["served_seconds"] is None


@pytest.mark.parametrize("links, warned", [(32, False), (33, True)])
def test_a_node_with_more_links_than_a_real_one_has_ports_is_named(tool, saved, links, warned):
    star = meshes.network_graph(links + 1, {(0, n + 1): 100 for n in range(links)}, [0])
    done = tool("braid-sim", saved(star), saved({"demands": []}, "demands.json"), "--seconds", 1)
    assert done.returncode == 0
    assert (f'node "0" has {links} links' in done.stderr) == warned
