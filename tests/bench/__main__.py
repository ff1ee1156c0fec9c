"""The benchmarks. docs/performance.md describes them."""

import argparse
import json
import os
import resource
import sys
from pathlib import Path

from rig import ROOT

from . import (
    backup,
    balancing,
    bonding,
    download,
    encryption,
    failover,
    field,
    footprint,
    ordinary,
    scrapes,
    sets,
    simulation,
    speed,
    subscribers,
    tables,
    tunnels,
    varied,
)
from .report import Report

PARTS = {
    "speed": speed,
    "varied": varied,
    "download": download,
    "sets": sets,
    "encryption": encryption,
    "failover": failover,
    "backup": backup,
    "balancing": balancing,
    "field": field,
    "bonding": bonding,
    "ordinary": ordinary,
    "subscribers": subscribers,
    "tunnels": tunnels,
    "footprint": footprint,
    "scrapes": scrapes,
    "simulation": simulation,
}


def main():
    parser = argparse.ArgumentParser(prog="./run bench", description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"of {', '.join(PARTS)}; or all")
    parser.add_argument(
        "--only", default="", help="only those cases of a part that match this, if it has several"
    )
    parser.add_argument("--seed", type=int, default=1, help="of the field cases' links")
    parser.add_argument("--no-peers", action="store_true", help="the field cases without babeld")
    parser.add_argument(
        "--simulated", action="store_true", help="field, bonding and ordinary without real nodes"
    )
    parser.add_argument(
        "--against",
        type=Path,
        metavar="BUILD",
        help="compare speed, varied and download with the programs in this build directory",
    )
    parser.add_argument("--rounds", type=int, default=3, help="repeats, of which the median counts")
    parser.add_argument(
        "--out",
        type=Path,
        default=ROOT / "build" / "bench",
        help="where the JSON results and the chart go",
    )
    parser.add_argument(
        "--tables", action="store_true", help="measure nothing, and print the last run as Markdown"
    )
    options = parser.parse_args()
    if options.tables:
        if options.parts:
            parser.error("--tables prints every part of the last run, so name none")
        print(tables.markdown(options.out), end="")
        return
    for name in set(options.parts) - set(PARTS):
        parser.error(f'there is no part "{name}"; choose among {", ".join(PARTS)}')
    os.environ.setdefault("BRAID_BUILD", str(ROOT / "build"))
    resource.setrlimit(resource.RLIMIT_NOFILE, (resource.getrlimit(resource.RLIMIT_NOFILE)[1],) * 2)
    options.out.mkdir(parents=True, exist_ok=True)
    record = tables.RunRecord(options.out, sys.argv[1:])
    for name in options.parts or PARTS:
        title = PARTS[name].__doc__.splitlines()[0]
        print(f"\n{title}\n", flush=True)
        report = Report()
        PARTS[name].run(report, options)
        (options.out / f"{name}.json").write_text(json.dumps(report.rows, indent=1) + "\n")
        record.add(name, title)


main()
