"""Small NetJSON topologies, and the rules that go with them."""

import json
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
TRACES = ROOT.parent / "shared" / "traces"


def graph(*paths, hosts=None, gateways=(), config=None, everywhere=None, **properties):
    """A path is a list of nodes, or that and its links' properties. Hosts are at its ends."""
    paths = [path if isinstance(path, tuple) else (path, {}) for path in paths]
    hosts = hosts if hosts is not None else (paths[0][0][0], paths[0][0][-1])
    return {
        "type": "NetworkGraph",
        "nodes": [
            {
                "id": str(n),
                "properties": {
                    "host": n in hosts,
                    "gateway": n in gateways,
                    "config": {**(everywhere or {}), **(config or {}).get(n, {})},
                },
            }
            for n in sorted({n for nodes, _ in paths for n in nodes})
        ],
        "links": [
            {"source": str(a), "target": str(b), "properties": {**properties, **own}}
            for nodes, own in paths
            for a, b in zip(nodes, nodes[1:])
        ],
    }


def three_paths(rates=(100, 50, 25), **options):
    return graph(
        *[([1, relay, 5], {"rate_mbps": rate}) for relay, rate in zip((2, 3, 4), rates)], **options
    )


def grid(side):
    rows = [[side * row + column + 1 for column in range(side)] for row in range(side)]
    return graph(*rows, *map(list, zip(*rows)), hosts=[1, side * side])


def shared_relay(first_mbps, second_mbps, own=None):
    """Node 1 reaches node 5 by 2 or by 3. Node 6 has one path, through 2."""
    return graph(
        ([1, 2, 5], {"rate_mbps": first_mbps}),
        ([1, 3, 5], {"rate_mbps": second_mbps}),
        ([6, 2], {"rate_mbps": 100}),
        hosts=[1, 5, 6],
        config={1: own or {}, 6: {"policy": {"rules": [static_rule(([2, 5], 1))]}}},
    )


def two_gateways():
    """Node 1 reaches gateway 4 through node 2, and gateway 5 through 3. Node 6 can load 2."""
    return graph([1, 2, 4], [1, 3, 5], [6, 2], hosts=[1, 4, 6], gateways=[4, 5], rate_mbps=20)


def farm():
    """The example of two mobile uplinks, with recorded links in their place if there are any."""
    topology = json.loads((ROOT / "config/topologies/farm.json").read_text())
    for link, name in zip(topology["links"], ["TMobile-LTE-short", "Verizon-LTE-short"]):
        emulate = link["properties"]["emulate"]
        for direction, suffix in (emulate, "up"), (emulate["reverse"], "down"):
            if TRACES.is_dir():
                del direction["schedule"]
                direction["trace"] = str(TRACES / f"{name}.{suffix}")
    for node in topology["nodes"]:
        node["properties"]["config"] = {}
    return topology


def static_rule(*paths, destination="198.18.5.0/24", **more):
    return {
        "match": {"destination": destination},
        "use": "static",
        "paths": [{"hops": hops, "weight": weight} for hops, weight in paths],
        **more,
    }
