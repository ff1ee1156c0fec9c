"""Boxes on which a test follows a page of the manual word for word."""

import os
import re
import subprocess
from pathlib import Path

from .topologies import ROOT

# Stands in for systemd, which does not run in a namespace: each unit's own command, user and
# capabilities, but none of its sandbox.
SYSTEMCTL = r"""
systemctl() {
    shift
    install -d -m 770 -g braid /run/braid
    for unit; do
        file=$(find /usr/lib/systemd /usr/local/lib -path "*/systemd/system/$unit.service")
        setting() { sed -n "s/^$1=//p" "$file"; }
        held=$(setting CapabilityBoundingSet | sed 's/ *CAP_/,+/g' | tr A-Z a-z)
        ambient=$(setting AmbientCapabilities | sed 's/ *CAP_/,+/g' | tr A-Z a-z)
        user=$(setting User)
        (umask "$(setting UMask)"
         exec setpriv --reuid "${user:-root}" --regid "$(setting Group)" --clear-groups \
            --bounding-set "-all$held" --inh-caps "-all$ambient" --ambient-caps "-all$ambient" \
            --no-new-privs $(setting ExecStart)) </dev/null >>/run/braid.log 2>&1 &
    done
    for _ in $(seq 200); do grep -qs 'is attached' /run/braid.log && return; sleep 0.05; done
    cat /run/braid.log; false
}
"""


class Box:
    """A node's namespace, with the files in `root` laid over this machine's /usr and /etc."""

    def __init__(self, mesh, node, root, home):
        mounts = [
            f"mkdir -p {home}/{top}/upper {home}/{top}/work; mount -t overlay overlay -o "
            f"lowerdir=/{top},upperdir={home}/{top}/upper,workdir={home}/{top}/work /{top}"
            for top in ("usr", "etc")
        ]
        setup = [
            f"mkdir {home}",
            f"mount -t tmpfs tmpfs {home}",
            *mounts,
            f"cp -r {root}/usr/. /usr",
            f"[ ! -d {root}/lib ] || cp -r {root}/lib/. /usr/lib",
            "mount -t tmpfs tmpfs /run",
            "mount -t tmpfs tmpfs /root",
            "cd /root",
            "systemd-sysusers braid.conf 2>/dev/null",
            "echo ready",
            "exec sleep 600",
        ]
        holder = mesh.spawn(
            mesh.node_space(node), "unshare", "--mount", "bash", "-ec", "\n".join(setup)
        )
        assert holder.stdout.readline() == b"ready\n"
        self.pid = holder.pid

    def shell(self, script):
        done = subprocess.run(
            ["nsenter", "-t", str(self.pid), "-m", "-n", "-w", "bash", "-ec", SYSTEMCTL + script],
            env={"PATH": os.defpath + ":/usr/sbin:/usr/local/bin"},
            text=True,
            timeout=60,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
        )
        assert done.returncode == 0, script + done.stdout
        return done.stdout

    def file(self, path):
        return Path(f"/proc/{self.pid}/root{path}")


def section(page, heading):
    """Up to the next heading of the same rank."""
    return (ROOT / "docs" / page).read_text().split(f"\n## {heading}\n")[1].split("\n## ")[0]


def guide_steps(text, boxes):
    """Each box that the text gives commands to, and those commands."""
    return re.findall(rf"^On ({boxes}):\n\n```sh\n(.*?)^```", text, re.S | re.M)


def guide_file(text, path):
    """What the text says to put in a file."""
    [content] = re.findall(rf"`{re.escape(path)}`:\n\n```\w*\n(.*?)^```", text, re.S | re.M)
    return content
