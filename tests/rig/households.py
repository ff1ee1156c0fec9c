"""Several households' traffic at once, on real sockets, and what each of them gets."""

import contextlib
import itertools
import select
import socket
import struct
import time
from dataclasses import dataclass, field

from braid_lab.system import batch

from .traffic import family_of, socket_in

EF = 46
SO_TIMESTAMPNS = 35
DRAIN_S = 1
CHUNK = bytes(32768)


@dataclass(frozen=True)
class Load:
    """CUBIC transfers, or UDP if it has a rate. The household's host opens every flow."""

    host: int
    flows: int = 1
    mbps: float = 0
    dscp: int = 0
    size: int = 1200


@dataclass
class Outcome:
    """`mbps` is of payload. The loss and the one-way delays are UDP's alone."""

    mbps: float = 0
    sent: int = 0
    delays_ms: list = field(default_factory=list)

    @property
    def loss(self):
        return 1 - len(self.delays_ms) / self.sent

    def delay_ms(self, quantile=0.5):
        return sorted(self.delays_ms)[int(quantile * len(self.delays_ms))]


class Households:
    """Further addresses on a node's host, and the server that they all use."""

    def __init__(self, mesh, node, server_space, server, address_of=None):
        self.space, self.server_space, self.server = mesh.host_space(node), server_space, server
        family = 6 if ":" in server else 4
        self.address_of = address_of or (lambda n: mesh.topology.node(node).address(n, family))

    def measure(self, *loads, up=False, warm_up_s=3, seconds=6):
        """An outcome for each load. They are downloads unless `up`."""
        length = "64 nodad" if ":" in self.server else "24"
        addresses = (f"{self.address_of(load.host)}/{length}" for load in loads)
        batch("ip", self.space, [f"address replace {each} dev eth0" for each in addresses])
        with contextlib.ExitStack() as self.stack:
            flows = [[self._open(load, up) for _ in range(load.flows)] for load in loads]
            return run_flows(loads, flows, warm_up_s, seconds)

    def _socket(self, space, address, load):
        kind = socket.SOCK_DGRAM if load.mbps else socket.SOCK_STREAM
        made = self.stack.enter_context(socket_in(space, family_of(address), kind))
        made.setsockopt(socket.IPPROTO_IP, socket.IP_TOS, load.dscp << 2)
        if ":" in address:
            made.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_TCLASS, load.dscp << 2)
        if load.mbps:
            made.setsockopt(socket.SOL_SOCKET, SO_TIMESTAMPNS, 1)
        else:
            made.setsockopt(socket.IPPROTO_TCP, socket.TCP_CONGESTION, b"cubic")
            made.setsockopt(socket.IPPROTO_TCP, socket.TCP_NOTSENT_LOWAT, len(CHUNK))
            # A reset at the end, so that nothing is left to disturb the next measurement
            made.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
        made.settimeout(30)
        made.bind((address, 0))
        return made

    def _open(self, load, up):
        """The sender and the receiver."""
        near = self._socket(self.space, self.address_of(load.host), load)
        far = self._socket(self.server_space, self.server, load)
        if load.mbps:
            near.connect(far.getsockname())
            for _ in range(30):
                near.send(b"")
                if is_readable(far):
                    break
            far.connect(far.recvfrom(1)[1])
        else:
            far.listen()
            near.connect(far.getsockname())
            far = self.stack.enter_context(far.accept()[0])
        for each in near, far:
            each.setblocking(False)
        return (near, far) if up else (far, near)


def is_readable(one, timeout_ms=1000):
    poll = select.poll()
    poll.register(one, select.POLLIN)
    return bool(poll.poll(timeout_ms))


def run_flows(loads, flows, warm_up_s, seconds):
    began = time.time()
    first, last = began + warm_up_s, began + warm_up_s + seconds
    outcomes = [Outcome() for _ in loads]
    actions, paced = {}, []

    def write(sender, _):
        sender.send(CHUNK)

    def read(receiver, outcome):
        size = len(receiver.recv(1 << 18))
        outcome.mbps += 8e-6 * size / seconds * (first <= time.time() < last)

    def read_datagram(receiver, outcome):
        data, ((_, _, stamp),), *_ = receiver.recvmsg(1 << 16, 64)
        whole, nano = struct.unpack("qq", stamp)
        arrived, sent = whole + nano / 1e9, struct.unpack_from("d", data)[0] if data else 0
        outcome.mbps += 8e-6 * len(data) / seconds * (first <= arrived < last)
        if first <= sent < last:
            outcome.delays_ms.append(1e3 * (arrived - sent))

    def pace(load, senders, outcome):
        """Each step sends the packets that are due."""
        due, gap = began, 8e-6 * load.size / load.mbps
        for sender in itertools.cycle(senders):
            while due > (now := time.time()):
                yield
            due += gap
            with contextlib.suppress(BlockingIOError):
                sender.send(struct.pack("d", now).ljust(load.size, b"\0"))
                outcome.sent += first <= now < last
            if int(due / gap) % 64 == 0:
                yield

    with select.epoll() as poll:
        for load, pairs, outcome in zip(loads, flows, outcomes):
            for sender, receiver in pairs:
                poll.register(receiver, select.EPOLLIN)
                actions[receiver.fileno()] = read_datagram if load.mbps else read, receiver, outcome
                if not load.mbps:
                    poll.register(sender, select.EPOLLOUT)
                    actions[sender.fileno()] = write, sender, outcome
            if load.mbps:
                paced.append(pace(load, [sender for sender, _ in pairs], outcome))
        while time.time() < last + DRAIN_S:
            for each in paced:
                next(each)
            for number, _ in poll.poll(0.001):
                action, *arguments = actions[number]
                with contextlib.suppress(BlockingIOError):
                    action(*arguments)
    return outcomes


def crowded_link(households, mbps, **options):
    """Yields a name and figures for each way to take more than one's share of such a link."""
    call = Load(13, mbps=mbps / 20, dscp=EF)

    def measure(*loads):
        return households.measure(*loads, **options)

    def of_call(heard):
        return {"% lost": 100 * heard.loss, "ms": heard.delay_ms()}

    many, one = measure(Load(11, 40), Load(12))
    yield "40 flows and one", {"Mbit/s of 40": many.mbps, "Mbit/s of one": one.mbps}
    _, heard = measure(Load(11, 100), call)
    yield "a call", of_call(heard)
    marked, *others = measure(Load(11, 4, dscp=EF), *(Load(host, 4) for host in range(12, 19)))
    mean = sum(each.mbps for each in others) / len(others)
    yield "all marked", {"its Mbit/s": marked.mbps, "the others' Mbit/s": mean}
    heard, *_ = measure(Load(22, mbps=0.3 * mbps, dscp=EF), *map(Load, range(12, 22)))
    yield "a call of 30%", of_call(heard)
    # Last, because its backlog outlasts it.
    _, one, heard = measure(Load(11, 1000, 3 * mbps), Load(12), call)
    yield "a flood", {"a download's Mbit/s": one.mbps, "% of a call lost": 100 * heard.loss}


def under_a_plan(households, **options):
    """Host 11's own transfers, and the delay that they add to its light flow."""
    light = Load(11, mbps=0.04, size=100)
    (idle,) = households.measure(light, **{**options, "warm_up_s": 1, "seconds": 2})
    bulk, busy = households.measure(Load(11, 4), light, **options)
    added = {f"ms added at {q:.0%}": busy.delay_ms(q) - idle.delay_ms() for q in (0.5, 0.95)}
    return {"Mbit/s": bulk.mbps, **added}
