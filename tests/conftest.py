import copy
import json
import os
import resource
import subprocess

import pytest
from rig import ROOT, Mesh

from braid_lab.system import program

os.environ.setdefault("BRAID_BUILD", str(ROOT / "build"))
resource.setrlimit(resource.RLIMIT_NOFILE, (resource.getrlimit(resource.RLIMIT_NOFILE)[1],) * 2)

# Tests share a few cores with each other and with compilers, so a node may stall at any time.
PATIENT = {"timeout_ms": 600}


def pytest_configure(config):
    config.addinivalue_line("markers", "long: too slow for `./run test`, so `./run long` runs it")


@pytest.fixture
def lab():
    """Brings up topologies, and prints the nodes' logs, which pytest shows if the test fails."""
    meshes = []

    def up(topology, start=True, wait=True, builds=(), encryption=None):
        topology = copy.deepcopy(topology)
        for node in topology["nodes"]:
            node["properties"]["config"].setdefault("liveness", PATIENT)
        mesh = Mesh(topology)
        mesh.builds.update(builds)
        mesh.encryption = encryption
        mesh.up(start)
        meshes.append(mesh)
        return mesh.ready() if start and wait else mesh

    yield up
    for mesh in meshes:
        for node in mesh.meshed()[:10]:
            print(f"--- node {node.name}\n{mesh.log(node.name)}")
        mesh.down()


@pytest.fixture
def tool():
    def call(name, *words, **options):
        return subprocess.run(
            [program(name), *map(str, words)],
            capture_output=True,
            text=True,
            timeout=300,
            **options,
        )

    return call


@pytest.fixture
def saved(tmp_path):
    def save(content, name="file.json"):
        if not isinstance(content, (str, bytes)):
            content = json.dumps(content, indent=1, ensure_ascii=False)
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return tmp_path / name

    return save
