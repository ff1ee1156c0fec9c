"""Two nodes that are set up alike, of which only one has edge ports, and what each forwards."""

import contextlib
import re
import select
import socket
import struct
import subprocess
import time
from ipaddress import ip_address
from typing import NamedTuple

from make_pcap import IP_ETHERTYPES, checksum, ethernet, relay_frames

from braid_lab.system import batch, inside, run, wait_for

from .topologies import graph
from .traffic import ETH_P_ALL, socket_in

# Node 1's interfaces, by the third byte of their networks. The first two may be edge ports.
LANS = {"east": 1, "west": 2, "side": 3}
EDGES = ["east", "west"]
OWN = ["198.18.0.0/22", "2001:db8::/46"]
REMOTE = ["0.0.0.0/0", "128.0.0.0/1", "198.19.0.0/16", "198.19.4.0/24", "::/0", "2001:db8:100::/40"]
ECHO = 4
MARK = b"twin"


def lan_address(lan, last, family):
    number = LANS[lan]
    return f"198.18.{number}.{last}" if family == 4 else f"2001:db8:{number}::{last}"


def own_mac(lan):
    return f"02:00:00:00:01:0{LANS[lan]}"


class Probe(NamedTuple):
    """A packet that arrives on a LAN, or from the mesh."""

    way_in: str
    source: str
    destination: str
    ttl: int = 64
    traffic_class: int = 0
    port: int = 7
    size: int = 100
    oddity: str = ""

    def packet(self, serial):
        source, destination = ip_address(self.source), ip_address(self.destination)
        addresses = source.packed + destination.packed
        # Every fragment of it shows the serial number.
        data = (MARK + struct.pack("!I", serial)) * (self.size // 8)
        body = struct.pack("!HHHH", 4000, self.port, 8 + len(data), 0) + data
        if source.version == 6:
            extension = {"options": 0, "bad options": 0, "fragment": 44}.get(self.oddity)
            if extension is not None:
                option = {"options": 1, "bad options": 0x5E, "fragment": 0}[self.oddity]
                body = bytes([17, 0, option, 4 if option else 1, 0, 0, 0, 0]) + body
            first = 6 << 28 | self.traffic_class << 20
            following = 17 if extension is None else extension
            return struct.pack("!IHBB", first, len(body), following, self.ttl) + addresses + body
        record_route, source_route = b"\7\7\4" + bytes(5), b"\x83\7\4" + source.packed + b"\0"
        options = {"options": record_route, "bad options": source_route}.get(self.oddity, b"")
        length = 20 + len(options)
        flags = {"fragment": 0x2000, "may fragment": 0}.get(self.oddity, 0x4000)
        header = struct.pack(
            "!BBHHHBB",
            0x40 | length // 4,
            self.traffic_class,
            length + len(body),
            1 + serial % 0xFFFF,
            flags,
            self.ttl,
            17,
        )
        stated = checksum(header + addresses + options) % 0xFFFF
        stated ^= 0x100 if self.oddity == "bad checksum" else 0
        return header + struct.pack("!H", stated) + addresses + options + body


class Router:
    """Node 1 of a mesh of two. `edges` is "interface", "vdev", or None for no edge ports."""

    def __init__(self, lab, edges, mtu=1500):
        configs = {1: {"announce": OWN}, 2: {"announce": REMOTE}}
        topology = graph([1, 2], hosts=[], config=configs)
        self.mesh = mesh = lab(topology, start=False, encryption="off")
        self.space, self.names, self.sockets = mesh.node_space(1), {}, {}
        self.serial = 0
        mesh.edit(1, ports=mesh.config(1)["ports"] + [*self._plug(edges, mtu)])
        # Node 2 must not answer, or its errors would count as packets on the slow path.
        sinks = [f"route add blackhole {default} metric 1" for default in ("0.0.0.0/0", "::/0")]
        batch("ip", mesh.node_space(2), sinks)
        mesh.start_all()
        mesh.wait_until_meshed()
        for lan in LANS:
            self.change(*(f"address add {address} dev {lan}" for address in lan_networks(lan)))
        wait_for(
            lambda: run(["ip", "-n", self.space, "route", "show", "table", "all"]).count(
                "dev braid0 proto 181"
            )
            >= len(REMOTE),
            30,
            "the mesh's routes",
        )
        self.tap = mesh.tap(2, 1)
        self.mesh_head = wait_for(lambda: self.tap.of_type(ECHO), 10, "an echo")[0][:14]
        self.sockets["mesh"] = self._listen(mesh.topology.between(1, 2)[0][0].wire)

    def _listen(self, device):
        made = socket_in(self.mesh.wire, socket.AF_PACKET, socket.SOCK_RAW, 0)
        made.bind((device, ETH_P_ALL))
        return self.mesh.extras.enter_context(made)

    def _plug(self, edges, mtu):
        for lan in LANS:
            # The kernel's end of a DPDK port is its twin, and the veth is only its cable.
            cable = edges == "vdev" and lan in EDGES
            self.names[lan] = f"braid0-{lan}" if cable else lan
            peer = f"peer name {lan} mtu {mtu} address {own_mac(lan)} netns {self.space}"
            batch("ip", self.mesh.wire, [f"link add name {lan} mtu {mtu} up type veth {peer}"])
            batch("ip", self.space, [f"link set {lan} up"])
            self.sockets[lan] = self._listen(lan)
            if cable:
                hook = f'type filter hook ingress device "{lan}" priority 0; policy drop;'
                run(
                    inside(self.space, ["nft", "-f", "-"]),
                    f"table netdev {lan} {{ chain cable {{ {hook} }}; }}\n",
                )
                run(inside(self.space, ["sysctl", f"net.ipv6.conf.{lan}.disable_ipv6=1"]))
                device = {"vdev": f"net_af_packet{LANS[lan]},iface={lan}", "mac": own_mac(lan)}
                yield {"name": lan, "role": "edge", **device}
            elif edges is not None and lan in EDGES:
                yield {"name": lan, "role": "edge", "interface": lan}

    def change(self, *commands):
        """Runs lines of `ip`, or `sysctl NAME=VALUE`. The kernel may refuse some."""
        for_cables = [command for command in commands if re.match(r"link set \w+ mtu", command)]
        for lan, name in self.names.items():
            commands = [command.replace(lan, name) for command in commands]
        lines = {"-4": [], "-6": []}
        for command in [*commands, *for_cables]:
            if command.startswith("sysctl"):
                run(inside(self.space, command.split()))
            else:
                six = ":" in command.split(" lladdr ")[0] or command.startswith("-6 ")
                lines["-6" if six else "-4"].append(command.removeprefix("-6 ") + "\n")
        for family, some in lines.items():
            if some:
                words = ["ip", family, "-n", self.space, "-force", "-batch", "-"]
                subprocess.run(words, input="".join(some), text=True, capture_output=True)

    def send(self, probe):
        """Returns its serial number."""
        self.serial += 1
        packet = probe.packet(self.serial)
        if probe.way_in == "mesh":
            self.tap.inject(next(relay_frames(self.mesh_head, 2, [1], 0, [packet])))
        else:
            kind = IP_ETHERTYPES[packet[0] >> 4]
            head = ethernet(own_mac(probe.way_in), "02:00:00:00:00:02", kind)
            with contextlib.suppress(OSError):  # a veth refuses what exceeds its peer's MTU
                self.sockets[probe.way_in].send(head + packet)
        return self.serial

    def leaves(self, serial, seconds):
        deadline = time.monotonic() + seconds
        while select.select(self.sockets.values(), [], [], max(deadline - time.monotonic(), 0))[0]:
            if serial in [each for each, _, _ in self.forwarded()]:
                return True
        return False

    def forwarded(self):
        """The probes that have left since the last call: serial number, way out and bytes."""
        for way, listener in self.sockets.items():
            with contextlib.suppress(BlockingIOError):
                while True:
                    frame, (_, _, direction, *_) = listener.recvfrom(4096, socket.MSG_DONTWAIT)
                    if direction == socket.PACKET_OUTGOING or MARK not in frame:
                        continue
                    head, packet = frame[:14], frame[14:]
                    if way == "mesh":
                        head, packet = b"", frame[30 + 4 * frame[18] :]
                    at = packet.index(MARK) + len(MARK)
                    if not is_icmp(packet):
                        yield int.from_bytes(packet[at : at + 4], "big"), way, head + packet

    def slow_packets(self):
        """How many the kernel has taken from the mesh, and given to it."""
        counters = "/sys/class/net/braid0/statistics/{}_packets"
        shown = self.mesh.on_node(1, "cat", counters.format("rx"), counters.format("tx"))
        return [int(word) for word in shown.stdout.split()]


def lan_networks(lan):
    return [f"{lan_address(lan, 1, 4)}/24", f"{lan_address(lan, 1, 6)}/64"]


def is_icmp(packet):
    return packet[9] == 1 if packet[0] >> 4 == 4 else packet[6] == 58


class Twins:
    def __init__(self, lab, edges):
        self.fast, self.kernel = self.routers = Router(lab, edges), Router(lab, None)

    def change(self, *commands):
        for router in self.routers:
            router.change(*commands)

    def _outcomes(self, probes, patience):
        """For each router and probe, the frames that it became."""
        first = self.fast.serial + 1
        outcomes = [[set() for _ in probes] for _ in self.routers]
        for probe in probes:
            for router in self.routers:
                router.send(probe)
        last_news = time.monotonic()
        while time.monotonic() - last_news < (0.03 if outcomes[0] == outcomes[1] else patience):
            time.sleep(0.01)
            for router, outcome in zip(self.routers, outcomes):
                for serial, way, frame in router.forwarded():
                    if serial >= first:
                        outcome[serial - first].add((way, frame))
                        last_news = time.monotonic()
        return outcomes

    def agreed_ways(self, probes, seconds=15):
        """Each probe's ways out, once the fast path has caught up and does as the kernel does."""
        deadline, patience = time.monotonic() + seconds, 0.1
        while True:
            fast, kernel = self._outcomes(probes, patience)
            ways = [[sorted({way for way, _ in one}) for one in each] for each in (fast, kernel)]
            if fast == kernel:
                return ways[0]
            differences = [
                f"{probe}: edge ports {ways[0][i]}, kernel {ways[1][i]}"
                for i, probe in enumerate(probes)
                if fast[i] != kernel[i]
            ]
            assert time.monotonic() < deadline, "\n".join(differences[:10])
            patience = min(2 * patience, 2)
