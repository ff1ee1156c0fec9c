"""Bonding and copies among released nodes. `./run compat` runs this."""

import json

from rig import three_paths

from braid_lab.system import wait_for

from test_mixed_mesh import assert_all_was_understood, mixed, old  # noqa: F401

COPIES = {"policy": {"rules": [{"match": {"dscp": 46}, "use": "balanced", "copies": 2}]}}


def bonds(mesh):
    return json.loads(mesh.ctl(1, "show", "bonds", "--json"))["bonds"]


def heavy_stream(mesh):
    return mesh.stream(1, 5, flows=1, rate=700, size=1200)


def test_a_flow_is_bonded_through_released_relays(mixed):  # noqa: F811
    mesh = mixed(three_paths((4, 4, 4)), (2, 3, 4))
    stream = heavy_stream(mesh)
    wait_for(lambda: [bond["paths_used"] for bond in bonds(mesh)] == [3], 30, "the bond")
    stream.arrives_whole(1000, 60)
    assert_all_was_understood(mesh)


def test_a_released_end_gets_each_packet_once_and_plain(mixed):  # noqa: F811
    mesh = mixed(three_paths((10, 10, 10), config={1: COPIES}), (5,))
    streams = heavy_stream(mesh), mesh.stream(1, 5, dscp=46)
    for stream in streams:
        stream.arrives_whole(1000, 60)
    assert bonds(mesh) == []
    assert {path["mtu"] for path in mesh.show(1, "paths")} == {1700 - 24}
    assert_all_was_understood(mesh)
