"""`accept`: which announcements a node uses."""

import json
import signal

from rig import Connections, graph, two_gateways

from braid_lab.system import wait_for


def used(mesh, node):
    routes = mesh.show(node, "routes")
    return {r["prefix"]: sorted(r["nodes"]) for r in routes if r["origin"] != "own"}


def refused(mesh, node):
    answer = json.loads(mesh.ctl(node, "show", "routes", "--json"))
    return {(each["prefix"], each["node"]) for each in answer["refused"]}


def test_only_what_is_listed_is_used_and_the_rest_is_passed_on(lab):
    accept = [
        {"prefix": "0.0.0.0/0", "exact": True, "from": [3]},
        {"prefix": "198.19.0.0/16"},
        {"prefix": "2001:db8:a::/48", "from": [1, 9]},
    ]
    good = ["198.19.0.0/16", "198.19.7.0/24", "2001:db8:a:1::/64"]
    bad = ["0.0.0.0/0", "::/0", "198.18.0.0/15", "192.0.2.0/24"]
    third = ["0.0.0.0/0", "203.0.113.0/24", "2001:db8:a:3::/64"]
    config = {1: {"announce": good + bad}, 2: {"accept": accept}, 3: {"announce": third}}
    mesh = lab(graph([1, 2, 3, 4], hosts=[], config=config))
    wait_for(lambda: set(used(mesh, 4)) == {*good, *bad, *third}, 10, "all to be passed on")
    unwanted = {(prefix, 1) for prefix in bad} | {(prefix, 3) for prefix in third[1:]}
    wait_for(lambda: refused(mesh, 2) == unwanted, 10, "the list of refusals")
    assert used(mesh, 2) == {"0.0.0.0/0": [3], **{prefix: [1] for prefix in good}}
    assert mesh.drops(2)["prefix_not_accepted"] == len(unwanted)
    assert "192.0.2.0/24" not in mesh.on_node(2, "ip", "route").stdout
    assert "192.0.2.0/24" in mesh.ctl(2, "show", "routes")
    assert mesh.log(2).count("192.0.2.0/24 from node 1 is refused") == 1
    mesh.stop(1)
    wait_for(lambda: {node for _, node in refused(mesh, 2)} == {3}, 10, "the list to shrink")


def test_a_reload_removes_what_the_data_plane_holds(lab):
    mesh = lab(graph([1, 2, 3], hosts=[1, 2, 3]))
    stream = mesh.stream(1, 2)
    assert mesh.pings(1, 3)
    # With its neighbour silent, node 1 hears no announcement that it could judge.
    mesh.stop(2, ["controlplane"], signal.SIGKILL)
    mesh.edit(1, accept=[{"prefix": "198.18.0.0/16", "from": [2]}])
    mesh.ctl(1, "reload")
    wait_for(lambda: "198.18.3." not in mesh.on_node(1, "ip", "route").stdout, 10, "it to go")
    assert not mesh.pings(1, 3, "-W0.3")
    mesh.start(2, ["controlplane"])
    stream.arrives_whole()
    mesh.edit(1, accept=[])
    mesh.ctl(1, "reload")
    wait_for(lambda: "braid0" not in mesh.on_node(1, "ip", "route").stdout, 10, "all to go")
    mesh.edit(1, accept=[{"prefix": "0.0.0.0/0"}])
    mesh.ctl(1, "reload")
    wait_for(lambda: mesh.pings(1, 3, "-W0.3"), 10, "it to return")


def test_refusing_one_gateway_leaves_the_others_connections(lab):
    mesh = lab(two_gateways())
    server = Connections(mesh)
    old = server.spread(20)
    mesh.edit(1, accept=[{"prefix": "0.0.0.0/0", "exact": True, "from": [5]}])
    mesh.ctl(1, "reload")
    wait_for(lambda: mesh.gateways(1) == [5], 10, "one gateway")
    wait_for(lambda: {server.open()[2] for _ in range(10)} == {5}, 5, "new flows to avoid it")
    assert all(server.works(each) for each in old if each[2] == 5)
    mesh.edit(1, accept=[{"prefix": "0.0.0.0/0", "exact": True, "from": [9]}])
    mesh.ctl(1, "reload")
    wait_for(lambda: "default" not in mesh.on_node(1, "ip", "route").stdout, 9, "no gateway")
