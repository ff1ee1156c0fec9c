"""A port that says `up` carries traffic, on each driver and on what can be stacked on one."""

import pytest

from braid_lab.system import wait_for

from .box import (
    E1000E,
    LAN,
    LAN_E1000E,
    PATIENCE,
    UNITS,
    VIRTIO,
    VIRTIO_SPARE,
    VLANS,
    VMXNET3,
    port,
)


def stack(kind, *cards):
    """Commands that make the interface `top` over the cards."""
    if kind.startswith(("vlan", "macvlan")):
        return f"ip link set {cards[0]} mtu 1600 up; ip link add top link {cards[0]} type {kind}"
    members = (f"ip link set {card} master top; ip link set {card} mtu 1600 up" for card in cards)
    return "\n".join([f"ip link add top type {kind}", *members])


def takes_every_flow(box, name):
    """Whatever queue a flow of the hosts' arrives on, the port reads it, and not the kernel."""
    before = box.port(name)["rx_packets"]
    stream = box.mesh.stream(2, 1, flows=64, rate=50)
    stream.arrives_whole(128, PATIENCE)
    arrived = len(stream.stop().received)
    return box.port(name)["rx_packets"] - before >= arrived


def test_each_card_as_a_mesh_port(box):
    drivers = {VIRTIO: "af_xdp", E1000E: "af_xdp (generic)", VMXNET3: "af_xdp (generic)"}
    box.serve_hosts(LAN)
    box.start(*map(port, drivers), port(LAN, "edge"))
    for card, driver in drivers.items():
        box.raise_links(card)
        box.wait_for_links(card.cable)
        box.wait_for_hosts()
        assert box.mesh.transfer(1, 2, size=100_000)
        assert box.port(card)["driver"] == driver
        box.shell(f"ip link set {card} down")


@pytest.mark.parametrize(
    "kind, cards",
    [
        ("bond mode active-backup miimon 100", [VIRTIO, VIRTIO_SPARE]),
        ("bridge", [E1000E]),
        ("macvlan", [VIRTIO]),
    ],
    ids=["bond", "bridge", "macvlan"],
)
def test_a_stacked_interface_as_a_mesh_port(box, kind, cards):
    box.shell(stack(kind, *cards))
    box.raise_links("top")
    box.serve_hosts(LAN)
    box.start(port("top"), port(LAN, "edge"))
    box.wait_for_hosts()
    assert box.problems() == []
    if len(cards) > 1:
        box.shell(f"ip link set {cards[0]} down")
        box.wait_for_hosts()


@pytest.mark.parametrize("order", [[E1000E, "top"], ["top", E1000E]], ids=["card", "vlan"])
def test_a_card_that_strips_tags_and_its_vlan_are_both_ports(box, order):
    box.shell(stack("vlan id 10", E1000E))
    box.raise_links("top")
    box.start(*map(port, order))
    box.wait_for_links(E1000E.cable, VLANS[10])
    heard = {(each["port"], each["remote_port"]) for each in box.show("neighbors")}
    assert heard == {(str(E1000E), 2), ("top", 5)}
    assert box.problems() == []


def test_a_port_whose_frames_the_port_below_would_take_is_down(box):
    box.shell(stack("bond mode active-backup", E1000E))
    box.shell("ip link add top.10 link top type vlan id 10")
    box.raise_links("top", "top.10")
    box.start(port("top.10"), port("top"))
    box.wait_for_links(E1000E.cable)
    assert box.port("top.10")["state"] == "down"
    assert ["top.10" in problem for problem in box.problems()] == [True]


@pytest.mark.parametrize(
    "kind, card",
    [("bridge", LAN_E1000E), ("vlan id 20", E1000E)],
    ids=["bridge", "vlan"],
)
def test_segments_under_a_stacked_edge_keep_their_checksums(box, kind, card):
    def bad_checksums():
        counters = box.mesh.on_host(1, "nstat", "-asz", "TcpInCsumErrors").stdout
        return int(counters.split()[-2])

    box.shell(stack(kind, card))
    box.raise_links(VIRTIO)
    box.serve_hosts("top")
    box.start(port(VIRTIO), port("top", "edge"))
    box.wait_for_hosts()
    before = bad_checksums()
    # Two small segments merge into one that is short enough for braid to take.
    iperf = box.mesh.iperf(2, 1, "-M", 500, "-n", "500K")
    assert iperf.wait(PATIENCE) == 0
    assert bad_checksums() == before
    # What arrives on a bridge takes the slow path.
    assert kind == "bridge" or box.port("top")["rx_bytes"] > 200_000


def test_queues_that_are_added_get_sockets(box):
    box.raise_links(VIRTIO)
    box.serve_hosts(LAN)
    # virtio-net changes its queues only under generic XDP, which so large an MTU brings about.
    box.shell(f"ethtool -L {LAN} combined 1; ip link set {LAN} mtu 9000")
    box.start(port(VIRTIO), port(LAN, "edge"))
    box.wait_for_hosts()
    box.shell(f"ethtool -L {LAN} combined 4")
    wait_for(lambda: takes_every_flow(box, LAN), PATIENCE, "sockets on the new queues")


def test_a_bond_is_read_on_every_queue_of_its_cards(box):
    box.restart_peer(ports=[port(VIRTIO.cable, encapsulation="udp"), port("lan", "edge")])
    box.shell(f"ethtool -L {VIRTIO} combined 4\n" + stack("bond mode active-backup", VIRTIO))
    box.raise_links("top")
    box.serve_hosts(LAN)
    box.start(port("top", encapsulation="udp"), port(LAN, "edge"))
    box.wait_for_hosts()
    box.mesh.stream(1, 2, flows=64, rate=50).arrives_whole(128, PATIENCE)


def test_the_xdp_program_stays_attached_through_a_restart_and_goes_with_a_stop(box):
    box.raise_links(VIRTIO)
    box.serve_hosts(LAN)
    box.start(port(VIRTIO), port(LAN, "edge"))
    box.wait_for_hosts()
    # A link has its id for as long as it holds the program on the interface.
    links = "grep -h link_id /proc/$(systemctl show --value -p MainPID braid-dataplane)/fdinfo/*"
    before = set(box.shell(links).splitlines())
    assert len(before) == 2
    for command in "restart braid-dataplane", "kill -s KILL braid-dataplane", f"restart {UNITS}":
        box.shell(f"systemctl {command}")
        box.wait_for_hosts()
        assert set(box.shell(links).splitlines()) == before

    box.configure(port(VIRTIO))
    box.shell(f"systemctl restart {UNITS}")
    wait_for(lambda: "xdp" not in box.shell(f"ip link show {LAN}"), PATIENCE, "a former port")
    box.shell(f"systemctl stop {UNITS}")
    wait_for(lambda: "xdp" not in box.shell("ip link"), PATIENCE, "the programs to go")
