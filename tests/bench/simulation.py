"""braid-sim on the reference meshes, and on generated ones."""

import json
import math
import os
import random
import subprocess
import tempfile
import time
from pathlib import Path

from rig import REFERENCE_MESHES, meshes

from braid_lab.system import program

from .report import require_folder

BMSR_LIMIT = 1.3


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


def saved(directory, mesh, demands):
    files = [Path(directory, name) for name in ("mesh.json", "demands.json")]
    for file, content in zip(files, (mesh, demands)):
        file.write_text(json.dumps(content))
    return files


def add_control_share(report, outcomes):
    worst = max(outcome["control_share"] for outcome in outcomes)
    report.add("  control traffic on the worst link", 100 * worst, "%", at_most=1)


def add_balanced(report, name, outcomes):
    report.add(
        name,
        max(outcome["over_optimum"] for outcome in outcomes),
        "x optimum",
        at_most=1.1,
        beside=f"settled by {max(outcome['converged_seconds'] for outcome in outcomes):.0f} s",
        trials=len(outcomes),
    )
    add_control_share(report, outcomes)


def reference(report, rounds):
    require_folder(REFERENCE_MESHES)
    for demands in sorted(REFERENCE_MESHES.glob("*.demands.json")):
        name = demands.name.split(".")[0]
        files = demands.with_name(f"{name}.json"), demands
        runs = [simulate(*files, f"--seed={seed}") for seed in range(1, rounds + 1)]
        add_balanced(report, f"{name}: balanced, worst of {rounds} seeds", [r[0] for r in runs])
        report.add("  wall time", max(run[1] for run in runs), "s", at_most=60)
        for other in simulate(*files, "--policy=all")[0]["policies"][1:]:
            limit = BMSR_LIMIT if other["policy"] == "bmsr" else None
            report.add(
                f"  {other['policy']}",
                other["over_optimum"],
                "x optimum",
                at_most=limit,
                beside=f"control {other['control_share']:.1%}",
            )


def survey(report):
    require_folder(REFERENCE_MESHES)
    files = REFERENCE_MESHES / "nyc-mesh.json", REFERENCE_MESHES / "nyc-mesh.demands.json"
    for place, node in ("largest hub", "n29"), ("rooftop", "n149"):
        found = simulate(*files, "--seconds=5", f"--survey={node}")[0]["survey"]
        report.add(
            f"nyc-mesh: a survey from the {place}",
            found["seconds"],
            "s",
            at_most=3,
            beside=(
                f"{found['bytes'] / 1e6:.2f} MB on all links, "
                f"{found['busiest_link_bytes'] / 1e3:.0f} kB on the busiest"
            ),
        )
        report.add("  nodes that did not answer", found["nodes"] - found["answered"], "", at_most=0)


def hubs(report, directory, rounds):
    outcomes = []
    for seed in range(101, 101 + rounds):
        mesh = meshes.hubs(200, seed)
        demands = meshes.scaled(mesh, meshes.uploads(mesh, 40, seed), 0.7)
        outcomes.append(simulate(*saved(directory, mesh, demands))[0])
    add_balanced(report, f"hubs, 200 nodes: balanced, worst of {rounds} meshes", outcomes)


def downloads(report, directory):
    for name, mesh in ("hubs", meshes.hubs(250, 101)), ("community", meshes.community(938, 101)):
        files = saved(directory, mesh, {"demands": meshes.downloads(mesh, 0.05)})
        outcome = simulate(*files, "--seconds=20")[0]
        report.add(
            f"{name}, {len(mesh['nodes'])} nodes: downloads all have a path",
            outcome["served_seconds"] or math.inf,
            "s",
            at_most=4,
            beside=f"control {outcome['control_bytes'] / 1e6:.0f} MB in 20 s",
        )
        add_control_share(report, [outcome])


def many_gateways(report, directory):
    demands = {"demands": [meshes.demand(user, "gateway", 30) for user in range(40)]}
    outcome = simulate(*saved(directory, meshes.villages(40), demands), "--seconds=20")[0]
    report.add("40 gateways: undelivered", outcome["undelivered_mbps"], "Mbit/s", at_most=0)


def cost_of_size(report, directory, size):
    mesh, chance = meshes.community(size, size), random.Random(size)
    demands = [
        meshes.demand(source, "gateway" if i % 4 else chance.randrange(size), 20 * (1 + i % 3))
        for i, source in enumerate(chance.sample(range(size // 25, size), size // 12))
    ]
    files = saved(directory, mesh, {"demands": demands})
    outcome, seconds, megabytes = simulate(*files, "--seconds=20")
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


def sizes(report, directory):
    for size in 938, 2966, 9380:
        cost_of_size(report, directory, size)


CASES = {
    "reference": lambda report, directory, rounds: reference(report, rounds),
    "survey": lambda report, directory, rounds: survey(report),
    "hubs": hubs,
    "downloads": lambda report, directory, rounds: downloads(report, directory),
    "gateways": lambda report, directory, rounds: many_gateways(report, directory),
    "sizes": lambda report, directory, rounds: sizes(report, directory),
}


def run(report, options, case):
    with tempfile.TemporaryDirectory() as directory:
        CASES[case](report, directory, options.rounds)
