"""Debian's babeld, and plain kernel forwarding, on a lab's own links."""

import contextlib
import subprocess
import time

from braid_lab.system import batch, inside, run, wait_for
from braid_lab.wiring import token_bucket

from .report import running

FORWARDING = ["sysctl", "-q", "net.ipv4.ip_forward=1", "net.ipv6.conf.all.forwarding=1"]
SHAPER_QUEUE_MS = 10


def shape(mesh, port):
    """What a careful operator would add: a short queue, just under the rate that braid is given."""
    if "rate_mbps" in port.settings:
        line = token_bucket(port.name, 0.99 * port.settings["rate_mbps"], SHAPER_QUEUE_MS)
        batch("tc", mesh.node_space(port.node.name), [line])


def costed(port):
    """So that babeld takes the widest path."""
    cost = round(96 * 100 / min(port.settings.get("rate_mbps", 100), 100))
    return "-C", f"interface {port.name} rxcost {cost}"


@contextlib.contextmanager
def babel(topology, hello_s=None):
    with running(topology, start=False) as mesh:
        for node in mesh.meshed():
            for port in node.ports:
                shape(mesh, port)
            state = mesh.directory / f"babel{node.number}"
            mesh.spawn(
                mesh.node_space(node.name),
                "babeld",
                "-c",
                "/dev/null",
                "-I",
                "",
                "-S",
                state,
                *(["-H", hello_s, "-h", hello_s, "-M", 0] if hello_s else []),
                "-C",
                "redistribute ip 198.18.0.0/15 eq 24 proto 2",
                "-C",
                "redistribute local deny",
                *(word for port in node.ports for word in costed(port)),
                stderr=subprocess.DEVNULL,
            )
        wait_for(lambda: mesh.pings(1, 5, "-W1"), 90, "babeld to find a route")
        # Time to hear every neighbour, so that it has other routes to fall back on.
        time.sleep(3 if hello_s else 20)
        yield mesh


def babel_relay(mesh):
    """The relay that node 1's route to node 5 goes through."""
    route = mesh.on_node(1, "ip", "route", "get", mesh.address(5)).stdout
    return next(relay for relay in (2, 3, 4) if f"dev {mesh.port(1, relay)} " in route)


@contextlib.contextmanager
def kernel_line(topology):
    """Static routes along nodes 1, 2, 3 and so on."""
    with running(topology, start=False) as mesh:
        last = len(mesh.meshed())
        for node in range(1, last + 1):
            space = mesh.node_space(node)
            run(inside(space, FORWARDING))
            for other, end in (node - 1, 1), (node + 1, last):
                if 1 <= other <= last:
                    base = 4 * min(node, other)
                    batch(
                        "ip",
                        space,
                        [
                            f"address add 192.0.2.{base + 1 + (node > other)}/30 "
                            f"dev {mesh.port(node, other)}",
                            f"route add 198.18.{end}.0/24 via 192.0.2.{base + 1 + (node < other)}",
                        ],
                    )
        yield mesh
