"""The thread that watches the links never waits, and an idle node leaves the kernel in peace."""

import contextlib
import os
import re
import signal
import socket
import subprocess
from collections import Counter
from pathlib import Path

from rig import graph

from braid_lab.system import batch, wait_for

# Its sleep, its wake-ups, the channel's doorbell, the lock of a mailbox, and memory.
HARMLESS = {"ppoll", "read", "write", "sendto", "recvfrom", "futex", "getrandom", "close"}
HARMLESS |= {"brk", "mmap", "munmap", "madvise", "mprotect", "clock_gettime", "restart_syscall"}
ASKS_THE_KERNEL = ("ioctl", "openat", "getdents64", "newfstatat", "statx")


@contextlib.contextmanager
def traced(mesh, node, file, *options):
    """Yields a function that counts the data plane's system calls so far, by name."""
    pid = mesh.pid(node, "dataplane")
    strace = subprocess.Popen(["strace", "-qq", "-o", file, *options, "-p", str(pid)])
    try:
        wait_for(lambda: file.exists() and file.stat().st_size > 0, 10, "strace")
        yield lambda: Counter(re.findall(r"^(?:\d+ +)?(\w+)\(", file.read_text(), re.M))
    finally:
        strace.terminate()
        strace.wait()


def is_attached(mesh, node):
    return "braid-channel" in Path(f"/proc/{mesh.pid(node, 'dataplane')}/maps").read_text()


def test_it_waits_neither_for_the_kernel_nor_for_a_control_plane(lab, tmp_path):
    mesh = lab(graph([1, 2], [1, 2]))
    stopped, space = mesh.pid(1, "controlplane"), mesh.node_space(1)
    capture = mesh.ctl_command(1, "capture", "mesh1", "-w", os.devnull)
    mesh.spawn(space, *capture)
    mesh.flood(1, 2, 100, flows=16)
    wait_for(lambda: mesh.show(1, "paths"), 10, "traffic")
    with traced(mesh, 1, tmp_path / "calls") as calls:
        os.kill(stopped, signal.SIGSTOP)

        def gave_up_on_it():
            """The capture fills the ring, and a port that changes is news that must arrive."""
            batch("ip", space, ["link set mesh2 down", "link set mesh2 up"])
            return not is_attached(mesh, 1)

        try:
            wait_for(gave_up_on_it, 30, "the data plane to detach")
            with socket.socket(socket.AF_UNIX) as mute:
                mute.connect(str(mesh.config_file(1).parent / "dataplane.sock"))
                assert mute.recv(100)
        finally:
            os.kill(stopped, signal.SIGCONT)
        wait_for(lambda: is_attached(mesh, 1), 20, "the control plane to return")
        assert mesh.drops(1)["capture_full"] > 0
        assert set(calls()) <= HARMLESS


def test_an_idle_node_with_many_ports_seldom_asks_the_kernel(lab, tmp_path):
    mesh = lab(graph(*[[1, 2]] * 31, hosts=[1]))
    with traced(mesh, 1, tmp_path / "calls", "-f", "-ttt"):
        wait_for(lambda: len(seconds_with_calls(tmp_path / "calls")) >= 5, 30, "five seconds")
    # The busiest second may hold the kernel's last news of the start.
    assert sorted(seconds_with_calls(tmp_path / "calls").values())[-2] <= 50


def seconds_with_calls(file):
    calls = re.findall(r"^\d+ +(\d+)\.\d+ (\w+)\(", file.read_text(), re.M)
    return Counter(second for second, name in calls if name in ASKS_THE_KERNEL)
