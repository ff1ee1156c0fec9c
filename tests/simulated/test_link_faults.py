"""What a node makes of a link that pauses, drops out or loses frames."""

import random

import pytest
from pytest import approx
from rig.simulation import UDP_SHARE, at, link, ping, show, shown, simulate, two_nodes, udp


def state(outcome, at_s):
    return shown(outcome, at_s)[0]["state"]


def pausing(seed):
    """The link stops for 100 to 300 ms after each second or so."""
    chance, steps = random.Random(seed), []
    for _ in range(32):
        steps += [[chance.uniform(0.7, 1.5), 10], [chance.uniform(0.1, 0.3), 0]]
    return two_nodes(link(10, 20, schedule=steps, reverse={"rate_mbps": 10}))


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_a_pause_stops_the_sender_and_is_not_held_against_the_link(seed):
    looks = [12 + i / 10 for i in range(200)]
    # Echoes that are in the link at the cut may yet wait out one pause.
    events = [*map(show, looks), at(32, "cut"), show(32.78)]
    load = udp(12, 12, stop_s=32), ping(12)
    outcome = simulate(pausing(seed), 33, *load, events=events, seed=seed)
    assert outcome.traffic["udp"]["mbps"] > 0.7 * 10 * UDP_SHARE
    # Without a limit on the bytes in flight, what is sent in a pause would delay all that follows.
    assert outcome.traffic["ping"]["median_ms"] < 60
    assert sum(state(outcome, at_s) != "up" for at_s in looks) <= 1
    (found,) = shown(outcome, looks[-1])
    assert found["pauses"] >= 15 and 250 <= found["timeout_ms"] <= 480
    assert state(outcome, 32.78) == "down"


def test_the_timeout_is_still_short_after_one_pause():
    once = two_nodes(link(10, schedule=[[3, 10], [0.4, 0], [100, 10]]))
    events = [show(3.5), at(5, "cut"), show(5.125)]
    outcome = simulate(once, 6, udp(12), events=events)
    assert state(outcome, 3.5) == "up" and state(outcome, 5.125) == "down"
    assert shown(outcome, 5.125)[0]["pauses"] == 1


def test_and_again_once_pauses_have_ceased():
    events = [show(11), at(12, "emulate", changes={"rate_mbps": 10}), at(74, "cut"), show(74.14)]
    outcome = simulate(pausing(1), 75, udp(2), events=events)
    assert shown(outcome, 11)[0]["timeout_ms"] > 200 and state(outcome, 74.14) == "down"


@pytest.mark.parametrize("apart_s, afterwards", [(2, "up"), (0.3, "held")])
def test_brief_blackouts_far_apart_are_pauses_and_frequent_ones_are_flapping(apart_s, afterwards):
    starts = [4 + i * (0.15 + apart_s) for i in range(10)]
    looks = [starts[-1] + 0.15 + apart_s + i for i in range(6)]
    events = [event for at_s in starts for event in (at(at_s, "cut"), at(at_s + 0.15, "heal"))]
    outcome = simulate(
        two_nodes(link(20)), looks[-1] + 1, udp(5), events=events + [*map(show, looks)]
    )
    assert {state(outcome, at_s) for at_s in looks} == {afterwards}


@pytest.mark.parametrize(
    "percent, delay_ms, willing, repaired",
    [
        (2, 5, True, True),
        (0.4, 5, True, True),
        (2, 5, False, False),
        (2, 80, True, False),
        (0, 5, True, False),
    ],
)
def test_loss_is_repaired_only_with_a_willing_neighbour_nearby(
    percent, delay_ms, willing, repaired
):
    port = {"name": "mesh1", "role": "mesh", "interface": "mesh1", "repair": willing}
    lossy = two_nodes(link(50, delay_ms, loss_percent=percent), config={2: {"ports": [port]}})
    outcome = simulate(lossy, 9, udp(40, 5, stop_s=8), events=[show(8)])
    (found,) = shown(outcome, 8)
    remaining = approx(0, abs=1e-4) if repaired else approx(percent / 100, rel=0.4)
    assert found["data_loss"] == approx(percent / 100, rel=0.4) and found["repairing"] == repaired
    assert found["flow_loss"] == remaining
    assert 1 - outcome.traffic["udp"]["received"] / outcome.traffic["udp"]["sent"] == remaining


def test_an_outage_is_not_taken_for_loss():
    events = [at(4, "cut"), at(5.1, "heal"), show(6.1)]
    (found,) = shown(simulate(two_nodes(link(50)), 6.2, udp(55), events=events), 6.1)
    assert found["flow_loss"] == approx(0, abs=1e-4) and found["rate_mbps"] == 50
