"""Backup links and gateways: how soon they take over, and what standing by costs."""

import contextlib
import json
import re
import signal
import subprocess
import tempfile
import time
from pathlib import Path

from rig import Mesh
from rig.backups import HUB, SPOKE, Meter, backup_gateway, spoke_and_hub, tunnelled
from rig.meshes import community, demand, others_of

from braid_lab.system import program, wait_for
from braid_lab.wiring import SERVER

from .failover import RATE

DAY_S = 86400
# The most that a tunnel's keepalives take, which the simulator leaves out.
KEEPALIVES_MB = 2


@contextlib.contextmanager
def running(make):
    with contextlib.ExitStack() as stack:

        def lab(topology, start):
            mesh = Mesh(topology)
            mesh.up(start)
            stack.callback(mesh.down)
            return mesh

        yield make(lab)


def link_s(make):
    """The longer of the two directions' outages, and then the time until the backup is left."""
    with running(make) as mesh:
        streams = [mesh.stream(*ends, rate=RATE // 4) for ends in ((1, 4), (4, 1))]
        for stream in streams:
            stream.arrives_whole()
        mesh.cut(SPOKE, HUB, which=1)
        time.sleep(0.3)
        for stream in streams:
            stream.arrives_whole()
        healed = time.monotonic()
        mesh.heal(SPOKE, HUB, which=1)
        for node in 1, 4:
            wait_for(lambda: {p["state"] for p in mesh.show(node, "paths")} == {"up"}, 30, "it")
        left = time.monotonic() - healed
        return max(len(each.stop().missing) / each.rate for each in streams), left


def gateway_s():
    """The longest gap in one ping's answers, when its NAT gateway loses power."""
    with running(backup_gateway) as mesh:
        ping = mesh.spawn(mesh.host_space(1), "ping", "-D", "-i0.01", "-w6", SERVER, text=True)
        time.sleep(3)
        mesh.stop(4, how=signal.SIGKILL)
        times = [*map(float, re.findall(r"\[([\d.]+)\] 64 bytes", ping.communicate()[0]))]
        return max(b - a for a, b in zip(times, [*times[1:], time.time()]))


def real_day_mb(seconds):
    with running(tunnelled) as mesh:
        mesh.spawn(mesh.host_space(1), "ping", "-qi0.05", "-w300", mesh.address(4))
        wait_for(lambda: mesh.shares(1), 10, "a path")
        # Hellos take this long to slow down.
        time.sleep(100)
        meter = Meter(mesh)
        time.sleep(seconds)
        return meter.ip_bytes() * DAY_S / seconds / 1e6


def simulated_day_mb(size, has_primary, seconds):
    """A spoke beside a mesh whose nodes all announce. Its start is not counted."""
    mesh = community(size, seed=1)
    demands = [demand(0, node, 0.01) for node in others_of(mesh)[::20]]
    demands += [demand(node, node - 1, 0) for node in range(1, size)]
    demands.append(demand(size, "gateway", 1 if has_primary else 0))
    mesh["nodes"].append({"id": size})
    mesh["links"] += [{"source": size, "target": 1}] * has_primary
    mesh["links"].append({"source": size, "target": 0, "properties": {"backup": True}})

    def spent(until):
        with tempfile.TemporaryDirectory() as folder:
            files = [Path(folder, name) for name in ("mesh.json", "demands.json")]
            for file, content in zip(files, (mesh, {"demands": demands})):
                file.write_text(json.dumps(content))
            command = [program("braid-sim"), *files, "--json", "--seconds", str(until)]
            done = subprocess.run(command, check=True, capture_output=True)
        return next(e["overhead_bytes"] for e in json.loads(done.stdout)["links"] if e["backup"])

    return (spent(300 + seconds) - spent(300)) * DAY_S / seconds / 1e6


def takeover(report, options):
    for make, kind in (spoke_and_hub, "link"), (tunnelled, "tunnel"):
        outages, returns = zip(*(link_s(make) for _ in range(options.rounds)))
        report.add_median(f"a backup {kind} takes over", outages, "s", 1)
        report.add_median("  its primary returns, until it is left", returns, "s")
    gaps = [gateway_s() for _ in range(options.rounds)]
    report.add_median("a backup gateway takes over", gaps, "s", 1)


def simulated(report, options):
    limits = {"at_most": 10 - KEEPALIVES_MB, "beside": "simulated, without a tunnel's keepalives"}
    for has_primary, case in (True, "beside a primary"), (False, "the only link"):
        megabytes = simulated_day_mb(200, has_primary, 1200)
        report.add(f"standing by, 200 nodes, {case}", megabytes, "MB a day", **limits)


def real(report, options):
    report.add("standing by, a real tunnel", real_day_mb(120), "MB a day", at_most=10)


CASES = {"takeover": takeover, "simulated": simulated, "real": real}


def run(report, options, case):
    CASES[case](report, options)
