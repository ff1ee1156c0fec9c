"""Backups beside released nodes. The first release knows nothing of them, and must keep off."""

import signal

import pytest
import released
from mixed import later_releases
from rig import Connections, holds
from rig.backups import HUB, SPOKE, Meter, backup_gateway, spoke_and_hub

from braid_lab.system import wait_for

HELLO, REQUEST, PROBE = 1, 6, 7


@pytest.fixture
def old():
    return released.build(released.FIRST)


def takes_over_and_is_left(mesh, meter, streams):
    mesh.cut(SPOKE, HUB, which=1)
    wait_for(meter.data, 10, "the takeover")
    for stream in streams:
        stream.arrives_whole()
    mesh.heal(SPOKE, HUB, which=1)
    wait_for(lambda: meter.is_left(streams[0]), 30, "the backup to be left")


def test_released_sources_neither_use_nor_probe_a_link_that_stands_by(lab, old):
    mesh = spoke_and_hub(lab, builds={1: old, 4: old})
    meter = Meter(mesh)
    streams = [mesh.stream(1, 4), mesh.stream(4, 1)]
    mesh.flood(1, 4, 40, flows=4, seconds=3).wait()
    assert meter.data() == []
    takes_over_and_is_left(mesh, meter, streams)

    def is_quiet():
        meter.reset()
        return holds(lambda: not {REQUEST, PROBE} & set(meter.messages()), 3)

    wait_for(is_quiet, 30, "the probes to be kept off")


@pytest.mark.parametrize("old_nodes", [(HUB,), (1, HUB, 4)], ids=["the hub", "all others"])
def test_a_released_far_end_is_not_answered_until_it_is_needed(lab, old, old_nodes):
    mesh = spoke_and_hub(lab, builds=dict.fromkeys(old_nodes, old))
    meter = Meter(mesh)
    streams = [mesh.stream(1, 4), mesh.stream(4, 1)]
    mesh.flood(4, 1, 40, flows=4, seconds=3).wait()
    assert meter.data() == []
    wait_for(lambda: "silent until" in mesh.log(SPOKE), 10, "the port to fall silent")
    # The release takes 40 s over a link that is held.
    wait_for(lambda: "is down" in mesh.log(HUB), 70, "the hub to give the link up")
    meter.reset()
    assert holds(lambda: not meter.taps[0].of_type(*range(256)), 3)
    assert set(meter.messages()) == {HELLO}
    takes_over_and_is_left(mesh, meter, streams)
    wait_for(lambda: mesh.log(SPOKE).count("silent until") == 2, 30, "it to fall silent again")


def test_released_nodes_hear_of_a_backup_gateway_only_while_it_is_needed(lab, old):
    mesh = backup_gateway(lab, builds=dict.fromkeys((1, 2, 4), old))
    server = Connections(mesh)
    assert {server.open()[2] for _ in range(20)} == {4}
    mesh.stop(4, how=signal.SIGKILL)
    wait_for(lambda: 5 in mesh.gateways(1), 30, "the takeover")
    assert server.open(timeout=15)[2] == 5
    mesh.start(4)
    wait_for(lambda: mesh.gateways(1) == [4], 30, "the backup to be withdrawn")
    assert server.open()[2] == 4


@later_releases
@pytest.mark.parametrize("old_nodes", [(1, HUB), (SPOKE, 4)], ids=["old hub", "old spoke"])
def test_a_link_between_releases_stands_by_and_takes_over(lab, release, old_nodes):
    mesh = spoke_and_hub(lab, builds=dict.fromkeys(old_nodes, released.build(release)))
    meter = Meter(mesh)
    streams = [mesh.stream(1, 4), mesh.stream(4, 1)]
    for stream in streams:
        stream.arrives_whole()
    assert meter.data() == []
    takes_over_and_is_left(mesh, meter, streams)
