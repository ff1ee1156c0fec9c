"""A tunnel is a link like any other to the released nodes beyond its ends."""

import pytest
import released
from rig import graph


@pytest.mark.parametrize("release", released.RELEASES, ids=lambda release: release.name)
def test_released_nodes_reach_each_other_across_a_tunnel(lab, release):
    topology = graph([1, 2], ([2, 3], {"tunnel": {}}), [3, 4], hosts=[1, 4])
    mesh = lab(topology, builds=dict.fromkeys([1, 4], released.build(release)))
    assert mesh.transfer(1, 4) and mesh.transfer(4, 1, family=6)
