"""What one direction of an emulated link is like, from a link's `emulate` property."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from itertools import cycle
from pathlib import Path
from typing import Any

from .system import LabError

QUEUE_MS = 200
TRACE_PACKET_BITS = 1500 * 8
TRACE_MAX_BYTES = 32 << 20
TRACE_MAX_MS = 1_000_000

RANGES = {
    "rate_mbps": (0.01, 1e6),
    "delay_ms": (0, 10_000),
    "jitter_ms": (0, 10_000),
    "bunch_ms": (0, 10_000),
    "queue_ms": (0, 60_000),
    "loss_percent": (0, 100),
    "loss_burst": (1, 100_000),
    "seed": (0, 1 << 32),
}
CAPACITIES = ("rate_mbps", "schedule", "trace")
DELAYS = ("delay_ms", "delay_schedule")
CROSS_TRAFFIC_TCP = -1

Steps = list[tuple[int, float]]
"""Microseconds, and the bits a second for that long. They repeat."""


class BadProperty(Exception):
    def __init__(self, key: str, cause: str) -> None:
        super().__init__(f"{key}: {cause}")


def is_number(value: Any, least: float, most: float) -> bool:
    return type(value) in (int, float) and bool(least <= value <= most)


def is_seconds(value: Any) -> bool:
    return is_number(value, 0.001, 86400)


def is_rate(value: Any) -> bool:
    return is_number(value, 0, 0) or is_number(value, *RANGES["rate_mbps"])


# The lists of steps. A step is some seconds and a value, of which this has the test and the form.
SCHEDULES: dict[str, tuple[Callable[[Any], bool], str]] = {
    "schedule": (is_rate, "[seconds, Mbit/s]: 0.001 to 86400, and 0 or 0.01 to 1000000"),
    "cross_traffic": (
        lambda value: value == "tcp" or is_rate(value),
        '[seconds, Mbit/s]: 0.001 to 86400, and 0, 0.01 to 1000000, or "tcp"',
    ),
    "delay_schedule": (
        lambda value: is_number(value, *RANGES["delay_ms"]),
        "[seconds, ms]: 0.001 to 86400, and 0 to 10000",
    ),
    "dropouts": (is_seconds, "[seconds working, seconds out]: each 0.001 to 86400"),
}


def check_schedule(key: str, schedule: Any, name: str = "schedule") -> None:
    is_value, form = SCHEDULES[name]
    if not isinstance(schedule, list):
        raise BadProperty(key, "must be a list of steps, such as [[2, 100], [0.5, 30]]")
    for i, step in enumerate(schedule):
        if not (
            isinstance(step, list) and len(step) == 2 and is_seconds(step[0]) and is_value(step[1])
        ):
            raise BadProperty(f"{key}[{i}]", f"must be {form}")
    if name == "schedule" and not any(mbps for _, mbps in schedule):
        raise BadProperty(key, "has no step with a rate above 0")


def check(path: str, given: Any, folder: Path, nested: bool = False) -> None:
    """Also makes a trace's name absolute, since a lab keeps its topology in another folder."""
    if not isinstance(given, dict):
        raise BadProperty(path, "must be an object")
    known = [*RANGES, *SCHEDULES, "trace"] + ["reverse"] * (not nested)
    for name, value in given.items():
        key = f"{path}.{name}"
        if name not in known:
            raise BadProperty(key, f"is unknown; the keys are {', '.join(known)}")
        if name in RANGES and not is_number(value, *RANGES[name]):
            raise BadProperty(key, "must be a number from {:g} to {:.0f}".format(*RANGES[name]))
        if name in SCHEDULES:
            check_schedule(key, value, name)
        elif name == "reverse":
            check(key, value, folder, nested=True)
        elif name == "trace":
            if not isinstance(value, str) or not value or "\0" in value:
                raise BadProperty(key, "must be the name of a file")
            given[name] = str((folder / value).absolute())
    for choices in CAPACITIES, DELAYS:
        if sum(name in given for name in choices) > 1:
            raise BadProperty(path, f"takes only one of {', '.join(choices)}")
    for each in given, changed(given, given.get("reverse", {})):
        loss, burst = each.get("loss_percent", 0), each.get("loss_burst")
        if burst is not None and 100 * burst / (burst + 1) < loss < 100:
            raise BadProperty(path, f"bursts of {burst:g} are too short to lose {loss:g}%")


def changed(given: dict[str, Any], changes: dict[str, Any]) -> dict[str, Any]:
    """One kind of capacity takes the place of any other, and so does one kind of delay."""
    replaced = [name for kinds in (CAPACITIES, DELAYS) if changes.keys() & kinds for name in kinds]
    return {**{name: value for name, value in given.items() if name not in replaced}, **changes}


def trace_times(file: str) -> list[int]:
    try:
        with open(file, "rb") as stream:
            text = stream.read(TRACE_MAX_BYTES + 1)
    except OSError as error:
        raise LabError(f"{file}: {error.strerror}") from None
    if len(text) > TRACE_MAX_BYTES:
        raise LabError(f"{file}: larger than the limit of {TRACE_MAX_BYTES >> 20} MB")
    times = [0]
    for number, line in enumerate(text.removeprefix(b"\xef\xbb\xbf").splitlines(), 1):
        if not (word := line.strip()):
            continue
        if not word.isdigit() or len(word) > 20 or int(word) > TRACE_MAX_MS:
            raise LabError(
                f"{file}: line {number}: must be whole milliseconds, from 0 to {TRACE_MAX_MS}"
            )
        if int(word) < times[-1]:
            raise LabError(f"{file}: line {number}: the times must not go back")
        times.append(int(word))
    if times[-1] == 0:
        raise LabError(f"{file}: a trace needs a time above 0")
    return times[1:]


def read_trace(file: str) -> Steps:
    """Each line is a time at which 1500 bytes can leave, and the last is the trace's length."""
    steps: Steps = []
    before_ms = 0
    for ms, packets in Counter(max(ms, 1) for ms in trace_times(file)).items():
        if ms - before_ms > 1:
            steps.append((1000 * (ms - before_ms - 1), 0))
        steps.append((1000, packets * TRACE_PACKET_BITS * 1000))
        before_ms = ms
    return steps


def flat(steps: list[tuple[float, float]]) -> list[float]:
    return [number for seconds, value in steps for number in (round(seconds * 1e6), value)]


@dataclass
class Conditions:
    given: dict[str, Any]

    def find_conflict(self, in_sector: bool) -> str | None:
        given = self.given
        if given.get("cross_traffic") and not given.keys() & CAPACITIES:
            return "`cross_traffic` needs a link with a rate"
        if in_sector and given.get("cross_traffic"):
            return "a link in a `sector` cannot have `cross_traffic`"
        if in_sector and ("trace" in given or not min((bps for _, bps in self.steps()), default=0)):
            return "a link in a `sector` needs `rate_mbps`, or a `schedule` without pauses"
        return None

    def steps(self) -> Steps:
        if "trace" in self.given:
            return read_trace(self.given["trace"])
        steady = [[1, self.given["rate_mbps"]]] if "rate_mbps" in self.given else []
        return [(round(s * 1e6), mbps * 1e6) for s, mbps in self.given.get("schedule", steady)]

    def mean_mbps(self, start_s: float, end_s: float) -> float:
        """The capacity between two times in the schedule."""
        at_s = megabits = 0.0
        for us, bps in cycle(self.steps()):
            megabits += max(min(at_s + us / 1e6, end_s) - max(at_s, start_s), 0) * bps / 1e6
            at_s += us / 1e6
            if at_s >= end_s:
                return megabits / (end_s - start_s)
        return float("inf")

    def request(self, salt: int) -> dict[str, Any]:
        """For pipe_configure(). The salt keeps links with one seed from losing frames together."""
        given, steps = self.given, self.steps()
        mean_bps = sum(us * bps for us, bps in steps) / max(sum(us for us, _ in steps), 1)
        return {
            "steps": [number for step in steps for number in step],
            "queue_bytes": mean_bps * given.get("queue_ms", QUEUE_MS) / 8000,
            **{
                f"{name}_us": round(1000 * given.get(f"{name}_ms", 0))
                for name in ("delay", "jitter", "bunch")
            },
            "cross_traffic": flat(
                [
                    (seconds, CROSS_TRAFFIC_TCP if mbps == "tcp" else mbps * 1e6)
                    for seconds, mbps in given.get("cross_traffic", [])
                ]
            ),
            "added_delay_us": flat([(s, 1000 * ms) for s, ms in given.get("delay_schedule", [])]),
            "dropouts": flat(
                [step for pair in given.get("dropouts", []) for step in zip(pair, (0, 1))]
            ),
            "loss": given.get("loss_percent", 0) / 100,
            **({"loss_burst": given["loss_burst"]} if "loss_burst" in given else {}),
            "seed": int(given.get("seed", 0)) << 24 | salt,
        }
