"""The namespaces, links and hosts of a lab, and the faults that links can be given."""

from pathlib import Path
from typing import Any

from .conditions import QUEUE_MS, BadProperty, check
from .emulator import Emulator
from .internet import MASQUERADE, Router
from .internet import SERVER as SERVER
from .system import LabError, batch, inside, remove_namespaces, run
from .topology import Node, Port, Segment, Topology

HOME = Path("/run/braid-lab")

# Addresses work at once, and only the nodes' own software speaks on the links.
QUIET = ["net.ipv6.conf.default.accept_dad=0", "net.ipv6.conf.default.router_solicitations=0"]


class Wiring:
    def __init__(self, name: str, topology: Topology) -> None:
        self.name = name
        self.topology = topology
        self.wire = f"{name}-wire"
        self.internet = f"{name}-internet"
        self.directory = HOME / name
        self.emulator = Emulator(self.wire, self.directory / "emulator", topology.segments)

    def node_space(self, name: object) -> str:
        return f"{self.name}-n{self.topology.node(name).number}"

    def host_space(self, name: object) -> str:
        node = self.topology.node(name)
        if not node.host:
            raise LabError(f'node "{name}" has no host: give it "properties": {{"host": true}}')
        return f"{self.name}-h{node.number}"

    def router(self, tunnel: Segment) -> Router:
        number = self.topology.tunnels.index(tunnel) + 1
        return Router(f"{self.name}-r{number}", self.internet, number)

    def spaces(self) -> list[str]:
        nodes = self.topology.nodes.values()
        return (
            [self.wire]
            + [self.node_space(node.name) for node in nodes]
            + [self.host_space(node.name) for node in nodes if node.host]
            + [self.router(tunnel).space for tunnel in self.topology.tunnels]
            + [self.internet] * bool(self.topology.with_uplinks)
        )

    def build(self) -> None:
        run(["ip", "-batch", "-"], "".join(f"netns add {space}\n" for space in self.spaces()))
        for space in self.spaces():
            settings = ["net.ipv6.conf.default.disable_ipv6=1"] if space == self.wire else QUIET
            run(inside(space, ["sysctl", "-q", *settings]))
            batch("ip", space, ["link set lo up"])
        bridges = {
            port.bridge: "on" if segment.emulated else "off"
            for segment in self.topology.segments
            for port in segment.ports
        }
        for_each = "link add {0} up type bridge mcast_snooping 0\nlink set {0} promisc {1}"
        batch("ip", self.wire, [for_each.format(*bridge) for bridge in bridges.items()])
        if any(segment.emulated for segment in self.topology.segments):
            self.emulator.start()
        for tunnel in self.topology.tunnels:
            self.router(tunnel).build(nat=bool(tunnel.tunnel and tunnel.tunnel["nat"]))
        for node in self.topology.nodes.values():
            self.plug(node, node.ports)
            if node.host:
                self._add_host(node)
            if node.gateway or node.is_hub:
                self._add_uplink(node)

    def remove(self) -> None:
        remove_namespaces(self.spaces())
        self.emulator.reap()

    def plug(self, node: Node, ports: list[Port]) -> None:
        """Makes the interfaces of these ports of one node."""
        self._plug(self.node_space(node.name), [port for port in ports if not port.is_dialled])
        for port in ports:
            if port.is_dialled:
                self._plug(self.router(port.segment).space, [port])
                self.router(port.segment).join(port.name)
            elif port.segment.tunnel:
                self.router(port.segment).serve(self.node_space(node.name), port.name)

    def _plug(self, space: str, ports: list[Port]) -> None:
        lines = []
        for port in ports:
            mtu = port.segment.mtu
            address = f" address {port.mac}" * port.segment.is_sector
            lines += [
                f"link add name {port.wire} mtu {mtu} type veth "
                f"peer name {port.name}{address} mtu {mtu} netns {space}",
                f"link set {port.wire} master {port.bridge} up",
            ]
        batch("ip", self.wire, lines)
        batch("ip", space, [f"link set {port.name} up" for port in ports])
        batch(
            "tc",
            self.wire,
            [
                limit(port, port.segment.properties["rate_mbps"])
                for port in ports
                if "rate_mbps" in port.segment.properties and not port.segment.emulated
            ],
        )
        for port in ports:
            if port.segment.emulated or port.segment.tunnel:
                finish_checksums(space, port.name)
            for sender in port.peers if port.segment.emulated else []:
                self.emulator.restart(sender, port)

    def unplug(self, port: Port) -> None:
        batch("ip", self.wire, [f"link delete {port.wire}"])

    def _add_host(self, node: Node) -> None:
        space, host = self.node_space(node.name), self.host_space(node.name)
        batch("ip", space, [f"link add name lan type veth peer name eth0 netns {host}"])
        for where, device, last in (space, "lan", 1), (host, "eth0", 2):
            finish_checksums(where, device)
            batch(
                "ip",
                where,
                [
                    f"address add {node.address(last)}/24 dev {device}",
                    f"address add {node.address(last, 6)}/64 dev {device}",
                    f"link set {device} up",
                ],
            )
        batch("ip", host, [f"route add default via {node.address(1, family)}" for family in (4, 6)])

    def uplink_address(self, node: Node, end: int, family: int = 4) -> str:
        return self.topology.uplink_address(node, end, family)

    def _add_uplink(self, node: Node) -> None:
        space, far = self.node_space(node.name), f"up{node.number}"
        batch(
            "ip",
            self.internet,
            [
                f"address replace {SERVER}/32 dev lo",
                f"link add name {far} type veth peer name uplink netns {space}",
                f"address add {self.uplink_address(node, 1)}/30 dev {far}",
                f"link set {far} up",
            ],
        )
        batch(
            "ip",
            space,
            [
                f"address add {self.uplink_address(node, 2)}/30 dev uplink",
                "link set uplink up",
                f"route add default via {self.uplink_address(node, 1)}",
            ],
        )
        if node.gateway:
            run(inside(space, ["nft", "-f", "-"]), MASQUERADE.format("ip", "uplink", ""))
        if node.is_hub:
            router, own = (self.uplink_address(node, end, 6) for end in (1, 2))
            batch("ip", self.internet, [f"address add {router}/64 dev {far}"])
            batch(
                "ip", space, [f"address add {own}/64 dev uplink", f"route add default via {router}"]
            )

    def _filter(self, space: str, device: str, rule: str) -> None:
        """Gives what arrives on a device one rule, in place of any other."""
        run(
            inside(space, ["nft", "-f", "-"]),
            f"""
            table netdev {device}
            delete table netdev {device}
            table netdev {device} {{
                chain fault {{ type filter hook ingress device "{device}" priority 0; {rule}
                }}
            }}""",
        )

    def _fault(self, rule: str, a: object, b: object, one_way: bool, which: int | None) -> None:
        for ends in self.topology.between(a, b, which):
            for port in ends[:1] if one_way else ends:
                self._filter(self.wire, port.wire, rule)

    def cut(self, a: object, b: object, one_way: bool = False, which: int | None = None) -> None:
        """Silences the link, or only what `a` sends on it. The carrier stays up."""
        self._fault("drop", a, b, one_way, which)

    def heal(self, a: object, b: object, which: int | None = None) -> None:
        self._fault("", a, b, False, which)

    def lose(self, a: object, b: object, percent: float, which: int | None = None) -> None:
        self._fault(f"numgen random mod 10000 < {round(percent * 100)} drop", a, b, False, which)

    def limit_size(self, a: object, b: object, size: int, which: int | None = None) -> None:
        """Silently drops frames that carry more than `size` bytes."""
        self._fault(f"meta length > {size} drop", a, b, False, which)

    def set_rate(self, a: object, b: object, mbps: float, which: int | None = None) -> None:
        """Changes what the link carries, and tells no node."""
        for ends in self.topology.between(a, b, which):
            for port, other in ends, ends[::-1]:
                if port.segment.emulated:
                    self.emulator.restart(port, other, rate_mbps=mbps)
                else:
                    batch("tc", self.wire, [limit(port, mbps)])

    def emulate(self, a: object, b: object, which: int | None = None, **changes: Any) -> None:
        """Starts what `a` sends to `b` afresh, as the topology has it but for these changes."""
        try:
            check("emulate", changes, Path(), nested=True)
        except BadProperty as error:
            raise LabError(str(error)) from None
        for port, other in self.topology.between(a, b, which):
            if not port.segment.emulated:
                raise LabError(f'the link between "{a}" and "{b}" has no `emulate` property')
            self.emulator.restart(port, other, **changes)

    def rebind(
        self, a: object, b: object, new_address: bool = False, which: int | None = None
    ) -> None:
        """Makes a tunnel's NAT router forget its mappings, and so choose another port."""
        links = [port.segment for port, _ in self.topology.between(a, b, which)]
        behind_nat = [link for link in links if link.tunnel and link.tunnel["nat"]]
        if not behind_nat:
            raise LabError(f'there is no tunnel through NAT between "{a}" and "{b}"')
        for link in behind_nat:
            self.router(link).rebind(new_address)

    def set_uplink(self, name: object, works: bool) -> None:
        node = self.topology.node(name)
        if not node.gateway:
            raise LabError(f'node "{name}" is not a gateway')
        self._filter(self.internet, f"up{node.number}", "" if works else "drop")


def finish_checksums(space: str, device: str) -> None:
    """A veth would leave them to a network card that is not there."""
    run(inside(space, ["ethtool", "-K", device, "tx", "off", "tso", "off", "gso", "off"]))


def limit(port: Port, mbps: float) -> str:
    return token_bucket(port.wire, mbps, QUEUE_MS)


def token_bucket(device: str, mbps: float, queue_ms: float) -> str:
    burst = max(round(mbps * 1e6 / 8 * 0.004), 4000)
    return (
        f"qdisc replace dev {device} root tbf rate {round(mbps * 1e6)}bit burst {burst} "
        f"latency {queue_ms}ms"
    )
