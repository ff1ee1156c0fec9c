"""Drives card.c, which stands in for a program's network card."""

import ctypes
import mmap
import os
import struct
import time
from pathlib import Path

from braid_lab.system import LabError, is_running, wait_for

# The devices that the card takes over.
VDEVS = "net_null0", "net_null1"
HEAD_BYTES = 96
RECORDING_BYTES = 128 << 20
# More than the header of a record, its padding, and the headers and tag of either program.
RECORD_OVERHEAD_BYTES = 144
PATIENCE_S = 60
ENDLESS = 1 << 60

# DPDK's RTE_PTYPE_*
ETHERNET = 0x1
NETWORKS = {b"\x08\x00": (0x10, 23), b"\x86\xdd": (0x40, 20)}  # with where they name the protocol
TRANSPORTS = {6: 0x100, 17: 0x200}


def words(names, padded_to):
    fields = [(name, ctypes.c_uint64) for name in names.split()]
    return [*fields, ("padding", ctypes.c_uint8 * (padded_to - 8 * len(fields)))]


class Queue(ctypes.Structure):
    _fields_ = words("limit first end next received sent recorded began_ns ended_ns running", 128)


class Registers(ctypes.Structure):
    _fields_ = [
        ("queues", Queue * 4),
        *words("tape_size cold clock_ns clock_step_ns clock_reads", 128),
    ]


def record(frame):
    kind = ETHERNET
    if frame[12:14] in NETWORKS:
        network, protocol_at = NETWORKS[frame[12:14]]
        kind |= network | TRANSPORTS.get(frame[protocol_at], 0)
    return struct.pack(f"=IHH{HEAD_BYTES}s", kind, len(frame), 0, frame)


class Tape:
    """The heads of some frames. `header_bytes` of each are not part of the hosts' IP packet."""

    def __init__(self, frames, header_bytes=14):
        self.records, total_bytes = [], 0
        for frame in frames:
            self.records.append(record(frame))
            total_bytes += len(frame)
        self.packet_bytes = total_bytes / len(self.records) - header_bytes


class Card:
    """Each queue gets its own part of the tape. Without a tape, another card records one."""

    def __init__(self, tape=None, queues=1, cold=False, records_to=None):
        if "avx2" not in Path("/proc/cpuinfo").read_text().split():
            raise LabError("the benchmark's ports need a CPU with AVX2")
        self.tape, self.records_to = tape, records_to
        # Of its program, once that is started
        self.pid = None
        size = sum(map(len, tape.records)) if tape else RECORDING_BYTES
        self.file = open(os.memfd_create("card"), "r+b")
        self.file.truncate(ctypes.sizeof(Registers) + size)
        memory = mmap.mmap(self.file.fileno(), 0)
        self.registers = registers = Registers.from_buffer(memory)
        registers.tape_size, registers.cold = size, cold
        self.queues = registers.queues[:queues]
        memory.seek(ctypes.sizeof(Registers))
        for i, queue in enumerate(self.queues if tape else []):
            share = len(tape.records) // queues
            queue.first = queue.next = memory.tell() - ctypes.sizeof(Registers)
            part = b"".join(tape.records[i * share : (i + 1) * share])
            queue.end = queue.first + memory.write(part)

    def __enter__(self):
        return self

    def __exit__(self, *unused):
        self.file.close()

    def path(self):
        return f"/proc/{os.getpid()}/fd/{self.file.fileno()}"

    def prefix(self):
        """Of the command whose ports these are."""
        library = Path(os.environ["BRAID_BUILD"], "tests", "bench_card.so")
        far = [f"CARD_RECORDS_TO={self.records_to.path()}"] if self.records_to else []
        return ["env", f"LD_PRELOAD={library}", f"CARD={self.path()}", *far]

    def total(self, counter):
        return sum(getattr(queue, counter) for queue in self.queues)

    def step_clock(self, step_ns, from_ns):
        """From now on the worker's clock moves only with the frames that it reads."""
        self.registers.clock_ns = from_ns - step_ns * self.total("received")
        self.registers.clock_step_ns = step_ns

    def _wait_until(self, condition):
        def done():
            if not is_running(self.pid):
                raise LabError("the program has ended")
            return all(map(condition, self.queues))

        wait_for(done, PATIENCE_S, "the program to read its port")

    def run(self, packets=ENDLESS, seconds=None):
        """Plays so many on each queue, or for so long. Returns received, sent, and the seconds."""
        received, sent, began_ns = self.total("received"), self.total("sent"), time.monotonic_ns()
        for queue in self.queues:
            queue.limit = queue.received + packets
        if seconds:
            self._wait_until(lambda queue: queue.running)
            time.sleep(seconds)
            for queue in self.queues:
                queue.limit = 0
        self._wait_until(lambda queue: queue.ended_ns > began_ns and not queue.running)
        ns = max(q.ended_ns for q in self.queues) - min(q.began_ns for q in self.queues)
        return self.total("received") - received, self.total("sent") - sent, ns / 1e9

    def record_from(self, sender, packets):
        """Replaces the tape with new frames, at most so many. Returns their number."""
        queue = self.queues[0]
        queue.end = queue.next = queue.recorded = 0
        fit = int(RECORDING_BYTES / (sender.tape.packet_bytes + RECORD_OVERHEAD_BYTES))
        packets = min(packets, fit)
        sender.run(packets)
        wait_for(lambda: queue.recorded >= packets, 10, "the sender to seal every packet")
        return packets
