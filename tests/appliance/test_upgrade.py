"""A box that runs a release is upgraded from afar."""

import json

import pytest
import released

from braid_lab.system import wait_for

from .box import LAN, LIVENESS, PATIENCE, UNITS, VIRTIO
from .image import build_released_package


@pytest.fixture(params=[released.FIRST], ids=lambda release: release.name)
def old_box(request, box, package):
    old = build_released_package(request.param)
    box.shell("dpkg --purge braid; rm -rf /etc/braid /run/braid; groupdel braid-operator")
    box.install(old)
    yield box
    box.install(package)


def test_a_running_release_is_upgraded_with_nothing_more_to_do(old_box, package):
    box = old_box
    box.raise_links(VIRTIO)
    box.serve_hosts(LAN)
    announce = " ".join(f"--announce {prefix}" for prefix in box.mesh.topology.node(2).prefixes)
    box.shell(f"braidctl init --id 2 --mesh {VIRTIO}:100 --edge {LAN} {announce} --key mesh.key")
    config = {**json.loads(box.shell("cat /etc/braid/braid.json")), "liveness": LIVENESS}
    box.shell(f"cat >/etc/braid/braid.json; systemctl start {UNITS}", json.dumps(config).encode())
    box.wait_for_hosts()
    stored = box.shell("sha256sum /etc/braid/*")
    assert [each["protection"] for each in box.mesh.show(1, "sessions")] == ["none"]

    box.install(package)
    wait_for(lambda: box.show("neighbors"), PATIENCE, "the new planes to meet")
    box.wait_for_hosts()
    wait_for(
        lambda: [each["protection"] for each in box.mesh.show(1, "sessions")] == ["encrypted"],
        PATIENCE,
        "the traffic to be encrypted",
    )
    assert box.shell("sha256sum /etc/braid/*") == stored
    assert box.problems() == []

    def as_member(group, command):
        return box.attempt(f"setpriv --reuid nobody --regid nogroup --groups {group} {command}")[0]

    assert as_member("braid", "cat /etc/braid/key") != 0
    assert as_member("braid", "braidctl reload") == 0
    assert as_member("braid-operator", "braidctl show links") == 0
    assert as_member("braid-operator", "braidctl reload") != 0
