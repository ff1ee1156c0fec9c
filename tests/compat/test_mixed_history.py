"""History across and of released nodes. `./run compat` runs this."""

from mixed import every_release, mixed
from rig import graph

from braid_lab.system import wait_for


@every_release
def test_history_crosses_a_released_relay_which_has_none(lab, release):
    mesh = mixed(lab, release, graph([1, 2, 3], hosts=[1, 3]), [2])

    def ask(node):
        return mesh.on_node(1, *mesh.ctl_command(1, "history", node))

    wait_for(lambda: mesh.port(3, 2) in ask(3).stdout, 20, "node 3's history")
    assert "node 2 runs a release that keeps no history" in ask(2).stdout
    assert "survey_malformed" not in {name for name, count in mesh.drops(2).items() if count}
