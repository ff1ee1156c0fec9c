"""The frames that the speed cases replay into node 1, whose second port leads to nodes 2 and 3."""

import itertools
import random
import struct
import zlib
from ipaddress import ip_address

from make_pcap import IP_ETHERTYPES, checksum, ethernet, source_routed

OWN_MAC, PEER_MAC = "02:00:00:00:01:01", "02:00:00:00:00:09"
ICMP, TCP, UDP = 1, 6, 17
SYN, ACK = 0x02, 0x10
MORE_FRAGMENTS = 0x2000
IMIX = [64] * 7 + [576] * 4 + [1400]
INGRESS_BATCH = 64
HUB_NEIGHBORS = range(1000, 1016)  # as many as a port can have configured
MIX_FLOWS, FLOOD_SYNS = 100_000, 50_000
NETWORKS = {4: ("198.18.0.2", "198.19.0.2"), 6: ("2001:db8:1::2", "2001:db8:5::2")}


def mac_of(node):
    return f"02:00:00:01:{node >> 8:02x}:{node & 255:02x}"


def relayed(packet, source, relay, sender=PEER_MAC):
    """A frame for node 5, with the port numbers that a found path has."""
    frame = bytearray(source_routed(source, [1, relay, 5], packet, 0, zlib.crc32(packet)))
    frame[18], frame[22], frame[26] = 1, 2, 1
    return ethernet(OWN_MAC, sender) + frame


def from_ingress(packets):
    """One source splits 7 to 3, and sorts each of its batches by path."""
    while batch := list(itertools.islice(packets, INGRESS_BATCH)):
        relays = [2 if zlib.crc32(packet) % 10 < 7 else 3 for packet in batch]
        for relay, packet in sorted(zip(relays, batch)):
            yield relayed(packet, 9, relay)


def alternating(packets):
    """No frame has the source or the next hop of the one before."""
    return (relayed(packet, 100 + i, 2 + i % 2) for i, packet in enumerate(packets))


def through_hub(packets):
    """Nor does it come from the same neighbour."""
    for i, (packet, node) in enumerate(zip(packets, itertools.cycle(HUB_NEIGHBORS))):
        yield relayed(packet, node, 2 + i % 2, mac_of(node))


def ip_frame(family, flow, protocol, payload, fragment=0):
    """200 hosts talk to 4,000 servers."""
    source, target = map(ip_address, NETWORKS[family])
    addresses = (source + flow % 200).packed + (target + flow * 7919 % 4000).packed
    if family == 6:
        header = struct.pack("!IHBB", 6 << 28, len(payload), protocol, 64)
    else:
        fields = 0x45, 0, 20 + len(payload), flow % 65536, fragment, 64, protocol
        header = struct.pack("!BBHHHBB", *fields)
        header += struct.pack("!H", checksum(header + addresses))
    frame = ethernet(OWN_MAC, PEER_MAC, IP_ETHERTYPES[family]) + header + addresses + payload
    return frame.ljust(60, b"\0")


def segment(family, flow, flags, size=0):
    """A SYN offers an MSS that has to be clamped. No node checks the TCP checksum."""
    options = struct.pack("!BBH", 2, 4, 1460) if flags & SYN else b""
    offset = (20 + len(options)) << 2
    header = struct.pack("!HHIIBBHI", 1024 + flow // 200, 443, flow, 0, offset, flags, 65535, 0)
    payload_size = size - (40 if family == 6 else 20)
    return ip_frame(family, flow, TCP, (header + options).ljust(payload_size, b"\0"))


def realistic_mix():
    """One packet of each flow, in random order. One in twenty opens it, and a quarter is IPv6."""
    chance = random.Random(1)
    for flow in chance.sample(range(MIX_FLOWS), MIX_FLOWS):
        family = 6 if chance.random() < 0.25 else 4
        if chance.random() < 0.05:
            yield segment(family, flow, SYN)
        else:
            yield segment(family, flow, ACK, chance.choice(IMIX))


def of_sizes(sizes, flows):
    """One IPv4 packet of each flow. Each size has its share of them, in random order."""
    shuffled = list(itertools.islice(itertools.cycle(sizes), flows))
    random.Random(1).shuffle(shuffled)
    return (segment(4, flow, ACK, size) for flow, size in enumerate(shuffled))


def flooded(packets):
    """Every other packet opens a connection that never goes on."""
    head = ethernet(OWN_MAC, PEER_MAC, IP_ETHERTYPES[4])
    for flow, packet in zip(range(FLOOD_SYNS), itertools.cycle(packets)):
        yield segment(4, flow, SYN)
        yield head + packet


def unusual(count):
    """In turn a SYN, a ping, and both fragments of a datagram."""
    for flow in range(count // 4):
        yield segment(4, flow, SYN)
        yield ip_frame(4, flow, ICMP, struct.pack("!BBHHH", 8, 0, 0, flow, 1))
        yield ip_frame(4, flow, UDP, struct.pack("!HHHH16x", 1024, 53, 48, 0), MORE_FRAGMENTS)
        yield ip_frame(4, flow, UDP, bytes(24), 3)
