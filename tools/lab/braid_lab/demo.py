"""One flow adds up three unequal paths; one is cut, and comes back."""

import json
import os
import subprocess
import time
from typing import Any

from .lab import Lab
from .system import LabError, inside, run, wait_for
from .topology import Topology

RATES_MBPS = {"2": 100, "3": 50, "4": 25}
CUT_AT_S, HEAL_AT_S, SECONDS = 7, 12, 18


def three_paths() -> dict[str, Any]:
    return {
        "type": "NetworkGraph",
        "nodes": [{"id": str(n), "properties": {"host": n in (1, 5)}} for n in range(1, 6)],
        "links": [
            {"source": a, "target": b, "properties": {"rate_mbps": rate}}
            for relay, rate in RATES_MBPS.items()
            for a, b in (("1", relay), (relay, "5"))
        ],
    }


def received_bytes(lab: Lab) -> dict[str, int]:
    """What has reached node 5 by each relay."""
    ports = {port["name"]: port["rx_bytes"] for port in lab.show(5, "ports")}
    return {relay: ports[lab.topology.between(5, relay)[0][0].name] for relay in RATES_MBPS}


def watch(lab: Lab) -> None:
    titles = "".join(f"{f'{rate} Mbit/s path':>21}" for rate in RATES_MBPS.values())
    print(
        f"\n   s{titles}{'total':>10}\n    {'share   Mbit/s':>21}{'share   Mbit/s':>21}"
        f"{'share   Mbit/s':>21}{'Mbit/s':>10}"
    )
    began = before_s = time.monotonic()
    before = received_bytes(lab)
    for second in range(1, SECONDS):
        time.sleep(max(began + second - time.monotonic(), 0))
        now, now_s = received_bytes(lab), time.monotonic()
        mbps = {relay: (now[relay] - before[relay]) * 8e-6 / (now_s - before_s) for relay in now}
        shares = {relay: mbps[relay] / (sum(mbps.values()) or 1) for relay in now}
        cells = "".join(f"{shares[relay]:12.0%}{mbps[relay]:9.1f}" for relay in now)
        print(f"{second:4}{cells}{sum(mbps.values()):10.1f}", flush=True)
        before, before_s = now, now_s
        if second == CUT_AT_S:
            lab.cut(2, 5)
            print("      -- the 100 Mbit/s path goes silent, beyond the relay --")
        elif second == HEAL_AT_S:
            lab.heal(2, 5)
            print("      -- it comes back --")


def transfer(lab: Lab) -> None:
    server = lab.topology.node(5).address(2)
    run(inside(lab.host_space(5), ["iperf3", "--server", "--daemon"]))
    wait_for(lambda: run(inside(lab.host_space(5), ["ss", "-Hltn"])), 10, "iperf3 to listen")
    print("One TCP flow runs from node 1's host to node 5's.")
    with (lab.directory / "iperf3.json").open("w+") as output:
        client = subprocess.Popen(
            inside(lab.host_space(1), ["iperf3", "-c", server, "-t", SECONDS, "-J"]),
            stdout=output,
        )
        watch(lab)
        client.wait(60)
        output.seek(0)
        result = json.load(output)
    if "error" in result:
        raise LabError(f"iperf3 failed: {result['error']}")
    print(
        f"\niperf3 received {result['end']['sum_received']['bits_per_second'] / 1e6:.1f} Mbit/s "
        f"on average, the cut included. The paths add up to {sum(RATES_MBPS.values())}."
    )


def demo() -> None:
    lab = Lab(f"demo{os.getpid()}", Topology(three_paths()))
    print("Starting five nodes, with three paths from node 1 to node 5.", flush=True)
    lab.up()
    try:
        lab.wait_until_meshed()
        lab.wait_for_routes()
        transfer(lab)
    finally:
        lab.down()
