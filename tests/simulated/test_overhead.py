"""What little traffic costs, and that the saving does not leave it unprotected."""

import pytest
from rig import graph
from rig.simulation import at, link, ping, show, shown, simulate, traffic, two_nodes, udp

LINKS = {
    "tunnel": {**link(40, 25), "tunnel": {}},
    "slow tunnel": {**link(1, 25), "tunnel": {}},
    "lossy tunnel": {**link(40, 25, loss_percent=2, jitter_ms=15), "tunnel": {}},
    "satellite": {**link(40, 300), "tunnel": {}},
    "backup": {**link(40, 25, port={"backup": True}), "tunnel": {}},
    "cable": link(1000),
    "channel": link(20, port={"channel": 1}),
}


def mb_a_day(kind, *load):
    """Of all frames, both ways."""
    ways, times = ([1, 2], [2, 1]), (10, 70)
    events = [at(s, "count", link=way, name=f"{s} {way}") for s in times for way in ways]
    answers = simulate(two_nodes(LINKS[kind]), times[1], *load, events=events).answers
    before, after = (sum(answers[f"{s} {way}"]["bytes"] for way in ways) for s in times)
    return (after - before) * 86400 / (times[1] - times[0]) / 1e6


@pytest.mark.parametrize("kind", LINKS)
def test_a_ping_a_second_costs_under_200_mb_a_day(kind):
    assert mb_a_day(kind, ping(every_s=1)) < 200


@pytest.mark.parametrize(
    "load, most",
    [
        ([], 70),
        ([ping(every_s=10)], 100),
        ([ping(every_s=3, flows=2)], 150),
        ([ping(every_s=0.2)], 500),
        ([traffic("transfers", 2, bytes=4000, every_s=10)], 400),
    ],
    ids=["idle", "seldom", "look-ups", "five a second", "small transfers"],
)
def test_the_cost_follows_the_use(load, most):
    assert mb_a_day("tunnel", *load) < most


@pytest.mark.parametrize(
    "cut",
    [{"link": [1, 2]}, {"link": [2, 4], "one_way": True}, {"link": [4, 2], "one_way": True}],
    ids=["first link", "there", "back"],
)
@pytest.mark.parametrize("every_s", [0.2, 1, 10])
def test_a_sparse_flow_loses_one_packet_to_a_failure(every_s, cut):
    nearest = {"policy": {"default": "lowest-latency"}}
    paths = graph(([1, 2, 4], link(40, 5)), ([1, 3, 4], link(40, 15)), everywhere=nearest)
    for phase in 0.1, 0.5, 0.9:
        events = [at(20 + phase * every_s, "cut", **cut)]
        outcome = simulate(paths, 46, ping(every_s=every_s, to=4, stop_s=45), events=events)
        assert outcome.traffic["ping"]["sent"] - outcome.traffic["ping"]["received"] <= 1


@pytest.mark.parametrize("cut_s", [3, 10])
def test_a_call_of_the_smallest_packets_keeps_the_timeout_of_a_loaded_link_at_both_ends(cut_s):
    call, down_s = udp(50 * 8 * 32 / 1e6, bytes=32), cut_s + 0.125
    events = [at(cut_s, "cut"), show(down_s, node=1), show(down_s, node=2)]
    outcome = simulate(two_nodes(link(40, 25)), down_s + 1, call, events=events)
    assert [shown(outcome, down_s, node=n)[0]["state"] for n in (1, 2)] == ["down", "down"]


def test_lost_echoes_do_not_fail_a_distant_link_that_carries_a_trickle():
    lossy = two_nodes(link(40, 100, loss_percent=5))
    outcome = simulate(lossy, 300, ping(every_s=1), events=[show(299, "neighbors")])
    assert shown(outcome, 299, "neighbors")[0]["failures"] == 0
