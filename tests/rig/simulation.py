"""Scenarios in virtual time, as docs/packet-simulation.md describes them."""

from braid_lab.scenario import Scenario
from braid_lab.simulation import run_braid, run_plain

from .topologies import graph

# By then the nodes have found each other.
START_S = 2
UDP_BYTES = 1400
# Of a link's rate, what their payload can have. The rest is headers, and the shaper's margin.
UDP_SHARE = 0.93


def simulate(topology, seconds, *traffic, events=(), seed=1, plain=False, **more):
    given = {"seconds": seconds, "traffic": list(traffic), "events": list(events), **more}
    return (run_plain if plain else run_braid)(Scenario({**topology, "scenario": given}), seed)


def link(mbps, delay_ms=1, given="as it is", port=(), **emulate):
    """`given` is the rate that the nodes are told."""
    told = {} if given == "as it is" else {"rate_mbps": given}
    emulate = {"delay_ms": delay_ms, "queue_ms": 1000, **emulate}
    return {"rate_mbps": mbps, "emulate": emulate, "port": {**told, **dict(port)}}


def two_nodes(*links, **options):
    return graph(*(([1, 2], each) for each in links), **options)


def traffic(kind, from_s, **more):
    """From node 1 to node 2, under the name of its kind. It is measured from `from_s` on."""
    start_s = more.get("start_s", START_S)
    times = {"start_s": start_s, "warm_up_s": from_s - start_s}
    return {"name": kind, "kind": kind, "from": 1, "to": 2, **times, **more}


def tcp(from_s=START_S, **more):
    return traffic("tcp", from_s, **more)


def udp(mbps, from_s=START_S, **more):
    return traffic("udp", from_s, **{"mbps": mbps, "bytes": UDP_BYTES, **more})


def ping(from_s=START_S, **more):
    return traffic("ping", from_s, **{"every_s": 0.02, **more})


def at(at_s, do, **more):
    """An event, on the links between nodes 1 and 2 unless it names a node or another link."""
    return {"at_s": at_s, "do": do, **({} if "node" in more else {"link": [1, 2]}), **more}


def show(at_s, subject="links", node=1):
    return at(at_s, "show", node=node, subject=subject, name=f"{subject} {node} {at_s}")


def shown(outcome, at_s, subject="links", node=1):
    """The rows that `show` has asked for."""
    return outcome.answers[f"{subject} {node} {at_s}"][subject]
