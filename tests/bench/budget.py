"""Counts a worker's instructions a packet with callgrind, and fails if they exceed the budget."""

import argparse
import collections
import json
import os
import re
import sys
import tempfile
import time
from pathlib import Path

from rig import ROOT

from braid_lab.system import LabError, program, run, wait_for

from .cases import FLOWS, NODES
from .report import matching
from .traffic import MIX_FLOWS

BUDGET = Path(__file__).with_name("budget.json")
MARGIN = 0.05
# With the packets that warm each case up, and then are counted: whole laps, where flows are cached.
CASES = {
    "first node, realistic mix": MIX_FLOWS,
    "first node, 64-byte frames": 10 * FLOWS,
    "last node, realistic mix": 10 * FLOWS,
    "ingress, default route, shaped": 100 * FLOWS,
    "transit, shaped": 100 * FLOWS,
    "transit, flooded": 100 * FLOWS,
}
# The worker sees 10 million packets a second, all within one period of its cache of pins.
STEP_NS, PERIOD_NS = 100, 1000 << 20
# The ports and the cipher, whose code depends on the CPU and on the library's version
LEFT_OUT = re.compile(r"bench_card|libIPSec_MB|ld-linux")


def callgrind(directory):
    """It writes a profile of the worker as each of the card's runs begins, and as it ends."""
    return [
        "valgrind",
        "--tool=callgrind",
        "--log-file=/dev/null",
        "--fair-sched=yes",
        "--instr-atstart=no",
        "--separate-threads=yes",
        "--compress-strings=no",
        "--compress-pos=no",
        "--dump-before=card_run_*",
        f"--callgrind-out-file={directory}/profile",
    ]


def costs(profile):
    """Yields the library, the function and the instructions of each line, without its calls'."""
    library = function = ""
    lines = iter(profile.splitlines())
    for line in lines:
        if line.startswith("ob="):
            library = line[3:]
        elif line.startswith("fn="):
            function = line[3:]
        elif line.startswith("calls="):
            next(lines)
        elif line[:1].isdigit():
            yield library, function, int(line.split()[1])


def profile_of_run(directory):
    texts = (file.read_text() for file in Path(directory).glob("profile*"))
    return next((text for text in texts if "=card_run_ends" in text.partition("\nob=")[0]), None)


def count(name):
    """A packet's instructions, by function."""
    with tempfile.TemporaryDirectory() as directory:
        with NODES[name]().start(under=callgrind(directory)) as forwarder, forwarder.running():
            card = forwarder.card
            card.step_clock(STEP_NS, (time.monotonic_ns() // PERIOD_NS + 2) * PERIOD_NS)
            forwarder.run(CASES[name])
            run(["vgdb", f"--pid={card.pid}", "instrumentation", "on"])
            for file in Path(directory).glob("profile*"):
                file.unlink()
            forwarder.run(CASES[name])
            profile = wait_for(lambda: profile_of_run(directory), 10, "callgrind's profile")
    if card.registers.clock_reads == 0:
        raise LabError("the worker does not use clock_gettime(), so its count would be unsteady")
    functions = collections.Counter()
    for library, function, instructions in costs(profile):
        if not LEFT_OUT.search(library):
            functions[function] += instructions / CASES[name]
    return functions


def judge(counted, allowed):
    """Whether a count passes, and why. Half the budget suggests that something went uncounted."""
    if allowed is None:
        return False, "has no budget"
    change = counted / allowed - 1
    in_words = f"{change:+.1%} of {allowed:g}"
    if change > MARGIN:
        return False, f"{in_words}: OVER THE BUDGET"
    if counted < allowed / 2:
        return False, f"{in_words}: too good to be true"
    return True, in_words + ": the budget could be lowered" * (change < -MARGIN)


def compiler():
    """As it signed the data plane."""
    comments = run(["readelf", "--string-dump=.comment", program("braid-dataplane")])
    return "; ".join(re.findall(r"\]\s+(.+)", comments))


def main():
    parser = argparse.ArgumentParser(prog="./run budget", description=__doc__)
    parser.add_argument("--only", default="", help="only the cases that match this")
    parser.add_argument("--record", action="store_true", help="make these counts the budget")
    parser.add_argument("--functions", action="store_true", help="show where the instructions go")
    options = parser.parse_args()
    os.environ.setdefault("BRAID_BUILD", str(ROOT / "build"))
    budget, failed = json.loads(BUDGET.read_text()), False
    for name in matching(CASES, options):
        functions = count(name)
        passed, why = judge(functions.total(), budget["instructions"].get(name))
        print(f"{name:35}{functions.total():7.1f} instructions a packet, {why}", flush=True)
        if options.functions or not (passed or options.record):
            for function, instructions in functions.most_common(12):
                print(f"  {function:33}{instructions:7.1f}")
        budget["instructions"][name] = round(functions.total(), 1)
        failed |= not passed
    if options.record:
        BUDGET.write_text(json.dumps({**budget, "compiler": compiler()}, indent=2) + "\n")
        print(f"Recorded in {BUDGET.relative_to(ROOT)}")
    elif failed:
        if compiler() != budget["compiler"]:
            print(f"The budget is for {budget['compiler']}, and this is {compiler()}.")
        sys.exit("If that is meant, run `sudo ./run budget --record`, and say why in the commit.")


if __name__ == "__main__":
    main()
