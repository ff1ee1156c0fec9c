"""A prefix that a node no longer announces, or can no longer deliver, leaves the mesh."""

import contextlib
import os
import signal
import socket

import pytest
from rig import graph, holds, socket_in
from rig.doctor import finds, goes

from braid_lab.system import batch, run, wait_for

LAN, HOST = "198.51.100.0/24", "198.51.100.9"
LAN6 = "2001:db8:ff::/64"


def announcers(mesh, prefix, node=1):
    rows = [row for row in mesh.show(node, "routes") if row["prefix"] == prefix]
    return sorted(rows[0]["nodes"]) if rows else []


def test_reloads_at_both_ends_do_not_keep_a_prefix_or_a_name(lab):
    many = [f"198.19.{i}.0/24" for i in range(100)]
    mesh = lab(graph([1, 2, 3]))
    config = mesh.config(3)
    own, named = config["announce"], {"id": 3, "name": "a long name, in several parts"}
    mesh.write_config(3, {**config, "announce": own + many, "node": named})
    mesh.ctl(3, "reload")
    wait_for(lambda: announcers(mesh, many[-1]) == [3], 10, "the prefixes")
    stream = mesh.stream(1, 3)
    stream.arrives_whole()
    mesh.write_config(3, {**config, "announce": own + many[1:]})

    def is_withdrawn():
        # Node 1 reloads as the news comes, and so can miss it.
        with mesh.stopped(1, "controlplane"):
            mesh.ctl(3, "reload")
            mesh.wait_until_attached(3)
            os.kill(mesh.pid(1, "controlplane"), signal.SIGHUP)
        mesh.wait_until_attached(1)
        assert announcers(mesh, many[1]) == [3]
        return announcers(mesh, many[0]) == [] and "long name" not in mesh.ctl(1, "show", "names")

    wait_for(is_withdrawn, 10, "the withdrawal")
    assert stream.stop().missing == []


def test_restarts_do_not_keep_a_prefix(lab):
    mesh = lab(graph([1, 2]))
    mesh.edit(2, announce=mesh.config(2)["announce"][1:])

    def is_withdrawn():
        mesh.stop(2, ["controlplane"])
        mesh.start(2, ["controlplane"])
        return not holds(lambda: announcers(mesh, "198.18.2.0/24") == [2], 0.5)

    wait_for(is_withdrawn, 10, "the withdrawal")


@pytest.mark.parametrize("change", ["reload", "new security", "restart"])
def test_a_node_that_stops_just_after_a_change_withdraws_its_prefixes(lab, change):
    mesh = lab(graph([1, 2]))
    if change == "restart":
        mesh.stop(2, ["controlplane"])
        mesh.start(2, ["controlplane"])
        mesh.wait_until_attached(2)
    else:
        if change == "new security":
            mesh.edit(2, security={**mesh.config(2)["security"], "encryption": "require"})
        mesh.ctl(2, "reload")
    mesh.stop(2, ["dataplane"])
    wait_for(lambda: announcers(mesh, "198.18.2.0/24") == [], 10, "the withdrawal")


def shared_lan(lab, edge):
    """Nodes 2 and 3 are on one switch, which node 1's host reaches through either."""
    mesh = lab(graph([2, 1, 3], [2, 3], hosts=[1, 2]), start=False)
    switch = mesh.host_space(2) + "s"
    run(["ip", "netns", "add", switch])
    mesh.extras.callback(run, ["ip", "netns", "delete", switch])
    commands = ["link add sw type bridge", f"address add {HOST}/24 dev sw", "link set sw up"]
    for node in 2, 3:
        commands += [
            f"link add to{node} type veth peer office netns {mesh.node_space(node)}",
            f"link set to{node} master sw up",
        ]
    batch("ip", switch, commands)
    for node in 2, 3:
        batch(
            "ip",
            mesh.node_space(node),
            [
                f"address add 198.51.100.{node}/24 dev office",
                f"address add 2001:db8:ff::{node}/64 dev office",
                "link set office up",
            ],
        )
        config = mesh.config(node)
        port = {"name": "office", "role": "edge", "interface": "office"}
        mesh.edit(
            node,
            announce=config.get("announce", []) + [LAN, LAN6],
            ports=config["ports"] + [port] * edge,
        )
    mesh.start_all()
    mesh.wait_until_meshed()
    wait_for(lambda: announcers(mesh, LAN) == [2, 3], 10, "both announcers")
    return mesh, switch


def arrivals(mesh, switch, source):
    """How many of 40 new flows from a node's host reach the LAN."""
    kind, arrived = (socket.AF_INET, socket.SOCK_DGRAM), 0
    with socket_in(switch, *kind) as sink:
        sink.bind((HOST, 0))
        sink.settimeout(0.5)
        for _ in range(40):
            with socket_in(mesh.host_space(source), *kind) as client:
                client.sendto(b"?", sink.getsockname())
        with contextlib.suppress(TimeoutError):
            while arrived < 40 and sink.recv(1):
                arrived += 1
    return arrived


@pytest.mark.parametrize("edge", [True, False], ids=["edge port", "plain interface"])
def test_a_node_that_loses_its_cable_leaves_the_lan_to_the_other(lab, edge):
    mesh, switch = shared_lan(lab, edge)
    batch("ip", switch, ["link set to2 down"])
    wait_for(lambda: announcers(mesh, LAN) == announcers(mesh, LAN6) == [3], 10, "the withdrawal")
    doctor = mesh.on_node(2, *mesh.ctl_command(2, "doctor")).stdout
    assert f"no working route to {LAN}" in doctor and "hides" not in doctor
    assert announcers(mesh, "198.18.2.0/24") == [2]
    for source in 1, 2:
        wait_for(lambda: arrivals(mesh, switch, source) == 40, 10, f"node {source}'s flows")

    # As systemd-networkd would. A reload must not forget that there was a route.
    batch("ip", mesh.node_space(2), ["address flush dev office"])
    mesh.ctl(2, "reload")
    assert holds(lambda: announcers(mesh, LAN) == [3], 0.5)

    batch("ip", switch, ["link set to3 down"])
    wait_for(lambda: "although it has no working route" in mesh.log(3), 10, "a last resort")
    assert 3 in announcers(mesh, LAN)

    batch("ip", switch, ["link set to2 up"])
    batch("ip", mesh.node_space(2), ["address add 198.51.100.2/24 dev office"])
    wait_for(lambda: announcers(mesh, LAN) == [2], 10, "the cable's return")
    wait_for(lambda: arrivals(mesh, switch, 1) == 40, 10, "the flows")
    goes(mesh, 2, "no working route to " + LAN)

    assert "on node 3" in finds(mesh, 1, "node 3 has no working route")
    assert 'out of "announce"' in finds(mesh, 3, "no working route to " + LAN)
    mesh.edit(3, announce=[])
    mesh.ctl(3, "reload")
    goes(mesh, 3, "no working route to " + LAN)
    goes(mesh, 1, "node 3 has no working route")


def test_a_gateway_whose_uplink_loses_its_route_gives_way(lab):
    mesh = lab(graph([2, 1, 3], hosts=[1], gateways=[2, 3]), start=False)
    for node in 2, 3:
        mesh.edit(node, announce=["0.0.0.0/0"])
    mesh.start_all()
    mesh.wait_until_meshed()
    wait_for(lambda: mesh.gateways(1) == [2, 3], 10, "both gateways")
    uplink = mesh.on_node(2, "ip", "route", "show", "default").stdout.split()[4]
    batch("ip", mesh.node_space(2), [f"link set {uplink} down"])
    wait_for(lambda: mesh.gateways(1) == [3], 10, "the withdrawal")
    mesh.stop(2, ["controlplane"])
    mesh.start(2, ["controlplane"])
    wait_for(lambda: mesh.log(2).count("no working route to 0.0.0.0/0") == 2, 10, "the verdict")
    wait_for(lambda: mesh.gateways(1) == [3], 10, "the other gateway")
