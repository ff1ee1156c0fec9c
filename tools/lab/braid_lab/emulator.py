"""Starts braid-emulator, and tells it what each link is like."""

import json
import socket
import subprocess
from pathlib import Path
from typing import Any

from .conditions import Conditions
from .system import LabError, inside, program
from .topology import Port


class Emulator:
    """It runs in the namespace of the lab's links, and ends with it."""

    def __init__(self, namespace: str, address: Path) -> None:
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

    def _ask(self, sender: Port, request: dict[str, Any]) -> dict[str, int]:
        text = json.dumps({"from": sender.bridge, "mtu": sender.segment.mtu, **request})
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

    def configure(self, sender: Port, conditions: Conditions) -> None:
        """What leaves by this port. A schedule or a trace starts now."""
        end = sender.segment.ports.index(sender)
        request = conditions.request(salt=2 * sender.segment.index + end)
        self._ask(sender, {"to": sender.segment.ports[1 - end].wire, **request})

    def counters(self, sender: Port) -> dict[str, int]:
        """Frames delivered, lost, overflowed, and missed by an emulator that is short of CPU."""
        return self._ask(sender, {})
