"""The Bloom filters, in a real relay with two workers."""

import random

import pytest
from make_pcap import ethernet, source_routed, write_pcap
from rig import graph

from braid_lab.system import wait_for

OWN, PEER = "02:00:00:00:01:01", "02:00:00:00:00:09"


def count(lab, tmp_path, flows):
    """Each worker sees two thirds of the flows, so a third are seen by both."""
    hashes = random.Random(flows).sample(range(1 << 32), flows)
    frame = ethernet(OWN, PEER) + source_routed(9, [1, 2], bytes(22))
    parts = [hashes[: flows * 2 // 3], hashes[flows // 3 :]]
    for i, part in enumerate(parts):
        write_pcap(
            tmp_path / f"{i}.pcap",
            (frame[:22] + value.to_bytes(4, "big") + frame[26:] for value in part),
        )
    replay = f"net_pcap0,rx_pcap={tmp_path}/0.pcap,rx_pcap={tmp_path}/1.pcap"
    mesh = lab(
        graph(
            [1, 2],
            hosts=[],
            config={
                1: {
                    "dataplane": {"cores": [0, 1]},
                    "ports": [
                        {
                            "name": "in",
                            "role": "mesh",
                            "mac": OWN,
                            "static_neighbors": [{"id": 9, "mac": PEER}],
                            "vdev": replay,
                        },
                        {
                            "name": "out",
                            "role": "mesh",
                            "vdev": "net_null0,no-rx=1",
                            "static_neighbors": [{"id": 2, "mac": "02:00:00:00:00:02"}],
                        },
                    ],
                }
            },
        ),
        start=False,
    )
    mesh.start(1)
    mesh.wait_until_attached(1)
    frames = sum(map(len, parts))
    wait_for(lambda: mesh.show(1, "ports")[0]["rx_packets"] == frames, 30, "every frame")
    counted, memory_kb = mesh.show(1, "ports")[1]["flows"], mesh.memory_kb(1)
    mesh.stop(1)
    return counted, memory_kb


@pytest.mark.long
def test_counts_are_within_five_percent_in_constant_memory(lab, tmp_path):
    memories_kb = []
    for flows in 100, 10_000, 1_000_000:
        counted, memory_kb = count(lab, tmp_path, flows)
        assert counted == pytest.approx(flows, rel=0.05)
        memories_kb.append(memory_kb)
    assert max(memories_kb) - min(memories_kb) < 2048
