"""A fault anywhere in the mesh is a problem, counts in the metrics, and goes by its remedy."""

import json
import re
import signal

import pytest
from rig import graph, holds, http_get, samples
from rig.doctor import findings, finds, follow, goes, is_sound, matching

from braid_lab.system import program, run, wait_for

METRICS = {"metrics": {}}


def faults(mesh, node):
    text = http_get(mesh.node_space(node), "/metrics").body
    kinds = {key.split('"')[1] for key, count in samples(text, "braid_faults").items() if count}
    return kinds | {k for k in ("lossy", "slow") if any(samples(text, f"braid_link_{k}").values())}


def counts(mesh, node, *kinds):
    wait_for(lambda: faults(mesh, node) == set(kinds), 10, f"node {node}'s metrics: {kinds}")


def change(mesh, node, **sections):
    mesh.edit(node, **sections)
    mesh.ctl(node, "reload")


def secure(mesh, node, **settings):
    change(mesh, node, security={**mesh.config(node)["security"], **settings})


def test_a_gateway_without_power_cuts_a_site_off(lab):
    mesh = lab(graph([1, 2, 3, 4], gateways=[3], everywhere=METRICS))
    assert mesh.problems(1) == []
    counts(mesh, 2)
    mesh.stop(3, how=signal.SIGKILL)
    finds(mesh, 1, "node 3, a gateway, cannot be reached, and was a neighbour of node 2")
    finds(mesh, 1, "node 4 cannot be reached")
    counts(mesh, 2, "link_lost")
    mesh.start(3)
    is_sound(mesh, 1)
    counts(mesh, 2)


def test_a_dead_link_and_a_relay_that_has_stopped(lab):
    mesh = lab(graph([1, 2, 3, 4, 2], hosts=[1, 2], everywhere=METRICS))
    mesh.cut(3, 4, one_way=True)
    finds(mesh, 1, "of node [34] to node [34] is down")
    mesh.heal(3, 4)
    is_sound(mesh, 1)
    mesh.ctl(4, "drain", "--all")
    mesh.stop(4)
    remedy = finds(mesh, 1, "node 4 cannot be reached, and was a neighbour of node 2 and node 3")
    follow(mesh, 1, remedy)
    is_sound(mesh, 1)
    counts(mesh, 2)
    counts(mesh, 3)


@pytest.mark.long
def test_a_link_that_is_gone_for_good_is_forgotten(lab):
    mesh = lab(graph([1, 2, 3, 1], hosts=[], everywhere=METRICS))
    mesh.cut(2, 3)
    for node in 2, 3:
        counts(mesh, node, "link_lost")
    follow(mesh, 1, finds(mesh, 1, "of node [23] to node [23] is down"))
    is_sound(mesh, 1)
    for node in 2, 3:
        counts(mesh, node)


@pytest.mark.long
@pytest.mark.parametrize("loaded", [False, True])
def test_a_link_that_loses_a_fifth_one_way(lab, loaded):
    line = {"emulate": {"loss_percent": 20, "reverse": {"loss_percent": 0}}}
    mesh = lab(graph([1, 2], ([2, 3], line), hosts=[1, 3], everywhere=METRICS, rate_mbps=20))
    if loaded:
        mesh.stream(1, 3, size=1200)
    finds(mesh, 1, r"node 2 to node 3 loses \d+% of its frames" if loaded else "loses", seconds=90)
    assert len(matching(mesh, 1, "loses")) == 1
    assert "lossy" in faults(mesh, 2) | faults(mesh, 3)
    mesh.emulate(2, 3, loss_percent=0)
    goes(mesh, 1, "loses", 120)


@pytest.mark.long
@pytest.mark.parametrize("rated", [True, False])
def test_a_link_whose_rate_has_fallen(lab, rated):
    mesh = lab(graph([1, 2, 3], everywhere=METRICS, rate_mbps=40), start=False)
    config = mesh.config(2)
    (port,) = [each for each in config["ports"] if each["name"] == mesh.port(2, 3)]
    if not rated:
        del port["rate_mbps"]
    mesh.write_config(2, config)
    mesh.start_all()
    mesh.ready().flood(1, 3, mbps=45, seconds=240)

    def most_mbps():
        return next(link for link in mesh.show(2, "links") if link["id"] == 3)["most_mbps"]

    wait_for(lambda: most_mbps() > 30, 30, "the link to fill")
    assert mesh.problems(1) == []
    if rated:
        mesh.set_rate(2, 3, 5)
        assert "check its radios" in finds(mesh, 1, "of node 2 to node 3 has fallen", seconds=60)
        mesh.set_rate(2, 3, 40)
        goes(mesh, 1, "of node 2 to node 3 has fallen", 60)
    mesh.set_rate(2, 3, 5)
    remedy = finds(mesh, 1, "of node 2 to node 3 has fallen from", seconds=60)
    assert faults(mesh, 2) >= {"slow"}
    port["rate_mbps"] = float(re.search(r"rate_mbps to ([\d.]+),", remedy)[1])
    mesh.write_config(2, config)
    follow(mesh, 1, remedy)
    assert next(link for link in mesh.show(2, "links") if link["id"] == 3)["slow"] is False
    goes(mesh, 1, "of node 2 to node 3 has fallen")


def test_two_sites_with_one_prefix(lab):
    mesh = lab(graph([1, 2, 3], hosts=[1, 2, 3], gateways=[2, 3], everywhere=METRICS))
    own, lan = mesh.config(3)["announce"], "198.18.2.0/24"
    for taken in lan, "198.18.2.128/25":
        change(mesh, 3, announce=[*own, taken])
        finds(mesh, 1, f"announces {taken}, which holds addresses of")
        assert len(mesh.problems(1)) == 1
        counts(mesh, 2, "prefix_clash")
        change(mesh, 3, announce=own)
        is_sound(mesh, 1)

    change(mesh, 3, announce=[*own, lan, "198.18.0.0/16"])
    assert '"shared": true' in finds(mesh, 1, f"announces {lan}")
    shared = {"prefix": lan, "shared": True}
    change(mesh, 3, announce=[*own, shared, "198.18.0.0/16"])
    change(mesh, 2, announce=[shared if p == lan else p for p in mesh.config(2)["announce"]])
    is_sound(mesh, 1)
    assert {2, 3} in [set(r["nodes"]) for r in mesh.show(1, "routes") if r["prefix"] == lan]


@pytest.mark.parametrize("meant", [False, True])
def test_an_accept_that_refuses_too_much(lab, meant):
    mesh = lab(graph([1, 2, 3], gateways=[1], everywhere=METRICS))
    accept = [{"prefix": "198.19.0.0/16"}]
    change(mesh, 3, accept=accept)
    finds(mesh, 1, "node 3 has no gateway")
    finds(mesh, 1, "`accept` on node 3 refuses half")
    counts(mesh, 3, "default_refused", "nodes_refused")

    def mended():
        items = [json.loads(re.search("{.*}", each)[0]) for each in mesh.problems(1)]
        accept.extend({**item, "refused": meant} for item in items)
        change(mesh, 3, accept=accept)
        return not items

    wait_for(mended, 20, "the remedies to work")
    wait_for(lambda: mesh.gateways(3) == ([] if meant else [1]), 10, "the gateway")
    assert meant or mesh.pings(3, 1)


def test_traffic_that_is_refused_for_want_of_encryption(lab):
    mesh = lab(graph([1, 2, 3], everywhere=METRICS), encryption="prefer")
    mesh.stream(3, 1)
    wait_for(lambda: "encrypted" in str(mesh.show(1, "sessions")), 10, "a session")
    secure(mesh, 3, encryption="off")
    for node in 1, 2, 3:
        remedy = finds(mesh, node, "node 1 refuses the traffic of node 3, which used to encrypt")
    counts(mesh, 1, "clear_pinned")
    follow(mesh, 3, remedy)
    is_sound(mesh, 3)
    wait_for(lambda: mesh.pings(3, 1), 20, "clear text to pass")

    secure(mesh, 1, encryption="require")
    assert '"prefer"' in finds(mesh, 3, "node 1 refuses the traffic of node 3, which does not")
    counts(mesh, 1, "clear_refused")
    secure(mesh, 3, encryption="prefer")
    is_sound(mesh, 3)
    assert mesh.pings(3, 1)


@pytest.mark.long
@pytest.mark.parametrize("kind, mended", [("used to encrypt", 3), ("does not encrypt", 1)])
def test_the_other_end_can_end_a_refusal_too(lab, kind, mended):
    mesh = lab(graph([1, 3]), encryption="prefer", start=False)
    if mended == 1:
        for node, encryption in (1, "require"), (3, "off"):
            mesh.edit(node, security={**mesh.config(node)["security"], "encryption": encryption})
    mesh.start_all()
    stream = mesh.ready().stream(3, 1)
    if mended == 3:
        wait_for(lambda: "encrypted" in str(mesh.show(1, "sessions")), 10, "a session")
        secure(mesh, 3, encryption="off")
    finds(mesh, 3, f"node 1 refuses the traffic of node 3, which {kind}")
    secure(mesh, mended, encryption="prefer")
    is_sound(mesh, 3)
    stream.arrives_whole()


@pytest.mark.long
def test_a_node_that_is_refused_for_want_of_an_identity(lab):
    mesh = lab(graph([1, 2, 3], everywhere=METRICS))
    authority = mesh.directory / "ca"
    run([program("braidctl"), "authority", "init", authority])

    def certify(node):
        prefixes = [f"--prefix={prefix}" for prefix in mesh.config(node).get("announce", [])]
        issue = [program("braidctl"), "authority", "issue", authority, "--id", node, *prefixes]
        mesh.config_file(node).with_name("identity").write_text(run(issue))
        secure(mesh, node, identity_file="identity", identities="require", encryption="prefer")

    certify(1)
    certify(2)
    mesh.stop(3)
    mesh.start(3)
    finds(mesh, 1, "node 2 refuses node 3, which proves no valid identity")
    finds(mesh, 3, "node 3 hears node 2 on port .*, which does not take it")
    assert "identity_refused" in faults(mesh, 2) and "unanswered" in faults(mesh, 3)
    certify(3)
    is_sound(mesh, 1, 3)
    assert mesh.pings(1, 3)


def test_drains_and_a_failed_trial_are_seen_from_afar(lab):
    mesh = lab(graph([1, 2, 3], everywhere=METRICS))
    for words in ["--all"], [mesh.port(3, 2)], [mesh.port(3, 2), 2]:
        for asker in 1, 3:
            mesh.ctl(3, "drain", *words)
            remedy = finds(mesh, asker, "is drained", "advice")
            counts(mesh, 3, "drained")
            follow(mesh, asker, remedy)
            counts(mesh, 3)
    mesh.edit(3, accept=[])
    mesh.ctl(3, "reload", "--confirm", 1)
    remedy = finds(mesh, 1, "node 3 does not run the configuration in its files")
    counts(mesh, 3, "trial_rejected")
    mesh.edit(3, accept=[{"prefix": "0.0.0.0/0"}])
    follow(mesh, 3, remedy)
    follow(mesh, 3, finds(mesh, 3, "on trial", "advice"))
    is_sound(mesh, 1)
    assert not matching(mesh, 3, "trial|drained")


@pytest.mark.long
def test_a_full_mesh_with_a_backup_is_sound(lab):
    spare = [1, 4], {"port": {"backup": True}}
    mesh = lab(graph([1, 2, 4], [1, 3, 4], spare, gateways=[2, 4], rate_mbps=10))
    mesh.flood(1, 4, mbps=40, flows=8, seconds=30)
    mesh.iperf(4, 1, "-P", 4, "-t", 30)
    assert holds(lambda: mesh.problems(1) == [], 20), findings(mesh, 1)


def test_sites_behind_a_backup_that_stands_by_are_not_lost(lab):
    mesh = lab(graph([1, 2], ([2, 3], {"port": {"backup": True}}), [3, 4], rate_mbps=10))
    survey = "show", "topology", "--mesh", "--json"
    wait_for(lambda: "standby" in mesh.ctl(1, *survey), 30, "the backup to stand by")
    assert mesh.problems(1) == mesh.problems(4) == []
