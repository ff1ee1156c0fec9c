"""`invite` on a node and `join` on a new box are all that a new site needs."""

import json
import stat

import pytest
from rig import graph

from braid_lab.system import LabError, program, run, wait_for


def mesh_with_a_gap(lab, identities):
    """Node 3 is wired up, and has no files but a part that names its runtime directory."""
    mesh = lab(graph([1, 2, 3]), start=False)
    authority = mesh.directory / "ca"
    for node in (1, 2) if identities else ():
        if not authority.exists():
            run([program("braidctl"), "authority", "init", authority])
        prefixes = [f"--prefix={prefix}" for prefix in mesh.config(node)["announce"]]
        file = mesh.config_file(node).with_name("identity")
        issue = [program("braidctl"), "authority", "issue", authority, "--id", node, *prefixes]
        file.write_text(run(issue))
        settings = {"identity_file": "identity", "identities": "require", "encryption": "require"}
        mesh.edit(node, security={**mesh.config(node)["security"], **settings})
    parts = mesh.config_file(3).with_name("braid.d")
    parts.mkdir()
    own = {key: mesh.config(3)[key] for key in ("runtime_dir", "liveness")}
    wide = {"security": {"encryption": "require"}} if identities else {}
    (parts / "mesh.json").write_text(json.dumps({**own, **wide}))
    mesh.config_file(3).unlink()
    for node in 1, 2:
        mesh.start(node)
    wait_for(lambda: "up" in mesh.on_node(1, *mesh.ctl_command(1, "ping", 2)).stdout, 20, "node 2")
    return mesh, authority


@pytest.mark.parametrize("identities", [False, True])
def test_a_new_site_joins(lab, tmp_path, identities):
    mesh, authority = mesh_with_a_gap(lab, identities)
    invite = ["invite", "--id", 3, "--name", 'the "barn"', "--prefix", "198.18.3.0/24"]
    if identities:
        with pytest.raises(LabError, match="this mesh requires identities"):
            mesh.ctl(1, *invite)
        run([program("braidctl"), "authority", "init", tmp_path / "other"])
        with pytest.raises(LabError, match="is not the authority"):
            mesh.ctl(1, *invite, "--authority", tmp_path / "other")
        invite += ["--authority", authority]
    file = tmp_path / "invitation"
    with file.open("w") as output:
        child = mesh.spawn(mesh.node_space(1), *mesh.ctl_command(1, *invite), stdout=output)
        assert child.wait() == 0
    assert not file.stat().st_mode & (stat.S_IRWXG | stat.S_IRWXO)

    mesh.ctl(3, "join", file, "--mesh", f"{mesh.port(3, 2)}:50")
    mesh.start(3)
    wait_for(lambda: mesh.pings(1, 3), 20, "the new site")
    assert 'the "barn"' in [each["name"] for each in mesh.show(1, "names")]
    assert mesh.problems(3) == []
    with pytest.raises(LabError, match="exists already"):
        mesh.ctl(3, "join", file, "--mesh", "eth1")
    for words, refusal in [
        (["--id", 3], "node 3 .* is in the mesh already"),
        (["--id", 1], "this node's own id"),
        (["--id", 4, "--name", 'the "barn"'], "node 3 .* has that name"),
        (["--id", 4, "--prefix", "10.0.0.1/8"], 'did you mean "10.0.0.0/8"'),
    ]:
        with pytest.raises(LabError, match=refusal):
            mesh.ctl(1, "invite", *words)


@pytest.mark.parametrize(
    "change, refusal",
    [
        ({"braid_invitation": 2}, "from a later release"),
        ({"keys": "12ab\n"}, "is not a key"),
        ({"identity": "braid identity 1\n"}, "identity file"),
        ({"node": {"id": 0}}, "node.id"),
    ],
)
def test_a_damaged_invitation_leaves_no_file(tool, saved, tmp_path, change, refusal):
    first, second = tmp_path / "a" / "braid.json", tmp_path / "b" / "braid.json"
    tool("braidctl", "-c", first, "init", "--id", 1, "--mesh", "eth1")
    first.write_text(json.dumps({**json.loads(first.read_text()), "runtime_dir": str(tmp_path)}))
    invitation = json.loads(tool("braidctl", "-c", first, "invite", "--id", 2).stdout)
    done = tool("braidctl", "-c", second, "join", saved({**invitation, **change}), "--mesh", "eth1")
    assert done.returncode == 1 and refusal in done.stderr
    assert not list(tmp_path.glob("b/*"))
