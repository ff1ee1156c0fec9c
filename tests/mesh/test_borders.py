"""Two borders between the mesh and an OSPF network, set up as docs/routing-daemons.md says.

   host - 1 - 4 - 2 - router - LAN
           \\____ 3 __/
"""

import json
import re
import subprocess

import pytest
from rig import ROOT, graph, holds
from rig.daemons import Bird, Frr, add_cable, add_router, kernel_routes

from braid_lab.system import batch, inside, run, wait_for

LAN = "203.0.113.0/24", "2001:db8:77::/64"
LAN_ADDRESSES = "203.0.113.1/24", "2001:db8:77::1/64"
ELSEWHERE = "198.19.9.0/24", "2001:db8:99::/64"
BORDERS = 2, 3

ROUTER = "router id 192.0.2.99; protocol device {}\n" + "".join(
    f"""
    protocol kernel {{ {family} {{ export where ifname != "lan"; }}; merge paths; }}
    protocol ospf {version} {{
        {family} {{ import all; }};
        merge external yes;
        area 0 {{
            interface "to*" {{ type ptp; hello 1; dead 4; }};
            interface "lan" {{ stub; }};
        }};
    }}"""
    for family, version in (("ipv4", "v2"), ("ipv6", "v3"))
)


def recipe(daemon):
    """The settings for braid, and the daemon's configuration."""
    page = (ROOT / "docs/routing-daemons.md").read_text()
    section = page.split(f"\n### With {daemon}\n")[1]
    settings, config = re.findall(r"^```\w*\n(.*?)^```", section, re.S | re.M)[:2]
    return json.loads(settings), config


class Network:
    def __init__(self, lab, daemons):
        config = {node: recipe(daemon)[0] for node, daemon in zip(BORDERS, daemons)}
        config[4] = {"redistribute": [{"protocol": "boot"}]}
        self.mesh = mesh = lab(graph([1, 4, 2], [1, 3], hosts=[1], config=config))
        self.site = mesh.config(1)["announce"]
        self.router = add_router(mesh, "ospf")
        add_cable((self.router, "lan", *LAN_ADDRESSES), (self.router, "lan-end"))
        for node, daemon in zip(BORDERS, daemons):
            space = mesh.node_space(node)
            add_cable(
                (space, "eth0", f"192.0.2.{4 * node + 1}/30", f"2001:db8:f{node}::1/64"),
                (self.router, f"to{node}", f"192.0.2.{4 * node + 2}/30"),
            )
            {"BIRD": Bird, "FRR": Frr}[daemon](mesh, space, recipe(daemon)[1])
        Bird(mesh, self.router, ROUTER)
        self.spaces = [self.router, *map(mesh.node_space, (1, 2, 3, 4))]

    def ways_in(self):
        """For each of the site's prefixes, the borders to which the router sends it."""
        routes = kernel_routes(self.router)
        return [{int(n) for n in re.findall(r"dev to(\d)", routes.get(p, ""))} for p in self.site]

    def ways_out(self):
        rows = {row["prefix"]: set(row["nodes"]) for row in self.mesh.show(1, "routes")}
        return [rows.get(prefix, set()) for prefix in LAN]

    def uses(self, *borders):
        wait_for(lambda: self.ways_in() == [{*borders}] * 2, 40, f"OSPF to use {borders}")

    def settles(self):
        self.uses(*BORDERS)
        wait_for(lambda: self.ways_out() == [{*BORDERS}] * 2, 40, "the mesh to use both borders")
        self.carries()

    def carries(self):
        for address in LAN_ADDRESSES:
            ping = "ping", "-nc1", "-W1", address.split("/")[0]
            wait_for(lambda: self.mesh.on_host(1, *ping).returncode == 0, 20, "an answer")

    def forgets(self, prefixes, spaces):
        def is_gone():
            return not any({*prefixes} & {*kernel_routes(space)} for space in spaces)

        wait_for(is_gone, 30, f"{prefixes} to go")
        assert holds(is_gone, 2)

    def send_both_ways(self):
        for address, family in zip(LAN_ADDRESSES, (4, 6)):
            for space, to in (
                (self.mesh.host_space(1), address.split("/")[0]),
                (self.router, self.mesh.address(1, family)),
            ):
                self.mesh.spawn(space, "ping", "-nqc3000", "-i0.02", to, stderr=subprocess.DEVNULL)

    def looped(self):
        """How many packets have run out of hops."""
        names = "IpInHdrErrors", "Ip6InHdrErrors"
        reports = (run(inside(space, ["nstat", "-asjz", *names])) for space in self.spaces)
        return sum(sum(json.loads(report)["kernel"].values()) for report in reports)


@pytest.mark.long
@pytest.mark.parametrize("daemons", [("BIRD", "BIRD"), ("FRR", "FRR")], ids="-".join)
def test_what_one_side_withdraws_leaves_both_and_nothing_loops(lab, daemons):
    network = Network(lab, daemons)
    mesh = network.mesh
    batch("ip", mesh.node_space(4), [f"route add {prefix} dev mesh1" for prefix in ELSEWHERE])
    network.settles()
    assert holds(lambda: not {*ELSEWHERE} & {*kernel_routes(network.router)}, 2)
    for node in BORDERS:
        routes = kernel_routes(mesh.node_space(node))
        assert all("braid0 proto 181" in routes[prefix] for prefix in network.site)
        assert all("braid0" in routes[prefix] for prefix in ELSEWHERE)
    network.send_both_ways()

    batch("ip", network.router, [f"address del {address} dev lan" for address in LAN_ADDRESSES])
    network.forgets(LAN, network.spaces)
    batch("ip", network.router, [f"address add {address} dev lan" for address in LAN_ADDRESSES])
    network.settles()

    mesh.edit(1, announce=[])
    mesh.ctl(1, "reload")
    network.forgets(network.site, {*network.spaces} - {mesh.node_space(1)})
    assert network.looped() == 0


@pytest.mark.long
@pytest.mark.parametrize("daemons", [("BIRD", "FRR"), ("FRR", "BIRD")], ids="-".join)
def test_a_border_that_loses_one_side_draws_no_traffic_for_it(lab, daemons):
    network = Network(lab, daemons)
    mesh = network.mesh
    network.settles()

    # Node 2 keeps a neighbour, and there is no traffic to show it what it has lost.
    mesh.cut(1, 4)
    network.uses(3)
    network.carries()
    mesh.ctl(2, "reload")
    assert holds(lambda: not {*network.site} & {*kernel_routes(mesh.node_space(2))}, 1)
    mesh.heal(1, 4)
    network.settles()

    # Without OSPF, it has the LAN from the other border.
    batch("ip", network.router, ["link set to2 down"])
    wait_for(lambda: network.ways_out() == [{3}] * 2, 30, "the mesh to use node 3")
    space = mesh.node_space(2)
    wait_for(lambda: {*LAN} <= {*kernel_routes(space, "dev", "braid0")}, 10, "the way round")
    network.carries()
    batch("ip", network.router, ["link set to2 up"])
    network.settles()
    assert not any("braid0" in kernel_routes(space)[prefix] for prefix in LAN)
    assert network.looped() == 0
