"""Tunnels through NAT routers, beside wireguard-go on the same links."""

import contextlib
import os
import selectors
import statistics
import subprocess
import time
from pathlib import Path

from rig import Background, farm, graph, result
from rig.simulation import at, link, ping, simulate, traffic, two_nodes, udp
from rig.tunnel import Neighbor

from braid_lab.system import batch, inside
from braid_lab.system import run as command
from braid_lab.system import wait_for
from braid_lab.wiring import SERVER

from .field import PAYLOAD_SHARE, TRACES
from .report import require_folder, running

WIREGUARD_PORT = 51820
SPOKES = 500
WARM_UP_S, FARM_S = 4, 16
CALL_MBPS = 50 * 8 * 172 / 1e6
LIGHT_LOADS = {
    "nothing": [],
    "a ping every 10 s": [ping(every_s=10)],
    "a ping every second": [ping(every_s=1)],
    "a ping every 0.2 s": [ping(every_s=0.2)],
    "4 kB by TCP every 10 s": [traffic("transfers", 2, bytes=4000, every_s=10)],
    "a call, 50 packets of 200 bytes a second each way": [
        udp(CALL_MBPS, bytes=172),
        udp(CALL_MBPS, bytes=172, name="back", **{"from": 2, "to": 1}),
    ],
}


def line(**properties):
    return graph([1, 2], tunnel={}, mtu=1492, **properties)


@contextlib.contextmanager
def wireguard(topology):
    with running(topology, start=False) as mesh:
        secrets = {node: command(["wg", "genkey"]) for node in (1, 2)}
        hub = f"{mesh.uplink_address(mesh.topology.node(2), 2)}:{WIREGUARD_PORT}"
        for node, far, endpoint in (2, 1, []), (1, 2, ["endpoint", hub]):
            space, device = mesh.node_space(node), f"wg{os.getpid()}n{node}"
            key_file = mesh.directory / device
            key_file.write_text(secrets[node])
            control = Path(f"/run/wireguard/{device}.sock")
            mesh.extras.callback(control.unlink, missing_ok=True)
            mesh.spawn(space, "wireguard-go", "-f", device, stderr=subprocess.DEVNULL)
            wait_for(control.exists, 10, "wireguard-go")
            public = subprocess.check_output(["wg", "pubkey"], input=secrets[far], text=True)
            own = ["listen-port", WIREGUARD_PORT, "private-key", key_file]
            peer = ["peer", public.strip(), *endpoint, "allowed-ips", mesh.address(far)]
            command(inside(space, ["wg", "set", device, *own, *peer]))
            command(inside(space, ["sysctl", "-q", "net.ipv4.ip_forward=1"]))
            route = f"route add {mesh.address(far)} dev {device}"
            batch("ip", space, [f"link set {device} mtu 1432 up", route])
        yield mesh


def goodput_mbps(transfer):
    return result(transfer)["end"]["sum_received"]["bits_per_second"] / 1e6


def tcp_mbps(lab, *options):
    with lab as mesh:
        return goodput_mbps(mesh.iperf(1, 2, "-O1", "-t3", "-Ccubic", *options))


def rates(report, options):
    shaped = line(rate_mbps=100, port={"rate_mbps": 90})
    for name, reverse in ("up", []), ("down", ["-R"]):
        mbps = tcp_mbps(running(shaped), *reverse)
        report.add(f"TCP {name} 100 Mbit/s, MTU 1492, rate_mbps 90", mbps, "Mbit/s", at_least=72)
    rounds = [
        (tcp_mbps(running(line())), tcp_mbps(wireguard(line()))) for _ in range(options.rounds)
    ]
    own, peer = map(statistics.median, zip(*rounds))
    report.add(
        "TCP on an unlimited path",
        own,
        "Mbit/s",
        peers={"wireguard-go": peer},
        ratio=statistics.median(a / b for a, b in rounds),
        trials=len(rounds),
    )


def rebinding(report, options):
    gaps_ms = []
    with running(line(rate_mbps=20, emulate={"delay_ms": 25})) as mesh:
        streams = [mesh.stream(1, 2, flows=1), mesh.stream(2, 1, flows=1)]
        for new_address in [False, True] * options.rounds:
            for stream in streams:
                stream.arrives_whole()
            marks = [len(stream.received) for stream in streams]
            mesh.rebind(1, 2, new_address)
            for stream, mark in zip(streams, marks):
                stream.arrives_whole()
                times = [when for _, when in stream.received[mark - 1 :]]
                gaps_ms.append(1e3 * max(b - a for a, b in zip(times, times[1:])))
    title = "longest outage as the NAT rebinds"
    report.add(title, max(gaps_ms), "ms", None, 2000, "the worst trial", trials=2 * options.rounds)


def cpu_seconds(mesh, node):
    stats = (Path(f"/proc/{mesh.pid(node, p)}/stat") for p in ("dataplane", "controlplane"))
    ticks = sum(int(word) for stat in stats for word in stat.read_text().split()[13:15])
    return ticks / os.sysconf("SC_CLK_TCK")


def hub(report, _):
    with running(line()) as mesh, selectors.DefaultSelector() as waiting:
        answering = Background(lambda: [key.data.answer() for key, _ in waiting.select(0.05)])
        mesh.extras.callback(answering.stop)
        for node in range(1000, 1000 + SPOKES):
            spoke = Neighbor(mesh, 2, node).connect()
            waiting.register(spoke.socket, selectors.EVENT_READ, spoke)
            spoke.greet()
        wait_for(lambda: len(mesh.show(2, "neighbors")) > SPOKES, 60, "the spokes")
        time.sleep(3)
        before = cpu_seconds(mesh, 2)
        time.sleep(5)
        busy = (cpu_seconds(mesh, 2) - before) / 5
        report.add(f"a hub with {SPOKES} idle spokes", 100 * busy, "% of a core")
        report.add("  its memory", mesh.memory_kb(2) / 1024, "MB")
        answering.stop()


def unequal_spokes(report, _):
    links = [([spoke, 2], {"tunnel": {}, "rate_mbps": rate}) for spoke, rate in ((1, 50), (3, 2))]
    with running(graph(*links, hosts=[1, 2, 3])) as mesh:
        mesh.iperf(2, 3, "-u", "-l1200", "-b20M", "-t20")
        mbps = goodput_mbps(mesh.iperf(2, 1, "-O3", "-t4", "-Ccubic"))
        found = {each["id"]: each["rate_mbps"] for each in mesh.show(2, "neighbors")}
    report.add(
        "TCP to a spoke of 50, beside a flooded one of 2",
        mbps,
        "Mbit/s",
        beside=f"the hub rates them {found[1]:.1f} and {found[3]:.1f}",
    )


def billed(report, options):
    """All frames in both directions, from when the new link has been measured."""
    ways, times = ([1, 2], [2, 1]), (10, 70)
    events = [at(s, "count", link=way, name=f"{s} {way}") for s in times for way in ways]
    topology = two_nodes({**link(40, 25), "tunnel": {}})
    for name, load in LIGHT_LOADS.items():
        answers = simulate(topology, times[1], *load, events=events).answers
        before, after = (sum(answers[f"{s} {way}"]["bytes"] for way in ways) for s in times)
        daily_mb = (after - before) * 86400 / (times[1] - times[0]) / 1e6
        report.add(f"a tunnel carries {name}", daily_mb, "MB a day", beside="simulated")


def mobile(report, _):
    require_folder(TRACES)
    for links, flows in (1, 1), (2, 1), (1, 8), (2, 8):
        topology = farm()
        del topology["links"][links:]
        with running(topology) as mesh:
            wait_for(lambda: mesh.gateways(1) == [2], 20, "the gateway")
            assert mesh.on_host(1, "ping", "-w10", "-c3", "-i0.2", SERVER).returncode == 0
            mesh.emulate(2, 1)
            options = "-R", "-P", flows, "-O", WARM_UP_S, "-t", FARM_S, "-Ccubic"
            mbps = goodput_mbps(mesh.iperf(1, 2, *options, space=mesh.internet, address=SERVER))
            could = sum(
                PAYLOAD_SHARE * port.conditions().mean_mbps(WARM_UP_S, WARM_UP_S + FARM_S)
                for port in mesh.topology.node(2).ports
            )
        report.add(
            f"the farm downloads: {links} of its LTE links, {flows} TCP",
            mbps,
            "Mbit/s",
            beside=f"of {could:.1f} without any header",
        )


CASES = {
    "rates": rates,
    "rebinding": rebinding,
    "hub": hub,
    "spokes": unequal_spokes,
    "billed": billed,
    "farm": mobile,
}


def run(report, options, case):
    CASES[case](report, options)
