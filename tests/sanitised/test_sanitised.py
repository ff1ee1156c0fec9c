"""Real nodes under a sanitiser. `./run sanitise` runs this on each build, as $BRAID_BUILD."""

import os
import re
import signal
from pathlib import Path

import pytest
from rig import Background, graph, http_get, result, static_rule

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


def test_ports_and_peers_that_come_and_go_under_traffic(lab):
    links = [1, 2], ([1, 2], {"rate_mbps": 20}), ([1, 2], {"tunnel": {"via": False}})
    mesh = lab(graph(*links, gateways=[2], everywhere=SLOW, config={1: TWO_WORKERS}))
    streams = [mesh.stream(1, 2), mesh.stream(2, 1, family=6, size=1200)]
    first, second, tunnel, lan = mesh.config(1)["ports"]
    more = {**tunnel, "tunnel": {"peers": ["hub.invalid:1", *tunnel["tunnel"]["peers"]]}}
    null = {"name": "null", "role": "edge", "vdev": "net_null0,no-rx=1"}
    for ports in [first, more, null], [second, tunnel, lan], [first, lan], [more, second, lan]:
        mesh.edit(1, ports=ports)
        mesh.ctl(1, "reload", "--confirm", 600)
        streams[0].arrives_whole(seconds=60)
    mesh.ctl(1, "confirm")
    streams[1].arrives_whole(seconds=60)
    assert_no_report(mesh)


def scrape(mesh, node):
    """Keeps the node's HTTP thread busy, and lists the statuses of its answers."""
    statuses = []

    def step():
        for page in "/metrics", "/view.json", "/map.svg", "/mesh.json":
            statuses.append(http_get(mesh.node_space(node), page).status)

    scraper = Background(step)
    mesh.extras.callback(scraper.stop)
    return scraper, statuses


def test_tunnels_that_move_and_change_keys_while_the_pages_are_read(lab):
    links = ([1, 2], {"tunnel": {}}), ([1, 2], {"tunnel": {"family": 6}}), ([3, 2], {"tunnel": {}})
    config = {1: TWO_WORKERS, 2: {**TWO_WORKERS, "metrics": {"status_page": True}}}
    mesh = lab(graph(*links, hosts=[1, 2, 3], everywhere=SLOW, config=config, rate_mbps=20))
    streams = [mesh.stream(1, 3, rate=200), mesh.stream(2, 1, rate=200, family=6, size=1200)]
    scraper, statuses = scrape(mesh, 2)

    def all_flows():
        for stream in streams:
            stream.arrives_whole(100, 60)

    all_flows()
    mesh.rebind(3, 2, new_address=True)
    all_flows()
    old_key, new_key = mesh.key_file.read_text(), mesh.ctl(1, "keygen")
    for keys in old_key + new_key, new_key:
        mesh.key_file.write_text(keys)
        for node in 1, 2, 3:
            mesh.ctl(node, "reload")
        all_flows()
    mesh.stop(3)
    mesh.start(3)
    all_flows()
    wait_for(lambda: statuses[-4:] == [200] * 4, 30, "every page")
    scraper.stop()
    assert_no_report(mesh)


def test_a_bond_over_a_lossy_link_whose_neighbours_come_and_go(lab):
    lossy = {"emulate": {"delay_ms": 2, "loss_percent": 5}}
    bond = {"policy": {"rules": [{"match": {}, "use": "balanced", "split": "bond"}]}}
    config = {1: {**TWO_WORKERS, **bond}, 2: TWO_WORKERS}
    mesh = lab(graph(([1, 2], lossy), [1, 3, 2], everywhere=SLOW, config=config, rate_mbps=3))
    heavy, back = mesh.stream(1, 2, flows=1, rate=400, size=1200), mesh.stream(2, 1, rate=200)

    def neighbors():
        return sorted(each["id"] for each in mesh.show(1, "neighbors") if each["state"] != "down")

    wait_for(lambda: any(link["resent"] for link in mesh.show(1, "links")), 60, "the repair")
    # A new control plane brings new keys for the echoes. A new id ends a link and makes another.
    for number in 4, 5, 3:
        mesh.ctl(2, "reload")
        mesh.stop(3)
        mesh.write_config(3, {**mesh.config(3), "node": {"id": number}})
        mesh.start(3)
        wait_for(lambda: neighbors() == [2, number], 60, f"node {number} to be the neighbour")
    # The heavy flow need not arrive whole: how much a bond carries is for the benchmarks.
    arrived = len(heavy.received)
    wait_for(lambda: len(heavy.received) > arrived + 100, 60, "the bond to go on")
    back.arrives_whole(50, 60)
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
