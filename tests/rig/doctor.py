"""Reads the doctor's findings, and follows its remedies."""

import json
import re
import shlex

from braid_lab.system import wait_for


def findings(mesh, node):
    report = mesh.on_node(node, *mesh.ctl_command(node, "doctor", "--json")).stdout
    return json.loads(report)["findings"]


def matching(mesh, node, pattern):
    return [each for each in findings(mesh, node) if re.search(pattern, each["finding"])]


def finds(mesh, node, pattern, level="problem", seconds=30):
    """Waits for the finding, and returns its remedy."""
    found = wait_for(lambda: matching(mesh, node, pattern), seconds, pattern)[0]
    assert found["level"] == level, found
    return found["remedy"]


def goes(mesh, node, pattern, seconds=30):
    wait_for(lambda: not matching(mesh, node, pattern), seconds, f"an end to: {pattern}")


def is_sound(mesh, *nodes):
    for node in nodes:
        wait_for(lambda: not mesh.problems(node), 30, f"node {node} to find no problem")


def run(mesh, node, command):
    """As the doctor has printed it."""
    words = shlex.split(command)
    if words[0] == "braidctl":
        mesh.ctl(node, *words[1:])
    else:
        done = mesh.on_node(node, "sh", "-c", command)
        assert done.returncode == 0, done.stdout


def follow(mesh, node, remedy):
    """Runs the remedy's last command, on the nodes that it names after that, or else on this."""
    *_, command, rest = remedy.split("`")
    for each in re.findall(r"node (\d+)", rest) or [node]:
        run(mesh, each, command)
