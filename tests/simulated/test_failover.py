"""How soon traffic leaves a dead link, with the settings that ship."""

import pytest
from rig import graph
from rig.simulation import at, simulate, udp

TIMEOUT_MS = 80
CUT_S = 5


def longest_gaps_ms(fault, seed, **options):
    """Of several flows, on two paths of which the fault ends one."""
    paths = graph([1, 2, 4], [1, 3, 4], rate_mbps=50, emulate={"delay_ms": 1}, **options)
    flows = [udp(0.4, CUT_S - 1, to=4, bytes=100, name=f"flow {i}") for i in range(16)]
    load = udp(60, to=4, flows=32)
    outcome = simulate(paths, CUT_S + 1, load, *flows, events=[fault], seed=seed)
    return sorted(outcome.traffic[flow["name"]]["longest_gap_ms"] for flow in flows)


@pytest.mark.parametrize("seed", [1, 2])
@pytest.mark.parametrize(
    "fault",
    [
        at(CUT_S, "cut", link=[1, 2]),
        at(CUT_S, "cut", link=[2, 4]),
        at(CUT_S, "cut", link=[2, 4], one_way=True),
        at(CUT_S, "kill", node=2),
    ],
    ids=["first link", "far link", "one way", "relay"],
)
def test_flows_leave_a_silent_path_after_80_ms_and_the_others_notice_nothing(fault, seed):
    gaps_ms = longest_gaps_ms(fault, seed)
    assert TIMEOUT_MS - 15 < gaps_ms[-1] < TIMEOUT_MS + 40
    assert gaps_ms[0] < 20


def test_a_lost_carrier_needs_no_timeout():
    assert longest_gaps_ms(at(CUT_S, "unplug", link=[2, 4]), 1)[-1] < 30


def test_a_longer_timeout_would_show():
    patient = {"liveness": {"timeout_ms": 200}}
    assert 185 < longest_gaps_ms(at(CUT_S, "cut", link=[2, 4]), 1, everywhere=patient)[-1] < 230
