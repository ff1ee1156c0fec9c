"""The lab's link emulator, with frames sent straight across it and with nodes on it."""

import socket
import struct
import time

import pytest
from rig import graph, socket_in

from braid_lab.conditions import Conditions
from braid_lab.system import LabError, wait_for
from braid_lab.topology import Topology

EXPERIMENTAL_ETHERTYPE = 0x88B6


class Ends:
    """Sends numbered frames of 1,000 bytes from one idle node to another."""

    def __init__(self, mesh, sender, receiver):
        self.mesh, (self.port, self.peer) = mesh, mesh.topology.between(sender, receiver)[0]
        self.source, self.sink = (self._open(node) for node in (sender, receiver))

    def _open(self, node):
        made = socket_in(self.mesh.node_space(node), socket.AF_PACKET, socket.SOCK_RAW, 0)
        made.bind((self.port.name, EXPERIMENTAL_ETHERTYPE))
        made.settimeout(10)
        return self.mesh.extras.enter_context(made)

    def send(self, numbers):
        destination = bytes.fromhex(self.peer.mac.replace(":", ""))
        for n in numbers:
            head = struct.pack("!6s6sHI", destination, b"\2from.", EXPERIMENTAL_ETHERTYPE, n)
            self.source.send(head.ljust(1000, b"x"))

    def receive(self):
        return struct.unpack_from("!I", self.sink.recv(2000), 14)[0]

    def seconds_for(self, count):
        began = time.monotonic()
        self.send(range(count))
        assert [self.receive() for _ in range(count)] == list(range(count))
        return time.monotonic() - began

    def counters(self):
        return self.mesh.emulator.counters(self.port, self.peer)


def test_frames_keep_their_order_and_take_each_directions_time(lab, saved):
    trace = saved("".join(f"{ms}\n" for ms in range(3, 3000, 3)), "4-mbps.trace")
    back = {"trace": str(trace), "delay_ms": 200}
    link = {"delay_ms": 50, "jitter_ms": 5, "reverse": back}
    mesh = lab(graph([1, 2], rate_mbps=8, emulate=link), start=False)
    assert Ends(mesh, 1, 2).seconds_for(80) >= 0.05 + 0.08
    assert Ends(mesh, 2, 1).seconds_for(80) >= 0.2 + 0.155
    mesh.set_rate(1, 2, 0.4)
    assert Ends(mesh, 1, 2).seconds_for(10) >= 0.05 + 0.2


def test_every_frame_is_delivered_lost_or_refused_by_a_full_queue(lab):
    mesh = lab(graph([1, 2], emulate={"loss_percent": 20}), start=False)
    ends = Ends(mesh, 1, 2)
    ends.send(range(1000))
    wait_for(
        lambda: sum(map(ends.counters().get, ["delivered", "lost"])) >= 1000,
        10,
        "the frames to pass",
    )
    assert 140 < ends.counters()["lost"] < 260
    assert ends.counters()["overflowed"] == ends.counters()["missed"] == 0
    mesh.emulate(1, 2, schedule=[[600, 0], [600, 0.8]], queue_ms=1000)
    ends.send(range(100))
    wait_for(lambda: ends.counters()["overflowed"] >= 49, 10, "a queue of 50 kB to fill")


def test_nodes_mesh_across_it_and_cuts_taps_and_replugging_work(lab):
    mesh = lab(graph([1, 2], rate_mbps=20, emulate={"delay_ms": 5}, port={"rate_mbps": None}))
    assert "rate_mbps" not in mesh.config(1)["ports"][0]
    tap = mesh.tap(1, 2)
    assert mesh.transfer(1, 2, size=200_000)
    wait_for(lambda: len(tap.packets()) > 100, 10, "the tap to see the transfer")
    mesh.cut(1, 2, one_way=True)
    assert not mesh.pings(1, 2, "-W0.3")
    mesh.heal(1, 2)
    wait_for(lambda: mesh.pings(1, 2, "-W0.3"), 20, "the link to heal")
    port = mesh.topology.between(2, 1)[0][0]
    mesh.unplug(port)
    mesh.plug(port.node, [port])
    wait_for(lambda: mesh.pings(1, 2, "-W0.3"), 30, "the new interface to join")


def test_dropouts_delay_steps_and_other_peoples_traffic_reach_the_frames(lab):
    mesh = lab(graph([1, 2], rate_mbps=8, emulate={"dropouts": [[0.001, 600]]}), start=False)
    ends = Ends(mesh, 1, 2)
    ends.send(range(10))
    wait_for(lambda: ends.counters()["lost"] >= 10, 10, "the frames to be lost")
    mesh.emulate(1, 2, dropouts=[], delay_schedule=[[600, 150], [1, 0]])
    assert ends.seconds_for(1) >= 0.15
    mesh.emulate(1, 2, dropouts=[], cross_traffic=[[600, "tcp"]], queue_ms=50)
    wait_for(
        lambda: ends.send(range(5)) or ends.counters()["overflowed"], 20, "the other's full queue"
    )
    assert ends.counters()["cross_traffic_bytes"] > 50_000


def test_a_sectors_stations_have_their_own_rates_and_mesh_with_the_access_point_alone(lab):
    stations = [([1, n], {"rate_mbps": mbps}) for n, mbps in ((2, 60), (3, 4))]
    mesh = lab(graph(*stations, hosts=[2, 3], sector="north"))
    assert [port["rate_mbps"] for port in mesh.config(1)["ports"]] == [60]
    assert [[each["id"] for each in mesh.show(n, "neighbors")] for n in (2, 3)] == [[1], [1]]
    assert mesh.transfer(2, 3, size=100_000)
    assert Ends(mesh, 1, 3).seconds_for(50) >= 0.1


@pytest.mark.parametrize(
    "properties, complaint",
    [
        ({"emulate": 5}, "emulate: must be an object"),
        ({"emulate": {"delay": 5}}, "emulate.delay: is unknown; the keys are"),
        ({"emulate": {"loss_percent": "2"}}, "loss_percent: must be a number from 0 to 100"),
        ({"emulate": {"reverse": {"delay_ms": -1}}}, "reverse.delay_ms: must be a number"),
        ({"emulate": {"schedule": [[1, 5], [0, 5]]}}, r"schedule\[1\]: must be \[seconds"),
        ({"emulate": {"schedule": [[1, 0]]}}, "no step with a rate above 0"),
        ({"emulate": {"schedule": [[1, 5]], "trace": "x"}}, "takes only one of"),
        ({"emulate": {"loss_percent": 80, "loss_burst": 2}}, "too short to lose 80%"),
        ({"emulate": {"delay_ms": 1, "delay_schedule": [[1, 5]]}}, "takes only one of delay_ms"),
        ({"emulate": {"dropouts": [[1, 0]]}}, r"dropouts\[0\]: must be \[seconds working"),
        ({"emulate": {"cross_traffic": [[1, "udp"]]}}, 'or "tcp"'),
        ({"emulate": {"cross_traffic": [[1, "tcp"]]}}, "needs a link with a rate"),
        ({"sector": "a"}, "a link in a `sector` needs `rate_mbps`"),
        ({"sector": "a", "tunnel": {}}, "`sector` cannot be a tunnel"),
        ({"emulate": {}, "segment": "a"}, "`segment` cannot be emulated"),
    ],
)
def test_a_bad_property_is_named(properties, complaint):
    with pytest.raises(LabError, match=rf"links\[0\].*{complaint}"):
        Topology(graph([1, 2], **properties))


def test_a_sector_has_one_access_point():
    with pytest.raises(LabError, match=r'links\[1\]: must lead from the access point, "1"'):
        Topology(graph([1, 2, 3], sector="a", rate_mbps=10))


@pytest.mark.parametrize(
    "text, complaint",
    [
        ("1\n2.5\n", "line 2: must be whole milliseconds"),
        ("5\n\n4\n", "line 3: the times must not go back"),
        ("0\n0\n", "needs a time above 0"),
        ("", "needs a time above 0"),
        (None, "No such file"),
    ],
)
def test_a_bad_trace_is_named(tmp_path, text, complaint):
    if text is not None:
        (tmp_path / "trace").write_text(text)
    topology = Topology(graph([1, 2], emulate={"trace": "trace"}), str(tmp_path / "lab.json"))
    with pytest.raises(LabError, match=f"{tmp_path}/trace: .*{complaint}"):
        topology.node(1).ports[0].conditions().steps()


def test_a_trace_has_the_capacity_of_its_lines_and_loops(saved):
    conditions = Conditions({"trace": str(saved("0\r\n1\r\n1\r\n10\r\n", "trace"))})
    assert conditions.mean_mbps(0, 1) == pytest.approx(4 * 12000 / 0.01 / 1e6)
    assert conditions.mean_mbps(0.011, 0.019) == pytest.approx(0, abs=1e-6)
