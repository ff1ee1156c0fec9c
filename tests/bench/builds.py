"""The other build, beside which today's is measured."""

import json
import os
from pathlib import Path

from rig import ROOT

from braid_lab.system import run

RELEASE, VERSION = "34ceba7", "0.2.0"
OTHER = "the other build"


def released():
    """Builds the release from git's history, once. That of `./run compat` is hardly optimised."""
    tree = Path(os.environ["BRAID_BUILD"], "yardsticks", RELEASE)
    if not (tree / "build" / "build.ninja").exists():
        print(f"  Building commit {RELEASE} in {tree}", flush=True)
        tree.mkdir(parents=True, exist_ok=True)
        run(["git", "-C", ROOT, "archive", "--output", tree / "source.tar", RELEASE])
        run(["tar", "-C", tree, "-xf", tree / "source.tar"])
        options = "-Dradio=disabled", "-Dtests=disabled", "-Dwerror=false", "-Ddebug=false"
        run(["meson", "setup", tree / "build", tree, *options])
    run(["ninja", "-C", tree / "build", "braid-dataplane", "braid-controlplane", "braidctl"])
    return tree / "build"


def optimisation(build):
    options = json.loads(Path(build, "meson-info", "intro-buildoptions.json").read_text())
    return next(option["value"] for option in options if option["name"] == "optimization")


def name(options):
    return OTHER if options.against else VERSION


def against(options):
    """The build that --against names, or else the release."""
    build = options.against.resolve() if options.against else released()
    own, other = optimisation(os.environ["BRAID_BUILD"]), optimisation(build)
    if own != other:
        print(f"  The ratios are skewed: {build} is built with -O{other}, and this with -O{own}.")
    return build
