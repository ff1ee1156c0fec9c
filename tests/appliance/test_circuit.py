"""The Ethernet circuit of docs/recipes.md, with VLANs, DHCP and PPPoE from Debian's kernel.

    provider ── east (node 1) ══ two radios ══ west (the guest) ── customer

The provider and the customer are both namespaces of the guest. The provider has one of its cards.
"""

import json
import re

from rig.guides import guide_steps, section

from braid_lab.system import batch, inside, run, wait_for

from .box import E1000E, LIVENESS, PATIENCE, VIRTIO, VMXNET3

RADIOS = E1000E, VMXNET3

ENDS = f"""
ip netns add provider
ip netns add customer
ip link set {VIRTIO} netns provider
ip -n provider link set {VIRTIO} name line
ip link add eth0 type veth peer name line netns customer
modprobe pppoe
for end in provider customer; do
    ip -n $end link set line mtu 1516 up
    ip -n $end link add link line name dhcp mtu 1500 up type vlan id 10
    ip -n $end link add link line name outer up type vlan protocol 802.1ad id 100
    ip -n $end link add link outer name dsl mtu 1508 up type vlan id 20
done
"""

SERVICES = """
ip -n provider address add 192.0.2.1/24 dev dhcp
printf 'interface dhcp\\nstart 192.0.2.50\\nend 192.0.2.50\\n' >udhcpd.conf
printf 'noauth\\nnoccp\\nmtu 1500\\nmru 1500\\n' >ppp.options
start() { systemd-run -q --collect -u "circuit-$1" ip netns exec "${@:2}"; }
start dhcp provider busybox udhcpd -f /root/udhcpd.conf
start server provider pppoe-server -F -k -I dsl -L 198.51.100.1 -R 198.51.100.2 -O /root/ppp.options
start client customer pppd plugin rp-pppoe.so nic-dsl file /root/ppp.options nodetach persist \\
    noipdefault
"""

REMOVE = f"""
systemctl stop 'circuit-*'
ip -n provider link set line down name {VIRTIO}
ip -n provider link set {VIRTIO} netns 1
ip netns delete provider
ip netns delete customer
ip address delete 198.18.0.2/32 dev lo
"""


def split(commands, names):
    """A step's configuration and its other commands, with our names for the interfaces."""
    commands = re.sub(r"\beth\d\b", lambda found: str(names[found[0]]), commands)
    before, config, after = re.split(r"cat > \S+ <<'END'\n|END\nsystemctl .*\n", commands)
    return json.loads(config), before + after


def test_a_circuit_carries_vlans_dhcp_and_pppoe_at_full_size(box):
    mesh, east = box.mesh, box.mesh.node_space(1)
    steps = dict(guide_steps(section("recipes.md", "An Ethernet circuit"), r"\w+"))
    cables = [radio.cable for radio in RADIOS]

    def answers(address):
        ping = f"ip netns exec customer ping -c3 -i0.3 -W20 -Mdo -s1472 {address}"
        return " 0% packet loss" in box.attempt(ping)[1]

    try:
        batch("ip", east, [f"link set {cable} mtu 1500" for cable in cables])
        config, commands = split(steps["east"], {"eth1": cables[0], "eth2": cables[1]})
        box.restart_peer(**{key: config[key] for key in ("mtu", "ports", "announce")})
        run(inside(east, ["sh", "-ec", commands + steps["both"].replace("eth0", VIRTIO.cable)]))

        box.shell(ENDS + "".join(f"ip link set {radio} up\n" for radio in RADIOS))
        config, commands = split(steps["west"], {"eth1": RADIOS[0], "eth2": RADIOS[1]})
        box.start(*config.pop("ports"), **config, liveness=LIVENESS)
        box.shell(commands + steps["both"] + SERVICES)
        box.wait_for_links("radio1", "radio2")

        lease = box.shell("ip netns exec customer busybox udhcpc -i dhcp -fnq -t40 -s /bin/true")
        assert "lease of 192.0.2.50 obtained" in lease
        box.shell("ip -n customer address add 192.0.2.50/24 dev dhcp")
        wait_for(lambda: answers("192.0.2.1"), PATIENCE, "1,500 bytes on a VLAN")
        wait_for(lambda: answers("198.51.100.1"), 45, "1,500 bytes by PPPoE under two tags")
        for end in "provider", "customer":
            assert " mtu 1500 " in box.shell(f"ip -n {end} link show ppp0")
        assert box.problems() == []
    finally:
        box.attempt("set +e" + REMOVE)
        undo = ["ip link delete circuit", "ip link delete vx100"]
        undo += [f"nft delete table {family} circuit" for family in ("bridge", "inet")]
        undo += [f"ip link set {cable} mtu 1700" for cable in (VIRTIO.cable, *cables)]
        mesh.on_node(1, "sh", "-c", "\n".join([*undo, "ip address delete 198.18.0.1/32 dev lo"]))
