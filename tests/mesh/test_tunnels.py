"""Tunnel ports, behind the lab's NAT routers."""

import contextlib
import json
import os
import random
import selectors
import signal
import socket
from ipaddress import ip_network

import pytest
from conftest import PATIENT
from rig import ROOT, Background, Mesh, graph, socket_in
from rig.tunnel import FRAME, PING, SEALED, SIGNAL
from rig.tunnel import NameServer, Neighbor, Spoke, join_by_tun, with_files

from braid_lab.node_config import HUB_PORT
from braid_lab.system import batch, inside, program, run, wait_for
from braid_lab.wiring import SERVER

FARM, HUB, SHED = 1, 2, 3


def tunnels(mesh, node):
    shown = json.loads(mesh.ctl(node, "show", "ports", "--json"))["tunnels"]
    return {(each["id"], each["remote_port"], each["port"]): each for each in shown}


def links_up(mesh, node):
    return sum(each["state"] == "up" for each in mesh.show(node, "neighbors"))


def fault(mesh, node):
    return mesh.show(node, "ports")[0]["fault"] or ""


def reaches_server(mesh, node):
    return mesh.on_host(node, "ping", "-nc1", "-W1", SERVER).returncode == 0


@pytest.fixture(scope="module")
def shared():
    """The hub announces both default routes, which beat those of the others' uplinks."""
    announce = ["0.0.0.0/0", "::/0", "198.18.2.0/24", "2001:db8:2::/64"]
    mesh = Mesh(
        graph(
            ([FARM, HUB], {"tunnel": {}}),
            ([FARM, HUB], {"tunnel": {"family": 6, "via": False}}),
            ([SHED, HUB], {"tunnel": {"via": False}, "mtu": 1420}),
            hosts=[FARM, HUB, SHED],
            gateways=[HUB],
            everywhere={"liveness": PATIENT},
            config={HUB: {"announce": announce, "metrics": {}}},
        )
    )
    mesh.up()
    try:
        yield mesh.ready()
    finally:
        mesh.down()


@pytest.fixture
def mesh(shared):
    wait_for(lambda: links_up(shared, HUB) == 3, 30, "all links")
    yield shared
    for node in FARM, HUB, SHED:
        print(f"--- node {node}\n{shared.log(node)}")


def test_spokes_reach_the_hub_and_each_other_and_the_mtu_is_found(mesh):
    def mtus():
        return sorted(each["mtu"] for each in mesh.show(HUB, "neighbors"))

    wait_for(lambda: mtus() == [1420 - 52, 1500 - 72, 1500 - 52], 20, "each path's MTU")
    assert mesh.transfer(FARM, HUB) and mesh.transfer(HUB, SHED, family=6)
    assert mesh.transfer(SHED, FARM)


def test_ports_and_metrics_give_each_peers_address_and_bytes(mesh):
    router, before = mesh.router(mesh.topology.tunnels[2]), tunnels(mesh, HUB)[SHED, 1, "hub"]
    assert mesh.transfer(SHED, HUB, size=1 << 20)
    after = tunnels(mesh, HUB)[SHED, 1, "hub"]
    assert after["address"].startswith(f"{router.outer(2)}:") and after["encrypted"]
    assert 1 << 20 < after["rx_bytes"] - before["rx_bytes"] < 2 << 20
    assert f"[2001:db8:ffff:2::2]:{HUB_PORT}" in mesh.ctl(FARM, "show", "ports")
    with socket_in(mesh.node_space(HUB), socket.AF_INET) as http:
        http.connect(("127.0.0.1", 9773))
        http.sendall(b"GET /metrics HTTP/1.0\r\n\r\n")
        text = http.makefile().read()
    labels = f'id="{SHED}",port="hub",remote_port="1"'
    assert f'braid_tunnel_info{{{labels},address="{after["address"]}"}} 1' in text
    assert f"braid_tunnel_tx_bytes_total{{{labels}}} " in text


def test_the_mesh_has_the_default_route_and_does_not_carry_its_own_tunnels(mesh):
    for node, family in (SHED, 4), (FARM, 6):
        hub = mesh.uplink_address(mesh.topology.node(HUB), 2, family)
        wait_for(lambda: "braid0" in mesh.on_node(node, "ip", "route", "get", hub).stdout, 10, hub)
        assert reaches_server(mesh, node)
        before = mesh.drops(node)["tunnel_loop"]
        assert mesh.transfer(node, HUB)
        assert mesh.drops(node)["tunnel_loop"] == before
    assert mesh.drops(HUB)["tunnel_loop"] == 0


def test_a_nat_rebinds_while_both_control_planes_are_dead(mesh):
    streams = [mesh.stream(SHED, HUB), mesh.stream(HUB, SHED)]
    for stream in streams:
        stream.arrives_whole(50)
    before = tunnels(mesh, HUB)[SHED, 1, "hub"]
    for node in SHED, HUB:
        mesh.stop(node, ["controlplane"], signal.SIGKILL)
    for new_address in False, True:
        mesh.rebind(SHED, HUB, new_address)
        for stream in streams:
            stream.arrives_whole(50)
    for node in SHED, HUB:
        mesh.start(node, ["controlplane"])
        mesh.wait_until_attached(node)
    after = tunnels(mesh, HUB)[SHED, 1, "hub"]
    assert after["moves"] == before["moves"] + 2
    assert after["address"].split(":")[0] != before["address"].split(":")[0]
    for stream in streams:
        stream.close()


def test_via_follows_an_interface_that_is_made_again(mesh):
    port = mesh.topology.between(FARM, HUB, 1)[0][0]
    mesh.unplug(port)
    wait_for(lambda: "there is no interface mesh1" in fault(mesh, FARM), 10, "the fault")
    doctor = mesh.on_node(FARM, *mesh.ctl_command(FARM, "doctor"))
    assert "port mesh1: there is no interface mesh1" in doctor.stdout
    mesh.plug(port.node, [port])
    wait_for(lambda: links_up(mesh, FARM) == 2 and not fault(mesh, FARM), 20, "the link")


def test_strangers_and_replays_get_nothing(mesh):
    spoke, stranger = Spoke(mesh, HUB, 100).connect(), Spoke(mesh, HUB, 101, os.urandom(32))
    used, late = spoke.seal(SIGNAL, PING), spoke.seal(FRAME, bytes(16))
    spoke.socket.send(used)
    initiation = Spoke(mesh, HUB, 102).initiation()
    Spoke(mesh, HUB, 102).socket.send(initiation)
    spoke.ping()
    before, log, chance = mesh.drops(HUB), mesh.log(HUB), random.Random(1)
    sizes = 3, 24, 30, 115, 1400
    noise = [bytes([i]) + chance.randbytes(size) for i in range(7) for size in sizes]
    altered = used[:-1] + bytes([used[-1] ^ 1])
    twin = Spoke(mesh, HUB, SHED).initiation()
    for datagram in *noise, b"", altered, stranger.initiation(), used, initiation, late, twin:
        stranger.socket.send(datagram)
    spoke.ping()
    rise = {reason: count - before[reason] for reason, count in mesh.drops(HUB).items()}
    assert [rise[f"tunnel_{why}"] for why in ("stranger", "replayed", "duplicate")] == [38, 2, 1]
    stranger.socket.setblocking(False)
    pytest.raises(BlockingIOError, stranger.socket.recv, 1)
    peers = tunnels(mesh, HUB)
    assert {node for node, *_ in peers} == {FARM, SHED, 100}
    assert peers[100, 1, "hub"]["address"] == spoke.address
    assert "tunnel" not in mesh.log(HUB)[len(log) :]


def test_tshark_dissects_the_datagrams(mesh, tmp_path):
    spoke = Spoke(mesh, HUB, 104).connect()
    frame = bytes.fromhex("0103000000000068 0000000000100000 0100") + bytes(14)
    readable = spoke.seal(FRAME, b"")[:8] + frame + bytes(16)
    datagrams = spoke.initiation(), spoke.seal(SIGNAL, PING), spoke.seal(FRAME, frame), readable
    file = tmp_path / "tunnel.pcap"
    dump = "".join(f"0 {datagram.hex(' ')}\n" for datagram in datagrams)
    run(["text2pcap", "-u", f"1024,{HUB_PORT}", "-", file], dump)
    tshark = ["tshark", "-X", f"lua_script:{ROOT}/tools/wireshark/braid.lua", "-r", file]
    fields = run([*tshark, "-Tfields", "-ebraid_tunnel.kind", "-ebraid.source"])
    assert fields.splitlines() == ["1\t", "5\t", "3\t", "3\t104"]


def test_the_key_is_changed_under_traffic(mesh):
    old, new = mesh.key_file.read_text(), run([program("braidctl"), "keygen"])
    left_behind = Spoke(mesh, HUB, 103).connect()
    stream = mesh.stream(SHED, FARM, rate=200)
    stream.arrives_whole(20)
    first = stream.sent
    for keys in old + new, new:
        mesh.key_file.write_text(keys)
        for node in HUB, FARM, SHED:
            mesh.ctl(node, "reload")
            mesh.wait_until_attached(node)
    gone = left_behind.node, 1, "hub"
    wait_for(lambda: gone not in tunnels(mesh, HUB), 20, "the old key's sessions to end")
    assert len(tunnels(mesh, HUB)) == 3
    assert [number for number in stream.stop().missing if number >= first] == []


def test_spokes_find_a_hub_that_has_restarted(mesh):
    mesh.stop(HUB, how=signal.SIGKILL)
    mesh.start(HUB)
    wait_for(lambda: mesh.pings(SHED, FARM, "-W1"), 30, "traffic through the hub")


@pytest.mark.long
def test_a_hub_takes_500_spokes(mesh):
    waiting = selectors.DefaultSelector()
    answering = Background(lambda: [key.data.answer() for key, _ in waiting.select(0.05)])
    try:
        for node in range(1000, 1500):
            spoke = Neighbor(mesh, HUB, node).connect()
            waiting.register(spoke.socket, selectors.EVENT_READ, spoke)
            spoke.greet()
        wait_for(lambda: links_up(mesh, HUB) == 503, 60, "500 more neighbours")
        assert mesh.transfer(FARM, SHED)
    finally:
        answering.stop()
        waiting.close()


def test_a_hub_with_two_workers_encrypts_again_only_what_may_be_readable(lab):
    readable, workers = {"security": {"encryption": "authenticate"}}, {"cores": [0, 1]}
    links = ([FARM, HUB], {"tunnel": {}}), ([SHED, HUB], {"tunnel": {}}), [SHED, 4]
    config = {HUB: {"dataplane": workers}, 4: readable}
    mesh = lab(graph(*links, hosts=[FARM, SHED, 4], config=config))
    assert mesh.transfer(FARM, SHED) and mesh.transfer(4, FARM)
    assert mesh.on_node(HUB, "ss", "-Huan").stdout.count(f":{HUB_PORT} ") == 2

    def kinds_of_a_ping(target):
        with socket_in(mesh.internet, socket.AF_PACKET, socket.SOCK_DGRAM, socket.htons(3)) as spy:
            assert mesh.pings(FARM, target, "-s777", "-p5ec2e7")
            spy.setblocking(False)
            packets = []
            with contextlib.suppress(BlockingIOError):
                while True:
                    packets.append(spy.recv(65536))
        assert not any(bytes.fromhex("5ec2e7" * 4) in packet for packet in packets)
        return {packet[28] for packet in packets if 900 < len(packet) < 930}

    assert kinds_of_a_ping(SHED) == {SEALED}
    assert kinds_of_a_ping(4) == {FRAME}
    # However many sockets it has, a handshake is answered once.
    initiation = Spoke(mesh, HUB, 100).initiation()
    for _ in range(20):
        Spoke(mesh, HUB, 100).socket.send(initiation)
    wait_for(lambda: mesh.drops(HUB)["tunnel_replayed"] == 19, 10, "the replays to be refused")


def test_via_may_carry_bare_ip_and_appear_late(lab):
    """Two TUN devices stand for a modem."""
    mesh = lab(graph([1, 2], tunnel={}), start=False)
    ports = mesh.config(1)["ports"]
    ports[0]["tunnel"] = {"peers": [f"198.51.100.254:{HUB_PORT}"], "via": "wwan0"}
    mesh.edit(1, ports=ports)
    mesh.start_all()
    mesh.wait_until_attached(1)
    wait_for(lambda: "there is no interface wwan0" in fault(mesh, 1), 10, "the fault")
    join_by_tun(mesh, "wwan0", {1: "198.51.100.253", 2: "198.51.100.254"})
    assert mesh.ready().transfer(1, 2, size=200_000)


def test_a_name_resolves_late_and_again_and_never_through_the_mesh(lab, tmp_path):
    """The uplink is an edge port too, and a cable to the hub gives the mesh's default route."""
    mesh = lab(graph(([1, 2], {"tunnel": {"via": False}}), [1, 2], gateways=[2]), start=False)
    names = NameServer(mesh, SERVER)
    (tmp_path / "resolv.conf").write_text(f"nameserver {SERVER}\n")
    ports = mesh.config(1)["ports"] + [{"name": "wan", "role": "edge", "interface": "mesh1"}]
    ports[0]["tunnel"]["peers"] = [f"hub.example.org:{HUB_PORT}"]
    mesh.edit(1, ports=ports)
    mesh.start(1, prefix=with_files({"/etc/resolv.conf": tmp_path / "resolv.conf"}))
    mesh.start(2)
    wait_for(lambda: reaches_server(mesh, 1), 20, "the mesh's default route")

    def dials(address):
        names.addresses["hub.example.org"] = ["2001:db8:dead::1", address]
        expected = [f"{address}:{HUB_PORT}"]
        wait_for(lambda: [t["address"] for t in tunnels(mesh, 1).values()] == expected, 20, address)
        wait_for(lambda: links_up(mesh, 1) == 2, 20, "the link")

    dials("192.0.2.2")
    batch("ip", mesh.node_space(2), ["address add 192.0.2.99/32 dev lo"])
    moved = ["route add 192.0.2.99 via 192.0.2.2", "route add blackhole 192.0.2.2"]
    batch("ip", mesh.internet, moved)
    dials("192.0.2.99")
    assert set(names.askers) == {mesh.router(mesh.topology.tunnels[0]).outer(2)}


def test_a_link_local_name_server_is_asked_after_one_that_is_dead(lab, tmp_path):
    mesh = lab(graph([1, 2], tunnel={"via": False}), start=False)
    router, inner = mesh.router(mesh.topology.tunnels[0]), mesh.topology.tunnels[0].ports[1].name
    batch("ip", router.space, [f"address add fe80::53/64 dev {inner}"])
    NameServer(mesh, "::", router.space).addresses["hub.example.org"] = ["192.0.2.2"]
    servers = "fe80::53%gone0", SERVER, "fe80::53%mesh1 # the router"
    (tmp_path / "resolv.conf").write_text("".join(f"nameserver {each}\n" for each in servers))
    ports = mesh.config(1)["ports"]
    ports[0]["tunnel"]["peers"] = [f"hub.example.org:{HUB_PORT}"]
    mesh.edit(1, ports=ports)
    mesh.start(1, prefix=with_files({"/etc/resolv.conf": tmp_path / "resolv.conf"}))
    mesh.start(2)
    assert mesh.ready().pings(1, 2)


def nft(space, rules):
    run(inside(space, ["nft", "-f", "-"]), rules)


@pytest.mark.parametrize(
    "more", [{}, pytest.param({"listen": 4000}, marks=pytest.mark.long)], ids=["dials", "listens"]
)
def test_a_modem_that_translates_a_known_flow_to_its_old_address(lab, more):
    mesh = lab(graph([1, 2], tunnel={"via": not more}, gateways=[2]), start=False)
    router, ports = mesh.router(mesh.topology.tunnels[0]), mesh.config(1)["ports"]
    ports[0]["tunnel"].update(more)
    mesh.edit(1, ports=ports)

    def translate_to(address):
        rule = f"add rule inet nat out oifname wan snat ip to {address}"
        nft(router.space, f"flush chain inet nat out\n{rule}")

    translate_to(router.outer(2))
    mesh.start_all()
    assert mesh.ready().pings(1, 2)
    batch("ip", router.space, [f"address add {router.outer(3)}/29 dev wan"])
    translate_to(router.outer(3))
    batch("ip", mesh.internet, [f"route add blackhole {router.outer(2)}"])
    wait_for(lambda: mesh.pings(1, 2, "-W1"), 20, "traffic from a new port")
    assert tunnels(mesh, 2)[1, 1, "hub"]["address"].startswith(router.outer(3))
    assert mesh.transfer(2, 1)


@pytest.mark.parametrize("family", [4, 6])
def test_a_hub_answers_from_the_address_that_a_site_dialled_from_inside_its_prefix(lab, family):
    mesh = lab(graph([1, 2], tunnel={"family": family, "nat": False}), start=False)
    router, config = mesh.router(mesh.topology.tunnels[0]), mesh.config(1)
    second, bits = ("192.0.2.99", 29) if family == 4 else ("2001:db8:aaaa::99", 48)
    uplink = mesh.uplink_address(mesh.topology.node(2), 2, family)
    batch("ip", mesh.node_space(2), [f"address add {second} dev uplink preferred_lft 0"])
    batch("ip", mesh.internet, [f"route add {second} via {uplink}"])
    firewall = "type filter hook forward priority 0; iifname wan ct state new drop"
    nft(router.space, f"table inet wall {{ chain in {{ {firewall}; }}; }}")
    dialled = f"{second if family == 4 else f'[{second}]'}:{HUB_PORT}"
    config["ports"][0]["tunnel"]["peers"] = [dialled]
    site = ip_network(f"{router.inner(2, family)}/{bits}", strict=False)
    mesh.edit(1, ports=config["ports"], announce=[*config["announce"], str(site)])
    mesh.start_all()
    route = "ip", "route", "get", router.inner(2, family)
    wait_for(lambda: "braid0" in mesh.on_node(2, *route).stdout, 20, "the site's prefix")
    wait_for(lambda: mesh.pings(1, 2, "-W1"), 10, "traffic")
    assert mesh.transfer(1, 2) and mesh.transfer(2, 1)
    assert [each["address"] for each in tunnels(mesh, 1).values()] == [dialled]
