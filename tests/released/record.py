"""Records a release's stored files, frames, names and functions into its folder. As root:

    PYTHONPATH=tests:tools/lab python3 -m released.record BUILT-CHECKOUT tests/released/COMMIT
"""

import ast
import contextlib
import json
import os
import shutil
import socket
import struct
import sys
import time
from pathlib import Path

from rig import Mesh, graph, socket_in, static_rule, two_gateways
from rig.tunnel import NOISE, PING, SIGNAL, Spoke

from braid_lab.lab import HUB_PORT
from braid_lab.system import batch, program, run, wait_for

from . import names, pins

MESSAGES = "hello challenge response announcement summary request probe reply notice".split()
PREAMBLE_END = 46
UDP_OVERHEAD = 48


@contextlib.contextmanager
def lab(topology):
    mesh = Mesh(topology)
    mesh.up(start=False)
    try:
        yield mesh
    finally:
        mesh.down()


def record_names(release):
    found = {*names.sim_names(release), *names.radio_names(release)}
    for name in names.PROGRAMS:
        found.update(names.flag_names(name))

    def of_a_node():
        with lab(names.TOPOLOGY) as mesh:
            node = names.Node(mesh, release)
            for _ in range(5):
                time.sleep(1)
                yield from node.names()

    # Three times, to leave out what shows only by chance.
    return sorted(found | set(of_a_node()) & set(of_a_node()) & set(of_a_node()))


def record_stored(release):
    """An authority that has certified nodes 1, 2, 3 and 77, and has revoked node 3."""
    stored = release / "stored"
    shutil.rmtree(stored, ignore_errors=True)
    stored.mkdir()

    def authority(action, *words):
        return run([program("braidctl"), "authority", action, stored / "authority", *words])

    authority("init")
    for node in 1, 2, 3, 77:
        prefixes = [f"198.18.{node}.0/24", f"2001:db8:{node}::/64"]
        if node == 77:
            prefixes = ["0.0.0.0/0", "::/0"]
        file = release / ("config" if node == 77 else "stored") / f"identity-{node}"
        file.write_text(authority("issue", "--id", node, *(f"--prefix={p}" for p in prefixes)))
    (stored / "revocation-3").write_text(authority("revoke", "--id", 3))

    with lab(graph([1, 2])) as mesh:
        for node in 1, 2:
            names.give_identity(mesh, node, stored / f"identity-{node}")
        mesh.start_all()
        mesh.ready().ctl(1, "revoke", stored / "revocation-3")
        shutil.copy(mesh.config_file(1).parent / "credentials-1", stored)

    with lab(two_gateways()) as mesh:
        for node in 1, 3, 5:
            mesh.start(node)
        mesh.wait_until_attached(1)
        wait_for(lambda: mesh.gateways(1) == [5], 20, "one gateway")
        assert pins.gateways_used(mesh, pins.PINNED_PORTS) == {5}
        return pins.to_lines(mesh.config_file(1).parent / "pins")


def record_functions(checkout):
    def walk(prefix, body):
        for each in body:
            name = getattr(each, "name", "_")
            if name.startswith("_") and name != "__init__":
                continue
            if isinstance(each, ast.ClassDef):
                yield from walk(f"{prefix}{name}.", each.body)
            else:
                yield " ".join([prefix + name, *(argument.arg for argument in each.args.args)])

    packages = "tools/lab/braid_lab", "tests/rig"
    for file in sorted(file for each in packages for file in checkout.glob(f"{each}/*.py")):
        yield from walk(f"{file.parent.name}.{file.stem}:", ast.parse(file.read_text()).body)


def label(frame, policies):
    """A control frame is named for its first message."""
    if frame[12:14] == b"\x86\xdd":
        return "udp-" + label(frame[:12] + b"\x88\xb5" + frame[14 + UDP_OVERHEAD :], policies)
    if frame[15] == 4:
        return ("mtu-probe" if len(frame) > 100 else "echo") + "-answer" * frame[19]
    if frame[15] == 9:
        return {1: "survey-question", 2: "survey-answer"}[frame[32 + 4 * frame[18]]]
    if frame[15] != 3:
        return {1: "ipv4", 2: "ipv6", 15: "repair"}[frame[15]]
    name = MESSAGES[frame[PREAMBLE_END] - 1]
    if name == "announcement" and frame[PREAMBLE_END + 20] & 64:
        return "node-info"
    return f"request-{policies[frame[PREAMBLE_END + 17]]}" if name == "request" else name


def with_key(release):
    return {"security": {"key_file": str(release / "config" / "key"), "encryption": "require"}}


def first_key(release):
    return bytes.fromhex((release / "config" / "key").read_text().split()[0])


def record_sealed(release):
    """Poses as node 2, so as to know the keys by which node 1 seals a datagram."""
    policy = {"rules": [static_rule(([2], 1), destination="198.18.2.0/24")]}
    for cipher, flags in ("aes", 1), ("chacha", 0):
        with lab(graph([1, 2], config={1: {**with_key(release), "policy": policy}})) as mesh:
            ports = mesh.config(1)["ports"]
            ports[0]["static_neighbors"] = [{"id": 2, "mac": "02:00:00:00:00:02"}]
            mesh.edit(1, ports=ports)
            batch("ip", mesh.node_space(1), ["link set mesh1 address 02:00:00:00:00:01"])
            sent, back = mesh.tap(1, 2), mesh.tap(2, 1)
            mesh.start(1)
            mesh.wait_until_attached(1)
            mesh.stream(1, 2, flows=1, rate=20)
            frame = wait_for(lambda: sent.of_type(6), 10, "an initiation")[-1]
            hop, head, body = frame[30:34], frame[34:40], frame[40:]
            noise, answer = NOISE.create_handshakestate(), bytearray(b"\2\0" + head[2:])
            context = b"braid handshake 1" + head + frame[20:22] + hop
            own = NOISE.dh.generate_keypair()
            noise.initialize(NOISE.pattern, False, context, s=own, psks=[first_key(release)])
            noise.read_message(body[: len(body) // head[1]], bytearray())
            message = bytearray()
            receiving, _ = noise.write_message(struct.pack("!IQBH", 7, 1, flags, 0), message)
            answer += message
            header = struct.pack("!BBxxBxH4xH2xHBB", 1, 6, 1, 2, len(answer), 1, hop[3], hop[2])
            back.inject(frame[6:12] + frame[:6] + frame[12:14] + header + answer)
            yield "session-initiation", frame
            yield f"sealed-{cipher}", wait_for(lambda: sent.of_type(5), 10, "a sealed frame")[0]
            yield f"sealed-{cipher}-key", bytes(receiving._key)


def record_bonded():
    """Of pings along two lines of links through the same four nodes."""
    config = {1: {"policy": {"rules": [{"match": {}, "use": "balanced", "split": "bond"}]}}}
    with lab(graph([1, 2, 3, 4], [1, 2, 3, 4], config=config, rate_mbps=1)) as mesh:
        for node in 1, 2:
            batch("ip", mesh.node_space(node), [f"link set mesh1 address 02:00:00:00:00:0{node}"])
        for node in 1, 4:
            mesh.edit(node, security={**mesh.config(node)["security"], "encryption": "off"})
        tap = mesh.tap(1, 2, which=1)
        mesh.start_all()
        mesh.ready().on_host(1, "ping", "-c600", "-i0.005", "-s1000", mesh.address(4))
        # Neither a trial nor sent again.
        yield "bonded", next(frame for frame in tap.of_type(7) if frame[45] < 8)


def record_tunnel(release):
    """The initiation of node 1's dial, and node 2's answer to the ping of a spoke that we play."""
    with lab(graph(([1, 2], {"tunnel": {}}), everywhere=with_key(release))) as mesh:
        with socket_in(mesh.node_space(2), socket.AF_INET, socket.SOCK_DGRAM) as hub:
            hub.bind(("", HUB_PORT))
            mesh.start(1)
            yield "tunnel-initiation", hub.recv(2048)
        mesh.start(2)
        wait_for(lambda: "is attached" in mesh.log(2) and mesh.show(2, "neighbors"), 20, "the hub")
        spoke = Spoke(mesh, 2, 7, first_key(release)).connect()
        spoke.socket.send(spoke.seal(SIGNAL, PING))
        while (datagram := spoke.socket.recv(2048))[0] != SIGNAL:
            pass
        yield "tunnel-pong", datagram
        yield "tunnel-pong-key", spoke.receiving_key


def record_frames(release):
    """Of nodes 1, 2, 3 and 4 in a line: the longest frame of each kind between 1 and 2."""
    settings = json.loads((release / "config" / "every-setting.json").read_text())["policy"]
    policies = list(settings["parameters"])
    rules = [
        {"match": {"dscp": dscp}, "use": name}
        for dscp, name in enumerate(policies, 1)
        if name != "static"
    ]
    policy = {"parameters": settings["parameters"], "rules": rules}
    config = {1: {"node": {"id": 1, "name": "home"}, "policy": policy}}
    everywhere = {
        "security": {"key_file": str(release / "config" / "key"), "encryption": "off"},
        "liveness": {"timeout_ms": 2000},
    }
    found = {}
    for encapsulation in "ethernet", "udp":
        links = {"rate_mbps": 20, "port": {"encapsulation": encapsulation}}
        with lab(graph([1, 2, 3, 4], config=config, everywhere=everywhere, **links)) as mesh:
            for node in 1, 2:
                mac = f"02:00:00:00:00:0{node}"
                batch("ip", mesh.node_space(node), [f"link set mesh1 address {mac}"])
            taps = mesh.tap(1, 2), mesh.tap(2, 1)
            mesh.start_all()
            assert mesh.ready().pings(1, 4, "-Q", 46 << 2) and mesh.pings(1, 4, family=6)
            for dscp in range(1, len(policies) + 1):
                assert mesh.pings(1, 4, "-Q", dscp << 2)
            mesh.ctl(1, "show", "topology", "--mesh")
            # A lost announcement brings a summary, and a cut link a notice.
            mesh.cut(1, 2)
            mesh.edit(1, announce=[*mesh.config(1)["announce"], "203.0.113.128/25"])
            mesh.ctl(1, "reload")
            time.sleep(0.5)
            mesh.heal(1, 2)
            mesh.stream(1, 4, rate=20, size=8)
            mesh.ctl(1, "ping", 4)
            mesh.cut(3, 4)
            wait_for(lambda: mesh.neighbor(3, 4)["state"] == "down", 10, "the failure")
            time.sleep(3)
            for frame in sorted(taps[1].frames + taps[0].frames, key=len):
                if frame[12:14] == b"\x88\xb5" or frame[56:58] == (48821).to_bytes(2, "big"):
                    found[label(frame, policies)] = frame
    assert {name.partition("-")[0] for name in found} >= set(MESSAGES), list(found)
    del found["mtu-probe-answer"]
    found.update([*record_sealed(release), *record_bonded(), *record_tunnel(release)])
    return [
        f"{name} {frame.hex()}"
        for name, frame in sorted(found.items())
        if not name.startswith("udp-") or name in ("udp-hello", "udp-ipv4")
    ]


def main():
    checkout, release = (Path(word).resolve() for word in sys.argv[1:])
    os.environ["BRAID_BUILD"] = str(checkout / "build")
    for name, lines in (
        ("functions.txt", record_functions(checkout)),
        ("stored/pins.txt", record_stored(release)),
        ("frames.txt", record_frames(release)),
        ("names.txt", record_names(release)),
    ):
        (release / name).write_text("".join(f"{line}\n" for line in lines))


if __name__ == "__main__":
    main()
