"""Records a release's frames, names and functions into its folder. As root:

    PYTHONPATH=tests:tools/lab python3 -m released.record BUILT-CHECKOUT tests/released/COMMIT
"""

import ast
import contextlib
import json
import os
import sys
import time
from pathlib import Path

from rig import Mesh, graph

from braid_lab.system import batch, wait_for

from . import names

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
    with lab(names.TOPOLOGY) as mesh:
        node = names.Node(mesh)
        for _ in range(5):
            time.sleep(1)
            found.update(node.names())
    return sorted(found)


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
    if frame[15] != 3:
        return {1: "ipv4", 2: "ipv6"}[frame[15]]
    name = MESSAGES[frame[PREAMBLE_END] - 1]
    return f"request-{policies[frame[PREAMBLE_END + 17]]}" if name == "request" else name


def record_frames(release):
    """Of nodes 1, 2, 3 and 4 in a line: the longest frame of each kind between 1 and 2."""
    settings = json.loads((release / "config" / "every-setting.json").read_text())["policy"]
    policies = list(settings["parameters"])
    rules = [
        {"match": {"dscp": dscp}, "use": name}
        for dscp, name in enumerate(policies, 1)
        if name != "static"
    ]
    config = {1: {"policy": {"parameters": settings["parameters"], "rules": rules}}}
    everywhere = {
        "security": {"key_file": str(release / "config" / "key")},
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
        ("frames.txt", record_frames(release)),
        ("names.txt", record_names(release)),
    ):
        (release / name).write_text("".join(f"{line}\n" for line in lines))


if __name__ == "__main__":
    main()
