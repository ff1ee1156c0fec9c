"""Plans and fair shares on real nodes. tests/simulated/test_subscribers.py holds the rates."""

import itertools
import json
import socket
import struct

import pytest
from rig import graph, socket_in
from rig.mesh import result
from rig.web import http_get

from braid_lab.system import wait_for

ODD_NAME = 'the "old" school\\ <b>é'
SCHOOL = {"name": ODD_NAME, "prefixes": ["198.18.1.0/25", "2001:db8:1::/64"]}


def row_of(mesh, name=ODD_NAME):
    return next(row for row in mesh.show(1, "subscribers") if row["name"] == name)


def crowd(count, mbps):
    return [
        {
            "name": f"household {i}",
            "prefixes": [f"198.19.{i >> 8}.{i & 255}/32", f"2001:db8:ff:{i:x}::/64"],
            "down_mbps": mbps,
        }
        for i in range(count)
    ]


@pytest.mark.parametrize("family", [4, 6])
@pytest.mark.parametrize("by", ["edge port", "braid0"])
def test_a_plan_holds_a_flood_back_in_both_directions(lab, by, family):
    own = {"subscribers": [{**SCHOOL, "down_mbps": 2, "up_mbps": 1}]}
    mesh = lab(graph([1, 2], config={1: own}), start=False)
    if by == "braid0":
        mesh.edit(1, ports=[port for port in mesh.config(1)["ports"] if port["role"] == "mesh"])
    for node in 1, 2:
        mesh.start(node)
    assert mesh.ready().transfer(1, 2, family, size=50_000)
    for way, mbps, options in ("up", 1, []), ("down", 2, ["-R"]):
        address = mesh.address(2, family)
        flood = mesh.iperf(1, 2, "-u", "-b8M", "-l1200", "-t2", *options, address=address)
        received = result(flood)["end"]["sum_received"]
        assert 0 < received["bits_per_second"] < 1.05 * mbps * 1e6
        assert row_of(mesh)[f"{way}_drops"] > 0 and row_of(mesh)[f"{way}_bytes"] > received["bytes"]
    assert mesh.drops(1)["over_plan"] > 0


def test_ten_thousand_are_reloaded_without_loss_and_their_names_stay_text(lab):
    school = {**SCHOOL, "down_mbps": 50, "up_mbps": 50}
    own = {"subscribers": [school, *crowd(9999, 10)], "metrics": {}}
    mesh = lab(graph([1, 2], config={1: own}))
    assert mesh.pings(1, 2) and mesh.pings(2, 1)
    streams = mesh.stream(1, 2), mesh.stream(2, 1)
    for count in 5000, 0, 9999:
        before = row_of(mesh)["up_bytes"]
        mesh.edit(1, subscribers=[*crowd(count, 20), {**school, "up_mbps": 40 + count}])
        mesh.ctl(1, "reload")
        wait_for(lambda: row_of(mesh)["up_bytes"] > before + 10_000, 10, "the counters to go on")
    assert [stream.stop().missing for stream in streams] == [[], []]
    rows = mesh.show(1, "subscribers")
    assert len(rows) == 10_000 and rows[0]["name"] == ODD_NAME
    assert ODD_NAME in mesh.ctl(1, "show", "subscribers")
    text = http_get(mesh.node_space(1), "/metrics").body
    assert text.count("\nbraid_subscriber_up_bytes_total{") == 200
    assert "{name=" + json.dumps(ODD_NAME, ensure_ascii=False) + "}" in text
    assert "\nbraid_subscribers_unlisted 9800\n" in text


def test_hosts_are_listed_where_no_subscriber_is(lab):
    mesh = lab(graph([1, 2]))
    assert mesh.transfer(2, 1) and mesh.transfer(1, 2, family=6, size=100_000)

    def hosts():
        found = json.loads(mesh.ctl(1, "show", "subscribers", "--json"))["hosts"]
        return {host["address"]: host for host in found}

    wait_for(lambda: hosts().get(mesh.address(1), {}).get("down_bytes", 0) > 700_000, 10, "a sum")
    wait_for(lambda: mesh.address(1, 6) in mesh.ctl(1, "show", "subscribers"), 10, "both families")


def test_a_sealed_header_groups_one_hosts_flows_and_tells_hosts_apart(lab):
    mesh = lab(graph([1, 2]))
    assert mesh.pings(1, 2)
    tap = mesh.tap(1, 2)
    for host, port in itertools.product([11, 12, 13], range(8)):
        mesh.on_host(1, "ip", "address", "replace", f"198.18.1.{host}/24", "dev", "eth0")
        with socket_in(mesh.host_space(1), socket.AF_INET, socket.SOCK_DGRAM) as sender:
            sender.bind((f"198.18.1.{host}", 4000 + port))
            sender.sendto(bytes(100 * host), (mesh.address(2), 9))

    def labels(host):
        frames = [frame for frame in list(tap.frames) if len(frame) // 100 == host]
        return {(frame[16], struct.unpack_from("!I", frame, 22)[0]) for frame in frames}

    wait_for(lambda: all(len(labels(host)) >= 7 for host in (11, 12, 13)), 10, "the flows")
    owners = [{(byte, label >> 20) for byte, label in labels(host)} for host in (11, 12, 13)]
    assert [len(each) for each in owners] == [1, 1, 1] and len(set.union(*owners)) == 3
    assert all(byte != 0 for byte, _ in set.union(*owners))
