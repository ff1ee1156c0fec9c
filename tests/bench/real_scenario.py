"""Runs a scenario on real nodes, as far as iperf3, ping and the lab can."""

import json
import statistics
import subprocess
import time

from rig import result

from braid_lab.scenario import INTERNET
from braid_lab.simulation import Outcome
from braid_lab.wiring import SERVER

from .report import running


def begin_traffic(mesh, item):
    """The receiver is iperf3's client, whose report has the intervals."""
    seconds = round(item["stop_s"] - item["start_s"])
    if item["kind"] == "ping":
        target = SERVER if item["to"] == INTERNET else mesh.address(item["to"], item["family"])
        command = "ping", "-nq", "-i", item.get("every_s", 1), "-w", seconds, target
        return mesh.spawn(mesh.host_space(item["from"]), *command, stdout=subprocess.DEVNULL)
    if item["kind"] == "transfers" or item["to"] == INTERNET:
        raise SystemExit(f'{item["name"]}: only downloads, UDP and pings can run on real nodes')
    options = ["-R", "-P", item["flows"], "-t", seconds]
    if item["kind"] == "udp":
        options += (
            "-u",
            "-w",
            "4M",
            "-l",
            item.get("bytes", 1200),
            "-b",
            f"{item['mbps'] / item['flows']}M",
        )
    else:
        options += "-C", item.get("congestion", "cubic")
    if item["from"] == INTERNET:
        return mesh.iperf(item["to"], None, *options, space=mesh.internet, address=SERVER)
    return mesh.iperf(
        item["to"], item["from"], *options, address=mesh.address(item["from"], item["family"])
    )


def end_traffic(item, transfer):
    intervals = result(transfer)["intervals"][: round(item["stop_s"] - item["start_s"])]
    series = [interval["sum"]["bits_per_second"] / 1e6 for interval in intervals]
    mbps = statistics.mean(series[round(item["warm_up_s"]) :])
    return {"mbps": mbps, "series_mbps": [0] * round(item["start_s"]) + series}


def carry_out(mesh, event):
    a, b, which = [*event.get("link", [None, None]), None][:3]
    actions = {
        "cut": lambda: mesh.cut(a, b, event.get("one_way", False), which),
        "heal": lambda: mesh.heal(a, b, which),
        "lose": lambda: mesh.lose(a, b, event["percent"], which),
        "rate": lambda: mesh.set_rate(a, b, event["mbps"], which),
        "emulate": lambda: mesh.emulate(a, b, which, **event.get("changes", {})),
        "rebind": lambda: mesh.rebind(a, b, which=which),
        "count": lambda: mesh.emulator.counters(*mesh.topology.between(a, b, which)[0]),
        "show": lambda: json.loads(mesh.ctl(event["node"], "show", event["subject"], "--json")),
    }
    if event["do"] not in actions:
        raise SystemExit(f'"{event["do"]}" cannot run on real nodes; {", ".join(actions)} can')
    return actions[event["do"]]()


def run_real(scenario):
    """Time begins once the mesh is up. Only goodput and the events' answers are measured."""
    steps = [(item["start_s"], item) for item in scenario.traffic]
    steps += [(event["at_s"], event) for event in scenario.events]
    transfers, answers = [], {}
    with running(scenario.topology.graph) as mesh:
        for port in (
            port for each in mesh.topology.segments if each.emulated for port in each.ports
        ):
            for peer in port.peers:
                mesh.emulator.restart(port, peer)
        began = time.monotonic()
        for at_s, step in sorted(steps, key=lambda step: step[0]):
            time.sleep(max(began + at_s - time.monotonic(), 0))
            if "kind" in step:
                transfers.append((step, begin_traffic(mesh, step)))
            else:
                answers[step.get("name")] = carry_out(mesh, step)
        time.sleep(max(began + scenario.seconds - time.monotonic(), 0))
        traffic = {
            i["name"]: end_traffic(i, child) for i, child in transfers if i["kind"] != "ping"
        }
    return Outcome(traffic, answers, {}, "", 0)
