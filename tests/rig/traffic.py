"""Sockets inside a lab's namespaces: streams, taps and connections."""

import contextlib
import ctypes
import select
import socket
import struct
import threading
import time

from braid_lab.system import batch, wait_for
from braid_lab.wiring import SERVER

CLONE_NEWNET = 0x40000000
ETH_P_ALL = 3
SO_RCVBUFFORCE = 33
PIECE = 10  # the payload type
# More than a socket's buffer holds, so that only a flood that outruns the reader reaches it.
BACKLOG_FRAMES = 100_000

libc = ctypes.CDLL(None, use_errno=True)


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
        """Stops sending. What is on its way counts as missing once nothing has come for 2 s."""
        self.sender.stop()
        stopped = time.monotonic()
        while len(self.received) < self.sent and self.receiver.thread.is_alive():
            last = self.received[-1][1] if self.received else stopped
            if time.monotonic() > max(last, stopped) + 2:
                break
            time.sleep(0.02)
        self.close()
        return self

    def close(self):
        self.sender.stop()
        self.receiver.stop()
        for each in [self.sink, *self.sources]:
            each.close()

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


def full_size(size, family=4):
    """Options for a ping of so many bytes that no router may fragment."""
    return "-Mdo", "-s", size - (28 if family == 4 else 48)


def set_lan_mtu(mesh, node, mtu):
    batch("ip", mesh.node_space(node), [f"link set lan mtu {mtu}"])
    batch("ip", mesh.host_space(node), [f"link set eth0 mtu {mtu}"])


class Tap:
    """Records the frames that one node sends to another, and can forge more."""

    def __init__(self, mesh, sender, receiver, which=None):
        port, far = mesh.topology.between(sender, receiver, which)[0]
        self._frames, self._reading = [], threading.Lock()
        self.socket = socket_in(mesh.wire, socket.AF_PACKET, socket.SOCK_RAW, 0)
        self.socket.bind((port.wire, ETH_P_ALL))
        self.far = far.wire
        self.reader = Background(self._read)

    def _read(self):
        if select.select([self.socket], [], [], 0.05)[0]:
            self._catch_up()

    def _catch_up(self):
        with self._reading, contextlib.suppress(BlockingIOError):
            for _ in range(BACKLOG_FRAMES):
                frame, (_, _, direction, *_) = self.socket.recvfrom(16384, socket.MSG_DONTWAIT)
                if direction != socket.PACKET_OUTGOING:
                    self._frames.append(frame)

    @property
    def frames(self):
        """All that has passed by now, however far behind the reader's thread is."""
        if not self.reader.stopping.is_set():
            self._catch_up()
        return self._frames

    @frames.setter
    def frames(self, frames):
        self._frames = frames

    def inject(self, frame):
        self.socket.sendto(frame, (self.far, 0))

    def of_type(self, *types):
        return [f for f in list(self.frames) if f[12:14] == b"\x88\xb5" and f[15] in types]

    def packets(self):
        """The IP packets inside the data frames. To read sealed ones, set `authenticate`."""
        payloads = [(frame[15], frame[30 + 4 * frame[18] :]) for frame in self.of_type(1, 2, 5)]
        return [payload[12:-16] if kind == 5 else payload for kind, payload in payloads]

    def udp_flows(self):
        return {packet[20:24] for packet in self.packets() if packet[9] == socket.IPPROTO_UDP}

    def stop(self):
        self.reader.stop()
        self.socket.close()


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
