"""Households share a full link fairly wherever it is, and keep to their plans."""

import pytest
from rig import graph
from rig.simulation import at, link, ping, show, shown, simulate, tcp, udp

INTERNET, SITE, GATEWAY = "internet", 1, 3
EF = 46
FROM_S, END_S = 5, 13
WIDE, FULL = link(400, 2), link(50, 8)


def line(near_site=FULL, near_gateway=WIDE, **options):
    return graph(([1, 2], near_site), ([2, 3], near_gateway), hosts=[1, 3], gateways=[3], **options)


def of(host, item, way="down", far=INTERNET):
    """It is named after the host."""
    own, other = ("to", "from") if way == "down" else ("from", "to")
    return {**item, own: SITE, f"{own}_host": host, other: far, "name": f"{host} {item['kind']}"}


def rates(mesh, *traffic, **more):
    return [each["mbps"] for each in simulate(mesh, END_S, *traffic, **more).traffic.values()]


def many_and_one(**where):
    family = {"family": where.pop("family", 4)}
    return of(2, tcp(FROM_S, flows=40, **family), **where), of(3, tcp(FROM_S, **family), **where)


@pytest.mark.parametrize("way", ["down", "up"])
@pytest.mark.parametrize("links", [(FULL, WIDE), (WIDE, FULL)], ids=["near site", "near gateway"])
@pytest.mark.parametrize("far, family", [(INTERNET, 4), (GATEWAY, 4), (GATEWAY, 6)])
def test_forty_flows_gain_nothing_over_one(way, links, far, family):
    found = rates(line(*links), *many_and_one(way=way, far=far, family=family))
    assert min(found) > 0.4 * 50


def test_nor_in_clear():
    mesh = line(everywhere={"security": {"encryption": "off"}})
    assert min(rates(mesh, *many_and_one())) > 0.4 * 50


@pytest.mark.parametrize("way", ["down", "up"])
@pytest.mark.parametrize("mbps", [(25, 25), (35, 15), (17, 17, 16)], ids=str)
@pytest.mark.parametrize("split", [None, "bond"])
def test_nor_over_several_paths(way, mbps, split):
    relays = range(4, 4 + len(mbps))
    paths = [([1, relay], link(each, 8)) for relay, each in zip(relays, mbps)]
    rules = [{"match": {}, "use": "balanced", "split": split}] if split else []
    mesh = graph(
        *paths,
        *(([relay, 3], WIDE) for relay in relays),
        hosts=[1],
        gateways=[3],
        everywhere={"policy": {"rules": rules}},
    )
    many, one = rates(mesh, *many_and_one(way=way))
    # Forty bonds spend much of their household's share on trials.
    assert one > 0.4 * 50 and many > (0.25 if split else 0.4) * 50


@pytest.mark.parametrize("households", [1, 25])
def test_a_video_call_beside_a_hundred_downloads(households):
    downloads = [of(2 + i, tcp(FROM_S, flows=100 // households)) for i in range(households)]
    call = simulate(line(), END_S, of(2, udp(2.5, FROM_S, dscp=EF)), *downloads).traffic["2 udp"]
    assert call["mbps"] > 0.99 * 2.5 and call["median_ms"] < 10 + 2


@pytest.mark.parametrize("dscp", [0, EF])
@pytest.mark.parametrize("way", ["down", "up"])
def test_a_flood_of_a_thousand_flows_leaves_the_others_their_share(way, dscp):
    flood = udp(150, FROM_S, flows=1000, dscp=dscp)
    traffic = tcp(FROM_S), udp(2.5, FROM_S, dscp=EF), udp(0.1, FROM_S, bytes=200), flood
    download, video, voice, _ = rates(line(), *(of(2 + i, t, way) for i, t in enumerate(traffic)))
    assert download > 0.4 * 50 and video > 0.99 * 2.5 and voice > 0.99 * 0.1


@pytest.mark.parametrize("cheats", [1, 3])
@pytest.mark.parametrize("congestion", ["cubic", "bbr"])
def test_marking_downloads_gains_nothing(cheats, congestion):
    marks = [EF] * cheats + [0] * 7
    downloads = (tcp(FROM_S, flows=2, dscp=mark, congestion=congestion) for mark in marks)
    found = rates(line(), *(of(2 + i, each) for i, each in enumerate(downloads)))
    assert max(found[:cheats]) < 1.1 * sum(found[cheats:]) / 7


def planned(*subscribers, nodes=(SITE,)):
    return {"config": dict.fromkeys(nodes, {"subscribers": list(subscribers)})}


def school(**rates):
    return {"name": "school", "prefixes": ["198.18.1.2/31", "2001:db8:1::/64"], **rates}


@pytest.mark.parametrize("way", ["down", "up"])
def test_the_hosts_of_one_subscriber_have_one_share(way):
    mesh = line(**planned(school(), nodes=(SITE, GATEWAY)))
    first, second, other = rates(mesh, *many_and_one(way=way), of(4, tcp(FROM_S), way))
    assert other > 0.4 * 50 and min(first, second) > 0.2 * 50


@pytest.mark.parametrize("way", ["down", "up"])
@pytest.mark.parametrize("mbps", [1, 20, 150])
@pytest.mark.parametrize("family", [4, 6])
def test_a_plan_is_kept_with_a_short_queue(way, mbps, family):
    mesh = line(link(400, 8), **planned(school(**{f"{way}_mbps": mbps})))
    load = tcp(FROM_S, family=family), ping(FROM_S, every_s=0.1, family=family)
    outcome = simulate(
        mesh, END_S, *(of(2, each, way, GATEWAY) for each in load), events=[show(12, "subscribers")]
    )
    (row,) = shown(outcome, 12, "subscribers")
    assert row[f"{way}_mbps"] == pytest.approx(mbps, rel=0.05) and row[f"{way}_delay_ms"] > 0
    assert 0.88 * mbps < outcome.traffic["2 tcp"]["mbps"] < mbps
    assert outcome.traffic["2 ping"]["p95_ms"] < 20 + 10


@pytest.mark.parametrize("way", ["down", "up"])
def test_a_sender_that_does_not_slow_down_waits_no_longer_than_a_quarter_second(way):
    mesh = line(**planned(school(**{f"{way}_mbps": 20})))
    load = udp(30, FROM_S), ping(FROM_S, stop_s=END_S - 1)
    found = simulate(mesh, END_S, *(of(2, each, way) for each in load)).traffic
    assert found["2 udp"]["mbps"] > 0.95 * 20 and found["2 udp"]["p95_ms"] < 250 + 20
    assert found["2 ping"]["received"] == found["2 ping"]["sent"]


def test_slow_plans_that_fill_the_buffers_leave_a_fast_one_its_queue():
    hosts = range(4, 254)
    slow = [{"name": str(n), "prefixes": [f"198.18.1.{n}/32"], "down_mbps": 0.02} for n in hosts]
    mesh = line(link(400, 20), **planned(school(down_mbps=50), *slow))
    floods = (of(n, udp(0.2, bytes=400)) for n in hosts)
    assert rates(mesh, of(2, tcp(7, start_s=5)), *floods)[0] > 0.92 * 50


def test_two_gateways_do_not_double_a_plan_and_a_flood_takes_no_more():
    plan = planned(school(down_mbps=10))
    mesh = graph([1, 2], [1, 3], hosts=[1], gateways=[2, 3], **plan, **FULL)
    flood, download = rates(mesh, of(2, udp(30, FROM_S, flows=50)), of(3, tcp(FROM_S)))
    assert 9 < flood + download < 10 and download > 4


def test_a_reload_keeps_the_queue_and_the_counters():
    mesh = line(**planned(school(down_mbps=10)))
    events = [at(2.5, "reload", node=SITE), show(5, "subscribers")]
    outcome = simulate(mesh, 6, of(2, udp(10.2, stop_s=3)), events=events)
    (row,), sent = shown(outcome, 5, "subscribers"), outcome.traffic["2 udp"]["sent"]
    assert row["down_bytes"] == sent * 1428 and row["down_drops"] == 0


@pytest.mark.parametrize("node", [SITE, GATEWAY])
def test_the_heaviest_hosts_are_listed(node):
    traffic = of(2, udp(3)), of(4, udp(20, flows=5)), of(5, udp(8), "up")
    events = [show(5, "subscribers", node)]
    outcome = simulate(line(**planned(school())), 6, *traffic, events=events)
    hosts = outcome.answers[f"subscribers {node} 5"]["hosts"]
    assert [host["address"][-1] for host in hosts] == ["4", "5"] + ["2"] * (node == GATEWAY)
    assert (hosts[0]["down_mbps"], hosts[1]["up_mbps"]) == pytest.approx((20.4, 8.2), rel=0.1)
