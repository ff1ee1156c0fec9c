"""Subscribers' labels among released nodes, which neither write nor read them."""

import pytest
from mixed import assert_all_was_understood, every_release, mixed
from rig import graph
from rig.households import Households, Load

HOST_BYTE = 16
DATA = 1, 2, 5


def host_bytes(tap):
    """Of the frames that carry the transfers' full packets."""
    return {frame[HOST_BYTE] for frame in tap.of_type(*DATA) if len(frame) > 1000}


@every_release
def test_a_released_sources_many_flows_count_as_one_subscriber(lab, release):
    """Each of the three offers the whole link. By flow, the released node would have 97%."""
    topology = graph([1, 3], [2, 3], ([3, 4], {"rate_mbps": 4}), hosts=[1, 2, 4])
    mesh = mixed(lab, release, topology, [1])
    assert mesh.pings(1, 4) and mesh.pings(2, 4)
    households = Households(mesh, 2, mesh.host_space(4), mesh.address(4))
    old = mesh.stream(1, 4, flows=64, rate=420, size=1200)
    new = households.measure(Load(11, mbps=4), Load(12, mbps=4), up=True, warm_up_s=2, seconds=4)
    old_part = len(old.stop().received) / old.sent
    for each in new:
        assert 1 - each.loss > 0.5 * old_part > 0.05


@every_release
@pytest.mark.parametrize("family", [4, 6])
def test_labels_cross_a_released_relay(lab, release, family):
    mesh = mixed(lab, release, graph([1, 2, 3]), [2])
    assert mesh.pings(1, 3, family=family)
    before, after = mesh.tap(1, 2), mesh.tap(2, 3)
    assert mesh.transfer(1, 3, family, size=100_000)
    assert host_bytes(after) == host_bytes(before) and host_bytes(after) - {0}
    assert_all_was_understood(mesh)


@every_release
@pytest.mark.parametrize("family", [4, 6])
def test_a_released_last_node_gets_its_packets_from_a_subscriber(lab, release, family):
    home = {"name": "home", "prefixes": ["198.18.1.0/24", "2001:db8:1::/64"], "up_mbps": 5}
    mesh = mixed(lab, release, graph([1, 2, 3], config={1: {"subscribers": [home]}}), [3])
    tap = mesh.tap(2, 3)
    assert mesh.transfer(1, 3, family, size=100_000) and mesh.transfer(3, 1, family, size=100_000)
    assert host_bytes(tap) == {0}
    (row,) = mesh.show(1, "subscribers")
    assert min(row["up_bytes"], row["down_bytes"]) > 100_000
    assert_all_was_understood(mesh)
