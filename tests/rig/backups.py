"""Meshes with a backup, for the tests and the benchmark."""

import contextlib

from braid_lab.system import LabError, wait_for
from braid_lab.wiring import SERVER

from . import graph

SPOKE, HUB = 2, 3
DATA = 1, 2, 5


def spoke_and_hub(lab, **options):
    """Nodes 1 to 4 in a row. The second of the spoke's links to the hub is a backup at its end."""
    mesh = lab(graph([1, SPOKE, HUB, 4], [SPOKE, HUB], rate_mbps=20), start=False, **options)
    ports = mesh.config(SPOKE)["ports"]
    for port in ports:
        port["backup"] = port["name"] == mesh.port(SPOKE, HUB, 2)
    mesh.edit(SPOKE, ports=ports)
    mesh.start_all()
    mesh.wait_for_routes()

    def is_up(node, other):
        links = {(link["port"], link["state"]) for link in mesh.show(node, "neighbors")}
        return (mesh.port(node, other, 1), "up") in links

    # The routes may have come over the backup, which traffic would then rightly take.
    wait_for(lambda: is_up(SPOKE, HUB) and is_up(HUB, SPOKE), 15, "the first link")
    return mesh


def tunnelled(lab, **options):
    """The same, but the spoke dials the hub twice through NAT. The hub has one ordinary port."""
    primary, backup = {"tunnel": {}}, {"tunnel": {"family": 6}, "port": {"backup": True}}
    links = [1, SPOKE], ([SPOKE, HUB], primary), ([SPOKE, HUB], backup), [HUB, 4]
    mesh = lab(graph(*links, hosts=[1, 4], rate_mbps=20), start=False, **options)
    mesh.start_all()
    wait_for(lambda: backup_states(mesh, HUB) == ["standing by"], 15, "the hub to be told")
    # Traffic that began before the other tunnel was up would rightly take the backup.
    return mesh.ready()


def backup_states(mesh, node):
    with contextlib.suppress(LabError):
        return [link["backup"] for link in mesh.show(node, "links") if link["backup"]]


def backup_gateway(lab, **options):
    """Node 1 reaches gateway 4, and gateway 5, whose default route is a backup."""
    mesh = lab(graph([1, 2, 4], [2, 5], hosts=[1, 5], gateways=[4, 5]), start=False, **options)
    for node in 4, 5:
        announce = mesh.config(node)["announce"]
        announce[-1]["check"]["interval_ms"] = 300
        if node == 5:
            announce[-1]["backup"] = True
        mesh.edit(node, announce=announce)
    mesh.start_all()
    mesh.wait_until_meshed()
    wait_for(lambda: "passes" in mesh.log(5) and mesh.gateways(1) == [4], 15, "the first gateway")
    lookup = "ip", "route", "get", SERVER
    wait_for(lambda: "braid0" in mesh.on_node(1, *lookup).stdout, 15, "the kernel's route to it")
    return mesh


class Meter:
    """Watches both directions of the backup link."""

    def __init__(self, mesh):
        self.taps = [mesh.tap(SPOKE, HUB, 2), mesh.tap(HUB, SPOKE, 2)]

    def reset(self):
        for tap in self.taps:
            tap.frames.clear()

    def data(self):
        return [frame for tap in self.taps for frame in tap.of_type(*DATA)]

    def ip_bytes(self):
        """Of a tunnel over IPv6, without the neighbour discovery of the link that it runs on."""
        frames = [frame for tap in self.taps for frame in list(tap.frames)]
        return sum(len(f) - 14 for f in frames if f[12:14] == b"\x86\xdd" and f[20] == 17)

    def messages(self):
        """The type of the first message in each control frame."""
        return [frame[46] for tap in self.taps for frame in tap.of_type(3)]

    def is_left(self, stream):
        """Whether a while of the stream has arrived without any of it crossing."""
        self.reset()
        stream.arrives_whole()
        return not self.data()
