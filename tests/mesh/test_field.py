"""Lossy, variable and wrongly rated links. The figures are in the benchmarks."""

import pytest
from rig import graph, holds
from rig.doctor import goes, matching

from braid_lab.system import wait_for

LOSSY = {"rate_mbps": 20, "emulate": {"delay_ms": 2, "loss_percent": 5}}


def link(mesh, node, other):
    return next(each for each in mesh.show(node, "links") if each["id"] == other)


@pytest.mark.parametrize("encapsulation, cores", [("ethernet", []), ("udp", [0, 1])])
def test_a_lossy_link_is_repaired_in_order(lab, encapsulation, cores):
    lossy = {**LOSSY, "port": {"encapsulation": encapsulation}}
    config = {2: {"dataplane": {"cores": cores}}} if cores else {}
    mesh = lab(graph(([1, 2], lossy), [2, 3], hosts=[1, 3], config=config))
    stream = mesh.stream(1, 3, flows=1, rate=1000, size=1200)
    wait_for(lambda: link(mesh, 1, 2)["resent"] > 10, 30, "the repair to begin")
    beyond = mesh.tap(2, 3)
    # Unrepaired, 500 in a row would arrive once in 10^11 tries.
    stream.arrives_whole(500)
    numbers = [n for n, _ in stream.received[-300:]]
    assert numbers == sorted(numbers)
    assert link(mesh, 1, 2)["flow_loss"] < link(mesh, 1, 2)["data_loss"] / 10
    assert {frame[28:30] for frame in beyond.of_type(1, 5)} == {b"\0\0"}


def test_flows_leave_a_lossy_link_that_one_end_will_not_repair(lab):
    mesh = lab(graph(([1, 2], LOSSY), ([1, 2], {"rate_mbps": 15})), start=False)
    ports = mesh.config(2)["ports"]
    mesh.edit(2, ports=[{**ports[0], "repair": False}, *ports[1:]])
    mesh.emulate(1, 2, which=1, delay_ms=15)
    mesh.start_all()
    mesh.ready().iperf(1, 2, "-P", 2, "-C", "cubic", "-t", 60)

    def avoided():
        paths = [path for path in mesh.show(1, "paths") if path["port"] == "mesh1"]
        return [(path["share"], path["why"][:5]) for path in paths] == [(0, "lossy")]

    wait_for(lambda: holds(avoided, 1), 40, "the flows to keep off the lossy link")
    assert [each["resent"] for each in mesh.show(1, "links")] == [0, 0]


def test_pauses_lengthen_the_timeout_and_earn_no_hold(lab):
    pausing = {"schedule": [[0.4, 20], [0.25, 0]], "reverse": {"rate_mbps": 20}}
    mesh = lab(graph([1, 2], rate_mbps=20, emulate=pausing, config={1: {"liveness": {}}}))
    stream = mesh.stream(1, 2)
    wait_for(lambda: link(mesh, 1, 2)["pauses"] >= 6, 30, "six pauses")
    assert link(mesh, 1, 2)["timeout_ms"] > 250
    assert "is held" not in mesh.log(1)
    stream.arrives_whole(400)


@pytest.mark.parametrize(
    "given_mbps, verdict, used_mbps",
    [(None, "absent", 10), (100, "too high", 10), (1, "too low", 1)],
)
def test_a_wrong_rate_is_named_under_load(lab, given_mbps, verdict, used_mbps):
    mesh = lab(graph([1, 2], rate_mbps=10, emulate={}, port={"rate_mbps": given_mbps}))
    mesh.flood(1, 2, mbps=13)
    wait_for(lambda: link(mesh, 1, 2)["rate_setting"] == verdict, 55, "the verdict")
    wait_for(lambda: 0.8 < link(mesh, 1, 2)["rate_mbps"] / used_mbps < 1.2, 20, "the right rate")
    assert f"port mesh1: towards node 2, rate_mbps is {verdict}" in mesh.log(1)
    assert f"rate_mbps is {verdict}" in mesh.ctl(1, "show", "links")
    said = f"port mesh1, towards node 2: rate_mbps is {verdict}|to node 2 has fallen from 100"
    assert matching(mesh, 2, said)
    ports = mesh.config(1)["ports"]
    ports[0]["rate_mbps"] = 10
    mesh.edit(1, ports=ports)
    mesh.ctl(1, "reload")
    goes(mesh, 2, said)
    wait_for(lambda: 8 < link(mesh, 1, 2)["rate_mbps"] <= 10, 20, "the link's own rate")
