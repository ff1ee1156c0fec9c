"""Real nodes under a sanitiser. `./run sanitise` runs this on each build, as $BRAID_BUILD."""

import os
import re
import signal
from pathlib import Path

import pytest
from rig import graph, result, static_rule

from braid_lab.system import program, run, wait_for

REPORT = re.compile(r"^.*(?:Sanitizer|runtime error:)(?:.*\n){1,60}", re.M)

# A sanitised node is slow, and must not be taken for dead.
SLOW = {"liveness": {"timeout_ms": 3000}}
TWO_WORKERS = {"dataplane": {"cores": sorted(os.sched_getaffinity(0))[:2]}}

POLICIES = [
    {"default": "balanced", "rules": [static_rule(([2, 3], 1), destination="198.18.3.0/24")]},
    {"default": "lble", "rules": [{"match": {"dscp": n}, "use": "shortest"} for n in range(1, 20)]},
    {"default": "balanced"},
]


def assert_no_report(mesh):
    """Stops the nodes first, because leaks and some races show only then."""
    for node in mesh.meshed():
        mesh.stop(node.name)
    reports = [found for node in mesh.meshed() for found in REPORT.findall(mesh.log(node.name))]
    assert not reports, reports[0]


@pytest.fixture(autouse=True)
def is_sanitised():
    symbols = run(["nm", "--dynamic", program("braid-dataplane")])
    assert re.search(r"__[at]san_init", symbols), "$BRAID_BUILD has no sanitiser"


@pytest.mark.parametrize("own", [{}, TWO_WORKERS], ids=["one worker", "two workers"])
def test_traffic_through_reloads_failures_and_restarts(lab, own):
    paths = ([1, 2, 3], {"rate_mbps": 20}), [1, 3]
    mesh = lab(graph(*paths, gateways=[2, 3], everywhere=SLOW, config={1: own}))
    streams = [mesh.stream(1, 3), mesh.stream(3, 1, family=6, size=1200)]
    mesh.spawn(mesh.node_space(1), *mesh.ctl_command(1, "capture", "mesh1", "-w", os.devnull))
    load = mesh.iperf(1, 3, "-P4", "-t3", "-b10M")
    for policy in POLICIES:
        mesh.edit(1, policy=policy)
        for node in 1, 2:
            mesh.ctl(node, "reload")
        assert mesh.transfer(1, 3, size=1 << 18)
        mesh.on_node(1, "ip", "route", "replace", "192.0.2.0/24", "dev", "lan")
        mesh.on_node(1, "ip", "neighbor", "flush", "dev", "lan")
        mesh.ctl(1, "top", "-n1")
    result(load)
    wait_for(lambda: mesh.on_host(1, "ping", "-c1", "203.0.113.1").returncode == 0, 30, "a gateway")
    mesh.on_host(1, "ping", "-c2", "-i0.2", "-W1", "-s3000", mesh.address(3))

    mesh.on_node(1, "ip", "link", "set", mesh.port(1, 3), "down")
    streams[0].arrives_whole(seconds=60)
    mesh.on_node(1, "ip", "link", "set", mesh.port(1, 3), "mtu", "1400", "up")
    mesh.stop(1, ["controlplane"], signal.SIGKILL)
    mesh.start(1, ["controlplane"])
    mesh.stop(2)
    for stream in streams:
        stream.arrives_whole(seconds=60)
    assert_no_report(mesh)


def test_a_hostile_control_plane(lab):
    mesh = lab(graph([1, 2], everywhere=SLOW, rate_mbps=50))
    stream = mesh.stream(1, 2)
    stream.arrives_whole()
    mesh.stop(1, ["controlplane"], signal.SIGKILL)
    peer = [Path(os.environ["BRAID_BUILD"], "tests/hostile_peer"), mesh.config_file(1).parent, 1]
    seed = os.environ.get("BRAID_SEED", 1)

    run([*peer, 0, seed])
    assert "has corrupted it" in mesh.log(1)
    stream.arrives_whole()

    # Valid messages can ruin the forwarding, but must leave the process sound.
    run([*peer, 2000, seed])
    mesh.start(1, ["controlplane"])
    mesh.wait_until_attached(1)
    assert_no_report(mesh)
