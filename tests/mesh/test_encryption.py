"""Sessions between the ends of a path: what the wire shows, and what an outsider can do."""

import collections
import hashlib
import re
import signal
import socket
import struct
from ipaddress import ip_address
from pathlib import Path

import pytest
from cryptography.hazmat.primitives.ciphers.aead import AESGCM, ChaCha20Poly1305
from dissononce.extras.meta.protocol.factory import NoiseProtocolFactory
from make_pcap import relay_frames, udp_packet
from rig import graph, socket_in, static_rule

from braid_lab.system import wait_for

SEALED, HANDSHAKE = 5, 6
SECRET = b"attack at dawn, by the north gate"


def set_encryption(mesh, node, value):
    mesh.edit(node, security={**mesh.config(node)["security"], "encryption": value})


def chain(lab, *settings, **options):
    """Nodes 1, 2 and so on in a row, each with its value of security.encryption."""
    mesh = lab(graph(list(range(1, len(settings) + 1)), **options), start=False)
    for node, value in enumerate(settings, 1):
        set_encryption(mesh, node, value)
    mesh.start_all()
    return mesh.ready()


def protection(mesh, node):
    return {each["node"]: each["protection"] for each in mesh.show(node, "sessions")}


class Wire:
    """Datagrams from one node's host to another's."""

    def __init__(self, mesh, source, target):
        kind = socket.AF_INET, socket.SOCK_DGRAM
        self.source = mesh.extras.enter_context(socket_in(mesh.host_space(source), *kind))
        self.sink = mesh.extras.enter_context(socket_in(mesh.host_space(target), *kind))
        self.sink.bind((mesh.address(target), 9))
        self.sink.settimeout(10)

    def send(self, data):
        self.source.sendto(data, self.sink.getsockname())

    def carries(self, data=SECRET):
        """Also false if anything else has arrived since the last time."""
        self.send(data)
        return self.sink.recv(2048) == data


def clear_frame(mesh, like):
    """A datagram for node 3's host in node 1's name, on the last link of the sealed frame."""
    packet = udp_packet(ip_address(mesh.address(1)), ip_address(mesh.address(3)), 0)
    return next(relay_frames(like[:14], 1, [2, 3], 1, [packet]))


def counts(mesh, node, **expected):
    """Waits until the counters have these values."""
    wait_for(lambda: expected.items() <= mesh.drops(node).items(), 10, f"{expected}")


def test_the_first_packet_arrives_and_no_link_shows_it(lab):
    mesh = chain(lab, "prefer", "off", "prefer", mtu=1500)
    taps = [mesh.tap(*link) for link in [(1, 2), (2, 3), (3, 2)]]
    assert Wire(mesh, 1, 3).carries()
    assert mesh.pings(3, 1, "-p", SECRET[:16].hex(), family=6)
    assert mesh.on_node(1, "ping", "-nc1", "-W3", mesh.address(3)).returncode == 0
    assert mesh.transfer(1, 3) and mesh.transfer(3, 1, family=6)
    for tap in taps:
        assert tap.of_type(SEALED) and not tap.of_type(1, 2)
        assert not any(SECRET[:16] in frame for frame in tap.frames)
    assert [protection(mesh, n) for n in (1, 2, 3)] == [{3: "encrypted"}, {}, {1: "encrypted"}]
    assert re.search(r"3 +encrypted", mesh.ctl(1, "show", "sessions"))

    mtu = 1500 - 24 - 28 - 12
    assert [path["mtu"] for path in mesh.show(1, "paths")] == [mtu]
    assert mesh.pings(1, 3, "-Mdo", "-s", mtu - 28)
    assert mesh.pings(1, 3, "-Mdo", "-s", mtu - 27, "-p", SECRET[:16].hex())
    assert not any(SECRET[:16] in frame for tap in taps for frame in tap.frames)


def test_forged_and_replayed_frames_move_only_counters(lab):
    mesh = chain(lab, "prefer", "prefer", "prefer")
    tap, wire = mesh.tap(2, 3), Wire(mesh, 1, 3)
    assert wire.carries()
    frame = next(each for each in tap.of_type(SEALED) if len(each) == 14 + 24 + 28 + 28 + 33)

    def flipped(at, bits=1, of=frame):
        return of[:at] + bytes([of[at] ^ bits]) + of[at + 1 :]

    # The DSCP, the flow hash, a port, and all that follows the session's id.
    places = [(17, 4), (22, 1), (32, 2), *((at, 1) for at in range(41, len(frame)))]
    for place in places:
        tap.inject(flipped(*place))
    for each in frame, flipped(38), clear_frame(mesh, frame):
        tap.inject(each)
    counts(mesh, 3, forged=len(places), replayed=1, unknown_session=1, unprotected=1)

    initiation = tap.of_type(HANDSHAKE)[0]
    stale = mesh.drops(3)["handshake_stale"]
    for each in initiation, flipped(len(initiation) - 1, of=initiation), flipped(32, 2, initiation):
        tap.inject(each)
    counts(mesh, 3, handshake_stale=stale + 1, handshake_forged=2)
    assert wire.carries(b"and nothing else has come")


def test_a_relays_congestion_mark_reaches_the_host_of_a_frame_that_comes_late(lab):
    mesh = chain(lab, "prefer", "prefer", hosts=[1, 2])
    tap, wire = mesh.tap(1, 2), Wire(mesh, 1, 2)
    wire.source.setsockopt(socket.IPPROTO_IP, socket.IP_TOS, 2)
    wire.sink.setsockopt(socket.IPPROTO_IP, socket.IP_RECVTOS, 1)
    assert wire.carries()
    mesh.cut(1, 2)
    wire.send(bytes(1000))
    (frame,) = wait_for(lambda: [f for f in tap.of_type(SEALED) if len(f) > 1000], 10, "the frame")
    mesh.heal(1, 2)
    mesh.stream(1, 2).arrives_whole()
    tap.inject(frame[:17] + b"\x03" + frame[18:])
    data, [(_, _, traffic_class)], *_ = wire.sink.recvmsg(2048, 64)
    assert (data, traffic_class) == (bytes(1000), b"\x03")


def test_reloads_and_dead_control_planes_lose_nothing_and_no_nonce_comes_twice(lab):
    mesh = chain(lab, "prefer", "prefer", "prefer")
    tap = mesh.tap(1, 2)

    def nonces():
        return [frame[38:50] for frame in tap.of_type(SEALED)]

    def renewed_by(action):
        before = {nonce[:3] for nonce in nonces()}
        action()
        wait_for(lambda: nonces()[-1][:3] not in before, 10, "a new session")

    streams = [mesh.stream(1, 3), mesh.stream(3, 1)]
    streams[0].arrives_whole()
    for node in 1, 3:
        renewed_by(lambda: mesh.ctl(node, "reload"))
    for node in 1, 2, 3:
        mesh.stop(node, ["controlplane"], how=signal.SIGKILL)
    streams[0].arrives_whole()
    renewed_by(lambda: [mesh.start(node, ["controlplane"]) for node in (1, 2, 3)])
    assert [stream.stop().missing for stream in streams] == [[], []]

    one_way = mesh.stream(1, 3)
    for node in 1, 3:
        mesh.stop(node, ["dataplane"], how=signal.SIGKILL)
        mesh.start(node, ["dataplane"])
        one_way.arrives_whole()
    assert collections.Counter(nonces()).most_common(1)[0][1] == 1
    assert not tap.of_type(1, 2)


def test_two_workers_seal_on_lanes_of_their_own_and_open_each_frame_once(lab):
    mesh = lab(graph([1, 2], [1, 2], everywhere={"dataplane": {"cores": [0, 1]}}), start=False)
    for node in 1, 2:
        # With two queues, both workers read the edge port.
        for run_on, device in (mesh.on_node, "lan"), (mesh.on_host, "eth0"):
            done = run_on(node, "ethtool", "-L", device, "rx", 2, "tx", 2)
            assert done.returncode == 0, done.stdout
    mesh.start_all()
    taps = [mesh.ready().tap(1, 2, which) for which in (1, 2)]

    def sealed():
        return [frame for tap in taps for frame in tap.of_type(SEALED)]

    streams = [mesh.stream(1, 2), mesh.stream(2, 1)]
    wait_for(lambda: all(tap.of_type(SEALED) for tap in taps), 15, "both links to be used")
    streams[0].arrives_whole()
    assert [stream.stop().missing for stream in streams] == [[], []]
    nonces = [frame[34:46] for frame in sealed()]
    assert {nonce[4] for nonce in nonces} == {0, 1} and len(set(nonces)) == len(nonces)
    assert mesh.drops(2)["replayed"] == 0
    for tap in taps:
        tap.inject(tap.of_type(SEALED)[-1])
    counts(mesh, 2, replayed=2, forged=0)


def test_a_sender_is_told_that_its_session_is_lost(lab):
    """Node 2 announces nothing, so node 1 cannot hear of its restart in any other way."""
    rule = static_rule(([2], 1), destination="198.18.2.0/24")
    config = {1: {"policy": {"rules": [rule]}}, 2: {"announce": []}}
    mesh = lab(graph([1, 2], config=config), start=False)
    for node in 1, 2:
        set_encryption(mesh, node, "prefer")
    mesh.start_all()
    wait_for(lambda: mesh.pings(1, 2), 15, "the mesh")
    stream = mesh.stream(1, 2)
    mesh.stop(2, how=signal.SIGKILL)
    mesh.start(2)
    stream.arrives_whole()
    assert mesh.drops(2)["unknown_session"] > 0


def test_a_node_that_has_encrypted_gets_clear_text_only_when_the_operator_says(lab):
    mesh = chain(lab, "prefer", "prefer", "prefer")
    tap = mesh.tap(1, 2)
    assert mesh.pings(1, 3)
    mesh.stop(3)
    set_encryption(mesh, 3, "off")
    mesh.start(3)
    mesh.ctl(1, "reload")
    mesh.ready()
    streams = mesh.stream(1, 3), mesh.stream(3, 1)
    wait_for(lambda: protection(mesh, 1) == {3: "refused"}, 10, "the refusal")
    wait_for(lambda: mesh.drops(1)["unprotected"] > 100, 10, "node 3's packets")
    assert "braidctl forget 3" in mesh.log(1)
    assert not tap.of_type(1, 2) and not any(stream.received for stream in streams)
    mesh.ctl(1, "forget", 3)
    for stream in streams:
        stream.arrives_whole()
    assert protection(mesh, 1) == {3: "none"}


def test_each_pair_of_settings(lab):
    settings = {1: "prefer", 2: "authenticate", 3: "require", 4: "off"}
    metrics = {1: {"metrics": {"address": "127.0.0.1", "port": 9100}}}
    mesh = chain(lab, *settings.values(), hosts=settings, config=metrics)
    tap = mesh.tap(1, 2)
    for target, readable in (3, False), (2, True), (4, True):
        secret = SECRET + bytes([target])
        assert Wire(mesh, 1, target).carries(secret)
        assert any(secret in frame for frame in tap.frames) == readable
    assert protection(mesh, 1) == {2: "authenticated", 3: "encrypted", 4: "none"}
    with socket_in(mesh.node_space(1), socket.AF_INET) as scraper:
        scraper.connect(("127.0.0.1", 9100))
        scraper.sendall(b"GET /metrics HTTP/1.0\r\n\r\n")
        assert 'braid_session_info{node="4",protection="none"} 1\n' in scraper.makefile().read()

    readable = next(frame for frame in tap.of_type(SEALED) if SECRET in frame)
    tap.inject(readable.replace(b"dawn", b"dusk"))
    counts(mesh, 2, forged=1)

    refused = [mesh.stream(*ends, rate=50) for ends in [(2, 3), (3, 2), (3, 4), (4, 3)]]
    wait_for(lambda: mesh.drops(3)["handshake_weak"] > 3, 10, "handshakes")
    wait_for(lambda: mesh.drops(3)["unprotected"] > 20, 10, "clear text")
    assert protection(mesh, 3) == {1: "encrypted", 2: "refused", 4: "refused"}
    assert not any(stream.received for stream in refused)


def test_an_end_without_aes_and_with_two_keys(lab, monkeypatch):
    mesh = lab(graph([1, 2]), start=False)
    keys = mesh.directory / "keys"
    keys.write_text(mesh.ctl(1, "keygen") + mesh.key_file.read_text())
    mesh.edit(1, security={"key_file": str(keys), "encryption": "require"})
    set_encryption(mesh, 2, "require")
    mesh.start(2)
    monkeypatch.setenv("BRAID_BASELINE_CPU", "1")
    mesh.start(1)
    assert mesh.ready().transfer(1, 2)
    assert [each["cipher"] for each in mesh.show(2, "sessions")] == ["chacha20-poly1305"]
    assert mesh.drops(2)["handshake_forged"] == 0


def test_the_flow_hash_does_not_follow_from_the_packet(lab):
    mesh = chain(lab, "prefer", "prefer")
    tap, wire = mesh.tap(1, 2), Wire(mesh, 1, 2)

    def hashes():
        tap.frames = []
        assert wire.carries(bytes(1000)) and wire.carries(bytes(1000))
        return {frame[22:26] for frame in tap.of_type(SEALED) if len(frame) > 1000}

    before = hashes()
    mesh.stop(1)
    mesh.start(1)
    mesh.ready()
    after = hashes()
    assert len(before) == len(after) == 1 and before != after


def test_the_handshake_is_noise_as_another_implementation_has_it(lab):
    """The test poses as a node 7 behind node 1, and goes on to seal a packet by the format."""
    mesh = chain(lab, "prefer", "require", hosts=[2])
    tap, back = mesh.tap(1, 2), mesh.tap(2, 1)
    ethernet = wait_for(lambda: tap.of_type(4), 10, "an echo")[0][:14]
    hops = struct.pack("!HBBHBB", 1, 1, 1, 2, 1, 1)

    def header(kind, length, pointer=1):
        return struct.pack("!BBBBBBHIHH", 1, kind, 0, 0, 2, pointer, 7, 0, length, 0) + hops

    for own_id, flags, cipher in (100, 1, AESGCM), (101, 0, ChaCha20Poly1305):
        noise = NoiseProtocolFactory().get_noise_protocol("Noise_IXpsk0_25519_ChaChaPoly_SHA256")
        state, head = noise.create_handshakestate(), struct.pack("!BBI", 1, 1, own_id)
        state.initialize(
            noise.pattern,
            True,
            b"braid handshake 1" + head + struct.pack("!H", 7) + hops,
            s=noise.dh.generate_keypair(),
            psks=[bytes.fromhex(mesh.key_file.read_text())],
        )
        message, terms = bytearray(), bytearray()
        state.write_message(struct.pack("!IQBH", own_id, 1, flags, 0), message)
        back.frames = []
        tap.inject(ethernet + header(HANDSHAKE, 6 + len(message)) + head + message)
        response = wait_for(lambda: back.of_type(HANDSHAKE), 10, "the response")[0]
        assert response[38:44] == struct.pack("!BBI", 2, 0, own_id)
        sending, _ = state.read_message(response[44:], terms)
        if not terms[12] & 1 and flags:
            pytest.skip("this CPU has no AES-NI")

        chain_key, (far_id,) = sending._key, struct.unpack_from("!I", terms)
        with socket_in(mesh.host_space(2), socket.AF_INET, socket.SOCK_DGRAM) as sink:
            packet = udp_packet(ip_address("198.18.7.2"), ip_address(mesh.address(2)), 0)
            sink.bind((mesh.address(2), struct.unpack_from("!H", packet, 22)[0]))
            sink.settimeout(10)
            # Each epoch is one step further along the chain. The receiver holds only three ahead.
            for epoch in range(6):
                seal = struct.pack("!IBB", far_id << 8 | 1, 3, epoch) + epoch.to_bytes(6, "big")
                length = len(packet) + 28
                sealed = cipher(ratchet(chain_key, 1)).encrypt(
                    seal, packet, header(SEALED, length, pointer=0)
                )
                tap.inject(ethernet + header(SEALED, length) + seal + sealed)
                assert sink.recv(2048) == packet[28:]
                assert protection(mesh, 2) == {7: "encrypted"}
                chain_key = ratchet(chain_key, 2)


def ratchet(key, number):
    salt = struct.pack("<Q8x", number)
    return hashlib.blake2b(digest_size=32, key=key, salt=salt, person=b"braidkey").digest()


def test_neither_plane_can_dump_core(lab):
    """The kernel gives root the files of such a process, and writes no core of it."""
    mesh = lab(graph([1, 2], hosts=[]), start=False)
    mesh.start(1, prefix=["setpriv", "--regid=65534", "--clear-groups"])
    mesh.wait_until_attached(1)
    for plane in "dataplane", "controlplane":
        process = Path(f"/proc/{mesh.pid(1, plane)}")
        assert (process.stat().st_gid, (process / "mem").stat().st_gid) == (65534, 0)


def test_both_planes_keep_their_keys_out_of_swap(lab):
    mesh = lab(graph([1, 2], hosts=[]))
    for plane in "dataplane", "controlplane":
        status = Path(f"/proc/{mesh.pid(1, plane)}/status").read_text()
        assert int(re.search(r"VmLck:\s*(\d+)", status)[1]) > 0
