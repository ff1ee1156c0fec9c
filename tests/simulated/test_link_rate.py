"""What a node makes of a link's rate. A ping shows the link's queue, as braid's own lets it by."""

import random
from statistics import median

import pytest
from pytest import approx
from rig.simulation import UDP_SHARE, at, link, ping, show, shown, simulate, two_nodes, udp


def filled(outcome, mbps, name="udp"):
    return outcome.traffic[name]["mbps"] / (UDP_SHARE * mbps)


def rates_mbps(outcome):
    return [answer["links"][0]["rate_mbps"] for answer in outcome.answers.values()]


@pytest.mark.parametrize("seed", [1, 2, 3, 4])
def test_a_rate_that_steps_is_filled_with_a_short_queue(seed):
    chance, mbps = random.Random(seed), 10 + 2.5 * seed * seed
    steps = [[1.5, mbps * chance.uniform(0.3, 1)] for _ in range(8)]
    radio = link(mbps, 5, schedule=steps, jitter_ms=chance.uniform(0, 3), bunch_ms=5 * (seed % 2))
    events = [show(16), show(16, "neighbors")]
    outcome = simulate(
        two_nodes(radio), 16.1, udp(1.2 * mbps, 4), ping(4), events=events, seed=seed
    )
    assert filled(outcome, sum(rate for _, rate in steps) / len(steps)) > 0.94
    assert outcome.traffic["ping"]["p95_ms"] < 50
    assert shown(outcome, 16)[0]["advice"] is None
    assert shown(outcome, 16, "neighbors")[0]["failures"] == 0


@pytest.mark.parametrize("delay_ms", [25, 50])
def test_a_long_link_is_followed_back_up_to_its_peak(delay_ms):
    swinging = link(30, delay_ms, schedule=[[1, 30], [1, 8]], queue_ms=1000)
    assert filled(simulate(two_nodes(swinging), 26, udp(35, 6)), 19) > 0.9


def test_a_fade_and_the_recovery_are_followed():
    fading = link(50, schedule=[[3, 50], [9, 10], [60, 50]])
    faded, recovered = dict(stop_s=12), dict(start_s=12, name="later")
    load = udp(55, 7, **faded), udp(55, 19, **recovered)
    pings = ping(7, **faded), ping(19, **{**recovered, "name": "later pings"})
    outcome = simulate(two_nodes(fading), 23, *load, *pings)
    assert filled(outcome, 10) > 0.9 and outcome.traffic["ping"]["most_ms"] < 35
    assert filled(outcome, 50, "later") > 0.9 and outcome.traffic["later pings"]["most_ms"] < 5


def test_a_link_that_drops_instead_of_queueing_is_followed():
    policed = link(15, given=50, queue_ms=2)
    events = [show(5 + i / 4) for i in range(20)]
    outcome = simulate(two_nodes(policed), 10, udp(55), events=events)
    assert rates_mbps(outcome) == approx([17.5] * 20, abs=5)


@pytest.mark.parametrize("more_ms", [5, 10, 20, 30, 40, 150])
def test_a_longer_way_is_soon_told_from_a_queue(more_ms):
    rerouted = link(20, given=40, jitter_ms=8, delay_schedule=[[6, 20], [60, 20 + more_ms]])
    del rerouted["emulate"]["delay_ms"]
    assert filled(simulate(two_nodes(rerouted), 12, udp(22, 8), seed=more_ms), 20) > 0.95


@pytest.mark.parametrize("changes", [{"loss_percent": 25}, {"delay_ms": 30}])
def test_loss_or_delay_that_is_not_ours_does_not_lower_the_rate_for_good(changes):
    events = [at(3, "emulate", changes=changes), show(11)]
    outcome = simulate(two_nodes(link(30, port={"repair": False})), 11.1, udp(33), events=events)
    assert rates_mbps(outcome) == approx([30], rel=0.01)


@pytest.mark.parametrize("seed", [1, 2, 3])
@pytest.mark.parametrize("mbps, size", [(0.1, 64), (0.8, 1000), (3, 1400)])
def test_nor_does_loss_under_a_light_stream(mbps, size, seed):
    events = [at(3, "lose", percent=20), *(show(10 + i) for i in range(20))]
    outcome = simulate(two_nodes(link(20, 40)), 30, udp(mbps, bytes=size), events=events, seed=seed)
    assert sum(rate > 15 for rate in rates_mbps(outcome)) >= 16


@pytest.mark.parametrize("lasting_s", [0.3, 0.9, 2.1, 3.9])
def test_nor_that_of_a_lightly_loaded_link(lasting_s):
    """A lower estimate drives the load away, so the cut has to be judged without any."""
    end_s = 3 + lasting_s
    events = [at(3, "emulate", changes={"delay_ms": 60}), at(end_s, "emulate"), show(end_s + 1)]
    load = udp(3, stop_s=3 + min(lasting_s, 0.7)), udp(0.1, name="trickle")
    outcome = simulate(two_nodes(link(100)), end_s + 1.1, *load, events=events)
    assert rates_mbps(outcome) == approx([100], rel=0.05)


def stalls(chance, at_s):
    """The neighbour stalls a few times in a row, and runs only for moments between."""
    most_s = chance.choice([0.03, 0.1, 0.35])
    for _ in range(chance.randint(1, 8)):
        seconds = chance.uniform(0.005, most_s)
        yield at(at_s, "freeze", node=2, seconds=seconds)
        at_s += seconds + chance.uniform(0.0005, 0.002)


@pytest.mark.parametrize("mbps", [1.5, 6, 20, 45])
def test_a_stalling_neighbour_does_not_lower_the_rate_at_any_load(mbps):
    chance, events = random.Random(mbps), []
    for _ in range(10):
        events += stalls(chance, events[-1]["at_s"] + 0.01 if events else 3)
        events.append(show(events[-1]["at_s"] + events[-1]["seconds"] + 0.5))
    outcome = simulate(two_nodes(link(50)), events[-1]["at_s"] + 0.1, udp(mbps), events=events)
    assert rates_mbps(outcome) == approx([50] * 10, rel=0.15)


@pytest.mark.parametrize("seconds", [0.1, 0.2, 0.3])
def test_a_stalling_neighbour_does_not_hide_a_fade(seconds):
    events = [at(6, "freeze", node=2, seconds=seconds), *(show(6.4 + i / 5) for i in range(8))]
    outcome = simulate(two_nodes(link(10, given=50)), 8, udp(55), events=events)
    assert max(rates_mbps(outcome)) < 15


def test_a_fade_is_followed_when_frames_arrive_in_bunches():
    bunching = link(20, given=100, bunch_ms=15, reverse={"bunch_ms": 0})
    load = udp(30), ping(6)
    runs = [simulate(two_nodes(bunching), 12.1, *load, events=[show(12)], seed=n) for n in range(5)]
    assert [rates_mbps(run) for run in runs] == [approx([20], rel=0.15)] * 5
    # In one run of fifteen, the queue settles a bunch longer.
    assert median(run.traffic["ping"]["p95_ms"] for run in runs) < 2 + 15 + 25


@pytest.mark.parametrize("light", [[], [udp(2.5, name="light")]], ids=["idle", "light"])
@pytest.mark.parametrize("given", [50, None])
def test_a_fade_is_remembered_without_load_for_as_long_as_it_lasts(light, given):
    fading = link(50, given=given, schedule=[[3, 50], [12, 10], [600, 50]])
    load = udp(50, stop_s=4), *light
    outcome = simulate(two_nodes(fading), 20, *load, events=[show(7), show(14), show(19.9)])
    early, late, recovered = rates_mbps(outcome)
    assert [early, late] == approx([11, 11], abs=2) and recovered > 30


@pytest.mark.parametrize("mbps", [20, 150])
def test_the_end_of_a_long_fade_is_noticed_without_load(mbps):
    fading = link(mbps, schedule=[[3, mbps], [900, 2], [600, mbps]])
    load = udp(mbps, stop_s=4)
    outcome = simulate(two_nodes(fading), 970, load, events=[show(900), show(969)])
    assert rates_mbps(outcome) == [approx(2, rel=0.2), approx(mbps, rel=0.3)]


@pytest.mark.parametrize("mbps, given", [(0.5, None), (3, 30), (20, None), (10, 1000)])
@pytest.mark.parametrize("queue_ms", [20, 500])
def test_a_new_link_is_measured_before_it_carries_anything(mbps, given, queue_ms):
    misrated = two_nodes(link(mbps, 10, given, queue_ms=queue_ms))
    assert rates_mbps(simulate(misrated, 8.1, events=[show(8)])) == approx([mbps], rel=0.15)


def test_a_backup_is_not():
    backup = link(5, given=None, port={"backup": True})
    outcome = simulate(two_nodes(link(20), backup), 8.1, events=[show(8)])
    assert all(each["rate_mbps"] == each["ceiling_mbps"] for each in shown(outcome, 8))


@pytest.mark.parametrize("mbps, given", [(5, None), (20, 200), (45, None), (80, 800)])
def test_a_rate_that_is_absent_or_far_too_high_is_found_and_named(mbps, given):
    misrated = two_nodes(link(mbps, 5, given))
    outcome = simulate(misrated, 13.1, udp(1.3 * mbps, 10), ping(10), events=[show(13)])
    assert filled(outcome, mbps) > 0.96 and outcome.traffic["ping"]["p95_ms"] < 45
    (found,) = shown(outcome, 13)
    assert found["rate_mbps"] == approx(mbps, rel=0.05)
    assert found["most_mbps"] == approx(mbps, rel=0.1)
    assert found["rate_setting"] == ("absent" if given is None else "too high")


def test_a_port_without_a_rate_gets_no_advice_while_its_link_keeps_up():
    roomy = two_nodes(link(60, given=None, jitter_ms=4))
    outcome = simulate(roomy, 12.1, udp(30), events=[show(12)])
    (found,) = shown(outcome, 12)
    assert found["rate_mbps"] > 45 and found["advice"] is None
    assert outcome.traffic["udp"]["mbps"] == approx(30, rel=0.01)


@pytest.mark.parametrize("mbps, setting", [(100, "too low"), (10, "plausible")])
def test_a_rate_that_is_too_low_is_named_and_kept_and_a_right_one_is_left_alone(mbps, setting):
    outcome = simulate(two_nodes(link(mbps, 5, 10)), 22.1, udp(20), ping(3), events=[show(22)])
    assert filled(outcome, 10) == approx(1, abs=0.03) and outcome.traffic["ping"]["p95_ms"] < 45
    (found,) = shown(outcome, 22)
    assert found["rate_mbps"] == approx(10, rel=0.01) and found["rate_setting"] == setting
