"""Commands, namespaces and processes."""

import os
import shutil
import signal
import subprocess
import sys
import time
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import TypeVar

T = TypeVar("T")


class LabError(Exception):
    """A failure that one line explains."""


def program(name: str, mode: int = os.X_OK) -> str:
    """A braid program: from $BRAID_BUILD, from beside this one, or from PATH."""
    places = [
        os.environ.get("BRAID_BUILD", ""),
        str(Path(sys.argv[0]).resolve().parent),
        str(Path(sys.argv[0]).resolve().parent.parent / "libexec/braid"),
        os.environ.get("PATH", ""),
        "/usr/local/sbin",
        "/usr/sbin",
    ]
    found = shutil.which(name, mode, os.pathsep.join(filter(None, places)))
    if found is None:
        raise LabError(f"cannot find {name}: build it, and set BRAID_BUILD to the build directory")
    return os.path.abspath(found)


def inside(namespace: str, command: Sequence[object]) -> list[str]:
    return ["ip", "netns", "exec", namespace, *map(str, command)]


def run(command: Sequence[object], stdin: str = "") -> str:
    words = list(map(str, command))
    try:
        result = subprocess.run(words, input=stdin, capture_output=True, text=True)
    except FileNotFoundError:
        raise LabError(f"{words[0]} is not installed") from None
    if result.returncode != 0:
        cause = " ".join((result.stderr or result.stdout).split())
        raise LabError(f"`{' '.join(words)}` failed: {cause}")
    return result.stdout


def batch(tool: str, namespace: str, lines: Iterable[str]) -> None:
    run([tool, "-n", namespace, "-batch", "-"], "".join(f"{line}\n" for line in lines))


def wait_for(condition: Callable[[], T], seconds: float, what: str) -> T:
    """The first true value of the condition."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        if time.monotonic() > deadline:
            raise LabError(f"waited {seconds:g} s in vain for {what}")
        time.sleep(0.03)
    return value


def pids_in(namespace: str) -> list[int]:
    return [int(word) for word in run(["ip", "netns", "pids", namespace]).split()]


def is_running(pid: int) -> bool:
    """A process lives on, with its files open, until its last thread has gone."""
    try:
        state = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0]
        return state != "Z" or len(os.listdir(f"/proc/{pid}/task")) > 1
    except OSError:
        return False


def send(pid: int, number: signal.Signals) -> None:
    try:
        os.kill(pid, number)
    except ProcessLookupError:
        pass


def remove_namespaces(names: Iterable[str]) -> None:
    """Ends whatever runs in them, too."""
    present = [name for name in names if Path("/run/netns", name).exists()]
    pids = [pid for name in present for pid in pids_in(name) if pid != os.getpid()]
    for pid in pids:
        send(pid, signal.SIGKILL)
    wait_for(lambda: not any(map(is_running, pids)), 60, "the lab's processes to end")
    run(["ip", "-batch", "-"], "".join(f"netns delete {name}\n" for name in present))
