"""Two ports with one MAC address."""

import json

from rig import graph, holds
from rig.doctor import finds, follow, goes

from braid_lab.system import run, wait_for

MAC = "02:00:00:00:0d:0d"


def switch(*nodes):
    return list(nodes), {"segment": "switch"}


def give_mac(mesh, node, port="mesh1", mac=MAC):
    run(["ip", "-n", mesh.node_space(node), "link", "set", port, "address", mac])


def conflicts(mesh, node):
    return json.loads(mesh.ctl(node, "show", "neighbors", "--json"))["conflicts"]


def duplicate(node, other, port="mesh1"):
    return {"kind": "duplicate_mac", "node": node, "other_node": other, "port": port, "mac": MAC}


def links(mesh, node):
    return {(n["id"], n["port"]) for n in mesh.show(node, "neighbors") if n["state"] == "up"}


def test_the_first_keeps_its_link_and_the_second_goes_round(lab):
    mesh = lab(graph(switch(1, 2, 3), [3, 4, 1], hosts=[1, 2, 3]), start=False)
    give_mac(mesh, 2)
    give_mac(mesh, 3)
    for node in 1, 2, 4:
        mesh.start(node)
    wait_for(lambda: mesh.pings(1, 2), 10, "the mesh")
    mesh.start(3)
    mesh.wait_until_attached(3)
    for node, expected in {1: duplicate(3, 2), 2: duplicate(3, 2), 3: duplicate(2, 3)}.items():
        wait_for(lambda: conflicts(mesh, node) == [expected], 10, f"node {node} to list it")
        assert mesh.log(node).count("duplicate MAC address") == 1
    assert MAC in mesh.ctl(1, "show", "neighbors").partition("Conflict")[2]
    assert mesh.show(1, "node")[0]["conflicts"] == 1
    wait_for(lambda: mesh.pings(1, 3), 10, "the way round")
    assert mesh.transfer(1, 2) and mesh.transfer(1, 3)
    assert [n["id"] for n in mesh.show(1, "neighbors") if n["port"] == "mesh1"] == [2]
    remedy = finds(mesh, 1, "in conflict")
    give_mac(mesh, 3, mac="02:00:00:00:0d:0e")
    wait_for(lambda: {(2, "mesh1"), (3, "mesh1")} <= links(mesh, 1), 15, "the remedy to work")
    follow(mesh, 1, remedy)
    goes(mesh, 1, "in conflict")


def test_two_ports_of_one_node(lab):
    mesh = lab(graph([1, 2], [1, 2]), start=False)
    # Node 2's second cable moves to the first switch.
    run(["ip", "-n", mesh.wire, "link", "set", "s2n2", "master", "s1"])
    give_mac(mesh, 2, "mesh1")
    give_mac(mesh, 2, "mesh2")
    mesh.start_all()
    for node in 1, 2:
        mesh.wait_until_attached(node)
        wait_for(lambda: duplicate(2, 2) in conflicts(mesh, node), 10, f"node {node} to list it")
    wait_for(lambda: mesh.pings(1, 2), 15, "one of the two links")
    assert mesh.transfer(1, 2)


def test_a_new_id_and_one_address_on_two_segments_are_no_conflict(lab):
    mesh = lab(graph([1, 2], [1, 2], hosts=[]), start=False)
    give_mac(mesh, 2, "mesh1")
    give_mac(mesh, 2, "mesh2")
    mesh.start_all()
    mesh.ready()
    mesh.stop(2)
    mesh.write_config(2, {**mesh.config(2), "node": {"id": 7}})
    mesh.start(2)
    wait_for(lambda: links(mesh, 1) == {(7, "mesh1"), (7, "mesh2")}, 15, "the new id")
    assert holds(lambda: conflicts(mesh, 1) == conflicts(mesh, 2) == [], 1)
