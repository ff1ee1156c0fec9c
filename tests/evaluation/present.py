"""Tables and plots of a study's runs, which are given as runs[point][policy], a list by seed."""

import math
import statistics

import matplotlib
from matplotlib.figure import Figure
from scipy import stats


def after_setup(key):
    return lambda run: run[key] - run["setup"][key]


MEASURES = {
    "Goodput, kbit/s": lambda run: run["goodput_kbps"],
    "Delivered, %": lambda run: 100 * run["delivery_ratio"],
    "Delay, ms": lambda run: run["delay_ms"],
    "Control, kbit/s": lambda run: after_setup("control_bytes")(run) / 125 / run["seconds"],
    "Control, frames/s": lambda run: after_setup("control_frames")(run) / run["seconds"],
    "Discoveries": after_setup("discoveries"),
    "Collisions": after_setup("collisions"),
    "Split, %": lambda run: 100 * after_setup("split_packets")(run) / max(run["sent"], 1),
}
PLOTTED = ("Delivered, %", "Delay, ms", "Control, kbit/s")
COMPARED = (*PLOTTED, "Control, frames/s", "Discoveries", "Collisions")


def estimate(values):
    """The mean, and half the width of its 95% confidence interval by Student's t."""
    spread = stats.t.ppf(0.975, len(values) - 1) * statistics.stdev(values)
    return statistics.mean(values), spread / math.sqrt(len(values))


def shown(values, sign=""):
    mean, error = estimate(values)
    digits = int(max(abs(mean), error) < 100 and not all(isinstance(v, int) for v in values))
    return f"{mean:{sign}.{digits}f} ± {error:.{digits}f}".replace("-", "−")


def table(titles, rows):
    lines = [titles, ["---"] * len(titles), *rows]
    return "".join(f"| {' | '.join(line)} |\n" for line in lines)


def figures(runs):
    rows = [
        [point, policy, *(shown([measure(run) for run in seeds]) for measure in MEASURES.values())]
        for point, policies in runs.items()
        for policy, seeds in policies.items()
    ]
    return table(["Case", "Policy", *MEASURES], rows)


def differences(study, runs):
    """One seed gives every policy the same world, so runs are compared in pairs."""
    pairs = [
        (study.policy, study.baseline),
        (study.policy, "shortest"),
        ("balanced", study.policy),
        ("shortest", study.baseline),
    ]
    rows = [
        [point, f"{one} − {other}"]
        + [
            shown([measure(a) - measure(b) for a, b in zip(policies[one], policies[other])], "+")
            for measure in map(MEASURES.get, COMPARED)
        ]
        for point, policies in runs.items()
        for one, other in pairs
    ]
    return table(["Case", "Difference", *COMPARED], rows)


def forecasts(study, runs):
    text = ""
    for point, policies in runs.items():
        errors = [run.get("lifetime_error") for run in policies[study.policy]]
        if None not in errors:
            text += f"\nMedian error of lifetimes, {point}: {shown([100 * e for e in errors])}%\n"
    return text


def section(name, study, runs):
    return (
        f"## {name}\n\n{study.seconds} s of traffic, on {study.seeds} seeds.\n\n"
        f"![{name}]({name}.svg)\n\n{figures(runs)}\n"
        f"{differences(study, runs)}{forecasts(study, runs)}"
    )


def plot(study, runs, file):
    matplotlib.rcParams.update({"svg.fonttype": "none", "svg.hashsalt": "braid"})
    figure = Figure(figsize=(9, 1.3 + 0.6 * len(runs)), layout="constrained")
    panels = figure.subplots(1, 3, sharey=True)
    for axes, name in zip(panels, PLOTTED):
        for place, policy in enumerate(study.policies):
            means, errors = zip(
                *(estimate([MEASURES[name](run) for run in each[policy]]) for each in runs.values())
            )
            rows = [row + 0.2 * (place - 1.5) for row in range(len(runs))]
            axes.barh(rows, means, 0.2, xerr=errors, label=policy, error_kw={"linewidth": 0.7})
        axes.set_xlabel(name)
        axes.set_xlim(left=0)
        axes.spines[["top", "right"]].set_visible(False)
    panels[0].set_yticks(range(len(runs)), list(runs))
    panels[0].invert_yaxis()
    panels[1].legend(ncol=4, loc="lower center", bbox_to_anchor=(0.5, 1), frameon=False)
    panels[1].get_legend().set_in_layout(False)
    figure.suptitle(" ")
    figure.savefig(file, metadata={"Date": None, "Creator": None})
