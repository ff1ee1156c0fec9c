"""A node, a port or one neighbour is drained, and stays so through a reboot."""

import signal

import pytest
from rig import graph, holds

from braid_lab.system import LabError, wait_for


def held(mesh, node):
    return sorted(each["id"] for each in mesh.show(node, "neighbors") if each["state"] != "up")


def advice(mesh, node):
    return mesh.on_node(node, *mesh.ctl_command(node, "doctor")).stdout


def reboot(mesh, node):
    mesh.stop(node, how=signal.SIGKILL)
    mesh.start(node)
    wait_for(lambda: mesh.pings(node, 1), 20, "the node to return")


def test_a_drained_node_relays_nothing_and_still_serves_its_own_hosts(lab):
    mesh = lab(graph([1, 2, 4], [1, 3, 4], hosts=[1, 2, 4], rate_mbps=20))
    stream = mesh.stream(1, 4)
    mesh.wait_for_paths(1, 2)
    mesh.ctl(2, "drain", "--all")
    wait_for(lambda: mesh.shares(1, 4)[2] == 0, 10, "traffic to leave")
    assert mesh.pings(1, 2) and mesh.pings(2, 4)
    reboot(mesh, 2)
    assert stream.stop().missing == []
    assert held(mesh, 2) == [1, 4] and "braidctl drain --all --undo" in advice(mesh, 2)
    with pytest.raises(LabError, match="the whole node is drained"):
        mesh.ctl(2, "drain", mesh.port(2, 1), "--undo")
    mesh.ctl(2, "drain", "--all", "--undo")
    reboot(mesh, 2)
    wait_for(lambda: held(mesh, 2) == [], 20, "the links")
    assert "drain" not in advice(mesh, 2)


def test_one_neighbour_of_a_hub_is_drained(lab):
    spokes = [([spoke, 2], {"tunnel": {}}) for spoke in (1, 3)]
    mesh = lab(graph(*spokes, hosts=[1, 2, 3], gateways=[2]))
    with pytest.raises(LabError, match="node 9 is not a neighbour on port hub"):
        mesh.ctl(2, "drain", "hub", 9)
    mesh.ctl(2, "drain", "hub", 3)
    wait_for(lambda: (held(mesh, 2), held(mesh, 3)) == ([3], [2]), 10, "both ends to hold it")
    assert holds(lambda: held(mesh, 1) == [], 0.5)
    mesh.stop(2, ["controlplane"])
    mesh.start(2, ["controlplane"])
    mesh.wait_until_attached(2)
    assert holds(lambda: held(mesh, 2) == [3], 1)
    assert "braidctl drain hub 3 --undo" in advice(mesh, 2)
    mesh.ctl(2, "drain", "hub", 3, "--undo")
    wait_for(lambda: held(mesh, 2) == held(mesh, 3) == [], 10, "the link")


def test_a_static_neighbour_is_refused(lab):
    static = {"static_neighbors": [{"id": 7, "mac": "02:00:00:00:00:07"}]}
    mesh = lab(graph([1, 2], port=static))
    with pytest.raises(LabError, match="static neighbour, which cannot be drained"):
        mesh.ctl(1, "drain", mesh.port(1, 2), 7)
