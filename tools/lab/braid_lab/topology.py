"""Reads a NetJSON NetworkGraph, with the properties that docs/lab.md lists."""

import json
import struct
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from .conditions import BadProperty, Conditions, changed, check, is_number
from .system import LabError

FILE_MAX_BYTES = 4 << 20
NODES_MAX = 500
PORTS_MAX = 31
DEFAULT_MTU = 1700
TUNNEL_MTU = 1500
TUNNELS_MAX = 31


@dataclass(eq=False)
class Node:
    name: str
    number: int
    """Its node.id, from which its addresses and namespaces are made too."""
    host: bool
    gateway: bool
    config: dict[str, Any]
    ports: list["Port"] = field(default_factory=list)

    def address(self, last: int, family: int = 4) -> str:
        """On the node's own network, where it has 1 and its host has 2."""
        if family == 6:
            return f"2001:db8:{self.number}::{last or ''}"
        return f"198.{18 + self.number // 256}.{self.number % 256}.{last}"

    @property
    def is_hub(self) -> bool:
        return any(port.is_dialled for port in self.ports)

    @property
    def prefixes(self) -> list[str]:
        return [f"{self.address(0)}/24", f"{self.address(0, 6)}/64"]


@dataclass(eq=False)
class Segment:
    """A link. It joins two ports, or more where links name one `segment` or `sector`."""

    index: int
    properties: dict[str, Any]
    ports: list["Port"] = field(default_factory=list)

    @property
    def emulated(self) -> bool:
        return "emulate" in self.properties or self.is_sector

    @property
    def is_sector(self) -> bool:
        """Its first port is then the access point's."""
        return "sector" in self.properties

    @property
    def tunnel(self) -> dict[str, Any] | None:
        """If its first port reaches the second through a router and the Internet, how."""
        given = self.properties.get("tunnel")
        return None if given is None else {"nat": True, "via": True, "family": 4, **given}

    @property
    def mtu(self) -> int:
        return int(self.properties.get("mtu", TUNNEL_MTU if self.tunnel else DEFAULT_MTU))


@dataclass(eq=False)
class Port:
    node: Node
    segment: Segment
    link: dict[str, Any]
    """The segment's properties, or in a sector those of the station's own link."""

    @property
    def peers(self) -> list["Port"]:
        """The ports that it hears. A sector's stations hear only the access point."""
        ports = self.segment.ports
        if self.segment.is_sector and self is not ports[0]:
            return ports[:1]
        return [port for port in ports if port is not self]

    @property
    def mac(self) -> str:
        """In a sector, and in the simulator."""
        return "02:62:" + struct.pack("!HH", self.node.number, self.segment.index).hex(":")

    @property
    def name(self) -> str:
        """Of the port, and of its interface."""
        return f"mesh{self.segment.index}"

    @property
    def is_dialled(self) -> bool:
        """Its interface is then a router's, and the node has one port for all such links."""
        return self.segment.tunnel is not None and self is not self.segment.ports[0]

    @property
    def wire(self) -> str:
        """The other end of the interface, on the bridge."""
        return f"s{self.segment.index}n{self.node.number}"

    @property
    def bridge(self) -> str:
        """On an emulated link each end has its own, where the emulator reads what is not cut."""
        return f"e{self.wire}" if self.segment.emulated else f"s{self.segment.index}"

    @property
    def settings(self) -> dict[str, Any]:
        """What the link adds to the port's configuration."""
        given = self.link
        if self.segment.is_sector and self is self.segment.ports[0]:
            given = max(
                (peer.link for peer in self.peers), key=lambda link: link.get("rate_mbps", 0)
            )
        own = {key: given.get(key) for key in ("rate_mbps", "channel")}
        return {k: v for k, v in {**own, **given.get("port", {})}.items() if v is not None}

    def conditions(self, receiver: "Port | None" = None, **changes: Any) -> Conditions:
        """Of what it sends, to its first peer by default."""
        is_first = self is self.segment.ports[0]
        link = (receiver or self.peers[0]).link if is_first else self.link
        rate = {key: link[key] for key in ["rate_mbps"] if key in link}
        given = changed(rate, link.get("emulate", {}))
        if not is_first:
            given = changed(given, given.get("reverse", {}))
        return Conditions(changed(given, changes))

    def salt(self, receiver: "Port") -> int:
        """A number for each direction of each link."""
        end, other = map(self.segment.ports.index, (self, receiver))
        return (2 * self.segment.index + (end > other) + ((end + other - 1) << 16)) % (1 << 24)


def without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    result: dict[str, Any] = {}
    for key, value in pairs:
        if key in result:
            raise ValueError(f'the key "{key}" is given twice')
        result[key] = value
    return result


def read_json(file: Path) -> Any:
    try:
        with file.open("rb") as stream:
            data = stream.read(FILE_MAX_BYTES + 1)
        if len(data) > FILE_MAX_BYTES:
            raise ValueError(f"larger than the limit of {FILE_MAX_BYTES >> 20} MB")
        return json.loads(data, object_pairs_hook=without_repeats)
    except OSError as error:
        raise LabError(f"{file}: {error.strerror}") from None
    except json.JSONDecodeError as error:
        raise LabError(
            f"{file}: line {error.lineno}, column {error.colno}: {error.msg}; "
            "JSON has no comments or trailing commas"
        ) from None
    except RecursionError:
        raise LabError(f"{file}: nested too deeply") from None
    except UnicodeDecodeError:
        raise LabError(f"{file}: not valid text; save the file as UTF-8") from None
    except ValueError as error:
        raise LabError(f"{file}: {error}") from None


class Topology:
    def __init__(self, graph: Any, source: str = "topology") -> None:
        self.graph = graph
        self.source = source
        self.nodes: dict[str, Node] = {}
        self.segments: list[Segment] = []
        self._read_nodes()
        self._read_links()

    def _fail(self, path: str, cause: str) -> LabError:
        return LabError(f"{self.source}: {path}: {cause}")

    def _items(self, key: str) -> list[dict[str, Any]]:
        items = self.graph.get(key) if isinstance(self.graph, dict) else None
        if not isinstance(items, list) or not all(isinstance(item, dict) for item in items):
            raise self._fail(key, "must be a list of objects, as in a NetJSON NetworkGraph")
        return items

    def _properties(self, path: str, item: dict[str, Any]) -> dict[str, Any]:
        given = item.get("properties") or {}
        if not isinstance(given, dict):
            raise self._fail(f"{path}.properties", "must be an object")
        properties = {key: value for key, value in given.items() if value is not None}
        ranges = {"rate_mbps": (0.01, 1e6), "mtu": (1280, 9216), "channel": (1, 65535)}
        for key, value in properties.items():
            where = f"{path}.properties.{key}"
            if key in ranges:
                least, most = ranges[key]
                if not is_number(value, least, most):
                    raise self._fail(where, f"must be a number from {least:g} to {most:.0f}")
            elif key in ("host", "gateway") and not isinstance(value, bool):
                raise self._fail(where, "must be true or false")
            elif key in ("config", "port", "tunnel") and not isinstance(value, dict):
                raise self._fail(where, "must be an object")
        return properties

    def _check_emulation(self, path: str, given: dict[str, Any]) -> None:
        if "segment" in given:
            raise self._fail(path, "a link that shares a `segment` cannot be emulated")
        try:
            check(f"{path}.properties.emulate", given.get("emulate", {}), Path(self.source).parent)
        except BadProperty as error:
            raise LabError(f"{self.source}: {error}") from None

    def _check_tunnel(self, path: str, given: dict[str, Any]) -> None:
        if "segment" in given:
            raise self._fail(path, "a link that shares a `segment` cannot be a tunnel")
        if "sector" in given:
            raise self._fail(path, "a link in a `sector` cannot be a tunnel")
        if len(self.tunnels) == TUNNELS_MAX:
            raise self._fail(path, f"the lab runs at most {TUNNELS_MAX} tunnels")
        choices = {"nat": ["true", "false"], "via": ["true", "false"], "family": ["4", "6"]}
        for key, value in given["tunnel"].items():
            where = f"{path}.properties.tunnel.{key}"
            if key not in choices:
                raise self._fail(where, f"is not one of {', '.join(choices)}")
            if json.dumps(value) not in choices[key]:
                raise self._fail(where, f"must be {' or '.join(choices[key])}")

    @property
    def tunnels(self) -> list[Segment]:
        return [segment for segment in self.segments if segment.tunnel]

    @property
    def with_uplinks(self) -> list[Node]:
        nodes = self.nodes.values()
        hubs = [node for node in nodes if node.is_hub and not node.gateway]
        return [node for node in nodes if node.gateway] + hubs

    def uplink_address(self, node: Node, end: int, family: int = 4) -> str:
        """End 1 is the Internet's, and end 2 the node's. Only a hub has IPv6."""
        if family == 6:
            return f"2001:db8:ffff:{node.number}::{end}"
        return f"192.0.2.{4 * self.with_uplinks.index(node) + end}"

    def _read_nodes(self) -> None:
        items = self._items("nodes")
        if not 1 <= len(items) <= NODES_MAX:
            raise self._fail(
                "nodes",
                f"has {len(items)}, and the lab runs 1 to {NODES_MAX}; "
                "use braid-sim for larger meshes",
            )
        numbers = {str(number) for number in range(1, NODES_MAX + 1)}
        numbered = all(str(item.get("id")) in numbers for item in items)
        for i, item in enumerate(items):
            name = str(item.get("id", ""))
            if not name or name in self.nodes:
                raise self._fail(f"nodes[{i}].id", "is missing, or listed twice")
            given = self._properties(f"nodes[{i}]", item)
            self.nodes[name] = Node(
                name,
                int(name) if numbered else i + 1,
                given.get("host", False),
                given.get("gateway", False),
                given.get("config", {}),
            )

    def _read_links(self) -> None:
        shared: dict[str, Segment] = {}
        sectors: dict[str, Segment] = {}
        one_way: list[list[Node]] = []
        for i, item in enumerate(self._items("links")):
            for key in ("source", "target"):
                if str(item.get(key)) not in self.nodes:
                    raise self._fail(
                        f"links[{i}].{key}", f'"{item.get(key)}" is not among the nodes'
                    )
            ends = [self.nodes[str(item[key])] for key in ("source", "target")]
            given = self._properties(f"links[{i}]", item)
            segment = Segment(len(self.segments) + 1, given)
            if segment.emulated:
                self._check_emulation(f"links[{i}]", given)
            if "tunnel" in given:
                self._check_tunnel(f"links[{i}]", given)
            if "segment" in given:
                segment = shared.setdefault(str(given["segment"]), segment)
            elif ends[0] is ends[1]:
                continue
            elif segment.is_sector:
                segment = sectors.setdefault(str(given["sector"]), segment)
                self._check_station(f"links[{i}]", segment, ends)
            elif ends[::-1] in one_way:
                # Link-state exports list each link from both ends.
                first = self.between(ends[0].name, ends[1].name)[-1][0].segment.properties
                if segment.emulated and given["emulate"] != first.get("emulate"):
                    raise self._fail(
                        f"links[{i}].properties.emulate",
                        "belongs where the link is first listed; use `reverse` for the way back",
                    )
                one_way.remove(ends[::-1])
                continue
            else:
                one_way.append(ends)
            self._join(segment, ends, given if segment.is_sector else segment.properties, i)

    def _check_station(self, path: str, sector: Segment, ends: list[Node]) -> None:
        members = [port.node for port in sector.ports]
        if members and (ends[0] is not members[0] or ends[1] in members):
            raise self._fail(
                path, f'must lead from the access point, "{members[0].name}", to a new station'
            )

    def _join(self, segment: Segment, nodes: list[Node], link: dict[str, Any], i: int) -> None:
        path = f"links[{i}]"
        if not segment.ports:
            self.segments.append(segment)
        for node in nodes:
            if all(port.node is not node for port in segment.ports):
                segment.ports.append(Port(node, segment, link))
                node.ports.append(segment.ports[-1])
            if len(node.ports) > PORTS_MAX:
                raise self._fail(path, f'gives node "{node.name}" more than {PORTS_MAX} ports')
        if segment.emulated:
            first, last = segment.ports[0], segment.ports[-1]
            for conditions in first.conditions(last), last.conditions():
                if conflict := conditions.find_conflict(segment.is_sector):
                    raise self._fail(path, conflict)

    def node(self, name: object) -> Node:
        if str(name) not in self.nodes:
            raise LabError(f'there is no node "{name}"; see `braid-lab status`')
        return self.nodes[str(name)]

    def between(self, a: object, b: object, which: int | None = None) -> list[tuple[Port, Port]]:
        """The two ends of each link between two nodes, or of only one of them."""
        pairs = [
            (port, other)
            for port in self.node(a).ports
            for other in port.peers
            if other.node is self.node(b)
        ]
        chosen = pairs if which is None else pairs[which - 1 : which]
        if not chosen:
            raise LabError(f'there is no such link between "{a}" and "{b}"')
        return chosen
