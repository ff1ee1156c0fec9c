"""Unequal links and gateways, while their capacity and their load shift."""

import re
import signal
import statistics
import time

from rig import Connections, result, shared_relay, three_paths, two_gateways

from braid_lab.system import wait_for

from .peers import babel
from .report import percentile, running

SUM_MBPS = 175
STEP_S = 0.5


def pinger(mesh):
    return mesh.spawn(
        mesh.host_space(1), "ping", "-nD", "-i0.05", "-w60", mesh.address(5), text=True
    )


def round_trips(ping):
    """Pairs of when, by the wall clock, and how many milliseconds."""
    ping.send_signal(signal.SIGINT)
    return [
        (float(when), float(ms))
        for when, ms in re.findall(r"\[([\d.]+)\].* time=([\d.]+)", ping.communicate()[0])
    ]


def download(mesh, flows, seconds, *options):
    """From node 1 to node 5, with the receiver as the client, whose report has the intervals."""
    return mesh.iperf(5, 1, "-R", "-P", flows, "-t", seconds, "-i", STEP_S, *options)


def rates_mbps(report):
    return [interval["sum"]["bits_per_second"] / 1e6 for interval in report["intervals"]]


def loaded(mesh, flows, congestion, seconds=10):
    """Goodput and the ping's 95th percentile, after the first two seconds."""
    transfer = download(mesh, flows, seconds, "-C", congestion)
    time.sleep(2)
    ping = pinger(mesh)
    rates = rates_mbps(result(transfer))[int(2 / STEP_S) : int(seconds / STEP_S)]
    return statistics.mean(rates), percentile([ms for _, ms in round_trips(ping)], 0.95)


def adding_up(report, options):
    for congestion in "cubic", "bbr":
        with babel(three_paths(), 0.05) as mesh:
            peer_mbps, peer_ms = loaded(mesh, 24, congestion)
        with running(three_paths()) as mesh:
            mbps, ping_ms = loaded(mesh, 24, congestion)
            singles = [loaded(mesh, 1, congestion, seconds=4)[0] for _ in range(2 * options.rounds)]
        report.add(
            f"24 {congestion} flows over 100 + 50 + 25",
            100 * mbps / SUM_MBPS,
            "% of sum",
            at_least=90,
            peers={"babeld": 100 * peer_mbps / SUM_MBPS},
        )
        report.add(
            "  a ping beside them, 95th percentile",
            ping_ms,
            "ms",
            at_most=10,
            peers={"babeld": peer_ms},
        )
        report.add("  one flow, at worst", min(singles), "% of best", 90, trials=len(singles))


def fading(report, options):
    with running(three_paths()) as mesh:
        transfer, ping = download(mesh, 24, 32, "-C", "cubic"), pinger(mesh)
        time.sleep(4)
        mesh.set_rate(2, 5, 20)
        faded = time.time()
        time.sleep(14)
        mesh.set_rate(2, 5, 100)
        rates, trips = rates_mbps(result(transfer)), round_trips(ping)
    report.add(
        "100 Mbit/s fades to 20: goodput from 5 s after",
        statistics.mean(rates[18:35]) / 0.95,
        "% of sum",
        at_least=85,
    )
    report.add(
        "  the ping then, 95th percentile",
        percentile([ms for when, ms in trips if 5 < when - faded < 14], 0.95),
        "ms",
        at_most=30,
    )
    back = next((i for i, rate in enumerate(rates[37:]) if rate >= 0.85 * SUM_MBPS), len(rates))
    report.add("  recovered, until 85% of the sum", (back + 2) * STEP_S, "s", at_most=10)


def giving_way(report, options):
    with running(shared_relay(50, 50)) as mesh:
        mesh.flood(1, 5, mbps=36, flows=60)
        time.sleep(3)
        before = mesh.shares(1, to=5)[2]
        mesh.flood(6, 5, mbps=35)
        began = time.monotonic()
        wait_for(lambda: mesh.shares(1, to=5)[2] < before / 2, 30, "the shares to move")
        report.add(
            "another source loads a relay: share halved", time.monotonic() - began, "s", at_most=2
        )
        time.sleep(3)
        later = [time.sleep(0.2) or mesh.shares(1, to=5)[2] for _ in range(25)]
        report.add("  its range over the next 5 s", 100 * (max(later) - min(later)), "points")


def reordering(report, options):
    with running(shared_relay(50, 50)) as mesh:
        transfer, shares = download(mesh, 24, 20, "-u", "-l", 1400, "-b", "1.5M"), []
        for _ in range(3):
            result(mesh.flood(6, 5, mbps=40, seconds=3))
            shares.append(mesh.shares(1, to=5)[2])
            time.sleep(3)
            shares.append(mesh.shares(1, to=5)[2])
        streams = [stream["udp"] for stream in result(transfer)["end"]["streams"]]
    late = sum(s["out_of_order"] for s in streams) / sum(s["packets"] for s in streams)
    report.add(
        "reordered while shares change",
        100 * late,
        "%",
        at_most=0.1,
        beside=f"one share went between {min(shares):.0%} and {max(shares):.0%}",
    )


def gateways(report, options):
    with running(two_gateways()) as mesh:
        server = Connections(mesh)
        old = server.spread(40)
        flood = mesh.flood(6, 4, mbps=17)
        time.sleep(4)
        report.add(
            "two NAT gateways: broken by a shift of load",
            sum(not server.works(each) for each in old),
            "connections",
            at_most=0,
        )
        flood.kill()
        time.sleep(3)
        mesh.set_uplink(4, works=False)
        began = last_failure = time.monotonic()
        while time.monotonic() - began < 10:
            try:
                server.open(timeout=0.1)
                time.sleep(0.02)
            except OSError:
                last_failure = time.monotonic()
        report.add(
            "  an uplink dies: until new ones all work", last_failure - began, "s", at_most=5
        )


CASES = {
    "adding-up": adding_up,
    "fading": fading,
    "giving-way": giving_way,
    "reordering": reordering,
    "gateways": gateways,
}


def run(report, options, case):
    CASES[case](report, options)
