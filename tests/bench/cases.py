"""What the benchmarks of speed and the instruction budget run on the card's ports."""

import contextlib
import functools
import json
import socket
import time
from ipaddress import ip_address

from make_pcap import IP_ETHERTYPES, ethernet, relay_frames, udp_packet
from rig import Background, static_rule

from . import traffic
from .card import Tape
from .node import EVERYWHERE, Node
from .traffic import OWN_MAC, PEER_MAC
from .yardsticks import decrypting, encrypting, l3fwd, testpmd

LONG_ROUTE = [*range(20, 27), 1, 2, *range(30, 37)]
FLOWS, MANY_FLOWS, PREFIXES, RULES = 1024, 1_000_000, 10_000, 100
# Of IP packets
SIZES = {"64-byte frames": [46], "IMIX": traffic.IMIX, "1400 bytes": [1400]}
SEAL_BYTES = 28

EDGE = {"role": "edge"}
FROM_9 = {"role": "mesh", "static_neighbors": [{"id": 9, "mac": PEER_MAC}]}
TO_2_AND_3 = {
    "role": "mesh",
    "static_neighbors": [{"id": n, "mac": f"02:00:00:00:00:0{n}"} for n in (2, 3)],
}
SHAPED = {**TO_2_AND_3, "rate_mbps": 100000}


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
    return rules + [weighted(f"198.19.{8 * i}.0/21") for i in range(32)]


def packets(family=4, flows=FLOWS, spread=False):
    source, target = map(ip_address, traffic.NETWORKS[family])
    return (
        udp_packet(source, target + (4 * (i * 7919 % PREFIXES) if spread else 0), i)
        for i in range(flows)
    )


@functools.cache
def plain(family=4, flows=FLOWS, spread=False):
    head = ethernet(OWN_MAC, PEER_MAC, IP_ETHERTYPES[family])
    return Tape(head + packet for packet in packets(family, flows, spread))


@functools.cache
def mix():
    return Tape(traffic.realistic_mix())


def sized(sizes):
    return Tape(traffic.of_sizes(sizes, FLOWS))


def routed(hops):
    return Tape(relay_frames(ethernet(OWN_MAC, PEER_MAC), 9, hops, hops.index(1), packets()))


def transit(tape, out=TO_2_AND_3, **more):
    return Node(tape, FROM_9, out, **more)


def alternating(out=SHAPED, **more):
    return transit(Tape(traffic.alternating(packets())), out, **more)


def hub():
    near = [{"id": node, "mac": traffic.mac_of(node)} for node in traffic.HUB_NEIGHBORS]
    tape = Tape(traffic.through_hub(packets()))
    return Node(tape, {"role": "mesh", "static_neighbors": near}, TO_2_AND_3)


def ingress(tape, destination="198.19.0.0/16", **more):
    return Node(tape, EDGE, TO_2_AND_3, **{"rules": [weighted(destination)], **more})


def default_route(*gateways, prefixes=("0.0.0.0/0",)):
    paths = [([relay, end], weight) for end in gateways for relay, weight in ((2, 7), (3, 3))]
    return [static_rule(*paths, destination=prefix) for prefix in prefixes]


def to_gateway(tape, **more):
    return Node(tape, EDGE, SHAPED, default_route(5), **more)


def large(flows):
    announced = [f"{ip_address('198.19.0.0') + 4 * i}/30" for i in range(PREFIXES)]
    return ingress(plain(4, flows, spread=True), rules=large_policy(), announced=announced)


def first_node(tape, **more):
    return Node(tape, EDGE, SHAPED, default_route(5, prefixes=EVERYWHERE), seals=True, **more)


def relay(sizes):
    """A relay reads no payload, so it need only be as long as a sealed one."""
    payloads = (frame[14:] + bytes(SEAL_BYTES) for frame in traffic.of_sizes(sizes, FLOWS))
    tape = Tape(traffic.alternating(payloads), len(traffic.relayed(bytes(SEAL_BYTES), 9, 2)))
    # Long frames would fill the usual rate.
    return transit(tape, {**SHAPED, "rate_mbps": 1_000_000})


def last_node(tape):
    return Node(tape, FROM_9, EDGE, opens=True)


ROLES = {
    "first node": lambda sizes: first_node(sized(sizes)),
    "relay": relay,
    "last node": lambda sizes: last_node(sized(sizes)),
}
BY_SIZE = {
    f"{role}, {size}": functools.partial(ROLES[role], SIZES[size])
    for role in ROLES
    for size in SIZES
}

# Each gives a Node.
NODES = {
    **BY_SIZE,
    "first node, realistic mix": lambda: first_node(mix()),
    "first node, realistic mix, cold": lambda: first_node(mix(), cold=True),
    "last node, realistic mix": lambda: last_node(mix()),
    "transit": lambda: transit(routed([1, 2])),
    "transit, cold": lambda: transit(routed([1, 2]), cold=True),
    "transit, two workers": lambda: transit(routed([1, 2]), cores=(0, 1)),
    "transit, 16 hops": lambda: transit(routed(LONG_ROUTE)),
    "transit, 16 neighbours": hub,
    "transit, as ingress sends": lambda: transit(Tape(traffic.from_ingress(packets()))),
    "transit, routes alternating": lambda: alternating(TO_2_AND_3),
    "transit, shaped": alternating,
    "transit, shaped, cold": lambda: alternating(cold=True),
    "transit, shaped, two workers": lambda: alternating(cores=(0, 1), lossy=True),
    "transit, flooded": lambda: alternating({**SHAPED, "rate_mbps": 1000}, flooded=True),
    "ingress": lambda: ingress(plain()),
    "ingress, cold": lambda: ingress(plain(), cold=True),
    "ingress, default route, shaped": lambda: to_gateway(plain()),
    "ingress, default route, shaped, cold": lambda: to_gateway(plain(), cold=True),
    "ingress, default route, one gateway": lambda: ingress(plain(), rules=default_route(5)),
    "ingress, default route, three gateways": lambda: ingress(
        plain(), rules=default_route(5, 6, 7)
    ),
    "ingress, IPv6": lambda: ingress(plain(6), "2001:db8:5::/48"),
    "ingress, SYN flood": lambda: to_gateway(Tape(traffic.flooded(list(packets())))),
    "ingress, SYNs, fragments and ICMP": lambda: ingress(Tape(traffic.unusual(FLOWS))),
    "ingress, large tables": lambda: large(FLOWS),
    "ingress, large tables, a million flows": lambda: large(MANY_FLOWS),
    "ingress, a million flows": lambda: ingress(plain(4, MANY_FLOWS)),
    "ingress, weights changing": lambda: ingress(plain(), meanwhile=changing_weights),
    "egress": lambda: Node(routed([1]), FROM_9, EDGE),
    "egress, from a gateway": lambda: Node(
        routed([1]), FROM_9, EDGE, [static_rule(([9], 1), destination="0.0.0.0/0")]
    ),
}

YARDSTICKS = {
    "l3fwd": lambda: l3fwd(plain()),
    "l3fwd, cold": lambda: l3fwd(plain(), cold=True),
    "l3fwd, IPv6": lambda: l3fwd(plain(6)),
    "l3fwd, two workers": lambda: l3fwd(plain(), (0, 1)),
    "testpmd": lambda: testpmd(plain()),
    "testpmd, a million flows": lambda: testpmd(plain(4, MANY_FLOWS)),
    "ipsec-secgw, encrypting": lambda: encrypting(mix()),
    "ipsec-secgw, encrypting, cold": lambda: encrypting(mix(), cold=True),
    "ipsec-secgw, decrypting": lambda: decrypting(mix()),
}
