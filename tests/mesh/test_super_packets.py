"""Cutting and merging segments gives hosts the very bytes that Linux would give them."""

import random
import socket
import struct
from ipaddress import ip_address

import pytest
from make_pcap import IP_ETHERTYPES, checksum, ethernet, relay_frames
from rig import graph
from rig.traffic import socket_in
from rig.twins import LANS, MARK, Router, lan_address, own_mac

from braid_lab.system import batch, wait_for

TCP, UDP = 6, 17
FIN, PSH, ACK, ECE, CWR = 0x01, 0x08, 0x10, 0x40, 0x80
SOL_PACKET, PACKET_VNET_HDR = 263, 15
FAR = {4: "198.19.4.2", 6: "2001:db8:100::2"}
HOST_MAC = "02:00:00:00:00:02"


def packet(source, destination, protocol, header, data, serial=0, ttl=64, finished=True):
    """`header` is TCP's or UDP's, with a checksum of zero."""
    source, destination = ip_address(source), ip_address(destination)
    addresses, size = source.packed + destination.packed, len(header) + len(data)
    pseudo_header, at = addresses + struct.pack("!HH", protocol, size), 16 if protocol == TCP else 6
    stated = checksum(pseudo_header) ^ 0xFFFF
    if finished:
        stated = checksum(pseudo_header + header + data + bytes(len(data) % 2))
    body = header[:at] + struct.pack("!H", stated) + header[at + 2 :] + data
    if source.version == 6:
        return struct.pack("!IHBB", 6 << 28, size, protocol, ttl) + addresses + body
    head = struct.pack("!BBHHHBB", 0x45, 0, 20 + size, serial, 0x4000, ttl, protocol)
    return head + struct.pack("!H", checksum(head + addresses)) + addresses + body


def tcp_header(port, sequence, flags):
    return struct.pack("!HHIIBBH4x", port, 443, sequence % 2**32, 7, 8 << 4, flags, 500) + (
        b"\1\1\x08\x0a" + bytes(8)
    )


def text(dice, size):
    return b"".join(MARK + dice.randbytes(12) for _ in range(size // 16 + 1))[:size]


def switch_offloads(run_on, node, device, on):
    state = "on" if on else "off"
    assert run_on(node, "ethtool", "-K", device, "tx", state, "tso", state).returncode == 0


def router_with_hosts(lab):
    router = Router(lab, "interface")
    for lan in LANS:
        for family in 4, 6:
            address = lan_address(lan, 2, family)
            router.change(f"neighbor replace {address} dev {lan} lladdr {HOST_MAC}")
    return router


def collect(router, way, enough):
    """The IP packets that leave that way."""
    packets = []

    def arrived():
        for _, each, frame in router.forwarded():
            if each == way:
                packets.append(frame if way == "mesh" else frame[14:])
        return enough(packets)

    wait_for(arrived, 20, f"packets to leave by {way}")
    return packets


def test_a_super_packet_enters_the_mesh_as_the_kernel_would_cut_it(lab):
    router, dice = router_with_hosts(lab), random.Random(1)
    switch_offloads(router.mesh.on_node, 1, "west", on=False)
    sender = router.mesh.extras.enter_context(
        socket_in(router.mesh.wire, socket.AF_PACKET, socket.SOCK_RAW, 0)
    )
    sender.setsockopt(SOL_PACKET, PACKET_VNET_HDR, 1)
    sender.bind(("side", 0))
    has_uso = "tx-udp-segmentation: on" in router.mesh.on_node(1, "ethtool", "-k", "braid0").stdout
    cases = []
    for family in [4, 6] * 8:
        protocol = dice.choice([TCP, UDP]) if has_uso else TCP
        step, count = dice.randrange(500, 1200), dice.randrange(2, 50)
        data = text(dice, step * (count - 1) + dice.randrange(16, step))
        header = struct.pack("!HHHH", 4000, 443, 8 + len(data), 0)
        if protocol == TCP:
            flags = ACK | dice.choice([0, PSH, PSH | FIN, ECE, CWR])
            header = tcp_header(4000, -dice.randrange(30000), flags)
        source = lan_address("side", 2, family)
        whole = packet(source, FAR[family], protocol, header, data, 65530, finished=False)
        start = 14 + len(whole) - len(header) - len(data)
        kind, at = ({4: 1, 6: 4}[family], 16) if protocol == TCP else (5, 6)
        offload = struct.pack("=BBHHHH", 1, kind, start + len(header), step, start, at)
        head = ethernet(own_mac("side"), HOST_MAC, IP_ETHERTYPES[family])
        cases.append((offload + head + whole, count))

    def segments(way):
        for message, count in cases:
            sender.send(message)
            yield collect(router, way, lambda packets: len(packets) >= count)

    before = router.slow_packets()[1]
    by_braid = list(segments("mesh"))
    assert router.slow_packets()[1] - before < 2 * len(cases), "the kernel has cut them"
    for family, far in FAR.items():
        router.change(f"route add {far} via {lan_address('west', 2, family)} dev west")
    assert by_braid == list(segments("west"))


def train(dice, family, lan, ttl):
    """Three flows, with gaps, flags and damage now and then."""
    positions = dict.fromkeys(range(4000, 4003), (0, -20000))
    for _ in range(120):
        port = dice.choice(list(positions))
        serial, sequence = positions[port]
        size = dice.choice([1000] * 30 + [100, 1100])
        flags = ACK | dice.choice([0] * 40 + [PSH, FIN, ECE, CWR])
        header, data = tcp_header(port, sequence, flags), text(dice, size)
        whole = packet(FAR[family], lan_address(lan, 2, family), TCP, header, data, serial, ttl)
        positions[port] = serial + 1, sequence + size + dice.choice([0] * 40 + [1000])
        yield whole[:-1] + bytes([whole[-1] ^ dice.choice([0] * 40 + [1])])


def test_segments_leave_the_mesh_merged_and_are_cut_into_what_they_were(lab):
    router = router_with_hosts(lab)

    def by_flow(packets):
        return sorted(packets, key=lambda each: each[20:22] if each[0] == 0x45 else each[40:42])

    def send(family, lan):
        """The node is stopped meanwhile, so that it finds them in one burst."""
        packets = train(random.Random(family), family, lan, 64)
        with router.mesh.stopped(1, "dataplane"):
            for frame in relay_frames(router.mesh_head, 2, [1], 0, packets):
                router.tap.inject(frame)
        return list(train(random.Random(family), family, lan, 63))

    # By the edge port, and by braid0.
    for lan in "east", "side":
        for family in 4, 6:
            switch_offloads(router.mesh.on_node, 1, lan, on=False)
            wanted = send(family, lan)
            arrived = collect(router, lan, lambda packets: len(packets) >= len(wanted))
            assert by_flow(arrived) == by_flow(wanted)
    # A veth with offloads passes a super-packet on whole.
    for lan, family in ("east", 4), ("side", 6):
        switch_offloads(router.mesh.on_node, 1, lan, on=True)
        send(family, lan)
        collect(router, lan, lambda packets: any(len(each) > 1500 for each in packets))


@pytest.mark.parametrize("offloads", [True, False])
def test_two_workers_share_what_the_kernel_routes_and_keep_each_flow_whole(lab, offloads):
    mesh = lab(graph([1, 2], config={1: {"dataplane": {"cores": [0, 1]}}}), start=False)
    mesh.edit(1, ports=[port for port in mesh.config(1)["ports"] if port["role"] == "mesh"])
    mesh.start_all()
    mesh.ready()
    for node in 1, 2:
        switch_offloads(mesh.on_host, node, "eth0", offloads)
        switch_offloads(mesh.on_node, node, "lan", offloads)
    for _ in range(2):
        for family in 4, 6:
            assert mesh.transfer(1, 2, family) and mesh.transfer(2, 1, family)
        stream = mesh.stream(1, 2)
        stream.arrives_whole()
        assert stream.stop().reordered == 0
        queues = mesh.on_node(1, "ls", "/sys/class/net/braid0/queues").stdout.split()
        assert [name for name in queues if name.startswith("tx")] == ["tx-0", "tx-1"]
        batch("ip", mesh.node_space(1), ["link delete braid0"])
        wait_for(lambda: mesh.pings(1, 2) and mesh.pings(1, 2, family=6), 20, "a new braid0")
