"""`redistribute`. tests/unit/core/test_redistribute.c has the times and the bytes."""

import contextlib
import json
import random

import pytest
from rig import graph, holds
from rig.doctor import finds, goes
from rig.daemons import add_cable, kernel_routes

from braid_lab.system import LabError, batch, program, run, wait_for

BIRD = [{"protocol": "bird"}]
VIA, VIA6 = "via 192.0.2.2", "via 2001:db8:ff::2"
MARK = "198.19.255.0/24"


def border(lab, rules=BIRD, nodes=(1, 2), **options):
    """The last node redistributes, and has a cable to a router at 192.0.2.2."""
    config = {nodes[-1]: {"redistribute": rules}, **options.pop("config", {})}
    mesh = lab(graph(list(nodes), config=config), **options)
    space = mesh.node_space(nodes[-1])
    add_cable(
        (space, "eth0", "192.0.2.1/24", "2001:db8:ff::1/64"),
        (mesh.host_space(nodes[-1]), "eth1", "192.0.2.2/24", "2001:db8:ff::2/64"),
    )
    return mesh, lambda *lines: batch("ip", space, lines)


def add(prefix, rest="proto bird", verb="add"):
    return f"route {verb} {prefix} {VIA6 if ':' in prefix else VIA} {rest}"


def hosts(count):
    return [f"198.19.{i // 128}.{2 * (i % 128)}/31" for i in range(count)]


def learnt(mesh, node=1):
    return set(kernel_routes(mesh.node_space(node), "proto", "183"))


def learns(mesh, prefixes):
    with contextlib.suppress(LabError):
        wait_for(lambda: learnt(mesh) == set(prefixes), 15, "the routes")
    assert learnt(mesh) == set(prefixes)


def answer(mesh, node, key):
    return json.loads(mesh.ctl(node, "show", "routes", "--json"))[key]


def doctor(mesh, node):
    return mesh.on_node(node, *mesh.ctl_command(node, "doctor")).stdout


def test_routes_are_announced_as_they_come_and_go_and_carry_traffic(lab):
    mesh, ip = border(lab, nodes=(1, 2, 3))
    both = "203.0.113.0/24", "2001:db8:77::/64"
    far = "203.0.113.9", "2001:db8:77::9"
    batch("ip", mesh.host_space(3), [f"address add {address} dev lo" for address in far])
    ip(*map(add, both))
    learns(mesh, both)
    for address in far:
        assert mesh.on_host(1, "ping", "-nc1", "-w10", address).returncode == 0
    assert "metric 4000100001" in kernel_routes(mesh.node_space(1))[both[0]]
    assert {row["prefix"] for row in mesh.show(1, "routes") if "redistributed" in row} == {*both}
    ip(*(f"route del {prefix}" for prefix in both))
    learns(mesh, [])


def test_only_what_a_rule_names_is_taken_and_never_what_leads_into_the_mesh(lab):
    rules = [{"protocol": "bird", "prefix": "198.19.0.0/16"}, {"protocol": 42, "table": 100}]
    mesh, ip = border(lab, rules)
    ip(
        add("198.19.1.0/24"),
        add("2001:db8:1:1::/64", "proto babel table 100"),
        add("203.0.113.0/24"),
        add("198.19.2.0/24", "proto static"),
        add("198.19.3.0/24", "proto bird table 100"),
        add("198.19.4.0/24", "proto babel"),
        "route add unreachable 198.19.5.0/24 proto bird",
        "route add 198.19.6.0/24 dev braid0 proto bird",
        f"route add 198.19.7.0/24 proto bird nexthop {VIA} nexthop dev braid0",
        "route add 198.19.8.0/24 dev braid0 metric 1",
        add("198.19.8.0/24", "proto bird metric 2"),
        "route add fe80::/64 dev eth0 proto babel table 100",
        add(MARK),
    )
    learns(mesh, ["198.19.1.0/24", "2001:db8:1:1::/64", MARK])
    ip("route replace 198.19.1.0/24 dev braid0 proto bird", "route del 198.19.8.0/24 metric 1")
    learns(mesh, ["198.19.8.0/24", "2001:db8:1:1::/64", MARK])
    mesh.edit(2, redistribute=[{"protocol": "static"}, rules[1]])
    mesh.ctl(2, "reload")
    learns(mesh, ["198.19.2.0/24", "2001:db8:1:1::/64"])


def test_routes_that_vanish_without_a_notification_are_withdrawn(lab):
    mesh, ip = border(lab)
    nexthop = f"nexthop add id 7 {VIA} dev eth0", f"route add {MARK} nhid 7 proto bird"
    for setup, silent in [
        (nexthop, "nexthop del id 7"),
        ([add(MARK)], "link set eth0 down"),
        (["link set eth0 up", add(MARK)], "address del 192.0.2.1/24 dev eth0"),
    ]:
        ip(*setup)
        learns(mesh, [MARK])
        ip(silent)
        learns(mesh, [])
    ip("address add 192.0.2.1/24 dev eth0", add(MARK))
    for carrier, prefixes in ("up", [MARK]), ("down", []), ("up", [MARK]):
        batch("ip", mesh.host_space(2), [f"link set eth1 {carrier}"])
        learns(mesh, prefixes)


@pytest.mark.parametrize("seed", [1, 2])
def test_after_any_changes_the_announcement_is_what_the_kernel_has(lab, seed):
    mesh, _ = border(lab)
    chance, space = random.Random(seed), mesh.node_space(2)
    prefixes = [form.format(i) for form in ("198.19.{}.0/24", "2001:db8:7:{}::/64") for i in "123"]

    def change():
        prefix = chance.choice(prefixes)
        verb = chance.choice(["add", "append", "replace", "del", "del", "del"])
        hop = (VIA6 if ":" in prefix else VIA)[:-1] + chance.choice("23")
        protocol = "bird" if ":" in prefix else chance.choice(["bird", "bird", "static"])
        return f"route {verb} {prefix} {hop} proto {protocol} metric {chance.choice('12')}\n"

    for _ in range(25):
        lines = "".join(change() for _ in range(chance.randint(1, 8)))
        run(["sh", "-c", f"ip -n {space} -force -batch - || true"], lines)
        learns(mesh, kernel_routes(space, "proto", "bird"))


def test_an_overrun_loses_nothing(lab):
    mesh, ip = border(lab)
    old, new = [MARK, "2001:db8:77::/64"], hosts(2000)
    ip(*map(add, old))
    learns(mesh, old)
    with mesh.stopped(2, "controlplane"):
        ip(*map(add, new), *(f"route del {prefix}" for prefix in old))
    learns(mesh, new)


def test_a_nodes_own_prefix_ranks_above_a_redistributed_one_while_it_can_be_reached(lab):
    mesh, ip = border(lab, nodes=(3, 1, 2))
    own = "198.18.3.0/24"
    ip(add(own), add(MARK))
    learns(mesh, [MARK])
    assert [row["nodes"] for row in mesh.show(1, "routes") if row["prefix"] == own] == [[3]]
    mesh.cut(1, 3)
    mesh.spawn(mesh.node_space(1), "ping", "-nqc100", "-i0.3", "198.18.3.2")
    learns(mesh, [MARK, own])
    assert own not in kernel_routes(mesh.node_space(1), "proto", "181")
    mesh.heal(1, 3)
    learns(mesh, [MARK])
    assert own in kernel_routes(mesh.node_space(1), "proto", "181")


def test_a_reload_of_prefixes_keeps_the_core_and_no_reload_sends_the_list_again(lab):
    log = {"parts": {"announce": "debug"}}
    mesh, ip = border(lab, config={1: {"log": log}})
    ip(*map(add, hosts(500)))
    learns(mesh, hosts(500))

    def parts_heard():
        return mesh.log(1).count("of its announcement")

    before = parts_heard()
    mesh.edit(2, announce=[*mesh.config(2)["announce"], MARK])
    mesh.ctl(2, "reload")
    wait_for(lambda: MARK in kernel_routes(mesh.node_space(1)), 10, "the new prefix")
    assert mesh.log(2).count("is attached") == 1
    mesh.edit(2, accept=[{"prefix": "0.0.0.0/0"}])
    mesh.ctl(2, "reload")
    wait_for(lambda: mesh.log(2).count("is attached") == 2, 10, "a new core")
    ip(f"route del {hosts(1)[0]}")
    learns(mesh, hosts(500)[1:])
    assert parts_heard() - before == 2


def test_accept_and_the_certificate_refuse_routes_and_say_so(lab):
    accept = [{"prefix": "198.18.0.0/16"}, {"prefix": MARK}]
    mesh, ip = border(lab, config={1: {"accept": accept}}, start=False, encryption="prefer")
    authority = mesh.directory / "authority"
    run([program("braidctl"), "authority", "init", authority])
    for node in 1, 2:
        words = "issue", authority, "--id", node, "--prefix=198.18.0.0/15"
        file = mesh.directory / f"identity{node}"
        file.write_text(run([program("braidctl"), "authority", *words]))
        security = {"identity_file": str(file), "identities": "require"}
        mesh.edit(node, security={**mesh.config(node)["security"], **security})
    ip(add("203.0.113.0/24"), add("198.19.1.0/24"), add(MARK))
    mesh.start_all()
    learns(mesh, [MARK])
    assert answer(mesh, 2, "withheld") == [{"prefix": "203.0.113.0/24", "reason": "certificate"}]
    assert mesh.drops(2)["redistribute_not_certified"] == 1
    for text in mesh.log(2), doctor(mesh, 2):
        assert "203.0.113.0/24 is not redistributed: this node's certificate" in text
    assert "203.0.113.0/24  certificate" in mesh.ctl(2, "show", "routes")
    assert "198.19.1.0/24 from node 2 is refused" in mesh.log(1)
    assert "`accept` refuses 198.19.1.0/24, which node 2 redistributes" in doctor(mesh, 1)
    finds(mesh, 1, "node 2 cannot announce a route that it should redistribute")

    words = "issue", authority, "--id", 2, "--prefix=198.18.0.0/15", "--prefix=203.0.113.0/24"
    file.write_text(run([program("braidctl"), "authority", *words]))
    mesh.edit(1, accept=[*accept, {"prefix": "198.19.1.0/24"}, {"prefix": "203.0.113.0/24"}])
    for node in 1, 2:
        mesh.ctl(node, "reload")
    learns(mesh, [MARK, "198.19.1.0/24", "203.0.113.0/24"])
    goes(mesh, 1, "redistribute")

    ip(add("192.0.2.128/25"), add("198.19.2.0/24"))
    assert "narrow" in finds(mesh, 2, "192.0.2.128/25 is not redistributed")
    assert "narrow" in finds(mesh, 1, "`accept` refuses 198.19.2.0/24", "advice")
    mesh.edit(2, redistribute=[{"protocol": "bird", "prefix": MARK}])
    mesh.ctl(2, "reload")
    learns(mesh, [MARK])
    for node in 1, 2:
        goes(mesh, node, "redistribute")


def test_routes_beyond_the_limit_are_named_and_wait_for_room(lab):
    mesh, ip = border(lab)
    fitting = hosts(12000 - 48)
    ip(*map(add, fitting))
    learns(mesh, fitting)
    ip(add("192.0.2.128/25"))
    wait_for(lambda: answer(mesh, 2, "withheld"), 10, "the refusal")
    assert answer(mesh, 2, "withheld") == [{"prefix": "192.0.2.128/25", "reason": "limit"}]
    assert holds(lambda: mesh.drops(2)["redistribute_table_full"] == 1, 0.5)
    for text in mesh.log(2), doctor(mesh, 2):
        assert "192.0.2.128/25 is not redistributed: this node announces as many" in text
    ip(f"route del {fitting[0]}")
    learns(mesh, ["192.0.2.128/25", *fitting[1:]])
    goes(mesh, 2, "redistribute")
    ip(add(fitting[0]))
    assert "narrow" in finds(mesh, 2, f"{fitting[0]} is not redistributed")
    mesh.edit(2, redistribute=[{"protocol": "bird", "prefix": "198.19.0.0/24"}])
    mesh.ctl(2, "reload")
    learns(mesh, fitting[:128])
    goes(mesh, 2, "redistribute")


def test_redistributed_prefixes_leave_room_in_a_nodes_table_for_configured_ones(lab):
    config = {node: {"redistribute": BIRD} for node in (2, 3, 4)}
    mesh = lab(graph([2, 1, 3], [1, 4], hosts=[], config=config))

    def lines_for(node):
        return (f"route add 2001:db8:f{node}:{i:x}::/64 dev eth0 proto bird" for i in range(10000))

    for node in config:
        space = mesh.node_space(node)
        add_cable((space, "eth0"), (space, "eth1"))
        batch("ip", space, lines_for(node))
    wait_for(lambda: answer(mesh, 1, "left_out") == 30000 - 28672, 30, "a full table")
    assert mesh.drops(1)["prefix_table_full"] == 30000 - 28672
    assert "more prefixes than this node has room for" in mesh.log(1)
    assert "no room for 1328" in mesh.ctl(1, "show", "routes")
    assert "no room for 1328" in doctor(mesh, 1)
    mesh.edit(2, announce=[MARK])
    mesh.ctl(2, "reload")
    wait_for(lambda: MARK in kernel_routes(mesh.node_space(1), "proto", "181"), 30, "the prefix")
    space = mesh.node_space(4)
    run(["ip", "-n", space, "-6", "route", "flush", "proto", "bird"])
    batch("ip", space, ["route add 2001:db8:f4::/48 dev eth0 proto bird"])
    wait_for(lambda: len(learnt(mesh)) == 20001, 30, "the wider prefix to make room")
    goes(mesh, 1, "no room")
    batch("ip", space, lines_for(4))
    assert "`accept`" in finds(mesh, 1, "no room")
    mesh.edit(1, accept=[{"prefix": "2001:db8:f2::/47"}, {"prefix": MARK}])
    mesh.ctl(1, "reload")
    goes(mesh, 1, "no room")
    wait_for(lambda: len(learnt(mesh)) == 20000, 30, "all that `accept` takes")
