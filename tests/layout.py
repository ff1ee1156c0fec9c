"""Checks the layout of the C code: `python3 tests/layout.py [BUILD]`, once BUILD is built."""

import json
import os
import re
import subprocess
import sys
from collections import Counter, defaultdict
from itertools import combinations
from pathlib import Path

# Each folder's subfolders, lowest first. A file may include from its own folder, from those inside
# it, and from lower ones. Folders that are joined by "|" may not include each other.
ORDER = {
    ".": "common dataplane|controlplane tools tests",
    "common": "base kernel wire config noise ipc queue link path map",
    "dataplane": "base port link mesh crypto bond subscriber ip kernel tunnel",
    "controlplane": "policy core radio|store launcher daemon show history control|http",
    "controlplane/core": "base identity neighbor announce discovery session source watch survey",
    "tools": "ctl|sim lab radio",
    "tools/ctl": "base doctor",
    "tools/lab": "medium emulator|simulator",
    "tools/lab/simulator": "world hosts|node",
    "tests": "unit bench|fuzz sanitised",
    "tests/unit": "base core|dataplane shaping|link|path",
}
MANUAL = "docs/architecture.md"
DOCUMENTED = "common", "dataplane", "controlplane"
MAX_C_FILES = 15
MAX_CIRCLE = 3
SUFFIXES = {".c", ".h", ".cc", ".hh"}


def ranks(folder):
    steps = ORDER.get(str(folder), "").split()
    return {name: rank for rank, step in enumerate(steps) for name in step.split("|")}


def is_ordered(folder):
    return all(each.name in ranks(each.parent) for each in [folder, *folder.parents][:-1])


def may_include(user, used):
    """Both are folders that have a place in the order."""
    if used.is_relative_to(user):
        return True
    if user.is_relative_to(used):
        return False
    parent = Path(os.path.commonpath([user, used]))
    rank, depth = ranks(parent), len(parent.parts)
    return rank[used.parts[depth]] < rank[user.parts[depth]]


def find_sources(root):
    """Leaves out what builds leave behind, and hidden folders."""
    for folder, subfolders, names in os.walk(root):
        subfolders[:] = [
            name
            for name in subfolders
            if not name.startswith(".") and not Path(folder, name, "meson-private").exists()
        ]
        for name in names:
            if Path(name).suffix in SUFFIXES:
                yield Path(folder, name).relative_to(root)


def find_includes(root, sources):
    """(file, header, as written), for the project's headers, however they are spelt."""
    for file in sources:
        text = (root / file).read_text()
        for written in re.findall(r'^\s*#\s*include\s*["<](.+?)[">]', text, re.MULTILINE):
            places = [Path(os.path.normpath(base / written)) for base in (file.parent, Path())]
            header = next((place for place in places if place in sources), None)
            if header:
                yield file, header, written


def find_references(root, build, sources):
    """(file, file that defines it, symbol), for each symbol that the product's objects want."""
    objects = {}
    for entry in json.loads((build / "compile_commands.json").read_text()):
        file = Path(os.path.relpath(Path(entry["directory"], entry["file"]).resolve(), root))
        if file in sources and not Path(entry["output"]).is_relative_to("tests"):
            objects[entry["output"]] = file
    listing = subprocess.run(
        ["nm", "-APg", *objects], cwd=build, check=True, stdout=subprocess.PIPE, text=True
    )
    definers, wanted = defaultdict(set), []
    for line in listing.stdout.splitlines():
        name, symbol, kind = line.split()[:3]
        file = objects[name.removesuffix(":")]
        if kind == "U":
            wanted.append((file, symbol))
        elif kind in "BCDRT":
            definers[symbol].add(file)
    for file, symbol in wanted:
        # Two programs may each define a name. The one that is linked is the nearest.
        if definers[symbol]:
            nearest = max(
                sorted(definers[symbol]), key=lambda other: len(os.path.commonpath([file, other]))
            )
            yield file, nearest, symbol


def check_folders(sources):
    for folder in sorted({file.parent for file in sources}):
        if not is_ordered(folder):
            yield f"{folder}/ has no place in ORDER, in tests/layout.py"
    for folder, count in Counter(file.parent for file in sources if file.suffix == ".c").items():
        if count > MAX_C_FILES:
            yield f"{folder}/ has {count} .c files, and may have {MAX_C_FILES}"


def check_includes(includes):
    for file, header, written in includes:
        folders = file.parent, header.parent
        if written != str(header):
            yield f'{file} includes "{written}": write "{header}"'
        if all(map(is_ordered, folders)) and not may_include(*folders):
            yield f"{file} includes {header}, which is not below it"


def check_constants(root, sources):
    """In the product, a name that is defined twice has one value."""
    values = defaultdict(dict)
    for file in sources:
        if file.parts[0] != "tests":
            text = re.sub(r"/\*.*?\*/|\\\n", "", (root / file).read_text(), flags=re.DOTALL)
            # One file may choose between two values with #if.
            found = dict(re.findall(r"^#define (\w+) +(\S.*)", text, re.MULTILINE))
            for name, value in found.items():
                values[name].setdefault(" ".join(value.split()), file)
    for name, places in sorted(values.items()):
        if len(places) > 1:
            listed = ", and ".join(f"{value} in {file}" for value, file in places.items())
            yield f"{name} is {listed}: give each meaning its own name"


def reachable(needs, start):
    found, waiting = {start}, [start]
    while waiting:
        new = needs.get(waiting.pop(), {}).keys() - found
        found |= new
        waiting += new
    return found


def check_circles(dependencies):
    """A module is a source file and the header of the same name."""
    needs = defaultdict(dict)
    for user, used, reason in dependencies:
        if user.with_suffix("") != used.with_suffix(""):
            needs[user.with_suffix("")].setdefault(used.with_suffix(""), reason)
    reach = {module: reachable(needs, module) for module in needs}
    circles = {
        tuple(sorted(other for other in reach[module] if module in reach.get(other, ())))
        for module in reach
    }
    for circle in sorted(circles):
        if len(circle) > MAX_CIRCLE:
            lines = [f"{len(circle)} modules need each other, and {MAX_CIRCLE} may:"]
            for module in circle:
                reasons = [needs[module][other] for other in circle if other in needs[module]]
                lines.append(f"  {module} needs {', '.join(reasons)}")
            yield "\n".join(lines)


def documented_folders(page):
    """The rows of the page's table. One in bold is a group, and those after it lie inside it."""
    group = Path()
    table = page.split("\n## The folders\n")[1].split("\n## ")[0]
    for bold, name in re.findall(r"^\| (\*\*)?`([\w/]+)/`", table, re.MULTILINE):
        if bold:
            group = Path(name)
        yield group if bold else group / name


def check_manual(root, sources):
    """The table lists each folder of the two planes and of common/, lowest first."""
    if not (root / MANUAL).exists():
        return
    listed = list(documented_folders((root / MANUAL).read_text()))
    folders = {file.parent for file in sources if file.parts[0] in DOCUMENTED}
    for folder in sorted(folders - set(listed)):
        yield f"{folder}/ has no row in {MANUAL}"
    for folder in listed:
        if not (root / folder).is_dir():
            yield f"{MANUAL} lists {folder}/, which does not exist"
    for first, second in combinations(filter(is_ordered, listed), 2):
        if not second.is_relative_to(first) and may_include(first, second):
            yield f"{MANUAL} lists {first}/ before {second}/, which is below it"


def check(root, build):
    sources = dict.fromkeys(sorted(find_sources(root)))
    includes = list(find_includes(root, sources))
    references = list(find_references(root, build, sources))
    return [
        *check_folders(sources),
        *check_manual(root, sources),
        *check_includes(includes),
        *check_constants(root, sources),
        *check_circles(includes + references),
    ]


def main():
    root = Path(__file__).resolve().parents[1]
    build = Path(sys.argv[1]) if sys.argv[1:] else root / "build"
    try:
        faults = check(root, build)
    except (FileNotFoundError, subprocess.CalledProcessError):
        sys.exit(f"cannot read the objects in {build}: build it first")
    sys.exit("\n".join(faults) or None)


if __name__ == "__main__":
    main()
