"""`braidctl map` on saved files."""

import itertools
import math
import random
import re

import pytest
from rig.meshes import hubs
from rig.pictures import Picture


def link(a, b, **properties):
    return {"source": str(a), "target": str(b), "properties": properties}


def network(links, ids=(), located=None, **more):
    ids = dict.fromkeys([*ids, *(each[end] for each in links for end in ("source", "target"))])
    nodes = [{"id": id, "properties": {}} for id in ids]
    for node in nodes:
        if node["id"] in (located or {}):
            node["properties"]["location"] = dict(zip(("lat", "lng"), located[node["id"]]))
    return {"type": "NetworkGraph", "nodes": nodes, "links": links, **more}


@pytest.fixture
def draw(tool, saved, tmp_path):
    def drawn(graph):
        done = tool("braidctl", "map", saved(graph), "-o", tmp_path / "map.svg")
        assert (done.returncode, done.stderr) == (0, "")
        text = (tmp_path / "map.svg").read_text()
        assert not re.search(r"[\" ]-?(nan|inf)\b", text)
        picture = Picture(text)
        assert picture.places.keys() == {str(node["id"]) for node in graph["nodes"]}
        assert all(
            0 < x < picture.width and 0 < y < picture.height for x, y in picture.places.values()
        )
        return picture

    return drawn


def nearest(picture):
    return min(itertools.starmap(math.dist, itertools.combinations(picture.places.values(), 2)))


def test_width_is_rate_colour_is_load_and_dead_links_are_marked(draw):
    picture = draw(
        network(
            [
                link(1, 2, rate_mbps=10, load=0.95),
                link(2, 3, rate_mbps=100, load=0.95),
                link(3, 4, rate_mbps=1000, load=0.1),
                link(4, 1, rate_mbps=100, load=0, state="down"),
            ]
        )
    )
    slow, middling, fast, dead = (picture.between(n, n % 4 + 1)[0] for n in range(1, 5))
    assert slow.width < middling.width < fast.width
    assert slow.colour == middling.colour != fast.colour
    assert [each for each in picture.links if each.dashed] == [dead]
    assert {"95%", "10%"} <= set(picture.labels)
    assert {"90% or more", "down", "10 Mbit/s", "1 Gbit/s"} <= set(picture.legend)


# What each kind of eye makes of linear RGB.
VISIONS = {
    "normal": [(1, 0, 0), (0, 1, 0), (0, 0, 1)],
    "protanopia": [(0.152, 1.053, -0.205), (0.115, 0.786, 0.099), (-0.004, -0.048, 1.052)],
    "deuteranopia": [(0.367, 0.861, -0.228), (0.280, 0.673, 0.047), (-0.012, 0.043, 0.969)],
    "tritanopia": [(1.256, -0.077, -0.179), (-0.078, 0.931, 0.148), (0.005, 0.691, 0.304)],
}
TO_XYZ = [(0.434, 0.376, 0.190), (0.213, 0.715, 0.072), (0.018, 0.109, 0.873)]


def as_seen(colour, vision):
    """In CIELAB, where a distance of 2 is just noticeable."""
    values = [(byte / 255) ** 2.2 for byte in bytes.fromhex(colour[1:])]
    for matrix in (vision, TO_XYZ):
        values = [max(sum(map(math.prod, zip(row, values))), 0) for row in matrix]
    x, y, z = (value ** (1 / 3) for value in values)
    return 116 * y, 500 * (x - y), 200 * (y - z)


def test_colour_blind_people_can_tell_the_loads_apart(draw):
    loads = (0, 0.2, 0.5, 0.8, 1.2)
    picture = draw(network([link(n, n + 1, load=load) for n, load in enumerate(loads)]))
    for a, b in itertools.combinations([each.colour for each in picture.links] + ["#ffffff"], 2):
        for name, vision in VISIONS.items():
            assert math.dist(as_seen(a, vision), as_seen(b, vision)) > 20, (a, b, name)


def test_parallel_links_lie_apart_and_a_path_takes_the_one_it_names(draw):
    links = [link(1, 2, source_port=n, target_port=4 - n, rate_mbps=n) for n in (1, 2, 3)]
    paths = [
        {"hops": [1], "links": [{"tx_port": 1}], "share": 0.7, "state": "up"},
        {"hops": [3, 1], "share": 0.3, "state": "up"},
        {"hops": [9, 1], "share": 0, "state": "up"},
    ]
    picture = draw(network([*links, link(2, 3), link(3, 1)], router_id="2", paths=paths))
    lanes = picture.between(1, 2)
    assert all(math.dist(a.bend, b.bend) > 20 for a, b in itertools.combinations(lanes, 2))
    assert [each.title for each in lanes if each.bend in picture.path_bends] == [
        "1 to 2: up, 3 Mbit/s"
    ]
    assert sorted(label for label in picture.labels if "%" in label) == ["30%", "30%", "70%"]


def test_a_link_listed_from_both_ends_is_one(draw):
    picture = draw(network([link(1, 2, rate_mbps=50), link(2, 1, rate_mbps=20, state="down")]))
    assert [each.title for each in picture.links] == ["1 to 2: down, 20 Mbit/s"]


def test_a_link_that_olsr_calls_broken_is_down(draw):
    links = [link(1, 2) | {"cost": 1.5}, link(2, 3) | {"cost": 4096}]
    picture = draw(network(links, protocol="OLSR", metric="ETX"))
    assert [each.dashed for each in picture.links] == [False, True]


def test_a_meshviewer_file_is_drawn_with_its_names_and_places(tool, saved):
    nodes = [
        {"node_id": id, "hostname": name, "is_online": id != "c3", "gateway": "a1"}
        | {"location": {"latitude": 53 + north, "longitude": 8.8}}
        for id, name, north in [("a1", "town", 0), ("b2", "mill", 0.02), ("c3", "farm", 0.01)]
    ]
    links = [{"source": "a1", "target": to, "source_tq": 1, "target_tq": 1} for to in ("b2", "c3")]
    picture = Picture(tool("braidctl", "map", saved({"nodes": nodes, "links": links})).stdout)
    assert {"town", "mill", "farm"} <= set(picture.labels)
    assert sorted(picture.places, key=lambda id: picture.places[id][1]) == ["b2", "c3", "a1"]
    assert [each.dashed for each in picture.between("town", "farm")] == [True]


@pytest.mark.parametrize("west", [8.0, 179.99])
def test_locations_place_nodes_and_the_others_follow_their_links(draw, west):
    east = (west + 0.02 + 180) % 360 - 180
    located = {"sw": (60, west), "nw": (60.01, west), "ne": (60.01, east), "se": (60, east)}
    located |= {"roof": located["sw"], "wrong": (0, west)}
    pairs = ("sw nw", "nw ne", "ne se", "se sw", "sw roof", "se wrong", "ne leaf")
    picture = draw(network([link(*pair.split()) for pair in pairs], located=located))
    at = picture.places
    assert at["nw"][1] == pytest.approx(at["ne"][1], abs=1) and at["nw"][0] < at["ne"][0]
    assert at["ne"][0] == pytest.approx(at["se"][0], abs=1) and at["ne"][1] < at["se"][1]
    # At 60 degrees north, this is a square.
    assert math.dist(at["nw"], at["ne"]) == pytest.approx(math.dist(at["ne"], at["se"]), rel=0.02)
    assert math.dist(at["nw"], at["ne"]) > 100 and at["wrong"][1] > at["se"][1]
    assert min(located, key=lambda other: math.dist(at["leaf"], at[other])) == "ne"
    assert nearest(picture) > 25 and "not placed by location" in picture.legend


def test_names_stay_text(draw):
    names = {
        '</text><script>alert(1)</script>': "</text><script>alert(1)…",
        "\"'&amp; ]]> %s%n": "\"'&amp; ]]> %s%n",
        "山 مدرسة 🌲": "山 مدرسة 🌲",
        "a\x01\x1b\n": r"a\u0001\u001b\u000a",
        "\ufffe\uffff\u202e": r"\ufffe\uffff\u202e",
        "é" * 5000: "é" * 23 + "…",
    }
    graph = network([link(n, n + 1) for n in range(len(names) - 1)], label="<a>\x02" + "山" * 99)
    for node, name in zip(graph["nodes"], names):
        node["label"] = name
    picture = draw(graph)
    assert set(picture.labels) == set(names.values())
    assert picture.titles["0"] == "</text><script>alert(1)</script> (0)"
    assert picture.root.find(".//{*}script") is None


@pytest.mark.parametrize("size, named", [(50, 1), (900, 0.9)])
def test_large_meshes_keep_nodes_apart_and_named(draw, size, named):
    picture = draw(hubs(size, seed=1))
    assert nearest(picture) > 20 and len(picture.labels) >= named * size


@pytest.mark.parametrize("seed", range(30))
def test_any_graph_is_drawn_whole(draw, seed):
    """With islands, loops, bundles, rates far apart, and nodes at one place or at the poles."""
    chance = random.Random(seed)
    ids = [str(n) for n in range(chance.choice([1, 2, 3, 8, 30]))]
    links = [
        link(*chance.choices(ids, k=2), source_port=1, rate_mbps=chance.choice([0, 1e-3, 5, 1e6]))
        for _ in range(chance.randrange(3 * len(ids)))
    ]
    places = [(90, 0), (-90, 180), (0, -180), (47, 8), (47, 8.00001), (47.01, 8)]
    located = {id: chance.choice(places) for id in ids if chance.random() < seed % 3 / 2}
    picture = draw(network(links, ids, located))
    assert len(picture.links) == sum(each["source"] != each["target"] for each in links)
    assert len(ids) == 1 or nearest(picture) > 10


@pytest.mark.parametrize(
    "graph, complaint",
    [
        ([], "must be an object"),
        ({"nodes": [], "links": []}, "nodes: is empty"),
        ({"nodes": [{"id": "a"}]}, "links: missing"),
        (network([], ["1"]) | {"links": [link(1, 2)]}, 'links[0].target: "2" is not among'),
        (network([link(1, 2, load="high")]), "links[0].properties.load"),
        (network([link(1, 2)], located={"1": (91, 0)}), "nodes[0].properties.location.lat"),
        (network([link(1, 2)], paths=[{"hops": [2]}]), "paths: needs a router_id"),
    ],
)
def test_a_bad_file_is_refused_and_overwrites_nothing(tool, saved, graph, complaint):
    earlier = saved("earlier", "map.svg")
    done = tool("braidctl", "map", saved(graph), "-o", earlier)
    assert done.returncode == 1 and complaint in done.stderr
    assert earlier.read_text() == "earlier"


def test_output_and_misuse(tool, saved, tmp_path):
    file = saved(network([link(1, 2), link(2, 3)]))
    first, second = (tool("braidctl", "map", file).stdout for _ in range(2))
    assert first == second and len(Picture(first).links) == 2
    for words, status, complaint in [
        (("-o", tmp_path / "map.png"), 2, "end the name after -o in .svg"),
        (("--to", 3), 2, "does not go with a file"),
        (("-o", tmp_path / "none" / "map.svg"), 1, "No such file or directory"),
    ]:
        done = tool("braidctl", "map", file, *words)
        assert done.returncode == status and complaint in done.stderr
