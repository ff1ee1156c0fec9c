"""Names and surveys across released nodes. `./run compat` runs this."""

import json
import re
import signal

import pytest
import released
from mixed import every_release, first_release
from rig import graph
from rig.doctor import finds, follow, goes, is_sound

from braid_lab.system import wait_for


@first_release
def test_nodes_beyond_two_released_relays_are_named_and_answer(lab, release):
    names = {1: "home", 4: "a relay that announces nothing", 6: "丘の上"}
    config = {n: {"node": {"id": n, "name": name}} for n, name in names.items()}
    topology = graph([1, 2, 3, 4, 5], [3, 6], hosts=[1, 5], config=config, rate_mbps=30)
    mesh = lab(topology, builds=dict.fromkeys((2, 3, 5), released.build(release)))
    wait_for(lambda: {r["node"]: r["name"] for r in mesh.show(1, "names")} == names, 10, "names")
    assert {node for route in mesh.show(2, "routes") for node in route["nodes"]} == {1, 5}

    found = json.loads(mesh.ctl(1, "show", "topology", "--mesh", "--json"))
    assert {int(node["id"]): node["properties"]["state"] for node in found["nodes"]} == {
        n: "answered" if n in names else "silent" for n in range(1, 7)
    }
    assert sorted(
        (link["source"] + link["target"], link["properties"]["rate_mbps"])
        for link in found["links"]
    ) == [(pair, 30) for pair in ("12", "23", "34", "36", "45")]

    assert mesh.pings(1, 5)
    doctor = mesh.on_node(1, *mesh.ctl_command(1, "doctor")).stdout
    assert "traffic with node 5 is in clear text" in doctor

    mesh.write_config(4, {**mesh.config(4), "node": {"id": 4, "name": "mill"}})
    mesh.ctl(4, "reload")
    wait_for(lambda: mesh.show(1, "names")[1]["name"] == "mill", 10, "the new name")
    assert not any(mesh.show(node, "node")[0]["conflicts"] for node in range(1, 7))


@every_release
def test_the_doctor_passes_released_nodes_and_misses_one_that_is_lost(lab, release):
    old = dict.fromkeys((2, 4), released.build(release))
    mesh = lab(graph([1, 2, 3, 4], hosts=[1, 3, 4], rate_mbps=30), builds=old)
    assert mesh.pings(1, 4)
    assert mesh.problems(1) == mesh.problems(3) == []
    mesh.stop(4, how=signal.SIGKILL)
    finds(mesh, 1, "node 4 cannot be reached")


@first_release
def test_a_node_that_is_rolled_back_is_a_problem_until_it_is_forgotten(lab, release):
    mesh = lab(graph([1, 2, 3], rate_mbps=30))
    assert mesh.pings(3, 1)
    wait_for(lambda: "encrypted" in str(mesh.show(1, "sessions")), 10, "a session")
    mesh.stop(3)
    mesh.builds[3] = released.build(release)
    mesh.start(3)
    mesh.stream(3, 1)
    follow(mesh, 2, finds(mesh, 2, "node 1 refuses the traffic of node 3, which used to encrypt"))
    wait_for(lambda: mesh.pings(3, 1), 20, "its traffic to pass")
    is_sound(mesh, 2)


@first_release
@pytest.mark.parametrize("upgraded", [True, False], ids=["upgrade", "require"])
def test_clear_text_with_a_released_node_ends_either_way(lab, release, upgraded):
    mesh = lab(graph([1, 2], rate_mbps=30), builds={2: released.build(release)})
    mesh.stream(1, 2).arrives_whole()
    assert "upgrade node 2" in finds(mesh, 1, "traffic with node 2 is in clear text", "advice")

    def upgrade():
        mesh.stop(2)
        del mesh.builds[2]
        mesh.start(2)

    if upgraded:
        upgrade()
    else:
        mesh.edit(1, security={**mesh.config(1)["security"], "encryption": "require"})
        mesh.ctl(1, "reload")
    ends = ["encrypted" if upgraded else "refused"]
    wait_for(lambda: [s["protection"] for s in mesh.show(1, "sessions")] == ends, 30, "the change")
    goes(mesh, 1, "in clear text")
    wait_for(lambda: mesh.pings(1, 2, "-W1") == upgraded, 20, "the traffic to pass, or to stop")
    if not upgraded:
        assert "upgrade node 2" in finds(mesh, 1, "refuses the traffic of node 2")
        upgrade()
        is_sound(mesh, 1)
        wait_for(lambda: mesh.pings(1, 2, "-W1"), 20, "the traffic to pass")


@first_release
def test_a_node_that_was_upgraded_and_not_restarted_cannot_survey(lab, release):
    mesh = lab(graph([1, 2], rate_mbps=30), builds={1: released.build(release)})
    del mesh.builds[1]
    remedy = finds(mesh, 1, "cannot be surveyed", "advice")
    assert finds(mesh, 1, "control plane is too old") == remedy
    planes = re.findall(r"braid-(\w+plane)", remedy)
    mesh.stop(1, planes)
    mesh.start(1, planes)
    mesh.wait_until_attached(1)
    goes(mesh, 1, "cannot be surveyed")
    is_sound(mesh.ready(), 1)
