"""Identities on real nodes. tests/unit/core/test_identity.c has the protocol's cases."""

import signal

import pytest
from rig import graph, holds

from braid_lab.system import LabError, program, run, wait_for


def authority(mesh, action, *words, name="authority"):
    return run([program("braidctl"), "authority", action, mesh.directory / name, *words])


def issue(mesh, node):
    prefixes = [f"--prefix={prefix}" for prefix in mesh.config(node)["announce"]]
    file = mesh.directory / f"identity{node}"
    file.write_text(authority(mesh, "issue", "--id", node, *prefixes))
    secure(mesh, node, identity_file=str(file))


def secure(mesh, node, **settings):
    mesh.edit(node, security={**mesh.config(node)["security"], **settings})


def revocation(mesh, node, name="authority"):
    file = mesh.directory / "revocation"
    file.write_text(authority(mesh, "revoke", "--id", node, name=name))
    return file


def neighbors(mesh, node):
    return sorted(neighbor["id"] for neighbor in mesh.show(node, "neighbors"))


@pytest.mark.long
def test_a_running_mesh_moves_to_identities_and_loses_no_packet(lab):
    mesh = lab(graph([1, 2, 3]), start=False)
    for node in 1, 2, 3:
        secure(mesh, node, encryption="prefer")
    mesh.start_all()
    mesh.ready()
    authority(mesh, "init")
    stream = mesh.stream(1, 3)
    stream.arrives_whole()
    for step in issue, lambda mesh, node: secure(mesh, node, identities="require"):
        for node in 3, 1, 2:
            step(mesh, node)
            mesh.ctl(node, "reload")
            mesh.ctl(3, "ping", 1)
    # Longer than the time that a neighbour has to prove itself.
    stream.arrives_whole(packets=2500)
    assert stream.stop().missing == []
    assert [(n["proven"], n["failures"]) for n in mesh.show(2, "neighbors")] == [(True, 0)] * 2
    assert [each["state"] for each in mesh.show(1, "identities")] == ["valid"] * 3
    for node in 1, 2, 3:
        assert (mesh.directory / f"identity{node}").read_text().split()[-1] not in mesh.log(node)


def test_a_revoked_node_stays_out_after_reboots_until_it_is_issued_again(lab):
    mesh = lab(graph([1, 2, 3], [1, 3], hosts=[1, 2, 3]), start=False)
    for name in "authority", "another":
        authority(mesh, "init", name=name)
    for node in 1, 2, 3:
        issue(mesh, node)
        secure(mesh, node, identities="require", encryption="prefer")
    mesh.start_all()
    assert mesh.ready().pings(2, 3)

    authority(mesh, "issue", "--id", 2, name="another")
    with pytest.raises(LabError, match="not signed by this mesh's authority"):
        mesh.ctl(1, "revoke", revocation(mesh, 2, "another"))
    assert "are revoked" in mesh.ctl(1, "revoke", revocation(mesh, 2))
    wait_for(lambda: neighbors(mesh, 1) + neighbors(mesh, 3) == [3, 1], 10, "node 2 to be out")
    assert mesh.pings(1, 3) and not mesh.pings(2, 3, "-W0.5")

    # Node 3 starts alone, so only its disk can tell it.
    for node in 1, 3:
        mesh.stop(node, how=signal.SIGKILL)
    mesh.start(3)
    mesh.wait_until_attached(3)
    wait_for(lambda: mesh.drops(3)["control_unproven"] > 0, 10, "node 2 to be heard")
    assert holds(lambda: neighbors(mesh, 3) == [], 1)

    issue(mesh, 2)
    mesh.ctl(2, "reload")
    wait_for(lambda: mesh.pings(2, 3, "-W0.5"), 20, "node 2 to be back")
