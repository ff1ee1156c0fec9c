"""An idle node, and its delay beside the kernel's own forwarding."""

import re
import statistics
import time
from pathlib import Path

from rig import graph

from .peers import kernel_line
from .report import running

IDLE_S = 15


def cpu_s(mesh, node, planes=("dataplane", "controlplane")):
    return sum(
        int(task.read_text().split()[0]) / 1e9
        for plane in planes
        for task in Path(f"/proc/{mesh.pid(node, plane)}/task").glob("*/schedstat")
    )


def round_trip_ms(mesh):
    output = mesh.on_host(1, "ping", "-nc30", "-i0.1", mesh.address(3)).stdout
    return statistics.median(map(float, re.findall(r"time=([\d.]+)", output)))


CASES = ["idle"]


def run(report, options, case):
    with running(graph([1, 2], [1, 3], [1, 4], [1, 5], hosts=[])) as mesh:
        time.sleep(3)
        before = cpu_s(mesh, 1)
        time.sleep(IDLE_S)
        report.add(
            "idle node with four ports: CPU",
            100 * (cpu_s(mesh, 1) - before) / IDLE_S,
            "% of a core",
            at_most=2,
        )
        report.add("  memory of both planes", mesh.memory_kb(1) / 1024, "MB", at_most=256)
    with kernel_line(graph([1, 2, 3])) as mesh:
        kernel_ms = round_trip_ms(mesh)
    with running(graph([1, 2, 3])) as mesh:
        braid_ms = round_trip_ms(mesh)
    report.add("a ping through three idle nodes", braid_ms, "ms", peers={"plain Linux": kernel_ms})
    report.add("  added by each node, each way", (braid_ms - kernel_ms) / 6, "ms", at_most=1)
