"""A station's rate is its own. `show links`, the log and `doctor` all read the verdict below."""

import pytest
from rig import graph
from rig.simulation import at, show, shown, simulate, tcp

FAST, SLOW = 2, 3
LOADS = {
    "both busy": ([tcp(to=FAST, name="fast"), tcp(to=SLOW)], []),
    "the fast one idle": ([tcp(to=SLOW)], []),
    "the slow one idle": ([tcp(to=FAST)], []),
    "the fast one off": ([tcp(to=SLOW)], [at(3, "kill", node=FAST)]),
}


def advice(stations, given, loads, events=()):
    own = {"sector": "north", "emulate": {"delay_ms": 2}, "port": {"rate_mbps": given}}
    links = [([1, node], {**own, "rate_mbps": mbps}) for node, mbps in stations.items()]
    outcome = simulate(graph(*links, hosts=[1, *stations]), 20, *loads, events=[*events, show(19)])
    return [row["advice"] for row in shown(outcome, 19)]


@pytest.mark.parametrize("given", [60, 300, None])
@pytest.mark.parametrize("load", LOADS)
def test_no_station_has_the_access_points_rate_lowered(given, load):
    assert advice({FAST: 60, SLOW: 8}, given, *LOADS[load]) == [None, None]


def test_an_only_station_does():
    [only] = advice({SLOW: 8}, 60, [tcp(to=SLOW)])
    assert only.endswith("lower it")
