"""Packets a second on one core, between ports as cheap as a card's, as a node is deployed."""

import collections
import contextlib
import itertools
import statistics

from . import builds
from .cases import BY_SIZE, NODES, YARDSTICKS
from .forwarders import LOSS_MAX, hugepages
from .report import matching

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
    ("transit, flooded", "l3fwd", None),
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


def chart(rows, file):
    import matplotlib

    matplotlib.use("svg")
    from matplotlib import pyplot

    pyplot.rcParams.update({"svg.fonttype": "none", "svg.hashsalt": "braid"})
    figure, axes = pyplot.subplots(figsize=(8, 0.32 * len(rows) + 0.9), layout="constrained")
    colours = ["#999999" if name in YARDSTICKS else "#2c7bb6" for name in rows]
    axes.bar_label(axes.barh(list(rows), list(rows.values()), color=colours), fmt="%.0f", padding=3)
    axes.invert_yaxis()
    axes.spines[["top", "right"]].set_visible(False)
    axes.set_xlabel("million packets a second, on virtual ports")
    figure.savefig(file, metadata={"Date": None, "Creator": None})


def start(name, build=None):
    return YARDSTICKS[name]() if name in YARDSTICKS else NODES[name]().start(build)


def alternate(cases):
    """The forwarders, and their rates in each turn. The machine's speed drifts more slowly."""
    with contextlib.ExitStack() as stack:
        forwarders = [stack.enter_context(start(*case)) for case in cases]
        return forwarders, [[each.take_turn() for each in forwarders] for _ in range(TURNS)]


def measure(report, cases, unit, target, count):
    """Of one case, or of two as a ratio. Returns their median rates."""
    forwarders, rounds = zip(*(alternate(cases) for _ in range(count)))
    rates = [statistics.median(each) for each in zip(*itertools.chain(*rounds))]
    name, packet_bytes = cases[0][0], forwarders[0][0].tape.packet_bytes
    gbps = [mpps * packet_bytes * 8 / 1e3 for mpps in rates]
    beside = [" and ".join(f"{mpps:.2f}" for mpps in rates) + " Mpps"]
    if len(cases) == 1:
        line_rate_mpps = 10e3 / 8 / (packet_bytes + FRAMING_BYTES)
        beside.append(f"{rates[0] / line_rate_mpps:.2f} x the hosts' line rate at 10G")
        report.add(name, gbps[0], "Gbit/s", beside="; ".join(beside))
        return rates
    ratios = [statistics.median(a / b for a, b in turns) for turns in rounds]
    beside.insert(0, f"{min(ratios):.2f} to {max(ratios):.2f}")
    if "node" in name or name in BY_SIZE:
        beside.append(f"{gbps[0]:.2f} and {gbps[1]:.2f} Gbit/s")
    losses = [statistics.median(each.loss() for each in side) for side in zip(*forwarders)]
    if max(losses) > LOSS_MAX:
        beside.append(" and ".join(f"{max(loss, 0):.0%}" for loss in losses) + " dropped")
    report.add(name, statistics.median(ratios), unit, at_least=target, beside="; ".join(beside))
    return rates


def compare(report, options, comparisons):
    """Returns the median rate of every case and yardstick."""
    rows = {name: row for name, *row in comparisons}
    names = matching(rows, options)
    build = options.against and builds.against(options)
    rates = collections.defaultdict(list)
    with hugepages(HUGEPAGES):
        for name in names:
            other, target = rows[name]
            if build and name in NODES:
                cases, unit, target = [(name,), (name, build)], "x the other", None
            elif build:
                continue
            elif other:
                cases, unit = [(name,), (other,)], f"x {other.split(',')[0]}"
            else:
                cases, unit = [(name,)], None
            for case, mpps in zip(cases, measure(report, cases, unit, target, options.rounds)):
                rates[case[0] + ", the other build" * (len(case) > 1)].append(mpps)
    return {name: statistics.median(each) for name, each in rates.items()}


def run(report, options):
    chart(compare(report, options, DEPLOYED), options.out / "speed.svg")
