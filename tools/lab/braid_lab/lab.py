"""A lab's nodes: their configurations and their processes."""

import json
import os
import re
import shutil
import signal
import subprocess
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from .node_config import PLANES as PLANES
from .node_config import node_config
from .system import LabError, inside, is_running, pids_in, program, run, send, wait_for
from .topology import Node, Topology, read_json
from .wiring import HOME, Wiring


class Lab(Wiring):
    """All of its state is in its directory, so that another process can take it over."""

    def __init__(self, name: str, topology: Topology) -> None:
        if not re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9_]{0,31}", name):
            raise LabError(f'"{name}" cannot name a lab: use letters, digits and "_"')
        super().__init__(name, topology)
        self.key_file = self.directory / "key"
        self._children: list[subprocess.Popen[bytes]] = []

    @classmethod
    def open(cls, name: str) -> "Lab":
        file = HOME / name / "topology.json"
        if not file.exists():
            raise LabError(f'no lab "{name}" is up: start one with `braid-lab up TOPOLOGY`')
        return cls(name, Topology(read_json(file)))

    def up(self, start: bool = True) -> None:
        """On any failure, Ctrl-C included, nothing is left behind."""
        if self.directory.exists() or any(Path("/run/netns", s).exists() for s in self.spaces()):
            raise LabError(
                f'a lab "{self.name}" is up already: run `braid-lab down`, ' "or use another --name"
            )
        try:
            self.directory.mkdir(parents=True, mode=0o700)
            (self.directory / "topology.json").write_text(json.dumps(self.topology.graph))
            self.key_file.write_text(run([program("braidctl"), "keygen"]))
            self.key_file.chmod(0o600)
            for node in self.meshed():
                self.write_config(node.name, self._config(node))
                run([program("braidctl"), "check", self.config_file(node.name)])
            self.build()
            if start:
                self.start_all()
        except BaseException:
            self.down()
            raise

    def down(self) -> None:
        """A second Ctrl-C must not leave the job half done."""
        stops = {signal.SIGINT, signal.SIGTERM, signal.SIGHUP}
        before = signal.pthread_sigmask(signal.SIG_BLOCK, stops)
        try:
            self.remove()
            for child in self._children:
                child.kill()
                child.wait()
            shutil.rmtree(self.directory, ignore_errors=True)
        finally:
            signal.pthread_sigmask(signal.SIG_SETMASK, before)

    def meshed(self) -> list[Node]:
        return [node for node in self.topology.nodes.values() if node.ports]

    def _home(self, name: object) -> Path:
        return self.directory / f"n{self.topology.node(name).number}"

    def config_file(self, name: object) -> Path:
        return self._home(name) / "braid.json"

    def _config(self, node: Node) -> dict[str, Any]:
        return node_config(self.topology, node, self._home(node.name), self.key_file)

    def write_config(self, name: object, config: dict[str, Any]) -> None:
        self._home(name).mkdir(exist_ok=True)
        self.config_file(name).write_text(json.dumps(config, indent=2) + "\n")

    def log(self, name: object) -> str:
        file = self._home(name) / "log"
        return file.read_text(errors="replace") if file.exists() else ""

    def pid(self, name: object, plane: str) -> int | None:
        """A recorded id counts only while that process is in the node's namespace."""
        file = self._home(name) / f"{plane}.pid"
        pid = int(file.read_text()) if file.exists() else 0
        ours = any(child.pid == pid for child in self._children if child.poll() is None)
        return pid if ours or pid in pids_in(self.node_space(name)) else None

    def start(
        self, name: object, planes: Iterable[str] = PLANES, prefix: Sequence[str] = ()
    ) -> None:
        for plane in planes:
            command = [*prefix, program(f"braid-{plane}"), "-c", self.config_file(name)]
            with (self._home(name) / "log").open("ab") as log:
                child = subprocess.Popen(
                    inside(self.node_space(name), command),
                    stdout=log,
                    stderr=log,
                    stdin=subprocess.DEVNULL,
                    start_new_session=True,
                )
            self._children.append(child)
            (self._home(name) / f"{plane}.pid").write_text(str(child.pid))

    def start_all(self) -> None:
        for node in self.meshed():
            self.start(node.name)

    def stop(
        self, name: object, planes: Iterable[str] = PLANES, how: signal.Signals = signal.SIGTERM
    ) -> None:
        pids = [pid for plane in planes if (pid := self.pid(name, plane)) is not None]
        for pid in pids:
            send(pid, how)
        wait_for(lambda: not any(map(is_running, pids)), 20, f"node {name} to stop")

    def ctl_command(self, name: object, *words: object) -> list[str]:
        return [program("braidctl"), "-c", str(self.config_file(name)), *map(str, words)]

    def ctl(self, name: object, *words: object) -> str:
        return run(inside(self.node_space(name), self.ctl_command(name, *words)))

    def show(self, name: object, subject: str) -> Any:
        return json.loads(self.ctl(name, "show", subject, "--json"))[subject]

    def _has_neighbors(self, node: Node) -> bool:
        if any(self.pid(node.name, plane) is None for plane in PLANES):
            last_words = self.log(node.name).strip().rpartition("\n")[2]
            raise LabError(f'node "{node.name}" has stopped: {last_words}')
        try:
            found = self.show(node.name, "neighbors")
        except LabError:
            return False
        states = [neighbor["state"] for neighbor in found]
        return states.count("up") >= sum(len(port.peers) for port in node.ports)

    def wait_until_meshed(self) -> None:
        """Until every node has found every neighbour."""
        waiting = self.meshed()

        def done() -> bool:
            while waiting and self._has_neighbors(waiting[-1]):
                waiting.pop()
            return not waiting

        wait_for(done, 30 + len(waiting), "the nodes to find their neighbours")

    def wait_for_routes(self) -> None:
        """Until every node with a host has every other's prefixes in its kernel."""
        hosts = [node for node in self.meshed() if node.host]

        def done(node: Node) -> bool:
            table = run(["ip", "-n", self.node_space(node.name), "route", "show", "table", "all"])
            return all(prefix in table for other in hosts for prefix in other.prefixes)

        wait_for(lambda: all(map(done, hosts)), 30, "the nodes to learn each other's prefixes")


def require_root() -> None:
    if os.geteuid() != 0:
        raise LabError("network namespaces need root: run it with sudo")
