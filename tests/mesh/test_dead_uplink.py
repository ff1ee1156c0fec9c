"""A gateway whose check fails uses another gateway itself, and goes on testing its own uplink."""

import signal
import socket

import pytest
from rig import graph, holds, socket_in

from braid_lab.system import batch, wait_for
from braid_lab.wiring import SERVER

SERVER6 = "3fff::1"


def start(lab, command, prefix="0.0.0.0/0"):
    """Gateways 1 and 2, of which the first has a host and the given check."""
    mesh = lab(graph([1, 2], hosts=[1], gateways=[1, 2]), start=False)
    check = {"command": command, "interval_ms": 200}
    mesh.edit(1, announce=mesh.config(1)["announce"][:2] + [{"prefix": prefix, "check": check}])
    mesh.edit(2, announce=[prefix])
    mesh.start_all()
    mesh.wait_until_meshed()
    wait_for(lambda: "passes" in mesh.log(1), 15, "the check to pass")
    return mesh


def gateway_from(mesh, space):
    """The gateway by which a new flow reaches the server."""
    kind = socket.AF_INET, socket.SOCK_DGRAM
    with socket_in(mesh.internet, *kind) as server, socket_in(space, *kind) as client:
        server.bind((SERVER, 0))
        for each in server, client:
            each.settimeout(0.3)
        try:
            client.sendto(b"?", server.getsockname())
            sender = server.recvfrom(1)[1]
            server.sendto(b"!", sender)
            client.recv(1)
        except OSError:
            return None
    return {mesh.uplink_address(node, 2): node.number for node in mesh.meshed()}[sender[0]]


def wait_for_gateway(mesh, number):
    for space in mesh.host_space(1), mesh.node_space(1):
        wait_for(lambda: gateway_from(mesh, space) == number, 15, f"gateway {number}")


def rules(mesh):
    return mesh.on_node(1, "ip", "rule").stdout.count("proto 181")


@pytest.mark.parametrize("binding", [["-I", "uplink"], []], ids=["bound", "unbound"])
def test_its_hosts_and_the_node_use_the_other_gateway_until_the_uplink_returns(lab, binding):
    mesh = start(lab, ["ping", "-c1", "-W0.5", *binding, SERVER])
    mesh.on_node(1, "sysctl", "net.ipv4.conf.uplink.rp_filter=1")
    wait_for_gateway(mesh, 1)
    mesh.set_uplink(1, False)
    wait_for_gateway(mesh, 2)
    # The other gateway reaches the server, and the check must not be fooled by that.
    passes = mesh.log(1).count("passes")
    assert holds(lambda: mesh.log(1).count("passes") == passes, 1)
    assert mesh.on_node(1, "ping", "-c1", "-W3", mesh.address(1)).returncode == 0
    mesh.set_uplink(1, True)
    wait_for_gateway(mesh, 1)
    wait_for(lambda: rules(mesh) == 0, 5, "the rules to go")


def test_the_detour_survives_a_reload_and_a_flush_and_leaves_no_rule_behind(lab, tmp_path):
    # Only root's capabilities can see into this folder.
    works = tmp_path / "works"
    works.touch()
    mesh = start(lab, ["cat", str(works)])
    works.unlink()
    wait_for_gateway(mesh, 2)
    mesh.ctl(1, "reload")
    batch("ip", mesh.node_space(1), ["rule flush protocol 181"])
    wait_for_gateway(mesh, 2)
    works.touch()
    wait_for_gateway(mesh, 1)
    works.unlink()
    wait_for_gateway(mesh, 2)
    mesh.stop(1, how=signal.SIGKILL)
    assert rules(mesh) > 0 and gateway_from(mesh, mesh.node_space(1)) == 1
    mesh.start(1, ["dataplane"])
    wait_for(lambda: rules(mesh) == 0, 15, "the old rules to go")
    mesh.start(1, ["controlplane"])
    wait_for_gateway(mesh, 2)
    mesh.stop(1)
    assert rules(mesh) == 0


def test_ipv6_takes_the_detour_too(lab):
    mesh = lab(graph([1, 2], hosts=[1], gateways=[1, 2]), start=False)
    for node in 1, 2:
        far = f"3fff:{node}::1"
        batch("ip", mesh.internet, [f"address add {far}/64 dev up{node}"])
        own = [f"address add 3fff:{node}::2/64 dev uplink", f"route add default via {far}"]
        batch("ip", mesh.node_space(node), own)
    server = [f"address add {SERVER6} dev lo", "route add 2001:db8::/32 via 3fff:2::2"]
    batch("ip", mesh.internet, server)
    check = {"command": ["ping", "-c1", "-W0.5", SERVER6], "interval_ms": 200}
    mesh.edit(1, announce=mesh.config(1)["announce"][:2] + [{"prefix": "::/0", "check": check}])
    mesh.edit(2, announce=["::/0"])
    mesh.start_all()
    wait_for(lambda: "passes" in mesh.log(1), 15, "the check to pass")
    mesh.set_uplink(1, False)
    for on in mesh.on_host, mesh.on_node:
        wait_for(lambda: on(1, "ping", "-c1", "-W0.3", SERVER6).returncode == 0, 15, "the detour")
    passes = mesh.log(1).count("passes")
    assert holds(lambda: mesh.log(1).count("passes") == passes, 1)
    mesh.set_uplink(1, True)
    wait_for(lambda: "follows the kernel's routes again" in mesh.log(1), 15, "the uplink")
