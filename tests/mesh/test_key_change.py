"""What was made under a mesh key does not outlast it."""

import pytest
from rig import graph
from rig.doctor import finds, goes

from braid_lab.system import wait_for


def set_keys(mesh, node, *keys):
    file = mesh.directory / f"keys{node}"
    file.write_text("".join(keys))
    mesh.edit(node, security={"key_file": str(file), "encryption": "require"})
    mesh.ctl(node, "reload")


def sessions(mesh, node):
    return [(each["protection"], each["failing"]) for each in mesh.show(node, "sessions")]


@pytest.mark.long
def test_a_key_is_changed_under_a_one_way_stream_that_loses_nothing(lab):
    mesh = lab(graph([1, 2, 3]))
    old, new = mesh.key_file.read_text(), mesh.ctl(1, "keygen")
    for node in 1, 2, 3:
        set_keys(mesh, node, old, new)
    stream = mesh.stream(1, 3)
    stream.arrives_whole()
    for node in 3, 2, 1:
        set_keys(mesh, node, new)
        # Longer than anything outdated lasts.
        stream.arrives_whole(packets=3000 if node == 3 else 100)
    assert stream.stop().missing == [] and mesh.drops(3)["unknown_session"] == 0


def test_ends_and_neighbours_that_share_no_key_stop_talking_however_often_they_reload(lab):
    """Node 2 has both keys, so nodes 1 and 3 still have a path. Node 4 has only the old one."""
    mesh = lab(graph([1, 2, 3], [3, 4], hosts=[1, 3]))
    old, new = mesh.key_file.read_text(), mesh.ctl(1, "keygen")
    set_keys(mesh, 1, old)
    set_keys(mesh, 2, old, new)
    mesh.stream(1, 3).arrives_whole()
    assert mesh.pings(3, 1)
    set_keys(mesh, 3, new)

    def has_ended():
        mesh.ctl(3, "reload")
        return not mesh.pings(3, 1, "-W0.5") and len(mesh.show(3, "neighbors")) == 1

    wait_for(has_ended, 15, "the session and the link to end")
    assert [protection for protection, _ in sessions(mesh, 3)] == ["refused"]
    assert "node 4 has none of this node's keys" in mesh.log(3)
    wait_for(lambda: sessions(mesh, 1)[0][1], 15, "node 1's handshakes to fail")
    assert "node 3 answers no handshake" in mesh.log(1)
    assert "handshakes keep failing" in mesh.on_node(1, *mesh.ctl_command(1, "doctor")).stdout
    assert "on node 1" in finds(mesh, 2, "the handshakes of node 1 with node 3 keep failing")

    set_keys(mesh, 1, new)
    wait_for(lambda: mesh.pings(1, 3, "-W0.5"), 15, "a new session")
    assert sessions(mesh, 1) == [("encrypted", False)]
    goes(mesh, 1, "handshakes keep failing")
    goes(mesh, 2, "handshakes of node 1")
