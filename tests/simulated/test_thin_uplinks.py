"""Lines of 30 Mbit/s down and 1 up, whose uplink the acknowledgements of a download would fill."""

import pytest
from rig.simulation import ping, show, shown, simulate, tcp, two_nodes

SECONDS = 20
# What one such line gives a plain router.
PLAIN_MBPS = 28.2


def line(down=30, up=1, **more):
    emulate = {"rate_mbps": up, "delay_ms": 10, "reverse": {"rate_mbps": down}}
    return {"rate_mbps": up, "emulate": emulate, **more}


def rated(mbps):
    port = {"name": "mesh1", "role": "mesh", "interface": "mesh1", "rate_mbps": mbps}
    return {"ports": [port]}


ONE_LINE = {
    "tunnel": two_nodes(line(tunnel={})),
    "rated": two_nodes(line(), config={2: rated(30)}),
    "unrated": two_nodes(line(port={"rate_mbps": None})),
}


def download(from_s=10, **more):
    return tcp(from_s, **{"from": 2, "to": 1}, **more)


@pytest.mark.parametrize("kind", ONE_LINE)
@pytest.mark.parametrize("congestion", ["cubic", "bbr"])
@pytest.mark.parametrize("flows, family", [(1, 4), (1, 6), (16, 4), (16, 6)])
def test_one_line_gives_nearly_what_plain_routing_does(kind, congestion, flows, family):
    load = download(congestion=congestion, flows=flows, family=family)
    assert simulate(ONE_LINE[kind], SECONDS, load).traffic["tcp"]["mbps"] > 0.85 * PLAIN_MBPS


@pytest.mark.parametrize("congestion", ["cubic", "bbr"])
@pytest.mark.parametrize("down, up, least", [(30, 1, 47), (30, 0.5, 38), (100, 1, 140)])
def test_two_lines_add_up_for_one_download(congestion, down, up, least):
    lines = two_nodes(*[line(down, up, tunnel={})] * 2)
    assert simulate(lines, SECONDS, download(congestion=congestion)).traffic["tcp"]["mbps"] > least


def thinned(mesh):
    outcome = simulate(mesh, 8, download(6), ping(6), events=[show(7.9, "drops")])
    drops = {row["reason"]: row["count"] for row in shown(outcome, 7.9, "drops")}
    return drops.get("ack_thinned", 0), outcome.traffic["ping"]


def test_they_are_counted_and_a_ping_does_not_wait_behind_them():
    count, pings = thinned(ONE_LINE["tunnel"])
    assert count > 1000
    assert pings["median_ms"] < 40


def test_none_is_thinned_on_an_uplink_with_room():
    assert thinned(two_nodes(line(up=30)))[0] == 0


THINNEST = pytest.mark.xfail(reason="bursts of acknowledgements overflow a buffer of 1 kB")


@pytest.mark.parametrize(
    "queue_ms, up", [(25, 0.9), (35, 0.6), pytest.param(15, 0.6, marks=THINNEST)]
)
def test_an_uplink_that_overflows_before_a_queue_stands_is_found_too(queue_ms, up):
    """Both ends are given the rate of the way down."""
    back = {"rate_mbps": up, "queue_ms": queue_ms}
    dsl = {"rate_mbps": 20, "emulate": {"delay_ms": 20, "reverse": back}}
    assert simulate(two_nodes(dsl), 30, tcp(8, flows=2)).traffic["tcp"]["mbps"] > 0.85 * 20
