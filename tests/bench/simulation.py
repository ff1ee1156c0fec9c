"""braid-sim on the reference meshes, and on generated ones."""

import json
import os
import random
import subprocess
import tempfile
import time
from pathlib import Path

from rig import REFERENCE_MESHES

from braid_lab.system import program


def simulate(topology, demands, *options):
    """The report, the seconds that it took, and its peak memory in MB."""
    began = time.monotonic()
    child = subprocess.Popen(
        [program("braid-sim"), topology, demands, "--json", *options],
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
    )
    report = json.load(child.stdout)
    return report, time.monotonic() - began, os.wait4(child.pid, 0)[2].ru_maxrss / 1024


def community(size, directory):
    """Hubs on a fast, meshed backbone, rooftops around them, and a gateway to 300 nodes."""
    chance, hubs = random.Random(size), size // 25
    links = {(chance.randrange(hub), hub): 1000 for hub in range(1, hubs) for _ in range(2)}
    for node in range(hubs, size):
        links[chance.randrange(hubs), node] = 200
        if chance.random() < 0.3:
            links[chance.randrange(node), node] = 100
    gateways = range(min(size // 300, 16))
    graph = {
        "nodes": [{"id": n, "properties": {"gateway": n in gateways}} for n in range(size)],
        "links": [
            {"source": a, "target": b, "properties": {"rate_mbps": rate}}
            for (a, b), rate in links.items()
        ],
    }
    demands = {
        "demands": [
            {
                "source": source,
                "mbps": chance.choice((20, 40, 60)),
                "target": "gateway" if i % 4 else chance.randrange(size),
            }
            for i, source in enumerate(chance.sample(range(hubs, size), size // 12))
        ]
    }
    files = [Path(directory, f"{size}{ending}") for ending in (".json", ".demands.json")]
    for file, content in zip(files, (graph, demands)):
        file.write_text(json.dumps(content))
    return files


def reference(report, rounds):
    for demands in sorted(REFERENCE_MESHES.glob("*.demands.json")):
        name = demands.name.split(".")[0]
        files = demands.with_name(f"{name}.json"), demands
        runs = [simulate(*files, f"--seed={seed}") for seed in range(1, rounds + 1)]
        report.add(
            f"{name}: balanced, worst of {rounds} seeds",
            max(run[0]["over_optimum"] for run in runs),
            "x optimum",
            at_most=1.1,
            beside=f"settled by {max(run[0]['converged_seconds'] for run in runs):.0f} s",
        )
        report.add(
            "  control traffic on the worst link",
            100 * max(run[0]["control_share"] for run in runs),
            "%",
            at_most=1,
        )
        report.add("  wall time", max(run[1] for run in runs), "s", at_most=60)
        for other in simulate(*files, "--policy=all")[0]["policies"][1:]:
            limit = 1.15 if (name, other["policy"]) == ("grid-10x10", "bmsr") else None
            report.add(
                f"  {other['policy']}",
                other["over_optimum"],
                "x optimum",
                at_most=limit,
                beside=f"control {other['control_share']:.1%}",
            )


def run(report, options):
    if REFERENCE_MESHES.is_dir():
        reference(report, options.rounds)
    else:
        print(f"  The reference meshes are skipped: there is no {REFERENCE_MESHES}.")
    with tempfile.TemporaryDirectory() as directory:
        for size in 938, 2966, 9380:
            outcome, seconds, megabytes = simulate(*community(size, directory), "--seconds=20")
            report.add(
                f"generated, {size} nodes, 20 s: wall time",
                seconds,
                "s",
                beside=(
                    f"{megabytes:.0f} MB; "
                    f"control {outcome['control_bytes'] / size / 20e3:.1f} kB/s a "
                    f"node, at most {outcome['control_share']:.2%} of a link; "
                    f"undelivered {outcome['undelivered_mbps']:.0f} Mbit/s"
                ),
            )
