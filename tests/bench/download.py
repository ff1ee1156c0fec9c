"""One download from a NAT gateway through a relay, with default settings, beside another build."""

import contextlib
import json
import os
import re
import statistics
import time
from pathlib import Path

from rig import graph, result

from braid_lab.system import inside
from braid_lab.system import run as command
from braid_lab.system import wait_for
from braid_lab.wiring import SERVER

from . import builds
from .report import percentile, running

SITE, RELAY, GATEWAY = 1, 2, 3
NODES = {"the site": SITE, "the relay": RELAY, "the gateway": GATEWAY}
TURNS, WARM_UP_S, MEASURE_S = 4, 1, 4
SHAPED_MBPS = 300
PING_INTERVAL_S = 0.02


def switch_offloads_on(mesh):
    """As a veth has them by default. Once its peer runs XDP, the kernel allows it fewer."""
    for space in mesh.spaces():
        for veth in json.loads(command(["ip", "-n", space, "-j", "link", "show", "type", "veth"])):
            features = "tx", "on", "tso", "on", "gso", "on"
            command(inside(space, ["ethtool", "-K", veth["ifname"], *features]))


@contextlib.contextmanager
def line(build, edge_port=True, **links):
    """Without an edge port, the site's kernel routes between its host and braid0."""
    topology = graph([SITE, RELAY, GATEWAY], hosts=[SITE], gateways=[GATEWAY], **links)
    with running(topology, start=False) as mesh:
        mesh.builds = dict.fromkeys(NODES.values(), build)
        if not edge_port:
            ports = mesh.config(SITE)["ports"]
            mesh.edit(SITE, ports=[port for port in ports if port["role"] == "mesh"])
            command(inside(mesh.node_space(SITE), ["sysctl", "-q", "net.ipv4.ip_forward=1"]))
        switch_offloads_on(mesh)
        mesh.start_all()
        mesh.ready()
        wait_for(
            lambda: mesh.on_host(SITE, "ping", "-nc1", "-W1", SERVER).returncode == 0,
            30,
            "the server to answer",
        )
        yield mesh


def processor_seconds(mesh, node):
    """Of all the data plane's threads, with what the kernel does in them."""
    stat = Path(f"/proc/{mesh.pid(node, 'dataplane')}/stat").read_text()
    return sum(map(int, stat.rpartition(")")[2].split()[11:13])) / os.sysconf("SC_CLK_TCK")


def download(mesh, pinging):
    """One turn: the goodput, each node's share of a core, and the times of a ping meanwhile."""
    options = "-R", "-Ccubic", "-O", WARM_UP_S, "-t", MEASURE_S
    transfer = mesh.iperf(SITE, GATEWAY, *options, space=mesh.internet, address=SERVER)
    time.sleep(WARM_UP_S)
    # This ends a little before the download does.
    seconds, turn = MEASURE_S - 0.2, {}
    if pinging:
        options = "-n", "-i", PING_INTERVAL_S, "-c", round(0.8 * seconds / PING_INTERVAL_S)
        ping = mesh.spawn(mesh.host_space(SITE), "ping", *options, SERVER, text=True)
    began, before = time.monotonic(), [processor_seconds(mesh, node) for node in NODES.values()]
    time.sleep(seconds)
    for (name, node), first in zip(NODES.items(), before):
        turn[name] = 100 * (processor_seconds(mesh, node) - first) / (time.monotonic() - began)
    turn["mbps"] = result(transfer)["end"]["sum_received"]["bits_per_second"] / 1e6
    if pinging:
        times = re.findall(r"time=([\d.]+)", ping.communicate(timeout=30)[0])
        turn["ping_ms"] = list(map(float, times))
    return turn


class Turns:
    """Both meshes stay up. One is idle while the other downloads, and each goes first as often."""

    def __init__(self, options, pinging=False, **settings):
        self.own, self.other = [], []
        self.peer = builds.name(options)
        own_build, other_build = os.environ["BRAID_BUILD"], builds.against(options)
        for _ in range(options.rounds):
            with line(own_build, **settings) as own, line(other_build, **settings) as other:
                order = [(own, self.own), (other, self.other)]
                for _ in range(TURNS):
                    for mesh, turns in order:
                        turns.append(download(mesh, pinging))
                    order.reverse()

    def medians(self, key):
        return [statistics.median(turn[key] for turn in turns) for turns in (self.own, self.other)]

    def add_ratio(self, report, case, key, unit, **target):
        ratios = [own[key] / other[key] for own, other in zip(self.own, self.other)]
        own, other = self.medians(key)
        report.add(
            case,
            own,
            unit,
            beside=f"ratios {min(ratios):.2f} to {max(ratios):.2f}",
            peers={self.peer: other},
            ratio=statistics.median(ratios),
            trials=len(ratios),
            **target,
        )

    def add_goodput(self, report, case, at_least):
        self.add_ratio(report, case, "mbps", "Mbit/s", at_least=at_least)

    def add_processor_time(self, report, at_most=None):
        for name in NODES:
            case = f"  processor time of {name}"
            self.add_ratio(report, case, name, "% of a core", at_most=at_most)


def interfaces(report, options):
    turns = Turns(options)
    turns.add_goodput(report, "on interface ports", 1.5)
    turns.add_processor_time(report)


def tunnels(report, options):
    turns = Turns(options, edge_port=False, tunnel={})
    turns.add_goodput(report, "through tunnels, with braid0 at both ends", 2.2)
    turns.add_processor_time(report)


def shaped(report, options):
    turns = Turns(options, pinging=True, rate_mbps=SHAPED_MBPS)
    # A node must not save its time by carrying less.
    turns.add_goodput(report, f"on links shaped to {SHAPED_MBPS} Mbit/s", 0.97)
    turns.add_processor_time(report, at_most=0.75)
    pings = [[ms for turn in each for ms in turn["ping_ms"]] for each in (turns.own, turns.other)]
    own, other = map(statistics.median, pings)
    tails = " and ".join(f"{percentile(each, 0.95):.2f}" for each in pings)
    compared = {"peers": {turns.peer: other}, "trials": len(turns.own)}
    beside = f"95th percentiles {tails} ms"
    report.add("  a ping meanwhile", own, "ms", None, round(other + 1, 2), beside, **compared)


CASES = {"interfaces": interfaces, "tunnels": tunnels, "shaped": shaped}


def run(report, options, case):
    CASES[case](report, options)
