"""braid-sim on the files that daemons, maps and labs export, and on questions about them."""

import json

import pytest


@pytest.fixture
def sim(tool, saved):
    def simulate(export, *words, refused=False):
        done = tool("braid-sim", saved(export), "--each", 1, "--seconds", 4, "--json", *words)
        assert (done.returncode != 0) == refused, done.stderr
        return done.stderr if refused else {**json.loads(done.stdout), "said": done.stderr}

    return simulate


def netjson(links, nodes="ab", **more):
    nodes = [{"id": node} if isinstance(node, str) else node for node in nodes]
    return {"type": "NetworkGraph", "nodes": nodes, "links": links, **more}


def link(source="a", target="b", **more):
    return {"source": source, "target": target, **more}


def rates(report):
    """Each link's rate, or None if it is down."""
    return {
        (each["source"], each["target"]): each["rate_mbps"] if each["up"] else None
        for each in report["links"]
    }


ETX = {"protocol": "OLSR", "metric": "ETX"}
LISTINGS = [
    # What the graph says, what the link says, its rate, and whether that is assumed
    ({}, {"cost": 7}, 100, True),
    ({}, {"rate_mbps": 20}, 20, False),
    ({}, {"properties": {"rate_mbps": None}}, 100, True),
    ({}, {"properties": {"rate_kbps": 500}}, 0.5, False),
    ({}, {"properties": {"bitrate": "10 mbit/s"}}, 10, False),
    ({}, {"properties": {"bitrate": "1.5Gbps"}}, 1500, False),
    ({}, {"properties": {"bandwidth": "2 MB/s"}}, 16, False),
    ({}, {"properties": {"bitrate": 54}}, 100, True),
    ({}, {"properties": {"bitrate": "nan mbit/s", "speed": "fast"}}, 100, True),
    ({}, {"bandwidth_mbit": "30"}, 30, False),
    ({}, {"cost_text": "2 Mbit/s"}, 2, False),
    ({}, {"properties": {"lq": 1, "nlq": 0.5}}, 50, True),
    ({}, {"source_tq": 0.5, "target_tq": 0.8}, 40, True),
    ({}, {"source_tq": 0, "target_tq": 1}, 100, True),
    ({}, {"source_tq": 0, "target_tq": 0}, None, False),
    ({}, {"properties": {"status": "down", "bitrate": "10 mbit/s"}}, None, False),
    ({}, {"properties": {"state": "down", "rate_mbps": 5}}, None, False),
    ({}, {"properties": {"state": "held", "rate_mbps": 5}}, 5, False),
    (ETX, {"cost": 4}, 25, True),
    (ETX, {"cost": 4, "properties": {"rate_mbps": 60}}, 60, False),
    (ETX, {"cost": 2048}, 50, True),
    (ETX, {"cost": 4096}, None, False),
    ({"protocol": "olsr", "metric": None}, {"cost": 4096.0}, None, False),
    ({"protocol": "babel"}, {"cost": 512}, 50, True),
    ({"protocol": "babel"}, {"cost": 65535}, None, False),
    ({"protocol": "braid", "metric": "ett"}, {"cost": 4096, "rate_mbps": 3}, 3, False),
]


def test_a_link_is_what_the_file_says(sim):
    for graph, says, rate, assumed in LISTINGS:
        report = sim(netjson([link(**says)], **graph), "--gateway", "b")
        assert (rates(report), report["assumed_rates"]) == ({("a", "b"): rate}, assumed), says
        assert ("1 of 1 working links give no rate" in report["said"]) == assumed
        assert ("1 of 1 links are down" in report["said"]) == (rate is None)


@pytest.mark.parametrize("key", ["rate_mpbs", "rate-Mbps", "ratembps", "delay_sm", "chanel"])
def test_a_misspelt_property_is_refused(sim, key):
    for says, path in [({"properties": {key: 10}}, f"properties.{key}"), ({key: 10}, key)]:
        error = sim(netjson([link(**says)]), refused=True)
        assert f"links[0].{path}: unknown key; did you mean" in error


def test_each_direction_has_its_own_rate(sim):
    surveyed = link(properties={"rate_mbps": 2, "forward": {"rate_mbps": 10}})
    twice = [link(rate_mbps=10), link("b", "a", rate_mbps=2)]
    for links in [surveyed], twice:
        peaks = [sim(netjson(links), "--gateway", to)["peak_utilisation"] for to in "ba"]
        assert peaks == [0.1, 0.5]
    stated_once = sim(netjson([link(), link("b", "a", rate_mbps=2)]), "--gateway", "b")
    assert (stated_once["peak_utilisation"], stated_once["assumed_rates"]) == (0.5, 0)


def test_a_collection_is_one_mesh(sim):
    graphs = [netjson([link()]), netjson([link(), link("b", "c")], "abc")]
    export = {"type": "NetworkCollection", "collection": [{"type": "DeviceMonitoring"}, *graphs]}
    report = sim(export, "--gateway", "c")
    assert len(report["links"]) == 2 and report["undelivered_mbps"] == 0
    assert "holds no NetworkGraph" in sim({**export, "collection": []}, refused=True)


def test_a_link_may_name_a_local_address_but_not_a_stranger(sim):
    nodes = [{"id": "a", "local_addresses": ["192.0.2.1"]}, {"id": "b", "label": "hill"}]
    assert rates(sim(netjson([link("192.0.2.1")], nodes), "--gateway", "hill")) == {("a", "b"): 100}
    assert '"192.0.2.9" is not among' in sim(netjson([link("192.0.2.9")], nodes), refused=True)


@pytest.mark.parametrize("listed", [{}, {"nodes": [{"id": 1}, {"id": 1}]}])
def test_a_lab_file_need_not_list_its_nodes(sim, listed):
    report = sim({"links": [link(0, 1), link(1, "2")], **listed}, "--gateway", 2)
    assert set(rates(report)) == {("0", "1"), ("1", "2")} and report["offered_mbps"] == 2
    assert ("that were added: 2" in report["said"]) == bool(listed)


def test_meshviewer(sim):
    def node(name, **more):
        return {"node_id": name, "hostname": f"\t{name}", "gateway": "c", "is_online": True, **more}

    good = {"source_tq": 1, "target_tq": 1, "type": "wifi"}
    nodes = [node("a"), node("b", is_online=False), node("c", is_gateway=True)]
    report = sim({"nodes": nodes, "links": [link("a", "c", **good), link("b", "c", **good)]})
    assert rates(report) == {("a", "c"): 100, ("b", "c"): None}
    assert [demand["source"] for demand in report["demands"]] == ["a"]


def test_hopglass(sim):
    nodes = [{"id": "02:0a", "node_id": "020a"}, {"id": "02:0b"}]
    graph = {"batadv": {"nodes": nodes, "links": [link(0, 1, tq=1.25), link(1, 0, tq=2)]}}
    assert sim(graph, "--gateway", "020a")["peak_utilisation"] == 1 / 50
    graph["batadv"]["links"][0]["target"] = 2
    assert "batadv.links[0].target: 2 is out of range" in sim(graph, refused=True)
    assert "graph.json" in sim({"version": 2, "nodes": [{"nodeinfo": {}}]}, refused=True)

    rows = [{"value": {"id": "a", "links": [{"id": "b", "quality": 0.5}]}}, {"value": {"id": "b"}}]
    assert rates(sim({"JSON": {"rows": rows}}, "--gateway", "b")) == {("a", "b"): 25}


def test_a_hub_may_have_more_links_than_ports_have_numbers(sim):
    star = {"links": [link("hub", leaf) for leaf in range(300)]}
    words = ["--gateway", 299, "--each", 0.01, "--seconds", 8]
    report = sim(star, *words)
    assert len(report["links"]) == 300 and report["undelivered_mbps"] == 0
    assert report["demands"][1]["paths"] == [{"hops": ["hub", "299"], "share": 1}]
    assert 'node "hub" has 300 links' in report["said"]
    assert sim(star, *words, "--fail-link", "hub,0")["undelivered_mbps"] == 0.01


def test_what_a_new_link_would_do(sim):
    nodes = [{"id": "1", "label": "a, b"}, "2", {"id": "3", "properties": {"gateway": True}}]
    mesh = netjson([link("1", "2", rate_mbps=10), link("2", "3", rate_mbps=1)], nodes)
    assert sim(mesh)["undelivered_mbps"] == 1
    better = sim(mesh, "--add-link", "a, b,3,50")
    assert better["undelivered_mbps"] == 0 and rates(better)["1", "3"] == 50
    assert "does not name two nodes" in sim(mesh, "--add-link", "1,9,50", refused=True)
    assert "--gateway" in sim(netjson([link()]), refused=True)
