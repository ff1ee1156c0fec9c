"""The Debian package, and docs/deployment.md followed word for word with what it installs."""

import re
import shutil

import pytest
from rig import ROOT, Connections, farm, graph
from rig.guides import Box, guide_steps

from braid_lab.system import batch, run, wait_for

pytestmark = [pytest.mark.xdist_group("package"), pytest.mark.long]

GUIDE = (ROOT / "docs/deployment.md").read_text()


@pytest.fixture(scope="module")
def package(tmp_path_factory):
    """Built from a copy of the tracked files, which is then removed."""
    home = tmp_path_factory.mktemp("package")
    names = run(["git", "-C", ROOT, "ls-files", "-co", "--exclude-standard"]).splitlines()
    for name in filter(lambda name: (ROOT / name).exists(), names):
        (home / "braid" / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(ROOT / name, home / "braid" / name)
    run(
        [
            "env",
            "-C",
            home / "braid",
            "DEB_BUILD_OPTIONS=nocheck noopt parallel=2",
            "nice",
            "dpkg-buildpackage",
            "--build=binary",
            "--no-sign",
        ]
    )
    shutil.rmtree(home / "braid")
    deb = next(home.glob("braid_*.deb"))
    run(["dpkg-deb", "--extract", deb, home / "root"])
    return deb, home / "root"


def test_lintian_finds_no_error_and_nothing_refers_to_the_checkout(package):
    deb, root = package
    run(["nice", "lintian", "--allow-root", "--fail-on=error", deb])
    files = [file for file in root.rglob("*") if file.is_file()]
    assert not [file for file in files if bytes(deb.parent) in file.read_bytes()]
    assert {
        "braid.lua",
        "braid.schema.json",
        "braidctl.1.gz",
        "alerts.yml",
        "throughput.lua",
        "braid-lab",
    } <= {file.name for file in files}


def test_an_upgrade_restarts_only_the_control_plane(package):
    scripts = run(["dpkg-deb", "--info", package[0], "postinst"])
    restarts = re.findall(
        r"_dh_action=restart.*?deb-systemd-invoke \$_dh_action (\S+)", scripts, re.S
    )
    assert restarts == ["'braid-controlplane.service'"]


def test_completion_offers_commands_and_subjects(package):
    def offered(word, previous):
        return run(
            [
                "bash",
                "-c",
                '. "$0"; _braid "$@"; echo "${COMPREPLY[@]}"',
                package[1] / "usr/share/bash-completion/completions/braidctl",
                package[1] / "usr/bin/braidctl",
                word,
                previous,
            ]
        ).split()

    assert offered("d", "braidctl") == ["doctor", "drain"]
    assert offered("p", "show") == ["paths", "ports"]
    assert offered("--j", "paths") == ["--json"]


def test_systemd_accepts_the_units_and_finds_them_confined(lab, package, tmp_path):
    box = Box(lab(graph([1, 2], hosts=[]), start=False), 1, package[1], tmp_path / "box")
    units = "/usr/lib/systemd/system/braid-*.service"
    assert box.shell(f"systemd-analyze verify --man=no {units}") == ""
    box.shell(f"ls {units} | xargs -n1 systemd-analyze security --offline=true --threshold=35")


def test_the_guides_farm(lab, package, tmp_path):
    """On recorded LTE links if they are at hand, and else on the example's."""
    mesh = lab(farm(), start=False)
    lines = ["address flush dev lan", "link set lan down name eth0"]
    for modem, tunnel in enumerate(mesh.topology.tunnels):
        router, device = mesh.router(tunnel), f"wwan{modem}"
        lines += [f"link set {tunnel.ports[0].name} down name {device}", f"link set {device} up"]
        lines += [f"route add default via {router.inner(1)} metric {4_100_000_001 + modem}"]
    batch("ip", mesh.node_space(1), lines)
    host = ["address add 192.168.10.2/24 dev eth0", "route add default via 192.168.10.1"]
    batch("ip", mesh.host_space(1), ["address flush dev eth0", *host])
    mesh.on_node(2, "nft", "flush", "ruleset")
    site, hub = (Box(mesh, node, package[1], tmp_path / f"box{node}") for node in (1, 2))
    site.shell("echo 192.0.2.2 hub.example.org >>/etc/hosts")
    steps = dict(guide_steps(GUIDE, "hub|farm"))

    hub.shell(steps["hub"])
    shutil.copy(hub.file("/etc/braid/key"), site.file("/root/mesh.key"))
    assert "0 problems found" in site.shell(steps["farm"])
    wait_for(lambda: site.shell("braidctl show neighbors").count(" up ") == 2, 30, "both links")
    wait_for(lambda: "braid0" in site.shell("ip route get 203.0.113.1"), 30, "the default route")
    connection = Connections(mesh).open(timeout=30)
    for link in 1, 2:
        mesh.heal(1, 2)
        mesh.cut(1, 2, which=link)
        mesh.rebind(1, 2, new_address=True, which=3 - link)
        for end in connection[:2]:
            end.settimeout(30)
        assert Connections.works(connection)


def test_the_deployment_guide(lab, package, tmp_path):
    mesh = lab(graph([1, 2], gateways=[2]), start=False)
    for node, network in (1, "192.0.2"), (2, "198.51.100"):
        batch(
            "ip",
            mesh.node_space(node),
            [
                "address flush dev lan",
                "link set lan down name eth0",
                "link set mesh1 down name eth1",
            ],
        )
        batch(
            "ip",
            mesh.host_space(node),
            [
                "address flush dev eth0",
                f"address add {network}.2/24 dev eth0",
                f"route add default via {network}.1",
            ],
        )
    mesh.on_node(2, "nft", "flush", "ruleset")
    batch("ip", mesh.internet, ["address flush dev up2", "address add 203.0.113.5/30 dev up2"])
    batch(
        "ip",
        mesh.node_space(2),
        [
            "address flush dev uplink",
            "link set uplink down name eth2",
            "address add 203.0.113.6/30 dev eth2",
            "link set eth2 up",
            "route add default via 203.0.113.5",
        ],
    )
    boxes = {
        name: Box(mesh, node, package[1], tmp_path / name)
        for node, name in ((1, "north"), (2, "south"))
    }
    steps = iter(guide_steps(GUIDE, "north|south"))

    def follow():
        name, commands = next(steps)
        return boxes[name].shell(commands)

    def reaches(address):
        return mesh.on_host(1, "ping", "-c1", "-W1", address).returncode == 0

    def routed_by(device):
        return f"dev {device} " in mesh.on_node(1, "ip", "route", "get", "198.51.100.2").stdout

    follow()
    shutil.copy(boxes["north"].file("/etc/braid/key"), boxes["south"].file("/root/mesh.key"))
    assert "0 problems found" in follow()
    wait_for(lambda: reaches("198.51.100.2"), 10, "the other site")
    follow()
    wait_for(lambda: reaches("203.0.113.1"), 10, "the Internet")

    babels = [
        mesh.spawn(
            mesh.node_space(node),
            "babeld",
            "-c",
            "/dev/null",
            "-I",
            "",
            "-H0.2",
            "-h0.2",
            "-S",
            tmp_path / f"babel{node}",
            "-C",
            "redistribute ip 0.0.0.0/0 eq 24 proto 2",
            "eth1",
        )
        for node in (1, 2)
    ]
    wait_for(lambda: routed_by("eth1"), 30, "Babel's route")
    assert "dev eth1 " in follow()
    wait_for(lambda: reaches("198.51.100.2"), 10, "the other site by Babel")
    for babel in babels:
        babel.terminate()
    wait_for(lambda: routed_by("braid0") and reaches("198.51.100.2"), 20, "the move to braid")
    assert next(steps, None) is None
