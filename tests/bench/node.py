"""A real node between the ports of a card."""

import contextlib
import dataclasses
from typing import Callable, Sequence

from rig import graph, static_rule

from braid_lab.lab import PLANES
from braid_lab.system import LabError, batch, wait_for

from .card import VDEVS, Card, Tape
from .forwarders import Forwarder
from .report import running
from .traffic import OWN_MAC, PEER_MAC

OWN, FAR = 1, 5
EVERYWHERE = "0.0.0.0/0", "::/0"
OVERFLOWS = "queue_full", "queue_delay", "tx_full"
# A node is stopped between its turns, and callgrind slows it fifty times. Echoes come by the
# real clock, so there they would weigh fifty times as much.
PATIENT = {"interval_ms": 1000, "timeout_ms": 60000}


def undisturbed(mesh):
    return contextlib.nullcontext(contextlib.nullcontext)


def card_ports(into, out):
    return [
        {"name": "in", "vdev": VDEVS[0], "mac": OWN_MAC, **into},
        {"name": "out", "vdev": VDEVS[1], **out},
    ]


def start_plane(mesh, node, plane, when_ready, prefix=()):
    mesh.start(node, [plane], prefix)
    with contextlib.suppress(LabError):
        wait_for(lambda: when_ready in mesh.log(node) or not mesh.pid(node, plane), 90, plane)
    if when_ready not in mesh.log(node):
        raise LabError(f"braid-{plane} did not start: {mesh.log(node).strip().splitlines()[-1:]}")


def start_node(mesh, node, card, under):
    start_plane(mesh, node, "dataplane", "forwards on", [*(card.prefix() if card else []), *under])
    start_plane(mesh, node, "controlplane", "attached")
    if card:
        card.pid = mesh.pid(node, "dataplane")


def require_encryption(config, own, other):
    """The two nodes' own addresses are reached by their real link."""
    direct = {"match": {"destination": f"198.18.{other}.0/24"}, "use": "shortest"}
    config["policy"] = {"rules": [direct, *config.get("policy", {}).get("rules", [])]}
    config["announce"] = [f"198.18.{own}.0/24"]
    config["security"] = {"encryption": "require"}


def shake_hands(mesh):
    """A ping leaves a session, which then seals whatever else goes between the two nodes."""
    mesh.on_node(FAR, "ip", "address", "add", f"198.18.{FAR}.1/32", "dev", "lo")

    def has_session():
        mesh.on_node(FAR, "ping", "-c1", "-W0.3", f"198.18.{OWN}.1")
        return any(session["protection"] == "encrypted" for session in mesh.show(OWN, "sessions"))

    wait_for(has_session, 30, "a session")


def add_router(mesh):
    """Behind the second port. It leads to all that the frames are for."""
    lines = []
    for network, length, prefix in (
        ("192.0.2.", 24, "198.19.0.0/16"),
        ("2001:db8:ffff::", 64, "2001:db8:5::/48"),
    ):
        lines += [
            f"address add {network}1/{length} dev braid0-out",
            f"neighbor replace {network}2 lladdr 02:00:00:00:00:02 dev braid0-out",
            f"route add {prefix} via {network}2",
        ]
    batch("ip", mesh.node_space(OWN), lines)


@dataclasses.dataclass
class Node:
    """Node 1, to whose two ports `into` and `out` add. Node 5 is a real neighbour on a third."""

    tape: Tape
    into: dict
    out: dict
    rules: Sequence[dict] = ()
    cores: Sequence[int] = (1,)
    cold: bool = False
    announced: Sequence[str] = ()  # by node 5
    seals: bool = False  # for node 5
    opens: bool = False  # what node 5 makes of the tape, and sends by way of node 9
    lossy: bool = False  # its queues may overflow
    flooded: bool = False
    meanwhile: Callable = undisturbed

    def _configs(self, hugepages):
        own = {
            "ports": card_ports(self.into, self.out),
            "dataplane": {"cores": self.cores, "hugepages": hugepages},
            **({"policy": {"rules": self.rules}} if self.rules else {}),
        }
        far = {"ports": [], "announce": self.announced}
        if self.opens:
            relay = {"mac": PEER_MAC, "static_neighbors": [{"id": 9, "mac": OWN_MAC}]}
            far["ports"] = card_ports({"role": "edge"}, {"role": "mesh", **relay})
            rules = [static_rule(([9, OWN], 1), destination=prefix) for prefix in EVERYWHERE]
            far["policy"] = {"rules": rules}
        if self.seals or self.opens:
            require_encryption(own, OWN, FAR)
            require_encryption(far, FAR, OWN)
        for config in (own, far) if far["announce"] else [far]:
            config["ports"].append({"name": "mesh1", "role": "mesh", "interface": "mesh1"})
        return {OWN: own, FAR: far}

    def _faults(self, mesh):
        may_overflow = self.lossy or self.flooded
        return {
            reason: count
            for reason, count in mesh.drops(OWN).items()
            if count and not (may_overflow and reason in OVERFLOWS)
        }

    @contextlib.contextmanager
    def start(self, build=None, under=()):
        """`under` is a tool that runs the data plane. DPDK then does not start with hugepages."""
        configs = self._configs(hugepages=not under)
        announced = configs[FAR]["announce"]
        topology = graph([OWN, FAR], hosts=[], config=configs, everywhere={"liveness": PATIENT})
        with contextlib.ExitStack() as stack:
            mesh = stack.enter_context(running(topology, start=False))
            mesh.builds = dict.fromkeys(configs, build)
            tape = None if self.opens else self.tape
            card = stack.enter_context(Card(tape, len(self.cores), self.cold))
            sender = stack.enter_context(Card(self.tape, records_to=card)) if self.opens else None
            start_node(mesh, OWN, card, under)
            if announced:
                start_node(mesh, FAR, sender, ["taskset", "-c", "0"])
                wait_for(
                    lambda: mesh.on_node(OWN, "ip", "route").stdout.count("braid0")
                    >= len(announced),
                    60,
                    "the prefixes",
                )
            if self.seals or self.opens:
                shake_hands(mesh)
            if self.out["role"] == "edge":
                add_router(mesh)
            pids = [pid for node in configs for plane in PLANES if (pid := mesh.pid(node, plane))]
            each_turn = stack.enter_context(self.meanwhile(mesh))
            with Forwarder(pids, card, sender, self.lossy, self.flooded, each_turn) as forwarder:
                with forwarder.running():
                    before = self._faults(mesh)
                yield forwarder
            if self._faults(mesh) != before:
                raise LabError(f"braid dropped packets: {self._faults(mesh)}, {before} at first")
