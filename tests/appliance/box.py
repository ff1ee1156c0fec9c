"""Node 2 of a lab as an installed box. Node 1, its neighbour on every link, runs on this machine.

    host 1 ── node 1 ══ mesh1 … mesh5 ══ node 2 (the guest) ── lan ── host 2
                                            └── uplink ── the lab's Internet
"""

import fcntl
import json
import os
import select
import struct
import threading

from rig import Mesh, graph
from rig.traffic import entered

from braid_lab.system import batch, inside, run, wait_for

from .guest import Card, Guest

LAN = Card(3, "virtio-net-pci", "lan", queues=4)
LAN_E1000E = Card(4, "e1000e", "lan")
UPLINK = Card(5, "virtio-net-pci", "uplink")
VIRTIO = Card(6, "virtio-net-pci", "mesh1", queues=4)
VIRTIO_SPARE = Card(7, "virtio-net-pci", "mesh1")
E1000E = Card(8, "e1000e", "mesh2")
VMXNET3 = Card(9, "vmxnet3", "mesh3")
PCI = Card(10, "e1000e", "mesh4")
CARDS = [LAN, LAN_E1000E, UPLINK, VIRTIO, VIRTIO_SPARE, E1000E, VMXNET3, PCI]

# The VLANs on E1000E's cable, and the segments that they lead to.
VLANS = {10: "mesh5", 20: "lan"}

# An emulated processor on a shared machine stalls for seconds.
LIVENESS = {"interval_ms": 100, "timeout_ms": 5000}
PATIENCE = 240

UNITS = "braid-dataplane braid-controlplane"
TUNSETIFF, IFF_TAP, IFF_NO_PI = 0x400454CA, 0x0002, 0x1000

RESET = f"""
systemctl stop {UNITS}
rm -f /etc/braid/* /etc/systemd/network/* /etc/modprobe.d/test.conf
systemctl stop systemd-networkd.socket systemd-networkd
nft flush ruleset
for path in /sys/devices/virtual/net/*/; do
    path=${{path%/}}
    [[ $path == */lo ]] || ip link delete "${{path##*/}}" || true
done
for card in {" ".join(card.pci for card in CARDS)}; do
    device=/sys/bus/pci/devices/$card
    [[ -e $device ]] || echo 1 >/sys/bus/pci/rescan
    [[ ! -e $device/driver || $(readlink $device/driver) == *io[-_]pci* ]] || continue
    [[ $(readlink $device/driver) != */virtio-pci ]] || continue
    [[ ! -e $device/driver ]] || echo $card >$device/driver/unbind
    echo >$device/driver_override
    modprobe vmxnet3
    echo $card >/sys/bus/pci/drivers_probe || true
    udevadm settle
done
printf 'link set %s down mtu 1500\\n' {" ".join(map(str, CARDS))} | ip -batch -
printf 'address flush dev %s\\n' {" ".join(map(str, CARDS))} | ip -batch -
date +@%s >/var/tmp/reset
"""


def port(device, role="mesh", **more):
    """Named after its interface. `pci=card.pci` takes the interface's place."""
    kind = {} if "pci" in more else {"interface": str(device)}
    return {"name": str(device), "role": role, **kind, **more}


class Trunk:
    """A VLAN switch, which the kernel that runs the lab need not have."""

    def __init__(self, namespace, cable, vlans):
        self.tagged = self._plug(namespace, "trunk", cable)
        self.access = {
            struct.pack("!HH", 0x8100, vlan): self._plug(namespace, f"vlan{vlan}", segment)
            for vlan, segment in vlans.items()
        }
        self.stopping = threading.Event()
        self.thread = threading.Thread(target=self._run, daemon=True)
        self.thread.start()

    @staticmethod
    def _plug(namespace, name, cable):
        with entered(namespace):
            tap = os.open("/dev/net/tun", os.O_RDWR)
            fcntl.ioctl(tap, TUNSETIFF, struct.pack("16sH22x", name.encode(), IFF_TAP | IFF_NO_PI))
        batch("ip", namespace, [f"link set {name} mtu 1700 master br-{cable} up"])
        return tap

    def _run(self):
        while not self.stopping.is_set():
            self._switch()

    def _switch(self):
        ready = select.select([self.tagged, *self.access.values()], [], [], 0.2)[0]
        if self.tagged in ready:
            frame = os.read(self.tagged, 2048)
            if frame[12:16] in self.access:
                os.write(self.access[frame[12:16]], frame[:12] + frame[16:])
        for tag, tap in self.access.items():
            if tap in ready:
                frame = os.read(tap, 2048)
                os.write(self.tagged, frame[:12] + tag + frame[12:])

    def stop(self):
        self.stopping.set()
        self.thread.join()
        for tap in self.tagged, *self.access.values():
            os.close(tap)


class Box(Guest):
    def __init__(self, mesh, image, home):
        self.mesh = mesh
        self.peer_config = mesh.config(1)
        space = mesh.node_space(2)
        run(inside(space, ["sysctl", "-q", "net.ipv6.conf.all.disable_ipv6=1"]))
        lines = []
        for cable in {card.cable for card in CARDS} | set(VLANS.values()):
            lines += [
                f"address flush dev {cable}",
                f"link add br-{cable} up type bridge mcast_snooping 0",
                f"link set {cable} master br-{cable}",
            ]
        for card in CARDS:
            lines += [
                f"tuntap add {card.tap} mode tap" + " multi_queue" * (card.queues > 1),
                f"link set {card.tap} mtu 1700 txqueuelen 256 master br-{card.cable} up",
            ]
        batch("ip", space, lines)
        mesh.extras.callback(Trunk(space, E1000E.cable, VLANS).stop)
        super().__init__(image, home, space, CARDS)
        mesh.extras.callback(self.stop)

    @staticmethod
    def lab():
        return Mesh(graph(*[[1, 2]] * 5, gateways=[2], config={1: {"liveness": LIVENESS}}))

    def install(self, package):
        self.write(f"/root/{package.name}", package.read_bytes())
        self.shell(f"DEBIAN_FRONTEND=noninteractive apt-get install -y ./{package.name}")
        self.write("/root/mesh.key", self.mesh.key_file.read_bytes())

    def reset(self):
        """As just installed: no configuration, and every card down under its kernel driver."""
        self.shell(RESET)
        self.restart_peer()
        self.mesh.on_host(2, "ip", "neighbor", "flush", "all")

    def restart_peer(self, **sections):
        self.mesh.stop(1)
        self.mesh.write_config(1, {**self.peer_config, **sections})
        self.mesh.start(1)

    def raise_links(self, *interfaces):
        self.shell("\n".join(f"ip link set {name} mtu 1600 up" for name in interfaces))

    def serve_hosts(self, interface):
        """Gives the interface the addresses that host 2 knows as its gateway."""
        self.shell(
            f"ip address add 198.18.2.1/24 dev {interface}\n"
            f"ip address add 2001:db8:2::1/64 dev {interface} nodad\n"
            f"ip link set {interface} up"
        )

    def configure(self, *ports, **sections):
        config = {
            "node": {"id": 2},
            "security": {"key_file": "key"},
            "ports": ports,
            "announce": self.mesh.topology.node(2).prefixes,
            "liveness": LIVENESS,
            **sections,
        }
        self.shell(
            "install -D -m 400 -o braid mesh.key /etc/braid/key; cat >/etc/braid/braid.json",
            json.dumps(config).encode(),
        )

    def start(self, *ports, **sections):
        self.configure(*ports, **sections)
        self.shell(f"systemctl start {UNITS}")

    def show(self, subject):
        status, output = self.attempt(f"braidctl show {subject} --json")
        return json.loads(output)[subject] if status == 0 else []

    def port(self, name):
        return next((each for each in self.show("ports") if each["name"] == str(name)), {})

    def problems(self):
        """What `doctor` calls a problem, each with its remedy."""
        findings = json.loads(self.attempt("braidctl doctor --json")[1])["findings"]
        return [f"{f['finding']}: {f['remedy']}" for f in findings if f["level"] == "problem"]

    def journal(self):
        """Since the last reset."""
        return self.attempt("journalctl -S $(</var/tmp/reset) | grep -v qemu-ga | tail -n 300")[1]

    def links_up(self):
        """Node 1's ports on which it hears the box, and the box it."""
        return {each["port"] for each in self.mesh.show(1, "neighbors") if each["state"] == "up"}

    def wait_for_links(self, *cables):
        wait_for(lambda: self.links_up() == set(cables), PATIENCE, f"links on {cables}")

    def wait_for_hosts(self):
        """Until the two hosts reach each other with the largest packets."""
        wait_for(lambda: self.mesh.pings(1, 2, "-Mdo", "-s1472"), PATIENCE, "host 2 to answer")
