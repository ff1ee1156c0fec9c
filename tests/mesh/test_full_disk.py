"""Another program fills the file system under braid."""

import contextlib
import shutil
import socket
import subprocess

import pytest
from rig import graph, socket_in

from braid_lab.system import program, run, wait_for
from braid_lab.wiring import SERVER


@pytest.fixture
def disk(tmp_path):
    folder = tmp_path / "disk"
    folder.mkdir()
    run(["mount", "-t", "tmpfs", "-o", "size=80m", "tmpfs", folder])
    yield folder
    run(["umount", "--lazy", folder])


def fill(disk, but=0):
    with open(disk / "filler", "wb", buffering=0) as filler:
        with contextlib.suppress(OSError):
            while filler.write(bytes(1 << 20)):
                pass
        filler.truncate(filler.tell() - but)


def braidctl(*words):
    return subprocess.run([program("braidctl"), *words], capture_output=True, text=True)


def test_new_flows_are_still_pinned_and_forwarded(disk, lab):
    mesh = lab(graph([1, 2], hosts=[1], gateways=[2]), start=False)
    mesh.edit(1, runtime_dir=str(disk))
    mesh.start_all()
    mesh.ready()
    fill(disk)
    kind = socket.AF_INET, socket.SOCK_DGRAM

    def open_flows():
        with socket_in(mesh.internet, *kind) as server:
            server.bind((SERVER, 0))
            server.settimeout(10)
            for _ in range(50):
                with socket_in(mesh.host_space(1), *kind) as client:
                    client.sendto(b"?", server.getsockname())
                    assert server.recv(1) == b"?"

    open_flows()
    wait_for(lambda: "file system is full" in mesh.log(1), 10, "the warning")
    assert f"{disk} is full" in mesh.on_node(1, *mesh.ctl_command(1, "doctor")).stdout
    (disk / "filler").unlink()
    assert mesh.problems(1) == []
    mesh.stop(1, ["dataplane"])
    mesh.start(1, ["dataplane"])
    wait_for(lambda: mesh.on_host(1, "ping", "-nc1", "-W1", SERVER).returncode == 0, 20, "traffic")
    free = shutil.disk_usage(disk).free
    open_flows()
    assert shutil.disk_usage(disk).free < free and mesh.log(1).count("file system is full") == 1


def test_an_authority_outlives_a_write_that_is_cut_short(disk):
    ca, record = disk / "ca", disk / "ca" / "issued"
    braidctl("authority", "init", ca)
    fill(disk)
    for issued in range(100):
        before, done = record.read_text(), braidctl("authority", "issue", ca, "--id", "3")
        if done.returncode != 0:
            break
    assert "No space left" in done.stderr and done.stdout == "" and record.read_text() == before
    (disk / "filler").unlink()

    # As a power cut or an earlier release leaves it.
    for half in "# node 3, ser", "credential 0102f", "cre", "\0\0\0":
        record.write_text(f"{before}\n{half}")
        for _ in range(2):
            revocation = braidctl("authority", "revoke", ca, "--id", "3").stdout
            assert f"up to serial {issued}\n" in revocation
    record.write_text(f"{before}credential 0102f\n{before.splitlines()[-1]}")
    assert "is damaged" in braidctl("authority", "revoke", ca, "--id", "3").stderr


@pytest.mark.parametrize("room", [0, 4096])
@pytest.mark.parametrize("command", ["init --id 1 --mesh eth1", "authority init {}"])
def test_a_command_that_finds_no_room_leaves_nothing_in_the_way(disk, command, room):
    words = "-c", disk / "braid.json", *command.format(disk).split()
    fill(disk, but=room)
    assert "No space left" in braidctl(*words).stderr
    (disk / "filler").unlink()
    assert list(disk.iterdir()) == [] and braidctl(*words).returncode == 0


def test_a_trial_is_possible_again_once_there_is_room(disk, lab):
    mesh = lab(graph([1, 2]), start=False)
    mesh.edit(1, runtime_dir=str(disk))
    mesh.start_all()
    mesh.ready()
    fill(disk)
    mesh.edit(1, policy={"default": "shortest"})
    mesh.ctl(1, "reload")
    (disk / "filler").unlink()
    mesh.ctl(1, "reload")
    assert "On trial" in mesh.ctl(1, "reload", "--confirm", 60)
