"""Households on a full link of 50 Mbit/s out of a relay, and under a plan."""

import functools

from rig import graph
from rig.households import Households, crowded_link, under_a_plan

from braid_lab.internet import SERVER, forward
from braid_lab.system import batch, wait_for

from .report import running

LINK_MBPS = 50
SERVER6 = "3fff:9::1"
PLAN = {"name": "home", "prefixes": ["198.18.1.11/32"], "down_mbps": 20, "up_mbps": 5}


def line(**site):
    """The households are at node 1, and node 3 is a NAT gateway."""
    links = ([1, 2], {"rate_mbps": LINK_MBPS}), ([2, 3], {"rate_mbps": 400})
    patient = {"liveness": {"timeout_ms": 1500}}
    return graph(*links, hosts=[1], gateways=[3], config={1: site}, everywhere=patient)


def online(mesh, server=SERVER, **options):
    ping = "ping", "-c1", "-W1", server
    wait_for(lambda: mesh.on_host(1, *ping).returncode == 0, 30, "the server")
    return Households(mesh, 1, mesh.internet, server, **options)


def behind_nat(mesh):
    mesh.start_all()
    return online(mesh.ready())


def over_ipv6(mesh):
    """Each household has a /64."""
    site, homes = mesh.topology.node(1), "2001:db8:100::/40"
    far = [f"address add {SERVER6} dev lo", "address add 3fff:3::1/64 dev up3"]
    batch("ip", mesh.internet, [*far, "route add 2001:db8::/32 via 3fff:3::2"])
    uplink = ["address add 3fff:3::2/64 dev uplink", "route add default via 3fff:3::1"]
    batch("ip", mesh.node_space(3), uplink)
    batch("ip", mesh.node_space(1), [f"route add {homes} via {site.address(2, 6)}"])
    for node, prefix in (1, homes), (3, "::/0"):
        mesh.edit(node, announce=[*mesh.config(node)["announce"], prefix])
    mesh.start_all()
    return online(mesh.ready(), SERVER6, address_of=lambda host: f"2001:db8:1{host}::2")


def plain_linux(mesh):
    """The kernels route, and the queue is the link's own FIFO of 200 ms."""
    for near, far in (1, 2), (2, 3):
        for node, other, route in (near, far, "default"), (far, near, "198.18.1.0/24"):
            forward(mesh.node_space(node))
            address = f"address add 198.19.{near}.{node}/24 dev {mesh.port(node, other)}"
            via = f"route add {route} via 198.19.{near}.{other}"
            batch("ip", mesh.node_space(node), [address, via])
    return online(mesh)


# By the names that crowded_link() gives: the case, and its unit.
CROWDED = {
    "Mbit/s of 40": ("one host has 40 flows", "Mbit/s"),
    "Mbit/s of one": ("  and its neighbour one", "Mbit/s"),
    "a call: % lost": ("a call of 2.5 Mbit/s beside 100 downloads", "% lost"),
    "a call of 30%: % lost": ("a call of 15 Mbit/s beside ten households", "% lost"),
    "ms": ("  its median delay", "ms"),
    "its Mbit/s": ("one of eight hosts marks its downloads EF", "Mbit/s"),
    "the others' Mbit/s": ("  the others' mean", "Mbit/s"),
    "a download's Mbit/s": ("one host is flooded: another's download", "Mbit/s"),
    "% of a call lost": ("  a third's call", "% lost"),
}


def crowd(connect):
    """Each figure's case, unit and value."""
    with running(line(), start=False) as mesh:
        return [
            (*(CROWDED.get(key) or CROWDED[f"{name}: {key}"]), value)
            for name, figures in crowded_link(connect(mesh), LINK_MBPS)
            for key, value in figures.items()
        ]


def crowded(report, options):
    for (case, unit, own), (*_, plain) in zip(crowd(behind_nat), crowd(plain_linux)):
        report.add(case, own, unit, peers={"plain Linux": plain})


def crowded_over_ipv6(report, options):
    for case, unit, value in crowd(over_ipv6):
        report.add(case, value, unit, beside="over IPv6")


def plan(report, options, edge_port):
    with running(line(subscribers=[PLAN]), start=False) as mesh:
        if not edge_port:
            mesh.edit(1, ports=[p for p in mesh.config(1)["ports"] if p["role"] == "mesh"])
        households, where = behind_nat(mesh), "on an edge port" if edge_port else "through braid0"
        for way in "down", "up":
            mbps, median, tail = under_a_plan(households, up=way == "up").values()
            report.add(f"a plan of {PLAN[f'{way}_mbps']} Mbit/s {way}, {where}", mbps, "Mbit/s")
            beside = f"95th percentile {tail:.2f} ms"
            report.add("  added to a light flow's median delay", median, "ms", beside=beside)


CASES = {
    "crowded": crowded,
    "ipv6": crowded_over_ipv6,
    "plan-edge": functools.partial(plan, edge_port=True),
    "plan-braid0": functools.partial(plan, edge_port=False),
}


def run(report, options, case):
    CASES[case](report, options)
