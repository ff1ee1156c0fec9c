"""A backup takes over from a main link that is of no use, and from no other."""

import pytest
from rig import graph
from rig.simulation import at, link, ping, show, shown, simulate, tcp, two_nodes, udp

MAIN = link(50, 35, queue_ms=200)
BACKUP = link(20, 20, port={"backup": True}, queue_ms=200)
PAIR = two_nodes(MAIN, BACKUP)
FAULT_S = 8
# Half of what the backup gives.
HALF_MBPS = 8.7
# More than it can give.
MAIN_MBPS = 25


def lose(percent, where=(1, 2, 1), **more):
    return at(FAULT_S, "lose", link=list(where), percent=percent, **more)


def count(at_s, where):
    return at(at_s, "count", link=list(where), name=f"count {at_s}")


def crossed_bytes(outcome, from_s, to_s):
    return outcome.answers[f"count {to_s}"]["bytes"] - outcome.answers[f"count {from_s}"]["bytes"]


def mean_mbps(outcome, from_s, to_s):
    return sum(outcome.traffic["tcp"]["series_mbps"][from_s:to_s]) / (to_s - from_s)


BACKUP_GATEWAY = graph(
    ([1, 2], MAIN),
    ([1, 3], link(20, 20)),
    hosts=[1],
    gateways=[2, 3],
    config={3: {"announce": [{"prefix": "0.0.0.0/0", "backup": True}]}},
)
BETWEEN_RELAYS = graph(
    ([1, 3], link(100)), ([3, 4], MAIN), ([3, 4], BACKUP), ([4, 2], link(100)), hosts=[1, 2]
)
TUNNELS = two_nodes({**MAIN, "tunnel": {}}, {**BACKUP, "tunnel": {}})
LOSSES = {
    "5%": (PAIR, lose(5), tcp()),
    "20%": (PAIR, lose(20), tcp()),
    "50%": (PAIR, lose(50), tcp()),
    "one way": (PAIR, lose(20, one_way=True), tcp()),
    "16 flows": (PAIR, lose(20), tcp(flows=16)),
    "a later flow": (PAIR, lose(20), tcp(FAULT_S + 2, start_s=FAULT_S + 2)),
    "between relays": (BETWEEN_RELAYS, lose(20, [3, 4, 1]), tcp()),
    "tunnels": (TUNNELS, lose(20, [2, 1, 1], one_way=True), tcp(**{"from": 2, "to": 1})),
    "gateway, up": (BACKUP_GATEWAY, lose(20, [1, 2]), tcp(to="internet")),
    "gateway, down": (BACKUP_GATEWAY, lose(20, [1, 2]), tcp(**{"from": "internet", "to": 1})),
}


@pytest.mark.parametrize("case", LOSSES)
def test_it_takes_over_from_a_lossy_link_within_20_s_and_is_left_when_that_is_sound(case):
    mesh, fault, load = LOSSES[case]
    outcome = simulate(mesh, 75, load, events=[fault, at(40, "heal", link=fault["link"])])
    assert min(outcome.traffic["tcp"]["series_mbps"][FAULT_S + 20 : 40]) > HALF_MBPS
    assert mean_mbps(outcome, 70, 75) > MAIN_MBPS


@pytest.mark.parametrize("seed", [2, 3])
def test_many_flows_that_each_get_a_little_do_not_keep_the_link(seed):
    load = tcp(FAULT_S + 20, flows=16)
    outcome = simulate(PAIR, FAULT_S + 22, load, events=[lose(20)], seed=seed)
    assert outcome.traffic["tcp"]["mbps"] > HALF_MBPS


@pytest.mark.parametrize("mbps", [0.1, 1])
def test_it_takes_over_from_a_faded_link_which_is_tried_again(mbps):
    events = [at(at_s, "rate", link=[1, 2, 1], mbps=to) for at_s, to in [(FAULT_S, mbps), (60, 50)]]
    outcome = simulate(PAIR, 135, tcp(), events=events)
    assert mean_mbps(outcome, FAULT_S + 10, 60) > HALF_MBPS
    assert mean_mbps(outcome, 130, 135) > MAIN_MBPS


SHORT = two_nodes(link(50, 5), BACKUP)
FIT = {
    "full": (two_nodes(link(0.5, 35, queue_ms=200), BACKUP), [], [tcp(flows=8), udp(3)]),
    "repaired": (SHORT, [lose(5)], [tcp()]),
    "repaired, 20%": (SHORT, [lose(20)], [tcp()]),
    "repaired, a call": (SHORT, [lose(10)], [udp(0.1, bytes=160)]),
    "idle": (PAIR, [lose(20)], [ping(every_s=1)]),
    "1%": (PAIR, [lose(1)], [tcp()]),
    "only acknowledgements lost": (PAIR, [lose(20, [2, 1, 1], one_way=True)], [tcp()]),
    "a second of loss": (PAIR, [lose(30), at(FAULT_S + 1, "heal")], [tcp()]),
    "a slower backup": (two_nodes(MAIN, {**BACKUP, "rate_mbps": 0.3}), [lose(5)], [tcp()]),
}


@pytest.mark.parametrize("case", FIT)
def test_it_stands_by(case):
    mesh, faults, loads = FIT[case]
    counts = [count(at_s, [1, 2, 2]) for at_s in (5, 59)]
    assert crossed_bytes(simulate(mesh, 60, *loads, events=faults + counts), 5, 59) < 3000


def test_without_a_backup_the_traffic_stays():
    outcome = simulate(two_nodes(MAIN), 40, udp(0.1, 20, bytes=160), events=[lose(20), show(39)])
    assert shown(outcome, 39)[0]["unfit"] == "loses too many frames"
    assert outcome.traffic["udp"]["mbps"] > 0.07


def test_the_source_and_the_links_node_say_why():
    events = [lose(20, [3, 4, 1]), show(25, "paths"), show(25, "links", 3)]
    outcome = simulate(BETWEEN_RELAYS, 26, tcp(), events=events)
    why = "the link from node 3 to node 4 loses too many frames"
    paths = {path["state"]: path["why"] for path in shown(outcome, 25, "paths")}
    assert paths == {"unfit": why, "backup": f"a backup, since {why}"}
    assert {row["unfit"] for row in shown(outcome, 25, "links", 3)} == {
        None,
        "loses too many frames",
    }
