"""Failures, beside babeld on the same topology."""

import re
import signal
import statistics
import time

from rig import graph, grid, three_paths

from braid_lab.system import LabError, wait_for
from braid_lab.wiring import SERVER

from .peers import babel, babel_relay
from .report import running

TUNED = {"liveness": {"interval_ms": 5, "timeout_ms": 25}}
RATE = 2000


def hole_ms(mesh, relay_in_use, one_way=False):
    """From the first packet that the cut loses to the last."""
    for _ in range(5):
        stream = mesh.stream(1, 5, flows=64, rate=RATE)
        stream.arrives_whole(RATE)
        first, relay = stream.sent, relay_in_use(mesh)
        mesh.cut(relay, 5, one_way)
        time.sleep(0.3)
        stream.arrives_whole(RATE // 2, seconds=60)
        if missing := [n for n in stream.stop().missing if n >= first]:
            return (missing[-1] - missing[0] + 1) / RATE * 1e3
        # The route changed by itself just before the cut.
        mesh.heal(relay, 5)
    raise LabError("no cut hit the path in use")


def braid_hole_ms(config=None, one_way=False):
    with running(three_paths(everywhere=config)) as mesh:
        # A search just after the start can miss a link, which is then found a second later.
        stream = mesh.stream(1, 5)
        mesh.wait_for_paths(1, 3)
        stream.stop()
        return hole_ms(mesh, lambda _: 2, one_way)


def babel_hole_ms(hello_s, one_way=False):
    with babel(three_paths(), hello_s) as mesh:
        return hole_ms(mesh, babel_relay, one_way)


def return_s():
    with running(three_paths()) as mesh:
        mesh.stream(1, 5)
        mesh.wait_for_paths(1, 3)
        mesh.cut(2, 5)
        time.sleep(3)
        tap, began = mesh.tap(1, 2), time.monotonic()
        mesh.heal(2, 5)
        wait_for(tap.packets, 30, "traffic on the link")
        return time.monotonic() - began


def longest_gap_ms(stream):
    times = [when for _, when in stream.stop().received]
    return 1e3 * max(later - earlier for earlier, later in zip(times, times[1:]))


def lossy_gap_ms():
    with running(graph([1, 2, 3], rate_mbps=50)) as mesh:
        stream = mesh.stream(1, 3)
        stream.arrives_whole()
        mesh.lose(2, 3, 30)
        time.sleep(10)
        return longest_gap_ms(stream)


def restart_s(node, planes):
    """From the start of the new process to the first packet after it."""
    with running(graph([1, 2, 3])) as mesh:
        stream = mesh.stream(1, 3)
        stream.arrives_whole()
        mesh.stop(node, planes, signal.SIGKILL)
        time.sleep(1)
        began = time.monotonic()
        mesh.start(node, planes)
        stream.arrives_whole()
        return min(when for _, when in stream.received if when > began) - began


def fallback_s():
    """The longest gap in one ping's answers, when a NAT gateway takes over from a lost node."""
    with running(graph([1, 2, 4], [1, 3, 5], hosts=[1], gateways=[4, 5])) as mesh:
        mesh.edit(4, announce=[f"{SERVER}/32"])
        mesh.ctl(4, "reload")
        wait_for(lambda: mesh.gateways(1) == [5], 10, "one gateway")
        ping = mesh.spawn(mesh.host_space(1), "ping", "-D", "-i0.02", "-w6", SERVER, text=True)
        time.sleep(1)
        mesh.stop(4, how=signal.SIGKILL)
        times = [*map(float, re.findall(r"\[([\d.]+)\] 64 bytes", ping.communicate()[0]))]
        return max(b - a for a, b in zip(times, [*times[1:], time.time()]))


def launch_s(topology, far):
    with running(topology, start=False) as mesh:
        began = time.monotonic()
        mesh.start_all()
        wait_for(lambda: mesh.pings(1, far, "-W0.3"), 90, "an answer")
        return time.monotonic() - began


def repeated(options, measure, *arguments):
    return [measure(*arguments) for _ in range(options.rounds)]


def tuned_babel(options, one_way=False):
    holes = repeated(options, babel_hole_ms, 0.05, one_way)
    return {"babeld with 50 ms hellos": statistics.median(holes)}


def silent(report, options):
    # With its default timers, a trial of babeld takes most of a minute.
    peers, holes = {"babeld": babel_hole_ms(None)}, repeated(options, braid_hole_ms)
    report.add_median("a link goes silent", holes, "ms", 150, "babeld's is one trial", peers)
    holes = repeated(options, braid_hole_ms, TUNED)
    report.add_median("  with tuned timers", holes, "ms", 50, peers=tuned_babel(options))


def dead_one_way(report, options):
    holes, peers = repeated(options, braid_hole_ms, None, True), tuned_babel(options, True)
    report.add_median("a link dies in one direction", holes, "ms", 150, peers=peers)


def lossy(report, options):
    report.add("the only path loses 30% each way: longest gap", lossy_gap_ms(), "ms", at_most=500)


def restarts(report, options):
    for title, node, planes in (
        ("a relay's data plane restarts", 2, ["dataplane"]),
        ("a source reboots", 1, ["dataplane", "controlplane"]),
    ):
        report.add_median(title, repeated(options, restart_s, node, planes), "s", 2)


def timed(title, measure, limit_s):
    return lambda report, options: report.add_median(
        title, repeated(options, measure), "s", limit_s
    )


def launch(report, options):
    times = repeated(options, launch_s, graph([1, 2, 3]), 3)
    report.add_median("three nodes, launch to first answer", times, "s", 5)
    report.add("7 × 7 grid, launch to first answer", launch_s(grid(7), 49), "s", at_most=15)


CASES = {
    "silent": silent,
    "one-way": dead_one_way,
    "return": timed("a link returns, until it is used", return_s, 3),
    "lossy": lossy,
    "restarts": restarts,
    "announcer": timed("an announcer is lost, until a gateway answers", fallback_s, 3),
    "launch": launch,
}


def run(report, options, case):
    CASES[case](report, options)
