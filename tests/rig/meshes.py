"""Seeded meshes and demands for braid-sim, and the best that any routing could do with them."""

import random

from scipy.optimize import linprog
from scipy.sparse import dok_matrix

HUB_RATES_MBPS = (5, 5, 12, 40, 80, 100, 100, 100)


def network_graph(size, links, gateways):
    """`links` maps pairs of node numbers to Mbit/s."""
    return {
        "nodes": [{"id": n, "properties": {"gateway": n in gateways}} for n in range(size)],
        "links": [
            {"source": a, "target": b, "properties": {"rate_mbps": rate}}
            for (a, b), rate in links.items()
        ],
    }


def gateways_of(mesh):
    return [node["id"] for node in mesh["nodes"] if node["properties"]["gateway"]]


def others_of(mesh):
    return [node["id"] for node in mesh["nodes"] if not node["properties"]["gateway"]]


def hubs(size, seed):
    """A few hubs and many leaves, by preferential attachment, with thin and wide links mixed."""
    chance = random.Random(seed)
    links, ends = {(0, 1): 100}, [0, 1]
    for node in range(2, size):
        for other in sorted({chance.choice(ends) for _ in range(chance.randint(1, 3))}):
            links[other, node] = chance.choice(HUB_RATES_MBPS)
            ends += [other, node]
    return network_graph(size, links, chance.sample(range(size // 2), max(size // 25, 2)))


def community(size, seed):
    """Hubs on a fast, meshed backbone, rooftops around them, and a gateway to 300 nodes."""
    chance, backbone = random.Random(seed), size // 25
    links = {(chance.randrange(hub), hub): 1000 for hub in range(1, backbone) for _ in range(2)}
    for node in range(backbone, size):
        links[chance.randrange(backbone), node] = 200
        if chance.random() < 0.3:
            links[chance.randrange(node), node] = 100
    return network_graph(size, links, range(max(size // 300, 1)))


def villages(count):
    """Each has a gateway and a user, well linked. A ring of thin links joins the users."""
    links = {(user, count + user): 100 for user in range(count)}
    links.update({(user, (user + 1) % count): 10 for user in range(count)})
    return network_graph(2 * count, links, range(count, 2 * count))


def demand(source, target, mbps):
    return {"source": source, "target": target, "mbps": mbps}


def uploads(mesh, count, seed):
    """Three in four go to any gateway. Each is sized by the links of its ends."""
    chance = random.Random(seed)
    access = {node["id"]: 0 for node in mesh["nodes"]}
    for link in mesh["links"]:
        for end in "source", "target":
            access[link[end]] += link["properties"]["rate_mbps"]
    demands = []
    for i, source in enumerate(chance.sample(others_of(mesh), count)):
        target = "gateway" if i % 4 else chance.choice([n for n in access if n != source])
        mbps = min(access[source], access.get(target, access[source]), 300)
        demands.append(demand(source, target, mbps * chance.uniform(0.3, 1)))
    return demands


def downloads(mesh, mbps):
    """From the first gateway to every node that is not one."""
    return [demand(gateways_of(mesh)[0], node, mbps) for node in others_of(mesh)]


def optimum(mesh, demands):
    """The least peak utilisation: a linear program, with one commodity for each target."""
    index = {node["id"]: i for i, node in enumerate(mesh["nodes"])}
    arcs = [
        (index[link[a]], index[link[b]], link["properties"]["rate_mbps"])
        for link in mesh["links"]
        for a, b in (("source", "target"), ("target", "source"))
    ]
    targets = list(dict.fromkeys(each["target"] for each in demands))
    peak = len(targets) * len(arcs)
    load = dok_matrix((len(arcs), peak + 1))
    balance = dok_matrix((len(targets) * len(index), peak + 1))
    supply = [0.0] * balance.shape[0]
    for t, target in enumerate(targets):
        sinks = {index[n] for n in (gateways_of(mesh) if target == "gateway" else [target])}
        for a, (tail, head, rate) in enumerate(arcs):
            load[a, t * len(arcs) + a], load[a, peak] = 1, -rate
            for node, sign in (tail, 1), (head, -1):
                if node not in sinks:
                    balance[t * len(index) + node, t * len(arcs) + a] = sign
        for each in demands:
            if each["target"] == target and index[each["source"]] not in sinks:
                supply[t * len(index) + index[each["source"]]] += each["mbps"]
    return linprog([0] * peak + [1], load, [0] * len(arcs), balance, supply).fun


def scaled(mesh, demands, peak):
    """A demands file, scaled so that the best routing loads the busiest link to `peak`."""
    factor = peak / optimum(mesh, demands)
    return {
        "optimal_peak_utilisation": peak,
        "demands": [{**each, "mbps": each["mbps"] * factor} for each in demands],
    }
