"""What must hold in every case. Each check yields a sentence for each way in which it does not."""

from collections import defaultdict

from braid_lab.node_config import PLANES

from .case import MEMORY_SAMPLES, ROUND_S, TABLES

LONGEST_SILENCE_S = 4
# A table that has had a row keeps room for a few, and a peer's session outlasts its traffic.
HEAP_BYTES_A_NODE_OR_LINK = 1000
HEAP_BYTES_A_SET = {"dataplane": 34_000, "controlplane": 1000}
HEAP_BYTES_A_PATH = 2500
# Only the paths to and from a gateway stay warm for longer.
WARM_S = 7200


def delivery(case, topology, outcome):
    for fault, count in outcome.delivery_faults.items():
        yield f"hosts received {count} packets that were {fault}"


def recovery(case, topology, outcome):
    """The probes begin ten seconds after the last fault of their round has ended."""
    for name, probe in outcome.traffic.items():
        number, _, what = name.partition(" ")
        if not what.startswith("probe"):
            continue
        if 2 * probe["received"] < probe["sent"]:
            yield f"round {number}: {what}: {probe['received']} of {probe['sent']} got through"
        elif probe["sent"] > 1 and probe["longest_gap_ms"] > 1000 * LONGEST_SILENCE_S:
            yield f"round {number}: {what}: silent for {probe['longest_gap_ms'] / 1000:.1f} s"


def rows(outcome, label, node):
    """By table. A node that does not answer has none."""
    found = defaultdict(list)
    for subject in TABLES:
        found.update(outcome.answers[f"{label} {node.name} {subject}"] or {})
    return found


def rows_at_rest(topology, node):
    nodes = topology.nodes.values()
    routes = sum(len(each.prefixes) for each in nodes if each.host) + any(n.gateway for n in nodes)
    neighbors = sum(len(port.peers) for port in node.ports)
    return {"neighbors": neighbors, "routes": routes, "bonds": 0}


def may_rest(case, topology, node, path):
    """Whether the path is idle, and may still be warm."""
    ends = node, topology.node(path["node"])
    rest_s = case.graph["scenario"]["seconds"] / case.rounds - ROUND_S
    return not path["traffic_mbps"] and (rest_s < WARM_S or any(end.gateway for end in ends))


def tables(case, topology, outcome):
    for node in topology.nodes.values():
        for label in range(case.rounds):
            for table, wanted in rows_at_rest(topology, node).items():
                if (count := len(rows(outcome, label, node)[table])) != wanted:
                    yield f"round {label}: node {node.name} has {count} {table}, not {wanted}"
            for path in rows(outcome, label, node)["paths"]:
                if not may_rest(case, topology, node, path):
                    yield f"round {label}: node {node.name} has a path by {path['hops']}"


def least(outcome, label, node, plane, what):
    samples = (outcome.answers[f"{label} {node.name} memory {i}"] for i in range(MEMORY_SAMPLES))
    return min(sample.get(plane, {}).get(what, 0) for sample in samples)


def buffers(case, topology, outcome):
    for node in topology.nodes.values():
        for label in range(case.rounds):
            if held := least(outcome, label, node, "dataplane", "packet_buffers"):
                yield f"round {label}: node {node.name} holds {held} packet buffers at rest"


def is_comparable(topology, outcome, label):
    """Every link is there, and no link that keeps losing frames holds memory for its repair."""
    given = [segment.properties["emulate"] for segment in topology.segments]
    loses = any(each.keys() & {"loss_percent", "dropouts"} for each in given)
    links = [row for node in topology.nodes.values() for row in rows(outcome, label, node)["links"]]
    wanted = sum(rows_at_rest(topology, node)["neighbors"] for node in topology.nodes.values())
    answers = (outcome.answers[f"{label} {name} earlier links"] for name in topology.nodes)
    earlier = [row for answer in answers if answer for row in answer["links"]]
    return len(links) == wanted and not (loses and any(row["repairing"] for row in links + earlier))


def warm_bytes(outcome, label, node, plane):
    paths = [path for path in rows(outcome, label, node)["paths"] if not path["traffic_mbps"]]
    sets = {(str(path["prefixes"]), path["rule"]) for path in paths}
    return HEAP_BYTES_A_SET[plane] * len(sets) + HEAP_BYTES_A_PATH * len(paths)


def heap(case, topology, outcome):
    allowed = HEAP_BYTES_A_NODE_OR_LINK * (len(topology.nodes) + len(topology.segments))
    labels = [x for x in ("start", *range(case.rounds)) if is_comparable(topology, outcome, x)]
    for node in topology.nodes.values():
        for plane in PLANES:
            sizes = [least(outcome, label, node, plane, "heap_bytes") for label in labels]
            if not sizes:
                continue
            grown = sizes[-1] - sizes[0] - warm_bytes(outcome, labels[-1], node, plane)
            if grown > allowed:
                yield f"the heap of node {node.name}'s {plane} grew by {grown} bytes"


CHECKS = delivery, recovery, tables, buffers, heap
