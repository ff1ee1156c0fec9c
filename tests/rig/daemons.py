"""Debian's BIRD and FRR, each in a namespace of a lab, which ends them when it goes down."""

import shutil
import subprocess
import tempfile
from pathlib import Path

from braid_lab.system import batch, inside, program, run, wait_for


class Daemon:
    def __init__(self, mesh, space):
        self.mesh, self.space, self.children = mesh, space, []
        # Not in the lab's directory, which only root may enter.
        self.home = Path(tempfile.mkdtemp(prefix=f"{space}-"))
        mesh.extras.callback(shutil.rmtree, self.home)
        mesh.extras.callback(self.stop)

    def _start(self, socket, *command):
        self.children.append(subprocess.Popen(inside(self.space, command)))
        wait_for((self.home / socket).exists, 30, f"{command[0]} to start")

    def stop(self):
        """As a service manager would, so the daemon takes its routes out of the kernel."""
        while self.children:
            child = self.children.pop()
            child.terminate()
            child.wait()


class Bird(Daemon):
    """`config` is the text of bird.conf."""

    def __init__(self, mesh, space, config):
        super().__init__(mesh, space)
        self.file = self.home / "bird.conf"
        self.file.write_text(config)
        run([program("bird"), "-p", "-c", self.file])
        self._start("ctl", program("bird"), "-f", "-c", self.file, "-s", self.home / "ctl")

    def ask(self, command):
        return run([program("birdc"), "-s", self.home / "ctl", command])

    def configure(self, config):
        self.file.write_text(config)
        answer = self.ask("configure")
        assert "Reconfigur" in answer, answer


class Frr(Daemon):
    """`config` is the text of frr.conf, and `daemons` are those that run beside zebra."""

    def __init__(self, mesh, space, config, daemons=("ospfd", "ospf6d")):
        super().__init__(mesh, space)
        shutil.chown(self.home, "frr", "frr")
        for name in "zebra", *daemons:
            files = ["-f", "/dev/null", "-i", self.home / f"{name}.pid", "-z", self.home / "zserv"]
            self._start(
                f"{name}.vty", f"/usr/lib/frr/{name}", "-P", 0, "--vty_socket", self.home, *files
            )
        self.configure(config)

    def ask(self, command):
        return run(["vtysh", "--vty_socket", self.home, "-c", command])

    def configure(self, config):
        """Adds to the running configuration."""
        (self.home / "frr.conf").write_text(config)
        run(["vtysh", "--vty_socket", self.home, "-f", self.home / "frr.conf"])


def add_router(mesh, name):
    """A namespace that forwards, for a router outside the mesh."""
    space = f"{mesh.name}-{name}"
    run(["ip", "netns", "add", space])
    mesh.extras.callback(run, ["ip", "netns", "delete", space])
    settings = "ipv4.ip_forward=1", "ipv6.conf.all.forwarding=1", "ipv6.conf.default.accept_dad=0"
    run(inside(space, ["sysctl", "-q", *(f"net.{setting}" for setting in settings)]))
    batch("ip", space, ["link set lo up"])
    return space


def add_cable(near, far):
    """Each end is a namespace, the name of the interface there, and its addresses."""
    batch("ip", near[0], [f"link add name {near[1]} type veth peer name {far[1]} netns {far[0]}"])
    for space, device, *addresses in near, far:
        run(inside(space, ["ethtool", "-K", device, "tx", "off", "tso", "off", "gso", "off"]))
        lines = [f"address add {address} dev {device}" for address in addresses]
        batch("ip", space, [*lines, f"link set {device} up"])


def kernel_routes(space, *selectors):
    """For each prefix of either family, the line of `ip route` for its best route."""
    lines = (run(["ip", "-n", space, "-o", f, "route", "show", *selectors]) for f in ("-4", "-6"))
    routes = {}
    for line in reversed("".join(lines).splitlines()):
        words = line.split()
        routes[words[words[0] in ("unreachable", "blackhole", "prohibit")]] = line
    return routes
