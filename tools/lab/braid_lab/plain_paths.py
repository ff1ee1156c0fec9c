"""The paths that an operator without braid might route some traffic by."""

import math
from collections.abc import Iterator
from itertools import islice

from .plan import Path
from .scenario import INTERNET, Item, Scenario
from .system import LabError
from .topology import Node

PATHS_SEARCHED = 2000


def simple_paths(starts: list[Node], goals: list[Node]) -> Iterator[Path]:
    """The shortest first."""
    paths = [[(port, peer)] for node in starts for port in node.ports for peer in port.peers]
    while paths:
        yield from (path for path in paths if path[-1][1].node in goals)
        longer = (
            [*path, (port, peer)]
            for path in paths
            if path[-1][1].node not in goals
            for port in path[-1][1].node.ports
            for peer in port.peers
            if all(peer.node is not sender.node for sender, _ in path)
        )
        paths = list(islice(longer, PATHS_SEARCHED))


def promise_mbps(path: Path, item: Item) -> float:
    """What its narrowest link carries, or what loss lets TCP have (Mathis and others, 1997)."""
    links = [sender.conditions(receiver) for sender, receiver in path]
    widest = min(link.mean_mbps(0, 60) / (1 + ("cross_traffic" in link.given)) for link in links)
    round_trip_ms = 1 + sum(2 * link.given.get("delay_ms", 0) for link in links)
    loss = sum(link.given.get("loss_percent", 0) / 100 for link in links)
    if loss == 0 or item["kind"] != "tcp" or item.get("congestion") == "bbr":
        return widest
    return float(min(widest, item["flows"] * 1.22 * 8 * 1.448 / round_trip_ms / math.sqrt(loss)))


def ranked_paths(scenario: Scenario, item: Item) -> list[Path]:
    """The most promising first. Backup links count only where there is no way without them."""
    topology = scenario.topology
    gateways = [node for node in topology.nodes.values() if node.gateway]
    ends = [gateways if item[e] == INTERNET else [topology.node(item[e])] for e in ("from", "to")]
    paths = list(islice(simple_paths(*ends), PATHS_SEARCHED))
    if not paths:
        raise LabError(f'{topology.source}: there is no path for the traffic "{item["name"]}"')
    usual = [p for p in paths if not any(end.settings.get("backup") for hop in p for end in hop)]
    return sorted(usual or paths, key=lambda path: -promise_mbps(path, item))
