"""The layout check, on small projects that each break one rule."""

import json
import subprocess

import layout
import pytest


@pytest.fixture
def faults(tmp_path):
    def check(files):
        build, commands = tmp_path / "build", []
        build.mkdir(exist_ok=True)
        for name, text in {"common/base/util.c": "", **files}.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(text)
            if name.endswith(".c"):
                output = f"{len(commands)}.o"
                commands.append({"directory": str(build), "file": f"../{name}", "output": output})
        for each in commands:
            command = ["cc", "-I..", "-c", each["file"], "-o", each["output"]]
            subprocess.run(command, cwd=build, check=True)
        (build / "compile_commands.json").write_text(json.dumps(commands))
        return layout.check(tmp_path, build)

    return check


def including(file, header):
    return {file: f'#include "{header}"\n', header: ""}


def calling(n, callee):
    return f"void f{callee}(void); void f{n}(void) {{ f{callee}(); }}\n"


@pytest.mark.parametrize(
    "upper, lower",
    [
        ("common/wire", "common/base"),
        ("dataplane/ip", "dataplane/port"),
        ("dataplane", "dataplane/kernel"),
        ("dataplane/base", "common/path"),
        ("controlplane/core/base", "controlplane/policy"),
        ("controlplane/daemon", "controlplane/core/source"),
        ("tools/sim", "controlplane/core"),
    ],
)
def test_includes_go_down_and_never_up(faults, upper, lower):
    assert faults(including(f"{upper}/a.h", f"{lower}/b.h")) == []
    assert faults(including(f"{lower}/c.h", f"{upper}/d.h")) == [
        f"{lower}/c.h includes {upper}/d.h, which is not below it"
    ]


def test_neither_plane_includes_the_other(faults):
    found = faults(
        including("dataplane/a.h", "controlplane/policy/b.h")
        | including("controlplane/daemon/c.h", "dataplane/base/d.h")
    )
    assert len(found) == 2 and all("not below" in fault for fault in found)


def test_a_relative_path_hides_nothing(faults):
    found = faults({"common/base/a.h": '#include "../wire/b.h"\n', "common/wire/b.h": ""})
    assert 'write "common/wire/b.h"' in found[0] and "not below" in found[1]


@pytest.mark.parametrize("folder", ["extra", "dataplane/extra", "common/base/extra"])
def test_every_folder_needs_a_place_in_the_order(faults, folder):
    (found,) = faults(including(f"{folder}/a.h", "common/base/b.h"))
    assert found.startswith(f"{folder}/ has no place")


def test_a_name_has_one_value_in_the_whole_product(faults):
    files = {"common/base/a.h": "#define GAP 1 /* why */\n", "tests/b.h": "#define GAP 2\n"}
    assert faults(files | {"dataplane/c.h": "#define GAP \\\n\t1\n"}) == []
    assert faults({"tools/d.h": "#define GAP (1 + 1)\n"}) == [
        "GAP is 1 in common/base/a.h, and (1 + 1) in tools/d.h: give each meaning its own name"
    ]


def test_a_folder_may_have_15_c_files(faults):
    files = {f"common/wire/f{n}.c": "" for n in range(15)}
    assert faults(files) == []
    assert faults(files | {"common/wire/g.c": ""}) == [
        "common/wire/ has 16 .c files, and may have 15"
    ]


@pytest.mark.parametrize("size", [3, 4])
@pytest.mark.parametrize("kinds", ["iiii", "ssss", "isis"])
def test_three_modules_may_need_each_other_by_includes_or_symbols(faults, size, kinds):
    files = {}
    for n, kind in enumerate(kinds[:size]):
        following = (n + 1) % size
        by_include = f'#include "common/wire/m{following}.h"\nvoid f{n}(void) {{}}\n'
        files[f"common/wire/m{n}.h"] = ""
        files[f"common/wire/m{n}.c"] = by_include if kind == "i" else calling(n, following)
    headings = [fault.split("\n")[0] for fault in faults(files)]
    assert headings == ["4 modules need each other, and 3 may:"] * (size > 3)


@pytest.mark.parametrize(
    "rows, complaint",
    [
        ("base wire", None),
        ("base", "common/wire/ has no row in docs/architecture.md"),
        ("base wire ipc", "docs/architecture.md lists common/ipc/, which does not exist"),
        ("wire base", "lists common/wire/ before common/base/, which is below it"),
    ],
)
def test_the_manual_lists_the_folders_in_order(faults, rows, complaint):
    table = "".join(f"| `{name}/` | Some code |\n" for name in rows.split())
    page = f"# Architecture\n\n## The folders\n\n| **`common/`** | Shared |\n{table}"
    found = faults({"common/wire/wire.c": "", "docs/architecture.md": page})
    assert [complaint in each for each in found] == ([True] if complaint else [])
