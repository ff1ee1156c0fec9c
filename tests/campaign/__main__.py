"""Simulates random meshes under load and faults, beside plain routing."""

import argparse
import json
import os
import sys
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from rig import ROOT

from .case import draw_case
from .trial import run_trial

WORSE_RATIO = 0.85
PERCENTILES = 0, 1, 10, 50, 90, 99, 100
FAULTS_SHOWN = 3


def count(text):
    if int(text) < 0:
        raise argparse.ArgumentTypeError("must not be negative")
    return int(text)


def parse_options():
    parser = argparse.ArgumentParser(prog="./run campaign", description=__doc__)
    add = parser.add_argument
    add("--first", type=count, default=1, metavar="SEED", help="the first seed (1)")
    add("--seeds", type=count, default=40, metavar="N", help="cases of four minutes (40)")
    add("--long-seeds", type=count, default=2, metavar="N", help="cases of days (2)")
    add("--days", type=count, default=2, choices=range(1, 31), metavar="N", help="their length (2)")
    add("--jobs", type=count, default=os.cpu_count(), metavar="N", help="cases at a time")
    add("--out", type=Path, default=ROOT / "build/campaign", help="for results and scenarios")
    return parser.parse_args()


def save(trial, folder):
    """Returns the command that repeats it."""
    case = trial.case
    file = folder / (f"{case.seed}-days.json" if case.days else f"{case.seed}.json")
    file.write_text(json.dumps(case.graph, indent=1) + "\n")
    return f"build/braid-lab simulate {os.path.relpath(file)} --seed {case.seed}"


def print_distributions(trials):
    rows = {"Goodput, as a ratio to plain routing's": [trial.ratio for trial in trials]}
    for name, title in ("ping", "Ping under load, ms"), ("transfer", "200 kB under load, ms"):
        for side, who in enumerate(("braid", "plain routing")):
            rows[f"{title}: {who}"] = [trial.figures[name][side] for trial in trials]
    print(f"\n{'Percentile of the cases':40}" + "".join(f"{each:>9}" for each in PERCENTILES))
    for title, values in rows.items():
        ranks = [min(each * len(values) // 100, len(values) - 1) for each in PERCENTILES]
        digits = 0 if "ms" in title else 2
        print(f"{title:40}" + "".join(f"{sorted(values)[rank]:9.{digits}f}" for rank in ranks))


def print_worse(trials, folder):
    worse = sorted((t for t in trials if t.ratio < WORSE_RATIO), key=lambda trial: trial.ratio)
    print(f"\nUnder {WORSE_RATIO} of plain routing's goodput, {len(worse)} of {len(trials)}:")
    for trial in worse:
        save(trial, folder)
        braid, plain = trial.figures["goodput"]
        features = ", ".join(trial.case.features)
        print(f"  {trial.case}: {trial.ratio:.2f}, {braid:.1f} for {plain:.1f} Mbit/s; {features}")


def print_speed(title, trials):
    finished = [trial for trial in trials if trial.processor_s > 0]
    if finished:
        simulated_s = sum(trial.case.graph["scenario"]["seconds"] for trial in finished)
        processor_s = sum(trial.processor_s for trial in finished)
        print(
            f"{title}: {simulated_s:.0f} simulated seconds in {processor_s:.0f} s of one core, "
            f"or {simulated_s / processor_s:.0f} a second"
        )


def as_json(trial):
    figures = {
        k: [v if v < float("inf") else None for v in pair] for k, pair in trial.figures.items()
    }
    case = trial.case
    return dict(
        seed=case.seed, days=case.days, features=case.features, broken=trial.broken, **figures
    )


def main():
    options = parse_options()
    os.environ.setdefault("BRAID_BUILD", str(ROOT / "build"))
    options.out.mkdir(parents=True, exist_ok=True)
    cases = [draw_case(options.first + i, options.days) for i in range(options.long_seeds)]
    cases += [draw_case(options.first + i) for i in range(options.seeds)]
    print(
        f"Simulating {len(cases)} cases. Those that are listed are saved in {options.out}",
        flush=True,
    )
    trials = []
    with ProcessPoolExecutor(max(options.jobs, 1)) as pool:
        for trial in pool.map(run_trial, cases):
            trials.append(trial)
            if trial.broken:
                print(f"BROKEN: {trial.case}: {save(trial, options.out)}")
                print(
                    "".join(f"  {fault}\n" for fault in trial.broken[:FAULTS_SHOWN]),
                    end="",
                    flush=True,
                )
    (options.out / "results.json").write_text(
        json.dumps(list(map(as_json, trials)), indent=1) + "\n"
    )
    if compared := [trial for trial in trials if trial.figures]:
        print_worse(compared, options.out)
        print_distributions(compared)
    print()
    print_speed("Short cases", [trial for trial in trials if not trial.case.days])
    print_speed("Long cases", [trial for trial in trials if trial.case.days])
    if broken := sum(bool(trial.broken) for trial in trials):
        sys.exit(f"An invariant is broken in {broken} of {len(trials)} cases.")
    print(f"Every invariant holds in all {len(trials)} cases.")


if __name__ == "__main__":
    main()
