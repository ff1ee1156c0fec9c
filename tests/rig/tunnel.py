"""The far end of a tunnel, after docs/wire-format.md, and what a tunnel may run over."""

import contextlib
import fcntl
import hashlib
import itertools
import os
import select
import socket
import struct

from cryptography.hazmat.primitives.ciphers.aead import ChaCha20Poly1305
from dissononce.extras.meta.protocol.factory import NoiseProtocolFactory

from braid_lab.node_config import HUB_PORT
from braid_lab.system import batch

from .traffic import Background, entered, family_of, socket_in

INITIATION, RESPONSE, FRAME, BROADCAST, SIGNAL, SEALED = range(1, 7)
CONTROL, ECHO = 3, 4
HELLO, CHALLENGE = 1, 2
PING, PONG = b"\1", b"\2"
TUNSETIFF, BARE_TUN = 0x400454CA, 0x1001
NOISE = NoiseProtocolFactory().get_noise_protocol("Noise_IXpsk0_25519_ChaChaPoly_SHA256")


def derive(key, number, size=32):
    salt = struct.pack("<Q", number)
    return hashlib.blake2b(key=key, salt=salt, person=b"braidtun", digest_size=size).digest()


def siphash(key, data):
    def rotated(word, bits):
        return (word << bits | word >> 64 - bits) % 2**64

    def rounds(count):
        for _ in range(count):
            for a, b, bits in (0, 1, 13), (2, 3, 16), (0, 3, 21), (2, 1, 17):
                v[a] = (v[a] + v[b]) % 2**64
                v[b] = rotated(v[b], bits) ^ v[a]
                v[a] = rotated(v[a], 32) if b == 1 else v[a]

    constants = struct.unpack(">4Q", b"somepseudorandomlygeneratedbytes")
    v = [half ^ constant for half, constant in zip(struct.unpack("<2Q", key) * 2, constants)]
    padded = data + bytes(7 - len(data) % 8) + bytes([len(data) % 256])
    for (word,) in struct.iter_unpack("<Q", padded):
        v[3] ^= word
        rounds(2)
        v[0] ^= word
    v[2] ^= 0xFF
    rounds(4)
    return struct.pack("<Q", v[0] ^ v[1] ^ v[2] ^ v[3])


def mac_of(node, port):
    return struct.pack("!3sHB", b"\x02\x88\xb5", node, port)


class Spoke:
    """Dials a lab's hub from its Internet."""

    def __init__(self, mesh, hub, node, key=None):
        self.node = node
        self.key = key or bytes.fromhex(mesh.key_file.read_text().split()[0])
        self.socket = mesh.extras.enter_context(
            socket_in(mesh.internet, socket.AF_INET, socket.SOCK_DGRAM)
        )
        self.socket.connect((mesh.uplink_address(mesh.topology.node(hub), 2), HUB_PORT))
        self.socket.settimeout(10)
        self.counter = itertools.count()

    @property
    def address(self):
        return "%s:%d" % self.socket.getsockname()

    def initiation(self):
        key, session, message = derive(self.key, 0), b"\0" + os.urandom(3), bytearray()
        self.noise = NOISE.create_handshakestate()
        own = NOISE.dh.generate_keypair()
        self.noise.initialize(NOISE.pattern, True, b"braid tunnel 1", s=own, psks=[derive(key, 1)])
        self.noise.write_message(session + struct.pack("!HBB", self.node, 1, 0), message)
        datagram = bytes([INITIATION]) + session[1:] + message
        return datagram + siphash(derive(key, 2, 16), datagram)

    def connect(self):
        self.socket.send(self.initiation())
        terms = bytearray()
        ciphers = self.noise.read_message(self.socket.recv(2048)[4:-8], terms)
        self.sending, self.receiving = (ChaCha20Poly1305(bytes(each._key)) for each in ciphers)
        self.receiving_key = bytes(ciphers[1]._key)
        self.session, self.hub, self.hub_port = struct.unpack("!x3sHBx", terms)
        self.ping()
        return self

    def seal(self, kind, text):
        header = struct.pack("!B3sI", kind, self.session, next(self.counter))
        return header + self.sending.encrypt(bytes(4) + header, text, None)

    def receive(self):
        datagram = self.socket.recv(2048)
        return datagram[0], self.receiving.decrypt(bytes(4) + datagram[:8], datagram[8:], None)

    def ping(self):
        """When this returns, the hub has dealt with all that was sent to it before."""
        self.socket.send(self.seal(SIGNAL, PING))
        while self.receive() != (SIGNAL, PONG):
            pass


class Neighbor(Spoke):
    """Also has just enough of the protocol to be the hub's neighbour, and to stay up."""

    def say(self, kind, body):
        message = struct.pack("!BH", kind, len(body)) + body
        counter = next(self.counter).to_bytes(6, "big")
        payload = b"\1\1" + counter + struct.pack("!Q", self.node) + message
        frame = struct.pack("!BB4xH4xH2x", 1, CONTROL, self.node, len(payload) + 16) + payload
        ethernet = mac_of(self.hub, self.hub_port) + mac_of(self.node, 1) + b"\x88\xb5"
        tag = hashlib.blake2b(ethernet + frame, key=self.key, digest_size=16).digest()
        self.socket.send(self.seal(FRAME, frame + tag))

    def greet(self):
        self.say(HELLO, struct.pack("!8xH7x", 2000))

    def answer(self):
        kind, frame = self.receive()
        if kind != FRAME:
            return
        if frame[1] == CONTROL and frame[32] == CHALLENGE:
            self.say(CHALLENGE + 1, frame[35:43])
        elif frame[1] == ECHO:
            self.socket.send(self.seal(FRAME, frame[:5] + b"\1" + frame[6:]))


class NameServer:
    """Answers from `addresses`, and notes who asks."""

    def __init__(self, mesh, address, space=None):
        self.addresses, self.askers = {}, []
        self.socket = mesh.extras.enter_context(
            socket_in(space or mesh.internet, family_of(address), socket.SOCK_DGRAM)
        )
        self.socket.bind((address, 53))
        self.socket.settimeout(0.05)
        mesh.extras.callback(Background(self._serve).stop)

    def _serve(self):
        with contextlib.suppress(TimeoutError):
            query, asker = self.socket.recvfrom(512)
            self.askers.append(asker[0])
            self.socket.sendto(self._answer(query), asker)

    def _answer(self, query):
        labels, at = [], 12
        while query[at]:
            labels.append(query[at + 1 : at + 1 + query[at]].decode())
            at += 1 + query[at]
        kind = struct.unpack_from("!H", query, at + 1)[0]
        family = {1: socket.AF_INET, 28: socket.AF_INET6}[kind]
        known = self.addresses.get(".".join(labels), [])
        found = [socket.inet_pton(family, each) for each in known if (":" in each) == (kind == 28)]
        head = query[:2] + struct.pack("!5H", 0x8180 if known else 0x8183, 1, len(found), 0, 0)
        records = [struct.pack("!3HIH", 0xC00C, kind, 1, 0, len(each)) + each for each in found]
        return head + query[12 : at + 5] + b"".join(records)


def join_by_tun(mesh, name, addresses):
    """Gives each of two nodes a device with an address, and copies packets between them."""
    ends = []
    for node, address in addresses.items():
        with entered(mesh.node_space(node)):
            ends.append(os.open("/dev/net/tun", os.O_RDWR))
            mesh.extras.callback(os.close, ends[-1])
            fcntl.ioctl(ends[-1], TUNSETIFF, struct.pack("16sH22x", name.encode(), BARE_TUN))
        lines = [f"address add {address}/30 dev {name}", f"link set {name} up"]
        batch("ip", mesh.node_space(node), lines)

    def copy():
        for end in select.select(ends, [], [], 0.05)[0]:
            os.write(ends[1 - ends.index(end)], os.read(end, 2048))

    mesh.extras.callback(Background(copy).stop)


def with_files(files):
    """A prefix for a command, which then sees these files in place of the box's."""
    mounts = "".join(f"mount --bind {own} {usual} && " for usual, own in files.items())
    return ["unshare", "--mount", "sh", "-c", mounts + 'exec "$@"', "sh"]
