"""Draws a mesh: its shape, its links and its nodes' settings."""

import math

from rig import graph

POLICIES = "lowest-latency shortest bmsr lbdsrm lble wcett-lb interference-aware".split()
VOICE_DSCP = 46


def scaled(chance, least, most):
    """Each tenfold range is as likely as any other."""
    return float(f"{math.exp(chance.uniform(math.log(least), math.log(most))):.3g}")


def steps(chance, seconds, value):
    return [[scaled(chance, *seconds), value()] for _ in range(8)]


def cable(chance, rate):
    return {"delay_ms": scaled(chance, 0.2, 30)}


def dsl(chance, rate):
    thin = {"rate_mbps": max(round(rate / scaled(chance, 2, 30), 2), 0.5)}
    return {"delay_ms": scaled(chance, 5, 25), "reverse": thin}


def radio(chance, rate):
    return {
        "schedule": steps(chance, (0.5, 5), lambda: round(rate * chance.uniform(0.3, 1), 2)),
        "delay_ms": scaled(chance, 1, 10),
        "jitter_ms": scaled(chance, 0.5, 5),
        "bunch_ms": chance.choice([0, 2, 5]),
    }


def mobile(chance, rate):
    pause = [scaled(chance, 0.05, 0.3), 0]
    rates = steps(chance, (0.3, 2), lambda: round(rate * chance.uniform(0.15, 1), 2))
    return {
        "schedule": [*rates, pause],
        "delay_ms": scaled(chance, 15, 50),
        "jitter_ms": scaled(chance, 2, 15),
        "queue_ms": 1000,
    }


def satellite(chance, rate):
    """Each handover brings another delay and another rate."""
    return {
        "schedule": steps(chance, (15, 15), lambda: round(rate * chance.uniform(0.5, 1), 2)),
        "delay_schedule": steps(chance, (15, 15), lambda: scaled(chance, 12, 45)),
        "jitter_ms": scaled(chance, 1, 8),
    }


def draw_link(chance, features):
    kind = chance.choice([cable, cable, dsl, radio, radio, mobile, satellite])
    rate = scaled(chance, 2, 60)
    emulate = {"queue_ms": scaled(chance, 20, 500), **kind(chance, rate)}
    link = {"rate_mbps": rate, "emulate": emulate, "port": {}}

    def happens(feature, probability):
        drawn = chance.random() < probability
        features.update([feature] * drawn)
        return drawn

    features.add(kind.__name__)
    if happens("loss", 0.15):
        emulate.update(loss_percent=scaled(chance, 0.05, 5), loss_burst=chance.choice([1, 1, 3]))
    if happens("drop-outs", 0.08):
        emulate["dropouts"] = [[scaled(chance, 4, 30), scaled(chance, 0.05, 0.6)] for _ in range(3)]
    if happens("others", 0.12):
        loads = [0, 0, "tcp", round(rate * chance.uniform(0.05, 0.3), 2)]
        emulate["cross_traffic"] = steps(chance, (2, 20), lambda: chance.choice(loads))
        # A steady stream could fill a thin way back for good.
        emulate.setdefault("reverse", {})["cross_traffic"] = []
    if happens("tunnel", 0.2):
        link["tunnel"] = {}
    elif happens("udp encapsulation", 0.05):
        link["port"]["encapsulation"] = "udp"
    if happens("wrong or no rate", 0.25):
        link["port"]["rate_mbps"] = chance.choice([None, None, 10 * rate])
    if happens("no repair", 0.05):
        link["port"]["repair"] = False
    return link


def draw_settings(chance, features):
    """The policies that use one path on purpose are for voice alone, which is not judged."""
    voice = {"match": {"dscp": VOICE_DSCP}, "use": chance.choice(POLICIES)}
    rules = [chance.choice([voice, {**voice, "use": "lowest-latency", "copies": 2}])]
    encryption = chance.choice(["prefer"] * 5 + ["require", "authenticate", "off"])
    settings = {"security": {"encryption": encryption}, "policy": {"rules": rules}}
    if split := chance.choice([None] * 8 + ["bond", "flowlet"]):
        rules.append({"match": {}, "use": "balanced", "split": split})
        features.add(f"split {split}")
    if timeout_ms := chance.choice([None] * 8 + [40, 300]):
        settings["liveness"] = {"timeout_ms": timeout_ms}
        features.add(f"timeout {timeout_ms}")
    return settings


def draw_mesh(chance, features, nodes_max):
    """It is connected. The first node and the last have hosts, and so may some others."""
    nodes = list(range(1, chance.randint(2, nodes_max) + 1))
    pairs = [(chance.choice(nodes[max(n - 3, 0) : n - 1]), n) for n in nodes[1:]]
    spare = [sorted(chance.sample(nodes, 2)) for _ in range(chance.randint(0, len(nodes)))]
    links = [(list(pair), draw_link(chance, features)) for pair in [*pairs, *spare]]
    if spare and chance.random() < 0.15:
        links[-1][1]["port"]["backup"] = True
        features.add("backup")
    if len(nodes) > 2 and chance.random() < 0.2:
        access_point, *stations = chance.sample(nodes, chance.randint(3, min(len(nodes), 4)))
        for station in stations:
            own = {"rate_mbps": scaled(chance, 4, 80), "emulate": {"delay_ms": 2}}
            links.append(([access_point, station], {"sector": "sector", **own}))
        features.add("sector")
    hosts = [1, nodes[-1], *(n for n in nodes[1:-1] if chance.random() < 0.3)]
    gateways = nodes[1:][-chance.randint(1, 2) :] if chance.random() < 0.4 else []
    return graph(*links, hosts=hosts, gateways=gateways, everywhere=draw_settings(chance, features))
