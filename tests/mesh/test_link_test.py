"""`braidctl test` loads one link, and no other."""

import json
import subprocess

import pytest
from rig import graph

from braid_lab.system import LabError, wait_for

pytestmark = pytest.mark.long


def sent_bytes(mesh, node, towards):
    name = mesh.port(node, towards)
    return next(port["tx_bytes"] for port in mesh.show(node, "ports") if port["name"] == name)


def test_a_link_of_a_ring_is_loaded_in_both_directions_and_the_hosts_lose_nothing(lab):
    mesh = lab(graph([1, 2], [1, 3, 2], rate_mbps=8), encryption="off")
    stream = mesh.stream(1, 2)
    stream.arrives_whole()
    command = mesh.ctl_command(1, "test", mesh.port(1, 2), 2, "--json")
    tests = [mesh.spawn(mesh.node_space(1), *command) for _ in range(2)]
    answers = sorted(each.communicate()[0] for each in tests)
    assert answers[0] == b"", "only one runs at a time"
    result = json.loads(answers[1])
    assert result["configured_mbps"] == 8
    assert result["hosts_send_mbps"] < min(result["send_mbps"], result["receive_mbps"])
    assert max(result["send_mbps"], result["receive_mbps"]) < 8.5
    for node, other in (1, 2), (2, 1):
        assert sent_bytes(mesh, node, other) > 3 * sent_bytes(mesh, node, 3)
    assert stream.stop().missing == [] and mesh.drops(2)["unknown_payload"] == 0
    with pytest.raises(LabError, match="node 3 is not a neighbour on port"):
        mesh.ctl(1, "test", mesh.port(1, 2), 3)


def test_a_reload_that_closes_the_port_is_no_loss_of_the_data_plane(lab):
    mesh = lab(graph([1, 2], rate_mbps=8))
    uplink, lan = mesh.config(1)["ports"]
    command = mesh.ctl_command(1, "test", uplink["name"], 2)
    test = mesh.spawn(mesh.node_space(1), *command, stderr=subprocess.STDOUT)
    wait_for(lambda: sent_bytes(mesh, 1, 2) > 2_000_000, 10, "the test to be under way")
    mesh.edit(1, ports=[{**uplink, "repair": False}, lan])
    mesh.ctl(1, "reload")
    assert b"not attached" not in test.communicate()[0]
