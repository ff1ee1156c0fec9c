"""Ordinary links on which braid should be no worse than plain routing, simulated and real."""

import itertools

from rig import ROOT

from braid_lab.scenario import Scenario
from braid_lab.simulation import run_braid, run_plain
from braid_lab.topology import read_json

from .field import PAYLOAD_SHARE
from .real_scenario import run_real

SCENARIOS = ROOT / "config/simulations"


def beside_plain(*items, share):
    """Each item names some traffic, whose goodput must be that share of plain routing's."""

    def judge(scenario, outcome, seed):
        plain = run_plain(scenario, seed)
        for name in items:
            mbps, other = (run.traffic[name]["mbps"] for run in (outcome, plain))
            yield name, mbps, "Mbit/s", round(share * other, 1), None, f"plain {other:.1f}"

    return judge


def shared_line(scenario, outcome, seed):
    before, after = (outcome.answers[name]["cross_traffic_bytes"] for name in ("before", "after"))
    seconds = scenario.events[1]["at_s"] - scenario.events[0]["at_s"]
    other = 8 * (after - before) * PAYLOAD_SHARE / seconds / 1e6
    mbps = outcome.traffic["download"]["mbps"]
    yield "download", mbps, "Mbit/s", round(other, 1), None, "the target is the other flow's"


def fade(scenario, outcome, seed):
    """The traffic is measured from the end of the fade."""
    item, series = scenario.traffic[0], outcome.traffic["download"]["series_mbps"]
    usual, after = series[item["start_s"] + 10], series[item["start_s"] + item["warm_up_s"] :]
    slow = list(itertools.takewhile(lambda mbps: mbps <= 0.8 * usual, after))
    meanwhile = f"{sum(slow) / max(len(slow), 1):.0f} of {usual:.0f} Mbit/s meanwhile"
    yield "back at 80% after", len(slow), "s", None, 10, meanwhile


def dropouts(scenario, outcome, seed):
    download = outcome.traffic["download"]
    first = f"{sum(download['series_mbps'][3:33]) / 30:.1f} at first"
    yield "download in the last minute", download["mbps"], "Mbit/s", 20, None, first


def lossy_main(scenario, outcome, seed):
    lossy, cut = (outcome.traffic[name]["mbps"] for name in ("while lossy", "once cut"))
    yield "download", lossy, "Mbit/s", round(cut / 2, 1), None, f"{cut:.1f} once it is cut"


def idle_tunnel(scenario, outcome, seed):
    sent = sum(outcome.answers[way]["bytes"] for way in ("up", "down"))
    yield "both ways", sent * 86400 / scenario.seconds / 1e6, "MB a day", None, 300


def steady_bond(scenario, outcome, seed):
    offered = scenario.traffic[0]["mbps"]
    yield "stream", outcome.traffic["stream"]["mbps"], "Mbit/s", 0.99 * offered, None


# By the name of its file: what yields the arguments of Report.add() for a run of it.
CASES = {
    "sector": beside_plain("fast", "slow", share=0.9),
    "shared-line": shared_line,
    "after-others": beside_plain("download", share=0.8),
    "fade": fade,
    "fade-unrated": fade,
    "dropouts": dropouts,
    "thin-uplinks": beside_plain("download", share=1.2),
    "lossy-main": lossy_main,
    "idle-tunnel": idle_tunnel,
    "steady-bond": steady_bond,
}


def run(report, options, case):
    file = SCENARIOS / f"{case}.json"
    scenario = Scenario(read_json(file), str(file))
    runs = {"simulated": run_braid(scenario, options.seed)}
    if not options.simulated:
        runs["real"] = run_real(scenario)
    for kind, outcome in runs.items():
        for what, *row in CASES[case](scenario, outcome, options.seed):
            report.add(f"{case}: {what}, {kind}", *row)
