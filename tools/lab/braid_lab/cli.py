"""braid-lab's command line."""

import argparse
import json
import os
import signal
import sys
from collections.abc import Callable
from pathlib import Path

from .demo import demo
from .lab import PLANES, Lab, require_root
from .scenario import Scenario
from .simulation import run_braid, run_plain
from .system import LabError, inside, program, run
from .topology import Topology, read_json
from .wiring import SERVER

Arguments = argparse.Namespace


def bounded(least: float, most: float) -> Callable[[str], float]:
    def number(text: str) -> float:
        if not least <= float(text) <= most:
            raise argparse.ArgumentTypeError(f"must be from {least:g} to {most:g}")
        return float(text)

    return number


def seed(text: str) -> int:
    if not 0 <= int(text) < 1 << 32:
        raise argparse.ArgumentTypeError("must be from 0 to 4294967295")
    return int(text)


def print_table(rows: list[list[str]]) -> None:
    widths = [max(map(len, column)) for column in zip(*rows)]
    for row in rows:
        print("  ".join(map(str.ljust, row, widths)).rstrip())


def status(lab: Lab, _: Arguments) -> None:
    rows = [["NODE", "ID", "RUNNING", "HOST", "CONFIGURATION"]]
    for node in lab.topology.nodes.values():
        running = [plane for plane in PLANES if lab.pid(node.name, plane)]
        rows.append(
            [
                "".join(c if c.isprintable() else "?" for c in node.name),
                str(node.number),
                "yes" if len(running) == len(PLANES) else "".join(running) or "no",
                f"{node.address(2)} {node.address(2, 6)}" if node.host else "-",
                str(lab.config_file(node.name)) if node.ports else "-",
            ]
        )
    print_table(rows)
    if any(node.gateway for node in lab.topology.nodes.values()):
        print(f"The gateways reach a server at {SERVER}.")


def up(args: Arguments) -> None:
    lab = Lab(args.name, Topology(read_json(args.topology), str(args.topology)))
    lab.up()
    try:
        lab.wait_until_meshed()
    except BaseException:
        lab.down()
        raise
    status(lab, args)


def simulate(args: Arguments) -> None:
    scenario = Scenario(read_json(args.scenario), str(args.scenario))
    if args.plain:
        outcome = run_plain(scenario, args.seed, args.keep)
    else:
        outcome = run_braid(scenario, args.seed, args.keep)
    if args.log:
        print(outcome.log, end="", file=sys.stderr)
    if args.json:
        print(json.dumps(outcome.report, indent=1))
        return
    columns = {
        "mbps": "MBIT/S",
        "sent": "SENT",
        "received": "COMPLETED",
        "median_ms": "MEDIAN MS",
        "p95_ms": "95% MS",
        "longest_gap_ms": "LONGEST GAP MS",
    }
    rows = [
        [name, *("-" if item[key] is None else f"{round(item[key], 2):.10g}" for key in columns)]
        for name, item in outcome.traffic.items()
    ]
    print_table([["TRAFFIC", *columns.values()], *rows])
    for name, answer in outcome.answers.items():
        print(f"{name}: {json.dumps(answer)}")
    for fault, count in outcome.delivery_faults.items():
        print(f"Hosts received {count} packets that were {fault}.")


def become(command: list[str]) -> None:
    signal.signal(signal.SIGPIPE, signal.SIG_DFL)
    os.execvp(command[0], command)


def execute(lab: Lab, args: Arguments) -> None:
    space = lab.host_space(args.node) if args.host else lab.node_space(args.node)
    os.environ["PATH"] += os.pathsep + os.path.dirname(program("braidctl"))
    become(inside(space, args.command or [os.environ.get("SHELL", "sh")]))


def planes(args: Arguments) -> list[str]:
    return [args.plane] if args.plane else list(PLANES)


ACTIONS: dict[str, Callable[[Lab, Arguments], object]] = {
    "down": lambda lab, _: lab.down(),
    "status": status,
    "exec": execute,
    "ctl": lambda lab, a: become(
        inside(lab.node_space(a.node), lab.ctl_command(a.node, *a.command))
    ),
    "log": lambda lab, a: print(lab.log(a.node), end=""),
    "start": lambda lab, a: lab.start(a.node, [p for p in planes(a) if not lab.pid(a.node, p)]),
    "stop": lambda lab, a: lab.stop(
        a.node, planes(a), signal.SIGKILL if a.kill else signal.SIGTERM
    ),
    "cut": lambda lab, a: lab.cut(a.a, a.b, a.one_way, a.link),
    "heal": lambda lab, a: lab.heal(a.a, a.b, a.link),
    "lose": lambda lab, a: lab.lose(a.a, a.b, a.percent, a.link),
    "rate": lambda lab, a: lab.set_rate(a.a, a.b, a.mbps, a.link),
    "rebind": lambda lab, a: lab.rebind(a.a, a.b, a.address, a.link),
    "uplink": lambda lab, a: lab.set_uplink(a.node, a.state == "up"),
}


def parser() -> argparse.ArgumentParser:
    top = argparse.ArgumentParser(
        prog="braid-lab", description="Runs a NetJSON topology as real nodes in network namespaces."
    )
    top.add_argument("--name", default="lab", help="which lab; several can be up at once")
    top.add_argument("-V", "--version", action="store_true", help="show the version")
    commands = top.add_subparsers(dest="action", metavar="COMMAND")

    def command(name: str, purpose: str, *positionals: str) -> argparse.ArgumentParser:
        sub = commands.add_parser(name, help=purpose, description=purpose)
        sub.add_argument("--name", default=argparse.SUPPRESS, help="which lab")
        for positional in positionals:
            sub.add_argument(positional, metavar=positional.upper())
        if "b" in positionals:
            sub.add_argument("--link", type=int, metavar="N", help="only the Nth of parallel links")
        return sub

    command("demo", "add up three paths, cut one, and clean up")
    command("up", "build a lab and start its nodes").add_argument("topology", type=Path)
    virtual = command("simulate", "run a scenario in virtual time, without root")
    virtual.add_argument("scenario", type=Path, metavar="SCENARIO")
    virtual.add_argument("--seed", type=seed, default=1, help="the same seed repeats a run (1)")
    virtual.add_argument(
        "--plain", action="store_true", help="route by the best path, without braid"
    )
    virtual.add_argument("--json", action="store_true", help="print JSON, with rates over time")
    virtual.add_argument("--log", action="store_true", help="print the nodes' logs too")
    virtual.add_argument("--keep", type=Path, metavar="DIR", help="keep the run's files here")
    command("down", "stop a lab and remove all of it")
    command("status", "list the nodes and their hosts")
    run_in = command("exec", "run a command, or a shell, on a node or its host", "node")
    run_in.add_argument(
        "--host", action="store_true", help="on the node's host; give it before NODE"
    )
    for sub in run_in, command("ctl", "run braidctl on a node", "node"):
        sub.add_argument("command", nargs=argparse.REMAINDER)
    command("log", "print a node's log", "node")
    stop = command("stop", "stop a node, or one of its planes", "node")
    stop.add_argument("--kill", action="store_true", help="with SIGKILL")
    for sub in stop, command("start", "start it again", "node"):
        sub.add_argument("plane", nargs="?", choices=PLANES)
    command("cut", "silence a link, with its carrier up", "a", "b").add_argument(
        "--one-way", action="store_true", help="only from A to B"
    )
    command("heal", "undo `cut` and `lose`", "a", "b")
    command("lose", "drop frames at random", "a", "b").add_argument("percent", type=bounded(0, 100))
    command("rate", "change a link's rate, and tell no node", "a", "b").add_argument(
        "mbps", type=bounded(0.01, 1e6)
    )
    command("rebind", "make a tunnel's NAT router choose another port", "a", "b").add_argument(
        "--address", action="store_true", help="and another address"
    )
    command("uplink", "cut or heal a gateway's uplink", "node").add_argument(
        "state", choices=("up", "down")
    )
    return top


def main() -> None:
    top = parser()
    args = top.parse_args()
    for number in signal.SIGINT, signal.SIGTERM, signal.SIGHUP:
        signal.signal(number, signal.default_int_handler)
    try:
        if args.version:
            print(run([program("braidctl"), "--version"]).replace("braidctl", "braid-lab"), end="")
            return
        if args.action is None:
            top.error("give a command")
        if args.action == "simulate":
            simulate(args)
            return
        require_root()
        if args.action == "demo":
            demo()
        elif args.action == "up":
            up(args)
        else:
            ACTIONS[args.action](Lab.open(args.name), args)
    except LabError as error:
        sys.exit(f"braid-lab: {error}")
    except KeyboardInterrupt:
        sys.exit(128 + signal.SIGINT)
