"""Planes that are killed, stopped and started again."""

import glob
import os
import signal
import time

import pytest
from rig import graph, three_paths

from braid_lab.system import LabError, wait_for

KILL = signal.SIGKILL


def wait_for_shares_by_rate(mesh):
    def shares():
        return sorted((path["hops"], round(path["share"], 1)) for path in mesh.show(1, "paths"))

    try:
        wait_for(lambda: shares() == [([2, 5], 0.6), ([3, 5], 0.3), ([4, 5], 0.1)], 10, "shares")
    except LabError:
        pytest.fail(f"the shares do not follow the paths' rates:\n{mesh.ctl(1, 'show', 'paths')}")


@pytest.mark.parametrize(
    "node, seconds",
    [(1, 5), *(pytest.param(*case, marks=pytest.mark.long) for case in [(2, 5), (5, 5), (2, 60)])],
)
def test_a_control_plane_is_killed_and_no_packet_is_lost(lab, node, seconds):
    mesh = lab(three_paths())
    streams = [mesh.stream(1, 5, rate=200), mesh.stream(5, 1, rate=200)]
    wait_for_shares_by_rate(mesh)
    mesh.wait_for_paths(5, 3)
    mesh.stop(node, ["controlplane"], KILL)
    time.sleep(seconds)
    mesh.start(node, ["controlplane"])
    mesh.wait_until_meshed()
    wait_for_shares_by_rate(mesh)
    # Long enough for the predecessor's announcements to be withdrawn.
    time.sleep(4)
    assert [stream.stop().missing for stream in streams] == [[], []]
    assert "duplicate" not in mesh.log(node)


def test_a_source_leaves_its_own_dead_link_without_a_control_plane(lab):
    mesh = lab(three_paths())
    stream = mesh.stream(1, 5)
    mesh.wait_for_paths(1, 3)
    mesh.stop(1, ["controlplane"], KILL)
    mesh.cut(1, 2)
    stream.arrives_whole()


def test_a_link_behind_a_relay_without_a_control_plane_is_left_too(lab):
    mesh = lab(three_paths())
    stream = mesh.stream(1, 5)
    mesh.wait_for_paths(1, 3)
    mesh.stop(2, ["controlplane"], KILL)
    mesh.cut(2, 5)
    stream.arrives_whole()


@pytest.mark.parametrize("node", [1, 2, 3])
def test_a_killed_data_plane_starts_cleanly_and_traffic_resumes(lab, node):
    mesh = lab(graph([1, 2, 3]))
    stream = mesh.stream(1, 3)
    stream.arrives_whole()
    mesh.stop(node, ["dataplane"], KILL)
    mesh.start(node, ["dataplane"])
    stream.arrives_whole()
    assert mesh.transfer(3, 1, family=6)


def test_a_node_reboots_with_its_clock_at_1970(lab):
    mesh = lab(graph([1, 2, 3]))
    stream = mesh.stream(1, 3)
    stream.arrives_whole()
    mesh.stop(3, how=KILL)
    library = glob.glob("/usr/lib/*/faketime/libfaketime.so.1")[0]
    in_1970 = [
        "env",
        f"LD_PRELOAD={library}",
        "FAKETIME=@1970-01-01 00:00:10",
        "FAKETIME_DONT_FAKE_MONOTONIC=1",
    ]
    assert mesh.on_node(3, *in_1970, "date", "+%Y").stdout == "1970\n"
    just_booted = ["unshare", "--time", f"--monotonic=-{int(time.monotonic()) - 1}"]
    mesh.start(3, prefix=just_booted + in_1970)
    stream.arrives_whole()
    assert mesh.transfer(3, 1)


@pytest.mark.parametrize(
    "order",
    [[["dataplane", "controlplane"]], [["controlplane"], ["dataplane"]]],
    ids=["together", "in turn"],
)
def test_sigterm_moves_traffic_first(lab, order):
    mesh = lab(three_paths())
    streams = [mesh.stream(1, 5), mesh.stream(5, 1)]
    for node in 1, 5:
        mesh.wait_for_paths(node, 3)
    for planes in order:
        mesh.stop(2, planes)
    streams[0].arrives_whole()
    assert [stream.stop().missing for stream in streams] == [[], []]


def test_sigterm_removes_routes_programs_and_announcements(lab):
    mesh = lab(graph([1, 2, 3]))
    assert mesh.on_node(1, "ip", "link").stdout.count("prog/xdp") == 2
    mesh.stop(1)
    assert "xdp" not in mesh.on_node(1, "ip", "link").stdout
    assert "braid" not in mesh.on_node(1, "ip", "route", "show", "table", "all").stdout
    wait_for(lambda: "198.18.1.0" not in mesh.on_node(3, "ip", "route").stdout, 5, "the withdrawal")


def test_the_planes_start_in_either_order(lab):
    mesh = lab(graph([1, 2]), start=False)
    mesh.start(1, ["controlplane"])
    mesh.start(2, ["dataplane"])
    wait_for(mesh.config_file(1).with_name("control.sock").exists, 10, "the control plane")
    wait_for(lambda: "prog/xdp" in mesh.on_node(2, "ip", "link").stdout, 10, "the data plane")
    mesh.start(1, ["dataplane"])
    mesh.start(2, ["controlplane"])
    assert mesh.ready().pings(1, 2)


def test_a_stopping_node_waits_for_a_slow_control_plane_to_withdraw(lab):
    mesh = lab(graph([1, 2]))
    dataplane, controlplane = (mesh.pid(2, plane) for plane in ("dataplane", "controlplane"))
    os.kill(controlplane, signal.SIGSTOP)
    os.kill(dataplane, signal.SIGTERM)
    # Longer than a quiet data plane stays for its traffic's sake.
    time.sleep(0.3)
    os.kill(controlplane, signal.SIGCONT)
    wait_for(lambda: "198.18.2.0" not in mesh.ctl(1, "show", "routes"), 10, "the withdrawal")
