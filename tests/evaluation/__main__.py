"""Runs the papers' experiments with braid-radio. docs/evaluation.md discusses the results."""

import argparse
import hashlib
import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor, as_completed
from dataclasses import replace
from pathlib import Path

from . import present
from .studies import STUDIES

BUILD = Path(os.environ.get("BRAID_BUILD", Path(__file__).parents[2] / "build"))


class Runner:
    """Keeps each result under a hash of the program and its arguments, so none can be stale."""

    def __init__(self, scratch, store):
        self.program = Path(shutil.copy(BUILD / "braid-radio", scratch))
        self.version = hashlib.sha256(self.program.read_bytes())
        self.store = store
        store.mkdir(parents=True, exist_ok=True)

    def file(self, words):
        name = self.version.copy()
        name.update(json.dumps(words).encode())
        return self.store / f"{name.hexdigest()[:20]}.json"

    def run(self, words):
        done = subprocess.run([self.program, *words, "--json"], capture_output=True, text=True)
        if done.returncode != 0:
            raise RuntimeError(f"braid-radio {' '.join(words)} failed: {done.stderr.strip()}")
        unfinished = self.file(words).with_suffix(".part")
        unfinished.write_text(done.stdout)
        unfinished.rename(self.file(words))
        return words

    def result(self, words):
        return json.loads(self.file(words).read_text())


def command(name, study, point, policy, seed):
    timing = ["--seed", str(seed), "--seconds", str(study.seconds)]
    own = study.own_options if policy == study.policy else ()
    return [name, "--policy", policy, *timing, *study.points[point], *own]


def run_missing(runner, commands, jobs):
    missing = [words for words in commands if not runner.file(words).exists()]
    print(f"{len(commands)} runs, of which {len(missing)} are still to do", flush=True)
    began, pool = time.monotonic(), ThreadPoolExecutor(jobs)
    try:
        runs = as_completed([pool.submit(runner.run, words) for words in missing])
        for done, run in enumerate(runs, 1):
            minutes = (time.monotonic() - began) / done * (len(missing) - done) / 60
            left = f"{done}/{len(missing)}, about {minutes:.0f} min left"
            print(f"[{left}] {' '.join(run.result())}", flush=True)
    finally:
        pool.shutdown(cancel_futures=True)


def parse_options():
    parser = argparse.ArgumentParser(prog="./run evaluate", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"of {', '.join(STUDIES)}; or all")
    parser.add_argument("--seeds", type=int, help="how many, in place of each study's own")
    parser.add_argument("--first-seed", type=int, default=1, help="the others follow it (1)")
    parser.add_argument("--seconds", type=int, help="of traffic, in place of each study's own")
    parser.add_argument(
        "--case", action="append", metavar="LABEL", help='only this, as "1024 B"; repeatable'
    )
    parser.add_argument("--jobs", type=int, default=os.cpu_count(), help="runs at a time")
    parser.add_argument("--out", type=Path, default=BUILD / "evaluation", help="for all results")
    options = parser.parse_args()
    for name in set(options.names) - set(STUDIES):
        parser.error(f'there is no study "{name}"; choose among {", ".join(STUDIES)}')
    labels = [label for name in options.names or STUDIES for label in STUDIES[name].points]
    for label in set(options.case or ()) - set(labels):
        parser.error(f'there is no case "{label}"; choose among: {"; ".join(labels)}')
    if (options.seeds is not None and options.seeds < 2) or options.jobs < 1:
        parser.error("a confidence interval needs two seeds or more, and one job to run them")
    return options


def chosen_studies(options):
    studies = {}
    for name in options.names or STUDIES:
        study = STUDIES[name]
        points = {
            label: words
            for label, words in study.points.items()
            if options.case is None or label in options.case
        }
        if points:
            studies[name] = replace(
                study,
                points=points,
                seconds=options.seconds or study.seconds,
                seeds=options.seeds or study.seeds,
            )
    return studies


def evaluate(runner, options):
    studies = chosen_studies(options)

    def seeds(study):
        return range(options.first_seed, options.first_seed + study.seeds)

    commands = [
        command(name, study, point, policy, seed)
        for name, study in studies.items()
        for seed in seeds(study)
        for point in study.points
        for policy in study.policies
    ]
    run_missing(runner, commands, options.jobs)
    sections = [
        "# Results on simulated radios\n\nWritten by `./run evaluate`: means over seeds from "
        f"{options.first_seed} on, with 95% confidence intervals, after set-up.\n"
    ]
    for name, study in studies.items():
        runs = {
            point: {
                policy: [
                    runner.result(command(name, study, point, policy, seed))
                    for seed in seeds(study)
                ]
                for policy in study.policies
            }
            for point in study.points
        }
        sections.append(present.section(name, study, runs))
        present.plot(study, runs, options.out / f"{name}.svg")
    (options.out / "results.md").write_text("\n".join(sections))
    print(f"The tables and plots are in {options.out / 'results.md'}")


def main():
    options = parse_options()
    try:
        with tempfile.TemporaryDirectory() as scratch:
            evaluate(Runner(scratch, options.out / "runs"), options)
    except KeyboardInterrupt:
        sys.exit("Stopped. The same command goes on from here.")
    except (RuntimeError, OSError) as error:
        sys.exit(str(error))


main()
