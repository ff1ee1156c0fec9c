"""The whole mesh from any node, and what the doctor makes of it."""

import json

from rig import graph

from braid_lab.system import wait_for


def survey(mesh, node):
    return json.loads(mesh.ctl(node, "show", "topology", "--mesh", "--json"))


def states(found):
    nodes = {int(node["id"]): node["properties"]["state"] for node in found["nodes"]}
    return nodes, {pair: link["state"] for pair, link in links(found).items()}


def links(found):
    return {(int(k["source"]), int(k["target"])): k["properties"] for k in found["links"]}


def doctor(mesh, node):
    report = json.loads(mesh.on_node(node, *mesh.ctl_command(node, "doctor", "--json")).stdout)
    return "\n".join("{level}: {finding}: {remedy}".format(**each) for each in report["findings"])


def test_every_node_and_link_is_shown_from_a_leaf(lab, tool, saved):
    hilltop = {"id": 4, "name": "hilltop", "location": {"lat": 40.7, "lng": -73.9}}
    ring = [2, 3, 4, 5, 2], {"rate_mbps": 20}
    config = {4: {"node": hilltop}}
    mesh = lab(graph([1, 2], ring, hosts=[1, 4], gateways=[4], config=config, rate_mbps=50))
    pairs = [(1, 2), (2, 3), (2, 5), (3, 4), (4, 5)]
    whole = dict.fromkeys(range(1, 6), "answered"), dict.fromkeys(pairs, "up")
    wait_for(lambda: states(survey(mesh, 1)) == whole, 20, "all to answer")

    mesh.flood(4, 1, mbps=5)
    wait_for(lambda: links(survey(mesh, 5))[1, 2]["reverse"]["tx_mbps"] > 2, 20, "the load")
    found = survey(mesh, 1)
    assert [links(found)[pair]["rate_mbps"] > 25 for pair in pairs] == [True] + [False] * 4
    assert links(found)[1, 2]["forward"]["port"] == mesh.port(1, 2)
    assert links(found)[1, 2]["load"] == links(found)[1, 2]["reverse"]["load"]
    described = found["nodes"][3]
    assert described["label"] == "hilltop" and described["properties"]["gateway"]
    assert described["properties"]["location"] == hilltop["location"]
    assert "198.18.4.0/24" in described["properties"]["prefixes"]
    assert tool("braid-sim", saved(found), "--each=1", "--seconds=3").returncode == 0

    mesh.cut(4, 5)
    mesh.stop(5, ["controlplane"])
    whole[0][5], whole[1][4, 5] = "silent", "down"
    wait_for(lambda: states(survey(mesh, 1)) == whole, 20, "the faults to show")
    table = [line.split() for line in mesh.ctl(1, "show", "topology", "--mesh").splitlines()]
    assert ["4", "(hilltop)", mesh.port(4, 5), "5", "-", "down"] in [row[:6] for row in table]
    first = next(row for row in table if row[:2] == ["1", mesh.port(1, 2)])
    assert len(first) == 14 and first[5] == first[7] == "50.00"
    assert table[-1][:5] == "4 of 5 nodes answered,".split()


def test_the_doctor_looks_beyond_its_box(lab, tmp_path):
    config = {n: {"node": {"id": n, "name": "barn"}} for n in (3, 4)}
    mesh = lab(graph([1, 2, 3, 4, 2], [4, 5], [1, 6], hosts=[1, 5], config=config, rate_mbps=10))
    mesh.edit(5, security={**mesh.config(5)["security"], "encryption": "off"})
    mesh.ctl(5, "reload")
    (tmp_path / "key").write_text(mesh.ctl(6, "keygen"))
    mesh.edit(6, security={"key_file": str(tmp_path / "key")})
    mesh.ctl(6, "reload")
    for prefix in "198.18.5.0/24", "2001:db8:5::/80", "203.0.113.0/24":
        assert mesh.on_node(1, "ip", "route", "add", prefix, "dev", "lan").returncode == 0
    expected = [
        f"problem: port {mesh.port(1, 6)} hears a neighbour with another key",
        "which says that it is node 6: if it belongs to this mesh, give both the same",
        "problem: duplicate name: node 3 (barn) and node 4 (barn)",
        "problem: the kernel's route to 198.18.5.0/24 on lan hides the mesh's 198.18.5.0/24",
        "advice: the kernel's route to 2001:db8:5::/80 on lan hides part of 2001:db8:5::/64",
        "all traffic with node 5 is in clear text",
        "the loss of node 2 would cut the mesh in two, with 2 nodes cut off",
        "the loss of node 4 (barn) would cut the mesh in two, with 1 node cut off",
        "the loss of node 1 would cut",
    ]

    def complete():
        found = doctor(mesh, 1)
        print(found)
        return all(each in found for each in expected) and found

    found = wait_for(complete, 20, "every finding")
    assert "loss of node 3" not in found and "203.0.113" not in found

    remedy = found.partition("run `ip route del")[2].partition("`")[0]
    assert mesh.on_node(1, "ip", "route", "del", *remedy.split()).returncode == 0
    mesh.stop(6)
    mesh.stop(5)
    mesh.write_config(5, {**mesh.config(5), "node": {"id": 2}})
    mesh.start(5)
    wait_for(lambda: "two running boxes are both node 2" in doctor(mesh, 1), 20, "the duplicate")
    assert "hides the mesh's" not in doctor(mesh, 1)
