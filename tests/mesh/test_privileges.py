"""Who may do what on an installed node, as the units, the accounts and postinst set it up."""

import json
import re
import shlex
import shutil
import subprocess
import tempfile
from pathlib import Path

import pytest
from rig import ROOT, graph

from braid_lab.system import program, wait_for

PROGRAMS = "braid-dataplane", "braid-controlplane", "braidctl"
CAP_NET_RAW = 1 << 13

# What the units of commit 525c836 said, which an administrator may have copied to /etc.
RELEASED_UNITS = {"RuntimeDirectoryMode": "0770"}
RELEASED_INSTALLATION = """
echo 'u braid - "braid control plane"' | systemd-sysusers -
useradd -M -G braid admin
useradd -M stranger
install -D -m 640 -g braid {key} /etc/braid/keys/mesh
"""

ATTACH = """
import socket
channel = socket.socket(socket.AF_UNIX)
channel.connect("/run/braid/dataplane.sock")
print("refused" if channel.recv(1) == b"" else "greeted")
"""


def setting(plane, name):
    unit = (ROOT / f"packaging/systemd/braid-{plane}.service.in").read_text()
    return "".join(re.findall(rf"^{name}=(.*)", unit, re.M))


class Installation:
    """Node 1, with an /etc and a /run of its own. It starts as the released package left it."""

    def __init__(self, mesh, home):
        self.mesh, self.home = mesh, home
        home.chmod(0o755)
        for name in PROGRAMS:
            shutil.copy(program(name), home)
        shutil.copy(mesh.key_file, home / "key")
        (home / "etc").mkdir()
        layers = f"lowerdir=/etc,upperdir={home}/etc/upper,workdir={home}/etc/work"
        setup = f"""
            mount -t tmpfs tmpfs {home}/etc; mkdir {home}/etc/upper {home}/etc/work
            mount -t overlay overlay -o {layers} /etc; mount -t tmpfs -o mode=755 tmpfs /run
            rm -rf /etc/braid; sed -i '/^braid/d' /etc/passwd /etc/shadow /etc/group /etc/gshadow
            echo ready; exec sleep 600
        """
        self.holder = mesh.spawn(mesh.node_space(1), "unshare", "--mount", "bash", "-ec", setup)
        assert self.holder.stdout.readline() == b"ready\n"
        self.shell(RELEASED_INSTALLATION.format(key=home / "key"))
        self.config = {**mesh.config(1), "security": {"key_file": "keys/mesh"}}
        del self.config["runtime_dir"]
        self.edit()

    def _entered(self, *command):
        path = f"PATH={self.home}:/usr/sbin:/usr/bin"
        return ["nsenter", "-t", str(self.holder.pid), "-m", "-n", "env", path, *command]

    def attempt(self, user, script):
        identity = ["setpriv", "--reuid", user, "--regid", user, "--init-groups"]
        return subprocess.run(
            self._entered(*identity, "bash", "-ec", script),
            text=True,
            timeout=60,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
        )

    def shell(self, script, user="root"):
        done = self.attempt(user, script)
        assert done.returncode == 0, script + done.stdout
        return done.stdout

    def refusal(self, user, script):
        done = self.attempt(user, script)
        assert done.returncode != 0, script + done.stdout
        return done.stdout

    def edit(self, **sections):
        self.config.update(sections)
        self.shell(f"umask 22; echo {shlex.quote(json.dumps(self.config))} >/etc/braid/braid.json")

    def upgrade(self):
        self.shell(f"systemd-sysusers - <{ROOT}/debian/braid.sysusers")
        self.shell(f"sh {ROOT}/debian/braid.postinst configure 0.1.0")
        self.shell("useradd -M -G braid-operator watcher")

    def start(self, plane, units=()):
        """With the unit's user and capabilities, but not its sandbox."""

        def capabilities(name):
            return "-all" + re.sub(" *cap_", ",+", setting(plane, name).lower())

        mode = dict(units).get("RuntimeDirectoryMode", setting("dataplane", "RuntimeDirectoryMode"))
        self.shell(f"install -d -m {mode} -g braid /run/braid")
        ambient = capabilities("AmbientCapabilities")
        identity = f"""setpriv --reuid {setting(plane, "User") or "root"} --regid braid
            --init-groups --no-new-privs --bounding-set {capabilities("CapabilityBoundingSet")}
            --inh-caps {ambient} --ambient-caps {ambient}"""
        with open(self.home / "log", "ab") as log:
            command = self._entered(*identity.split(), f"braid-{plane}")
            return self.mesh.spawn(self.mesh.node_space(1), *command, stdout=log, stderr=log)

    def run(self, units=()):
        self.start("dataplane", units)
        self.controlplane = self.start("controlplane", units)
        self.mesh.start(2)
        wait_for(lambda: self.mesh.pings(1, 2), 30, "the nodes to mesh")
        return self

    def findings(self, user):
        output = self.attempt(user, "braidctl doctor --json 2>/dev/null").stdout
        report = json.loads(output)["findings"]
        return {each["finding"]: each for each in report}

    def problems(self, user):
        return [each for each in self.findings(user).values() if each["level"] == "problem"]


@pytest.fixture
def box(lab):
    # pytest's own directories are closed to other users.
    with tempfile.TemporaryDirectory() as home:
        mesh = lab(graph([1, 2]), start=False)
        yield Installation(mesh, Path(home))
        mesh.extras.close()
        print(Path(home, "log").read_text() if Path(home, "log").exists() else "")


def test_an_operator_looks_and_a_stranger_does_not(box):
    box.upgrade()
    box.run()
    for command in "show neighbors", "top -n1", "ping 2", "check":
        box.shell(f"braidctl {command}", "watcher")
    assert box.problems("watcher") == []
    unread = "the firewall's rules cannot be read"
    assert unread in box.findings("watcher") and unread not in box.findings("root")
    watch = f"(while sleep 0.2; do kill -HUP {box.controlplane.pid}; done) >/dev/null 2>&1 &"
    as_watcher = "setpriv --reuid watcher --regid watcher --init-groups braidctl monitor -n1"
    assert "event" in box.shell(f"{watch} {as_watcher}; kill $!")
    for command in "reload", "drain mesh1", "set link mesh1 2 --rate-mbps 1", "capture lan -w -":
        assert "may only look" in box.refusal("watcher", f"braidctl {command}")
    assert "Permission denied" in box.refusal("watcher", "cat /etc/braid/keys/mesh")
    assert "Permission denied" in box.refusal("watcher", f"python3 -c '{ATTACH}'")
    assert "braid-operator" in box.refusal("stranger", "braidctl show node")
    assert "may not use" in str(box.findings("stranger"))
    box.shell("gpasswd -a stranger braid-operator")
    assert "may not use" not in str(box.findings("stranger"))

    crowd = "for _ in $(seq 40); do braidctl monitor >/dev/null 2>&1 & done"
    full = "while braidctl show node; do sleep 0.1; done; touch /run/full/flag; exec sleep 60"
    box.shell("install -d -o watcher /run/full")
    box.mesh.spawn(
        box.mesh.node_space(1),
        *box._entered("setpriv", "--reuid=watcher", "--regid=watcher", "--init-groups"),
        *("bash", "-c", f"{crowd}; {full}"),
        stdout=subprocess.DEVNULL,
    )
    box.shell("until [ -e /run/full/flag ]; do sleep 0.1; done; braidctl reload")


@pytest.mark.parametrize("units", [{}, RELEASED_UNITS], ids=["new units", "released units"])
def test_after_an_upgrade_the_group_keeps_its_commands_and_loses_the_key(box, units):
    box.shell("cat /etc/braid/keys/mesh >/dev/null", "admin")
    box.upgrade()
    box.run(units)
    for command in "show ports", "reload", "drain mesh1", "drain mesh1 --undo":
        box.shell(f"braidctl {command}", "admin")
    assert "Permission denied" in box.refusal("admin", "cat /etc/braid/keys/mesh")
    if units:
        assert "1775" in box.findings("root")["the group of /run/braid can replace its sockets"][
            "remedy"
        ]
    else:
        for name in "dataplane.sock", "control.sock", "dataplane.lock":
            assert "not permitted" in box.refusal("admin", f"rm -f /run/braid/{name}")

    box.controlplane.kill()
    assert box.shell(f"python3 -c '{ATTACH}'", "admin") == "refused\n"
    assert "may not attach as the control plane" in (box.home / "log").read_text()
    assert box.mesh.pings(1, 2)


def test_a_key_that_is_left_as_released_still_opens_and_doctor_names_it(box):
    box.run(RELEASED_UNITS)
    (problem,) = box.problems("root")
    assert "admin" in problem["finding"]
    box.shell(problem["remedy"])
    box.shell("braidctl reload", "admin")
    assert box.problems("admin") == []
    box.shell("chown root /etc/braid/keys/mesh")
    (problem,) = box.problems("root")
    assert "cannot read" in problem["finding"]
    box.shell(problem["remedy"])
    box.shell("braidctl reload", "admin")
    assert box.problems("root") == []

    box.shell("gpasswd -d admin braid; chown root:braid /etc/braid/keys/mesh")
    box.shell("chmod 640 /etc/braid/keys/mesh")
    (advice,) = [each for text, each in box.findings("root").items() if "whoever joins" in text]
    box.shell(advice["remedy"])
    assert "whoever joins" not in str(box.findings("root"))
    box.shell("gpasswd -a admin braid")
    assert "Permission denied" in box.refusal("admin", "cat /etc/braid/keys/mesh")


def test_init_gives_the_key_to_the_control_plane_alone(box):
    box.shell("rm -r /etc/braid; braidctl init --id 1 --mesh mesh1")
    assert box.shell("stat -c '%U %G %a' /etc/braid/key") == "braid root 400\n"


def test_the_control_plane_joins_no_impostor(box):
    box.shell("install -d -m 1775 -g braid /run/braid")
    impostor = """if True:
        import os, socket
        os.umask(0)
        listener = socket.socket(socket.AF_UNIX)
        listener.bind("/run/braid/dataplane.sock")
        listener.listen()
        print(listener.accept()[0].recv(8))
    """
    box.start("controlplane")
    assert box.shell(f"python3 -c '{impostor}'", "admin") == "b''\n"
    wait_for(lambda: "in place of the data plane" in (box.home / "log").read_text(), 10, "the log")
    box.start("dataplane")
    wait_for(lambda: box.attempt("root", "braidctl show node").returncode == 0, 30, "the real one")


def test_only_the_checks_have_the_right_to_raw_sockets(box):
    box.run(RELEASED_UNITS)
    status = Path(f"/proc/{box.controlplane.pid}/status").read_text()
    assert re.findall(r"Cap(?:Inh|Prm|Eff|Amb):\s*(\w+)", status) == ["0" * 16] * 4
    check = {"command": ["grep", "-Eq", rf"CapEff:\s*{CAP_NET_RAW:016x}", "/proc/self/status"]}
    box.edit(announce=[*box.config["announce"], {"prefix": "192.0.2.0/24", "check": check}])
    box.shell("braidctl reload")
    wait_for(lambda: "192.0.2.0/24" in str(box.mesh.show(2, "routes")), 30, "the checked prefix")
