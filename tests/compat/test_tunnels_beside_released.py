"""Tunnels between releases. To nodes beyond its ends, a tunnel is a link like any other."""

import pytest
from mixed import assert_all_was_understood, first_release, later_releases, mixed
from rig import graph

from braid_lab.system import wait_for


@first_release
def test_released_nodes_reach_each_other_across_a_tunnel(lab, release):
    topology = graph([1, 2], ([2, 3], {"tunnel": {}}), [3, 4], hosts=[1, 4])
    mesh = mixed(lab, release, topology, (1, 4))
    assert mesh.transfer(1, 4) and mesh.transfer(4, 1, family=6)


@later_releases
@pytest.mark.parametrize("old_nodes", [(1, 3), (2,)], ids=["old spokes", "old hub"])
def test_spokes_dial_a_hub_of_another_release_and_follow_its_restart(lab, release, old_nodes):
    links = ([1, 2], {"tunnel": {}}), ([3, 2], {"tunnel": {"family": 6}})
    mesh = mixed(lab, release, graph(*links, hosts=[1, 2, 3]), old_nodes)
    assert mesh.transfer(1, 3) and mesh.transfer(2, 1, family=6)
    assert_all_was_understood(mesh)
    mesh.stop(2)
    mesh.start(2)
    wait_for(lambda: mesh.pings(1, 3, "-W1"), 30, "the tunnels to open again")


@later_releases
def test_no_outer_header_invites_a_mark_that_a_released_end_would_lose(lab, release):
    mesh = mixed(lab, release, graph([1, 2], tunnel={}), [2])
    tap, expedited, ect = mesh.tap(1, 2), 46 << 2, 2
    assert mesh.transfer(1, 2) and mesh.pings(1, 2, "-Q", expedited | ect)
    classes = {frame[15] for frame in tap.frames if frame[12:14] == b"\x08\x00"}
    assert expedited in classes and not any(each & ect for each in classes)
