#!/usr/bin/python3
"""Writes a pcap file of source-routed frames, for loading a relay."""

import argparse
import ipaddress
import struct
import zlib
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

ETHERTYPE = 0x88B5
PAYLOAD_TYPES = {4: 1, 6: 2}
IP_ETHERTYPES = {4: 0x0800, 6: 0x86DD}
ETHERNET_BYTES = 14
FCS_BYTES = 4
PORTS_USED = 50000

Address = ipaddress.IPv4Address | ipaddress.IPv6Address


def ethernet(destination: str, source: str, ethertype: int = ETHERTYPE) -> bytes:
    return bytes.fromhex((destination + source).replace(":", "")) + struct.pack("!H", ethertype)


def checksum(data: bytes) -> int:
    return 0xFFFF - int.from_bytes(data, "big") % 0xFFFF


def udp_packet(source: Address, destination: Address, flow: int, frame_size: int = 64) -> bytes:
    """An IP packet that makes an Ethernet frame of this size, or the least that holds it."""
    header_size = 20 if source.version == 4 else 40
    length = max(frame_size - ETHERNET_BYTES - FCS_BYTES - header_size, 8)
    addresses = source.packed + destination.packed
    udp = struct.pack("!HHH", 1024 + flow % PORTS_USED, 1024 + flow // PORTS_USED, length)
    udp += struct.pack("!H", checksum(addresses + struct.pack("!HH", 17, length) + udp))
    if source.version == 6:
        header = struct.pack("!IHBB", 6 << 28, length, 17, 64)
    else:
        header = struct.pack("!BBHIBB", 0x45, 0, 20 + length, 0, 64, 17)
        header += struct.pack("!H", checksum(header + addresses))
    return header + addresses + udp + bytes(length - 8)


def source_routed(
    source: int,
    hops: Sequence[int],
    payload: bytes,
    pointer: int = 0,
    flow_hash: int = 0,
    payload_type: int = 1,
) -> bytes:
    """The header of docs/wire-format.md, with every hop on "any link", and the payload."""
    fixed = struct.pack(
        "!BBBBBBHIHH", 1, payload_type, 0, 0, len(hops), pointer, source, flow_hash, len(payload), 0
    )
    return fixed + b"".join(struct.pack("!HH", node, 0) for node in hops) + payload


def relay_frames(
    head: bytes, source: int, hops: Sequence[int], pointer: int, packets: Iterable[bytes]
) -> Iterator[bytes]:
    for packet in packets:
        yield head + source_routed(
            source, hops, packet, pointer, zlib.crc32(packet[:48]), PAYLOAD_TYPES[packet[0] >> 4]
        )


def write_pcap(file: Path, frames: Iterable[bytes]) -> None:
    with file.open("wb") as out:
        out.write(struct.pack("=IHHIIII", 0xA1B2C3D4, 2, 4, 0, 0, 65535, 1))
        for frame in frames:
            out.write(struct.pack("=IIII", 0, 0, len(frame), len(frame)) + frame)


def node_list(text: str) -> list[int]:
    nodes = [int(word) for word in text.split(",")]
    if len(nodes) > 255 or not all(1 <= node <= 65534 for node in nodes):
        raise ValueError(text)
    return nodes


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.ArgumentDefaultsHelpFormatter
    )
    parser.add_argument("output", type=Path)
    parser.add_argument(
        "--route", type=node_list, default="1,2,3", help="the source node, then every node after it"
    )
    parser.add_argument("--at", type=int, default=2, help="the node that the frames arrive at")
    parser.add_argument("--flows", type=int, default=1024, help="one frame is written for each")
    parser.add_argument(
        "--size",
        type=int,
        default=64,
        help="of each packet as an Ethernet frame, before braid's header",
    )
    parser.add_argument("--from-mac", default="02:00:00:00:00:01", help="the static neighbour's")
    parser.add_argument("--to-mac", default="02:00:00:00:01:01", help="the relay's port's")
    parser.add_argument("--from-ip", type=ipaddress.ip_address, default="198.18.0.2", help=" ")
    parser.add_argument("--to-ip", type=ipaddress.ip_address, default="198.19.0.2", help=" ")
    args = parser.parse_args()
    source, *hops = args.route
    if args.at not in hops:
        parser.error("--at must be one of the route's nodes, after the first")
    if not 64 <= args.size <= 1518 or not 1 <= args.flows <= 10**8:
        parser.error("--size must be 64 to 1518, and --flows 1 to 100000000")
    if args.from_ip.version != args.to_ip.version:
        parser.error("--from-ip and --to-ip must be of one family")
    try:
        head = ethernet(args.to_mac, args.from_mac)
        if len(head) != ETHERNET_BYTES:
            raise ValueError
        packets = (udp_packet(args.from_ip, args.to_ip, i, args.size) for i in range(args.flows))
        write_pcap(args.output, relay_frames(head, source, hops, hops.index(args.at), packets))
    except ValueError:
        parser.error("write MAC addresses like 02:00:00:00:00:01")
    except OSError as error:
        parser.exit(1, f"{args.output}: {error.strerror}\n")


if __name__ == "__main__":
    main()
