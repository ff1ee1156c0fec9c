"""A source on a slow channel saves on searches, but not on those that it needs to leave a path."""

import pytest
from rig import graph
from rig.simulation import at, link, ping, show, shown, simulate, udp

AIR = {"segment": "air", "rate_mbps": 2, "channel": 1}
BACKUP = {"port": {"backup": True}}
FAULT_S = 12


def beyond_the_air(*paths, **properties):
    """Node 1 shares a channel with nodes 2, 5, 8 and 9. The paths lead on to node 4."""
    air = [([1, neighbour], AIR) for neighbour in (2, 5, 8, 9)]
    return graph(*air, *paths, hosts=[1, 4], **properties)


def first_hops_in_use(outcome, at_s):
    return {path["hops"][0] for path in shown(outcome, at_s, "paths") if path["share"] > 0}


def test_traffic_leaves_a_drained_link_for_a_longer_way():
    mesh = beyond_the_air([2, 3, 4], [5, 6, 7, 4], rate_mbps=2, channel=1)
    # The longer way is missing at first, since a small flood takes whichever answers first.
    events = [at(0.2, "kill", node=6), at(9, "start", node=6), show(11, "paths")]
    events += [at(FAULT_S, "drain", node=3, port="mesh3"), show(15, "paths")]
    outcome = simulate(mesh, 16, ping(8, to=4, start_s=8, every_s=0.2), events=events)
    assert (first_hops_in_use(outcome, 11), first_hops_in_use(outcome, 15)) == ({2}, {5})


@pytest.mark.parametrize("every_s", [0.2, 3])
def test_light_traffic_leaves_a_backup_for_a_main_path_that_it_never_knew(every_s):
    mesh = beyond_the_air([2, 3, 4], ([5, 6], BACKUP), [6, 4], rate_mbps=2, channel=1)
    events = [at(0.2, "kill", node=3), show(19, "paths"), at(20, "start", node=3)]
    pings = ping(8, to=4, start_s=8, every_s=every_s)
    outcome = simulate(mesh, 41, pings, events=[*events, show(40, "paths")])
    assert (first_hops_in_use(outcome, 19), first_hops_in_use(outcome, 40)) == ({5}, {2})


def test_a_path_is_left_whose_relay_could_send_no_notice():
    mesh = beyond_the_air([2, 3, 4], [5, 6, 7, 4], rate_mbps=2, channel=1)
    events = [at(0.2, "kill", node=6), at(9, "start", node=6), show(11, "paths")]
    events += [at(FAULT_S, "kill", node=3, plane="controlplane"), show(59, "paths")]
    outcome = simulate(mesh, 60, ping(8, to=4, start_s=8, every_s=0.2), events=events)
    assert (first_hops_in_use(outcome, 11), first_hops_in_use(outcome, 59)) == ({2}, {5})


def test_sparse_traffic_finds_a_shorter_path_in_the_end():
    mesh = beyond_the_air([2, 4], [5, 6, 7, 3, 4], rate_mbps=2, channel=1)
    events = [at(0.2, "kill", node=2), show(19, "paths"), at(20, "start", node=2)]
    pings = ping(8, to=4, start_s=8, every_s=3)
    outcome = simulate(mesh, 200, pings, events=[*events, show(199, "paths")])
    assert (first_hops_in_use(outcome, 19), first_hops_in_use(outcome, 199)) == ({5}, {2})


@pytest.mark.parametrize("seed", [2, 3])
def test_a_backup_far_from_an_unfit_path_is_found(seed):
    mesh = beyond_the_air([2, 3], ([3, 4], link(20, 35)), [5, 6], ([6, 7], BACKUP), [7, 4])
    fade = at(FAULT_S, "rate", link=[3, 4], mbps=0.3)
    outcome = simulate(mesh, 25, udp(1, 8, to=4, start_s=8, bytes=400), events=[fade], seed=seed)
    assert "traffic for node 4 takes a backup" in outcome.log
