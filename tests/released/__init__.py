"""What each release promised. A folder here is named for a released commit, and never changes.

config/        configurations, with the keys and identities that they name, all for tests only
stored/        what its programs wrote: an authority, credentials, and a node's pins
frames.txt     frames that its nodes sent under those keys, and the keys of their sessions
names.txt      the names in its JSON output and metrics, and its flags
functions.txt  the functions of braid_lab and tests/rig
*.json         input for the simulators

To add a release, copy the newest folder, add the new settings to config/every-setting.json, add
its name below, and run record.py.
"""

import fcntl
import os
from pathlib import Path

from rig import ROOT

from braid_lab.system import run

# Oldest first. The first has no sessions, identities, bonds, repair, tunnels, backups or surveys.
RELEASES = [Path(__file__).parent / commit for commit in ("525c836", "34ceba7")]
FIRST, *LATER = RELEASES


def lines(file):
    return file.read_text().splitlines()


def frames(release):
    pairs = map(str.split, lines(release / "frames.txt"))
    return {name: bytes.fromhex(digits) for name, digits in pairs}


def build(release):
    """Builds the commit from git's history, once, and returns the directory of its programs."""
    tree = Path(os.environ["BRAID_BUILD"], "released", release.name)
    tree.mkdir(parents=True, exist_ok=True)
    with open(tree / "lock", "w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not (tree / "build" / "build.ninja").exists():
            run(["git", "-C", ROOT, "archive", "--output", tree / "source.tar", release.name])
            run(["tar", "-C", tree, "-xf", tree / "source.tar"])
            # A newer compiler may have new warnings.
            options = "radio=disabled tests=disabled werror=false optimization=1 debug=false"
            run(["meson", "setup", tree / "build", tree, *(f"-D{o}" for o in options.split())])
        run(["ninja", "-C", tree / "build", "braid-dataplane", "braid-controlplane", "braidctl"])
    return tree / "build"
