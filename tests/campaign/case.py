"""Draws a whole scenario. It has rounds of load and faults, each followed by probes and by rest."""

import itertools
import random
from dataclasses import dataclass, replace
from functools import partial

from braid_lab.scenario import INTERNET
from braid_lab.topology import Topology

from .faults import draw_faults, link_of
from .meshes import VOICE_DSCP, draw_mesh, scaled

# Seconds into a round. The first also has the time for the mesh to form.
LOAD_S = 5, 35
WARM_UP_S = 3
FAULTS_S = 8, 25
PROBES_S = 35, 45
# A source forgets paths that are not kept warm two minutes after their last packet.
ROUND_S = 240

ROUNDS_A_DAY = 6
TRANSFER_BYTES = 200_000
# An echo may be in a buffer at any one moment.
MEMORY_SAMPLES = 4
TABLES = "neighbors", "links", "routes", "paths"


@dataclass
class Case:
    seed: int
    days: float
    graph: dict
    rounds: int
    features: tuple = ()

    def __str__(self):
        return f"seed {self.seed}" + f" over {self.days:g} days" * bool(self.days)


def draw_load(chance, features, topology):
    """The first item is what braid is judged by. The ping and the transfers go the same way."""
    hosts = [name for name, node in topology.nodes.items() if node.host]
    has_gateway = any(node.gateway for node in topology.nodes.values())
    ends = chance.sample([hosts[0], INTERNET if has_gateway else hosts[-1]], 2)
    way = {"from": ends[0], "to": ends[1], "family": 4 if has_gateway else chance.choice([4, 4, 6])}
    kind = chance.choice(["cubic", "cubic", "cubic", "bbr", "bbr", "udp"])
    flows = chance.choice([1, 1, 1, 2, 4, 8, 16])
    if kind == "udp":
        bulk = {"kind": "udp", "mbps": scaled(chance, 1, 40)}
    else:
        bulk = {"kind": "tcp", "congestion": kind}
    features.add(f"{flows} × {kind}")
    load = [
        {"name": "bulk", **bulk, **way, "flows": flows},
        {"name": "ping", "kind": "ping", **way, "every_s": 0.1},
        {"name": "transfers", "kind": "transfers", **way, "bytes": TRANSFER_BYTES, "every_s": 5},
    ]
    if chance.random() < 0.4:
        side = dict(zip(("from", "to"), chance.sample(hosts, 2)))
        load.append(
            {"name": "voice", "kind": "udp", **side, "mbps": 0.08, "bytes": 200, "dscp": VOICE_DSCP}
        )
    return load


def probes(topology, load):
    """Between every two hosts, and the way of the load."""
    hosts = [name for name, node in topology.nodes.items() if node.host]
    pings = [
        {"name": f"probe {a} to {b}", "kind": "ping", "from": a, "to": b, "every_s": 0.25}
        for a, b in itertools.combinations(hosts, 2)
    ]
    transfers = next(item for item in load if item["kind"] == "transfers")
    return [*pings, {**transfers, "name": "probe transfer", "every_s": ROUND_S, "bytes": 20_000}]


def other_traffic(topology, start_s, end_s):
    """Other people's traffic ends with the load, so that the probes meet nothing but the links."""
    for port in (port for segment in topology.segments for port in segment.ports):
        if port.conditions().given.get("cross_traffic"):
            yield {"at_s": start_s, "do": "emulate", "link": link_of(port)}
            yield {
                "at_s": end_s,
                "do": "emulate",
                "link": link_of(port),
                "changes": {"cross_traffic": []},
            }


def census(topology, at_s, label):
    """The names are `label node subject`."""
    for node in topology.nodes:
        common = {"at_s": at_s, "node": node}
        for i in range(MEMORY_SAMPLES):
            name = f"{label} {node} memory {i}"
            yield {**common, "at_s": at_s - 0.37 * (i + 1), "do": "memory", "name": name}
        # A neighbour keeps its memory for repair for 5 s after that has ended.
        earlier = {"at_s": max(at_s - 7, 0), "name": f"{label} {node} earlier links"}
        yield {**common, **earlier, "do": "show", "subject": "links"}
        for table in TABLES:
            yield {**common, "do": "show", "subject": table, "name": f"{label} {node} {table}"}


def make_case(seed, days, graph, load, faults):
    """Every round has the same load. `faults` gives the events between two times."""
    topology = Topology(graph)
    rounds = max(round(days * ROUNDS_A_DAY), 2) if days else 1
    round_s = max(days * 86400 / rounds, ROUND_S)
    traffic, events = [], list(census(topology, LOAD_S[0] - 0.1, "start"))
    for i in range(rounds):
        start_s = i * round_s
        for items, (first_s, last_s) in (load, LOAD_S), (probes(topology, load), PROBES_S):
            times = {"start_s": start_s + first_s, "stop_s": start_s + last_s}
            times["warm_up_s"] = WARM_UP_S * (items is load)
            traffic += [{**item, **times, "name": f"{i} {item['name']}"} for item in items]
        events += faults(*(start_s + s for s in FAULTS_S))
        events += other_traffic(topology, start_s, start_s + LOAD_S[1])
        events += census(topology, start_s + round_s - 1, i)
    graph["scenario"] = {"seconds": rounds * round_s, "traffic": traffic, "events": events}
    return Case(seed, days, graph, rounds)


def draw_case(seed, days=0):
    """A case of days has a smaller mesh."""
    chance, features = random.Random(f"{seed} {bool(days)}"), set()
    graph = draw_mesh(chance, features, nodes_max=4 if days else 7)
    topology = Topology(graph)
    load = draw_load(chance, features, topology)
    case = make_case(seed, days, graph, load, partial(draw_faults, chance, features, topology))
    return replace(case, features=tuple(sorted(features)))
