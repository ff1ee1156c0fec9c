"""Instructions a packet, counted by callgrind. That is the same on a busy machine."""

import collections
import re
import tempfile
import time
from pathlib import Path
from unittest import mock

from braid_lab.system import run

WARM_S, COUNT_S = 0.7, 1.5
PORTS = re.compile(r"librte_net_(pcap|null)|ld-linux")


def costs(profile):
    """Yields the library, the function and the instructions of each line, without its calls'."""
    library = function = ""
    lines = iter(profile.read_text().splitlines())
    for line in lines:
        if line.startswith("ob="):
            library = line[3:]
        elif line.startswith("fn="):
            function = line[3:]
        elif line.startswith("calls="):
            next(lines)
        elif line[:1].isdigit():
            yield library, function, int(line.split()[1])


class Callgrind:
    directory = None

    @classmethod
    def prefix(cls, reads_counters):
        """A profile ends whenever the packets are counted, so both cover just the same time."""
        if cls.directory is None:
            return []
        return [
            "valgrind",
            "--log-file=/dev/null",
            "--tool=callgrind",
            "--fair-sched=yes",
            "--instr-atstart=no",
            "--compress-strings=no",
            "--compress-pos=no",
            f"--dump-before={reads_counters}",
            f"--callgrind-out-file={cls.directory}/profile",
        ]


def instructions(case):
    """A packet's, for each function. The virtual ports count as one, "ports"."""
    with tempfile.TemporaryDirectory() as directory:
        with mock.patch.object(Callgrind, "directory", directory), case() as forwarder:
            with forwarder.running():
                run(["vgdb", f"--pid={forwarder.pids[0]}", "instrumentation", "on"])
                time.sleep(WARM_S)
                first, earlier = forwarder.count()[1], set(Path(directory).iterdir())
                time.sleep(COUNT_S)
                packets = forwarder.count()[1] - first
            profile = collections.Counter()
            for file in set(Path(directory).iterdir()) - earlier:
                for library, function, count in costs(file):
                    profile["ports" if PORTS.search(library) else function] += count / packets
    return profile
