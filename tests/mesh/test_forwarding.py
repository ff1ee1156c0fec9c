"""Hosts and nodes reach each other, and the kernel keeps what is its own."""

import socket

import pytest
from rig import graph, socket_in

from braid_lab.system import batch, wait_for

LINE = graph([1, 2, 3])


@pytest.mark.parametrize("family", [4, 6])
def test_the_first_ping_and_tcp_cross_a_relay(lab, family):
    mesh = lab(LINE)
    assert mesh.pings(1, 3, "-Mdo", "-s", {4: 1472, 6: 1452}[family], family=family)
    assert mesh.transfer(1, 3, family)
    assert mesh.transfer(3, 1, family)


def test_a_burst_waits_for_discovery_and_keeps_its_order(lab):
    mesh = lab(LINE)
    assert mesh.on_node(3, "ping", "-c1", mesh.address(3)).returncode == 0
    stream = mesh.stream(1, 3, flows=1, rate=5000)
    stream.arrives_whole()
    assert stream.stop().missing == []
    assert stream.reordered == 0


def test_resolved_hosts_bypass_the_kernel(lab):
    mesh = lab(LINE)

    def through_braid0():
        statistics = "/sys/class/net/braid0/statistics"
        return [mesh.on_node(node, "cat", f"{statistics}/rx_packets").stdout for node in (1, 3)]

    def bypassed(family):
        before = through_braid0()
        return mesh.transfer(1, 3, family) and through_braid0() == before

    wait_for(lambda: bypassed(4) and bypassed(6), 10, "the fast path")


def test_a_host_that_changes_its_address_is_found_again(lab):
    mesh = lab(LINE)
    assert mesh.transfer(1, 3)
    batch("ip", mesh.host_space(3), ["link set eth0 address 02:00:00:00:33:33"])
    wait_for(lambda: mesh.pings(3, 1, "-W1"), 5, "the new address")
    assert mesh.transfer(1, 3)


@pytest.mark.parametrize("family", [4, 6])
def test_the_node_itself_is_reached_and_reaches_the_mesh(lab, family):
    mesh = lab(LINE, start=False)
    # An address that no one announces must not become the source.
    batch(
        "ip",
        mesh.node_space(1),
        ["address add 192.0.2.1/32 dev lo", "address add 2001:db8:5ff::1/128 dev lo"],
    )
    mesh.start_all()
    mesh.ready()
    for target in mesh.address(3, family), mesh.topology.node(3).address(1, family):
        assert mesh.on_node(1, "ping", "-c1", "-W3", target).returncode == 0
    own = mesh.topology.node(1).address(1, family)
    assert mesh.on_host(1, "ping", "-c1", "-W3", own).returncode == 0


def test_the_kernel_keeps_a_mesh_interface_for_its_own_traffic(lab):
    mesh = lab(graph([1, 2]))
    for node in 1, 2:
        batch("ip", mesh.node_space(node), [f"address add 192.0.2.{node}/24 dev mesh1"])
    with socket_in(mesh.node_space(2), socket.AF_INET) as server, socket_in(
        mesh.node_space(1), socket.AF_INET
    ) as client:
        server.bind(("192.0.2.2", 22))
        server.listen()
        client.settimeout(5)
        client.connect(("192.0.2.2", 22))
        assert server.accept()[1][0] == "192.0.2.1"


@pytest.mark.parametrize("family", [4, 6])
def test_each_end_of_the_mesh_answers_ttl_expiry(lab, family):
    mesh = lab(LINE)
    assert mesh.pings(1, 3, "-t3", family=family)
    for ttl, node in (1, 1), (2, 3):
        output = mesh.on_host(1, "ping", "-nc1", "-W3", "-t", ttl, mesh.address(3, family)).stdout
        assert f"From {mesh.topology.node(node).address(1, family)} " in output
        assert "exceeded" in output


def test_the_operators_route_wins_while_it_exists(lab):
    mesh = lab(LINE)
    assert mesh.pings(1, 3)
    batch("ip", mesh.node_space(1), ["route add unreachable 198.18.3.0/24 metric 30000"])
    wait_for(lambda: not mesh.pings(1, 3, "-W1"), 5, "the operator's route to apply")
    mesh.stop(1, ["controlplane"])
    mesh.start(1, ["controlplane"])
    mesh.ready()
    assert not mesh.pings(1, 3, "-W1")
    batch("ip", mesh.node_space(1), ["route delete unreachable 198.18.3.0/24 metric 30000"])
    wait_for(lambda: mesh.pings(1, 3, "-W1"), 5, "the mesh's route to apply again")


def test_a_node_without_an_edge_port_serves_hosts_through_braid0(lab):
    mesh = lab(LINE, start=False)
    mesh.edit(3, ports=mesh.config(3)["ports"][:1])
    mesh.start_all()
    assert mesh.ready().transfer(1, 3)


def test_generic_xdp_is_the_fallback(lab):
    # A veth refuses native XDP for frames larger than a page.
    mesh = lab(graph([1, 2], mtu=9000))
    assert mesh.show(1, "ports")[0]["driver"] == "af_xdp (generic)"
    assert mesh.transfer(1, 2)


def test_every_receive_queue_is_served(lab):
    mesh = lab(graph([1, 2]), start=False)
    node, host = mesh.node_space(1), mesh.host_space(1)
    batch(
        "ip",
        node,
        [
            "link delete lan",
            "link add name lan numrxqueues 4 numtxqueues 4 type veth "
            f"peer name eth0 numrxqueues 4 numtxqueues 4 netns {host}",
            "address add 198.18.1.1/24 dev lan",
            "link set lan up",
            "address add 2001:db8:1::1/64 dev lan",
        ],
    )
    batch(
        "ip",
        host,
        [
            "address add 198.18.1.2/24 dev eth0",
            "link set eth0 up",
            "route add default via 198.18.1.1",
        ],
    )
    mesh.on_host(1, "ethtool", "-K", "eth0", "tx", "off")
    mesh.start_all()
    stream = mesh.ready().stream(1, 2, flows=64)
    stream.arrives_whole()
    sent = stream.stop().sent
    assert mesh.show(1, "ports")[1]["rx_packets"] >= sent


@pytest.mark.parametrize("rate", [{}, {"rate_mbps": 50}], ids=["unshaped", "shaped"])
def test_two_workers_share_the_ports(lab, rate):
    mesh = lab(graph([1, 2, 3], config={1: {"dataplane": {"cores": [0, 1]}}}, **rate))
    assert "2 workers" in mesh.log(1)
    assert mesh.transfer(1, 3) and mesh.transfer(3, 1)


def test_dpdk_ports_carry_traffic_and_an_edge_one_gets_a_twin(lab):
    mesh = lab(graph([1, 2]), start=False)
    mesh.edit(
        1,
        ports=[
            {"name": "north", "role": "mesh", "vdev": "net_af_packet0,iface=mesh1"},
            {
                "name": "lan",
                "role": "edge",
                "vdev": "net_af_packet1,iface=lan",
                "mac": "02:00:00:00:01:01",
            },
        ],
    )
    batch("ip", mesh.node_space(1), ["address flush dev lan", "link set lan arp off promisc on"])
    mesh.start_all()
    mesh.wait_until_meshed()
    batch("ip", mesh.node_space(1), ["address add 198.18.1.1/24 dev braid0-lan"])
    wait_for(lambda: mesh.pings(1, 2), 10, "a ping")
    assert mesh.transfer(1, 2) and mesh.transfer(2, 1)
    assert "02:00:00:00:01:01" in mesh.on_host(1, "ip", "neighbor").stdout


def test_udp_encapsulation_takes_its_source_address_and_port_from_the_flow(lab):
    mesh = lab(graph([1, 2, 3], rate_mbps=100, port={"encapsulation": "udp"}))
    tap = mesh.tap(2, 3)
    assert mesh.pings(1, 3, "-Mdo", "-s1472") and mesh.transfer(1, 3, family=6)
    mesh.stream(1, 3, flows=40, size=100).arrives_whole()
    frames = list(tap.frames)
    assert not any(frame[12:14] == b"\x88\xb5" for frame in frames)
    streamed = [frame for frame in frames if len(frame) == 14 + 48 + 24 + 28 + 128]
    assert {(frame[20], frame[22:24], frame[56:58]) for frame in streamed} == {
        (socket.IPPROTO_UDP, b"\xfe\x80", (48821).to_bytes(2, "big"))
    }
    assert 38 <= len({frame[54:56] for frame in streamed}) <= 40
    assert 28 <= len({frame[22:38] for frame in streamed}) <= 40


def test_ten_thousand_prefixes_are_learnt(lab):
    many = [f"2001:db8:{0x1000 + i:x}::/48" for i in range(10000)]
    mesh = lab(LINE, start=False)
    mesh.edit(3, announce=mesh.config(3)["announce"] + many)
    mesh.start_all()
    wait_for(
        lambda: mesh.on_node(1, "ip", "-6", "route").stdout.count("braid0") == 10001,
        40,
        "every prefix",
    )
    assert mesh.ready().transfer(1, 3, family=6)
    assert mesh.drops(1)["route_table_full"] == 0
