"""docs/recipes.md followed word for word, with what `meson install` installs."""

import json
import os
import socket
import struct
import subprocess

import pytest
from rig import graph, result, socket_in
from rig.daemons import Bird, Frr, add_cable, add_router, kernel_routes
from rig.guides import Box, guide_file, guide_steps, section
from rig.traffic import ETH_P_ALL, family_of, full_size

from braid_lab.system import batch, inside, run, wait_for
from braid_lab.wiring import SERVER

pytestmark = pytest.mark.long

SERVERS = SERVER, "2001:db8:eeee::1"
SOL_PACKET, PACKET_AUXDATA, TP_STATUS_VLAN_VALID = 263, 8, 0x10


@pytest.fixture(scope="module")
def installed(tmp_path_factory):
    root = tmp_path_factory.mktemp("installed")
    run(["meson", "install", "-C", os.environ["BRAID_BUILD"], "--no-rebuild", "--destdir", root])
    return root


@pytest.fixture
def follow(installed, tmp_path):
    """Runs a recipe's commands on these nodes, whose `lan` is eth0 and whose links follow it."""

    def steps(mesh, text, **nodes):
        boxes = {}
        for name, node in nodes.items():
            devices = {"lan": "eth0"} if mesh.topology.node(node).host else {}
            for number, port in enumerate(mesh.topology.node(node).ports, 1):
                devices[port.name] = f"eth{number}"
            mesh.on_node(node, "sysctl", "net.ipv6.conf.all.keep_addr_on_down=1")
            for old, new in devices.items():
                lines = [f"link set {old} down name {new}", f"link set {new} up"]
                batch("ip", mesh.node_space(node), lines)
            boxes[name] = box = Box(mesh, node, installed, tmp_path / name)
            box.file("/root/mesh.key").write_text(mesh.key_file.read_text())
            box.shell("install -D -m 400 -o braid mesh.key /etc/braid/key")
        for name, commands in guide_steps(text, r"\w+"):
            for box in boxes.values() if name == "both" else [boxes[name]]:
                box.shell(commands)
        return boxes.values()

    return steps


def show(box, subject):
    return json.loads(box.shell(f"braidctl show {subject} --json"))[subject]


def problems(box):
    findings = json.loads(box.shell("braidctl doctor --json || true"))["findings"]
    return [each["finding"] for each in findings if each["level"] == "problem"]


def ping(space, address, *options):
    command = inside(space, ["ping", "-nc1", "-W1", *options, address])
    return subprocess.run(command, capture_output=True, text=True, timeout=30).stdout


def wait_for_ping(space, address, *options):
    wait_for(lambda: " 0% packet loss" in ping(space, address, *options), 40, address)


def listen(mesh, space, address, port=7):
    listener = mesh.extras.enter_context(socket_in(space, family_of(address)))
    listener.bind((address, port))
    listener.listen(128)
    listener.settimeout(20)
    return listener


def connect(mesh, space, address, port=7, source=None, timeout=20):
    client = mesh.extras.enter_context(socket_in(space, family_of(address)))
    client.settimeout(timeout)
    if source:
        client.bind((source, 0))
    client.connect((address, port))
    return client


def start_daemon(mesh, node, daemon, text):
    space = mesh.node_space(node)
    if daemon == "BIRD":
        return Bird(mesh, space, guide_file(text, "/etc/bird/bird.conf"))
    return Frr(mesh, space, guide_file(text, "/etc/frr/frr.conf"), ["bgpd", "staticd"])


TRANSIT = "router id 203.0.113.9; protocol device {}\n" + "".join(
    f"""
    protocol kernel {{ {family} {{ export where source = RTS_BGP; }}; }}
    protocol static {{ {family}; route {default} unreachable; }}
    protocol bgp {{
        local as 64496; neighbor {border} as 64500; connect delay time 1;
        {family} {{ import all; export all; }};
    }}"""
    for family, default, border in (
        ("ipv4", "0.0.0.0/0", "203.0.113.10"),
        ("ipv6", "::/0", "2001:db8:ffff::2"),
    )
)


@pytest.mark.parametrize("daemon", ["BIRD", "FRR"])
def test_a_public_prefix_beside_a_nat_gateway(lab, follow, daemon):
    text = section("recipes.md", "A public prefix by BGP beside a NAT gateway")
    mesh = lab(graph([1, 2], [1, 3], [2, 3], hosts=[1], gateways=[3], rate_mbps=100), start=False)
    host, nat = mesh.host_space(1), mesh.uplink_address(mesh.topology.node(3), 2)
    public, public6, private = "198.51.100.2", "2001:db8:100::2", mesh.address(1)
    batch("ip", host, [f"address add {each} dev eth0" for each in (public, f"{public6}/64")])
    batch("ip", mesh.internet, [f"address add {SERVERS[1]} dev lo"])
    add_cable(
        (mesh.internet, "border", "203.0.113.9/30", "2001:db8:ffff::1/64"),
        (mesh.node_space(2), "eth0"),
    )
    transit = Bird(mesh, mesh.internet, TRANSIT)
    mesh.start(3)
    village, border = follow(mesh, text, village=1, border=2)
    start_daemon(mesh, 2, daemon, text)
    listeners = {family_of(server): listen(mesh, mesh.internet, server) for server in SERVERS}

    def learnt():
        return set(kernel_routes(mesh.internet, "proto", "bird"))

    def gateways():
        routes = show(village, "routes")
        return sorted(n for each in routes if each["prefix"] == "0.0.0.0/0" for n in each["nodes"])

    def opened(source):
        """Both ends of a connection."""
        client = connect(mesh, host, SERVERS[":" in source], source=source)
        server = mesh.extras.enter_context(listeners[client.family].accept()[0])
        server.settimeout(20)
        return client, server

    def seen_as(source):
        return {opened(source)[1].getpeername()[0] for _ in range(40)}

    wait_for(lambda: learnt() == {"198.51.100.0/24", "2001:db8:100::/48"}, 40, "the prefixes")
    wait_for(lambda: gateways() == [2, 3], 20, "both gateways")
    wait_for_ping(host, SERVERS[1], "-I", public6)
    expected = [{public}, {public6}, {nat}]
    assert list(map(seen_as, (public, public6, private))) == expected
    assert problems(village) == problems(border) == []
    for unused in "198.51.100.200", "2001:db8:100:7::1":
        assert "unreachable" in ping(mesh.internet, unused, "-W10").lower()

    client, server = opened(public)
    mesh.cut(1, 2)
    assert list(map(seen_as, (public, public6, private))) == expected
    client.sendall(b"?")
    assert server.recv(1) == b"?"

    mesh.cut(2, 3)
    wait_for(lambda: not learnt(), 40, "the border to withdraw the prefixes")
    mesh.heal(1, 2)
    mesh.heal(2, 3)
    wait_for(lambda: len(learnt()) == 2 and gateways() == [2, 3], 40, "the border to return")
    transit.stop()
    wait_for(lambda: gateways() == [3], 20, "the border to give up the default route")
    assert seen_as(public) == {nat}


def test_ibgp_between_bird_and_frr_across_a_relay(lab):
    text = section("recipes.md", "iBGP across the mesh")
    mesh = lab(graph([1, 3, 2], gateways=[3]))
    customers = {node: (f"198.19.{node}.1", f"2001:db8:a{node}::1") for node in (1, 2)}
    daemons = {}
    for node, daemon in (1, "BIRD"), (2, "FRR"):
        batch("ip", mesh.host_space(node), [f"address add {a} dev lo" for a in customers[node]])
        daemons[daemon] = start_daemon(mesh, node, daemon, text)

    def customers_reach_each_other():
        for near, far in zip(*customers.values()):
            wait_for_ping(mesh.host_space(1), far, "-I", near)

    customers_reach_each_other()
    for node, other, protocol in (1, 2, "bird"), (2, 1, "bgp"):
        routes = kernel_routes(mesh.node_space(node), "proto", protocol, "dev", "braid0")
        assert set(routes) == {f"198.19.{other}.0/24", f"2001:db8:a{other}::/48"}
        assert mesh.problems(node) == []
    for node in 1, 2:
        mesh.stop(node)
        mesh.start(node)
        customers_reach_each_other()

    # Without the filter, BIRD's routes lead to the NAT gateway in IPv4, and nowhere in IPv6.
    config = guide_file(text, "/etc/bird/bird.conf")
    daemons["BIRD"].configure(config.replace("export filter with_next_hop", "export all"))
    wait_for(lambda: len(mesh.problems(1)) == 2, 20, "the doctor to name both routes")
    assert all("gw = bgp_next_hop" in problem for problem in mesh.problems(1))
    printed = mesh.problems(1)[0].split("`")[1]
    mended = config.replace("filter with_next_hop;", f"filter {{ {printed} accept; }};")
    daemons["BIRD"].configure(mended)
    wait_for(lambda: mesh.problems(1) == [], 20, "the filter, as the doctor prints it, to work")
    customers_reach_each_other()


def test_a_sector(lab, follow):
    links = ([1, 2], {"rate_mbps": 60}), ([1, 3], {"rate_mbps": 8})
    mesh = lab(graph(*links, hosts=[1, 2, 3], sector="north", mtu=1500), start=False)
    tower, mill, barn = follow(mesh, section("recipes.md", "A sector"), tower=1, mill=2, barn=3)
    for source, target in (1, 2), (1, 3), (2, 3):
        wait_for_ping(mesh.host_space(source), mesh.address(target), *full_size(1500))
    assert [each["id"] for each in show(barn, "neighbors")] == [1]
    assert [1, 3] in [path["hops"] for path in show(mill, "paths")]

    for download in [mesh.iperf(1, station, "-t", 4) for station in (2, 3)]:
        assert result(download)["end"]["sum_received"]["bytes"] > 0
    assert {each["id"]: each["advice"] for each in show(tower, "links")} == {2: None, 3: None}
    assert problems(tower) == problems(barn) == []


def test_guests_reach_the_internet_and_nothing_else(lab, follow):
    """Node 3 is another site, with its hosts on an edge port and no rules."""
    pages = {
        node: {"metrics": {"address": address, "status_page": True}}
        for node, address in ((2, "0.0.0.0"), (3, "::"))
    }
    mesh = lab(graph([1, 2, 3], gateways=[2], config=pages), start=False)
    guest, staff = add_router(mesh, "guest"), mesh.host_space(1)
    # The gateway's second uplink has public addresses that the cafe's rules do not list.
    unlisted = "203.0.113.6", "2001:db8:ffff::2"
    add_cable(
        (mesh.node_space(2), "wan", f"{unlisted[0]}/30", f"{unlisted[1]}/64"),
        (mesh.internet, "wan", "2001:db8:ffff::1/64", SERVERS[1]),
    )
    batch("ip", mesh.node_space(2), ["route add default via 2001:db8:ffff::1"])
    batch("ip", mesh.internet, [f"route add 2001:db8::/32 via {unlisted[1]}"])
    mesh.edit(2, announce=["0.0.0.0/0", "::/0"])
    mesh.start(3)
    add_cable((guest, "eth0", "198.19.1.2/24", "2001:db8:9001::2/64"), (mesh.node_space(1), "eth2"))
    batch("ip", guest, [f"route add default via {a}" for a in ("198.19.1.1", "2001:db8:9001::1")])
    cafe, _ = follow(mesh, section("recipes.md", "A guest network"), cafe=1, gateway=2)
    config = mesh.config(2)
    for number, port in enumerate(config["ports"], 1):
        port["interface"] = f"eth{number}"
    mesh.write_config(2, config)
    mesh.start(2)

    def refused(space, address, port):
        try:
            connect(mesh, space, address, port, timeout=0.3)
        except OSError:
            return True
        return False

    for server in SERVERS:
        listen(mesh, mesh.internet, server)
        wait_for_ping(guest, server, *full_size(1500, 6 if ":" in server else 4))
        connect(mesh, guest, server)
    nodes = [mesh.topology.node(n).address(1, family) for n in (1, 3) for family in (4, 6)]
    nodes += ["198.19.1.1", "2001:db8:9001::1", *unlisted]
    nodes += [mesh.uplink_address(mesh.topology.node(2), 2)]
    hosts = [mesh.address(node, family) for node in (1, 3) for family in (4, 6)]
    for space in *map(mesh.node_space, (1, 2, 3)), *map(mesh.host_space, (1, 3)):
        listen(mesh, space, "::")
    services = [(address, 7) for address in nodes + hosts]
    services += [(address, 9773) for address in ("198.18.1.1", unlisted[0], "2001:db8:3::1")]
    for address, port in services:
        wait_for_ping(staff, address)
        connect(mesh, staff, address, port)
        assert refused(guest, address, port), address
    link_local = mesh.on_node(1, "ip", "-br", "address", "show", "eth2", "scope", "link").stdout
    assert "100% packet loss" in ping(guest, link_local.split()[2].split("/")[0] + "%eth0")
    for address in "198.19.1.2", "2001:db8:9001::2":
        listen(mesh, guest, address)
        assert refused(mesh.host_space(3), address, 7)

    # Of two datagrams, the one from a borrowed address is sent first, and does not come.
    for server, borrowed in zip(SERVERS, ("198.18.1.77", "2001:db8:1::77")):
        batch("ip", guest, [f"address add {borrowed} dev lo"])
        kind = family_of(server), socket.SOCK_DGRAM
        with socket_in(mesh.internet, *kind) as sink, socket_in(guest, *kind) as false:
            sink.bind((server, 9))
            sink.settimeout(20)
            false.bind((borrowed, 0))
            false.sendto(b"borrowed", (server, 9))
            batch("ip", guest, [f"address delete {borrowed} dev lo"])
            with socket_in(guest, *kind) as honest:
                honest.sendto(b"own", (server, 9))
            assert sink.recv(99) == b"own"
    assert show(cafe, "subscribers")[0]["down_bytes"] > 0
    assert problems(cafe) == []


def next_frame(tap, sender):
    """From this MAC address, with the outer VLAN tag that the kernel keeps beside it."""
    while True:
        frame, [(_, _, beside)], *_ = tap.recvmsg(2048, 64)
        status, tag, protocol = struct.unpack("I12xHH", beside)
        if status & TP_STATUS_VLAN_VALID:
            frame = frame[:12] + struct.pack("!HH", protocol, tag) + frame[12:]
        if frame[6:12] == sender:
            return frame


def test_an_ethernet_circuit(lab, follow):
    """tests/appliance/test_circuit.py has real VLANs, DHCP and PPPoE, on Debian's kernel."""
    mesh = lab(graph([1, 2], [1, 2], rate_mbps=20, mtu=1500), start=False)
    hosts = [mesh.host_space(node) for node in (1, 2)]
    for node, host in enumerate(hosts, 1):
        batch("ip", mesh.node_space(node), ["address flush dev lan"])
        batch("ip", host, [f"address add 192.0.2.{node}/24 dev eth0", "link set eth0 mtu 1516"])
        # As from a host with a real card, the node gets super-packets with checksums left to do.
        run(inside(host, ["ethtool", "-K", "eth0", "tx", "on", "tso", "on", "gso", "on"]))
    east, west = follow(mesh, section("recipes.md", "An Ethernet circuit"), east=1, west=2)
    wait_for_ping(hosts[0], "192.0.2.2", *full_size(1500))

    sender = bytes.fromhex("020000000001")
    taps = [socket_in(host, socket.AF_PACKET, socket.SOCK_RAW, 0) for host in hosts]
    for tap in map(mesh.extras.enter_context, taps):
        tap.setsockopt(SOL_PACKET, PACKET_AUXDATA, 1)
        tap.bind(("eth0", ETH_P_ALL))
        tap.settimeout(20)
    pppoe = "8864 1100 0001 05de 0021"
    for headers in "88b6", "8100 a00a 88b6", pppoe, f"88a8 0064 8100 000a {pppoe}":
        frame = b"\xff" * 6 + sender + bytes.fromhex(headers) + os.urandom(1500)
        taps[0].send(frame)
        assert next_frame(taps[1], sender) == frame
    for tap in taps:
        tap.close()

    def sent():
        return [port["tx_bytes"] for port in show(east, "ports")]

    def adds_up(flows):
        before = sent()
        result(mesh.iperf(1, 2, "-P", flows, "-t", 3, address="192.0.2.2"))
        grown = [after - earlier for after, earlier in zip(sent(), before)]
        return min(grown) > sum(grown) / 4

    for flows in 1, 8:
        wait_for(lambda: adds_up(flows), 30, f"{flows} flows to use both radios")
    for counter in "IpFragCreates", "IpReasmReqds":
        assert east.shell(f"nstat -asz {counter}").split()[2] == "0"
    assert problems(east) == problems(west) == []

    batch("ip", hosts[0], ["route add 198.18.0.0/30 dev eth0"])
    assert "100% packet loss" in ping(hosts[0], "198.18.0.1")
    assert "REACHABLE" not in run(["ip", "-n", hosts[0], "neighbor", "show", "198.18.0.1"])
