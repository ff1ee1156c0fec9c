"""A run's record, which lets it resume, and the page that is made of it."""

import hashlib
import json
import math
import os
import platform
import re
import signal
import time
import traceback
from pathlib import Path

from rig import ROOT

from braid_lab.system import run

from .report import Report, Skipped, figure

PROGRAMS = "common", "controlplane", "dataplane", "tools"


def commit(tree=ROOT):
    """Uncommitted changes to the programs make it another one."""
    git = "git", "-c", f"safe.directory={tree}", "-C", tree
    name = run([*git, "rev-parse", "--short=10", "HEAD"]).strip()
    if changes := run([*git, "diff", "HEAD", "--", *PROGRAMS]):
        name += f" with changes {hashlib.sha256(changes.encode()).hexdigest()[:6]}"
    return name


def origin():
    """What all the results of one run have in common."""
    model = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())[1]
    return {
        "commit": commit(),
        "processor": f"{len(os.sched_getaffinity(0))} cores of {model}",
        "kernel": platform.release(),
    }


class Overdue(Exception):
    pass


def attempt(measure, limit_s=0):
    """What a case gives. One that fails gives no figures, and leaves the others to run."""

    def overdue(*unused):
        raise Overdue(f"it took more than {limit_s} s")

    report, began, before = Report(), time.monotonic(), signal.signal(signal.SIGALRM, overdue)
    signal.alarm(limit_s)
    try:
        measure(report)
        outcome = {"rows": report.rows}
    except Skipped as reason:
        print(f"  Skipped: {reason}", flush=True)
        outcome = {"skipped": str(reason)}
    except (Exception, SystemExit) as error:
        traceback.print_exc()
        outcome = {"failed": " ".join(f"{type(error).__name__}: {error}".split())[:300]}
    finally:
        signal.alarm(0)
        signal.signal(signal.SIGALRM, before)
    return {**outcome, "seconds": time.monotonic() - began}


class Record:
    """STEM.json and STEM.md, both written as each case ends. `plan` has each part's cases."""

    def __init__(self, stem, command, plan, origin, resume):
        self.file, self.page = stem.with_suffix(".json"), stem.with_suffix(".md")
        self.plan = plan
        self.run = {**origin, "command": command, "date": time.strftime("%Y-%m-%d"), "parts": {}}
        if resume and self.file.exists():
            self.run = json.loads(self.file.read_text())
            for key, now in origin.items():
                if self.run[key] != now:
                    raise SystemExit(
                        f"{self.file} has results of another {key}, {self.run[key]}, and this is "
                        f"{now}: remove that file, or give another --out"
                    )

    def outcome(self, part, case):
        return self.run["parts"].get(part, {}).get(case, {})

    def measure(self, part, measure, limit_s=0):
        """Those of the part's cases that have no figures yet."""
        for case in self.plan[part]:
            if "rows" not in self.outcome(part, case):
                outcome = attempt(lambda report: measure(report, case), limit_s)
                self.run["parts"].setdefault(part, {})[case] = outcome
                self.save()

    def failed(self, part):
        return [case for case in self.plan[part] if "failed" in self.outcome(part, case)]

    def seconds(self, part):
        return sum(self.outcome(part, case).get("seconds", 0) for case in self.plan[part])

    def save(self):
        new = self.file.with_suffix(".new")
        new.write_text(json.dumps(self.run, indent=1) + "\n")
        new.replace(self.file)
        self.page.write_text(self.markdown())

    def markdown(self):
        blocks = [
            "# Benchmark results",
            "Measured on {date} at commit {commit}, on {processor} with Linux {kernel}.",
            "Written by `{command}`. All ports and links are virtual. [Performance]"
            "(../performance.md) has the method.\nA figure of several trials is their median, "
            "unless its row says otherwise.",
        ]
        blocks = [block.format(**self.run) for block in blocks]
        for part, cases in self.plan.items():
            outcomes = {case: self.outcome(part, case) for case in cases}
            rows = [row for outcome in outcomes.values() for row in outcome.get("rows", [])]
            blocks += [f"## {part}", cases.title, *([table(rows)] if rows else [])]
            blocks += [excuse(case, each) for case, each in outcomes.items() if "rows" not in each]
        return "\n\n".join(blocks) + "\n"


class Cases(list):
    """The names of those that a part is to run."""

    def __init__(self, title, names):
        super().__init__(names)
        self.title = title


def excuse(case, outcome):
    if "failed" in outcome:
        return f"**The case `{case}` failed:** {outcome['failed']}"
    if "skipped" in outcome:
        return f"The case `{case}` was skipped: {outcome['skipped']}."
    return f"**The case `{case}` has not run.**"


def amount(value, unit):
    if math.isinf(value):
        return "never"
    return f"{figure(value)}{'' if unit.startswith('%') else ' '}{unit}".strip()


def cells(row):
    """An indented case goes on from the one above it."""
    peers = (f"{name}: {amount(value, row['unit'])}" for name, value in row["peers"].items())
    case = row["case"]
    return {
        "Case": f"… {case.strip()}" if case.startswith(" ") else case,
        "braid": amount(row["value"], row["unit"]),
        "Compared with": "; ".join(peers),
        "Ratio": "" if row["ratio"] is None else f"{row['ratio']:.2f}",
        "Trials": str(row["trials"]),
        "Notes": row["beside"],
    }


def table(rows):
    """Without the columns that would be empty."""
    rows = list(map(cells, rows))
    columns = [name for name in rows[0] if any(row[name] for row in rows)]
    lines = [columns, *([row[name].replace("|", "\\|") for name in columns] for row in rows)]
    head, *body = ("| " + " | ".join(line) + " |" for line in lines)
    return "\n".join([head, "|---" * len(columns) + "|", *body])
