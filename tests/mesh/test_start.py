"""A node that cannot start says why in one line, and the lab cleans up after itself."""

import os
import signal
import subprocess

import pytest
from rig import ROOT, graph

from braid_lab.system import program, run, wait_for

UNPRIVILEGED = ["setpriv", "--bounding-set=-all", "--inh-caps=-all"]


def refusal(mesh, plane, *prefix):
    done = mesh.on_node(1, *prefix, program(f"braid-{plane}"), "-c", mesh.config_file(1))
    lines = [line for line in done.stdout.splitlines() if "switched on" not in line]
    assert done.returncode == 1 and len(lines) == 1, done.stdout
    return lines[0]


@pytest.mark.parametrize("plane", ["dataplane", "controlplane"])
def test_a_second_instance_a_missing_key_and_a_bad_file(lab, plane):
    mesh = lab(graph([1, 2]))
    assert "already running" in refusal(mesh, plane)
    assert mesh.pings(1, 2)
    mesh.stop(1)
    mesh.key_file.unlink()
    assert "braidctl keygen" in refusal(mesh, plane)
    mesh.edit(1, policy={"default": "fastest"})
    assert 'policy.default: "fastest" is not known' in refusal(mesh, plane)


def test_what_the_data_plane_lacks(lab):
    mesh = lab(graph([1, 2], hosts=[]), start=False)
    assert "run it as root" in refusal(mesh, "dataplane", *UNPRIVILEGED)
    mesh.edit(1, dataplane={"cores": [999]})
    assert "core 999" in refusal(mesh, "dataplane")
    mesh.edit(1, dataplane={"hugepages": True, "buffers": 4_000_000})
    assert "vm.nr_hugepages" in refusal(mesh, "dataplane")
    mesh.edit(1, dataplane={}, ports=[{"name": "a", "role": "mesh", "vdev": "net_nothing0"}])
    assert "port a: cannot open net_nothing0" in refusal(mesh, "dataplane")


def test_two_nodes_share_one_machine_by_their_runtime_dirs(lab):
    mesh = lab(graph([1, 2], hosts=[]), start=False)
    run(
        [
            "ip",
            "-n",
            mesh.node_space(2),
            "link",
            "set",
            "mesh1",
            "down",
            "name",
            "other",
            "netns",
            mesh.node_space(1),
        ]
    )
    mesh.on_node(1, "ip", "link", "set", "other", "up")
    mesh.edit(2, ports=[{"name": "a", "role": "mesh", "interface": "other"}])
    mesh.start(1)
    for plane in "dataplane", "controlplane":
        mesh.spawn(mesh.node_space(1), program(f"braid-{plane}"), "-c", mesh.config_file(2))
    wait_for(lambda: "found neighbour 2" in mesh.log(1), 10, "the two to mesh")


def spaces(name):
    return [space for space in run(["ip", "netns"]).split() if space.startswith(f"{name}-")]


@pytest.mark.long
def test_the_labs_commands(tool):
    name = f"cli{os.getpid()}"

    def lab(*words):
        return tool("braid-lab", "--name", name, *words)

    def reaches_server():
        return lab("exec", "--host", "lake", "ping", "-c1", "-W1", "203.0.113.1").returncode == 0

    try:
        assert "198.18.8.2" in lab("up", ROOT / "config" / "topologies" / "valley.json").stdout
        assert "is up already" in lab("up", ROOT / "config" / "topologies" / "valley.json").stderr
        wait_for(reaches_server, 15, "the server")
        assert [lab("cut", "lake", other).returncode for other in ("mill", "farm")] == [0, 0]
        assert not reaches_server()
        lab("heal", "farm", "lake")
        wait_for(reaches_server, 15, "the server")
        assert "down" in lab("ctl", "lake", "show", "neighbors").stdout
        assert "no such link" in lab("cut", "lake", "town").stderr
    finally:
        lab("down")
    assert spaces(name) == []


@pytest.mark.parametrize("moment", ["wiring", "running"])
def test_ctrl_c_leaves_nothing_behind(moment):
    demo = subprocess.Popen(
        [program("braid-lab"), "demo"], stdout=subprocess.PIPE, text=True, start_new_session=True
    )
    wait_for(lambda: spaces(f"demo{demo.pid}"), 10, "the first namespace")
    if moment == "running":
        assert any(line.startswith("   2") and "%" in line for line in demo.stdout)
    os.killpg(demo.pid, signal.SIGINT)
    assert demo.wait(30) == 130
    assert spaces(f"demo{demo.pid}") == []
