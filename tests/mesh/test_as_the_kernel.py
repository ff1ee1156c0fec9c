"""An edge port forwards just what the kernel forwards when that interface is left out of `ports`.

Random routes, rules, addresses and settings come and go on two nodes alike, and both get the same
random packets. BRAID_SEEDS=100 tries a hundred seeds in place of one.
"""

import os
import random
from ipaddress import ip_network

import pytest
from rig.twins import EDGES, LANS, Probe, Twins, lan_address, lan_networks

ROUNDS, PROBES, CHANGES_AT_ONCE = 30, 250, 9
HOSTS = [2, 3, 4]
FAR = {
    4: ["198.19.4.2", "198.19.4.130", "198.19.9.2", "198.18.0.9", "203.0.113.1", "100.64.0.1"],
    6: ["2001:db8:100::2", "2001:db8:100:8000::2", "2001:db8:1ff::2", "2001:db8::9", "3fff::1"],
}
ODD = {
    4: "0.0.0.0 0.1.2.3 127.0.0.1 169.254.1.1 224.0.0.5 239.1.1.1 240.0.0.1 255.255.255.255 "
    "198.18.1.1 198.18.3.1 198.18.1.255 198.18.2.0".split(),
    6: ":: ::1 ::ffff:198.18.1.2 fe80::1 febf::1 fec0::1 ff02::1 ff0e::1 2001:db8:1::1 "
    "2001:db8:2::".split(),
}
LENGTHS = {4: [0, 1, 8, 15, 16, 22, 24, 25, 30, 32], 6: [0, 3, 32, 40, 46, 48, 64, 65, 126, 128]}
ODDITIES = ["options", "bad options", "bad checksum", "may fragment"]


class Dice(random.Random):
    """A change is two lists of commands: those that make it, and those that undo it."""

    def pick(self, *choices):
        return self.choice(choices)

    def host(self, family, lan=None):
        return lan_address(lan or self.pick(*LANS), self.choice(HOSTS), family)

    def address(self, family):
        return self.pick(self.host(family), self.choice(FAR[family]))

    def prefix(self, family):
        return ip_network((self.address(family), self.choice(LENGTHS[family])), strict=False)

    def via(self, family):
        lan = self.pick(*LANS)
        return f"via {self.host(family, lan)} dev {lan}"

    def route_text(self, family, table):
        kind, where = self.pick(
            ("", self.via(family)),
            ("", self.via(family)),
            ("", f"dev {self.pick(*LANS, 'braid0')}"),
            ("", f"mtu lock 1280 {self.pick(self.via(family), 'dev braid0')}"),
            ("", f"nexthop {self.via(family)} nexthop {self.via(family)}"),
            ("", f"{'tos 0x10' if family == 4 else f'from {self.prefix(6)}'} {self.via(family)}"),
            (self.pick("unreachable", "blackhole", "prohibit", "throw"), ""),
        )
        metric = self.pick(1, 1, 2000, 4294967295)
        return f"{kind} {self.prefix(family)} table {table} metric {metric} {where}"

    def route(self, family, table="main"):
        text = self.route_text(family, table)
        return [f"route {self.pick('add', 'replace', 'append')} {text}"], [f"route delete {text}"]

    def rival_route(self, family):
        """For the very prefix of another, where the metric decides."""
        prefix = self.pick(*{4: ["198.19.4.0/24", "0.0.0.0/0"], 6: ["2001:db8:100::/40"]}[family])
        what = self.pick(f"unreachable {prefix}", f"{prefix} {self.via(family)}")
        text = f"{what} metric {self.pick(1, 4294967295)}"
        return [f"route {self.pick('replace', 'append')} {text}"], [f"route delete {text}"]

    def nexthop(self, family):
        number = self.randrange(1, 3) + family * 10
        made = f"nexthop replace id {number} {self.via(family)}"
        return [made, f"route add {self.prefix(family)} nhid {number}"], [
            f"nexthop delete id {number}"
        ]

    def rule(self, family):
        selectors = [
            f"from {self.prefix(family)}",
            f"to {self.prefix(family)}",
            f"iif {self.pick(*LANS, 'braid0', 'lo')}",
            self.pick("tos 0x10", "ipproto udp dport 53", "fwmark 1", "uidrange 0-9", "oif east"),
        ]
        table = self.pick(77, 1000)
        action = self.pick(*[f"lookup {table}"] * 4, "prohibit", "lookup main", "goto 32767")
        chosen = " ".join(self.sample(selectors, self.randrange(3)))
        text = f"pref {self.pick(10, 20, 40000)} {self.pick('', '', '', 'not')} {chosen} {action}"
        routes = [self.route(family, table) for _ in range(3)]
        return (
            [f"-{family} rule add {text}".removeprefix("-4 "), *(do[0] for do, _ in routes)],
            [f"-{family} rule delete {text}".removeprefix("-4 "), *(undo[0] for _, undo in routes)],
        )

    def ipsec(self, family):
        text = f"src {self.prefix(family)} dst {self.prefix(family)} dir {self.pick('fwd', 'out')}"
        return [f"xfrm policy add {text} action block"], [f"xfrm policy delete {text}"]

    def own_address(self, family):
        text = self.pick(
            f"address {{}} {self.address(family)} dev lo",
            f"route {{}} local {ip_network((self.address(family), LENGTHS[family][-2]), False)} "
            "dev lo",
        )
        return [text.format("add")], [text.format("delete")]

    def lost_address(self, family):
        lan = self.pick(*LANS)
        text = f"{lan_networks(lan)[family == 6]} dev {lan}"
        return [f"address delete {text}"], [f"address add {text}", *neighbors(lan)]

    def neighbor(self, family):
        lan = self.pick(*LANS)
        text = f"{self.host(family, lan)} dev {lan}"
        change = self.pick(f"delete {text}", f"replace {text} lladdr 02:00:00:00:00:77")
        return [f"neighbor {change}"], neighbors(lan)

    def link_down(self, _):
        addresses = [f"address add {network} dev side" for network in lan_networks("side")]
        return ["link set side down"], ["link set side up", *addresses, *neighbors("side")]

    def link(self, _):
        lan = self.pick(*EDGES, "braid0")
        return [f"link set {lan} mtu 1300"], [f"link set {lan} mtu 1500"]

    def setting(self, _):
        name, value, usual = self.pick(
            (f"ipv4.conf.{self.pick(*EDGES, 'braid0', 'all')}.rp_filter", self.pick(1, 2), 0),
            (f"ipv4.conf.{self.pick(*EDGES, 'braid0', 'all')}.rp_filter", self.pick(1, 2), 0),
            (f"ipv4.conf.{self.pick(*EDGES, 'braid0')}.forwarding", 0, 1),
            (f"ipv4.conf.{self.pick(*EDGES, 'braid0')}.accept_local", 1, 0),
            ("ipv6.conf.all.forwarding", 0, 1),
        )
        return [f"sysctl net.{name}={value}"], [f"sysctl net.{name}={usual}"]

    def change(self):
        kinds = [self.route] * 6 + [self.rule] * 3 + [self.setting, self.rival_route] * 2
        kinds += [self.nexthop, self.ipsec, self.own_address, self.lost_address, self.neighbor]
        return self.pick(*kinds, self.link_down, self.link)(self.pick(4, 6))

    def probe(self, oddities):
        family, way_in = self.pick(4, 6), self.pick(*EDGES, "mesh", "mesh")
        near, far = self.host(family, way_in if way_in in LANS else None), self.choice(FAR[family])
        usual = (far, near) if way_in == "mesh" else (near, far)
        source, destination = (
            self.pick(*[each] * 5, self.address(family), self.choice(ODD[family])) for each in usual
        )
        return Probe(
            way_in,
            source,
            destination,
            ttl=self.pick(*[64] * 12, 0, 1, 2),
            traffic_class=self.pick(0, 0, 0x10),
            port=self.pick(7, 53),
            size=self.pick(40, 40, 40, 1350),
            oddity=self.pick(*[""] * 15, *oddities),
        )


def neighbors(lan):
    return [
        f"neighbor replace {lan_address(lan, host, family)} dev {lan} lladdr 02:00:00:00:0{host}:00"
        for host in HOSTS
        for family in (4, 6)
    ]


@pytest.mark.parametrize("seed", range(int(os.environ.get("BRAID_SEEDS", 1))))
@pytest.mark.parametrize("edges", ["interface", pytest.param("vdev", marks=pytest.mark.long)])
def test_random_packets_go_where_the_kernel_sends_them(lab, edges, seed):
    dice, twins, undoings = Dice(f"{edges} {seed}"), Twins(lab, edges), []
    # DPDK's af_packet driver holds fragments back, to reassemble them.
    oddities = ODDITIES + ["fragment"] * (edges == "interface")
    twins.change(*(command for lan in LANS for command in neighbors(lan)))
    for _ in range(ROUNDS):
        twins.agreed_ways([dice.probe(oddities) for _ in range(PROBES)])
        commands = []
        for _ in range(3):
            if len(undoings) == CHANGES_AT_ONCE:
                commands += undoings.pop(dice.randrange(len(undoings)))
            doing, undoing = dice.change()
            commands += doing
            undoings.append(undoing)
        print("\n".join(commands), end="\n\n")
        twins.change(*commands)
    # It would be easy to agree by leaving everything to the kernel.
    for fast, kernel in zip(twins.fast.slow_packets(), twins.kernel.slow_packets()):
        assert fast < kernel - ROUNDS
