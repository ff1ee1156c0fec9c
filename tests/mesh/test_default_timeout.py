"""Nodes at the liveness timeout that ships. The other tests lengthen it, to sit out stalls.

A stall may take a link down at any moment here, so these assert only what holds all the same.
"""

import signal

from rig import graph, three_paths

from braid_lab.system import wait_for

SHIPPED = {"liveness": {}}

# A link that has failed several times is held down for up to a minute.
PATIENCE = 90


def test_each_path_in_turn_carries_everything(lab):
    mesh = lab(three_paths(everywhere=SHIPPED))
    streams = [mesh.stream(1, 5), mesh.stream(5, 1, family=6)]
    for kept in 4, 3:
        others = {2, 3, 4} - {kept}
        for relay in others:
            mesh.cut(relay, 5)
        wait_for(lambda: mesh.shares(1)[kept] == 1, PATIENCE, f"the path by {kept} alone")
        for stream in streams:
            stream.arrives_whole(seconds=PATIENCE)
        for relay in others:
            mesh.heal(relay, 5)


def test_a_transfer_outlives_reloads_and_a_killed_relay(lab):
    mesh = lab(graph([1, 2, 4], [1, 3, 4], everywhere=SHIPPED, rate_mbps=50))
    stream = mesh.stream(1, 4)
    for node in 1, 2, 4:
        mesh.ctl(node, "reload")
    mesh.stop(2, how=signal.SIGKILL)
    wait_for(lambda: mesh.shares(1)[3] == 1, PATIENCE, "the other path")
    stream.arrives_whole(seconds=PATIENCE)
    assert mesh.transfer(1, 4)


def test_a_full_link_keeps_carrying(lab):
    mesh = lab(graph([1, 2], everywhere=SHIPPED, rate_mbps=10))
    mesh.flood(1, 2, 30, flows=4)

    def dropped():
        return sum(count for reason, count in mesh.drops(1).items() if reason.startswith("queue"))

    wait_for(lambda: dropped() > 1000, PATIENCE, "the link to overflow")
    wait_for(lambda: mesh.pings(1, 2), PATIENCE, "a ping through the full link")
    wait_for(lambda: mesh.neighbor(1, 2)["state"] == "up", PATIENCE, "the link to be up")
