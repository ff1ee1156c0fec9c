"""After a lull, a packet and its answer wait for neither a search nor a handshake."""

import pytest
from rig import graph
from rig.simulation import at, link, ping, show, shown, simulate, udp

ROUND_TRIP_MS = 65
LTE = {**link(40, ROUND_TRIP_MS / 2), "tunnel": {}}
INTERNET = "internet"


def once(at_s, source=1, to=INTERNET):
    return ping(at_s, start_s=at_s, stop_s=at_s + 0.5, every_s=1, name=str(at_s), to=to) | {
        "from": source
    }


def is_prompt(outcome, at_s):
    found = outcome.traffic[str(at_s)]
    return found["received"] == 1 and found["median_ms"] < ROUND_TRIP_MS + 10


@pytest.mark.parametrize("gateways", [[3], [3, 4]], ids=["one", "two"])
@pytest.mark.parametrize("ends", [(1, INTERNET), (INTERNET, 1)], ids=["out", "in"])
@pytest.mark.parametrize("at_s", [6, 10_000])
def test_the_very_first_packet_by_a_gateway(at_s, ends, gateways):
    beyond = [([2, each], link(100)) for each in gateways]
    mesh = graph(([1, 2], LTE), *beyond, hosts=[1], gateways=gateways)
    assert is_prompt(simulate(mesh, at_s + 1, once(at_s, *ends)), at_s)


@pytest.mark.parametrize("plane", ["dataplane", "controlplane"])
@pytest.mark.parametrize("node", [1, 2])
def test_and_the_first_after_a_restart(node, plane):
    events = [at(200, "kill", node=node, plane=plane), at(205, "start", node=node, plane=plane)]
    mesh = graph(([1, 2], LTE), hosts=[1], gateways=[2])
    assert is_prompt(simulate(mesh, 401, once(400), events=events), 400)


def test_a_short_outage_does_not_cool_a_path():
    events = [at(300, "cut"), at(304, "heal")]
    mesh = graph(([1, 2], LTE), hosts=[1], gateways=[2])
    assert is_prompt(simulate(mesh, 307, once(306), events=events), 306)


def test_a_recent_destination_is_warm_both_ways_and_is_forgotten_in_the_end():
    pings = once(5, 1, 2), once(1800, 1, 2), once(3600, 2, 1)
    events = [show(11_000, "paths", node) for node in (1, 2)]
    outcome = simulate(graph(([1, 2], LTE)), 11_001, *pings, events=events)
    assert [is_prompt(outcome, at_s) for at_s in (5, 1800, 3600)] == [False, True, True]
    assert shown(outcome, 11_000, "paths", 1) == shown(outcome, 11_000, "paths", 2) == []


def test_the_more_destinations_the_sooner_they_go_cold():
    others = range(2, 22)
    star = graph(*([1, each] for each in others), hosts=[1, *others], rate_mbps=10)
    pings = [once(each, 1, each) for each in others]
    outcome = simulate(star, 801, *pings, events=[show(300, "paths"), show(800, "paths")])
    assert len(shown(outcome, 300, "paths")) == 20 and len(shown(outcome, 800, "paths")) < 10


@pytest.mark.parametrize("far_link", [[2, 4], [3, 4]])
@pytest.mark.parametrize("ends", [(1, INTERNET), (INTERNET, 1)], ids=["out", "in"])
def test_a_warm_path_that_has_died_is_left_before_it_is_needed(ends, far_link):
    mesh = graph([1, 2, 4], [1, 3, 4], hosts=[1], gateways=[4], **link(40, 15))
    outcome = simulate(mesh, 551, once(550, *ends), events=[at(500, "cut", link=far_link)])
    assert is_prompt(outcome, 550)


@pytest.mark.parametrize("main", [[], [([1, 2, 3], link(40))]], ids=["alone", "beside another"])
def test_a_backup_link_is_not_woken(main):
    backup = {**LTE, "port": {"backup": True}}
    mesh = graph(([1, 3], backup), *main, hosts=[1], gateways=[3])
    ways, times = ([1, 3], [3, 1]), (200, 1400)
    events = [at(s, "count", link=way, name=f"{s} {way}") for s in times for way in ways]
    outcome = simulate(mesh, times[1], once(20), events=events)
    before, after = (sum(outcome.answers[f"{s} {way}"]["bytes"] for way in ways) for s in times)
    assert outcome.traffic["20"]["received"] == 1
    assert (after - before) * 86400 / (times[1] - times[0]) < 3e6


def test_a_warm_path_is_no_user_of_its_links():
    mesh = graph([1, 3], [2, 3, 4], hosts=[1, 2], gateways=[4], rate_mbps=40)
    looks = [show(100 + i, "paths") for i in range(25)]
    outcome = simulate(mesh, 126, ping(to=INTERNET), events=looks)
    paths = [path for i in range(25) for path in shown(outcome, 100 + i, "paths")]
    assert {hop["users"] for path in paths for hop in path["links"]} == {1}


def test_a_gateway_keeps_every_path_back_warm_so_that_a_download_opens_on_the_widest():
    mesh = graph(([1, 2], link(4, 2)), ([1, 2], link(40, 20)), hosts=[1], gateways=[2])
    outcome = simulate(mesh, 101, events=[show(100, "paths", 2)])
    assert {path["links"][0]["rate_mbps"] for path in shown(outcome, 100, "paths", 2)} == {4, 40}


@pytest.mark.parametrize("rules", [[], [{"match": {}, "use": "balanced", "split": "bond"}]])
def test_a_wide_gateway_that_came_later_gets_the_first_stream(rules):
    links = ([1, 2], link(2)), ([1, 3], link(40, 20))
    mesh = graph(*links, hosts=[1], gateways=[2, 3], everywhere={"policy": {"rules": rules}})
    events = [at(0.5, "kill", node=3), at(20, "start", node=3)]
    stream = udp(10, 25, start_s=24, to=INTERNET)
    assert simulate(mesh, 28, stream, events=events).traffic["udp"]["mbps"] > 9.5
