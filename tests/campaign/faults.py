"""Draws faults, each with the event that ends it."""

from braid_lab.node_config import PLANES

from .meshes import scaled

LONGEST_S = 8


def link_of(port):
    """As an event names it."""
    other = port.peers[0]
    peers = [peer for end in port.node.ports for peer in end.peers if peer.node is other.node]
    return [port.node.name, other.node.name, peers.index(other) + 1]


def link_fault(chance, port, is_sealed):
    link = link_of(port)
    heal = [{"do": "heal"}]
    choices = [
        ({"do": "cut"}, heal),
        ({"do": "cut", "one_way": True}, heal),
        ({"do": "lose", "percent": scaled(chance, 1, 50)}, heal),
        ({"do": "unplug"}, [{"do": "plug"}]),
        (
            {"do": "rate", "mbps": scaled(chance, 0.5, 5)},
            [{"do": "emulate"}, {"do": "emulate", "link": [link[1], link[0], link[2]]}],
        ),
    ]
    if port.segment.tunnel:
        choices.append(({"do": "rebind"}, []))
    # Without protection braid passes on what a link repeats or alters, as any router does.
    if is_sealed:
        for do in "duplicate", "corrupt":
            choices.append(({"do": do, "percent": scaled(chance, 0.5, 20)}, heal))
    return {"link": link}, *chance.choice(choices)


def node_fault(chance, node):
    planes = chance.choice([{}, *({"plane": plane} for plane in PLANES)])
    start = [{"do": "start", **planes}]
    choices = [
        ({"do": "kill", **planes}, start),
        ({"do": "stop", **planes}, start),
        ({"do": "reload"}, []),
        ({"do": "freeze", "seconds": scaled(chance, 0.02, 2), **planes}, []),
    ]
    return {"node": node.name}, *chance.choice(choices)


def draw_faults(chance, features, topology, start_s, end_s):
    """All have ended by `end_s`. They may overlap, but no node has two."""
    nodes = chance.sample(list(topology.nodes.values()), len(topology.nodes))
    is_sealed = nodes[0].config["security"]["encryption"] != "off"
    ports = [port for node in nodes for port in node.ports]
    events = []
    for _ in range(chance.choice([0, 1, 1, 2, 2, 3, 5])):
        if nodes and chance.random() < 0.4:
            subject, fault, ends = node_fault(chance, nodes.pop())
        else:
            subject, fault, ends = link_fault(chance, chance.choice(ports), is_sealed)
        # A data plane that is told to stop forwards for up to 1.5 s more.
        lasts_s = fault.get("seconds") or scaled(
            chance, 2 if fault["do"] == "stop" else 0.1, LONGEST_S
        )
        at_s = round(chance.uniform(start_s, end_s - lasts_s), 3)
        events.append({"at_s": at_s, **subject, **fault})
        events += [{"at_s": round(at_s + lasts_s, 3), **subject, **end} for end in ends]
        features.add(fault["do"])
    return events
