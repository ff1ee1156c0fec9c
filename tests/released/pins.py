"""A node's file of pins, which is sparse, as a few lines of text: its size, and then its words."""

import socket
import struct

from rig import socket_in

from braid_lab.system import wait_for
from braid_lab.wiring import SERVER

PINNED_PORTS = range(20000, 20040)


def to_lines(file):
    content = file.read_bytes()
    words = enumerate(word for (word,) in struct.iter_unpack("<Q", content))
    return [str(len(content)), *(f"{8 * index} {word:016x}" for index, word in words if word)]


def from_lines(lines, file):
    file.touch(mode=0o600)
    with open(file, "wb") as pins:
        pins.truncate(int(lines[0]))
        for offset, word in map(str.split, lines[1:]):
            pins.seek(int(offset))
            pins.write(struct.pack("<Q", int(word, 16)))


def gateways_used(mesh, ports):
    """Sends a flow from each port of node 1's host to the server behind gateways 4 and 5."""
    gateways = {mesh.uplink_address(mesh.topology.node(node), 2): node for node in (4, 5)}
    kind, used = (socket.AF_INET, socket.SOCK_DGRAM), set()

    def arrives(client):
        client.sendto(b"?", (SERVER, 7))
        try:
            return server.recvfrom(1)[1][0]
        except TimeoutError:
            return None

    with socket_in(mesh.internet, *kind) as server:
        server.bind((SERVER, 7))
        server.settimeout(2)
        for port in ports:
            with socket_in(mesh.host_space(1), *kind) as client:
                client.bind(("", port))
                used.add(gateways[wait_for(lambda: arrives(client), 20, "the flow")])
    return used
