"""Many real nodes."""

import time

import pytest
from rig import graph, grid

from braid_lab.system import wait_for

pytestmark = pytest.mark.long


def test_a_grid_answers_corner_to_corner_and_is_quiet_when_idle(lab):
    mesh = lab(grid(7), wait=False)
    wait_for(lambda: mesh.pings(1, 49, "-W1"), 90, "the far corner")
    time.sleep(6)

    def sent_bytes():
        return sum(port["tx_bytes"] for port in mesh.show(25, "ports"))

    before, began = sent_bytes(), time.monotonic()
    time.sleep(8)
    assert len(mesh.show(25, "neighbors")) == 4
    assert (sent_bytes() - before) / (time.monotonic() - began) <= 1000
    whole = "49 of 49 nodes answered"
    wait_for(lambda: whole in mesh.ctl(1, "show", "topology", "--mesh"), 30, "a whole survey")


def test_a_path_of_32_hops(lab):
    mesh = lab(graph(list(range(1, 34))))
    wait_for(lambda: mesh.pings(1, 33, "-Mdo", "-s1472"), 20, "the far end")
    assert mesh.transfer(1, 33, family=6, size=100_000)
    assert mesh.show(1, "paths")[0]["hops"] == list(range(2, 34))
