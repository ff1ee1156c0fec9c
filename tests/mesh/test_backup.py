"""Backups are used only while nothing else serves. What they cost is tested in virtual time."""

import signal

import pytest
from rig import Connections, graph, holds, static_rule
from rig.backups import HUB, SPOKE, Meter, backup_gateway, backup_states, spoke_and_hub, tunnelled
from rig.doctor import goes

from braid_lab.system import wait_for
from braid_lab.wiring import SERVER

PROBE = 7


def test_a_link_stands_by_beside_a_full_one_takes_over_and_is_left(lab):
    mesh = spoke_and_hub(lab)
    by_any_link = static_rule(([SPOKE, HUB, 4], 1), destination="2001:db8:4::/64")
    copied = {"match": {"dscp": 46}, "use": "lowest-latency", "copies": 2}
    bonded = {"match": {"dscp": 8}, "use": "balanced", "split": "bond"}
    mesh.edit(1, policy={"rules": [by_any_link, copied, bonded]})
    mesh.ctl(1, "reload")
    wait_for(lambda: backup_states(mesh, HUB) == ["standing by"], 10, "the hub to be told")
    meter = Meter(mesh)
    streams = [mesh.stream(1, 4), mesh.stream(4, 1), mesh.stream(1, 4, family=6)]
    streams += [mesh.stream(1, 4, flows=1, dscp=dscp) for dscp in (46, 8)]
    mesh.flood(1, 4, 40, flows=4, seconds=2).wait()
    for stream in streams:
        stream.arrives_whole()
    assert meter.data() == [] and PROBE not in meter.messages()

    mesh.cut(SPOKE, HUB, which=1)
    wait_for(meter.data, 10, "the takeover")
    for stream in streams:
        stream.arrives_whole()
    assert [path["state"] for path in mesh.show(4, "paths") if path["share"]] == ["backup"]
    assert backup_states(mesh, SPOKE) == backup_states(mesh, HUB) == ["in use"]
    assert mesh.transfer(1, 4, size=1 << 18)

    mesh.heal(SPOKE, HUB, which=1)
    wait_for(lambda: meter.is_left(streams[0]), 30, "the backup to be left")
    assert {path["state"] for path in mesh.show(4, "paths")} == {"up"}


@pytest.mark.long
def test_it_takes_over_from_a_lossy_link_and_the_operator_is_told_why(lab):
    far, backup = {"emulate": {"delay_ms": 40}}, {"port": {"backup": True}}
    mesh = lab(graph(([1, 2], far), ([1, 2], backup), rate_mbps=20))
    mesh.stream(1, 2)
    mesh.lose(1, 2, 20, which=1)
    finding = "the link to node 2 loses too many frames"
    wait_for(lambda: finding in mesh.log(1) and backup_states(mesh, 1) == ["in use"], 40, "it")
    assert finding in mesh.on_node(1, *mesh.ctl_command(1, "doctor")).stdout
    assert "a backup, since the link from node 1" in mesh.ctl(1, "show", "paths")
    mesh.heal(1, 2, which=1)
    goes(mesh, 1, finding, 90)
    wait_for(lambda: {p["state"] for p in mesh.show(1, "paths") if p["share"]} == {"up"}, 30, "it")


@pytest.mark.long
def test_a_static_path_by_any_link_gives_way_while_only_a_backup_is_left_to_it(lab):
    policy = {"rules": [static_rule(([SPOKE, HUB], 1), destination="198.18.3.0/24")]}
    links = [1, SPOKE, HUB], ([SPOKE, HUB], {"port": {"backup": True}}), [1, 4, HUB]
    mesh = lab(graph(*links, config={1: {"policy": policy}}))
    stream = mesh.stream(1, HUB)
    wait_for(lambda: mesh.shares(1)[SPOKE] == 1, 10, "the configured path")
    mesh.cut(1, 4)
    mesh.cut(SPOKE, HUB, which=1)
    wait_for(lambda: "backup" in {p["state"] for p in mesh.show(1, "paths")}, 15, "the backup")
    mesh.heal(1, 4)
    wait_for(lambda: mesh.shares(1)[4] == 1, 15, "another path")
    mesh.heal(SPOKE, HUB, which=1)
    wait_for(lambda: mesh.shares(1, policy="static")[SPOKE] == 1, 15, "the configured path again")
    stream.arrives_whole()


def test_a_tunnel_through_nat_is_a_backup_on_a_hubs_ordinary_port(lab):
    mesh = tunnelled(lab)

    def states():
        return {path["state"] for node in (1, 4) for path in mesh.show(node, "paths")}

    streams = [mesh.stream(1, 4), mesh.stream(4, 1)]
    for stream in streams:
        stream.arrives_whole()
    assert states() == {"up"} and backup_states(mesh, HUB) == ["standing by"]
    mesh.rebind(SPOKE, HUB, which=2)
    mesh.cut(SPOKE, HUB, which=1)
    wait_for(lambda: states() == {"down", "backup"}, 15, "the takeover")
    for stream in streams:
        stream.arrives_whole()
    mesh.heal(SPOKE, HUB, which=1)
    wait_for(lambda: states() == {"up"}, 30, "the backup to be left")


def test_a_gateway_is_announced_only_while_the_other_is_lost_or_failing(lab):
    mesh = backup_gateway(lab)
    server = Connections(mesh)
    assert {server.open()[2] for _ in range(10)} == {4}
    assert holds(lambda: mesh.gateways(1) == [4], 1)
    assert "dev braid0" in mesh.on_node(5, "ip", "route", "get", SERVER).stdout

    mesh.set_uplink(4, works=False)
    wait_for(lambda: mesh.gateways(1) == [5], 30, "the takeover from a failing gateway")
    connection = server.open()
    assert connection[2] == 5
    mesh.set_uplink(4, works=True)
    wait_for(lambda: mesh.gateways(1) == [4], 30, "the backup to be withdrawn")
    assert server.open()[2] == 4

    mesh.stop(4, how=signal.SIGKILL)
    wait_for(lambda: 5 in mesh.gateways(1), 30, "the takeover from a dead gateway")
    assert server.open()[2] == 5
    mesh.start(4)
    wait_for(lambda: mesh.gateways(1) == [4], 30, "the backup to be withdrawn again")
    assert server.open()[2] == 4
