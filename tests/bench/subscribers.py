"""Households on a full link of 50 Mbit/s out of a relay, and under a plan."""

from rig import graph
from rig.households import Households, crowded_link, under_a_plan

from braid_lab.internet import SERVER, forward
from braid_lab.system import batch, wait_for

from .report import chosen_cases, running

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


LINKS = {"NAT": behind_nat, "IPv6": over_ipv6, "plain Linux": plain_linux}
PLANS = "plan on an edge port", "plan through braid0"


def run(report, options):
    def add(name, figures):
        for figure, value in figures.items():
            report.add(f"  {name}: {figure}", value, "")

    for case in chosen_cases([*LINKS, *PLANS], options):
        report.heading(case)
        with running(line(subscribers=[PLAN]) if case in PLANS else line(), start=False) as mesh:
            if case in LINKS:
                for name, figures in crowded_link(LINKS[case](mesh), LINK_MBPS):
                    add(name, figures)
                continue
            if "braid0" in case:
                mesh.edit(1, ports=[p for p in mesh.config(1)["ports"] if p["role"] == "mesh"])
            households = behind_nat(mesh)
            for way in "down", "up":
                add(way, under_a_plan(households, up=way == "up"))
