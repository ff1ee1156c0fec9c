"""Lossy, unsteady and wrongly rated links, beside babeld behind a shaper."""

import contextlib
import random
import re
import statistics
import tempfile
import time
from pathlib import Path

from rig import ROOT, graph, result, simulate, three_paths

from braid_lab.system import wait_for
from braid_lab.topology import Topology

from .balancing import STEP_S, download, pinger, rates_mbps, round_trips
from .peers import babel
from .report import percentile, require_folder, running

TRACES = ROOT.parent / "shared" / "traces"
RATES_MBPS = 100, 50, 25
FIBRE_MBPS = 1000
DEEP_QUEUE_MS = 1000
WARM_UP_S = 4
SECONDS = 20
SIMULATED_START_S = 3

# The name, the one-way delay and `rate_mbps`.
LTE = ("TMobile-LTE-short", 25, 40), ("Verizon-LTE-short", 20, 15), ("ATT-LTE-driving-2016", 30, 15)

# Of a full Ethernet frame, with TCP's time stamps.
PAYLOAD_SHARE = 1448 / 1514


def first_hops(links, seed):
    """Three paths from node 1 to node 5: one of these links, and then clean fibre."""
    paths = []
    for relay, (rate, conditions, *port) in zip((2, 3, 4), links):
        emulate = {"queue_ms": DEEP_QUEUE_MS, "seed": seed, **conditions}
        paths.append(([1, relay], {"rate_mbps": rate, "emulate": emulate, "port": dict(*port)}))
        paths.append(([relay, 5], {"port": {"rate_mbps": FIBRE_MBPS}}))
    return graph(*paths, hosts=[1, 5])


def lossy(seed):
    return first_hops(
        [(rate, {"delay_ms": 5, "loss_percent": 2 * (rate == 100)}) for rate in RATES_MBPS], seed
    )


def stepping(seed):
    chance = random.Random(seed)

    def schedule(rate):
        return [[chance.uniform(1, 2), rate * chance.uniform(0.3, 1)] for _ in range(60)]

    kinds = (
        {"delay_ms": 2, "jitter_ms": 1},
        {"delay_ms": 5, "jitter_ms": 2, "bunch_ms": 5},
        {"delay_ms": 10, "jitter_ms": 3},
    )
    return first_hops(
        [(rate, {**kind, "schedule": schedule(rate)}) for rate, kind in zip(RATES_MBPS, kinds)],
        seed,
    )


def satellites(seed):
    """Each handover, every 15 s, brings another delay and another rate."""
    chance = random.Random(seed)

    def conditions(rate):
        lengths = [chance.uniform(5, 15), *[15] * 7]
        return {
            "schedule": [[s, rate * chance.uniform(0.5, 1)] for s in lengths],
            "delay_schedule": [[s, chance.uniform(12, 45)] for s in lengths],
            "jitter_ms": 4,
        }

    return first_hops([(rate, conditions(rate)) for rate in RATES_MBPS], seed)


def lte(seed, traces=TRACES):
    def conditions(name, delay_ms):
        back = {"trace": str(traces / f"{name}.up")}
        return {"trace": str(traces / f"{name}.down"), "delay_ms": delay_ms, "reverse": back}

    return first_hops([(rate, conditions(name, delay_ms)) for name, delay_ms, rate in LTE], seed)


@contextlib.contextmanager
def traces_from(start_s):
    """A folder of the recorded links, each turned round so that it begins so much later."""
    with tempfile.TemporaryDirectory() as directory:
        for file in (TRACES / f"{name}.{way}" for name, *_ in LTE for way in ("up", "down")):
            times_ms = [int(word) for word in file.read_text().split()]
            turned = sorted((ms - 1000 * start_s - 1) % times_ms[-1] + 1 for ms in times_ms)
            Path(directory, file.name).write_text("".join(f"{ms}\n" for ms in turned))
        yield Path(directory)


def misrated(real_mbps, given_mbps):
    def port(rate):
        return {"rate_mbps": given_mbps if rate == real_mbps else rate}

    return lambda seed: first_hops([(r, {"delay_ms": 5}, port(r)) for r in RATES_MBPS], seed)


# The title, the topology, the flows, whether babeld runs too, and the targets.
CASES = {
    "lossy": ("the widest loses 2%", lossy, 4, True, {"mbps": 66}),
    "stepping": ("rates step every second or two", stepping, 24, True, {"share": 88, "ms": 45}),
    "lte": ("three recorded LTE links", lte, 24, True, {"share": 75, "ms": 300}),
    "satellite": ("satellites hand over every 15 s", satellites, 24, True, {"share": 85}),
    "steady": ("steady links", lambda _: three_paths(), 24, True, {"share": 95, "ms": 10}),
    "rate-absent": ("the 50 link has no rate_mbps", misrated(50, None), 24, False, {}),
    "rate-high": ("the 50 link claims 500", misrated(50, 500), 24, False, {}),
    "rate-low": ("the 100 link claims 10", misrated(100, 10), 24, False, {}),
}


def capacity_mbps(port, start_s, end_s):
    if port.segment.emulated:
        return port.conditions().mean_mbps(start_s, end_s)
    return port.segment.properties["rate_mbps"]


def is_flowing(mesh):
    return re.search(r"bytes_sent:\d{4}", mesh.on_host(1, "ss", "-Hti").stdout)


def measure(mesh, flows, seconds):
    """Goodput, its share of what the links could have carried, and the ping's 95th percentile."""
    ports = mesh.topology.node(1).ports
    assert mesh.pings(1, 5, "-w10", "-c3", "-i0.2")
    started = {}
    for relay, port in zip((2, 3, 4), ports):
        if port.segment.emulated:
            mesh.emulate(relay, 1)
            mesh.emulate(1, relay)
        started[port] = time.time()
    transfer = download(mesh, flows, seconds, "-C", "cubic")
    # iperf3 sets its streams up one by one, which takes seconds on a long path.
    wait_for(lambda: is_flowing(mesh), 30, "the transfer to begin")
    began = time.time()
    time.sleep(WARM_UP_S)
    ping = pinger(mesh)
    rates = rates_mbps(result(transfer))[int(WARM_UP_S / STEP_S) : int(seconds / STEP_S)]
    trips = [ms for when, ms in round_trips(ping) if when < began + seconds]
    could = sum(
        capacity_mbps(port, began - started[port] + WARM_UP_S, began - started[port] + seconds)
        for port in ports
    )
    mbps = statistics.mean(rates)
    return mbps, 100 * mbps / (could * PAYLOAD_SHARE), percentile(trips, 0.95)


def simulate_transfer(topology, seed, *traffic, events=()):
    """As on real nodes, the mesh is up, and the links start afresh, before the traffic begins."""
    restarts = [
        {"at_s": SIMULATED_START_S, "do": "emulate", "link": link}
        for port in Topology(topology).node(1).ports
        for link in ([1, port.peers[0].node.name], [port.peers[0].node.name, 1])
    ]
    first_pings = {"kind": "ping", "from": 1, "to": 5, "every_s": 0.2, "name": "first pings"}
    return simulate(
        topology,
        SIMULATED_START_S + SECONDS,
        *({**item, "start_s": SIMULATED_START_S} for item in traffic),
        {**first_pings, "start_s": SIMULATED_START_S - 1, "stop_s": SIMULATED_START_S},
        events=[*restarts, *events],
        seed=seed,
    ).traffic


def simulate_case(topology, flows, seed):
    """The same figures as measure() gives."""
    ends = {"from": 1, "to": 5, "warm_up_s": WARM_UP_S}
    load = {"name": "load", "kind": "tcp", "flows": flows, **ends}
    ping = {"name": "ping", "kind": "ping", "every_s": 0.05, **ends}
    traffic = simulate_transfer(topology, seed, load, ping)
    could = sum(capacity_mbps(p, WARM_UP_S, SECONDS) for p in Topology(topology).node(1).ports)
    mbps = traffic["load"]["mbps"]
    return mbps, 100 * mbps / (could * PAYLOAD_SHARE), traffic["ping"]["p95_ms"]


def run(report, options, case):
    if case == "lte":
        require_folder(TRACES)
    title, topology, flows, with_peer, targets = CASES[case]
    simulated = simulate_case(topology(options.seed), flows, options.seed)
    in_words = "{:.1f} Mbit/s, {:.0f}%, ping {:.0f} ms".format(*simulated)
    if options.simulated:
        report.add(title, simulated[1], "%", beside=in_words)
        return
    peers = [{}] * 3
    if with_peer and not options.no_peers:
        with babel(topology(options.seed), 0.5) as mesh:
            peers = [{"babeld": value} for value in measure(mesh, flows, SECONDS)]
    with running(topology(options.seed)) as mesh:
        mbps, share, ms = measure(mesh, flows, SECONDS)
    title = f"{title}; {flows} flows"
    report.add(title, mbps, "Mbit/s", targets.get("mbps"), None, f"seed {options.seed}", peers[0])
    report.add("  of what they could carry", share, "%", targets.get("share"), peers=peers[1])
    report.add("  a ping, 95th percentile", ms, "ms", at_most=targets.get("ms"), peers=peers[2])
    # By the shares, since iperf3's slow set-up gives real nodes a later stretch of a changing link.
    report.add_agreement(simulated[1], share, in_words)
