"""One flow over several paths, and copies of its packets, on real nodes."""

import contextlib
import json
import struct

import pytest
from rig import ROOT, Background, Connections, graph, three_paths

from braid_lab.system import LabError, program, run, wait_for

VOICE = 46
COPIES = {"rules": [{"match": {"dscp": VOICE}, "use": "lowest-latency", "copies": 2}]}


def unequal(**options):
    """Three paths of 4 Mbit/s, which differ in delay."""
    paths = []
    for relay, delay_ms in (2, 15), (3, 1), (4, 8):
        paths.append(([1, relay], {"rate_mbps": 4, "emulate": {"delay_ms": delay_ms}}))
        paths.append(([relay, 5], {"rate_mbps": 100}))
    return graph(*paths, hosts=[1, 5], **options)


def bonds(mesh, node):
    return json.loads(mesh.ctl(node, "show", "paths", "--json"))["bonds"]


def bonding(mesh, node):
    return json.loads(mesh.ctl(node, "show", "bonds", "--json"))["bonding"][0]


def wait_for_bond(mesh, node, paths):
    def found():
        return [bond for bond in bonds(mesh, node) if bond["paths_used"] == paths]

    return wait_for(found, 60, f"a flow over {paths} paths")[0]


def heavy_stream(mesh, source=1, target=5, mbps=6, **options):
    return mesh.stream(source, target, flows=1, rate=mbps * 1e6 / 8 / 1200, size=1200, **options)


def numbers(stream, first=0):
    return [number for number, _ in stream.received[first:]]


def assert_once_and_in_order(stream, first=0):
    arrived = numbers(stream, first)
    assert arrived and arrived == sorted(set(arrived))


def dissected(frames, folder, *fields):
    records = [struct.pack("<4I", 0, 0, len(frame), len(frame)) + frame for frame in frames]
    capture = folder / "frames.pcap"
    capture.write_bytes(struct.pack("<IHH4I", 0xA1B2C3D4, 2, 4, 0, 0, 65535, 1) + b"".join(records))
    script = f"lua_script:{ROOT}/tools/wireshark/braid.lua"
    command = ["tshark", "-X", script, "-r", capture, "-Tfields", *(f"-e{name}" for name in fields)]
    return [line.split("\t") for line in run(command).splitlines()]


def test_a_heavy_flow_is_bonded_unasked_and_outlives_faults(lab):
    mesh = lab(unequal())
    light = mesh.stream(1, 5, flows=4, rate=40)
    stream = heavy_stream(mesh, family=6)
    bond = wait_for_bond(mesh, 1, 3)
    first = len(stream.received)
    assert bond["node"] == 5 and bond["protocol"] == "udp"
    assert bond["destination"] == f"[{stream.address}]:{stream.sink.getsockname()[1]}"
    assert mesh.show(1, "sessions")[0]["protection"] == "encrypted"
    # No one path carries 6 Mbit/s.
    stream.arrives_whole(1000, 60)
    assert len(bonds(mesh, 1)) == 1 and light.received
    assert bonding(mesh, 5)["reorder_wait_s"] > 0
    assert bond["destination"] in mesh.ctl(1, "show", "paths")

    mesh.stop(1, ["controlplane"])
    stream.arrives_whole(300, 60)
    mesh.start(1, ["controlplane"])
    mesh.wait_until_attached(1)
    mesh.cut(3, 5)
    wait_for_bond(mesh, 1, 2)
    stream.arrives_whole(500, 60)
    assert_once_and_in_order(stream, first)
    stream.close()
    wait_for(lambda: bonds(mesh, 1) == [], 20, "the bond to end")
    assert bonding(mesh, 5)["held_packets"] == 0


@pytest.mark.long
def test_a_rule_bonds_under_any_policy_and_with_several_workers(lab, tmp_path):
    rule = {"match": {"destination": "198.18.0.0/16"}, "use": "shortest", "split": "bond"}
    everywhere, workers = {"policy": {"rules": [rule]}}, {5: {"dataplane": {"cores": [0, 1]}}}
    mesh = lab(three_paths((2, 2), everywhere=everywhere, config=workers), encryption="off")
    streams = [heavy_stream(mesh, *ends, mbps=2.5) for ends in ((1, 5), (5, 1))]
    for node in 1, 5:
        wait_for_bond(mesh, node, 2)
    first = max(len(stream.received) for stream in streams)
    tap = mesh.tap(1, 2)
    for stream in streams:
        wait_for(lambda: len(stream.received) > first + 300, 60, "the flow to go on")
        assert_once_and_in_order(stream, first)
    frames = wait_for(lambda: tap.of_type(8), 20, "a report")[:1] + tap.of_type(7)[:1]
    report, packet = dissected(frames, tmp_path, "braid.wait_us", "udp.dstport", "braid.malformed")
    assert report[0].isdigit() and report[1:] == ["", ""]
    assert packet == ["", str(streams[0].sink.getsockname()[1]), ""]


def test_a_bonded_flow_keeps_its_gateway(lab):
    paths = [1, 2, 4], [1, 3, 4], [1, 6, 5], [1, 7, 5]
    mesh = lab(graph(*paths, hosts=[1], gateways=[4, 5], rate_mbps=4))
    wait_for(lambda: mesh.gateways(1) == [4, 5], 10, "both gateways")
    connections = Connections(mesh)
    connections.open()
    mesh.wait_for_paths(1, 4)
    client, server, gateway = connections.open()
    for end in client, server:
        end.settimeout(0.02)

    def pour():
        with contextlib.suppress(TimeoutError):
            client.send(bytes(65536))
        with contextlib.suppress(TimeoutError):
            server.recv(1 << 20)

    mesh.extras.callback(Background(pour).stop)
    bond = wait_for_bond(mesh, 1, 2)
    assert bond["node"] == gateway and bond["protocol"] == "tcp"
    assert {strand["hops"][-1] for strand in bond["strands"]} == {gateway}
    assert bonding(mesh, 9 - gateway)["reordered_packets"] == 0


def test_copies_hide_loss_and_a_cut(lab):
    mesh = lab(three_paths(config={1: {"policy": COPIES}}, port={"repair": False}))
    warm_up = mesh.stream(1, 5, flows=1, rate=100, dscp=VOICE)
    wait_for(lambda: mesh.drops(5)["spare_copy"] > 20, 20, "copies")
    warm_up.close()

    call = mesh.stream(1, 5, flows=1, rate=200, dscp=VOICE)
    call.arrives_whole(50)
    relay = max(mesh.show(1, "paths"), key=lambda path: path["share"])["hops"][0]
    mesh.cut(relay, 5)
    wait_for(lambda: mesh.shares(1)[relay] == 0, 20, "the cut to be noticed")
    call.arrives_whole(50)
    assert call.stop().missing == []
    assert_once_and_in_order(call)

    mesh.heal(relay, 5)
    for relay in 2, 3, 4:
        mesh.lose(1, relay, 5)
    calls = mesh.stream(1, 5, flows=20, rate=1000, dscp=VOICE)
    wait_for(lambda: calls.sent > 2000, 30, "the calls")
    assert len(calls.stop().missing) < 0.01 * calls.sent
    assert calls.reordered == 0 and len(set(numbers(calls))) == len(calls.received)


def test_broken_bonded_frames_are_counted_and_do_no_harm(lab):
    mesh = lab(graph([1, 2]), encryption="off")
    tap = mesh.tap(1, 2)
    assert mesh.pings(1, 2)
    sound = tap.of_type(1)[0]

    def frame(kind, payload):
        length = len(payload).to_bytes(2, "big")
        return sound[:15] + bytes([kind]) + sound[16:26] + length + sound[28:34] + payload

    for kind, payload in (7, bytes(12)), (8, bytes(7)), (7, bytes(13)), (8, b"\xff" * 200):
        tap.inject(frame(kind, payload))
    wait_for(lambda: mesh.drops(2)["bad_ip"] == 1, 10, "the packet that is none")
    assert mesh.drops(2)["truncated"] == 2 and mesh.pings(1, 2)


@pytest.mark.parametrize(
    "more, complaint",
    [({"copies": 4}, "copies"), ({"copies": 2, "split": "bond"}, "does not go with copies")],
)
def test_a_rule_that_cannot_work_is_refused(saved, more, complaint):
    config = json.loads((ROOT / "config" / "nodes" / "relay.json").read_text())
    config["policy"] = {"rules": [{"match": {}, "use": "balanced", **more}]}
    with pytest.raises(LabError, match=f"policy.rules.0.*{complaint}"):
        run([program("braidctl"), "-c", saved(config), "check"])
