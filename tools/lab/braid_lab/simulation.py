"""Runs a scenario in braid-simulator."""

import contextlib
import json
import os
import random
import resource
import signal
import subprocess
import tempfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from .node_config import PLANES, node_config
from .plain_paths import ranked_paths
from .plan import Plan
from .scenario import Item, Scenario
from .system import LabError, program

PLAIN_PATHS_TRIED = 4


@dataclass
class Outcome:
    traffic: dict[str, Item]
    answers: dict[str, Any]
    delivery_faults: dict[str, int]
    """Only those that happened."""
    log: str
    processor_s: float

    @property
    def report(self) -> Item:
        """All that the seed decides."""
        return {key: getattr(self, key) for key in ("traffic", "answers", "delivery_faults")}


def write_files(plan: Plan, directory: Path) -> Path:
    key_file, config_files = directory / "key", {}
    key_file.write_text(random.Random(plan.seed).randbytes(32).hex() + "\n")
    key_file.chmod(0o600)
    for node in plan.nodes:
        if node.ports and not plan.is_plain:
            home = directory / f"n{node.number}"
            home.mkdir()
            config = node_config(plan.topology, node, home, key_file, simulated=True)
            config_files[node] = str(home / "braid.json")
            (home / "braid.json").write_text(json.dumps(config, indent=2) + "\n")
    modules = {plane: program(f"simulated-{plane}.so", os.R_OK) for plane in PLANES}
    (directory / "plan.json").write_text(json.dumps(plan.as_json(config_files, modules)))
    return directory / "plan.json"


def execute(plan_file: Path, limit_s: int | None) -> tuple[Item, str, float]:
    """The report, the log and the processor time."""
    with tempfile.TemporaryFile("w+") as output, tempfile.TemporaryFile("w+") as errors:
        child = subprocess.Popen(
            [program("braid-simulator"), plan_file], stdout=output, stderr=errors
        )
        try:
            if limit_s is not None:
                resource.prlimit(child.pid, resource.RLIMIT_CPU, (limit_s, limit_s + 1))
            _, status, usage = os.wait4(child.pid, 0)
            child.returncode = os.waitstatus_to_exitcode(status)
        finally:
            child.kill()
        output.seek(0)
        errors.seek(0)
        log = errors.read()
        last_line = log.strip().rpartition("\n")[2]
        if child.returncode < 0:
            raise LabError(f"{signal.strsignal(-child.returncode)}, after: {last_line}")
        if child.returncode > 0:
            raise LabError(last_line)
        return json.load(output), log, usage.ru_utime + usage.ru_stime


def run_plan(plan: Plan, keep: Path | None = None, limit_s: int | None = None) -> Outcome:
    with contextlib.ExitStack() as stack:
        directory = keep or Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="braid")))
        try:
            directory.mkdir(exist_ok=keep is None)
            plan_file = write_files(plan, directory.absolute())
        except OSError as error:
            raise LabError(f"{error.filename}: {error.strerror}") from None
        report, log, processor_s = execute(plan_file, limit_s)
    names = [item["name"] for item in plan.scenario.traffic]
    answers = zip(plan.actions, report["answers"])
    return Outcome(
        dict(zip(names, report["traffic"])),
        {action["name"]: answer for action, answer in answers if action["name"] is not None},
        {key: report[key] for key in ("duplicated", "corrupted", "misdelivered") if report[key]},
        log,
        processor_s,
    )


def run_braid(
    scenario: Scenario, seed: int = 1, keep: Path | None = None, limit_s: int | None = None
) -> Outcome:
    """`limit_s` is of processor time."""
    return run_plan(Plan(scenario, seed), keep, limit_s)


def run_plain(scenario: Scenario, seed: int = 1, keep: Path | None = None) -> Outcome:
    """Tries the most promising paths for the first item of traffic, and keeps the best run."""
    if not scenario.traffic:
        raise LabError(f"{scenario.topology.source}: scenario.traffic: there is none to route")
    first, *others = [ranked_paths(scenario, item) for item in scenario.traffic]
    plans = [
        Plan(scenario, seed, [path, *(paths[0] for paths in others)])
        for path in first[:PLAIN_PATHS_TRIED]
    ]
    runs = [(run_plan(plan), plan) for plan in plans]
    judged = scenario.traffic[0]["name"]
    outcome, plan = max(runs, key=lambda run: float(run[0].traffic[judged]["mbps"]))
    return outcome if keep is None else run_plan(plan, keep)
