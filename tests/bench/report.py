"""What every benchmark shares."""

import contextlib
import re
import statistics

from rig import Mesh


class Skipped(Exception):
    """A case lacks data that is no part of braid."""


def require_folder(folder):
    if not folder.is_dir():
        raise Skipped(f"there is no shared/{folder.name} beside the checkout")


def figure(value):
    """Three digits, without an exponent."""
    if abs(value) >= 100:
        return f"{value:,.0f}"
    return f"{round(value, 4) + 0:.3g}"


class Report:
    def __init__(self):
        self.rows = []

    def add(
        self,
        case,
        value,
        unit,
        at_least=None,
        at_most=None,
        beside="",
        peers=None,
        ratio=None,
        trials=1,
    ):
        """`peers` has others' figures in the same unit. A target is for the ratio, if any."""
        judged, target, met = value if ratio is None else ratio, "", None
        if at_least is not None:
            target, met = f">= {at_least:g}", judged >= at_least
        if at_most is not None:
            target, met = f"<= {at_most:g}", judged <= at_most
        self.rows.append(
            {
                "case": case,
                "value": value,
                "unit": unit,
                "peers": peers or {},
                "ratio": ratio,
                "trials": trials,
                "target": target,
                "met": met,
                "beside": beside,
            }
        )
        notes = [f"{name} {figure(other)}" for name, other in (peers or {}).items()]
        notes += [ratio is not None and f"ratio {ratio:.2f}", beside]
        notes.append(target and f"{target} {'met' if met else 'MISSED'}")
        line = f"  {case:50}{figure(value):>9} {unit:14}{'; '.join(filter(None, notes))}"
        print(line.rstrip(), flush=True)

    def add_median(self, case, values, unit, at_most=None, beside="", peers=None):
        """Of times, whose longest is the worst."""
        worst = f"worst {figure(max(values))} {unit}" if len(values) > 1 else ""
        notes = "; ".join(filter(None, [worst, beside]))
        median = statistics.median(values)
        self.add(case, median, unit, None, at_most, notes, peers, trials=len(values))

    def add_agreement(self, simulated, real, in_words, trials=1):
        difference = 100 * abs(simulated / real - 1)
        self.add("  the simulation differs by", difference, "%", None, 15, in_words, trials=trials)


@contextlib.contextmanager
def running(topology, start=True):
    mesh = Mesh(topology)
    mesh.up(start)
    try:
        yield mesh.ready() if start else mesh
    finally:
        mesh.down()


def matching(names, options):
    """--only is a regular expression."""
    try:
        chosen = [name for name in names if re.search(options.only, name)]
    except re.error as error:
        raise SystemExit(f"--only: {error}") from None
    if not chosen:
        raise SystemExit(f'--only: "{options.only}" matches none of: {"; ".join(names)}')
    return chosen


def percentile(values, share):
    return sorted(values)[min(int(share * len(values)), len(values) - 1)]
