"""Log levels, by flag and by configuration."""

import subprocess

import pytest
from rig import graph

from braid_lab.system import program, wait_for


@pytest.mark.parametrize("daemon", ["braid-controlplane", "braid-dataplane"])
@pytest.mark.parametrize(
    "argument, advice",
    [
        ("neighbour:debug", 'no part "neighbour"; did you mean "neighbor"?'),
        ("link:debg", 'no level "debg"; did you mean "debug"?'),
        ("link", "(valid: error, warning, info, debug)"),
    ],
)
def test_a_misspelt_flag_is_named(tool, daemon, argument, advice):
    done = tool(daemon, "--log-level", argument)
    assert done.returncode == 2 and advice in done.stderr


def test_a_misspelt_part_in_the_configuration_is_named(lab, tool, saved):
    config = lab(graph([1, 2]), start=False).config(1)
    done = tool("braidctl", "check", saved({**config, "log": {"parts": {"sorce": "debug"}}}))
    assert done.returncode != 0 and 'did you mean "source"?' in done.stderr


def test_a_reload_turns_one_part_up_and_the_rest_down(lab):
    mesh = lab(graph([1, 2]))
    before = mesh.log(1)
    assert "found neighbour 2" in before
    assert "challeng" not in before and "reachable" not in before

    mesh.edit(1, log={"level": "error", "parts": {"neighbor": "debug"}})
    mesh.ctl(1, "reload")
    wait_for(lambda: "node 2 answered the challenge" in mesh.log(1), 10, "the debug line")
    after = mesh.log(1)[len(before) :]
    assert "reloaded" not in after and "attached" not in after and "announcement" not in after


def test_flags_come_before_the_configuration(lab, tmp_path):
    mesh = lab(graph([1, 2]), start=False)
    mesh.edit(1, log={"level": "error", "parts": {"announce": "error"}})
    mesh.start(2)
    mesh.start(1, ["dataplane"])
    log = tmp_path / "log"
    with log.open("w") as output:
        command = [program("braid-controlplane"), "-c", mesh.config_file(1)]
        flags = ["-v", "-l", "announce:debug"]
        mesh.spawn(mesh.node_space(1), *command, *flags, stdout=subprocess.DEVNULL, stderr=output)
    wait_for(lambda: "is reachable" in log.read_text(), 20, "the line that -v adds")
    assert "node 2 sends part 0" in log.read_text()
    assert "found neighbour" not in log.read_text()
    assert "forwards on" not in mesh.log(1)
