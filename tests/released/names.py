"""Lists the names that scripts can depend on, as the programs in $BRAID_BUILD give them now."""

import json
import re
import subprocess

from rig import graph, http_get

from braid_lab.system import program, run, wait_for

PROGRAMS = "braid-dataplane braid-controlplane braidctl braid-sim braid-radio braid-lab".split()
SUBJECTS = "node names neighbors links routes paths bonds ports sessions identities drops".split()
SUBJECTS += ["stages", "topology", "topology --mesh"]
JSON_TYPES = {str: "string", int: "number", float: "number", bool: "boolean"}
# The values of these are names too.
NAMING_KEYS = (".drops[].reason", ".event", ".kind", ".origin", ".role")

TOPOLOGY = graph(
    [1, 2, 5],
    ([1, 3, 5], {"channel": 36}),
    [1, 4],
    [1, 5],
    ([1, 6], {"tunnel": {}, "port": {"backup": True}}),
    rate_mbps=100,
    config={
        1: {
            "node": {"id": 1, "name": "home", "location": {"lat": 1, "lng": 2}},
            "metrics": {"status_page": True},
            "policy": {"rules": [{"match": {}, "use": "balanced", "split": "bond"}]},
        },
        5: {"node": {"id": 5, "name": "mill"}},
    },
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
    what_if = "--seconds=6", "--fail-node=2", "--survey=1"
    yield from json_names("braid-sim", json.loads(run([*command, *what_if])))


def radio_names(release):
    command = [program("braid-radio"), release / "scenario.json", "--policy", "lble", "--json"]
    return json_names("braid-radio", json.loads(run(command)))


def give_identity(mesh, node, file):
    mesh.edit(node, security={**mesh.config(node)["security"], "identity_file": str(file)})


class Node:
    """Node 1 of TOPOLOGY, in a state that gives every optional field a value."""

    def __init__(self, mesh, release):
        self.mesh, self.events = mesh, mesh.directory / "events"
        give_identity(mesh, 1, release / "stored" / "identity-1")
        mesh.start(1)
        mesh.wait_until_attached(1)
        mesh.monitor(1, self.events)
        for node in 2, 3, 4, 5, 6:
            mesh.start(node)
        mesh.ready().stream(1, 5, flows=1, rate=200, size=1200)
        mesh.wait_for_paths(1, 2)
        wait_for(lambda: 2 in mesh.shares(1), 15, "the path that is to fail")
        # A signal, a finding for the doctor, a conflict, and a link and a path that fail.
        mesh.ctl(1, "set", "link", mesh.port(1, 3), 3, "--signal-dbm=-60")
        mesh.key_file.chmod(0o644)
        wire = mesh.topology.between(1, 4)[0][0].wire
        run(["ip", "-n", mesh.wire, "link", "set", wire, "type", "bridge_slave", "hairpin", "on"])
        mesh.cut(1, 2)

    def names(self):
        mesh = self.mesh
        commands = [["show", *subject.split()] for subject in SUBJECTS]
        for words in *commands, ["doctor"], ["ping", 5], ["trace", mesh.address(5)]:
            output = mesh.on_node(1, *mesh.ctl_command(1, *words, "--json")).stdout
            command = " ".join(words) if words[0] == "show" else words[0]
            yield from json_names(f"braidctl {command}", json.loads(output))
        for line in self.events.read_text().split("\n")[:-1]:
            yield from json_names("braidctl monitor", json.loads(line))
        yield from metric_names(http_get(mesh.node_space(1), "/metrics").body)
        surveyed = json.loads(http_get(mesh.node_space(1), "/mesh.json").body)
        yield from json_names("http /mesh.json", surveyed)
