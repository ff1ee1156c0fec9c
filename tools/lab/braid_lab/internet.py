"""The lab's Internet: the uplinks of gateways and hubs, and the NAT routers of tunnel links."""

from .system import batch, inside, run

SERVER = "203.0.113.1"

MASQUERADE = """table {0} nat {{ chain out {{
    type nat hook postrouting priority srcnat; oifname "{1}" masquerade {2}; }}; }}
"""


def forward(space: str) -> None:
    run(inside(space, ["sysctl", "-q", "net.ipv4.ip_forward=1", "net.ipv6.conf.all.forwarding=1"]))


class Router:
    """Between a tunnel link and the Internet. Host 1 of each network is nearer the Internet."""

    def __init__(self, space: str, internet: str, number: int) -> None:
        self.space = space
        self.internet = internet
        self.number = number

    def inner(self, host: int, family: int = 4) -> str:
        if family == 6:
            return f"2001:db8:fffe:{self.number}::{host}"
        return f"198.51.100.{8 * self.number + host}"

    def outer(self, host: int, family: int = 4) -> str:
        if family == 6:
            return f"2001:db8:fffd:{self.number}::{host}"
        return f"203.0.113.{8 * self.number + host}"

    def build(self, nat: bool) -> None:
        far = f"router{self.number}"
        lines = [f"link add name {far} up type veth peer name wan netns {self.space}"]
        lines += addresses(far, self.outer(1), self.outer(1, 6))
        batch("ip", self.internet, lines)
        batch("ip", self.space, self._dial_in(2))
        forward(self.internet)
        forward(self.space)
        if nat:
            run(inside(self.space, ["nft", "-f", "-"]), MASQUERADE.format("inet", "wan", "random"))
        else:
            routes = [
                f"route add {self.inner(2, family)} via {self.outer(2, family)}"
                for family in (4, 6)
            ]
            batch("ip", self.internet, routes)

    def _dial_in(self, host: int) -> list[str]:
        return addresses("wan", self.outer(host), self.outer(host, 6)) + [
            f"route replace default via {self.outer(1, family)}" for family in (4, 6)
        ]

    def join(self, device: str) -> None:
        batch("ip", self.space, addresses(device, self.inner(1), self.inner(1, 6)))

    def serve(self, space: str, device: str) -> None:
        """Sets the node's end up as DHCP would, but with routes that lose to the mesh's."""
        routes = [
            f"route add default via {self.inner(1, family)} metric {4_100_000_000 + self.number}"
            for family in (4, 6)
        ]
        batch("ip", space, addresses(device, self.inner(2), self.inner(2, 6)) + routes)

    def rebind(self, new_address: bool) -> None:
        """The kernel forgets the mappings of an address that is removed."""
        shown = run(["ip", "-n", self.space, "-4", "address", "show", "wan"])
        host = 2 if (f"{self.outer(2)}/" in shown) != new_address else 3
        batch("ip", self.space, ["address flush dev wan scope global", *self._dial_in(host)])


def addresses(device: str, v4: str, v6: str) -> list[str]:
    return [
        f"link set {device} up",
        f"address add {v4}/29 dev {device}",
        f"address add {v6}/64 dev {device}",
    ]
