"""Each of the campaign's checks holds in a sound case, and fails once it has something to find."""

import pytest
from campaign import checks
from campaign.case import ROUND_S, draw_case, make_case
from rig.simulation import at, link, tcp, two_nodes, udp

from braid_lab.scenario import Scenario
from braid_lab.simulation import run_braid


def failing(*events, traffic=(), encryption="prefer"):
    mesh = two_nodes(link(10), link(10), everywhere={"security": {"encryption": encryption}})
    transfers = {"kind": "transfers", "from": 1, "to": 2, "bytes": 200_000, "every_s": 5}
    case = make_case(1, 0, mesh, [tcp(), {**transfers, "name": "transfers"}], lambda *_: events)
    case.graph["scenario"]["traffic"] += traffic
    scenario = Scenario(case.graph)
    outcome = run_braid(scenario)
    found = {
        check.__name__: list(check(case, scenario.topology, outcome)) for check in checks.CHECKS
    }
    return {name: faults for name, faults in found.items() if faults}


@pytest.mark.parametrize("fault, found", [("duplicate", "duplicated"), ("corrupt", "corrupted")])
def test_only_protection_keeps_a_faulty_link_from_reaching_the_hosts(fault, found):
    events = at(10, fault, percent=5), at(15, "heal")
    assert not failing(*events)
    assert found in " ".join(failing(*events, encryption="off")["delivery"])


def test_a_fault_that_lasts_too_long_is_a_failure_to_recover():
    assert set(failing(at(20, "cut"), at(41, "heal"))) == {"recovery"}


def test_a_neighbour_that_never_returns_is_missed():
    assert "has 0 neighbors, not 2" in failing(at(50, "kill", node=2))["tables"][0]


def test_what_is_still_in_use_at_the_end_is_found_in_tables_buffers_and_heap():
    late = udp(30, ROUND_S - 5, start_s=ROUND_S - 5)
    assert set(failing(traffic=[late])) == {"tables", "buffers", "heap"}


def test_a_seed_draws_one_case_and_every_case_is_a_sound_scenario():
    assert draw_case(1).graph == draw_case(1).graph != draw_case(2).graph
    for seed in range(200):
        assert Scenario(draw_case(seed, days=seed % 20 == 0).graph).traffic
