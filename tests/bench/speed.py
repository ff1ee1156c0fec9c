"""Packets a second on one core, between virtual ports, as a node is deployed."""

import collections
import contextlib
import functools
import itertools
import json
import re
import socket
import statistics
import tempfile
import time
from ipaddress import ip_address
from pathlib import Path

from make_pcap import IP_ETHERTYPES, ethernet, relay_frames, udp_packet, write_pcap
from rig import Background, static_rule

from braid_lab.system import LabError

from . import traffic
from .forwarders import OWN_MAC, PEER_MAC, braid, from_build, hugepages, l3fwd, testpmd
from .instructions import instructions

TURNS = 6
PEERS = ("l3fwd", "testpmd")
LONG_ROUTE = [*range(20, 27), 1, 2, *range(30, 37)]
FLOWS, MANY_FLOWS, PREFIXES, RULES = 1024, 1_000_000, 10_000, 100
ADDRESSES = {4: ("198.18.0.2", "198.19.0.2"), 6: ("2001:db8:1::2", "2001:db8:5::2")}

EDGE = {"role": "edge"}
FROM_9 = {"role": "mesh", "static_neighbors": [{"id": 9, "mac": PEER_MAC}]}
TO_2_AND_3 = {
    "role": "mesh",
    "static_neighbors": [{"id": n, "mac": f"02:00:00:00:00:0{n}"} for n in (2, 3)],
}
SHAPED = {**TO_2_AND_3, "rate_mbps": 100000}

# The case, what it is compared with, and the target for the ratio.
DEPLOYED = [
    ("transit, as ingress sends", "l3fwd", 1.1),
    ("transit, routes alternating", "l3fwd", 1.0),
    ("transit, routes alternating, shaped", "l3fwd", 0.8),
    ("transit, routes alternating, overloaded", "l3fwd", None),
    ("ingress", "l3fwd", 0.85),
    ("ingress, default route, shaped", "l3fwd", 0.6),
    ("ingress, realistic mix", "testpmd, realistic mix", None),
    ("ingress, SYN flood", "ingress, default route, shaped", None),
    ("transit", "l3fwd", 1.0),
    ("testpmd, transit's frames", "l3fwd", None),
]
VARIED = [
    ("testpmd", "l3fwd", None),
    ("egress", "l3fwd", 0.7),
    ("ingress, default route, one gateway", "ingress", 0.85),
    ("ingress, default route, three gateways", "ingress", 0.85),
    ("egress, from a gateway", "egress", None),
    ("ingress, IPv6", "l3fwd, IPv6", 0.7),
    ("ingress, SYNs, fragments and ICMP", "ingress", None),
    ("transit, 16 hops", "transit", 0.9),
    ("transit, 16 neighbours", "transit, routes alternating", None),
    ("ingress, large tables", "ingress", 0.5),
    ("ingress, large tables, a million flows", "ingress", 0.5),
    ("ingress, a million flows", "ingress", None),
    ("ingress, weights changing", "ingress", 0.95),
    ("l3fwd, two workers", "l3fwd", None),
    ("transit, two workers", "transit", None),
    # What the virtual ports alone make of the longer frames and the larger file.
    ("testpmd, the frames of 16 hops", "testpmd, transit's frames", None),
    ("testpmd, a million flows", "testpmd", None),
]

# Callgrind slows a program fifty times, which would make these cases other ones. It also lacks
# epoll_pwait2(), without which the node's own ping starts no session.
UNCOUNTED = "overloaded|realistic|changing|two workers|million"


def weighted(destination, first=7):
    return static_rule(([2, 5], first), ([3, 5], 3), destination=destination)


@contextlib.contextmanager
def changing_weights(mesh):
    """Rewrites the file and reloads, a hundred times a second during each turn."""
    config, file, answers, seconds = mesh.config(1), mesh.config_file(1), [], []

    def change(due):
        time.sleep(max(due - time.monotonic(), 0))
        config["policy"]["rules"] = [weighted("198.19.0.0/16", 5 + len(answers) % 5)]
        file.with_suffix(".new").write_text(json.dumps(config))
        file.with_suffix(".new").replace(file)
        with socket.socket(socket.AF_UNIX) as control:
            control.connect(f"{config['runtime_dir']}/control.sock")
            control.sendall(b'{"command": "reload"}\n')
            answers.append(control.recv(4096))

    @contextlib.contextmanager
    def turn():
        began, before = time.monotonic(), len(answers)
        changer = Background(lambda: change(began + (len(answers) - before) / 100))
        yield
        changer.stop()
        seconds.append(time.monotonic() - began)

    yield turn
    assert set(answers) == {b"{}\n"} and len(answers) > 95 * sum(seconds)


def large_policy():
    """A hundred rules on every field, of which traffic meets the last few dozen."""
    rules = [
        {
            "match": {
                "source": f"198.18.{i + 1}.0/24",
                "protocol": "udp",
                "dscp": i % 64,
                "destination_port": [2000 + 10 * i, 2005 + 10 * i],
            },
            "use": "static",
            "paths": [{"hops": [2, 5]}],
        }
        for i in range(RULES - 32)
    ]
    return {"rules": rules + [weighted(f"198.19.{8 * i}.0/21") for i in range(32)]}


def cases(directory):
    def packets(family=4, flows=FLOWS, spread=False):
        source, target = map(ip_address, ADDRESSES[family])
        return (
            udp_packet(source, target + (4 * (i * 7919 % PREFIXES) if spread else 0), i)
            for i in range(flows)
        )

    def pcap(name, frames):
        if not (directory / name).exists():
            write_pcap(directory / name, frames)
        return directory / name

    def plain(family=4, flows=FLOWS, spread=False):
        head = ethernet(OWN_MAC, PEER_MAC, IP_ETHERTYPES[family])
        return pcap(
            f"plain{family}-{flows}-{spread}",
            (head + packet for packet in packets(family, flows, spread)),
        )

    def alternating():
        return pcap("alternating", traffic.alternating(packets()))

    def hub():
        near = [{"id": node, "mac": traffic.mac_of(node)} for node in traffic.HUB_NEIGHBORS]
        return braid(
            pcap("hub", traffic.through_hub(packets())),
            {"role": "mesh", "static_neighbors": near},
            TO_2_AND_3,
        )

    def routed(hops):
        return pcap(
            f"routed{len(hops)}",
            relay_frames(ethernet(OWN_MAC, PEER_MAC), 9, hops, hops.index(1), packets()),
        )

    def ingress(file, destination="198.19.0.0/16", out=TO_2_AND_3, **more):
        return braid(file, EDGE, out, **{"policy": {"rules": [weighted(destination)]}, **more})

    def default_route(*gateways, prefixes=("0.0.0.0/0",)):
        paths = [([relay, end], weight) for end in gateways for relay, weight in ((2, 7), (3, 3))]
        return {"rules": [static_rule(*paths, destination=prefix) for prefix in prefixes]}

    def to_gateway(file, **more):
        return ingress(file, out=SHAPED, **{"policy": default_route(5), **more})

    def mix():
        return pcap("mix", traffic.realistic_mix())

    def large(flows):
        return ingress(
            plain(4, flows, spread=True),
            policy=large_policy(),
            buffers=flows + 20000,
            announced=[f"{ip_address('198.19.0.0') + 4 * i}/30" for i in range(PREFIXES)],
        )

    return {
        "l3fwd": lambda: l3fwd(plain()),
        "transit": lambda: braid(routed([1, 2]), FROM_9, TO_2_AND_3),
        "ingress": lambda: ingress(plain()),
        "egress": lambda: braid(routed([1]), FROM_9, EDGE),
        "ingress, default route, one gateway": lambda: ingress(plain(), policy=default_route(5)),
        "ingress, default route, three gateways": lambda: ingress(
            plain(), policy=default_route(5, 6, 7)
        ),
        "egress, from a gateway": lambda: braid(
            routed([1]),
            FROM_9,
            EDGE,
            policy={"rules": [static_rule(([9], 1), destination="0.0.0.0/0")]},
        ),
        "testpmd": lambda: testpmd(plain()),
        "l3fwd, IPv6": lambda: l3fwd(plain(6)),
        "ingress, IPv6": lambda: ingress(plain(6), "2001:db8:5::/48"),
        "transit, 16 hops": lambda: braid(routed(LONG_ROUTE), FROM_9, TO_2_AND_3),
        "transit, as ingress sends": lambda: braid(
            pcap("sorted", traffic.from_ingress(packets())), FROM_9, TO_2_AND_3
        ),
        "transit, routes alternating": lambda: braid(alternating(), FROM_9, TO_2_AND_3),
        "transit, routes alternating, shaped": lambda: braid(alternating(), FROM_9, SHAPED),
        "transit, routes alternating, overloaded": lambda: braid(
            alternating(), FROM_9, {**SHAPED, "rate_mbps": 1000}, overloaded=True
        ),
        "transit, 16 neighbours": hub,
        "ingress, default route, shaped": lambda: to_gateway(plain()),
        "ingress, realistic mix": lambda: to_gateway(
            mix(),
            policy=default_route(5, prefixes=("0.0.0.0/0", "::/0")),
            buffers=traffic.MIX_FLOWS + 30000,
            sealed=True,
        ),
        "testpmd, realistic mix": lambda: testpmd(mix(), traffic.MIX_FLOWS + 30000),
        "ingress, SYN flood": lambda: to_gateway(
            pcap("flood", traffic.flooded(list(packets()))), buffers=2 * traffic.FLOOD_SYNS + 30000
        ),
        "ingress, SYNs, fragments and ICMP": lambda: ingress(pcap("odd", traffic.unusual(FLOWS))),
        "ingress, large tables": lambda: large(FLOWS),
        "ingress, large tables, a million flows": lambda: large(MANY_FLOWS),
        "ingress, a million flows": lambda: ingress(
            plain(4, MANY_FLOWS), buffers=MANY_FLOWS + 20000
        ),
        "ingress, weights changing": lambda: ingress(plain(), meanwhile=changing_weights),
        "l3fwd, two workers": lambda: l3fwd(plain(), (0, 1)),
        "transit, two workers": lambda: braid(routed([1, 2]), FROM_9, TO_2_AND_3, (0, 1)),
        "testpmd, transit's frames": lambda: testpmd(routed([1, 2])),
        "testpmd, the frames of 16 hops": lambda: testpmd(routed(LONG_ROUTE)),
        "testpmd, a million flows": lambda: testpmd(plain(4, MANY_FLOWS), MANY_FLOWS + 20000),
    }


def chart(rows, file):
    import matplotlib

    matplotlib.use("svg")
    from matplotlib import pyplot

    pyplot.rcParams.update({"svg.fonttype": "none", "svg.hashsalt": "braid"})
    figure, axes = pyplot.subplots(figsize=(8, 0.32 * len(rows) + 0.9), layout="constrained")
    colours = ["#999999" if name.startswith(PEERS) else "#2c7bb6" for name in rows]
    axes.bar_label(axes.barh(list(rows), list(rows.values()), color=colours), fmt="%.0f", padding=3)
    axes.invert_yaxis()
    axes.spines[["top", "right"]].set_visible(False)
    axes.set_xlabel("million packets a second, on virtual ports")
    figure.savefig(file, metadata={"Date": None, "Creator": None})


def alternate(case, other, rounds):
    """Both rates in each of several turns. The machine's speed drifts more slowly than that."""
    for _ in range(rounds):
        with case() as first, other() as second:
            yield [(first.take_turn(), second.take_turn()) for _ in range(TURNS)]


def count_instructions(case):
    try:
        profile = instructions(case)
    except LabError as error:
        # On a busy machine, callgrind can make a data plane too slow to answer.
        return f"no count of instructions ({error})"
    return f"{profile.total() - profile['ports']:.0f} + {profile['ports']:.0f} instructions"


def compare(report, options, comparisons):
    """Returns the median rate of every case and yardstick."""
    chosen = [row for row in comparisons if re.search(options.only, row[0])]
    ghz = float(re.search(r"cpu MHz\s*: ([\d.]+)", Path("/proc/cpuinfo").read_text())[1]) / 1e3
    rates = collections.defaultdict(list)
    with tempfile.TemporaryDirectory() as directory, hugepages(
        2200 if any("million" in row[0] for row in chosen) else 800
    ):
        starters = cases(Path(directory))
        if options.against:
            names = [row[0] for row in chosen if not row[0].startswith(PEERS)]
            chosen = [(name, f"the other build, {name}", None) for name in names]
            for name, other, _ in chosen:
                starters[other] = functools.partial(from_build, options.against, starters[name])
        for name, other, target in chosen:
            rounds = list(alternate(starters[name], starters[other], options.rounds))
            ratios = [statistics.median(a / b for a, b in turns) for turns in rounds]
            own, others = zip(*itertools.chain(*rounds))
            rates[other] += others
            rates[name] += own
            mpps, cores = statistics.median(own), 2 if "two workers" in name else 1
            beside = [
                f"{min(ratios):.2f} to {max(ratios):.2f}",
                f"{mpps:.1f} and {statistics.median(others):.1f} Mpps",
                f"{cores * 1e3 * ghz / mpps:.0f} cycles a packet",
            ]
            if not re.search(UNCOUNTED, name):
                beside.append(count_instructions(starters[name]))
            report.add(
                name,
                statistics.median(ratios),
                f"x {other.split(',')[0]}",
                at_least=target,
                beside="; ".join(beside),
            )
    return {name: statistics.median(each) for name, each in rates.items()}


def run(report, options):
    chart(compare(report, options, DEPLOYED), options.out / "speed.svg")
