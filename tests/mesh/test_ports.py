"""A node waits for what is late, mends what it can, and says why a port does not work."""

import contextlib
import fcntl
import json
import os
import signal
import socket
import struct

import pytest
from rig import graph, http_get, socket_in, static_rule
from rig.doctor import finds, follow, is_sound, matching
from rig.traffic import entered
from rig.tunnel import TUNSETIFF

from braid_lab.system import LabError, batch, inside, program, run, send, wait_for


def port_of(mesh, node, name):
    try:
        return next(port for port in mesh.show(node, "ports") if port["name"] == name)
    except LabError:
        return {}


def links(mesh, node):
    return {
        link["ifname"]: link for link in json.loads(mesh.on_node(node, "ip", "-j", "a").stdout)
    }


def test_a_node_waits_for_its_only_interface(lab):
    mesh = lab(graph([1, 2], hosts=[]), start=False)
    node = mesh.topology.node(1)
    mesh.unplug(node.ports[0])
    mesh.start_all()
    wait_for(lambda: port_of(mesh, 1, "mesh1"), 20, "the node")
    assert "there is no interface mesh1" in mesh.ctl(1, "show", "ports")
    mesh.plug(node, node.ports)
    mesh.wait_until_meshed()
    assert port_of(mesh, 1, "mesh1")["fault"] is None


def test_a_dpdk_device_that_will_not_open_stops_no_other_port_and_joins_later(lab):
    mesh = lab(graph([1, 2], [1, 2]), start=False)
    node = mesh.topology.node(1)
    first, _, lan = mesh.config(1)["ports"]
    late = {"name": "late", "role": "mesh", "vdev": "net_af_packet0,iface=mesh2"}
    unknown = {"name": "unknown", "role": "mesh", "vdev": "net_nothing0"}
    mesh.edit(1, ports=[unknown, late, first, lan])
    mesh.unplug(node.ports[1])
    mesh.start_all()
    wait_for(lambda: mesh.pings(1, 2), 20, "the healthy ports")
    assert [problem.split(" (")[0] for problem in mesh.problems(1)] == [
        "port unknown: cannot open net_nothing0",
        "port late: cannot open net_af_packet0,iface=mesh2",
    ]
    mesh.plug(node, node.ports[1:])
    wait_for(lambda: port_of(mesh, 1, "late")["rx_packets"] > 0, 70, "the late port")
    mesh.wait_until_meshed()
    mesh.edit(1, ports=[{**unknown, "vdev": "net_null0,no-rx=1"}, late, first, lan])
    mesh.ctl(1, "reload")
    is_sound(mesh, 1)


def test_metrics_wait_for_their_address(lab):
    mesh = lab(graph([1, 2], config={1: {"metrics": {"address": "198.18.1.9"}}}))
    assert ["cannot serve metrics" in problem for problem in mesh.problems(1)] == [True]
    batch("ip", mesh.node_space(1), ["address add 198.18.1.9/24 dev lan"])
    wait_for(lambda: mesh.problems(1) == [], 10, "the listener")
    with socket_in(mesh.host_space(1), socket.AF_INET) as client:
        client.connect(("198.18.1.9", 9773))
        client.sendall(b"GET /metrics HTTP/1.0\r\n\r\n")
        assert b"braid_dataplane_attached 1" in client.makefile("rb").read()


def test_metrics_are_served_once_their_address_is_changed(lab):
    mesh = lab(graph([1, 2], config={1: {"metrics": {"address": "198.18.1.9"}}}))
    assert "restart" in finds(mesh, 1, "cannot serve metrics")
    mesh.edit(1, metrics={"address": "127.0.0.1"})
    mesh.stop(1)
    mesh.start(1)
    is_sound(mesh.ready(), 1)
    assert "braid_dataplane_attached 1" in http_get(mesh.node_space(1), "/metrics").body


@pytest.mark.parametrize("harm", ["delete braid0", "set braid0 down", "set braid0 netns {wire}"])
def test_braid0_is_restored(lab, harm):
    mesh = lab(graph([1, 2]))
    batch("ip", mesh.node_space(1), ["link " + harm.format(wire=mesh.wire)])
    for family in 4, 6:
        ping = ["ping", "-c1", "-W1", mesh.address(2, family)]
        wait_for(lambda: mesh.on_node(1, *ping).returncode == 0, 20, "the node's own packets")


@pytest.mark.long
def test_a_twin_outlives_the_data_plane_but_not_its_port(lab):
    mesh = lab(graph([1, 2]), start=False)
    uplink, lan = mesh.config(1)["ports"]
    by_dpdk = {"name": "lan", "role": "edge", "vdev": "net_af_packet0,iface=lan"}
    mesh.edit(1, ports=[uplink, by_dpdk])
    batch("ip", mesh.node_space(1), ["address flush dev lan"])
    mesh.start_all()
    mesh.wait_until_meshed()
    mac = port_of(mesh, 1, "lan")["mac"]

    def has_its_mac():
        return links(mesh, 1).get("braid0-lan", {}).get("address") == mac

    for harm in "delete braid0-lan", "set braid0-lan address 02:00:00:00:00:01":
        batch("ip", mesh.node_space(1), [f"link {harm}"])
        wait_for(has_its_mac, 10, "the twin")
    batch("ip", mesh.node_space(1), ["address add 198.18.1.1/24 dev braid0-lan"])
    for how in signal.SIGTERM, signal.SIGKILL:
        mesh.stop(1, ["dataplane"], how)
        mesh.start(1, ["dataplane"])
        wait_for(lambda: mesh.pings(2, 1), 20, "the host behind the twin")

    mesh.stop(1)
    mesh.edit(1, ports=[uplink, lan])
    mesh.start(1)
    wait_for(lambda: "braid0-lan" not in links(mesh, 1), 20, "the twin to go")


def test_an_interface_that_leaves_and_returns_with_its_index_works_again(lab):
    mesh = lab(graph([1, 2]))
    dataplane = mesh.pid(1, "dataplane")
    send(dataplane, signal.SIGSTOP)
    batch("ip", mesh.node_space(1), [f"link set mesh1 netns {mesh.wire}"])
    batch("ip", mesh.wire, [f"link set mesh1 netns {mesh.node_space(1)}"])
    batch("ip", mesh.node_space(1), ["link set mesh1 up"])
    send(dataplane, signal.SIGCONT)
    wait_for(lambda: mesh.pings(1, 2), 20, "traffic")


def test_queues_that_are_added_get_sockets(lab):
    mesh = lab(graph([1, 2], port={"encapsulation": "udp"}), start=False)
    port = mesh.topology.node(2).ports[0]
    mesh.unplug(port)
    queues = "numrxqueues 4 numtxqueues 4"
    batch(
        "ip",
        mesh.wire,
        [
            f"link add {port.wire} {queues} type veth "
            f"peer mesh1 {queues} netns {mesh.node_space(2)}",
            f"link set {port.wire} master s1 up",
        ],
    )
    batch("ip", mesh.node_space(2), ["link set mesh1 up"])

    def set_queues(count):
        for space, name in (mesh.node_space(2), "mesh1"), (mesh.wire, port.wire):
            run(inside(space, ["ethtool", "-L", name, "rx", count, "tx", count]))

    set_queues(1)
    mesh.start_all()
    mesh.ready()
    set_queues(4)
    mesh.stream(1, 2).arrives_whole()
    counters = mesh.on_node(2, "ethtool", "-S", "mesh1").stdout
    assert "rx_queue_3_xdp_redirect: 0\n" not in counters and "rx_queue_3_xdp_redirect" in counters


def test_a_port_on_another_port_is_down_unless_it_can_get_its_frames(lab):
    mesh = lab(graph([1, 2], hosts=[]), start=False)
    batch("ip", mesh.node_space(1), ["link add top up type bridge", "link set mesh1 master top"])
    top = {"name": "top", "role": "mesh", "interface": "top"}
    mesh.edit(1, ports=[top, *mesh.config(1)["ports"]])
    mesh.start_all()
    mesh.wait_until_meshed()
    assert port_of(mesh, 1, "top")["state"] == "down"
    assert ["would take the frames of top" in each for each in mesh.problems(1)] == [True]
    mesh.edit(1, ports=[top])
    mesh.ctl(1, "reload")

    def links_up():
        return [n["port"] for n in mesh.show(1, "neighbors") if n["state"] == "up"]

    wait_for(lambda: links_up() == ["top"], 20, "the port that is left")
    is_sound(mesh, 1)


def test_cards_that_join_an_edge_bridge_stop_merging_segments(lab):
    mesh = lab(graph([1, 2]), start=False)
    uplink, lan = mesh.config(1)["ports"]
    mesh.edit(1, ports=[uplink, {**lan, "interface": "top"}])
    mesh.on_node(1, "ethtool", "-K", "lan", "gro", "on")
    batch("ip", mesh.node_space(1), ["link add top up type bridge"])
    mesh.start_all()
    mesh.wait_until_meshed()

    def merges():
        return "generic-receive-offload: on" in mesh.on_node(1, "ethtool", "-k", "lan").stdout

    assert merges()
    batch("ip", mesh.node_space(1), ["link set lan master top"])
    wait_for(lambda: not merges(), 10, "GRO to be switched off")


@pytest.mark.parametrize("family", [4, 6])
def test_checksums_that_a_virtual_host_leaves_to_its_card_are_finished(lab, family):
    mesh = lab(graph([1, 2]))
    for node in 1, 2:
        assert mesh.on_host(node, "ethtool", "-K", "eth0", "tx", "on").returncode == 0
    assert mesh.transfer(1, 2, family=family, size=100_001)
    mesh.stream(1, 2, family=family, size=65).arrives_whole(50)
    assert port_of(mesh, 1, "lan")["rx_bytes"] > 100_000


@pytest.mark.long
def test_failing_sends_are_a_finding_until_they_are_few(lab):
    """A static neighbour gets no echoes, so the node never learns what size the link carries."""
    config = {"policy": {"rules": [static_rule(([5], 1))]}}
    mesh = lab(graph([1, 2], hosts=[1], config={1: config}), start=False)
    uplink, lan = mesh.config(1)["ports"]
    neighbor = {"id": 5, "mac": "02:00:00:00:00:05"}
    mesh.edit(1, ports=[{**uplink, "static_neighbors": [neighbor]}, lan])
    wire = mesh.topology.node(1).ports[0].wire
    batch("ip", mesh.wire, [f"link set {wire} mtu 1280"])
    mesh.start(1)
    mesh.wait_until_attached(1)
    host = mesh.extras.enter_context(
        socket_in(mesh.host_space(1), socket.AF_INET, socket.SOCK_DGRAM)
    )

    def finding_after(count):
        for _ in range(count):
            host.sendto(bytes(1400), ("198.18.5.2", 9))
        return matching(mesh, 1, "of its sends have failed")

    (found,) = wait_for(lambda: finding_after(50), 30, "the finding")
    assert "data plane's log" in found["remedy"] and "under 1%" in found["remedy"]
    wait_for(lambda: "cannot send (the device dropped" in mesh.log(1), 10, "the cause")
    batch("ip", mesh.wire, [f"link set {wire} mtu 1700"])
    wait_for(lambda: not finding_after(5000), 60, "the finding to go")


def test_sends_that_fail_are_counted_and_logged(lab):
    mesh = lab(graph([1, 2]))
    # A veth drops what is too long for its peer, and tells the sender.
    batch("ip", mesh.wire, [f"link set {mesh.topology.node(1).ports[0].wire} mtu 1280"])
    mesh.stream(1, 2, size=1400)
    wait_for(lambda: "port mesh1: cannot send" in mesh.log(1), 10, "the log line")
    assert port_of(mesh, 1, "mesh1")["tx_errors"] > 0 and mesh.drops(1)["tx_error"] > 0


def test_doctor_names_another_program_on_an_interface(lab):
    mesh = lab(graph([1, 2], hosts=[]), start=False)
    mesh.start(1)
    wait_for(lambda: port_of(mesh, 1, "mesh1").get("state") == "up", 20, "the first node")
    for plane in "dataplane", "controlplane":
        mesh.spawn(mesh.node_space(1), program(f"braid-{plane}"), "-c", mesh.config_file(2))

    def report():
        return mesh.on_node(1, *mesh.ctl_command(2, "doctor")).stdout

    wait_for(lambda: "already has an XDP program\n  remedy: stop its owner" in report(), 20, "it")
    mesh.stop(1)
    wait_for(lambda: "is up, and hears no neighbour" in report(), 30, "the port to open")


@pytest.mark.parametrize("mode", ["xdpdrv", "xdpgeneric"])
def test_a_program_that_was_left_on_an_interface_is_removed(lab, tmp_path, mode):
    mesh = lab(graph([1, 2]), start=False)
    source = '__attribute__((section("xdp"))) int pass(void *frame) { return 2; }'
    run(["clang", "-O2", "-target", "bpf", "-xc", "-c", "-", "-o", tmp_path / "pass.o"], source)
    batch("ip", mesh.node_space(1), [f"link set mesh1 {mode} object {tmp_path}/pass.o section xdp"])
    mesh.start_all()
    mesh.wait_until_attached(1)
    follow(mesh, 1, finds(mesh, 1, "already has an XDP program"))
    assert mesh.ready().pings(1, 2)
    is_sound(mesh, 1)


def card_with_a_short_ring(mesh, name):
    """A TAP that stops its queue when it is full, as a card does and a veth does not."""
    tap, backpressure, get_features = 0x1002, 0x80, 0x800454CF
    with entered(mesh.node_space(1)):
        card = os.open("/dev/net/tun", os.O_RDWR | os.O_NONBLOCK)
    mesh.extras.callback(os.close, card)
    if not struct.unpack("I", fcntl.ioctl(card, get_features, bytes(4)))[0] & backpressure:
        pytest.skip("this kernel's TAP devices never stop their queue")
    fcntl.ioctl(card, TUNSETIFF, struct.pack("16sH22x", name.encode(), tap | backpressure))
    batch("ip", mesh.node_space(1), [f"link set {name} txqueuelen 256 up"])
    return card


def test_frames_that_a_full_card_refuses_leave_later_or_are_counted(lab):
    neighbor = {"id": 5, "mac": "02:00:00:00:00:05"}
    ports = [
        {"name": "card", "role": "mesh", "interface": "card", "static_neighbors": [neighbor]},
        {"name": "lan", "role": "edge", "interface": "lan"},
    ]
    config = {"ports": ports, "policy": {"rules": [static_rule(([5], 1))]}}
    mesh = lab(graph([1, 2], hosts=[1], config={1: config}), start=False)
    card, frames = card_with_a_short_ring(mesh, "card"), []
    host = mesh.extras.enter_context(
        socket_in(mesh.host_space(1), socket.AF_INET, socket.SOCK_DGRAM)
    )
    mesh.start(1)
    mesh.wait_until_attached(1)

    def burst(count, text):
        for _ in range(count):
            host.sendto(text, ("198.18.5.2", 9))

    def arrived(text):
        with contextlib.suppress(BlockingIOError):
            while True:
                frames.append(os.read(card, 2048))
        return sum(text in frame for frame in frames)

    wait_for(lambda: burst(1, b"first") or arrived(b"first"), 10, "the path")
    # Its hellos would push the frames on.
    with mesh.stopped(1, "controlplane"):
        burst(700, b"burst")
        wait_for(lambda: arrived(b"burst") == 700, 5, "the whole burst")
    burst(1800, b"flood")
    wait_for(lambda: mesh.drops(1)["tx_full"], 5, "the ring to overflow")
    wait_for(lambda: arrived(b"flood") + sum(mesh.drops(1).values()) >= 1800, 5, "every frame")
