"""Runs one case, with braid and without."""

from dataclasses import dataclass, field

from braid_lab.scenario import Scenario
from braid_lab.simulation import run_braid, run_plain
from braid_lab.system import LabError

from .case import Case
from .checks import CHECKS

# Of processor time, for a case and for each of its days. It only ends a simulation that hangs.
LIMIT_S = 600


@dataclass
class Trial:
    case: Case
    broken: list
    processor_s: float = 0
    figures: dict = field(default_factory=dict)
    """By name: braid's, and plain routing's."""

    @property
    def ratio(self):
        braid, plain = self.figures["goodput"]
        return braid / plain if plain > 0 else 1.0


def figures_of(outcome):
    """Goodput is that of all the load. Where nothing got through, the time is infinite."""
    bulk, ping, transfers = (outcome.traffic[f"0 {name}"] for name in ("bulk", "ping", "transfers"))
    finished = 2 * transfers["received"] > transfers["sent"]
    return {
        "goodput": bulk["mbps"] + transfers["mbps"],
        "ping": ping["p95_ms"] or float("inf"),
        "transfer": transfers["median_ms"] if finished else float("inf"),
    }


def run_trial(case):
    scenario = Scenario(case.graph, str(case))
    try:
        outcome = run_braid(scenario, case.seed, limit_s=round(LIMIT_S * (1 + case.days)))
    except LabError as error:
        return Trial(case, [f"the simulation ended early: {error}"])
    broken = [fault for check in CHECKS for fault in check(case, scenario.topology, outcome)]
    trial = Trial(case, broken, outcome.processor_s)
    if not case.days:
        plain = figures_of(run_plain(scenario, case.seed))
        trial.figures = {name: (own, plain[name]) for name, own in figures_of(outcome).items()}
    return trial
