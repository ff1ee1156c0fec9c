"""Full bursts of mixed frames, through the wide and the baseline code, against a model."""

import contextlib
import random
import signal
import socket
import struct
from collections import defaultdict
from ipaddress import ip_address

import pytest
from make_pcap import IP_ETHERTYPES, checksum, ethernet, source_routed
from rig import graph, socket_in

from braid_lab.system import send, wait_for

SO_RCVBUFFORCE = 33
PEERS = {2: "02:00:00:00:00:02", 3: "02:00:00:00:00:03"}
PORT_NUMBERS = {2: 1, 3: 2}
# Either side of where a header outgrows a vector, or the buffer's headroom.
HOP_COUNTS = [1, 2, 4, 5, 8, 9, 28, 29, 32]

pytestmark = pytest.mark.parametrize(
    "prefix", [[], ["env", "BRAID_BASELINE_CPU=1"]], ids=["wide", "baseline"]
)


class Node:
    """Node 1 alone, with static neighbours that only record what it sends."""

    def __init__(self, lab, prefix, rules=()):
        ports = [
            {
                "name": f"to{peer}",
                "role": "mesh",
                "interface": f"mesh{PORT_NUMBERS[peer]}",
                "static_neighbors": [{"id": peer, "mac": mac}],
            }
            for peer, mac in PEERS.items()
        ] + [{"name": "lan", "role": "edge", "interface": "lan"}]
        config = {1: {"ports": ports, "policy": {"rules": rules}}}
        self.mesh = lab(graph([1, 2], [1, 3], hosts=[1], config=config, mtu=1500), start=False)
        self.mesh.start(1, prefix=prefix)
        self.mesh.wait_until_attached(1)
        macs = [port["mac"] for port in self.mesh.show(1, "ports")]
        self.macs = dict(zip([*PEERS, "lan"], macs))
        self.taps = {peer: self.mesh.tap(1, peer) for peer in PEERS}
        for tap in self.taps.values():
            tap.socket.setsockopt(socket.SOL_SOCKET, SO_RCVBUFFORCE, 1 << 24)

    @contextlib.contextmanager
    def paused(self):
        """What arrives meanwhile is read in full bursts."""
        pid = self.mesh.pid(1, "dataplane")
        send(pid, signal.SIGSTOP)
        try:
            yield
        finally:
            send(pid, signal.SIGCONT)

    def sent(self, peer):
        """Frames on a route, which leaves out the hellos."""
        return [f for f in list(self.taps[peer].frames) if f[12:14] == b"\x88\xb5" and f[18]]


def route(peer, hops):
    return [2] if hops == 1 else [peer, *range(100, 98 + hops), 5]


def address(family, hops):
    return ip_address(f"198.19.{hops}.2" if family == 4 else f"2001:db8:{hops}::2")


def ip_packet(family, hops, protocol, transport, ttl, traffic_class, number, options):
    source = ip_address("198.18.1.2" if family == 4 else "2001:db8:ffff::2")
    addresses = source.packed + address(family, hops).packed
    if family == 6:
        extension = bytes([protocol, 0, 1, 4, 0, 0, 0, 0]) if options else b""
        start = 6 << 28 | traffic_class << 20
        length, protocol = len(extension + transport), 60 if options else protocol
        return (
            struct.pack("!IHBB", start, length, protocol, ttl) + addresses + extension + transport
        )
    addresses += b"\x01" * 4 * options
    size = 12 + len(addresses)
    start = struct.pack(
        "!BBHHHBB", 0x40 + size // 4, traffic_class, size + len(transport), number, 0, ttl, protocol
    )
    return start + struct.pack("!H", checksum(start + addresses) % 0xFFFF) + addresses + transport


def random_packet(chance, number):
    """Its flow, and the packet as it is sent and as it should be forwarded."""
    flow = family, hops, protocol, port = (
        chance.choice([4, 4, 6]),
        chance.choice(HOP_COUNTS),
        chance.choice([6, 17, 17, 132, 50]),
        chance.randrange(1000, 1003),
    )
    # In TCP, a header without options, and now and then a SYN.
    transport = struct.pack("!HHII", port, 80, number, 0) + bytes(
        [0x50, chance.choice([2, 16, 16])]
    )
    transport = (transport + chance.randbytes(1000))[: chance.choice([8, 20, 21, 64, 1000])]
    fields = dict(traffic_class=chance.randrange(256), number=0, options=chance.random() < 0.1)
    ttl = chance.choice([2, 64, 255])
    if family == 4:
        # The identifier steers the checksum to where updating it wraps round.
        plain = ip_packet(family, hops, protocol, transport, ttl, **fields)
        wanted = chance.choice([0, 0xFEFE, 0xFEFF, 0xFF00, 0xFFFE, chance.randrange(0xFFFF)])
        fields["number"] = (int.from_bytes(plain[10:12], "big") - wanted) % 0xFFFF
    forms = [ip_packet(family, hops, protocol, transport, t, **fields) for t in (ttl, ttl - 1)]
    return (flow if protocol != 50 else flow[:3]), fields["traffic_class"], *forms


def test_ingress_sends_each_packet_whole_and_each_flow_one_way_in_order(lab, prefix):
    rules = [
        {
            "match": {"destination": f"{address(family, hops)}/{32 if family == 4 else 128}"},
            "use": "static",
            "paths": [{"hops": route(peer, hops)} for peer in list(PEERS)[:hops]],
        }
        for family in (4, 6)
        for hops in HOP_COUNTS
    ]
    node, chance = Node(lab, prefix, rules), random.Random(1)
    node.mesh.wait_for_paths(1, sum(len(rule["paths"]) for rule in rules))
    packets = [random_packet(chance, number) for number in range(900)]
    # Too big, so it is cut in two amid its route's other packets.
    large = ip_packet(4, 2, 253, chance.randbytes(1480), 64, 0, 7, False)

    with node.paused(), socket_in(
        node.mesh.host_space(1), socket.AF_PACKET, socket.SOCK_RAW
    ) as raw:
        for number, (_, _, packet, _) in enumerate(packets):
            for each in [packet + bytes(chance.choice([0, 0, 6]))] + [large] * (number % 30 == 0):
                head = ethernet(node.macs["lan"], PEERS[2], IP_ETHERTYPES[each[0] >> 4])
                raw.sendto(head + each, ("eth0", 0))
    wait_for(lambda: sum(len(node.sent(peer)) for peer in PEERS) == 960, 10, "the frames")

    by_hash, pieces = defaultdict(list), []
    for peer in PEERS:
        for frame in node.sent(peer):
            packet = frame[30 + 4 * frame[18] :]
            if packet[0] == 0x45 and packet[9] == 253:
                pieces.append(packet[20:])
            else:
                by_hash[peer, int.from_bytes(frame[22:26], "big")].append(frame)
    assert b"".join(pieces) == large[20:] * 30
    assert {peer for peer, _ in by_hash} == set(PEERS)

    by_flow = defaultdict(list)
    for flow, traffic_class, _, forwarded in packets:
        by_flow[flow].append((traffic_class, forwarded))
    flow_of = {forwarded: flow for flow, _, _, forwarded in packets}
    for (peer, flow_hash), frames in by_hash.items():
        flow = family, hops, *_ = flow_of[frames[0][30 + 4 * frames[0][18] :]]
        wanted = []
        for traffic_class, packet in by_flow.pop(flow):
            routed = source_routed(1, route(peer, hops), packet, 0, flow_hash, 1 + (family == 6))
            head = ethernet(PEERS[peer], node.macs[peer])
            wanted.append(head + routed[:3] + bytes([traffic_class]) + routed[4:])
        assert frames == wanted
    assert not by_flow


def next_peer(frame, head):
    """Where docs/wire-format.md has node 1 relay the frame, or None."""
    version, _, _, _, count, pointer, source, _, length = struct.unpack("!BBBBBBHIH", frame[14:28])
    if frame[:14] != head or version != 1 or len(frame) < 30 + 4 * count + length:
        return None
    hops = list(struct.iter_unpack("!HBB", frame[30 : 30 + 4 * count]))
    visits = [at for at, hop in enumerate(hops) if hop[0] == 1]
    if visits != [pointer] or pointer + 1 == count or source in (0, 1):
        return None
    peer, *link = hops[pointer + 1]
    known = peer in PEERS and (link[0] == 0 or link == [PORT_NUMBERS[peer], 0])
    return peer if known and peer != source else None


def test_a_change_to_any_byte_of_a_header_is_noticed_within_a_train(lab, prefix):
    node, chance = Node(lab, prefix), random.Random(2)
    head, into_node, frames = ethernet(node.macs[2], PEERS[2]), node.mesh.tap(2, 1), []
    for count in 2, 4, 5, 16, 17, 32, 33:
        # Flipping one bit of any other hop makes it this node.
        hops = [1 + (1 << chance.randrange(2, 8)) for _ in range(count)]
        pointer = chance.randrange(count - 1)
        hops[pointer : pointer + 2] = [1, 3]
        for at in range(30 + 4 * count):
            frame = head + source_routed(9, hops, chance.randbytes(40), pointer, len(frames))
            value = 1 if at > 30 and frame[at] > 3 else frame[at] ^ chance.choice([1, 1, 2, 8, 128])
            frames += [frame, frame[:at] + bytes([value]) + frame[at + 1 :]]
        frames += [frame, frame[:-1], frame + b"padding"]

    with node.paused():
        for frame in frames:
            into_node.inject(frame)
    wanted = {
        peer: [
            ethernet(mac, node.macs[peer]) + frame[14:19] + bytes([frame[19] + 1]) + frame[20:]
            for frame in frames
            if next_peer(frame, head) == peer
        ]
        for peer, mac in PEERS.items()
    }
    assert len(frames) / 2 < len(wanted[3]) < len(frames) - 100
    wait_for(lambda: all(len(node.sent(p)) >= len(wanted[p]) for p in PEERS), 10, "the frames")
    assert {peer: node.sent(peer) for peer in PEERS} == wanted
