"""A source with 4,000 path sets while one of its links flaps, beside one with 400."""

import json
import sys
import time
from ipaddress import ip_address

from rig import graph

from braid_lab.lab import PLANES

from .footprint import cpu_s
from .report import running

SETTLE_S, FLAPS, DOWN_S, UP_S = 8, 4, 0.5, 2.5
FIRST = ip_address("198.19.0.0")

# Keeps every set wanted, with a packet every two seconds.
SENDER = """
import ipaddress, itertools, socket, sys, time
first, count = ipaddress.ip_address(sys.argv[1]), int(sys.argv[2])
out = socket.socket(type=socket.SOCK_DGRAM)
for i in itertools.islice(itertools.cycle(range(count)), 60 * count):
    out.sendto(b"", (str(first + 4 * i + 1), 9))
    if i % 20 == 0:
        time.sleep(40 / count)
"""


def many_sets(count):
    """Nodes 2 and 3 announce the same prefixes, so that each prefix has a set of its own."""
    prefixes = {"announce": [f"{FIRST + 4 * i}/30" for i in range(count)]}
    paths = [{"hops": hops} for hops in ([2], [3], [4, 2], [4, 3])]
    rule = {"match": {"protocol": "udp", "destination_port": 9}, "use": "static", "paths": paths}
    config = {1: {"policy": {"rules": [rule]}}, 2: prefixes, 3: prefixes}
    return graph([1, 2, 4], [1, 3, 4], [1, 4], hosts=[1, 4], config=config)


def sets_in_use(mesh):
    paths = json.loads(mesh.ctl(1, "show", "paths", "--json"))["paths"]
    return sum(path["hops"] == [3] and path["share"] > 0 for path in paths)


def flap(count):
    """Returns each plane's share of a core in percent, the time to list the sets, and how often
    another link failed."""
    with running(many_sets(count)) as mesh:
        mesh.spawn(mesh.host_space(1), sys.executable, "-c", SENDER, FIRST, count)
        # Listing thousands of sets holds the control plane up, so they are counted afterwards.
        time.sleep(SETTLE_S)
        began, before = time.monotonic(), [cpu_s(mesh, 1, [plane]) for plane in PLANES]
        for _ in range(FLAPS):
            mesh.cut(1, 2)
            time.sleep(DOWN_S)
            mesh.heal(1, 2)
            time.sleep(UP_S)
        used = [cpu_s(mesh, 1, [plane]) - was for plane, was in zip(PLANES, before)]
        seconds = time.monotonic() - began
        failures = mesh.neighbor(1, 3)["failures"]
        began = time.monotonic()
        assert sets_in_use(mesh) > 0.95 * count
        return [100 * each / seconds for each in used], time.monotonic() - began, failures


CASES = ["flapping"]


def run(report, options, case):
    (few, few_s, _), (many, many_s, failures) = flap(400), flap(4000)
    for plane, small, large in zip(PLANES, few, many):
        report.add(
            f"4,000 sets and a flapping link: {plane}",
            large / small / 10,
            "x for a set",
            at_most=1.5,
            beside=f"{large:.1f}% of a core, and {small:.1f}% with 400 sets",
        )
    beside = f"{many_s:.2f} s, and {few_s:.2f} s with 400 sets"
    report.add("  show paths", many_s / few_s / 10, "x for a set", at_most=1.5, beside=beside)
    report.add("  failures of a link that was left alone", failures, "", at_most=0)
