"""Health checks: when a gateway gives up its prefixes, and when it must not."""

import json
import signal

import pytest
from rig import Connections, graph, holds, two_gateways

from braid_lab.system import wait_for

DEFAULT = "0.0.0.0/0"


def checked(prefix, *command, **settings):
    check = {"command": list(map(str, command)), "interval_ms": 200, **settings}
    return {"prefix": prefix, "check": check}


def gateways_with(lab, announce):
    topology = two_gateways()
    for node in topology["nodes"]:
        if node["properties"]["gateway"]:
            node["properties"]["host"] = False
            node["properties"]["config"]["announce"] = announce(int(node["id"]))
    return lab(topology)


def announcers(mesh, node, prefix):
    routes = mesh.show(node, "routes")
    return sorted(each for route in routes if route["prefix"] == prefix for each in route["nodes"])


@pytest.fixture
def flag(tmp_path):
    """Makes a file that a check can look for."""

    def make(name):
        (tmp_path / str(name)).touch()
        return tmp_path / str(name)

    return make


def test_a_slow_check_passes_and_a_hanging_one_fails(lab, flag):
    alive = flag("alive")
    script = f"test -e {alive} && exec sleep 1.5; exec sleep 100"
    slow = checked("198.51.100.0/24", "sh", "-c", script, failures=5)
    hasty = checked("203.0.113.0/24", "sleep", 1.5, timeout_ms=500)
    mesh = lab(graph([1, 2], hosts=[1], config={2: {"announce": [slow, hasty]}}))
    wait_for(lambda: announcers(mesh, 1, slow["prefix"]) == [2], 10, "the slow check to pass")
    assert holds(lambda: announcers(mesh, 1, slow["prefix"]) == [2], 2)
    assert announcers(mesh, 1, hasty["prefix"]) == []
    alive.unlink()
    wait_for(lambda: announcers(mesh, 1, slow["prefix"]) == [], 9, "it to fail before its timeout")


@pytest.mark.long
def test_no_connection_breaks_while_the_checked_host_is_down(lab, flag):
    host = flag("host")
    mesh = gateways_with(lab, lambda _: [checked(DEFAULT, "test", "-e", host, failures=6)])
    server = Connections(mesh)
    old = server.spread(20)

    def undisturbed():
        return mesh.gateways(1) == [4, 5] and all(map(server.works, old))

    host.unlink()
    for node in 4, 5:
        wait_for(lambda: "no other gateway is healthy" in mesh.log(node), 10, "the last resort")
    mesh.ctl(4, "reload")
    assert holds(undisturbed, 1)
    host.touch()
    assert holds(undisturbed, 2)
    assert "another gateway is healthy" not in mesh.log(4) + mesh.log(5)


@pytest.mark.long
def test_the_last_gateway_is_given_up_last(lab, flag):
    uplinks = {node: flag(node) for node in (4, 5)}
    mesh = gateways_with(
        lab,
        lambda node: [
            checked(DEFAULT, "test", "-e", uplinks[node]),
            checked("198.51.100.0/24", "test", "-e", uplinks[node]),
            {**checked("::/0", "test", "-e", uplinks[node]), "last_resort": False},
        ],
    )
    wait_for(lambda: mesh.gateways(1) == [4, 5], 10, "both gateways")
    uplinks[4].unlink()
    wait_for(lambda: mesh.gateways(1) == [5], 10, "the first to withdraw")
    uplinks[5].unlink()
    wait_for(lambda: not announcers(mesh, 1, "198.51.100.0/24"), 10, "the second to fail")
    assert announcers(mesh, 1, "::/0") == []
    assert holds(lambda: mesh.gateways(1) == [5], 0.5)
    uplinks[4].touch()
    wait_for(lambda: mesh.gateways(1) == [4], 10, "the second to give way to the first")
    # It withdraws nothing, so node 5 must notice by itself.
    mesh.stop(4, how=signal.SIGKILL)
    wait_for(lambda: 5 in mesh.gateways(1), 20, "the second to return")


@pytest.mark.long
def test_a_gateways_restart_or_reload_withdraws_nothing(lab, tmp_path):
    """The check takes longer than others keep the announcements of a node's earlier run."""
    mesh = gateways_with(lab, lambda _: [checked(DEFAULT, "true")])
    server = Connections(mesh)
    old = server.spread(20)
    assert {gateway for *_, gateway in old} == {4, 5}

    slow = [checked(DEFAULT, "sleep", 60, interval_ms=60000)]
    mesh.edit(4, announce=slow)
    mesh.ctl(4, "reload")
    mesh.stop(5, ["controlplane"], signal.SIGKILL)
    mesh.edit(5, announce=["198.51.100.0/24", checked(DEFAULT, "sleep", 4.5, interval_ms=2000)])
    mesh.start(5, ["controlplane"])
    assert holds(lambda: mesh.gateways(1) == [4, 5] and all(map(server.works, old)), 5)
    mesh.edit(4, announce=[checked(DEFAULT, "false")])
    mesh.ctl(4, "reload")
    wait_for(lambda: mesh.gateways(1) == [5], 15, "a check that fails to withdraw")


def test_a_prefix_stays_while_others_of_its_node_come_and_go(lab, flag, tmp_path):
    """There are enough for several parts, which a receiver may hear at different times."""
    alive = flag("alive")
    steady = [f"198.19.{i}.0/24" for i in range(60)]
    flapping = [checked(f"198.18.{100 + i}.0/24", "test", "-e", alive) for i in range(60)]
    mesh = lab(graph([1, 2], hosts=[1], config={2: {"announce": flapping + steady}}))

    def wait_for_routes(count):
        wait_for(lambda: sum(r["nodes"] == [2] for r in mesh.show(1, "routes")) == count, 10, "it")

    wait_for_routes(120)
    mesh.monitor(1, tmp_path / "events")
    tap = mesh.tap(2, 1)
    alive.unlink()
    wait_for_routes(60)
    alive.touch()
    wait_for_routes(120)
    events = [json.loads(line) for line in (tmp_path / "events").read_text().splitlines()]
    assert "198.18.100.0/24 is gone" in str(events) and "198.19." not in str(events)
    # The parts that hold the steady prefixes were not even sent again.
    assert tap.frames and not any(bytes([4, 24, 198, 19]) in frame for frame in tap.frames)
