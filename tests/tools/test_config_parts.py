"""braid.d: files that are merged into braid.json."""

import json
import os

import pytest

MAIN = {
    "node": {"id": 1},
    "security": {"key_file": "key"},
    "ports": [{"name": "a", "role": "mesh", "interface": "eth1"}],
    "announce": ["192.0.2.0/24"],
}


@pytest.fixture
def check(tool, saved, tmp_path):
    def run(**parts):
        (tmp_path / "braid.d").mkdir()
        for name, content in parts.items():
            saved(content, f"braid.d/{name}.json")
        saved("{", "braid.d/.hidden.json")
        saved("{", "braid.d/a.json.dpkg-old")
        done = tool("braidctl", "check", saved(MAIN, "braid.json"))
        return done.returncode, done.stderr.replace(f"{tmp_path}/", "")

    return run


def test_objects_merge_and_lists_are_joined(check):
    first = {"node": {"name": "barn"}, "announce": ["198.51.100.0/24"], "policy": {"rules": []}}
    second = json.dumps({"policy": {"default": "lble"}}).encode("utf-16")
    assert check(a=first, b=second)[0] == 0


@pytest.mark.parametrize(
    "parts, error",
    [
        ({"a": {"node": {"id": 2}}}, "braid.d/a.json: node.id: is also set in braid.json"),
        ({"a": {"ports": {}}}, "braid.d/a.json: ports: is also set in braid.json"),
        (
            {"b": {"log": {"level": "info"}}, "a": {"log": {"level": "info"}}},
            "braid.d/b.json: log.level: is also set in braid.d/a.json",
        ),
        ({"a": {"acept": []}}, "braid.d/a.json: acept: unknown key"),
        ({"a": {"node": {"name": True}}}, "braid.d/a.json: node.name: must be text"),
        ({"a": {"announce": ["192.0.2.0/24"]}}, "braid.d/a.json: announce[0]: is announced twice"),
        (
            {"a": {"accept": [{"prefix": "::/0"}]}, "b": {"accept": [{"prefix": "x"}]}},
            "braid.d/b.json: accept[0].prefix: ",
        ),
        (
            {"a": {"accept": [{"prefix": "x"}]}, "b": {"accept": [{"prefix": "::/0"}]}},
            "braid.d/a.json: accept[0].prefix: ",
        ),
        ({"a": "[]"}, "braid.d/a.json: top level: must be an object"),
        ({"a": '{"mtu": 1400,}'}, "braid.d/a.json: line 1"),
    ],
)
def test_an_error_names_its_file(check, parts, error):
    status, said = check(**parts)
    assert status == 1 and error in said


def test_a_fifo_is_refused_and_not_waited_for(tool, saved, tmp_path):
    (tmp_path / "braid.d").mkdir()
    os.mkfifo(tmp_path / "braid.d" / "a.json")
    done = tool("braidctl", "check", saved(MAIN, "braid.json"))
    assert done.returncode == 1 and "a.json: not a regular file" in done.stderr
