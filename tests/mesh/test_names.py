"""Nodes' names reach every other node, and stay text wherever they are shown."""

import json
import socket
import unicodedata

import pytest
from rig import graph, socket_in

from braid_lab.system import LabError, run, wait_for

HOSTILE = '\x1b[2J\u202e<b>"x"\\\n\u009b'
ESCAPED = '\\u001b[2J\\u202e<b>"x"\\\\u000a\\u009b'
NAMES = {1: HOSTILE, 2: "丘の上", 3: "1.5"}
PLACE = {"lat": -33.856784, "lng": 151.215297}


def names_at(mesh, node):
    return {row["node"]: row["name"] for row in mesh.show(node, "names")}


def rename(mesh, node, **info):
    mesh.write_config(node, {**mesh.config(node), "node": {"id": node, **info}})
    mesh.ctl(node, "reload")


def columns(text):
    return sum(1 + (unicodedata.east_asian_width(each) == "W") for each in text)


def test_names_are_shown_accepted_and_changed(lab):
    config = {n: {"node": {"id": n, "name": name}} for n, name in NAMES.items()}
    config[3]["node"]["location"] = PLACE
    config[1]["metrics"] = {"address": "127.0.0.1", "port": 9822}
    mesh = lab(graph([1, 2, 3], config=config))
    for node in NAMES:
        wait_for(lambda: names_at(mesh, node) == NAMES, 10, "the names")
    assert mesh.show(1, "names")[2]["location"] == PLACE

    trace = mesh.ctl(3, "ping", HOSTILE)
    head, *hops = trace.splitlines()[-3:]
    assert f"2 (丘の上)  1 ({ESCAPED})" in hops[1]
    assert {columns(hop[: hop.index(" up ") + 1]) for hop in hops} == {head.index("STATE")}
    assert json.loads(mesh.ctl(1, "ping", "1.5", "--json"))["paths"][0]["node"] == 3
    for subject in "names", "neighbors", "links", "routes", "paths", "sessions", "topology":
        table, text = mesh.ctl(3, "show", subject), mesh.ctl(3, "show", subject, "--json")
        assert ESCAPED in table or "2 (丘の上)" in table, subject
        assert (table + text).replace("\n", "").isprintable(), subject
        assert json.loads(text)["node_names"]["1"] == HOSTILE

    with socket_in(mesh.node_space(1), socket.AF_INET) as http:
        http.connect(("127.0.0.1", 9822))
        http.sendall(b"GET /metrics HTTP/1.0\r\n\r\n")
        metrics = http.makefile("rb").read().decode().partition("\r\n\r\n")[2]
    assert 'braid_node_info{node="1",name="\x1b[2J\u202e<b>\\"x\\"\\\\\\n\u009b"} 1' in metrics
    run(["promtool", "check", "metrics"], metrics)

    with pytest.raises(LabError, match='no node is named "mill"'):
        mesh.ctl(1, "ping", "mill")
    rename(mesh, 3, name="丘の上")
    wait_for(lambda: names_at(mesh, 1)[3] == "丘の上", 10, "the new name")
    with pytest.raises(LabError, match="nodes 2 and 3 are both named"):
        mesh.ctl(1, "ping", "丘の上")

    mesh.stop(1)
    wait_for(lambda: f"the link to node 1 ({ESCAPED}) is down" in mesh.log(2), 10, "a log line")
