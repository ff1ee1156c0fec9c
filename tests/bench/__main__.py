"""The benchmarks. docs/performance.md describes them.

Without a PART, this measures what docs/performance/results.md shows, in under 30 minutes, and
writes that page into --out. At the same commit, it then does only what is missing or has failed.
"""

import argparse
import os
import resource
import shlex
import sys
from pathlib import Path

from rig import ROOT

from .parts import PAGE, PARTS
from .report import matching
from .results import Cases, Record, origin

# For one case of the page, which may first have to build its yardstick
CASE_LIMIT_S = 420


def parse():
    parser = argparse.ArgumentParser(prog="./run bench", description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"of {', '.join(PARTS)}")
    parser.add_argument(
        "--out", type=Path, default=ROOT / "build" / "bench", help="where the results go"
    )
    named = parser.add_argument_group("with a PART")
    named.add_argument("--only", default="", help="the cases that match this regular expression")
    named.add_argument("--rounds", type=int, default=3, help="repeats, of which the median counts")
    named.add_argument("--seed", type=int, default=1, help="of the emulated links")
    named.add_argument("--no-peers", action="store_true", help="field and bonding with braid alone")
    named.add_argument(
        "--simulated", action="store_true", help="field, bonding and ordinary without real nodes"
    )
    named.add_argument(
        "--against",
        type=Path,
        metavar="BUILD",
        help="compare speed, varied and download with the programs in this build directory",
    )
    options = parser.parse_args()
    for name in set(options.parts) - set(PARTS):
        parser.error(f'there is no part "{name}"; choose among {", ".join(PARTS)}')
    if not options.parts and options != parser.parse_args([f"--out={options.out}"]):
        parser.error("the page's run takes only --out: name a part to use the other options")
    if options.rounds < 1:
        parser.error("--rounds must be 1 or more")
    return options


def chosen(options):
    """The cases of each part."""
    if not options.parts:
        return {part: cases for part, (_, cases) in PAGE.items()}
    return {part: matching(PARTS[part].CASES, options) for part in options.parts}


def main():
    options = parse()
    plan = {p: Cases(PARTS[p].__doc__.splitlines()[0], c) for p, c in chosen(options).items()}
    os.environ.setdefault("BRAID_BUILD", str(ROOT / "build"))
    resource.setrlimit(resource.RLIMIT_NOFILE, (resource.getrlimit(resource.RLIMIT_NOFILE)[1],) * 2)
    options.out.mkdir(parents=True, exist_ok=True)
    for_page = not options.parts
    command = shlex.join(["./run", "bench", *([] if for_page else sys.argv[1:])])
    stem = options.out / ("results" if for_page else "-".join(plan))
    record = Record(stem, command, plan, origin(), resume=for_page)
    for part, cases in plan.items():
        print(f"\n{part}: {cases.title}\n", flush=True)
        if for_page:
            options.rounds = PAGE[part][0]
        record.measure(
            part,
            lambda report, case: PARTS[part].run(report, options, case),
            CASE_LIMIT_S if for_page else 0,
        )
        print(f"\n  {part} took {record.seconds(part):.0f} s", flush=True)
    record.save()
    print()
    for part in plan:
        failed = "; ".join(record.failed(part))
        print(f"{part:12}{record.seconds(part):6.0f} s  {failed and 'FAILED: '}{failed}".rstrip())
    print(f"The results are in {record.page}")
    return int(any(map(record.failed, plan)))


sys.exit(main())
