"""A backup tunnel that its carrier has forgotten, under a stream only toward the site."""

import pytest
from rig import graph
from rig.simulation import at, simulate, udp

SITE, RELAY, HUB = 1, 2, 3


def longest_gap_ms(forgotten_s, cut_s, fault, link):
    backup = {"tunnel": {}, "port": {"backup": True}, "emulate": {"delay_ms": 25}}
    mesh = graph([SITE, RELAY, HUB], ([SITE, HUB], backup), rate_mbps=20)
    stream = udp(0.5, cut_s - 1, **{"from": HUB, "to": SITE, "bytes": 100})
    events = [at(forgotten_s, "rebind", link=[SITE, HUB]), at(cut_s, fault, link=link)]
    outcome = simulate(mesh, cut_s + 3, stream, events=events)
    return outcome.traffic["udp"]["longest_gap_ms"]


@pytest.mark.parametrize("forgotten_s, cut_s", [(24, 25), (34, 35)])
@pytest.mark.parametrize("fault", ["cut", "unplug"])
@pytest.mark.parametrize("link", [[SITE, RELAY], [RELAY, HUB]], ids=["own link", "far link"])
def test_it_takes_over_within_a_second(forgotten_s, cut_s, fault, link):
    assert longest_gap_ms(forgotten_s, cut_s, fault, link) < 1000
