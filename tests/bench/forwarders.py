"""What braid and its yardsticks have in common while they forward between the ports of a card."""

import contextlib
import signal
from pathlib import Path

from braid_lab.system import LabError, send, wait_for

from .card import ENDLESS

HUGEPAGES = Path("/sys/kernel/mm/hugepages/hugepages-2048kB")
SETTLE_S, MEASURE_S = 0.05, 0.2
WARM_UP_PACKETS = 20_000
# What has not left when a run ends may still be in a queue.
LOSS_MAX = 0.01


@contextlib.contextmanager
def hugepages(count):
    """Reserves more if too few are free, and gives them back."""
    total = HUGEPAGES / "nr_hugepages"
    before, free = int(total.read_text()), int((HUGEPAGES / "free_hugepages").read_text())
    total.write_text(str(before + max(count - free, 0)))
    try:
        if int((HUGEPAGES / "free_hugepages").read_text()) < count:
            raise LabError(f"cannot reserve {2 * count} MB of hugepages")
        yield
    finally:
        total.write_text(str(before))


class Forwarder:
    """Processes that are stopped except during their turns, so that two can share a core.

    `sender` is the card of a program that seals frames for this one. Packets count as they leave,
    or as they arrive if `flooded`. `meanwhile` is entered for each turn.
    """

    def __init__(
        self, pids, card, sender=None, lossy=False, flooded=False, meanwhile=contextlib.nullcontext
    ):
        self.pids, self.card, self.sender, self.meanwhile = pids, card, sender, meanwhile
        self.lossy, self.flooded = lossy or flooded, flooded
        self.tape = (sender or card).tape
        self.received = self.sent = 0

    def _signal(self, number):
        for pid in self.pids:
            send(pid, number)

    def __enter__(self):
        def forwards():
            received, sent, _ = self._run(WARM_UP_PACKETS)
            return sent > (0 if self.lossy else 1 - LOSS_MAX) * received

        wait_for(forwards, 30, "the program to forward what it receives")
        self._signal(signal.SIGSTOP)
        return self

    def __exit__(self, failure, *unused):
        self._signal(signal.SIGCONT)
        if failure is None and not self.lossy and self.loss() > LOSS_MAX:
            raise LabError(f"only {self.sent} of {self.received} packets were forwarded")

    def loss(self):
        return 1 - self.sent / self.received

    @contextlib.contextmanager
    def running(self):
        self._signal(signal.SIGCONT)
        with self.meanwhile():
            yield
        self._signal(signal.SIGSTOP)

    def _run(self, packets, seconds=None):
        if self.sender:
            # A replay window takes no frame twice, so each run has new ones, and ends with them.
            return self.card.run(self.card.record_from(self.sender, packets))
        return self.card.run(packets, seconds)

    def run(self, packets=ENDLESS, seconds=None):
        """Returns the packets that count, and the seconds that they took."""
        received, sent, seconds = self._run(packets, seconds)
        self.received, self.sent = self.received + received, self.sent + sent
        return received if self.flooded else sent, seconds

    def take_turn(self):
        """Returns millions of packets a second."""
        with self.running():
            if not self.sender:
                self.run(seconds=SETTLE_S)
            packets, seconds = self.run(seconds=MEASURE_S)
        return packets / seconds / 1e6
