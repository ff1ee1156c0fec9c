"""Sealing and opening on one core beside the bare cipher, and TCP beside WireGuard."""

import contextlib
import os
import statistics
import subprocess
from pathlib import Path

from rig import graph, result

from braid_lab.system import batch, inside
from braid_lab.system import run as command
from braid_lab.system import wait_for

from .peers import kernel_line
from .report import running

# Sizes of IP packets, and the target for the ratio.
MIXES = {
    "1400 bytes": ([1400], 0.8),
    "IMIX": ([40, 576, 40, 40, 576, 40, 1500, 40, 576, 40, 40, 576], None),
    "64 bytes": ([64], None),
}
WIREGUARD_PORT = 51820
LINK_ADDRESSES = {1: "192.0.2.5", 3: "192.0.2.10"}
RELAY_ADDRESSES = {1: "192.0.2.6", 3: "192.0.2.9"}


def stages(report, options):
    program = Path(os.environ["BRAID_BUILD"], "tests", "bench_sealing")
    arguments = [" ".join(map(str, sizes)) for sizes, _ in MIXES.values()]
    runs = [command([program, *arguments]).splitlines() for _ in range(options.rounds)]
    for (name, (_, target)), lines in zip(MIXES.items(), zip(*runs)):
        times = [list(map(float, line.split())) for line in lines]
        for stage, at in ("sealed ingress", 0), ("opened egress", 2):
            own, bare = (statistics.median(each[i] for each in times) for i in (at, at + 1))
            report.add(
                f"{stage}, {name}",
                own,
                "ns a packet",
                at_least=target,
                beside="the ratio is of their rates",
                peers={"the bare cipher": bare},
                ratio=statistics.median(each[at + 1] / each[at] for each in times),
                trials=len(times),
            )


@contextlib.contextmanager
def braid_line(encryption):
    with running(graph([1, 2, 3]), start=False) as mesh:
        for node in 1, 2, 3:
            mesh.edit(node, security={**mesh.config(node)["security"], "encryption": encryption})
        mesh.start_all()
        yield mesh.ready()


@contextlib.contextmanager
def wireguard_line():
    """wireguard-go between the two end nodes, across the kernel's forwarding in the middle."""
    with kernel_line(graph([1, 2, 3])) as mesh:
        secrets = {node: command(["wg", "genkey"]) for node in (1, 3)}
        for node, far in (1, 3), (3, 1):
            space, device = mesh.node_space(node), f"wg{os.getpid()}n{node}"
            key_file = mesh.directory / device
            key_file.write_text(secrets[node])
            control = Path(f"/run/wireguard/{device}.sock")
            mesh.extras.callback(control.unlink, missing_ok=True)
            mesh.spawn(space, "wireguard-go", "-f", device, stderr=subprocess.DEVNULL)
            wait_for(control.exists, 10, "wireguard-go")
            public = subprocess.check_output(["wg", "pubkey"], input=secrets[far], text=True)
            endpoint = f"{LINK_ADDRESSES[far]}:{WIREGUARD_PORT}"
            own = ["listen-port", WIREGUARD_PORT, "private-key", key_file]
            peer = ["peer", public.strip(), "endpoint", endpoint, "allowed-ips", mesh.address(far)]
            command(inside(space, ["wg", "set", device, *own, *peer]))
            routes = [
                f"route add {LINK_ADDRESSES[far]} via {RELAY_ADDRESSES[node]}",
                f"route add {mesh.address(far)} dev {device}",
            ]
            batch("ip", space, [f"link set {device} up", *routes])
        yield mesh


def tcp_gbps(line):
    with line as mesh:
        report = result(mesh.iperf(1, 3, "-t4", "-Ccubic"))
    return report["end"]["sum_received"]["bits_per_second"] / 1e9


def tcp(report, options):
    rounds = [
        [tcp_gbps(line) for line in (braid_line("require"), braid_line("off"), wireguard_line())]
        for _ in range(options.rounds)
    ]
    medians = [statistics.median(each) for each in zip(*rounds)]
    for name, at in ("braid without encryption", 1), ("wireguard-go", 2):
        report.add(
            "encrypted TCP through three nodes on AF_XDP",
            medians[0],
            "Gbit/s",
            peers={name: medians[at]},
            ratio=statistics.median(each[0] / each[at] for each in rounds),
            trials=len(rounds),
        )


CASES = {"stages": stages, "tcp": tcp}


def run(report, options, case):
    CASES[case](report, options)
