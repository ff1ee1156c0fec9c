"""How long the protocol thread is kept from its work by scrapes, on a node with 4,000 paths."""

import json
import socket
import time

from rig import graph, http_get, many_paths
from rig.traffic import Background

from .report import percentile, running

PATHS = 4000
SECONDS = 10


def longest_wait_ms(mesh):
    """A request that the protocol thread refuses at once shows how soon it gets to anything."""
    address = f"{mesh.config(1)['runtime_dir']}/control.sock"
    times, end = [], time.monotonic() + 1
    while time.monotonic() < end:
        with socket.socket(socket.AF_UNIX) as client:
            began = time.monotonic()
            client.connect(address)
            client.sendall(json.dumps({"command": "none"}).encode() + b"\n")
            client.recv(4096)
            times.append(1000 * (time.monotonic() - began))
        time.sleep(0.002)
    return max(times)


CASES = ["scraped"]


def run(report, options, case):
    with running(graph([1, 2], config={1: {"metrics": {}, "policy": many_paths(PATHS)}})) as mesh:
        quiet = [longest_wait_ms(mesh) for _ in range(SECONDS)]
        sizes = []

        def scrape():
            sizes.append(len(http_get(mesh.node_space(1), "/metrics").body))
            time.sleep(0.5)

        scraper = Background(scrape)
        scraped = [longest_wait_ms(mesh) for _ in range(SECONDS)]
        scraper.stop()
    for name, share in (("median", 0.5), ("worst", 1)):
        report.add(
            f"longest wait in a second, {name}",
            percentile(scraped, share),
            "ms",
            beside=f"{percentile(quiet, share):.2f} ms without scrapes",
        )
    report.add("size of a scrape", sizes[-1] / 1000, "kB")
