"""What carriers and radios see of a packet's DSCP and ECN, and what comes back in."""

import json
import socket
import struct

import pytest
from conftest import PATIENT
from rig import Mesh, graph, socket_in

from braid_lab.system import inside, run, wait_for

LE, AF11, AF21, AF31, AF41, EF, CS6 = (dscp << 2 for dscp in (1, 10, 18, 26, 34, 46, 48))
ECT_1, ECT_0, CE = 1, 2, 3
SIZE = 1000
LINKS = {
    "tunnel": {"tunnel": {}},
    "tunnel over IPv6": {"tunnel": {"family": 6}},
    "UDP encapsulation": {"port": {"encapsulation": "udp"}},
}


def datagrams(tap):
    """The size and the class of each that is UDP."""
    for frame in list(tap.frames):
        if frame[12:14] == b"\x08\x00" and frame[23] == socket.IPPROTO_UDP:
            yield len(frame), frame[15]
        if frame[12:14] == b"\x86\xdd" and frame[20] == socket.IPPROTO_UDP:
            yield len(frame), struct.unpack_from("!H", frame, 14)[0] >> 4 & 0xFF


def outer_classes(tap, sizes):
    return [traffic_class for size, traffic_class in datagrams(tap) if size in sizes]


class Flows:
    """UDP from one host to another, with a flow for each class."""

    def __init__(self, mesh, source, target):
        self.mesh, self.source, self.sockets = mesh, source, {}
        self.sink = self._socket(target)
        self.sink.bind((mesh.address(target), 0))
        self.sink.setsockopt(socket.IPPROTO_IP, socket.IP_RECVTOS, 1)
        self.sink.settimeout(10)

    def _socket(self, node):
        made = socket_in(self.mesh.host_space(node), socket.AF_INET, socket.SOCK_DGRAM)
        return self.mesh.extras.enter_context(made)

    def send(self, traffic_class, number=0, flow=None):
        flow = traffic_class if flow is None else flow
        if flow not in self.sockets:
            self.sockets[flow] = self._socket(self.source)
        self.sockets[flow].setsockopt(socket.IPPROTO_IP, socket.IP_TOS, traffic_class)
        self.sockets[flow].sendto(bytes([number]) * SIZE, self.sink.getsockname())

    def receive(self):
        """The class and the number."""
        data, ((_, _, traffic_class),), *_ = self.sink.recvmsg(2048, 64)
        return traffic_class[0], data[0]

    def arrives_as(self, traffic_class):
        self.send(traffic_class)
        return self.receive()[0]


@pytest.fixture(scope="module", params=LINKS)
def mesh(request):
    made = Mesh(graph([1, 2], everywhere={"liveness": PATIENT}, **LINKS[request.param]))
    made.up()
    try:
        made.ready()
        made.is_tunnel = "tunnel" in request.param
        for ends in (1, 2), (2, 1):
            tap, flows = made.tap(*ends), Flows(made, *ends)
            wait_for(
                lambda: flows.arrives_as(ECT_0) and ECT_0 in outer_classes(tap, range(2000)),
                10,
                "the far end to say that it takes marks",
            )
        yield made
    finally:
        made.down()


@pytest.mark.parametrize("ends", [(1, 2), (2, 1)])
def test_the_outer_header_has_the_packets_class(mesh, ends):
    tap, flows = mesh.tap(*ends), Flows(mesh, *ends)
    classes = [EF, 0, AF11 | ECT_0, ECT_1, LE | CE]
    assert [flows.arrives_as(each) for each in classes] == classes
    assert outer_classes(tap, [size for size, each in datagrams(tap) if each == EF]) == classes


def test_control_frames_and_answers_are_urgent_and_an_echo_goes_out_as_data_does(mesh):
    tap, urgent = mesh.tap(1, 2), AF41 if mesh.is_tunnel else CS6
    wait_for(lambda: set(outer_classes(tap, range(250))) == {0, urgent}, 10, "both classes")


@pytest.mark.parametrize("ends", [(1, 2), (2, 1)])
def test_a_mark_on_the_way_comes_in_or_else_drops_the_packet(mesh, ends):
    wire, flows = mesh.topology.between(*ends)[0][0].wire, Flows(mesh, *ends)
    before = mesh.drops(ends[1])["bad_ecn"]
    rules = f"""table netdev congested {{ chain marks {{
        type filter hook ingress device "{wire}" priority 0
        ip dscp af11 ip ecn set ce
        ip6 dscp af11 ip6 ecn set ce
    }}; }}"""
    run(inside(mesh.wire, ["nft", "-f", "-"]), rules)
    try:
        flows.send(AF11)
        assert [flows.arrives_as(AF11 | ect) for ect in (ECT_0, ECT_1)] == [AF11 | CE] * 2
        assert flows.arrives_as(ECT_0) == ECT_0
        assert mesh.drops(ends[1])["bad_ecn"] == before + 1
    finally:
        run(inside(mesh.wire, ["nft", "delete", "table", "netdev", "congested"]))


def count(mesh, node, hook, matches):
    """Returns a function that tells how many packets each of the matches has seen."""
    table = "netdev counts" if "device" in hook else "inet counts"
    rules = "".join(f"{match} counter\n" for match in matches)
    chain = f"type filter hook {hook} priority 0\n{rules}"
    run(inside(mesh.node_space(node), ["nft", "-f-"]), f"table {table} {{ chain c {{{chain}}}; }}")

    def counts():
        listed = json.loads(mesh.on_node(node, "nft", "-j", "list", "table", table).stdout)
        found = [item["rule"] for item in listed["nftables"] if "rule" in item]
        return [rule["expr"][-1]["counter"]["packets"] for rule in found]

    return counts


@pytest.mark.parametrize("family, ip", [(4, "ip"), (6, "ip6")])
def test_a_tunnel_batches_each_class_apart_and_keeps_each_flow_in_order(lab, family, ip):
    mesh = lab(graph([1, 2], tunnel={"family": family}))
    flows, classes = Flows(mesh, 1, 2), [EF, AF21, AF11 | ECT_0]
    flows.arrives_as(0)
    # The kernel's firewall sees a run as one packet.
    runs = count(mesh, 1, "output", [f"{ip} dscp {each >> 2}" for each in classes])
    # A flow's ECN field may change, as TCP's does for a retransmission.
    sent = [(classes[n % 3] ^ ECT_0 * (n == 47), n) for n in range(60)]
    with mesh.stopped(1, "dataplane"):
        for traffic_class, n in sent:
            flows.send(traffic_class, n, flow=n % 3)
    arrived = [flows.receive() for _ in sent]
    assert sorted(arrived, key=lambda each: each[1] % 3) == sorted(sent, key=lambda e: e[1] % 3)
    assert all(runs()) and sum(runs()) < len(sent) / 2


@pytest.mark.parametrize("encapsulation", ["ethernet", "udp"])
def test_a_radios_frames_have_their_user_priority(lab, encapsulation):
    mesh = lab(graph([1, 2], channel=36, rate_mbps=100, port={"encapsulation": encapsulation}))
    priorities = {LE: 1, AF21: 3, AF31: 4, AF41 | ECT_0: 4, EF: 6, AF11: 0, 0: 0}
    hook = f'egress device "{mesh.port(1, 2)}"'
    counts = count(mesh, 1, hook, [f"meta priority 0:{256 + up:x}" for up in range(8)])
    flows = Flows(mesh, 1, 2)
    assert [flows.arrives_as(each) for each in priorities] == list(priorities)
    wait_for(lambda: counts()[7] > 0, 10, "control frames")
    assert counts()[:7] == [0, 1, 0, 1, 2, 0, 1]
