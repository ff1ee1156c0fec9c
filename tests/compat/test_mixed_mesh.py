"""Released nodes and today's in one mesh. `./run compat` runs this."""

import re
import signal

import pytest
import released
from mixed import assert_all_was_understood, every_release, first_release, mixed, runs_from
from rig import ROOT, Connections, graph, three_paths, two_gateways

from braid_lab.system import wait_for


@every_release
@pytest.mark.parametrize(
    "old_nodes", [(1, 5), (2, 3, 4), (1, 3), (2, 5)], ids=["ends", "relays", "1 and 3", "2 and 5"]
)
def test_traffic_is_spread_fails_over_and_returns(lab, release, old_nodes):
    mesh = mixed(lab, release, three_paths(), old_nodes)
    streams = [mesh.stream(1, 5), mesh.stream(5, 1, family=6)]

    def both_send_by_node_2(condition):
        return all(condition(mesh.shares(end)[2]) for end in (1, 5))

    for end in 1, 5:
        mesh.wait_for_paths(end, 3)
    assert all(mesh.transfer(*ends, family) for ends in ((1, 5), (5, 1)) for family in (4, 6))
    mesh.cut(2, 5)
    wait_for(lambda: both_send_by_node_2(lambda share: share == 0), 10, "the path to be left")
    for stream in streams:
        stream.arrives_whole()
    mesh.heal(2, 5)
    wait_for(lambda: both_send_by_node_2(lambda share: share > 0.3), 30, "its return")
    for stream in streams:
        stream.arrives_whole()
    assert_all_was_understood(mesh)


@every_release
@pytest.mark.parametrize("old_nodes", [(1, 3), (2, 4)], ids=["1 and 3", "2 and 4"])
def test_every_policy_crosses_alternating_nodes_over_udp(lab, release, old_nodes):
    names = "shortest lowest-latency lbdsrm wcett-lb lble interference-aware bmsr".split()
    rules = [{"match": {"dscp": dscp}, "use": name} for dscp, name in enumerate(names, 1)]
    config = {1: {"policy": {"rules": rules}}}
    topology = graph([1, 2, 3, 4], config=config, port={"encapsulation": "udp"})
    mesh = mixed(lab, release, topology, old_nodes)
    for dscp in range(len(names) + 1):
        assert mesh.pings(1, 4, "-Q", dscp << 2)
    assert mesh.transfer(1, 4, family=6)
    assert_all_was_understood(mesh)


@every_release
@pytest.mark.parametrize("old_nodes", [(1, 3, 5), (2, 4, 6)], ids=["old site", "new site"])
def test_an_old_and_a_new_gateway_share_flows_and_stand_in(lab, release, old_nodes):
    mesh = mixed(lab, release, two_gateways(), old_nodes)
    server = Connections(mesh)
    connections = server.spread(40)
    assert {gateway for *_, gateway in connections} == {4, 5}
    mesh.set_uplink(4, works=False)
    wait_for(lambda: mesh.gateways(1) == [5], 30, "the withdrawal")
    assert {server.open()[2] for _ in range(10)} == {5}
    assert all(server.works(each) for each in connections if each[2] == 5)
    assert_all_was_understood(mesh)


@first_release
def test_an_old_node_keeps_the_last_gateway_and_no_other(lab, release):
    mesh = mixed(lab, release, two_gateways(), (1, 2, 3))
    wait_for(lambda: mesh.gateways(1) == [4, 5], 10, "both gateways")
    mesh.set_uplink(4, works=False)
    wait_for(lambda: mesh.gateways(1) == [5], 30, "the withdrawal")
    mesh.set_uplink(5, works=False)
    wait_for(lambda: "no other gateway is healthy" in mesh.log(5), 30, "the last resort")
    assert mesh.gateways(1) == [5]
    mesh.set_uplink(4, works=True)
    wait_for(lambda: mesh.gateways(1) == [4], 30, "the first to return")
    assert_all_was_understood(mesh)


@first_release
@pytest.mark.parametrize("old_nodes", [(2, 4), (3, 5)], ids=["2 and 4", "3 and 5"])
def test_targets_that_share_a_flood_are_all_found(lab, release, old_nodes):
    """A link that comes up makes all sets search at once. A released target does not relay."""
    mesh = mixed(lab, release, graph([1, 2, 3, 4, 5], hosts=range(1, 6)), old_nodes)
    mesh.cut(1, 2)
    streams = [mesh.stream(1, target) for target in range(2, 6)]
    wait_for(lambda: mesh.neighbor(1, 2)["state"] == "down", 10, "the link to fail")
    mesh.heal(1, 2)
    for stream in streams:
        stream.arrives_whole()
    assert_all_was_understood(mesh)


@every_release
@pytest.mark.parametrize("old_nodes", [(2, 5), (3, 4)], ids=["2 and 5", "3 and 4"])
def test_bmsr_claims_paths_through_old_relays_and_from_old_gateways(lab, release, old_nodes):
    config = {1: {"policy": {"default": "bmsr"}}}
    topology = graph([1, 2, 4], [1, 3, 5], hosts=[1], gateways=[4, 5], config=config)
    mesh = mixed(lab, release, topology, old_nodes)
    wait_for(lambda: mesh.gateways(1) == [4, 5], 10, "both gateways")
    server = Connections(mesh)

    def iterations():
        server.open()
        return [int(path["why"].split()[2]) for path in mesh.show(1, "paths")]

    wait_for(lambda: sum(count >= 5 for count in iterations()) == 2, 30, "both to be cheapest")
    assert_all_was_understood(mesh)


def channel_version(tree):
    headers = "".join(file.read_text() for file in tree.glob("common/**/*.h"))
    return re.search(r"#define CHANNEL_VERSION (\d+)", headers)[1]


@every_release
@pytest.mark.parametrize("node", [1, 2], ids=["end", "relay"])
def test_a_node_is_upgraded_in_place(lab, release, node):
    """The old data plane forwards on its paths until it is restarted too."""
    mesh = mixed(lab, release, graph([1, 2, 3]), (1, 2, 3))
    old = released.build(release)
    streams = [mesh.stream(1, 3), mesh.stream(3, 1, family=6)]
    for stream in streams:
        stream.arrives_whole()

    del mesh.builds[node]
    assert mesh.show(node, "neighbors"), "today's braidctl cannot ask the running daemon"
    mesh.stop(node, ["controlplane"])
    mesh.start(node, ["controlplane"])
    if channel_version(old.parent) == channel_version(ROOT):
        mesh.wait_until_attached(node)
    else:
        wait_for(lambda: "restart both planes" in mesh.log(node), 10, "the planes to disagree")
    assert runs_from(mesh, node, old) == [True, False]
    for stream in streams:
        stream.arrives_whole()
    assert [stream.stop().missing for stream in streams] == [[], []]

    # Killed, so that it leaves all of its files behind.
    mesh.stop(node, ["dataplane"], signal.SIGKILL)
    mesh.start(node, ["dataplane"])
    mesh.stream(1, 3).arrives_whole()
    assert runs_from(mesh, node, old) == [False, False]
    assert mesh.transfer(3, 1, family=6)
    mesh.edit(node, announce=[*mesh.config(node)["announce"], "203.0.113.0/24"])
    mesh.ctl(node, "reload")
    wait_for(lambda: "203.0.113.0/24" in mesh.on_node(3, "ip", "route").stdout, 10, "a new prefix")
    assert_all_was_understood(mesh)


def secure(mesh, node, **settings):
    mesh.edit(node, security={**mesh.config(node)["security"], **settings})
    mesh.ctl(node, "reload")


@first_release
def test_only_traffic_with_a_released_end_is_unprotected_until_require_refuses_it(lab, release):
    mesh = mixed(lab, release, graph([1, 2, 3], hosts=[1, 2, 3]), (2,))
    assert mesh.pings(1, 2) and mesh.pings(1, 3)
    sessions = {each["node"]: each["protection"] for each in mesh.show(1, "sessions")}
    assert sessions == {2: "none", 3: "encrypted"}
    secure(mesh, 1, encryption="require")
    wait_for(lambda: not mesh.pings(1, 2, "-W0.5"), 10, "the refusal")
    assert not mesh.pings(2, 1, "-W0.5") and mesh.drops(1)["unprotected"] > 0
    assert mesh.pings(1, 3)


@first_release
def test_certificates_and_revocations_cross_a_released_relay(lab, release, tool):
    mesh = mixed(lab, release, graph([1, 2, 3]), (2,))

    def authority(action, *words):
        file = mesh.directory / "-".join(map(str, (action, *words)))
        done = tool("braidctl", "authority", action, mesh.directory / "authority", *words)
        assert done.returncode == 0, done.stderr
        file.write_text(done.stdout)
        return str(file)

    def states(node):
        return [each["state"] for each in mesh.show(node, "identities")]

    authority("init")
    for node in 1, 3:
        secure(mesh, node, identity_file=authority("issue", "--id", node))
    wait_for(lambda: states(1) == states(3) == ["valid"] * 2, 15, "the certificates")
    assert mesh.pings(1, 3)
    mesh.ctl(3, "revoke", authority("revoke", "--id", 3))
    wait_for(lambda: states(1) == ["valid", "revoked"], 15, "the revocation")
    assert not mesh.pings(1, 3, "-W0.5")
