"""What must not be forwarded is dropped, and counted by name."""

import ipaddress
import socket

from make_pcap import ethernet, source_routed, udp_packet
from rig import graph, socket_in

from braid_lab.system import wait_for

PACKET = udp_packet(ipaddress.ip_address("198.18.1.2"), ipaddress.ip_address("198.18.3.2"), 0)


def changed(frame, at, value):
    return frame[:at] + bytes([value]) + frame[at + 1 :]


def test_each_fault_has_its_counter(lab):
    mesh = lab(graph([1, 2, 3]))
    into_relay, out_of_relay = mesh.tap(1, 2), mesh.tap(2, 3)
    relay_mac, sender_mac = mesh.neighbor(1, 2)["mac"], mesh.neighbor(2, 1)["mac"]
    head = ethernet(relay_mac, sender_mac)
    good = head + source_routed(1, [2, 3], PACKET)
    long_loop = head + source_routed(1, [2, *range(10, 40), 2], PACKET)
    faults = [
        ("truncated", good[:-1]),
        ("truncated", good[:20]),
        ("truncated", changed(good, 18, 200)),
        ("unknown_version", changed(good, 14, 2)),
        ("bad_route", changed(good, 19, 2)),
        ("bad_route", head + source_routed(0, [2, 3], PACKET)),
        ("looping", head + source_routed(1, [2, 3, 2], PACKET)),
        ("looping", long_loop),
        ("looping", head + source_routed(2, [1, 2, 3], PACKET, pointer=1)),
        ("looping", head + source_routed(1, [2, 1], PACKET)),
        ("foreign", head + source_routed(1, [9, 3], PACKET)),
        ("foreign", ethernet("02:00:00:00:99:99", sender_mac) + good[14:]),
        ("unknown_neighbor", ethernet(relay_mac, "02:00:00:00:99:99") + good[14:]),
        ("no_next_hop", head + source_routed(1, [2, 9], PACKET)),
        ("unknown_payload", head + source_routed(1, [2], PACKET, payload_type=99)),
        ("bad_ip", head + source_routed(1, [2], PACKET[:-1])),
        ("bad_ecn", changed(head + source_routed(1, [2], PACKET), 17, 3)),
    ]
    for sent, (reason, frame) in enumerate(faults, 1):
        before = mesh.drops(2)[reason]
        # A good frame first, so that the bad one meets the fast path too.
        into_relay.inject(good)
        into_relay.inject(frame)
        wait_for(lambda: mesh.drops(2)[reason] == before + 1, 5, f"fault {sent} as {reason}")
    wait_for(lambda: len(out_of_relay.packets()) >= len(faults), 5, "the good frames")
    assert [packet for packet in out_of_relay.packets()] == [PACKET] * len(faults)


def test_a_relay_carries_what_it_does_not_know(lab):
    mesh = lab(graph([1, 2, 3]))
    into_relay, out_of_relay = mesh.tap(1, 2), mesh.tap(2, 3)
    head = ethernet(mesh.neighbor(1, 2)["mac"], mesh.neighbor(2, 1)["mac"])
    future = head + source_routed(1, [2, 3, *range(10, 70)], b"sealed" * 20, payload_type=77)
    future = changed(changed(future, 16, 0xFF), 29, 0xAB)
    into_relay.inject(future)
    relayed = wait_for(lambda: out_of_relay.of_type(77), 5, "the frame")
    assert relayed[0][12:] == changed(future, 19, 1)[12:]


def test_a_mesh_frame_on_an_edge_port_goes_nowhere(lab):
    mesh = lab(graph([1, 2, 3]))
    tap = mesh.tap(1, 2)
    head = ethernet(mesh.show(1, "ports")[1]["mac"], mesh.neighbor(1, 2)["mac"])
    with socket_in(mesh.host_space(1), socket.AF_PACKET, socket.SOCK_RAW) as raw:
        raw.sendto(head + source_routed(9, [1, 2, 3], PACKET), ("eth0", 0))
    wait_for(lambda: mesh.drops(1)["mesh_on_edge"] == 1, 5, "the counter")
    assert tap.packets() == []
