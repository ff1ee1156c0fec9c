"""What is run for each paper."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Study:
    policy: str
    baseline: str
    seconds: int
    seeds: int
    points: dict  # a label, and the options that make it
    own_options: tuple = ()  # for the paper's policy alone

    @property
    def policies(self):
        return [self.policy, "balanced", "shortest", self.baseline]


def changed(*changes):
    return [word for change in changes for word in ("--set", change)]


FIRST, SECOND = "traffic.flows.0", "traffic.flows.1"
BY_PACKET = tuple(changed("traffic.split=packet"))

STUDIES = {
    "bmsr-grid": Study(
        "bmsr",
        "dsr",
        seconds=30,
        seeds=5,
        points={f"{size} B": ["--packet-size", str(size)] for size in (256, 1024, 2048)},
    ),
    "lbdsrm-mobile": Study(
        "lbdsrm",
        "dsr",
        seconds=30,
        seeds=6,
        points={
            f"{sources} sources, pause {pause} s": changed(
                f"{FIRST}.count={sources}", f"movement.pause_s={pause}"
            )
            for sources, pause in [(10, 0), (10, 100), (30, 0)]
        },
        own_options=BY_PACKET,
    ),
    "wcett-lb-gateways": Study(
        "wcett-lb",
        "aodv",
        seconds=30,
        seeds=10,
        points={
            label: changed(f"{FIRST}.packets_per_second={pace / 2}", *place)
            for label, pace, place in [
                ("anywhere, 30 packets/s", 30, []),
                ("hot spot, 15 packets/s", 15, [f"{FIRST}.near=1"]),
                ("hot spot, 30 packets/s", 30, [f"{FIRST}.near=1"]),
            ]
        },
    ),
    "lble-sparse": Study(
        "lble",
        "aodv",
        seconds=60,
        seeds=10,
        points={
            "8 and 32 kbit/s": [],
            "8 kbit/s only": changed(f"{SECOND}.kbps=8"),
        },
        own_options=BY_PACKET,
    ),
    "interference-pairs": Study(
        "interference-aware",
        "dsr",
        seconds=30,
        seeds=10,
        points={
            f"{kbps} kbit/s": changed(f"{FIRST}.kbps={kbps}", f"{SECOND}.kbps={kbps}")
            for kbps in (200, 240, 280)
        },
    ),
}
