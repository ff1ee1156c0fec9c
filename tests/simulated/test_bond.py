"""One flow over several links, against the same flow on the best of them alone."""

import random
from statistics import median

import pytest
from pytest import approx
from rig.simulation import at, link, show, shown, simulate, tcp, two_nodes, udp

# Of a link's rate, what a bonded flow's payload can have.
PAYLOAD_SHARE = 0.91


def bonded_mbps(*links, events=()):
    return simulate(two_nodes(*links), 14, tcp(6), events=events).traffic["tcp"]["mbps"]


def gain(*links, events=()):
    """No link can give more than its rate, so the narrow ones need not be tried."""
    best = 0
    for each in sorted(links, key=lambda each: -each["rate_mbps"]):
        if each["rate_mbps"] > best:
            best = max(best, bonded_mbps(each))
    return bonded_mbps(*links, events=events) / best


def wandering(mbps, delay_ms, jitter_ms):
    chance = random.Random(mbps)
    steps = [[chance.uniform(1, 2), mbps * chance.uniform(0.3, 1)] for _ in range(10)]
    return link(mbps, delay_ms, jitter_ms=jitter_ms, schedule=steps)


@pytest.mark.parametrize(
    "links",
    [
        [link(40, 20), link(20, 2), link(10, 10)],
        [link(40, 2), link(20, 20), link(10, 10)],
        [link(10, 10), link(40, 20), link(20, 2)],
        [link(4, 15), link(2, 25)],
        [link(40, 5, given=400), link(20, 10, given=None)],
    ],
)
def test_one_flow_adds_up_links_of_unequal_delay_even_if_wrongly_rated(links):
    total = sum(each["rate_mbps"] for each in links)
    assert bonded_mbps(*links) / PAYLOAD_SHARE == approx(total, rel=0.06, abs=0.8)


UNEQUAL = two_nodes(link(40, 2), link(20, 20), link(10, 10))


def test_a_flood_fills_every_link():
    assert simulate(UNEQUAL, 8, udp(100, 5)).traffic["udp"]["mbps"] > 0.98 * 70 * PAYLOAD_SHARE


def test_a_steady_flow_loses_nothing():
    for seed in range(1, 5):
        steady = simulate(UNEQUAL, 13, udp(60, 8, stop_s=12), seed=seed).traffic["udp"]
        assert steady["received"] == steady["sent"]
        # The queue that it built on one link, before it was bonded, has gone.
        assert steady["median_ms"] < 20 + 10


@pytest.mark.parametrize("rates", [(2, 2), (4, 1), (3, 2, 1), (8, 5)])
@pytest.mark.parametrize("congestion", ["cubic", "bbr"])
def test_four_flows_on_thin_links_do_as_well_bonded_as_not(rates, congestion):
    links = [link(mbps, 10 + 5 * i, queue_ms=200) for i, mbps in enumerate(rates)]
    apart = {"policy": {"rules": [{"match": {}, "use": "balanced", "split": "flowlet"}]}}
    load = tcp(8, flows=4, congestion=congestion)

    def mbps(settings):
        """In one run of eight either way, chance leaves the thinnest link idle for a while."""
        mesh = two_nodes(*links, everywhere=settings)
        runs = (simulate(mesh, 30, load, seed=seed) for seed in (1, 2, 3))
        return median(run.traffic["tcp"]["mbps"] for run in runs)

    assert mbps({}) > 0.95 * mbps(apart)


def test_unsteady_links_add_up():
    assert gain(wandering(40, 2, 2), wandering(20, 5, 5), wandering(10, 10, 6)) > 1.5


@pytest.mark.parametrize(
    "links",
    [
        [link(40, 5), link(20, 5, loss_percent=2, port={"repair": False})],
        [link(40, 15), link(20, 15, loss_percent=0.1, port={"repair": False})],
        [link(40, 5, loss_percent=2, port={"repair": False}), link(20, 5)],
        [link(40, 5), link(20, 300)],
        [link(40, 5), link(20, 100)],
    ],
)
def test_a_bad_link_does_no_harm(links):
    assert gain(*links) > 0.95


def test_nor_does_one_that_dies():
    assert gain(link(40, 5), link(20, 10), events=[at(7, "cut", link=[1, 2, 2])]) > 0.95


@pytest.mark.parametrize("seed", range(1, 9))
def test_any_set_of_links_does_as_well_as_its_best(seed):
    """The ways back are alike, since the bond does not choose the acknowledgements' path."""
    chance = random.Random(seed)
    links = [
        link(
            chance.randint(3, 32),
            chance.randint(1, 300 if i > 0 and chance.random() < 0.25 else 25),
            loss_percent=chance.uniform(0, 3) if chance.random() < 0.25 else 0,
            jitter_ms=chance.randrange(4),
            reverse={"delay_ms": 10, "loss_percent": 0},
        )
        for i in range(chance.randint(2, 4))
    ]
    assert gain(*links) > 0.95


def test_a_dead_link_stalls_the_flow_no_longer_than_a_link_takes_to_fail():
    links, events = two_nodes(link(20, 5), link(20, 5)), [at(5, "cut", link=[1, 2, 2])]
    flow = simulate(links, 8, udp(28, 4), events=events).traffic["udp"]
    assert flow["series_mbps"][4] > 24 and flow["longest_gap_ms"] < 100
    assert flow["series_mbps"][7] == approx(20 * PAYLOAD_SHARE, rel=0.03)


def beside_a_pausing_link(seed):
    """The flow, and how many packets came late or were given up once the bond had settled."""
    pausing = link(8, 10, jitter_ms=10, schedule=[[1.4, 8], [0.3, 0], [1.1, 8], [0.15, 0]])
    events = [show(at_s, subject, 2) for at_s in (7, 17) for subject in ("bonds", "drops")]
    links = two_nodes(link(20, 5), pausing)
    outcome = simulate(links, 18, udp(19.3, 7, stop_s=17), events=events, seed=seed)
    late, missed = [], []
    for at_s in 7, 17:
        drops = shown(outcome, at_s, "drops", 2)
        late.append(next(drop["count"] for drop in drops if drop["reason"] == "reorder_late"))
        missed.append(outcome.answers[f"bonds 2 {at_s}"]["bonding"][0]["missed_packets"])
    return outcome.traffic["udp"], late[1] - late[0], missed[1] - missed[0]


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_what_a_pausing_link_holds_back_is_sent_again_by_another(seed):
    flow, late, _ = beside_a_pausing_link(seed)
    assert flow["mbps"] > 20 * PAYLOAD_SHARE and flow["longest_gap_ms"] < 150 and late > 0


@pytest.mark.xfail(strict=True, reason="up to 2% of the flow is given up on most seeds")
def test_a_pausing_link_costs_a_bonded_flow_no_packet():
    assert all(beside_a_pausing_link(seed)[2] == 0 for seed in range(1, 9))


def test_a_flow_that_fits_the_widest_link_takes_no_other():
    events = [at(at_s, "count", link=[1, 2, 2], name=str(at_s)) for at_s in (4, 7)]
    outcome = simulate(two_nodes(link(40, 5), link(20, 2)), 7, udp(28, 4), events=events)
    assert outcome.traffic["udp"]["mbps"] == approx(28, abs=0.1)
    assert outcome.answers["7"]["bytes"] - outcome.answers["4"]["bytes"] < 150_000


def test_a_link_that_grows_longer_is_not_taken_for_a_full_one():
    events = [at(4, "emulate", link=[1, 2, 2], changes={"delay_ms": 30})]
    outcome = simulate(two_nodes(link(20, 10), link(20, 10)), 8, udp(50, 6), events=events)
    assert outcome.traffic["udp"]["mbps"] / PAYLOAD_SHARE == approx(40, abs=2)


def test_a_bond_ends_with_its_flow_and_holds_nothing_back():
    events = [show(at_s, "bonds", node) for at_s in (4.9, 10) for node in (1, 2)]
    links = two_nodes(link(20, 2), link(20, 20))
    outcome = simulate(links, 10.1, udp(32, 4, stop_s=5), events=events)
    assert shown(outcome, 4.9, "bonds")[0]["paths_used"] == 2 and not shown(outcome, 10, "bonds")
    assert outcome.answers["bonds 2 10"]["bonding"][0]["held_packets"] == 0
    assert outcome.traffic["udp"]["reordered"] == 0


def test_a_receiver_that_restarts_is_followed():
    events = [at(4, "kill", node=2), at(4.1, "start", node=2)]
    outcome = simulate(two_nodes(link(20, 2), link(20, 10)), 10, udp(40, 8), events=events)
    assert outcome.traffic["udp"]["mbps"] > 38 * PAYLOAD_SHARE


@pytest.mark.parametrize("every_s, lasts_s", [(2, 0.06), (2, 0.15), (3, 0.06), (3, 0.15)])
@pytest.mark.parametrize("other_mbps", [1.5, 10])
def test_drop_outs_cost_a_bonded_flow_no_more_than_a_plain_one(every_s, lasts_s, other_mbps):
    mesh = two_nodes(link(12, 8, dropouts=[[every_s, lasts_s]]), link(other_mbps, 8))
    braid, plain = (
        simulate(mesh, 24, tcp(8), plain=plain).traffic["tcp"]["mbps"] for plain in (False, True)
    )
    assert braid > 0.85 * plain


@pytest.mark.parametrize("congestion", ["cubic", "bbr"])
def test_a_path_that_was_narrow_at_its_trial_joins_when_it_has_widened(congestion):
    mesh = two_nodes(link(50, 15, schedule=[[1, 50], [5, 3], [60, 50]]), link(8, 5))
    load = {**tcp(2, congestion=congestion), "start_s": 2, "warm_up_s": 18}
    assert simulate(mesh, 28, load).traffic["tcp"]["mbps"] > 30
