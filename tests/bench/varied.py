"""Packets a second with other roles, families, tables and numbers of workers."""

from . import speed

VARIED = [
    ("egress", "l3fwd", None),
    ("egress, from a gateway", "egress", None),
    ("transit, as ingress sends", "l3fwd", None),
    ("transit, routes alternating", "l3fwd", None),
    ("transit, 16 hops", "transit", 0.9),
    ("transit, 16 neighbours", "transit, routes alternating", None),
    ("transit, two workers", "transit", None),
    ("l3fwd, two workers", "l3fwd", None),
    ("ingress, default route, one gateway", "ingress", 0.85),
    ("ingress, default route, three gateways", "ingress", 0.85),
    ("ingress, IPv6", "l3fwd, IPv6", None),
    ("ingress, SYN flood", "ingress, default route, shaped", None),
    ("ingress, SYNs, fragments and ICMP", "ingress", None),
    ("ingress, large tables", "ingress", 0.5),
    ("ingress, large tables, a million flows", "ingress", 0.5),
    ("ingress, a million flows", "ingress", None),
    ("ingress, weights changing", "ingress", 0.95),
    # What the ports alone make of the longer tape
    ("testpmd, a million flows", "testpmd", None),
]
CASES = {name: row for name, *row in VARIED}


def run(report, options, case):
    speed.compare(report, options, case, *CASES[case])
