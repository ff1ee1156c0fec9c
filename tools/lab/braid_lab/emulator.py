"""Starts braid-emulator, and tells it what each link is like."""

import json
import socket
import subprocess
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from .conditions import Conditions
from .system import LabError, inside, program
from .topology import Port, Segment


class Emulator:
    """It runs in the namespace of the lab's links, and ends with it."""

    def __init__(self, namespace: str, address: Path, segments: Iterable[Segment] = ()) -> None:
        self.sectors = [segment for segment in segments if segment.is_sector]
        self.namespace = namespace
        self.address = address
        self.child: subprocess.Popen[bytes] | None = None

    def start(self) -> None:
        with socket.socket(socket.AF_UNIX) as listener:
            listener.bind(str(self.address))
            listener.listen()
            self.child = subprocess.Popen(
                inside(self.namespace, [program("braid-emulator")]),
                stdin=listener.fileno(),
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
                start_new_session=True,
            )

    def reap(self) -> None:
        if self.child is not None:
            self.child.kill()
            self.child.wait()

    def _ask(self, sender: Port, receiver: Port, **request: Any) -> dict[str, int]:
        segment = sender.segment
        if segment.is_sector:
            sector = self.sectors.index(segment)
            request.update(sector=sector, receiver=receiver.mac)
        text = json.dumps(
            {"from": sender.bridge, "to": receiver.wire, "mtu": segment.mtu, **request}
        )
        try:
            with socket.socket(socket.AF_UNIX) as connection:
                connection.settimeout(30)
                connection.connect(str(self.address))
                connection.sendall(text.encode())
                connection.shutdown(socket.SHUT_WR)
                reply: dict[str, Any] = json.load(connection.makefile())
        except (OSError, ValueError) as error:
            raise LabError(f"the link emulator does not answer: {error}") from None
        if "error" in reply:
            raise LabError(f"the link emulator: {reply['error']}")
        return reply

    def configure(self, sender: Port, conditions: Conditions, receiver: Port | None = None) -> None:
        """What leaves by this port. A schedule or a trace starts now."""
        receiver = receiver or sender.peers[0]
        self._ask(sender, receiver, settings=conditions.request(sender.salt(receiver)))

    def restart(self, sender: Port, receiver: Port, **changes: Any) -> None:
        """Starts one direction afresh, as the topology has it but for these changes."""
        conditions = sender.conditions(receiver, **changes)
        if conflict := conditions.find_conflict(sender.segment.is_sector):
            raise LabError(conflict)
        self.configure(sender, conditions, receiver)

    def counters(self, sender: Port, receiver: Port | None = None) -> dict[str, int]:
        """Frames delivered, lost, overflowed, and missed by an emulator that is short of CPU."""
        return self._ask(sender, receiver or sender.peers[0])
