"""A lab, with all that a test does to one."""

import contextlib
import itertools
import json
import os
import re
import signal
import subprocess
import threading
import time
from pathlib import Path
from unittest import mock

from braid_lab.lab import PLANES, Lab
from braid_lab.system import LabError, inside, run, wait_for
from braid_lab.topology import Topology

from .traffic import Stream, Tap, family_of, socket_in

serials = itertools.count()


class Shares(dict):
    def __missing__(self, node):
        return 0


class Mesh(Lab):
    def __init__(self, topology):
        super().__init__(f"t{os.getpid()}x{next(serials)}", Topology(topology))
        self.extras = contextlib.ExitStack()
        # By node number: where its programs are, if not in $BRAID_BUILD.
        self.builds = {}
        # For every node, in place of the default.
        self.encryption = None

    def _config(self, node):
        config = super()._config(node)
        if self.encryption:
            config["security"]["encryption"] = self.encryption
        return config

    def _build_of(self, name):
        build = self.builds.get(self.topology.node(name).number)
        if build is None:
            return contextlib.nullcontext()
        return mock.patch.dict(os.environ, BRAID_BUILD=str(build))

    def start(self, name, planes=PLANES, prefix=()):
        with self._build_of(name):
            super().start(name, planes, prefix)

    def ctl_command(self, name, *words):
        with self._build_of(name):
            return super().ctl_command(name, *words)

    def down(self):
        try:
            self.extras.close()
        finally:
            super().down()

    def ready(self):
        self.wait_until_meshed()
        self.wait_for_routes()
        return self

    def wait_until_attached(self, node):
        """Until the node's control plane has heard from its data plane."""

        def ports():
            with contextlib.suppress(LabError):
                return self.show(node, "ports")

        wait_for(ports, 30, f"node {node} to start")

    def monitor(self, node, file, *options):
        """Writes the node's events to the file, missing none that happen after this returns."""
        with open(file, "wb") as events:
            command = self.ctl_command(node, "monitor", *options)
            child = self.spawn(self.node_space(node), *command, stdout=events)
        stat = Path(f"/proc/{child.pid}/stat")
        wait_for(lambda: "(braidctl) S" in stat.read_text(), 10, "the monitor to send its request")
        # Clients are served in the order that they came.
        self.show(node, "node")
        return child

    @contextlib.contextmanager
    def stopped(self, node, plane):
        os.kill(self.pid(node, plane), signal.SIGSTOP)
        try:
            yield
        finally:
            os.kill(self.pid(node, plane), signal.SIGCONT)

    def address(self, node, family=4):
        return self.topology.node(node).address(2, family)

    def port(self, node, towards, which=None):
        return self.topology.between(node, towards, which)[0][0].name

    def on_host(self, node, *command):
        return self._completed(self.host_space(node), command)

    def on_node(self, node, *command):
        return self._completed(self.node_space(node), command)

    def _completed(self, space, command):
        return subprocess.run(
            inside(space, command),
            text=True,
            timeout=90,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
        )

    def spawn(self, space, *command, **options):
        child = subprocess.Popen(inside(space, command), **{"stdout": subprocess.PIPE, **options})
        self.extras.callback(child.wait)
        self.extras.callback(child.kill)
        return child

    def pings(self, source, target, *options, family=4):
        return (
            self.on_host(
                source, "ping", "-nc1", "-W3", *options, self.address(target, family)
            ).returncode
            == 0
        )

    def stream(self, source, target, **options):
        stream = Stream(self, source, target, **options)
        self.extras.callback(stream.close)
        return stream

    def tap(self, sender, receiver, which=None):
        tap = Tap(self, sender, receiver, which)
        self.extras.callback(tap.stop)
        return tap

    def transfer(self, source, target, family=4, size=1 << 20):
        """Sends random bytes over TCP, and returns whether they arrive unchanged."""
        address, data = self.address(target, family), os.urandom(size)
        with socket_in(self.host_space(target), family_of(address)) as listener, socket_in(
            self.host_space(source), family_of(address)
        ) as client:
            listener.bind((address, 0))
            listener.listen()
            client.settimeout(20)
            client.connect(listener.getsockname())
            with listener.accept()[0] as server:
                server.settimeout(20)
                sender = threading.Thread(target=client.sendall, args=[data], daemon=True)
                sender.start()
                return server.makefile("rb").read(size) == data

    def iperf(self, source, target, *options, space=None, address=None):
        """Starts a transfer. `result` reads its report."""
        port, space = 5201 + next(serials) % 20000, space or self.host_space(target)
        self.spawn(
            space, "iperf3", "-s", "-p", port, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
        )
        wait_for(lambda: f":{port} " in run(inside(space, ["ss", "-Hltn"])), 10, "iperf3")
        return self.spawn(
            self.host_space(source),
            "iperf3",
            "-J",
            "-p",
            port,
            "-c",
            address or self.address(target),
            *options,
        )

    def flood(self, source, target, mbps, flows=1, seconds=60):
        return self.iperf(
            source, target, "-u", "-l", 1400, "-b", f"{mbps / flows}M", "-P", flows, "-t", seconds
        )

    def shares(self, node, to=None, policy=None):
        """The share of each path's second node, or of its only one. It is 0 until one is found."""
        shares = Shares()
        for path in self.show(node, "paths"):
            if to in (None, path["node"]) and policy in (None, path["policy"]):
                shares[path["hops"][0]] += path["share"]
        return shares

    def wait_for_paths(self, node, count):
        wait_for(
            lambda: sum(p["state"] == "up" and p["share"] > 0 for p in self.show(node, "paths"))
            >= count,
            15,
            f"{count} paths",
        )

    def gateways(self, node):
        return sorted(
            gateway
            for route in self.show(node, "routes")
            if route["prefix"] == "0.0.0.0/0"
            for gateway in route["nodes"]
        )

    def problems(self, node):
        """What `doctor` calls a problem, each with its remedy."""
        report = json.loads(self.on_node(node, *self.ctl_command(node, "doctor", "--json")).stdout)
        found = [each for each in report["findings"] if each["level"] == "problem"]
        return [f"{each['finding']}: {each['remedy']}" for each in found]

    def drops(self, node):
        return {drop["reason"]: drop["count"] for drop in self.show(node, "drops")}

    def neighbor(self, node, other):
        return next(each for each in self.show(node, "neighbors") if each["id"] == other)

    def config(self, node):
        return json.loads(self.config_file(node).read_text())

    def edit(self, node, **sections):
        self.write_config(node, {**self.config(node), **sections})

    def memory_kb(self, node):
        return sum(
            int(re.search(r"VmRSS:\s*(\d+)", Path(f"/proc/{pid}/status").read_text())[1])
            for pid in (self.pid(node, "dataplane"), self.pid(node, "controlplane"))
        )


def result(iperf):
    report = json.loads(iperf.communicate(timeout=120)[0])
    assert "error" not in report, report["error"]
    return report


def holds(condition, seconds):
    """Whether the condition is true every time that it is looked at, for so long."""
    deadline = time.monotonic() + seconds
    while time.monotonic() < deadline:
        if not condition():
            return False
        time.sleep(0.1)
    return True
