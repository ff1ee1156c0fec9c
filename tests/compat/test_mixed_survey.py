"""Names and surveys across released nodes. `./run compat` runs this."""

import json

import released
from mixed import first_release
from rig import graph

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
