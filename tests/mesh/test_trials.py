"""A change on trial is taken back unless it is confirmed, whatever happens meanwhile."""

import json
import os
import signal

import pytest
from rig import graph, holds
from rig.doctor import matching

from braid_lab.system import LabError, program, run, wait_for

LOCK_OUT = [{"prefix": "198.19.0.0/16"}]


def trial(mesh):
    return mesh.show(1, "node")[0].get("trial")


def reaches(mesh):
    return mesh.pings(1, 2, "-W1")


def record(mesh):
    return mesh.config_file(1).with_name("braid.json.trial")


def restart(mesh, *planes):
    mesh.stop(1, planes, signal.SIGKILL)
    mesh.start(1, planes)
    mesh.wait_until_attached(1)


def lock_out_by_accept(mesh):
    mesh.edit(1, accept=LOCK_OUT)


def lock_out_by_a_part(mesh):
    parts = mesh.config_file(1).with_name("braid.d")
    parts.mkdir()
    (parts / "accept.json").write_text(json.dumps({"accept": LOCK_OUT}))


def lock_out_by_a_port(mesh):
    uplink, lan = mesh.config(1)["ports"]
    mesh.edit(1, ports=[{**uplink, "interface": "mseh1"}, lan])


def lock_out_by_the_key(mesh):
    mesh.key_file.write_text(run([program("braidctl"), "keygen"]))


@pytest.mark.parametrize(
    "lock_out", [lock_out_by_accept, lock_out_by_a_part, lock_out_by_a_port, lock_out_by_the_key]
)
def test_a_change_that_locks_the_operator_out_is_taken_back_for_good(lab, lock_out):
    mesh = lab(graph([1, 2]))
    lock_out(mesh)
    written = mesh.config(1)
    mesh.ctl(1, "reload", "--confirm", 7 if lock_out is lock_out_by_the_key else 3)
    wait_for(lambda: not reaches(mesh), 10, "the change to take effect")
    wait_for(lambda: trial(mesh) == "rejected" and reaches(mesh), 30, "the way back")
    assert mesh.config(1) == written
    assert ["trial was not confirmed" in problem for problem in mesh.problems(1)] == [True]
    for command, refusal in ("reload", "was not confirmed"), ("confirm", "the trial is over"):
        with pytest.raises(LabError, match=refusal):
            mesh.ctl(1, command)
    restart(mesh, "dataplane", "controlplane")
    wait_for(lambda: reaches(mesh), 30, "the confirmed configuration after a restart")


def test_a_confirmed_change_stays(lab):
    mesh = lab(graph([1, 2]))
    mesh.edit(1, policy={"default": "shortest"})
    mesh.ctl(1, "reload", "--confirm", 2)
    mesh.ctl(1, "confirm")
    assert holds(lambda: mesh.show(1, "node")[0]["policy"] == "shortest", 2.5)
    assert trial(mesh) is None and not list(record(mesh).parent.glob("*confirmed*"))
    with pytest.raises(LabError, match="no configuration is on trial"):
        mesh.ctl(1, "confirm")
    restart(mesh, "controlplane")
    assert mesh.show(1, "node")[0]["policy"] == "shortest"


def test_confirm_warns_of_an_edit_that_was_not_tried(lab):
    mesh = lab(graph([1, 2]))
    for is_edited in False, True:
        mesh.ctl(1, "reload", "--confirm", 60)
        if is_edited:
            lock_out_by_a_part(mesh)
        done = mesh.on_node(1, *mesh.ctl_command(1, "confirm"))
        assert (done.returncode, "edited during the trial" in done.stdout) == (0, is_edited)


@pytest.mark.parametrize("secret", ["key_file", "identity_file"])
def test_confirm_warns_of_a_secret_that_was_not_tried(lab, secret):
    mesh = lab(graph([1, 2]))
    authority, identity = mesh.directory / "ca", mesh.config_file(1).with_name("identity")
    run([program("braidctl"), "authority", "init", authority])
    file, words = {
        "key_file": (mesh.key_file, ["keygen"]),
        "identity_file": (identity, ["authority", "issue", authority, "--id", 1]),
    }[secret]
    if secret == "identity_file":
        identity.write_text(mesh.ctl(1, *words))
        mesh.edit(1, security={**mesh.config(1)["security"], secret: str(identity)})
        mesh.ctl(1, "reload")
    tried = file.read_text()
    for text in tried, mesh.ctl(1, *words), "nonsense":
        mesh.ctl(1, "reload", "--confirm", 60)
        file.write_text(text)
        done = mesh.on_node(1, *mesh.ctl_command(1, "confirm"))
        assert (done.returncode, f"{file} was edited" in done.stdout) == (0, text != tried)
        assert bool(matching(mesh, 1, "would apply untried")) == (text != tried)
        file.write_text(tried)
        assert not matching(mesh, 1, "would apply untried")


def test_a_trial_goes_on_through_a_crash_and_ends_at_a_reboot(lab):
    mesh = lab(graph([1, 2]))
    lock_out_by_accept(mesh)
    mesh.ctl(1, "reload", "--confirm", 600)
    with pytest.raises(LabError, match="is on trial"):
        mesh.ctl(1, "reload")
    # Neither a second trial nor an edit becomes what the node returns to.
    mesh.edit(1, policy={"default": "shortest"})
    mesh.ctl(1, "reload", "--confirm", 600)
    mesh.edit(1, policy={"default": "lble"})
    for plane in "controlplane", "dataplane":
        restart(mesh, plane)
        assert (trial(mesh), mesh.show(1, "node")[0]["policy"]) == ("running", "shortest")
    record(mesh).write_text(json.dumps({**json.loads(record(mesh).read_text()), "boot": "other"}))
    restart(mesh, "dataplane", "controlplane")
    assert (trial(mesh), mesh.show(1, "node")[0]["policy"]) == ("rejected", "balanced")
    wait_for(lambda: reaches(mesh), 20, "node 2")

    mesh.edit(1, accept=[{"prefix": "198.18.0.0/15"}])
    mesh.ctl(1, "reload", "--confirm", 600)
    mesh.ctl(1, "confirm")
    assert (trial(mesh), mesh.show(1, "node")[0]["policy"]) == (None, "lble")
    assert mesh.problems(1) == [] and not record(mesh).exists()


def test_no_edit_brings_a_rejected_file_into_force(lab):
    mesh = lab(graph([1, 2]))
    lock_out_by_accept(mesh)
    mesh.ctl(1, "reload", "--confirm", 1)
    wait_for(lambda: trial(mesh) == "rejected", 10, "the way back")
    assert holds(lambda: trial(mesh) == "rejected", 1)
    mesh.edit(1, policy={"default": "shortest"})
    with pytest.raises(LabError, match="was not confirmed"):
        mesh.ctl(1, "reload")
    reloads = mesh.log(1).count("reloaded the")
    os.kill(mesh.pid(1, "controlplane"), signal.SIGHUP)
    wait_for(lambda: mesh.log(1).count("reloaded the") > reloads, 5, "the reload")
    assert trial(mesh) == "rejected"
    restart(mesh, "dataplane", "controlplane")
    assert trial(mesh) == "rejected"
    wait_for(lambda: reaches(mesh), 20, "node 2")

    record(mesh).unlink()
    mesh.ctl(1, "reload")
    assert (trial(mesh), mesh.show(1, "node")[0]["policy"]) == (None, "shortest")


def test_what_other_nodes_would_not_forget_cannot_be_tried(lab):
    mesh = lab(graph([1, 2]), encryption="off")
    authority, identity = mesh.directory / "ca", mesh.config_file(1).with_name("identity")
    run([program("braidctl"), "authority", "init", authority])
    for change in {"encryption": "prefer"}, {"identity_file": "identity"}, {}:
        identity.write_text(run([program("braidctl"), "authority", "issue", authority, "--id", 1]))
        mesh.edit(1, security={**mesh.config(1)["security"], **change})
        with pytest.raises(LabError, match="cannot be taken back"):
            mesh.ctl(1, "reload", "--confirm", 60)
        assert trial(mesh) is None
        mesh.ctl(1, "reload")
    mesh.ctl(1, "reload", "--confirm", 60)


def test_a_corrected_key_is_a_correction(lab):
    mesh = lab(graph([1, 2]))
    key = mesh.key_file.read_text()
    lock_out_by_the_key(mesh)
    mesh.ctl(1, "reload", "--confirm", 1)
    wait_for(lambda: trial(mesh) == "rejected", 10, "the way back")
    mesh.key_file.write_text(key)
    mesh.ctl(1, "reload", "--confirm", 60)
    mesh.ctl(1, "confirm")
    assert trial(mesh) is None


def test_a_file_that_is_refused_begins_no_trial(lab):
    mesh = lab(graph([1, 2]))
    good = mesh.config(1)
    for change, refusal in ({"mtu": 1400}, "needs a restart"), ({"acept": []}, "unknown key"):
        mesh.write_config(1, {**good, **change})
        with pytest.raises(LabError, match=refusal):
            mesh.ctl(1, "reload", "--confirm", 60)
        assert trial(mesh) is None and not record(mesh).exists()
    mesh.write_config(1, good)
    with pytest.raises(LabError, match="from 1 to 86400"):
        mesh.ctl(1, "reload", "--confirm", "soon")


def test_a_first_configuration_ends_the_trial_of_a_former_one(tool, tmp_path):
    left_over = tmp_path / "braid.json.trial"
    left_over.write_text("{}")
    done = tool("braidctl", "-c", tmp_path / "braid.json", "init", "--id", 1, "--mesh", "eth1")
    assert done.returncode == 0 and not left_over.exists()
