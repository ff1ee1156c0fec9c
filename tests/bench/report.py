"""What every benchmark shares."""

import contextlib
import re

from rig import Mesh


class Report:
    def __init__(self):
        self.rows = []
        self.under = ""

    def heading(self, text):
        """The rows that follow it are saved with its text."""
        self.under = text
        print(f"  {text}", flush=True)

    def add(self, case, value, unit, at_least=None, at_most=None, beside=""):
        target, met = "", None
        if at_least is not None:
            target, met = f">= {at_least:g}", value >= at_least
        if at_most is not None:
            target, met = f"<= {at_most:g}", value <= at_most
        self.rows.append(
            {
                "case": self.under + case,
                "value": value,
                "unit": unit,
                "target": target,
                "met": met,
                "beside": beside,
            }
        )
        verdict = {None: "", True: "met", False: "MISSED"}[met]
        print(
            f"  {case:50}{value:9.4g} {unit:14}{target:9}{verdict:8}{beside}".rstrip(), flush=True
        )

    def add_agreement(self, simulated, real, in_words):
        difference = 100 * abs(simulated / real - 1)
        self.add("  the simulation differs by", difference, "%", at_most=15, beside=in_words)


@contextlib.contextmanager
def running(topology, start=True):
    mesh = Mesh(topology)
    mesh.up(start)
    try:
        yield mesh.ready() if start else mesh
    finally:
        mesh.down()


def chosen_cases(cases, options):
    chosen = [name for name in cases if any(word in name for word in options.only.split(","))]
    if not chosen:
        raise SystemExit(f'--only: "{options.only}" names none of {", ".join(cases)}')
    return chosen


def matching(names, options):
    """For names with commas in them, --only is a regular expression."""
    chosen = [name for name in names if re.search(options.only, name)]
    if not chosen:
        raise SystemExit(f'--only: "{options.only}" matches none of: {"; ".join(names)}')
    return chosen


def percentile(values, share):
    return sorted(values)[min(int(share * len(values)), len(values) - 1)]
