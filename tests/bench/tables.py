"""One run's results as Markdown, for docs/performance.md."""

import json
import os
import platform
import re
import shlex
import time
from pathlib import Path

RECORD = "run.json"


class RunRecord:
    """Says which of a folder's results belong to the last run, since earlier runs' stay there."""

    def __init__(self, folder, arguments):
        self.file = folder / RECORD
        self.run = {
            "command": shlex.join(["./run", "bench", *arguments]),
            "started": time.strftime("%Y-%m-%d %H:%M"),
            "processor": re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())[1],
            "cores": len(os.sched_getaffinity(0)),
            "kernel": platform.release(),
            "load": os.getloadavg()[0],
            "parts": {},
        }
        self._save()

    def add(self, part, title):
        self.run["parts"][part] = title
        self._save()

    def _save(self):
        self.file.write_text(json.dumps(self.run, indent=1) + "\n")


def row(*cells):
    return "| " + " | ".join(cell.strip().replace("|", "\\|") for cell in cells) + " |"


def figure(value):
    """Three digits, without an exponent for a large one."""
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"


def markdown(folder):
    if not (folder / RECORD).exists():
        raise SystemExit(f"{folder} holds no run: start one with `sudo ./run bench`")
    run = json.loads((folder / RECORD).read_text())
    lines = [
        "From `{command}`, begun at {started} with a load average of {load:.1f}, "
        "on {cores} cores of {processor} with Linux {kernel}.".format(**run)
    ]
    for part, title in run["parts"].items():
        lines += ["", f"## {part}", "", title, "", row("Case", "Result", "Notes"), "|---|---|---|"]
        for each in json.loads((folder / f"{part}.json").read_text()):
            lines.append(
                row(each["case"], f"{figure(each['value'])} {each['unit']}", each["beside"])
            )
    return "\n".join(lines) + "\n"
