"""Scenarios in virtual time, as docs/simulator.md describes them."""

from braid_lab.scenario import Scenario
from braid_lab.simulation import run_braid, run_plain


def simulate(topology, seconds, *traffic, events=(), seed=1, plain=False, **more):
    given = {"seconds": seconds, "traffic": list(traffic), "events": list(events), **more}
    return (run_plain if plain else run_braid)(Scenario({**topology, "scenario": given}), seed)
