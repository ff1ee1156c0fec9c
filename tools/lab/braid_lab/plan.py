"""Turns a scenario into the plan that braid-simulator runs: see tools/lab/simulator/plan.h."""

import random
import signal
import socket
import struct
from typing import Any

from .internet import SERVER
from .node_config import HUB_PORT, PLANES
from .scenario import INTERNET, Item, Scenario
from .topology import Node, Port

Path = list[tuple[Port, Port]]
"""Each link's sending and receiving port."""

PING_BYTES = 56
UDP_BYTES = 1200
BOOT_SPREAD_S = 0.1


def microseconds(seconds: float) -> int:
    return round(seconds * 1e6)


def udp_end(address: str, port: int) -> str:
    """Under a tunnel, a device has this in the place of an Ethernet address."""
    return (socket.inet_aton(address) + struct.pack("!H", port)).hex(":")


def address_of(scenario: Scenario, item: Item, end: str) -> str:
    if item[end] == INTERNET:
        return SERVER
    return scenario.topology.node(item[end]).address(item.get(f"{end}_host", 2), item["family"])


class Plan:
    """With `paths`, one for each item of traffic, the nodes are plain routers that follow them."""

    def __init__(self, scenario: Scenario, seed: int, paths: list[Path] | None = None) -> None:
        self.scenario, self.topology, self.seed = scenario, scenario.topology, seed
        self.is_plain = paths is not None
        self.chance = random.Random(seed)
        self.nodes = list(self.topology.nodes.values())
        self.devices: list[Item] = []
        self.wires: list[Item] = []
        self.outlets: list[Item] = []
        self.actions: list[Item] = []
        self._device_of: dict[object, int] = {}
        self._wire_of: dict[object, int] = {}
        self._outlet_of: dict[tuple[Port, Port], int] = {}
        for node in self.nodes:
            for port in node.ports:
                for peer in port.peers:
                    self._connect(port, peer)
            if node.ports:
                at_s = self.chance.uniform(0, BOOT_SPREAD_S)
                self._add_event({"at_s": at_s, "do": "start", "node": node.name})
        for event in scenario.events:
            self._add_event(event)
        self.actions.sort(key=lambda action: int(action["at_us"]))
        self.routes = self._routes(paths) if paths else []
        self.traffic = [
            self._traffic(item, paths[i] if paths else None)
            for i, item in enumerate(scenario.traffic)
        ]

    def _nat_end(self, port: Port) -> str:
        address = f"198.51.100.{self.topology.tunnels.index(port.segment) + 1}"
        return udp_end(address, self.chance.randrange(1024, 65536))

    def _device(self, port: Port) -> int:
        """A hub has one for all of its tunnels."""
        key = port.node if port.is_dialled else port
        if key not in self._device_of:
            name, mac = port.name, self._nat_end(port) if port.segment.tunnel else port.mac
            if port.is_dialled:
                name, mac = "hub", udp_end(self.topology.uplink_address(port.node, 2), HUB_PORT)
            self._device_of[key] = len(self.devices)
            machine = self.nodes.index(port.node)
            self.devices.append(dict(machine=machine, name=name, mac=mac, mtu=port.segment.mtu))
        return self._device_of[key]

    def _settings(self, sender: Port, receiver: Port, **changes: Any) -> Item:
        settings = sender.conditions(receiver, **changes).request(sender.salt(receiver))
        return {**settings, "seed": settings["seed"] ^ self.seed << 30}

    def _connect(self, sender: Port, receiver: Port) -> None:
        """On a bridge, the rate limit is at each receiver, and its senders share that."""
        key = (sender, receiver) if sender.segment.is_sector else receiver
        if key not in self._wire_of:
            self._wire_of[key] = len(self.wires)
            wire = dict(receiver=self._device(receiver), settings=self._settings(sender, receiver))
            if sender.segment.is_sector:
                wire["sector"] = self.topology.segments.index(sender.segment)
            self.wires.append(wire)
        self._outlet_of[sender, receiver] = len(self.outlets)
        self.outlets.append(dict(sender=self._device(sender), wire=self._wire_of[key]))

    def _link_actions(self, event: Item, port: Port, other: Port) -> list[Item]:
        do = event["do"]
        is_one_way = event.get("one_way") or do in ("emulate", "count")
        directions = [(port, other), (other, port)][: 1 if is_one_way else 2]
        wires = {ends: self.outlets[self._outlet_of[ends]]["wire"] for ends in directions}
        if do in ("rate", "emulate"):
            changes = {"rate_mbps": event["mbps"]} if do == "rate" else event.get("changes", {})
            return [
                dict(do="set_wire", wire=wire, settings=self._settings(*ends, **changes))
                for ends, wire in wires.items()
            ]
        if do == "count":
            return [dict(do="count_wire", wire=wires[port, other])]
        if do == "rebind":
            dialler = port.segment.ports[0]
            return [dict(do="set_device", device=self._device(dialler), mac=self._nat_end(dialler))]
        if do in ("plug", "unplug"):
            ends = [end for end in (port, other) if not end.is_dialled]
            return [
                dict(do="set_device", device=self._device(e), carrier=do == "plug") for e in ends
            ]
        fault = {"duplicate": "duplication", "corrupt": "corruption"}.get(do, "loss")
        share = event.get("percent", 100 if do == "cut" else 0) / 100
        return [
            {"do": "set_faults", "outlet": self._outlet_of[ends], fault: share}
            for ends in directions
        ]

    def _node_actions(self, event: Item) -> list[Item]:
        do = event["do"]
        if do == "show":
            return [dict(do="show", show=event["subject"])]
        if do == "drain":
            return [dict(do="show", show="ports", drain=event["port"])]
        if do == "memory":
            return [dict(do="count_memory")]
        if do == "reload":
            return [dict(do="send_signal", plane="controlplane", signal=signal.SIGHUP)]
        actions: dict[str, Item] = {
            "start": dict(do="start"),
            "stop": dict(do="send_signal", signal=signal.SIGTERM),
            "kill": dict(do="send_signal", signal=signal.SIGKILL),
            "freeze": dict(do="freeze", for_us=microseconds(event.get("seconds", 0))),
        }
        return [{**actions[do], "plane": p} for p in PLANES if event.get("plane", p) == p]

    def _add_event(self, event: Item) -> None:
        common = dict(at_us=microseconds(event["at_s"]), name=event.get("name"))
        if "link" in event:
            pairs = self.topology.between(*event["link"])
            actions = [action for ends in pairs for action in self._link_actions(event, *ends)]
        else:
            common["machine"] = self.nodes.index(self.topology.node(event["node"]))
            actions = self._node_actions(event)
        self.actions += [{**common, **action} for action in actions]

    def _routes(self, paths: list[Path]) -> list[Item]:
        """A router takes the first of its routes to an address, so later traffic joins earlier."""
        return [
            dict(outlet=self._outlet_of[hop], address=address_of(self.scenario, item, end))
            for item, path in zip(self.scenario.traffic, paths)
            for end, hops in (("to", path), ("from", [(b, a) for a, b in path]))
            for hop in hops
        ]

    def _host(self, item: Item, key: str, routed_from: Node | None) -> Item:
        name = item[key]
        if name == INTERNET:
            node = routed_from or next(node for node in self.nodes if node.gateway)
        else:
            node = self.topology.node(name)
        address = address_of(self.scenario, item, key)
        return dict(machine=self.nodes.index(node), address=address, internet=name == INTERNET)

    def _traffic(self, item: Item, path: Path | None) -> Item:
        kind, size, every_s = item["kind"], item.get("bytes", 0), item.get("every_s", 0)
        if kind == "udp":
            size = size or UDP_BYTES
            every_s = 8 * size * item["flows"] / (item["mbps"] * 1e6)
        elif kind == "ping":
            size, every_s = PING_BYTES, every_s or 1
        else:
            kind = item.get("congestion", "cubic")
        return dict(
            kind=kind,
            sender=self._host(item, "from", path[0][0].node if path else None),
            receiver=self._host(item, "to", path[-1][1].node if path else None),
            flows=item["flows"],
            dscp=item["dscp"],
            bytes=size,
            every_us=every_s * 1e6,
            start_us=microseconds(item["start_s"]),
            stop_us=microseconds(item["stop_s"]),
            measure_from_us=microseconds(item["start_s"] + item["warm_up_s"]),
            interval_us=microseconds(self.scenario.interval_s),
        )

    def as_json(self, config_files: dict[Node, str], modules: dict[str, str]) -> Item:
        """A node without a configuration is a plain router."""
        machines = [
            dict(name=str(node.number), gateway=node.gateway)
            | ({"config_file": config_files[node]} if node in config_files else {})
            for node in self.nodes
        ]
        parts = "seed", "devices", "wires", "outlets", "routes", "traffic", "actions"
        return {
            "end_us": microseconds(self.scenario.seconds),
            "modules": modules,
            "machines": machines,
            **{part: getattr(self, part) for part in parts},
        }
