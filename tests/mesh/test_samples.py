"""Runs each command that the manual shows after a `$`, and compares what it prints.

Figures and names vary, so a table is held to its headings and the kinds of its cells, and a
sentence to its words. A sample may leave lines out. Error messages must match word for word.
"""

import json
import re
import shlex

from rig import ROOT, graph
from rig.guides import guide_file
from rig.past import write_bad_night

from braid_lab.system import wait_for

# These need ns-3, an authority, or a gateway whose uplink is dead.
NOT_RUN = "build/braid-radio", "braidctl authority", "sudo braidctl revoke", "ip rule"
WITHOUT_A_MESH = "braid-sim", "braid-lab", "braidctl check"


def samples():
    """(page, command, output)"""
    for page in sorted(ROOT.glob("docs/*.md")):
        for block in re.findall(r"^```\w*\n(.*?)^```", page.read_text(), re.S | re.M):
            for command, output in re.findall(r"^\$ (.*)\n((?:(?!\$ ).*\n)*)", block, re.M):
                if not command.startswith(NOT_RUN):
                    yield page.name, command, output


def starting(*beginnings):
    found = [sample for sample in samples() if sample[1].startswith(beginnings)]
    assert found
    return found


def kind_of(cell):
    if re.fullmatch(r"\d+\.\d+%?", cell):
        return re.sub(r"\d", "0", cell[cell.index(".") :])
    return "text"


def shapes(output):
    """One for each line. That of a row includes its table's headings."""
    headings = None
    for line in output.splitlines():
        cells = tuple(re.split(r"  +", line.strip()))
        if not line:
            headings = None
        elif line.isupper() and len(cells) > 1:
            headings = cells
            yield headings
        elif headings:
            yield headings, tuple(map(kind_of, cells))
        elif line.startswith("{"):
            yield tuple(json.loads(line))
        else:
            line = re.sub(r"(?<=\d) \([a-z]+\)", "", line.strip())
            yield re.sub(r"\d+(\.\d+)*|\b(Mon|Tue|Wed|Thu|Fri|Sat|Sun)\b", "#", line)


def check(sample, run):
    """Runs the command until it agrees with the sample, since some rows need traffic first."""
    page, command, shown = sample
    wanted, printed = set(shapes(shown)), []

    def agrees():
        printed[:] = [run(shlex.split(command))]
        return wanted <= set(shapes(printed[0]))

    try:
        wait_for(agrees, 20, f"`{command}` to print what {page} shows")
    finally:
        print(f"$ {command}\n{''.join(printed)}")


def test_a_changed_heading_cell_or_word_changes_the_shape():
    sample = "NODE  LOSS\n2     1.8%\n\nIt took 3 s.\n"
    assert list(shapes(sample.replace("1.8", "20.0").replace("3", "0.5"))) == list(shapes(sample))
    for old, new in ("LOSS", "LOSS  UNFIT"), ("1.8%", "1.80"), ("1.8%", "1.8%  -"), ("took", "is"):
        assert not set(shapes(sample)) <= set(shapes(sample.replace(old, new)))


def test_the_simulators_samples(tool):
    for sample in starting("braid-sim", "braid-lab"):
        check(sample, lambda words: tool(*words, cwd=ROOT).stdout)


def test_the_error_messages(tool, tmp_path):
    """The first example of the configuration, with the mistake that each sample is about."""
    page = (ROOT / "docs/configuration.md").read_text()
    example = json.loads(re.search(r"^```json\n(.*?)^```", page, re.S | re.M)[1])
    misspelt, set_twice = starting("braidctl check")

    def error(command):
        return tool(*shlex.split(command), cwd=tmp_path).stderr

    (tmp_path / "braid.json").write_text(json.dumps(example).replace("rate_mbps", "rate_mpbs", 1))
    assert error(misspelt[1]) == misspelt[2]

    example["security"]["encryption"] = "prefer"
    (tmp_path / "braid.json").write_text(json.dumps(example))
    (tmp_path / "braid.d").mkdir()
    (tmp_path / "braid.d/mesh.json").write_text(guide_file(page, "braid.d/mesh.json"))
    assert error(set_twice[1]) == set_twice[2]


def test_a_running_nodes_samples(lab, tmp_path):
    """The mesh of concepts.md, and node 6 behind a tunnel. Every command runs on node 1."""
    plan = {"name": "clinic", "prefixes": ["198.18.1.128/25"], "down_mbps": 50, "up_mbps": 10}
    bond = {"match": {"protocol": "udp", "destination_port": [1024, 65535]}, "use": "balanced"}
    config = {
        1: {"subscribers": [plan], "policy": {"rules": [{**bond, "split": "bond"}]}},
        3: {"node": {"id": 3, "name": "school"}},
    }
    paths = [([1, relay, 5], {"rate_mbps": rate}) for relay, rate in ((2, 100), (3, 50), (4, 25))]
    spoke = [6, 1], {"tunnel": {}, "rate_mbps": 10}
    mesh = lab(graph(*paths, spoke, hosts=[1, 5, 6], config=config), start=False)
    write_bad_night(mesh, 3, 1, event="port mesh3: the link to node 1 is down")
    mesh.start_all()
    mesh.ready()

    def run(words):
        command = mesh.ctl_command(1, *words[1:]) if words[0] == "braidctl" else words
        return mesh.on_node(1, *command).stdout

    staged = "braidctl doctor", "braidctl monitor"
    mesh.stream(1, 5, flows=1, size=1000)
    for sample in samples():
        if not sample[1].startswith(WITHOUT_A_MESH + staged):
            check(sample, run)

    mesh.on_node(1, "ip", "route", "add", "198.18.5.0/24", "dev", "lan")
    check(*starting("braidctl doctor"), run)
    mesh.on_node(1, "ip", "route", "del", "198.18.5.0/24", "dev", "lan")

    mesh.monitor(1, tmp_path / "events")
    mesh.cut(1, 2)
    check(*starting("braidctl monitor"), lambda _: (tmp_path / "events").read_text())
