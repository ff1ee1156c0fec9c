"""Reads a topology's `scenario`: its traffic, and what happens meanwhile."""

import json
from collections.abc import Callable
from pathlib import Path
from typing import Any

from .conditions import BadProperty, check, is_number
from .node_config import PLANES
from .system import LabError
from .topology import Topology

INTERNET = "internet"
SECONDS_MAX = 30 * 86400
FLOWS_MAX = 50_000
INTERVALS_MAX = 100_000
SHOWN = "node neighbors links routes paths ports drops topology sessions bonds subscribers".split()

Item = dict[str, Any]
Rule = tuple[Callable[[Any], bool], str]


def number(least: float, most: float) -> Rule:
    return lambda value: is_number(value, least, most), f"a number from {least:g} to {most:.0f}"


def whole(least: int, most: int) -> Rule:
    return (
        lambda value: type(value) is int and least <= value <= most,
        f"a whole number from {least} to {most}",
    )


def one_of(*choices: object) -> Rule:
    texts = [json.dumps(choice) for choice in choices]
    return lambda value: json.dumps(value) in texts, f"one of {', '.join(texts)}"


def of_type(what: str, *types: type) -> Rule:
    return lambda value: type(value) in types, what


TIME = number(0, SECONDS_MAX)
NODE = of_type("a node's id", str, int)
FLAG = one_of(True, False)

# Each kind of traffic and of event, with the keys that it needs and those that it may have.
EVERY_TRAFFIC = "name start_s stop_s warm_up_s family dscp flows from_host to_host"
TRAFFIC = {
    "tcp": ("from to", f"{EVERY_TRAFFIC} congestion"),
    "transfers": ("from to bytes every_s", f"{EVERY_TRAFFIC} congestion"),
    "udp": ("from to mbps", f"{EVERY_TRAFFIC} bytes"),
    "ping": ("from to", f"{EVERY_TRAFFIC} every_s"),
}
EVENTS = {
    "cut": ("at_s link", "one_way"),
    "heal": ("at_s link", ""),
    "lose": ("at_s link percent", "one_way"),
    "duplicate": ("at_s link percent", "one_way"),
    "corrupt": ("at_s link percent", "one_way"),
    "rate": ("at_s link mbps", ""),
    "emulate": ("at_s link", "changes"),
    "unplug": ("at_s link", ""),
    "plug": ("at_s link", ""),
    "rebind": ("at_s link", ""),
    "stop": ("at_s node", "plane"),
    "kill": ("at_s node", "plane"),
    "start": ("at_s node", "plane"),
    "drain": ("at_s node port", ""),
    "reload": ("at_s node", ""),
    "freeze": ("at_s node seconds", "plane"),
    "show": ("at_s name node subject", ""),
    "memory": ("at_s name node", ""),
    "count": ("at_s name link", ""),
}
RULES: dict[str, Rule] = {
    **dict.fromkeys(["at_s", "start_s", "stop_s", "warm_up_s"], TIME),
    **dict.fromkeys(["seconds", "every_s", "interval_s"], number(0.001, SECONDS_MAX)),
    **dict.fromkeys(["from", "to", "node"], NODE),
    **dict.fromkeys(["traffic", "events"], of_type("a list", list)),
    **dict.fromkeys(["name", "port"], of_type("text", str)),
    "family": one_of(4, 6),
    "dscp": whole(0, 63),
    **dict.fromkeys(["from_host", "to_host"], whole(2, 254)),
    "flows": whole(1, 1000),
    "congestion": one_of("cubic", "bbr"),
    "bytes": whole(12, 1 << 40),
    "mbps": number(0.01, 1e4),
    "percent": number(0, 100),
    "one_way": FLAG,
    "plane": one_of(*PLANES),
    "subject": one_of(*SHOWN),
    "changes": of_type("an object", dict),
    "link": (
        lambda value: isinstance(value, list)
        and (len(value) == 2 or len(value) == 3 and whole(1, 1000)[0](value[2])),
        "[A, B], or [A, B, N] for the Nth of parallel links",
    ),
}


def check_keys(path: str, item: Any, needed: str, optional: str, chosen_by: str = "") -> None:
    if not isinstance(item, dict):
        raise BadProperty(path, "must be an object")
    known = needed.split() + optional.split()
    for key in [*item, *needed.split()]:
        if key not in item:
            raise BadProperty(f"{path}.{key}", "is missing")
        if key != chosen_by and key not in known:
            raise BadProperty(f"{path}.{key}", f"is unknown; the keys are {', '.join(known)}")
        if key != chosen_by and not RULES[key][0](item[key]):
            raise BadProperty(f"{path}.{key}", f"must be {RULES[key][1]}")


def check_kind(path: str, item: Any, key: str, kinds: dict[str, tuple[str, str]]) -> None:
    is_kind, choices = one_of(*kinds)
    if not isinstance(item, dict) or not is_kind(item.get(key)):
        raise BadProperty(f"{path}.{key}", f"must be {choices}")
    check_keys(path, item, *kinds[item[key]], chosen_by=key)


class Scenario:
    """Its traffic and events have been checked, and the traffic has its defaults."""

    def __init__(self, graph: Any, source: str = "scenario") -> None:
        self.topology = Topology(graph, source)
        given = graph.get("scenario")
        try:
            check_keys("scenario", given, "seconds", "traffic events interval_s")
            self.seconds: float = given["seconds"]
            self.interval_s: float = given.get("interval_s", max(1, self.seconds / 1000))
            self.traffic = self._read(given, "traffic", self._read_traffic)
            self.events = self._read(given, "events", self._read_event)
            self._check_size()
        except BadProperty as error:
            raise LabError(f"{source}: {error}") from None

    def _read(self, given: Item, key: str, read: Callable[[str, Any], Item]) -> list[Item]:
        items, names = [], set()
        for i, item in enumerate(given.get(key, [])):
            path = f"scenario.{key}[{i}]"
            try:
                items.append(read(path, item))
            except LabError as error:
                raise BadProperty(path, str(error).partition(";")[0]) from None
            if (name := items[-1].get("name", i)) in names:
                raise BadProperty(path, f'"{name}" names an earlier one too: give it a `name`')
            names.add(name)
        return items

    def _read_traffic(self, path: str, given: Any) -> Item:
        check_kind(path, given, "kind", TRAFFIC)
        item: Item = {
            "name": "{kind} {from} to {to}".format(**given),
            **dict(start_s=0, stop_s=self.seconds, warm_up_s=0, family=4, dscp=0, flows=1),
            **given,
        }
        for key in "from", "to":
            if item[key] != INTERNET and not self.topology.node(item[key]).host:
                raise BadProperty(f"{path}.{key}", 'has no host: give the node "host": true')
        if str(item["from"]) == str(item["to"]):
            raise BadProperty(path, "must lead from one host to another")
        if INTERNET in (item["from"], item["to"]) and (
            item["family"] != 4 or not any(node.gateway for node in self.topology.nodes.values())
        ):
            raise BadProperty(path, "the Internet is reached by IPv4, through a `gateway`")
        if not item["start_s"] + item["warm_up_s"] < item["stop_s"] <= self.seconds:
            raise BadProperty(path, "must start and warm up before it stops, within `seconds`")
        if item["kind"] == "udp" and item.get("bytes", 0) > 1452:
            raise BadProperty(f"{path}.bytes", "must be at most 1452")
        return item

    def _read_event(self, path: str, event: Any) -> Item:
        check_kind(path, event, "do", EVENTS)
        if event["at_s"] > self.seconds:
            raise BadProperty(f"{path}.at_s", "is after the end: raise `seconds`")
        if "node" in event and not self.topology.node(event["node"]).ports:
            raise BadProperty(f"{path}.node", "has no links, and so does not run")
        changes = event.get("changes", {})
        check(f"{path}.changes", changes, Path(self.topology.source).parent, nested=True)
        for port, other in self.topology.between(*event["link"]) if "link" in event else []:
            if event["do"] == "rebind" and not port.segment.tunnel:
                raise BadProperty(f"{path}.link", "is not a tunnel")
            if conflict := port.conditions(other, **changes).find_conflict(port.segment.is_sector):
                raise BadProperty(f"{path}.changes", conflict)
        return dict(event)

    def _check_size(self) -> None:
        def flows(item: Item) -> float:
            every_s = item["every_s"] if item["kind"] == "transfers" else SECONDS_MAX
            return float(item["flows"] * (1 + (item["stop_s"] - item["start_s"]) // every_s))

        if sum(map(flows, self.traffic)) > FLOWS_MAX:
            raise BadProperty("scenario.traffic", f"has more than {FLOWS_MAX} flows and transfers")
        if self.seconds / self.interval_s > INTERVALS_MAX:
            raise BadProperty("scenario.interval_s", f"makes more than {INTERVALS_MAX} intervals")
