"""The plumbing of the mesh tests and benchmarks: topologies, traffic and taps."""

import contextlib
import ctypes
import itertools
import json
import os
import re
import select
import socket
import struct
import subprocess
import threading
import time
from pathlib import Path

from braid_lab.lab import Lab
from braid_lab.system import inside, run, wait_for
from braid_lab.topology import Topology
from braid_lab.wiring import SERVER

ROOT = Path(__file__).resolve().parent.parent
REFERENCE_MESHES = ROOT.parent / "shared" / "topologies"
CLONE_NEWNET = 0x40000000
ETH_P_ALL = 3
SO_RCVBUFFORCE = 33

libc = ctypes.CDLL(None, use_errno=True)
serials = itertools.count()


def graph(*paths, hosts=None, gateways=(), config=None, everywhere=None, **properties):
    """A path is a list of nodes, or that and its links' properties. Hosts are at its ends."""
    paths = [path if isinstance(path, tuple) else (path, {}) for path in paths]
    hosts = hosts if hosts is not None else (paths[0][0][0], paths[0][0][-1])
    return {
        "type": "NetworkGraph",
        "nodes": [
            {
                "id": str(n),
                "properties": {
                    "host": n in hosts,
                    "gateway": n in gateways,
                    "config": {**(everywhere or {}), **(config or {}).get(n, {})},
                },
            }
            for n in sorted({n for nodes, _ in paths for n in nodes})
        ],
        "links": [
            {"source": str(a), "target": str(b), "properties": {**properties, **own}}
            for nodes, own in paths
            for a, b in zip(nodes, nodes[1:])
        ],
    }


def three_paths(rates=(100, 50, 25), **options):
    return graph(
        *[([1, relay, 5], {"rate_mbps": rate}) for relay, rate in zip((2, 3, 4), rates)], **options
    )


def grid(side):
    rows = [[side * row + column + 1 for column in range(side)] for row in range(side)]
    return graph(*rows, *map(list, zip(*rows)), hosts=[1, side * side])


def shared_relay(first_mbps, second_mbps, own=None):
    """Node 1 reaches node 5 by 2 or by 3. Node 6 has one path, through 2."""
    return graph(
        ([1, 2, 5], {"rate_mbps": first_mbps}),
        ([1, 3, 5], {"rate_mbps": second_mbps}),
        ([6, 2], {"rate_mbps": 100}),
        hosts=[1, 5, 6],
        config={1: own or {}, 6: {"policy": {"rules": [static_rule(([2, 5], 1))]}}},
    )


def two_gateways():
    """Node 1 reaches gateway 4 through node 2, and gateway 5 through 3. Node 6 can load 2."""
    return graph([1, 2, 4], [1, 3, 5], [6, 2], hosts=[1, 4, 6], gateways=[4, 5], rate_mbps=20)


def static_rule(*paths, destination="198.18.5.0/24", **more):
    return {
        "match": {"destination": destination},
        "use": "static",
        "paths": [{"hops": hops, "weight": weight} for hops, weight in paths],
        **more,
    }


@contextlib.contextmanager
def entered(namespace):
    """Sockets made within stay in the namespace."""

    def enter(file):
        if libc.setns(file.fileno(), CLONE_NEWNET) != 0:
            raise OSError(ctypes.get_errno(), "setns")

    with open("/proc/thread-self/ns/net") as home, open(f"/run/netns/{namespace}") as there:
        enter(there)
        try:
            yield
        finally:
            enter(home)


def socket_in(namespace, *kind):
    with entered(namespace):
        made = socket.socket(*kind)
    made.setsockopt(socket.SOL_SOCKET, SO_RCVBUFFORCE, 32 << 20)
    return made


def family_of(address):
    return socket.AF_INET6 if ":" in address else socket.AF_INET


class Background:
    """Runs `step` again and again in a thread, for two minutes at most."""

    def __init__(self, step):
        self.stopping = threading.Event()
        self.thread = threading.Thread(target=self._run, args=[step], daemon=True)
        self.thread.start()

    def _run(self, step):
        deadline = time.monotonic() + 120
        while not self.stopping.is_set() and time.monotonic() < deadline:
            step()

    def stop(self):
        self.stopping.set()
        self.thread.join()


class Stream:
    """Numbered UDP packets at a steady rate, going round a number of flows."""

    def __init__(self, mesh, source, target, flows=32, rate=500, size=64, dscp=0, family=4):
        self.address, self.rate, self.size = mesh.address(target, family), rate, size
        self.sent, self.received = 0, []
        kind = family_of(self.address), socket.SOCK_DGRAM
        self.sink = socket_in(mesh.host_space(target), *kind)
        self.sink.bind((self.address, 0))
        self.sink.settimeout(0.05)
        self.sources = [socket_in(mesh.host_space(source), *kind) for _ in range(flows)]
        for each in self.sources if dscp else []:
            each.setsockopt(socket.IPPROTO_IP, socket.IP_TOS, dscp << 2)
        self.began = time.monotonic()
        self.receiver, self.sender = Background(self._receive), Background(self._send)

    def _send(self):
        time.sleep(max(self.began + self.sent / self.rate - time.monotonic(), 0))
        packet = struct.pack("!Q", self.sent).ljust(self.size, b"\0")
        self.sources[self.sent % len(self.sources)].sendto(packet, self.sink.getsockname())
        self.sent += 1

    def _receive(self):
        with contextlib.suppress(TimeoutError):
            self.received.append(
                (struct.unpack_from("!Q", self.sink.recv(2048))[0], time.monotonic())
            )

    def arrives_whole(self, packets=200, seconds=20):
        """Waits until so many packets in a row, all sent from now on, have arrived."""
        first = self.sent

        def whole():
            last = sorted(n for n, _ in self.received[-packets - 50 :])[:packets]
            return len(last) == packets and last[0] >= first and last[-1] - last[0] == packets - 1

        wait_for(whole, seconds, "traffic to flow without loss")

    def stop(self):
        self.sender.stop()
        deadline = time.monotonic() + 1.5
        while len(self.received) < self.sent and time.monotonic() < deadline:
            time.sleep(0.02)
        self.receiver.stop()
        for each in [self.sink, *self.sources]:
            each.close()
        return self

    @property
    def missing(self):
        return sorted(set(range(self.sent)) - {n for n, _ in self.received})

    @property
    def reordered(self):
        highest, late = {}, 0
        for n, _ in self.received:
            flow = n % len(self.sources)
            late += n < highest.get(flow, 0)
            highest[flow] = max(n, highest.get(flow, 0))
        return late


class Tap:
    """Records the frames that one node sends to another, and can forge more."""

    def __init__(self, mesh, sender, receiver, which=None):
        port, far = mesh.topology.between(sender, receiver, which)[0]
        self.frames = []
        self.socket = socket_in(mesh.wire, socket.AF_PACKET, socket.SOCK_RAW, 0)
        self.socket.bind((port.wire, ETH_P_ALL))
        self.far = far.wire
        self.reader = Background(self._read)

    def _read(self):
        if select.select([self.socket], [], [], 0.05)[0]:
            frame, (_, _, direction, *_) = self.socket.recvfrom(4096)
            if direction != socket.PACKET_OUTGOING:
                self.frames.append(frame)

    def inject(self, frame):
        self.socket.sendto(frame, (self.far, 0))

    def of_type(self, *types):
        return [f for f in list(self.frames) if f[12:14] == b"\x88\xb5" and f[15] in types]

    def packets(self):
        """The IP packets inside the data frames."""
        return [frame[30 + 4 * frame[18] :] for frame in self.of_type(1, 2)]

    def udp_flows(self):
        return {packet[20:24] for packet in self.packets() if packet[9] == socket.IPPROTO_UDP}

    def stop(self):
        self.reader.stop()
        self.socket.close()


class Mesh(Lab):
    def __init__(self, topology):
        super().__init__(f"t{os.getpid()}x{next(serials)}", Topology(topology))
        self.extras = contextlib.ExitStack()

    def down(self):
        try:
            self.extras.close()
        finally:
            super().down()

    def _kept(self, thing):
        self.extras.callback(thing.stop)
        return thing

    def ready(self):
        self.wait_until_meshed()
        self.wait_for_routes()
        return self

    def address(self, node, family=4):
        return self.topology.node(node).address(2, family)

    def port(self, node, towards, which=None):
        return self.topology.between(node, towards, which)[0][0].name

    def on_host(self, node, *command):
        return self._completed(self.host_space(node), command)

    def on_node(self, node, *command):
        return self._completed(self.node_space(node), command)

    def _completed(self, space, command):
        return subprocess.run(
            inside(space, command),
            text=True,
            timeout=90,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
        )

    def spawn(self, space, *command, **options):
        child = subprocess.Popen(inside(space, command), **{"stdout": subprocess.PIPE, **options})
        self.extras.callback(child.wait)
        self.extras.callback(child.kill)
        return child

    def pings(self, source, target, *options, family=4):
        return (
            self.on_host(
                source, "ping", "-nc1", "-W3", *options, self.address(target, family)
            ).returncode
            == 0
        )

    def stream(self, source, target, **options):
        return self._kept(Stream(self, source, target, **options))

    def tap(self, sender, receiver, which=None):
        return self._kept(Tap(self, sender, receiver, which))

    def transfer(self, source, target, family=4, size=1 << 20):
        """Sends random bytes over TCP, and returns whether they arrive unchanged."""
        address, data = self.address(target, family), os.urandom(size)
        with socket_in(self.host_space(target), family_of(address)) as listener, socket_in(
            self.host_space(source), family_of(address)
        ) as client:
            listener.bind((address, 0))
            listener.listen()
            client.settimeout(20)
            client.connect(listener.getsockname())
            with listener.accept()[0] as server:
                server.settimeout(20)
                sender = threading.Thread(target=client.sendall, args=[data], daemon=True)
                sender.start()
                return server.makefile("rb").read(size) == data

    def iperf(self, source, target, *options, space=None, address=None):
        """Starts a transfer. `result` reads its report."""
        port, space = 5201 + next(serials) % 20000, space or self.host_space(target)
        self.spawn(
            space, "iperf3", "-s", "-p", port, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
        )
        wait_for(lambda: f":{port} " in run(inside(space, ["ss", "-Hltn"])), 10, "iperf3")
        return self.spawn(
            self.host_space(source),
            "iperf3",
            "-J",
            "-p",
            port,
            "-c",
            address or self.address(target),
            *options,
        )

    def flood(self, source, target, mbps, flows=1, seconds=60):
        return self.iperf(
            source, target, "-u", "-l", 1400, "-b", f"{mbps / flows}M", "-P", flows, "-t", seconds
        )

    def shares(self, node, to=None, policy=None):
        """The share of each path's second node, or of its only one."""
        shares = {}
        for path in self.show(node, "paths"):
            if to in (None, path["node"]) and policy in (None, path["policy"]):
                shares[path["hops"][0]] = shares.get(path["hops"][0], 0) + path["share"]
        return shares

    def wait_for_paths(self, node, count):
        wait_for(
            lambda: sum(p["state"] == "up" and p["share"] > 0 for p in self.show(node, "paths"))
            >= count,
            15,
            f"{count} paths",
        )

    def gateways(self, node):
        return sorted(
            gateway
            for route in self.show(node, "routes")
            if route["prefix"] == "0.0.0.0/0"
            for gateway in route["nodes"]
        )

    def drops(self, node):
        return {drop["reason"]: drop["count"] for drop in self.show(node, "drops")}

    def neighbor(self, node, other):
        return next(each for each in self.show(node, "neighbors") if each["id"] == other)

    def config(self, node):
        return json.loads(self.config_file(node).read_text())

    def edit(self, node, **sections):
        self.write_config(node, {**self.config(node), **sections})

    def memory_kb(self, node):
        return sum(
            int(re.search(r"VmRSS:\s*(\d+)", Path(f"/proc/{pid}/status").read_text())[1])
            for pid in (self.pid(node, "dataplane"), self.pid(node, "controlplane"))
        )


class Connections:
    """TCP connections from a host to the server behind the gateways."""

    def __init__(self, mesh):
        self.mesh = mesh
        self.listener = mesh.extras.enter_context(socket_in(mesh.internet, socket.AF_INET))
        self.listener.bind((SERVER, 7))
        self.listener.listen(128)
        self.listener.settimeout(5)

    def open(self, timeout=5):
        """Both ends, and the gateway that the server sees."""
        client = self.mesh.extras.enter_context(socket_in(self.mesh.host_space(1), socket.AF_INET))
        client.settimeout(timeout)
        client.connect((SERVER, 7))
        server, (address, _) = self.listener.accept()
        server.settimeout(5)
        self.mesh.extras.enter_context(server)
        gateways = {
            self.mesh.uplink_address(node, 2): node.number
            for node in self.mesh.meshed()
            if node.gateway
        }
        return client, server, gateways[address]

    def spread(self, count):
        """Opens so many, once both gateways are in use."""
        wait_for(lambda: self.mesh.gateways(1) == [4, 5], 10, "both gateways")
        self.open()
        self.mesh.wait_for_paths(1, 2)
        return [self.open() for _ in range(count)]

    @staticmethod
    def works(connection):
        client, server, _ = connection
        try:
            client.sendall(b"?")
            server.sendall(server.recv(1))
            return client.recv(1) == b"?"
        except OSError:
            return False


def result(iperf):
    report = json.loads(iperf.communicate(timeout=120)[0])
    assert "error" not in report, report["error"]
    return report


def holds(condition, seconds):
    """Whether the condition is true every time that it is looked at, for so long."""
    deadline = time.monotonic() + seconds
    while time.monotonic() < deadline:
        if not condition():
            return False
        time.sleep(0.1)
    return True
