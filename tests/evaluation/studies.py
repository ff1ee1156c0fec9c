"""What is run for each paper."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Study:
    policy: str
    baseline: str
    seconds: int
    points: dict  # a label, and the options that make it

    @property
    def policies(self):
        return [self.policy, "balanced", "shortest", self.baseline]


def changed(*changes):
    return [word for change in changes for word in ("--set", change)]


FLOW = "traffic.flows.0"

STUDIES = {
    "bmsr-grid": Study(
        "bmsr",
        "dsr",
        40,
        {
            **{f"{size} B": ["--packet-size", str(size)] for size in (256, 1024, 2048)},
            "1024 B, sensing 550 m": changed("radio.sense_range_m=550"),
        },
    ),
    "lbdsrm-mobile": Study(
        "lbdsrm",
        "dsr",
        30,
        {
            f"{sources} sources, pause {pause} s": changed(
                f"{FLOW}.count={sources}", f"movement.pause_s={pause}"
            )
            for sources, pause in [(10, 0), (10, 20), (10, 100), (30, 0), (30, 100)]
        },
    ),
    "wcett-lb-gateways": Study(
        "wcett-lb",
        "aodv",
        20,
        {f"{pace} packets/s": changed(f"{FLOW}.packets_per_second={pace}") for pace in (5, 15, 30)},
    ),
    "lble-sparse": Study(
        "lble", "aodv", 40, {f"{kbps} kbit/s": changed(f"{FLOW}.kbps={kbps}") for kbps in (8, 32)}
    ),
    "interference-pairs": Study(
        "interference-aware",
        "dsr",
        30,
        {
            f"{kbps} kbit/s": changed(f"{FLOW}.kbps={kbps}", f"traffic.flows.1.kbps={kbps}")
            for kbps in (50, 100, 200)
        },
    ),
}
