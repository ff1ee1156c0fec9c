"""One flow over several paths, beside Linux's MPTCP and the best path alone."""

import contextlib
import functools
import os
import statistics
import subprocess
import time
from dataclasses import dataclass
from pathlib import Path

from rig import result, static_rule

from braid_lab.system import batch, inside, run as execute, wait_for

from .balancing import STEP_S, rates_mbps
from .field import (
    SECONDS,
    SIMULATED_START_S,
    TRACES,
    first_hops,
    lte,
    simulate_transfer,
    stepping,
    traces_from,
)
from .peers import FORWARDING, shape
from .report import require_folder, running

RELAYS = 2, 3, 4
WARM_UP_S = 5
MPTCP_PORT = 5201
UDP_BYTES = 1300
COST_BYTES = 1400
STRETCH_S = 40


def unequal(seed):
    delays_ms = {100: 20, 50: 2, 25: 10}
    return first_hops([(rate, {"delay_ms": ms}) for rate, ms in delays_ms.items()], seed)


def clean_and(**conditions):
    return lambda seed: first_hops([(100, {"delay_ms": 5}), (50, conditions)], seed)


@contextlib.contextmanager
def mptcp(topology):
    """The kernel routes each of the receiver's three addresses by one relay."""
    with running(topology, start=False) as mesh:
        for node in mesh.meshed():
            execute(inside(mesh.node_space(node.name), FORWARDING))
            for port in node.ports:
                shape(mesh, port)
        for relay in RELAYS:
            for end, far, first in (1, 5, 8 * relay), (5, 1, 8 * relay + 4):
                near_end, near_relay = f"192.0.2.{first + 1}", f"192.0.2.{first + 2}"
                own, other = (f"198.18.{n}.{relay}" for n in (end, far))
                for node, towards, address, route in (
                    (end, relay, near_end, f"{other} via {near_relay}"),
                    (relay, end, near_relay, f"{own} via {near_end}"),
                ):
                    lines = [f"address add {address}/30 dev {mesh.port(node, towards)}"]
                    batch("ip", mesh.node_space(node), [*lines, f"route add {route}"])
                batch("ip", mesh.host_space(end), [f"address replace {own}/24 dev eth0"])
        for end, far in (1, 5), (5, 1):
            own = f"198.18.{end}"
            lines = [f"route add 198.18.{far}.{r} via {own}.1 src {own}.{r}" for r in RELAYS]
            lines.append("mptcp limits set subflows 4 add_addr_accepted 4")
            batch("ip", mesh.host_space(end), lines)
        signals = [f"mptcp endpoint add 198.18.1.{relay} signal" for relay in RELAYS[1:]]
        batch("ip", mesh.host_space(1), signals)
        yield mesh


def restart_links(mesh):
    """So that every run meets the same stretch of a schedule or a trace."""
    for port in mesh.topology.node(1).ports:
        relay = next(other for other in port.segment.ports if other is not port).node.name
        mesh.emulate(1, relay)
        mesh.emulate(relay, 1)


def goodput(transfer):
    return statistics.mean(
        rates_mbps(result(transfer))[int(WARM_UP_S / STEP_S) : int(SECONDS / STEP_S)]
    )


def by_mptcp(topology, congestion, sender):
    with mptcp(topology) as mesh:
        iperf = "mptcpize", "run", "iperf3", "-p", MPTCP_PORT
        # iperf3's own option does not reach the subflows.
        for host in 1, 5:
            mesh.on_host(host, "sysctl", f"net.ipv4.tcp_congestion_control={congestion}")
        mesh.spawn(mesh.host_space(1), *iperf, "-s", "-J", stdout=subprocess.DEVNULL)
        wait_for(lambda: f":{MPTCP_PORT} " in mesh.on_host(1, "ss", "-Hltn").stdout, 10, "iperf3")
        restart_links(mesh)
        options = ["-J", "-c", mesh.address(1), "-t", SECONDS, "-i", STEP_S]
        return goodput(mesh.spawn(mesh.host_space(5), *iperf, *options, *["-R"] * (sender == 1)))


@dataclass
class Flow:
    """The one flow of a case, for real nodes and for simulated ones."""

    congestion: str = "cubic"
    sender: int = 1
    family: int = 4
    udp_mbps: float = 0
    cut: tuple = ()
    """A link, which is cut halfway through."""


def by_braid(topology, flow, alone_by=None):
    """The receiver is the client, whose report has the intervals."""
    with running(topology) as mesh:
        if alone_by is not None:
            for node, far in (1, 5), (5, 1):
                rule = static_rule(([alone_by, far], 1), destination=f"198.18.{far}.0/24")
                mesh.edit(node, policy={"rules": [rule]})
                mesh.ctl(node, "reload")
        assert mesh.pings(1, 5, "-w10", "-c5", "-i0.2", family=flow.family)
        restart_links(mesh)
        udp = "-u", "-l", UDP_BYTES, "-b", f"{flow.udp_mbps}M", "-w", "4M"
        options = (
            "-R",
            "-t",
            SECONDS,
            "-i",
            STEP_S,
            *(udp if flow.udp_mbps else ("-C", flow.congestion)),
        )
        address = mesh.address(flow.sender, flow.family)
        transfer = mesh.iperf(6 - flow.sender, flow.sender, *options, address=address)
        if flow.cut:
            time.sleep(SECONDS / 2)
            mesh.cut(*flow.cut)
        return goodput(transfer)


def by_simulation(topology, flow, seed):
    item = {"name": "flow", "from": flow.sender, "to": 6 - flow.sender, "family": flow.family}
    if flow.udp_mbps:
        item.update(kind="udp", mbps=flow.udp_mbps, bytes=UDP_BYTES)
    else:
        item.update(kind="tcp", congestion=flow.congestion)
    cut = {"at_s": SIMULATED_START_S + SECONDS / 2, "do": "cut", "link": list(flow.cut)}
    item["warm_up_s"] = WARM_UP_S
    return simulate_transfer(topology, seed, item, events=[cut] * bool(flow.cut))["flow"]["mbps"]


def measured(title, links, flow, peer=None):
    """`peer` is the yardstick: its name, a function that measures it, and the least ratio to it."""

    def case(report, options):
        # One flow's fate varies from run to run, on the same links.
        runs = [by_simulation(links(options.seed), flow, seed) for seed in range(options.rounds)]
        simulated = statistics.median(runs)
        spread = f", of {min(runs):.1f} to {max(runs):.1f}" if len(runs) > 1 else ""
        if options.simulated:
            report.add(title, simulated, "Mbit/s", beside=f"simulated{spread}", trials=len(runs))
            return
        mbps = by_braid(links(options.seed), flow)
        if options.no_peers or peer is None:
            report.add(title, mbps, "Mbit/s")
        else:
            name, measure, target = peer
            other = measure(links(options.seed))
            report.add(title, mbps, "Mbit/s", target, peers={name: other}, ratio=mbps / other)
        report.add_agreement(simulated, mbps, f"{simulated:.1f} Mbit/s{spread}", len(runs))

    return case


def beside_mptcp(title, links, target, congestion="cubic", sender=1, family=4):
    peer = functools.partial(by_mptcp, congestion=congestion, sender=sender)
    return measured(title, links, Flow(congestion, sender, family), ("MPTCP", peer, target))


def beside_best_path(title, links, congestion="cubic", cut=()):
    peer = functools.partial(by_braid, flow=Flow(congestion), alone_by=RELAYS[0])
    return measured(title, links, Flow(congestion, cut=cut), ("best path", peer, 0.95))


def on_recorded_links(title, congestion):
    """One stretch of the recordings says little, so each round takes another."""

    def case(report, options):
        require_folder(TRACES)
        for start_s in range(0, options.rounds * STRETCH_S, STRETCH_S):
            with traces_from(start_s) as traces:
                links = functools.partial(lte, traces=traces)
                beside_best_path(f"{title}, from {start_s} s", links, congestion)(report, options)

    return case


def cost(report, options):
    if options.simulated:
        return
    program = Path(os.environ["BRAID_BUILD"], "tests", "bench_bonding")
    runs = [map(float, execute([program]).split()) for _ in range(options.rounds)]
    plain_in, plain_out, bonded_in, bonded_out = map(statistics.median, zip(*runs))
    for end, bonded, plain in ("first", bonded_in, plain_in), ("last", bonded_out, plain_out):
        beside = f"{bonded:.0f} ns a packet, and {plain:.0f} unbonded"
        gbps = 8 * COST_BYTES / bonded
        title = f"one core at the {end} node, without drivers"
        report.add(title, gbps, "Gbit/s", 5, beside=beside, trials=len(runs))


CASES = {
    "cost": cost,
    "unequal-cubic": beside_mptcp("unequal delays, CUBIC", unequal, 0.93),
    "unequal-bbr": beside_mptcp("unequal delays, BBR", unequal, 0.93, "bbr"),
    "back-cubic": beside_mptcp("the other way, IPv6, CUBIC", unequal, 0.93, sender=5, family=6),
    "back-bbr": beside_mptcp("the other way, IPv6, BBR", unequal, 0.93, "bbr", 5, 6),
    "udp": measured("unequal delays, UDP at 155 Mbit/s", unequal, Flow(udp_mbps=155)),
    "radios-cubic": beside_mptcp("unsteady radios, CUBIC", stepping, 0.8),
    "radios-bbr": beside_mptcp("unsteady radios, BBR", stepping, 0.8, "bbr"),
    "lossy": beside_best_path("100, and 50 that loses 2%", clean_and(delay_ms=10, loss_percent=2)),
    "hopeless": beside_best_path("2% lost too far away", clean_and(delay_ms=40, loss_percent=2)),
    "distant": beside_best_path("100, and 50 at 300 ms", clean_and(delay_ms=300)),
    "dying": beside_best_path("100, and 50 that dies", clean_and(delay_ms=10), cut=(3, 5)),
    "later-bbr": beside_best_path("100, and 50 at 25 ms, BBR", clean_and(delay_ms=25), "bbr"),
    "lte-cubic": on_recorded_links("three LTE links, CUBIC", "cubic"),
    "lte-bbr": on_recorded_links("three LTE links, BBR", "bbr"),
}


def run(report, options, case):
    CASES[case](report, options)
