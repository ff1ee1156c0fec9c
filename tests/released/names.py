"""Lists the names that scripts can depend on, as the programs in $BRAID_BUILD give them now."""

import json
import re
import socket
import subprocess

from rig import graph, socket_in

from braid_lab.system import program, run

PROGRAMS = "braid-dataplane braid-controlplane braidctl braid-sim braid-radio braid-lab".split()
SUBJECTS = "node neighbors routes paths ports drops topology".split()
JSON_TYPES = {str: "string", int: "number", float: "number", bool: "boolean"}
# The values of these are names too.
NAMING_KEYS = (".drops[].reason", ".event", ".kind", ".origin", ".role")

TOPOLOGY = graph(
    [1, 2, 5],
    ([1, 3, 5], {"channel": 36}),
    [1, 4],
    rate_mbps=100,
    config={1: {"metrics": {}, "policy": {"rules": [{"match": {}, "use": "balanced"}]}}},
)


def json_names(source, value, path=""):
    if isinstance(value, dict):
        for key, item in value.items():
            yield from json_names(source, item, f"{path}.{key}")
    elif isinstance(value, list):
        for item in value:
            yield from json_names(source, item, f"{path}[]")
    elif value is not None:
        yield f"{source}: {path} {JSON_TYPES[type(value)]}"
        if path.endswith(NAMING_KEYS):
            yield f"{source}: {path} = {value}"


def metric_names(text):
    for name, kind in re.findall(r"^# TYPE (\w+) (\w+)", text, re.MULTILINE):
        yield f"metrics: {name} {kind}"
    for name, labels in re.findall(r"^(\w+)\{(.*)\}", text, re.MULTILINE):
        for label in re.findall(r'(\w+)="[^"]*"', labels):
            yield f"metrics: {name} {{{label}}}"


def flag_names(name):
    """The commands and flags in a program's help. A flag counts only if it is accepted, too."""

    def listed(*command):
        text = run([program(name), *command, "--help"])
        heads = " ".join(re.findall(r"^  (?:    )?(-\S+(?: \S+)*)", text, re.MULTILINE))
        commands = re.findall(r"^(?:  |    )([a-z]+) ", text, re.MULTILINE)
        return re.findall(r"(?<!\S)--?[A-Za-z][\w-]*", heads), commands

    def is_accepted(flag):
        done = subprocess.run([program(name), flag, "1", "--help"], capture_output=True, text=True)
        return not re.search("(unrecognized|invalid) option", done.stderr)

    flags, commands = listed()
    yield from (f"{name} --help: {word}" for word in [*filter(is_accepted, flags), *commands])
    for command in commands if name == "braid-lab" else []:
        yield from (f"{name} --help: {command} {flag}" for flag in listed(command)[0])


def sim_names(release):
    command = [program("braid-sim"), release / "topology.json", release / "demands.json", "--json"]
    yield from json_names("braid-sim", json.loads(run(command)))
    yield from json_names("braid-sim", json.loads(run([*command, "--policy", "all"])))


def radio_names(release):
    command = [program("braid-radio"), release / "scenario.json", "--policy", "lble", "--json"]
    return json_names("braid-radio", json.loads(run(command)))


class Node:
    """Node 1 of TOPOLOGY, in a state that gives every optional field a value."""

    def __init__(self, mesh):
        self.mesh, self.events = mesh, mesh.directory / "events"
        mesh.start(1)
        mesh.wait_until_attached(1)
        mesh.monitor(1, self.events)
        for node in 2, 3, 4, 5:
            mesh.start(node)
        mesh.ready().stream(1, 5, rate=50)
        mesh.wait_for_paths(1, 2)
        # A signal, a finding for the doctor, a conflict, and a link and a path that fail.
        mesh.ctl(1, "set", "link", mesh.port(1, 3), 3, "--signal-dbm=-60")
        mesh.key_file.chmod(0o644)
        wire = mesh.topology.between(1, 4)[0][0].wire
        run(["ip", "-n", mesh.wire, "link", "set", wire, "type", "bridge_slave", "hairpin", "on"])
        mesh.cut(1, 2)

    def names(self):
        mesh = self.mesh
        commands = [["show", subject] for subject in SUBJECTS]
        for words in *commands, ["doctor"], ["ping", 5], ["trace", mesh.address(5)]:
            output = mesh.on_node(1, *mesh.ctl_command(1, *words, "--json")).stdout
            command = " ".join(words) if words[0] == "show" else words[0]
            yield from json_names(f"braidctl {command}", json.loads(output))
        for line in self.events.read_text().split("\n")[:-1]:
            yield from json_names("braidctl monitor", json.loads(line))
        with socket_in(mesh.node_space(1), socket.AF_INET) as http:
            http.connect(("127.0.0.1", 9773))
            http.sendall(b"GET /metrics HTTP/1.0\r\n\r\n")
            yield from metric_names(http.makefile().read())
