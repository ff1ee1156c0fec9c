"""Bonding and copies among released nodes. `./run compat` runs this."""

import json

import pytest
from mixed import assert_all_was_understood, first_release, later_releases, mixed
from rig import three_paths

from braid_lab.system import wait_for

COPIES = {"policy": {"rules": [{"match": {"dscp": 46}, "use": "balanced", "copies": 2}]}}


def bonds(mesh):
    return json.loads(mesh.ctl(1, "show", "bonds", "--json"))["bonds"]


def heavy_stream(mesh):
    return mesh.stream(1, 5, flows=1, rate=700, size=1200)


@first_release
def test_a_flow_is_bonded_through_released_relays(lab, release):
    mesh = mixed(lab, release, three_paths((4, 4, 4)), (2, 3, 4))
    stream = heavy_stream(mesh)
    wait_for(lambda: [bond["paths_used"] for bond in bonds(mesh)] == [3], 30, "the bond")
    stream.arrives_whole(1000, 60)
    assert_all_was_understood(mesh)


@first_release
def test_a_released_end_gets_each_packet_once_and_plain(lab, release):
    mesh = mixed(lab, release, three_paths((10, 10, 10), config={1: COPIES}), (5,))
    streams = heavy_stream(mesh), mesh.stream(1, 5, dscp=46)
    for stream in streams:
        stream.arrives_whole(1000, 60)
    assert bonds(mesh) == []
    assert {path["mtu"] for path in mesh.show(1, "paths")} == {1700 - 24}
    assert_all_was_understood(mesh)


@later_releases
@pytest.mark.parametrize("old_nodes", [(1, 2), (3, 5)], ids=["old sender", "old receiver"])
def test_a_sealed_flow_is_bonded_and_another_copied_between_releases(lab, release, old_nodes):
    mesh = mixed(lab, release, three_paths((4, 4, 4), config={1: COPIES}), old_nodes)
    stream, copied = heavy_stream(mesh), mesh.stream(1, 5, flows=1, rate=100, dscp=46)
    wait_for(lambda: 3 in [bond["paths_used"] for bond in bonds(mesh)], 60, "the bond")
    first = len(stream.received)
    stream.arrives_whole(1000, 60)
    copied.arrives_whole()
    for numbers in stream.received[first:], copied.received[-200:]:
        assert [n for n, _ in numbers] == sorted({n for n, _ in numbers})
    assert [each["protection"] for each in mesh.show(5, "sessions")] == ["encrypted"]
    assert_all_was_understood(mesh)
