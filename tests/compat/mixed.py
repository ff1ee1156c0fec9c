"""What the tests of `./run compat` share."""

import pytest
import released

from braid_lab.lab import PLANES


def releases(which):
    return pytest.mark.parametrize("release", which, ids=lambda release: release.name)


every_release = releases(released.RELEASES)
first_release = releases([released.FIRST])
later_releases = releases(released.LATER)


def mixed(lab, release, topology, old_nodes, **options):
    old = released.build(release)
    mesh = lab(topology, builds=dict.fromkeys(old_nodes, old), **options)
    for node in mesh.meshed() if options.get("start", True) else []:
        assert runs_from(mesh, node.number, old) == [node.number in old_nodes] * 2
    return mesh


def runs_from(mesh, node, build):
    commands = [open(f"/proc/{mesh.pid(node, plane)}/cmdline").read() for plane in PLANES]
    return [command.startswith(f"{build}/") for command in commands]


def assert_all_was_understood(mesh):
    faults = """control_bad_key control_malformed unknown_version unknown_payload bad_route bad_ip
        forged handshake_forged handshake_malformed survey_malformed survey_forged
        credential_invalid"""
    for node in mesh.meshed():
        drops = mesh.drops(node.name)
        assert [fault for fault in faults.split() if drops.get(fault)] == [], f"node {node.name}"
