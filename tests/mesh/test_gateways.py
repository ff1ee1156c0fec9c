"""A connection keeps its gateway, each of which masquerades, for as long as that gateway lives."""

import signal
import socket
import struct

import pytest
from make_pcap import checksum
from rig import Connections, graph, holds, socket_in, static_rule

from braid_lab.system import wait_for
from braid_lab.wiring import SERVER

CALLS = 20


def gateways(lab):
    """Node 1 reaches gateway 4 through node 2, and gateway 5 through node 3."""
    mesh = lab(graph([1, 2, 4], [1, 3, 5], hosts=[1], gateways=[4, 5], rate_mbps=20))
    wait_for(lambda: mesh.gateways(1) == [4, 5], 10, "both gateways")
    return mesh


def spread(mesh, count=30):
    server = Connections(mesh)
    connections = server.spread(count)
    assert {gateway for *_, gateway in connections} == {4, 5}
    return server, connections


def uplink(mesh, gateway):
    return mesh.uplink_address(mesh.topology.node(gateway), 2)


def forward_port(mesh, gateway, port):
    rules = (
        "add table ip forwarded; "
        "add chain ip forwarded in { type nat hook prerouting priority dstnat; }; "
        f"add rule ip forwarded in ip daddr {uplink(mesh, gateway)} "
        f"meta l4proto {{ tcp, udp }} th dport {port} dnat to {mesh.address(1)}"
    )
    done = mesh.on_node(gateway, "nft", rules)
    assert done.returncode == 0, done.stdout


def opened(mesh, space, kind, bound=None):
    made = mesh.extras.enter_context(socket_in(space, socket.AF_INET, kind))
    made.settimeout(10)
    if bound:
        made.bind(bound)
    return made


def test_through_reloads_that_give_flows_another_set(lab):
    mesh = gateways(lab)
    server, old = spread(mesh)
    for rules in (
        [{"match": {"protocol": "tcp"}, "use": "shortest"}],
        [{"match": {"dscp": 46}, "use": "lble"}, static_rule(([2, 4], 1), destination="0.0.0.0/0")],
    ):
        mesh.edit(1, policy={"rules": rules})
        mesh.ctl(1, "reload")
        assert holds(lambda: all(map(server.works, old)), 1)
    assert {server.open()[2] for _ in range(10)} == {4}
    for client, *_ in old:
        client.setsockopt(socket.IPPROTO_IP, socket.IP_TOS, 46 << 2)
    assert all(map(server.works, old))


def test_through_a_crash_of_both_planes_which_loses_every_set(lab):
    mesh = gateways(lab)
    server, old = spread(mesh)
    mesh.stop(1, how=signal.SIGKILL)
    mesh.start(1)
    wait_for(lambda: mesh.pings(1, 1) and "default" in mesh.on_node(1, "ip", "r").stdout, 10, "1")
    assert all(map(server.works, old))


@pytest.mark.parametrize("cut", [[(2, 4)], [(1, 2), (1, 3)]])
def test_through_an_outage_of_its_path(lab, cut):
    """One gateway's path for a moment, or all paths until both gateways have been given up."""
    mesh = gateways(lab)
    server, old = spread(mesh)
    for ends in cut:
        mesh.cut(*ends)
    for client, *_ in old:
        client.sendall(b"!")
    if len(cut) == 1:
        wait_for(lambda: mesh.shares(1).get(2) == 0, 10, "the failure")
    else:
        wait_for(lambda: mesh.log(1).count("cannot be reached") == 2, 20, "both to be given up")
    for ends in cut:
        mesh.heal(*ends)
    for _, far_end, _ in old:
        far_end.settimeout(30)
        assert far_end.recv(1) == b"!"
    assert all(map(server.works, old))


def test_a_flow_leaves_a_gateway_that_has_lost_power(lab):
    mesh = gateways(lab)
    spread(mesh)
    server = opened(mesh, mesh.internet, socket.SOCK_DGRAM, (SERVER, 9))

    def source_seen(client):
        client.sendto(b"?", (SERVER, 9))
        try:
            return server.recvfrom(9)[1][0]
        except TimeoutError:
            return None

    clients = (opened(mesh, mesh.host_space(1), socket.SOCK_DGRAM) for _ in range(100))
    client = next(each for each in clients if source_seen(each) == uplink(mesh, 4))
    mesh.stop(4, how=signal.SIGKILL)
    server.settimeout(0.1)
    wait_for(lambda: source_seen(client) == uplink(mesh, 5), 20, "the other gateway")


def test_answers_and_errors_leave_by_the_gateway_that_forwarded_the_port(lab):
    mesh = gateways(lab)
    spread(mesh)
    host = mesh.host_space(1)
    listener = opened(mesh, host, socket.SOCK_STREAM, (mesh.address(1), 80))
    listener.listen(2 * CALLS)
    service = opened(mesh, host, socket.SOCK_DGRAM, (mesh.address(1), 80))
    for gateway in 4, 5:
        forward_port(mesh, gateway, "{ 80, 81 }")
        for _ in range(CALLS):
            opened(mesh, mesh.internet, socket.SOCK_STREAM).connect((uplink(mesh, gateway), 80))
            caller = opened(mesh, mesh.internet, socket.SOCK_DGRAM)
            caller.connect((uplink(mesh, gateway), 80))
            caller.send(bytes(3000))
            service.sendto(*service.recvfrom(4000))
            assert len(caller.recv(4000)) == 3000

    # Nothing listens on this port. Only the gateway that translated a packet can pass on its error.
    mesh.on_host(1, "sysctl", "net.ipv4.icmp_ratemask=0")
    for gateway in [4, 5] * (CALLS // 2):
        caller = opened(mesh, mesh.internet, socket.SOCK_DGRAM)
        caller.connect((uplink(mesh, gateway), 81))
        caller.send(b"?")
        with pytest.raises(ConnectionRefusedError):
            caller.recv(1)


def test_fragments_that_overtake_the_first_follow_their_flow(lab):
    mesh = gateways(lab)
    spread(mesh)
    server = opened(mesh, mesh.internet, socket.SOCK_DGRAM, (SERVER, 9))
    raw = socket_in(mesh.host_space(1), socket.AF_INET, socket.SOCK_RAW, socket.IPPROTO_RAW)
    mesh.extras.enter_context(raw)
    addresses = socket.inet_aton(mesh.address(1)) + socket.inet_aton(SERVER)

    def send(identity, fragment, data):
        header = struct.pack("!BBHHHBB", 0x45, 0, 20 + len(data), identity, fragment, 64, 17)
        header += struct.pack("!H", checksum(header + addresses))
        raw.sendto(header + addresses + data, (SERVER, 0))

    for port in range(5000, 5000 + CALLS):
        datagram = struct.pack("!HHHH", port, 9, 64, 0) + bytes(56)
        send(port, 0, datagram)
        whole = server.recvfrom(99)
        send(port, 32 // 8, datagram[32:])
        send(port, 0x2000, datagram[:32])
        assert server.recvfrom(99) == whole


def announce_instead(mesh, node, *prefixes):
    mesh.edit(node, announce=list(prefixes))
    mesh.ctl(node, "reload")


def nodes_for(mesh, prefix, node=1):
    return sorted(n for r in mesh.show(node, "routes") if r["prefix"] == prefix for n in r["nodes"])


def test_when_a_second_node_announces_its_prefix(lab):
    mesh = gateways(lab)
    announce_instead(mesh, 5)
    announce_instead(mesh, 4, f"{SERVER}/32")
    wait_for(lambda: nodes_for(mesh, f"{SERVER}/32") == [4] and not mesh.gateways(1), 10, "one")
    server = Connections(mesh)
    old = [server.open() for _ in range(30)]
    announce_instead(mesh, 5, f"{SERVER}/32")
    wait_for(lambda: server.open()[2] == 5, 15, "the second announcer")
    assert all(map(server.works, old))


@pytest.mark.long
def test_a_prefix_whose_announcer_is_lost_gives_way_to_a_wider_one_and_returns(lab):
    mesh = gateways(lab)
    announce_instead(mesh, 4, f"{SERVER}/32")
    wait_for(lambda: mesh.gateways(1) == [5] and nodes_for(mesh, f"{SERVER}/32", 5), 10, "routes")
    server = Connections(mesh)
    assert server.open()[2] == 4
    mesh.cut(2, 4)
    assert server.open(timeout=20)[2] == 5
    mesh.heal(2, 4)
    wait_for(lambda: nodes_for(mesh, f"{SERVER}/32") == [4], 20, "the prefix")
    wait_for(lambda: nodes_for(mesh, f"{SERVER}/32", 5) == [4], 20, "the prefix")
    assert server.open()[2] == 4


def test_a_rule_keeps_to_its_gateways_by_any_path_while_they_announce(lab):
    """Node 5 is the far and thin one, and has a second path, through node 6."""
    rules = [{"match": {"source": "198.18.1.0/24"}, "use": "balanced", "gateways": [5, 9]}]
    mesh = lab(
        graph(
            ([1, 4], {"rate_mbps": 100}),
            ([1, 3, 5], {"rate_mbps": 20}),
            ([1, 2, 6, 5], {"rate_mbps": 5}),
            hosts=[1],
            gateways=[4, 5],
            config={1: {"policy": {"rules": rules}}},
        )
    )
    wait_for(lambda: mesh.gateways(1) == [4, 5], 10, "both gateways")
    server = Connections(mesh)

    def taken():
        return {server.open(timeout=10)[2] for _ in range(20)}

    assert taken() == {5}
    mesh.cut(3, 5)
    assert taken() == {5}
    mesh.stop(1, ["controlplane"], signal.SIGKILL)
    mesh.start(1, ["controlplane"])
    assert holds(lambda: taken() == {5}, 2)
    announced = mesh.config(5)["announce"]
    for announce, gateways in ([], [4]), (announced, [4, 5]):
        mesh.edit(5, announce=announce)
        mesh.ctl(5, "reload")
        wait_for(lambda: mesh.gateways(1) == gateways, 10, "the change")
        wait_for(lambda: taken() == {gateways[-1]}, 5, "new connections to follow it")
        said = mesh.on_node(1, *mesh.ctl_command(1, "doctor")).stdout
        assert ("gateways of policy.rules[0] serves 0.0.0.0/0" in said) == (5 not in gateways)


def test_a_gateway_that_only_redistributes_serves_only_the_rule_that_names_it(lab):
    rules = [{"match": {"dscp": 10}, "use": "balanced", "gateways": [5]}]
    border = {"announce": [], "redistribute": [{"protocol": "boot", "prefix": "0.0.0.0/0"}]}
    config = {1: {"policy": {"rules": rules}}, 5: border}
    mesh = lab(graph([1, 4], [1, 5], hosts=[1], gateways=[4, 5], config=config), wait=False)
    mesh.wait_until_meshed()
    wait_for(lambda: mesh.gateways(1) == [4, 5], 10, "both gateways")
    server = Connections(mesh)
    assert {server.open()[2] for _ in range(20)} == {4}
    sink = opened(mesh, mesh.internet, socket.SOCK_DGRAM, (SERVER, 9))
    for _ in range(20):
        marked = opened(mesh, mesh.host_space(1), socket.SOCK_DGRAM)
        marked.setsockopt(socket.IPPROTO_IP, socket.IP_TOS, 10 << 2)
        marked.sendto(b"?", (SERVER, 9))
        assert sink.recvfrom(9)[1][0] == uplink(mesh, 5)
