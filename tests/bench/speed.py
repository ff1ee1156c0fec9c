"""Packets a second on one core, between ports as cheap as a card's, as a node is deployed."""

import contextlib
import itertools
import statistics

from . import builds
from .cases import BY_SIZE, NODES, YARDSTICKS
from .forwarders import LOSS_MAX, hugepages

TURNS = 6
HUGEPAGES = 800
# Ethernet's header, checksum, preamble and gap
FRAMING_BYTES = 38

# The case, what it is compared with, and the target for the ratio.
DEPLOYED = [
    ("first node, realistic mix", "ipsec-secgw, encrypting", 1.0),
    ("first node, realistic mix, cold", "ipsec-secgw, encrypting, cold", None),
    ("last node, realistic mix", "ipsec-secgw, decrypting", None),
    ("transit, shaped, two workers", "transit, shaped", 1.6),
    ("transit, flooded", "l3fwd", 0.55),
    ("transit", "l3fwd", None),
    ("transit, cold", "l3fwd, cold", None),
    ("transit, shaped", "l3fwd", None),
    ("transit, shaped, cold", "l3fwd, cold", None),
    ("ingress", "l3fwd", None),
    ("ingress, cold", "l3fwd, cold", 0.55),
    ("ingress, default route, shaped", "l3fwd", None),
    ("ingress, default route, shaped, cold", "l3fwd, cold", 0.55),
    ("testpmd", "l3fwd", None),
    *((name, None, None) for name in BY_SIZE),
]
CASES = {name: row for name, *row in DEPLOYED}


def start(name, build=None):
    return YARDSTICKS[name]() if name in YARDSTICKS else NODES[name]().start(build)


def alternate(cases):
    """The forwarders, and their rates in each turn. The machine's speed drifts more slowly."""
    with contextlib.ExitStack() as stack:
        forwarders = [stack.enter_context(start(*case)) for case in cases]
        return forwarders, [[each.take_turn() for each in forwarders] for _ in range(TURNS)]


def measure(report, cases, peer, target, count):
    """Of one case, or of two in turns."""
    forwarders, rounds = zip(*(alternate(cases) for _ in range(count)))
    rates = [statistics.median(each) for each in zip(*itertools.chain(*rounds))]
    name, packet_bytes = cases[0][0], forwarders[0][0].tape.packet_bytes
    figures, unit, beside = rates, "Mpps", []
    if "node" in name or name in BY_SIZE:
        figures, unit = [mpps * packet_bytes * 8 / 1e3 for mpps in rates], "Gbit/s"
        beside.append(" and ".join(f"{mpps:.2f}" for mpps in rates) + " Mpps")
    if len(cases) == 1:
        line_rate_mpps = 10e3 / 8 / (packet_bytes + FRAMING_BYTES)
        beside.append(f"{rates[0] / line_rate_mpps:.2f} × the hosts' line rate at 10G")
        report.add(name, figures[0], unit, beside="; ".join(beside), trials=count)
        return
    ratios = [statistics.median(a / b for a, b in turns) for turns in rounds]
    beside.append(f"ratios {min(ratios):.2f} to {max(ratios):.2f}")
    losses = [statistics.median(each.loss() for each in side) for side in zip(*forwarders)]
    if max(losses) > LOSS_MAX:
        beside.append(" and ".join(f"{max(loss, 0):.0%}" for loss in losses) + " dropped")
    compared = {"peers": {peer: figures[1]}, "ratio": statistics.median(ratios), "trials": count}
    report.add(name, figures[0], unit, target, beside="; ".join(beside), **compared)


def compare(report, options, name, other, target):
    cases = [(name,), (other,)] if other else [(name,)]
    if options.against:
        if name not in NODES:
            return
        cases, other, target = [(name,), (name, builds.against(options))], builds.OTHER, None
    with hugepages(HUGEPAGES):
        measure(report, cases, other, target, options.rounds)


def run(report, options, case):
    compare(report, options, case, *CASES[case])
