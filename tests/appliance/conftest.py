"""One guest serves the whole suite, because a boot costs more than any test."""

import os
from pathlib import Path

import pytest

from .box import Box
from .image import build_image, build_package


@pytest.fixture(scope="session")
def package():
    return Path(os.environ.get("BRAID_PACKAGE") or build_package())


@pytest.fixture(scope="session")
def installed(package, tmp_path_factory):
    image = build_image(package)
    mesh = Box.lab()
    mesh.up(start=False)
    try:
        box = Box(mesh, image, tmp_path_factory.mktemp("guest"))
        box.wait_for_boot()
        box.install(package)
        yield box
    finally:
        mesh.down()


@pytest.fixture
def box(installed):
    """Prints both nodes' logs, which pytest shows if the test fails."""
    installed.reset()
    before = len(installed.mesh.log(1))
    yield installed
    print(f"--- node 1\n{installed.mesh.log(1)[before:]}\n--- the guest\n{installed.journal()}")
