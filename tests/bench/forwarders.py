"""braid, l3fwd and testpmd, each between a replayed pcap file and a null port."""

import contextlib
import json
import os
import re
import shutil
import signal
import socket
import subprocess
import time
from pathlib import Path
from unittest import mock

from rig import ROOT, graph

from braid_lab.lab import PLANES
from braid_lab.system import LabError, batch, run, send, wait_for

from .instructions import Callgrind
from .report import running

OWN_MAC, PEER_MAC = "02:00:00:00:01:01", "02:00:00:00:00:09"
HUGEPAGES = Path("/sys/kernel/mm/hugepages/hugepages-2048kB")
L3FWD_SOURCE = Path("/usr/share/dpdk/examples/l3fwd")
SETTLE_S, MEASURE_S = 0.05, 0.2


@contextlib.contextmanager
def hugepages(count):
    """Reserves more if too few are free, and gives them back."""
    total = HUGEPAGES / "nr_hugepages"
    before, free = int(total.read_text()), int((HUGEPAGES / "free_hugepages").read_text())
    total.write_text(str(before + max(count - free, 0)))
    try:
        if int((HUGEPAGES / "free_hugepages").read_text()) < count:
            raise LabError(f"cannot reserve {2 * count} MB of hugepages")
        yield
    finally:
        total.write_text(str(before))


class Forwarder:
    """Processes that are stopped except during their turns, so that two can share a core.

    `count` gives the time, and the packets handled by then. `meanwhile` is entered for each turn.
    """

    def __init__(self, pids, count, meanwhile=contextlib.nullcontext):
        self.pids, self.count, self.meanwhile = pids, count, meanwhile

    def _signal(self, number):
        for pid in self.pids:
            send(pid, number)

    def __enter__(self):
        self._signal(signal.SIGSTOP)
        return self

    def __exit__(self, *unused):
        self._signal(signal.SIGCONT)

    @contextlib.contextmanager
    def running(self):
        self._signal(signal.SIGCONT)
        with self.meanwhile():
            yield
        self._signal(signal.SIGSTOP)

    def take_turn(self):
        """Returns millions of packets a second."""
        with self.running():
            time.sleep(SETTLE_S)
            began, first = self.count()
            time.sleep(MEASURE_S)
            ended, last = self.count()
        return (last - first) / (ended - began) / 1e6


def uses_hugepages():
    """DPDK does not start with them under callgrind. They change no instruction."""
    return Callgrind.directory is None


def replay(pcap, cores):
    return "net_pcap0," + f"rx_pcap={pcap}," * len(cores) + "infinite_rx=1"


def build_l3fwd():
    """From Debian's dpdk-doc, without the RSS and checksum offload that virtual ports lack."""
    directory = ROOT / "build" / "l3fwd"
    if not (directory / "l3fwd").exists():
        shutil.copytree(L3FWD_SOURCE, directory, dirs_exist_ok=True)
        main = directory / "main.c"
        main.write_text(
            re.sub(r"RTE_ETH_RX_OFFLOAD_CHECKSUM|RTE_ETH_MQ_RX_RSS", "0", main.read_text())
        )
        run(
            [
                "cc",
                "-O3",
                "-DALLOW_EXPERIMENTAL_API",
                "-I",
                L3FWD_SOURCE.parent / "common",
                "-o",
                directory / "l3fwd",
                *(file for file in directory.glob("*.c") if "route_parse" not in file.name),
                *run(["pkg-config", "--cflags", "--libs", "libdpdk"]).split(),
            ]
        )
        (directory / "4.rules").write_text("R198.19.0.0/16 1\n")
        (directory / "6.rules").write_text("R2001:db8:5:0:0:0:0:0/48 1\n")
    return directory


@contextlib.contextmanager
def peer(command, options, pcap, cores):
    with running(graph([1, 2], hosts=[]), start=False) as mesh:
        child = mesh.spawn(
            mesh.node_space(1),
            "env",
            f"RUNTIME_DIRECTORY={mesh.directory}",
            *Callgrind.prefix("rte_eth_stats_get"),
            *command,
            "--no-pci",
            *(["--in-memory"] if uses_hugepages() else ["--no-huge", "--no-shconf", "-m1024"]),
            "--vdev",
            replay(pcap, cores),
            "--vdev",
            "net_null0,no-rx=1",
            "--",
            *options,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            stdin=subprocess.PIPE,
        )
        path = wait_for(lambda: list(mesh.directory.rglob("dpdk_telemetry.v2")), 30, command[0])[0]
        with socket.socket(socket.AF_UNIX, socket.SOCK_SEQPACKET) as telemetry:
            wait_for(lambda: telemetry.connect_ex(str(path)) == 0, 5, "telemetry")
            telemetry.recv(4096)

            def count():
                telemetry.send(b"/ethdev/stats,1")
                stats = json.loads(telemetry.recv(65536))["/ethdev/stats"] or {}
                return time.monotonic(), stats.get("opackets", 0)

            wait_for(lambda: count()[1], 60, f"{command[0]} to forward")
            with Forwarder([child.pid], count) as forwarder:
                yield forwarder


def l3fwd(pcap, cores=(1,)):
    directory = build_l3fwd()
    queues = ",".join(f"({port},{i},{core})" for port in (0, 1) for i, core in enumerate(cores))
    return peer(
        [directory / "l3fwd", "-l", ",".join(map(str, cores))],
        [
            "-p3",
            "--parse-ptype",
            f"--config={queues}",
            f"--rule_ipv4={directory}/4.rules",
            f"--rule_ipv6={directory}/6.rules",
        ],
        pcap,
        cores,
    )


def testpmd(pcap, buffers=8192):
    """With bursts as long as braid's."""
    return peer(
        ["dpdk-testpmd", "-l", "0,1"],
        [
            "--forward-mode=mac",
            "--no-flush-rx",
            "--burst=256",
            "--mbcache=512",
            f"--total-num-mbufs={buffers}",
        ],
        pcap,
        [1],
    )


@contextlib.contextmanager
def from_build(directory, case):
    """The same case, with the programs of another build."""
    with contextlib.ExitStack() as stack:
        with mock.patch.dict(os.environ, BRAID_BUILD=str(directory.resolve())):
            forwarder = stack.enter_context(case())
        yield forwarder


def undisturbed(mesh):
    return contextlib.nullcontext(contextlib.nullcontext)


def start_plane(mesh, plane, when_ready, prefix=()):
    mesh.start(1, [plane], prefix)
    with contextlib.suppress(LabError):
        wait_for(lambda: when_ready in mesh.log(1) or not mesh.pid(1, plane), 60, plane)
    if when_ready not in mesh.log(1):
        raise LabError(f"braid-{plane} did not start: {mesh.log(1).strip().splitlines()[-1:]}")


def shake_hands(mesh):
    """A ping to node 5 leaves a session, which then seals whatever else goes to that node."""
    mesh.on_node(1, "ip", "address", "add", "198.18.1.1/32", "dev", "lo")

    def has_session():
        mesh.on_node(1, "ping", "-c1", "-W1", "198.18.5.1")
        return any(session["protection"] == "encrypted" for session in mesh.show(1, "sessions"))

    wait_for(has_session, 20, "a session")


@contextlib.contextmanager
def braid(
    pcap,
    into,
    out,
    cores=(1,),
    buffers=None,
    meanwhile=undisturbed,
    announced=(),
    sealed=False,
    overloaded=False,
    **config,
):
    """`into` and `out` add to the two ports. An edge port gets a host at 198.19.0.2.

    Node 5, a real neighbour on a third port, announces the prefixes in `announced`. Packets count
    as they leave, and none may be lost, unless `overloaded`: then they count as they arrive.
    """
    if sealed:
        announced = ["198.18.5.0/24"]
        direct = {"match": {"destination": announced[0]}, "use": "shortest"}
        config["policy"]["rules"].insert(0, direct)
    ports = [
        {"name": "in", "vdev": replay(pcap, cores), "mac": OWN_MAC, **into},
        {"name": "out", "vdev": "net_null0,no-rx=1", **out},
    ]
    dataplane = {"cores": cores, "hugepages": uses_hugepages()}
    if buffers:
        dataplane["buffers"] = buffers
    if announced:
        ports.append({"name": "mesh1", "role": "mesh", "interface": "mesh1"})
    configs = {1: {"ports": ports, "dataplane": dataplane, **config}, 5: {"announce": announced}}
    with running(graph([1, 5], hosts=[], config=configs), start=False) as mesh:
        start_plane(mesh, "dataplane", "forwards on", Callgrind.prefix("port_counters"))
        start_plane(mesh, "controlplane", "attached")
        if announced:
            mesh.start(5)
            wait_for(
                lambda: mesh.on_node(1, "ip", "route").stdout.count("braid0") >= len(announced),
                60,
                "the prefixes",
            )
        if sealed:
            shake_hands(mesh)
        if out["role"] == "edge":
            batch(
                "ip",
                mesh.node_space(1),
                [
                    "address add 198.19.0.1/16 dev braid0-out",
                    "neighbor replace 198.19.0.2 lladdr 02:00:00:00:00:02 dev braid0-out",
                ],
            )

        def count():
            shown = json.loads(mesh.ctl(1, "show", "ports", "--json"))
            arrived, left = shown["ports"][0]["rx_packets"], shown["ports"][1]["tx_packets"]
            return shown["monotonic_us"] / 1e6, arrived if overloaded else left

        def dropped():
            drops = mesh.drops(1)
            return sum(drops[why] for why in drops if not (overloaded and why.startswith("queue")))

        wait_for(lambda: count()[1] > 1e5, 30, "braid to forward")
        wait_for(lambda: dropped() == dropped(), 30, "braid to forward all that it receives")
        before = dropped()
        pids = [mesh.pid(node, plane) for node in (1, 5) for plane in PLANES]
        with meanwhile(mesh) as each_turn:
            with Forwarder(list(filter(None, pids)), count, each_turn) as forwarder:
                yield forwarder
        if dropped() != before:
            raise LabError(f"braid dropped packets: {mesh.drops(1)}")
