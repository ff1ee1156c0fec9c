"""Sessions, identities, repair and surveys between today's nodes and those that had them first."""

import json
import signal

import pytest
from mixed import assert_all_was_understood, later_releases, mixed
from released import names
from rig import graph

from braid_lab.system import wait_for

pytestmark = later_releases
either_end = pytest.mark.parametrize("old_node", [1, 2], ids=["old sender", "old receiver"])


@either_end
@pytest.mark.parametrize(
    "setting, protection", [("require", "encrypted"), ("authenticate", "authenticated")]
)
def test_the_ends_agree_on_a_session_and_renew_it(lab, release, old_node, setting, protection):
    mesh = mixed(lab, release, graph([1, 2]), (old_node,), encryption=setting)
    tap, stream = mesh.tap(1, 2), mesh.stream(1, 2)
    assert mesh.transfer(2, 1, family=6)
    for node in 1, 2:
        stream.arrives_whole()
        sessions = {frame[34:37] for frame in tap.of_type(5)}
        mesh.stop(node, ["controlplane"])
        mesh.start(node, ["controlplane"])
        wait_for(lambda: tap.of_type(5)[-1][34:37] not in sessions, 20, "a new session")
        assert [each["protection"] for each in mesh.show(3 - node, "sessions")] == [protection]
    stream.arrives_whole()
    assert not tap.of_type(1, 2)
    assert_all_was_understood(mesh)


@either_end
def test_a_lossy_link_is_repaired(lab, release, old_node):
    lossy = graph([1, 2], rate_mbps=20, emulate={"delay_ms": 2, "loss_percent": 5})
    mesh = mixed(lab, release, lossy, (old_node,))
    stream = mesh.stream(1, 2, flows=1, rate=1000, size=1200)
    wait_for(lambda: mesh.show(1, "links")[0]["resent"] > 10, 30, "the repair to begin")
    # Unrepaired, 500 in a row would arrive once in 10^11 tries.
    stream.arrives_whole(500, 60)
    assert_all_was_understood(mesh)


@pytest.mark.parametrize("old_nodes", [(1, 3), (2,)], ids=["old ends", "old relay"])
def test_identities_are_proved_surveys_answered_and_a_revocation_spreads(lab, release, old_nodes):
    config = {n: {"node": {"id": n, "name": f"丘の上の{n}番目の家"}} for n in (1, 2, 3)}
    mesh = mixed(lab, release, graph([1, 2, 3], config=config), old_nodes, start=False)
    for node in 1, 2, 3:
        names.give_identity(mesh, node, release / "stored" / f"identity-{node}")
        mesh.edit(node, security={**mesh.config(node)["security"], "identities": "require"})
    mesh.start_all()
    assert mesh.ready().pings(1, 3)

    def surveyed(node):
        found = json.loads(mesh.ctl(node, "show", "topology", "--mesh", "--json"))["nodes"]
        return {each.get("label"): each["properties"]["state"] for each in found}

    expected = {each["node"]["name"]: "answered" for each in config.values()}
    wait_for(lambda: surveyed(1) == surveyed(2) == expected, 20, "every name and answer")
    assert_all_was_understood(mesh)
    mesh.ctl(1, "revoke", release / "stored" / "revocation-3")
    wait_for(lambda: [each["id"] for each in mesh.show(2, "neighbors")] == [1], 20, "3 to be out")


@either_end
def test_ends_with_identities_change_the_key_and_restart(lab, release, old_node):
    mesh = mixed(lab, release, graph([1, 2]), (old_node,), start=False, encryption="require")
    for node in 1, 2:
        names.give_identity(mesh, node, release / "stored" / f"identity-{node}")
    mesh.start_all()
    tap, stream = mesh.ready().tap(1, 2), mesh.stream(1, 2)
    stream.arrives_whole()
    old, new = mesh.key_file.read_text(), mesh.ctl(1, "keygen")
    for keys in old + new, new:
        sessions = {frame[34:37] for frame in tap.of_type(5)}
        mesh.key_file.write_text(keys)
        for node in 1, 2:
            mesh.ctl(node, "reload")
        wait_for(lambda: tap.of_type(5)[-1][34:37] not in sessions, 20, "a new session")
    assert stream.stop().missing == []
    stream = mesh.stream(1, 2)
    for node in 2, 1:
        mesh.stop(node, ["dataplane"], how=signal.SIGKILL)
        mesh.start(node, ["dataplane"])
        stream.arrives_whole()


@either_end
def test_a_reload_withdraws_one_prefix_and_keeps_the_other(lab, release, old_node):
    mesh, node = mixed(lab, release, graph([1, 2]), (old_node,)), 3 - old_node
    stream, (v4, v6) = mesh.stream(old_node, node), mesh.config(node)["announce"]
    stream.arrives_whole()
    mesh.edit(node, announce=[v4])

    def is_withdrawn():
        mesh.ctl(node, "reload")
        mesh.wait_until_attached(node)
        return v6 not in mesh.ctl(old_node, "show", "routes")

    wait_for(is_withdrawn, 20, "the withdrawal")
    assert stream.stop().missing == []
