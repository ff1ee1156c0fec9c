"""braid's queues and the kernel's CAKE, in turn in one guest. `-s` shows the figures."""

import contextlib

import pytest
from rig.households import Households, crowded_link, under_a_plan

from braid_lab.internet import MASQUERADE, SERVER
from braid_lab.system import batch, inside, run, wait_for

from .box import LAN, PATIENCE, UPLINK, VIRTIO, port

# An emulated processor must also take a flood of three times this.
LINK_MBPS = 5
PLAN_MBPS = 3
TIMES = {"warm_up_s": 4, "seconds": 8}
CAKE = "tc qdisc replace dev {} root cake bandwidth {}mbit diffserv3 dual-dsthost {}"

each_queue = pytest.mark.parametrize("queue", ["braid", "CAKE"])


@contextlib.contextmanager
def plain_routing(box, cake):
    """The kernels route between the two sites, and the guest has this CAKE."""
    mesh, space = box.mesh, box.mesh.node_space(1)
    mesh.stop(1)
    run(inside(space, ["sysctl", "-q", "net.ipv4.ip_forward=1"]))
    near = f"198.19.0.1/30 dev {VIRTIO.cable}"
    batch("ip", space, [f"address add {near}", "route add default via 198.19.0.2"])
    try:
        box.shell(
            f"sysctl -q net.ipv4.ip_forward=1; ip address add 198.19.0.2/30 dev {VIRTIO}\n"
            f"ip route add 198.18.1.0/24 via 198.19.0.1; {CAKE.format(*cake)}"
        )
        yield
    finally:
        batch("ip", space, ["route delete default", f"address delete {near}"])
        box.attempt(f"tc qdisc delete dev {cake[0]} root")


def report(queue, name, figures):
    print(f"\n{queue}, {name}:", ", ".join(f"{key} {value:.3f}" for key, value in figures.items()))


@each_queue
def test_a_full_link_out_of_a_gateway(box, queue):
    mesh, figures = box.mesh, {}
    router, own = (mesh.uplink_address(mesh.topology.node(2), end) for end in (1, 2))
    box.raise_links(VIRTIO)
    box.shell(
        f"ip address add {own}/30 dev {UPLINK}; ip link set {UPLINK} up\n"
        f"ip route add default via {router}; nft -f -",
        MASQUERADE.format("ip", UPLINK, "").encode(),
    )
    with contextlib.ExitStack() as stack:
        mesh.set_rate(1, 2, LINK_MBPS, which=1)
        for end in mesh.topology.between(1, 2, 1)[0]:
            stack.callback(batch, "tc", mesh.wire, [f"qdisc delete dev {end.wire} root"])
        if queue == "CAKE":
            # Just under the link's rate, so that the queue is CAKE's
            stack.enter_context(plain_routing(box, (VIRTIO, 0.98 * LINK_MBPS, "")))
        else:
            box.start(port(VIRTIO, rate_mbps=LINK_MBPS), announce=["0.0.0.0/0"])
        ping = "ping", "-c1", "-W3", SERVER
        wait_for(lambda: mesh.on_host(1, *ping).returncode == 0, PATIENCE, "the server")
        households = Households(mesh, 1, mesh.internet, SERVER)
        for name, figures[name] in crowded_link(households, LINK_MBPS, **TIMES):
            report(queue, name, figures[name])
    shares = figures["40 flows and one"]
    assert shares["Mbit/s of one"] > shares["Mbit/s of 40"] / 4


@each_queue
def test_a_plan(box, queue):
    mesh = box.mesh
    box.raise_links(VIRTIO)
    box.serve_hosts(LAN)
    with contextlib.ExitStack() as stack:
        if queue == "CAKE":
            # It then counts IP bytes, as a plan does.
            stack.enter_context(plain_routing(box, (LAN, PLAN_MBPS, "overhead 0")))
        else:
            plan = {"name": "home", "prefixes": ["198.18.2.11/32"], "down_mbps": PLAN_MBPS}
            box.start(port(VIRTIO), port(LAN, "edge"), subscribers=[plan])
        box.wait_for_hosts()
        figures = under_a_plan(Households(mesh, 2, mesh.host_space(1), mesh.address(1)), **TIMES)
    report(queue, "a plan", figures)
    assert 0 < figures["Mbit/s"] < 1.05 * PLAN_MBPS
