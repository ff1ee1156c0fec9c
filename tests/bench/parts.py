"""The parts, and what docs/performance/results.md takes from them.

A part is a module with the names of its `CASES`, and `run(report, options, case)`.
"""

import importlib

from .cases import BY_SIZE

NAMES = (
    "speed varied download sets encryption failover backup balancing field bonding ordinary "
    "subscribers tunnels footprint scrapes simulation"
).split()
PARTS = {name: importlib.import_module(f"{__package__}.{name}") for name in NAMES}

# The rounds and the cases. All of it must take under 30 minutes on two cores.
PAGE = {
    "speed": (
        3,
        [
            "first node, realistic mix",
            "first node, realistic mix, cold",
            "last node, realistic mix",
            "transit",
            "transit, cold",
            "transit, shaped",
            "transit, shaped, two workers",
            "transit, flooded",
            "ingress",
            "ingress, cold",
            "ingress, default route, shaped",
            "ingress, default route, shaped, cold",
            *BY_SIZE,
        ],
    ),
    # A round is four trials.
    "download": (1, ["interfaces", "tunnels", "shaped"]),
    "footprint": (1, ["idle"]),
    "encryption": (3, ["stages", "tcp"]),
    "failover": (3, ["silent", "one-way", "return", "lossy", "restarts", "announcer", "launch"]),
    "backup": (3, ["takeover"]),
    "balancing": (1, ["fading", "giving-way", "reordering", "gateways"]),
    "field": (1, ["lossy", "stepping", "lte", "steady", "rate-absent"]),
    "bonding": (1, ["cost", "unequal-cubic", "unequal-bbr", "radios-cubic", "lossy", "lte-cubic"]),
    "subscribers": (1, ["crowded", "plan-edge"]),
    "tunnels": (3, ["rates", "rebinding", "hub", "spokes", "billed"]),
}
