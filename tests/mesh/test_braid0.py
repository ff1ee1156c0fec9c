"""braid0 as the operator and routing daemons use it: their routes, and their settings."""

import json
import signal

import pytest
from rig import graph, holds
from rig.doctor import finds, is_sound

from braid_lab.system import batch, wait_for

BEYOND = {4: "198.19.64.1", 6: "2001:db8:f00::1"}
FORWARD = "nft table ip t { chain c { type filter hook forward priority 0; %s }; }"
NOBODY = {4: "198.19.99.1", 6: "2001:db8:f99::1"}


def add_network_beyond(mesh, node):
    """On the node's host, as if that were a router. No node announces it."""
    batch("ip", mesh.host_space(node), [f"address add {a} dev lo" for a in BEYOND.values()])
    routes = [f"route add {BEYOND[f]} via {mesh.address(node, f)}" for f in BEYOND]
    batch("ip", mesh.node_space(node), routes)


def ping(mesh, address):
    return mesh.on_host(1, "ping", "-nc1", "-W1", address)


def reaches(mesh, address):
    return ping(mesh, address).returncode == 0


def route(mesh, line):
    batch("ip", mesh.node_space(1), [f"route {line}"])


@pytest.mark.parametrize("family, via", [(4, 4), (6, 6), (4, 6)])
def test_a_route_leads_to_the_node_that_announces_its_next_hop(lab, family, via):
    mesh = lab(graph([1, 2, 3], hosts=[1, 2, 3]))
    add_network_beyond(mesh, 3)

    def point_at(address):
        kind = "inet6" if via == 6 else "inet"
        route(mesh, f"replace {BEYOND[family]} via {kind} {address} dev braid0 onlink")

    point_at(mesh.address(3, via))
    wait_for(lambda: reaches(mesh, BEYOND[family]), 10, "the network beyond node 3")
    assert mesh.problems(1) == []

    point_at(NOBODY[via])
    wait_for(lambda: "nreachable" in ping(mesh, BEYOND[family]).stdout, 10, "an ICMP error")
    (problem,) = mesh.problems(1)
    assert BEYOND[family] in problem and NOBODY[via] in problem

    announced = mesh.config(3)["announce"]
    mesh.edit(3, announce=[*announced, {"prefix": NOBODY[via], "check": {"command": ["true"]}}])
    mesh.ctl(3, "reload")
    wait_for(lambda: reaches(mesh, BEYOND[family]), 10, "the next hop to be announced")
    assert mesh.problems(1) == []


@pytest.mark.parametrize("family", [4, 6])
def test_nexthop_objects_are_followed_as_they_change(lab, family):
    mesh = lab(graph([1, 2, 3], hosts=[1, 2, 3]))
    add_network_beyond(mesh, 3)

    def point(number, address):
        line = f"nexthop replace id {number} via {address} dev braid0 onlink"
        batch("ip", mesh.node_space(1), [line])

    def wait_until(reached):
        wait_for(lambda: reaches(mesh, BEYOND[family]) == reached, 10, "the change")

    point(1, mesh.address(3, family))
    route(mesh, f"add {BEYOND[family]} nhid 1")
    wait_until(True)
    point(1, NOBODY[family])
    wait_until(False)
    point(2, mesh.address(3, family))
    point(3, mesh.topology.node(3).address(1, family))
    batch("ip", mesh.node_space(1), ["nexthop add id 9 group 2/3"])
    route(mesh, f"replace {BEYOND[family]} nhid 9")
    wait_until(True)
    batch("ip", mesh.node_space(1), ["nexthop replace id 9 group 1"])
    wait_until(False)
    batch("ip", mesh.node_space(1), ["nexthop replace id 9 group 1/2", "nexthop delete id 1"])
    wait_until(True)
    assert mesh.problems(1) == []

    mesh.on_node(1, "sysctl", "net.ipv4.nexthop_compat_mode=0")
    route(mesh, f"del {BEYOND[family]}")
    wait_until(False)
    route(mesh, f"add {BEYOND[family]} nhid 9")
    assert not reaches(mesh, BEYOND[family])
    (problem,) = [each for each in mesh.problems(1) if "nexthop objects" in each]
    assert "nexthop_compat_mode=1" in problem
    mesh.on_node(1, *problem.rpartition(": ")[2].partition(",")[0].split())
    assert "add them again" in problem
    route(mesh, f"del {BEYOND[family]}")
    route(mesh, f"add {BEYOND[family]} nhid 9")
    wait_until(True)
    assert mesh.problems(1) == []


@pytest.mark.parametrize(
    "family, how", [(4, signal.SIGKILL), (6, signal.SIGKILL), (4, signal.SIGTERM)]
)
def test_of_several_next_hops_one_that_works_is_used(lab, family, how):
    mesh = lab(graph([2, 1, 3], hosts=[1, 2, 3]))
    for node in 2, 3:
        add_network_beyond(mesh, node)
    hops = NOBODY[family], mesh.address(2, family), mesh.address(3, family)
    ways = " ".join(f"nexthop via {hop} dev braid0 onlink" for hop in hops)
    route(mesh, f"add {BEYOND[family]} {ways}")
    wait_for(lambda: reaches(mesh, BEYOND[family]), 10, "a next hop that is announced")
    assert mesh.problems(1) == []
    mesh.stop(2, how=how)
    wait_for(lambda: reaches(mesh, BEYOND[family]), 15, "node 3")
    mesh.edit(1, policy={"default": "shortest"})
    mesh.ctl(1, "reload")
    assert reaches(mesh, BEYOND[family])
    mesh.start(2)
    mesh.stop(3, how=how)
    wait_for(lambda: reaches(mesh, BEYOND[family]), 20, "node 2 again")


def test_a_next_hop_outranks_a_wider_prefix_and_yields_to_a_narrower_one(lab):
    mesh = lab(graph([1, 2, 3], hosts=[1, 2, 3], gateways=[2]))
    add_network_beyond(mesh, 3)
    assert not reaches(mesh, BEYOND[4])
    route(mesh, f"add 198.18.0.0/15 via {mesh.address(3)} dev braid0 onlink")
    wait_for(lambda: reaches(mesh, BEYOND[4]), 10, "node 3, and not the gateway")
    mesh.on_node(3, "sysctl", "net.ipv4.conf.braid0.forwarding=0")
    assert mesh.pings(1, 2)


@pytest.mark.parametrize("family", [4, 6])
def test_what_has_no_way_is_answered_and_its_route_named(lab, family):
    mesh = lab(graph([1, 2]))
    route(mesh, f"add {BEYOND[family]} dev braid0")
    assert "nreachable" in ping(mesh, BEYOND[family]).stdout
    assert mesh.drops(1)["no_route"] == 1
    (problem,) = mesh.problems(1)
    assert BEYOND[family] in problem

    add_network_beyond(mesh, 2)
    if family == 4:
        mesh.edit(2, announce=[*mesh.config(2)["announce"], BEYOND[4]])
        mesh.ctl(2, "reload")
    else:
        route(mesh, f"replace {BEYOND[6]} via {mesh.address(2, 6)} dev braid0 onlink")
    wait_for(lambda: reaches(mesh, BEYOND[family]), 10, "either remedy to work")
    is_sound(mesh, 1)


@pytest.mark.parametrize("by_rule", [False, True], ids=["main table", "gateways"])
def test_a_next_hop_in_another_table_is_followed_after_either_remedy(lab, by_rule):
    """Node 2 announces the prefix too, and cannot deliver it."""
    mesh = lab(graph([2, 1, 3], hosts=[1, 2, 3]))
    add_network_beyond(mesh, 3)
    way = f"{BEYOND[4]} via {mesh.address(3)} dev braid0 onlink"

    def announce(node):
        item = {"prefix": "198.19.64.0/24", "shared": True, "check": {"command": ["true"]}}
        mesh.edit(node, announce=[*mesh.config(node)["announce"], item])
        mesh.ctl(node, "reload")

    def announcers():
        return [sorted(r["nodes"]) for r in mesh.show(1, "routes") if "198.19.64" in r["prefix"]]

    announce(2)
    wait_for(announcers, 10, "the prefix")
    batch("ip", mesh.node_space(1), [f"route add {way} table 77", "rule add lookup 77"])
    assert "have node 3 announce" in finds(mesh, 1, "in table 77")
    assert not reaches(mesh, BEYOND[4])
    if by_rule:
        announce(3)
        wait_for(lambda: announcers() == [[2, 3]], 10, "both announcers")
        finds(mesh, 1, "in table 77")
        rule = {"match": {"destination": BEYOND[4]}, "use": "balanced", "gateways": [3]}
        mesh.edit(1, policy={"rules": [rule]})
        mesh.ctl(1, "reload")
    else:
        batch("ip", mesh.node_space(1), [f"route del {way} table 77", f"route add {way}"])
    wait_for(lambda: reaches(mesh, BEYOND[4]), 10, "node 3")
    is_sound(mesh, 1)


@pytest.mark.parametrize("family, nodes", [(4, [1, 2]), (6, [1, 3, 2])])
def test_a_dead_node_whose_path_was_known_is_answered_for(lab, family, nodes):
    mesh = lab(graph(nodes))
    address = mesh.address(2, family)

    def is_refused():
        return "nreachable" in ping(mesh, address).stdout

    assert reaches(mesh, address)
    mesh.stop(2, how=signal.SIGKILL)
    assert not is_refused()
    wait_for(is_refused, 15, "an ICMP error")
    mesh.stop(1, ["controlplane"], signal.SIGKILL)
    wait_for(lambda: not is_refused(), 10, "silence, as nothing would tell of its return")
    mesh.start(1, ["controlplane"])
    wait_for(is_refused, 20, "the errors again")
    assert mesh.log(1).count("node 2 cannot be reached") <= 3
    mesh.start(2)
    wait_for(lambda: reaches(mesh, address), 20, "the node's return")
    assert holds(lambda: not is_refused(), 1)


def braid0(mesh):
    found = mesh.on_node(1, "ip", "-j", "address", "show", "braid0")
    return json.loads(found.stdout)[0] if found.returncode == 0 else None


@pytest.mark.parametrize("how", [signal.SIGTERM, signal.SIGKILL])
def test_the_operators_settings_outlast_the_data_plane(lab, how):
    mesh = lab(graph([1, 2]))
    batch("tc", mesh.node_space(1), ["qdisc add dev braid0 root handle 7: htb"])
    batch("ip", mesh.node_space(1), ["link set braid0 mtu 1400"])
    batch("ip", mesh.node_space(1), ["address add 192.0.2.9 dev braid0"])
    details = "ip", "-d", "link", "show", "braid0"
    wait_for(lambda: "persist on" in mesh.on_node(1, *details).stdout, 5, "braid0 to be kept")

    def restart():
        mesh.stop(1, how=how)
        look_up = "ip", "route", "get", mesh.address(2)
        wait_for(lambda: "braid0" not in mesh.on_node(1, *look_up).stdout, 5, "its routes to go")
        mesh.start(1)
        wait_for(lambda: reaches(mesh, mesh.address(2)), 20, "node 2")
        return braid0(mesh)

    kept = restart()
    assert (kept["qdisc"], kept["mtu"], kept["addr_info"][0]["local"]) == ("htb", 1400, "192.0.2.9")
    mesh.edit(1, mtu=1300)
    kept = restart()
    assert (kept["qdisc"], kept["mtu"]) == ("htb", 1300)


def test_without_settings_nothing_is_left_behind(lab):
    mesh = lab(graph([1, 2]))
    assert holds(lambda: braid0(mesh), 0.3)
    mesh.stop(1)
    assert braid0(mesh) is None


@pytest.mark.parametrize(
    "command, named",
    [
        ("tc qdisc add dev lan root handle 1: htb", "htb qdisc on lan"),
        ("tc qdisc add dev lan ingress", "ingress qdisc on lan"),
        (FORWARD % "policy drop;", "firewall"),
        (FORWARD % "ip saddr 192.0.2.1 drop;", "firewall"),
        (FORWARD % "iifname up0 drop;", None),
        (FORWARD % "", None),
    ],
)
def test_what_an_edge_port_bypasses_is_a_problem_until_the_port_is_removed(lab, command, named):
    mesh = lab(graph([1, 2]), start=False)
    assert mesh.on_node(1, *command.split()).returncode == 0
    assert [named in problem for problem in mesh.problems(1)] == ([True] if named else [])
    mesh.edit(1, ports=[port for port in mesh.config(1)["ports"] if port["role"] == "mesh"])
    assert mesh.problems(1) == []


def test_the_firewall_holds_once_the_interface_is_left_to_the_kernel(lab):
    mesh = lab(graph([1, 2]))
    rules = FORWARD % "iifname lan ip protocol icmp drop;"
    assert mesh.on_node(1, *rules.split()).returncode == 0
    assert "leave its interface to the kernel" in finds(mesh, 1, "rules that name it")
    wait_for(lambda: reaches(mesh, mesh.address(2)), 10, "a ping that bypasses the rule")
    mesh.edit(1, ports=[port for port in mesh.config(1)["ports"] if port["role"] == "mesh"])
    mesh.ctl(1, "reload")
    wait_for(lambda: not reaches(mesh, mesh.address(2)), 10, "the rule to hold")
    assert mesh.transfer(1, 2) and mesh.problems(1) == []
