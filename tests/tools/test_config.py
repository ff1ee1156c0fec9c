"""braidctl check, and the schema."""

import copy
import json
import re
import stat

import jsonschema
import pytest
from rig import ROOT

EXAMPLES = sorted(
    [
        *ROOT.glob("config/nodes/*.json"),
        *ROOT.glob("config/policies/*.json"),
        *ROOT.glob("pktgen-scripts/*.json"),
    ]
)
SCHEMA = json.loads((ROOT / "config" / "braid.schema.json").read_text())
SITE = (ROOT / "config" / "nodes" / "site.json").read_text()


def with_value(config, path, value):
    config = parent = copy.deepcopy(config)
    for step in path[:-1]:
        parent = parent.setdefault(step, {}) if isinstance(parent, dict) else parent[step]
    if value is ...:
        del parent[path[-1]]
    else:
        parent[path[-1]] = value
    return config


@pytest.mark.parametrize("file", EXAMPLES, ids=lambda file: file.name)
def test_every_example_is_valid(tool, file):
    assert tool("braidctl", "check", file).returncode == 0
    jsonschema.validate(json.loads(file.read_text()), SCHEMA)


def static(*hops):
    return [{"match": {}, "use": "static", "paths": [{"hops": list(hops)}]}]


@pytest.mark.parametrize(
    "path, value, message",
    [
        (
            ["ports", 1, "rate_mpbs"],
            5,
            'ports[1].rate_mpbs: unknown key; did you mean "rate_mbps"?',
        ),
        (["redistribute"], [{}], 'redistribute[0].protocol: missing; add "protocol"'),
        (["redistribute"], [{"protocol": "brid"}], "must be a name from /etc/iproute2/rt_protos"),
        (["redistribute"], [{"protocol": 181}], "protocol: 181 marks braid's own routes"),
        (["redistribute"], [{"protocol": 4, "table": "mian"}], "from /etc/iproute2/rt_tables"),
        (["anounce"], [], 'anounce: unknown key; did you mean "announce"?'),
        (["node", "id"], 65535, "node.id: 65535 is out of range; use 1 to 65534"),
        (["node", "id"], "1", "node.id: must be a number, not text in quotes"),
        (["node", "id"], 1.5, "node.id: 1.5 is not a whole number"),
        (["security"], ..., 'security: missing; add "security"'),
        (["ports", 0, "vdev"], "net_null0", "ports[0]: needs exactly one of"),
        (["ports", 1, "name"], "north", 'ports[1].name: "north" is also the name of ports[0]'),
        (["ports", 1, "interface"], "eth1", 'ports[1].interface: "eth1" is also used by ports[0]'),
        (["ports", 0, "name"], "a\nb", "ports[0].name: contains a control character"),
        (
            ["announce", 0],
            "192.0.2.1/24",
            'announce[0]: "192.0.2.1/24" has bits set beyond its length; '
            'did you mean "192.0.2.0/24"?',
        ),
        (["announce", 1], "192.0.2.0/24", "announce[1]: is announced twice"),
        (
            ["policy", "default"],
            "wcett",
            "(valid: balanced, shortest, static, lowest-latency, lbdsrm, "
            "wcett-lb, lble, interference-aware, bmsr)",
        ),
        (
            ["policy", "parameters", "bmsr", "epsilon"],
            2,
            "policy.parameters.bmsr.epsilon: 2 is out of range; use 0.001 to 1",
        ),
        (
            ["policy", "rules"],
            static(2, 3, 2),
            "policy.rules[0].paths[0].hops[2]: visits node 2 twice",
        ),
        (["policy", "rules"], static(1, 2), "policy.rules[0].paths[0].hops[0]: is this node"),
    ],
)
def test_a_mistake_is_named_with_its_file_path_and_remedy(tool, saved, path, value, message):
    file = saved(with_value(json.loads(SITE), path, value))
    done = tool("braidctl", "check", file)
    assert done.returncode == 1 and done.stderr.count("\n") == 1
    assert done.stderr.startswith(f"braidctl: {file}: ") and message in done.stderr


@pytest.mark.parametrize(
    "content",
    [
        b"\xef\xbb\xbf" + SITE.encode(),
        SITE.replace("\n", "\r\n"),
        SITE.encode("utf-16"),
        SITE.encode("utf-16-be"),
        SITE.replace("north", "северо 北").encode("utf-16"),
        SITE.replace("db8", "DB8"),
        SITE.replace("100", "99.5"),
        SITE.replace('"id": 1', '"id": 1.0'),
    ],
    ids=range(8),
)
def test_a_file_as_people_save_it_is_read(tool, saved, content):
    assert tool("braidctl", "check", saved(content)).stdout.endswith("valid for node 1\n")


UNREADABLE = {
    "comment": (SITE.replace('"ports"', '// radios\n  "ports"'), "line 4, .*comments"),
    "comma": (SITE.replace('::/64"]', '::/64",]'), "line 9, .*trailing comma"),
    "twice": (SITE.replace('"id": 1', '"id": 1, "id": 2'), "key.* (once|twice)"),
    "latin-1": (SITE.replace("north", "süd").encode("latin-1"), "save the file as UTF-8"),
    "large": (" " * (5 << 20) + SITE, "larger than the limit of 4 MB"),
    "deep": ("[" * 100000, "depth|too deeply"),
}


@pytest.mark.parametrize("name", UNREADABLE)
@pytest.mark.parametrize(
    "command",
    [["braidctl", "check"], ["braid-sim", "/dev/null"], ["braid-lab", "up"]],
    ids=lambda words: words[0],
)
def test_every_program_refuses_an_unreadable_file_with_the_cause(tool, saved, command, name):
    content, cause = UNREADABLE[name]
    if name == "large" and command[0] == "braid-sim":
        content, cause = " " * (65 << 20), "larger than the limit of 64 MB"
    words = [*command, saved(content)]
    done = tool(*(words[::2] + words[1:2] if command[0] == "braid-sim" else words))
    assert done.returncode != 0 and done.stderr.count("\n") == 1
    assert re.search(cause, done.stderr), done.stderr


@pytest.mark.parametrize(
    "content, cause",
    [
        ("", "the file is empty"),
        (f"```json\n{SITE}```\n", "backticks"),
        (SITE.replace("100", "NaN"), "finite numbers"),
        (SITE.replace("100", "Infinity"), "finite numbers"),
        (SITE.replace("north", "north\\u0000"), "NUL character"),
    ],
    ids=range(5),
)
def test_pasted_or_generated_text_is_refused_with_the_cause(tool, saved, content, cause):
    done = tool("braidctl", "check", saved(content))
    assert done.returncode == 1 and cause in done.stderr


EVERYTHING = {
    **json.loads(SITE),
    "runtime_dir": "/run/x",
    "mtu": 9000,
    "security": {
        "key_file": "key",
        "encryption": "prefer",
        "identity_file": "identity",
        "identities": "prefer",
    },
    "ports": [
        {
            "name": "a",
            "role": "mesh",
            "vdev": "net_null0",
            "mac": "02:00:00:00:00:01",
            "rate_mbps": 5,
            "channel": 1,
            "encapsulation": "udp",
            "repair": True,
            "radio_hints": True,
            "static_neighbors": [{"id": 2, "mac": "02:00:00:00:00:02"}],
        },
        {"name": "b", "role": "edge", "pci": "0000:03:00.0"},
        {"name": "c", "role": "edge", "interface": "eth0"},
        {
            "name": "d",
            "role": "mesh",
            "tunnel": {"listen": 48822, "peers": ["hub.example.org:48822"], "via": "wwan0"},
            "backup": True,
        },
    ],
    "node": {"id": 77, "name": "hilltop", "location": {"lat": 40.7, "lng": -73.9}},
    "announce": [
        "192.0.2.0/24",
        {
            "prefix": "::/0",
            "last_resort": False,
            "shared": True,
            "backup": True,
            "check": {"command": ["true"], "interval_ms": 500, "timeout_ms": 900, "failures": 2},
        },
    ],
    # By number, since the names are in files that a schema cannot read.
    "redistribute": [{"protocol": 12, "table": 254, "prefix": "10.20.0.0/16"}],
    "accept": [{"prefix": "0.0.0.0/0", "exact": True, "refused": False, "from": [2, 3]}],
    "subscribers": [{"name": "school", "prefixes": ["192.0.2.0/25"], "down_mbps": 5, "up_mbps": 1}],
    "policy": {
        "default": "lble",
        "rules": [
            {
                "match": {
                    "source": "192.0.2.0/24",
                    "destination": "198.51.100.0/24",
                    "protocol": 6,
                    "source_port": 5,
                    "destination_port": [0, 65535],
                    "dscp": 1,
                },
                "use": "static",
                "split": "flow",
                "copies": 1,
                "paths": [{"hops": [5], "weight": 1}, {"hops": [6]}],
            },
            {"match": {}, "use": "balanced", "gateways": [2, 7]},
        ],
        "parameters": {
            name: {key: spec["default"] for key, spec in each["properties"].items()}
            for name, each in SCHEMA["properties"]["policy"]["properties"]["parameters"][
                "properties"
            ].items()
        },
    },
    "liveness": {"interval_ms": 5, "timeout_ms": 25},
    "dataplane": {"cores": [1], "hugepages": False, "buffers": 5000},
    "metrics": {"address": "::1", "port": 1, "status_page": True},
    "log": {
        "level": "info",
        "parts": dict.fromkeys(
            SCHEMA["properties"]["log"]["properties"]["parts"]["properties"], "debug"
        ),
    },
}


def places(value, path=()):
    yield path, value
    if isinstance(value, (dict, list)):
        for key, item in value.items() if isinstance(value, dict) else enumerate(value):
            yield from places(item, (*path, key))


@pytest.mark.long
def test_the_schema_accepts_exactly_what_the_loader_does(tool, saved):
    """Each refusal lists the loader's keys, choices or range, which are then tried on both."""
    validator = jsonschema.Draft202012Validator(SCHEMA)

    def agree(path, value):
        config = with_value(EVERYTHING, path, value)
        done = tool("braidctl", "check", saved(config))
        assert (done.returncode == 0) == validator.is_valid(config), (path, value, done.stderr)
        return done.stderr

    assert agree(["node", "id"], 77).startswith("braidctl: ") and validator.is_valid(EVERYTHING)
    for path, value in places(EVERYTHING):
        for other in [..., None, True, [], {}, ""] if path else []:
            agree(path, other)
        if isinstance(value, dict):
            keys = re.search(r"valid: (.*)\)", agree((*path, "?"), 1))[1].split(", ")
            siblings = [
                each
                for where, each in places(EVERYTHING)
                if where[:1] == path[:1] and isinstance(each, dict)
            ]
            assert all(any(key in each for each in siblings) for key in keys if key != "none")
        elif isinstance(value, str):
            choices = re.search(r"valid: (.*)\)", agree(path, "?"))
            for choice in choices[1].split(", ") if choices else ["x" * 16, "x" * 64, "x" * 5000]:
                agree(path, choice)
        elif type(value) in (int, float):
            least, most = map(float, re.search(r"use (\S+) to (\S+)", agree(path, 1e12)).groups())
            for number in least, most, least - 0.001, most + 1, least + 0.5:
                agree(path, number)


def test_keygen_and_init(tool, tmp_path):
    keys = {tool("braidctl", "keygen").stdout for _ in range(2)}
    assert len(keys) == 2 and all(re.fullmatch(r"[0-9a-f]{64}\n", key) for key in keys)
    first, second = tmp_path / "a" / "braid.json", tmp_path / "b" / "braid.json"
    flags = ["--id", 4, "--mesh", "eth1:12.5", "--edge", "eth0", "--announce", "192.0.2.0/24"]
    assert "node.id" in tool("braidctl", "-c", first, "init", *flags, "--id", 0).stderr
    assert not first.parent.exists()
    assert tool("braidctl", "-c", first, "init", *flags).returncode == 0
    assert tool("braidctl", "check", first).stderr == ""
    assert json.loads(first.read_text())["ports"][0]["rate_mbps"] == 12.5
    assert not first.with_name("key").stat().st_mode & stat.S_IRWXO
    assert "exists already" in tool("braidctl", "-c", first, "init", *flags).stderr
    tool("braidctl", "-c", second, "init", *flags, "--key", first.with_name("key"))
    assert second.with_name("key").read_text() == first.with_name("key").read_text()

    second.with_name("key").write_text(first.with_name("key").read_text().upper(), "utf-16")
    assert tool("braidctl", "check", second).returncode == 0
    second.with_name("key").write_text("secret\n")
    assert "is not a key" in tool("braidctl", "check", second).stderr


@pytest.mark.parametrize(
    "name", ["braid-dataplane", "braid-controlplane", "braidctl", "braid-sim", "braid-lab"]
)
def test_help_and_version(tool, name):
    assert tool(name, "--help").stdout.lower().startswith(f"usage: {name}")
    assert re.fullmatch(rf"{name} \d+\.\d+\.\d+\n", tool(name, "--version").stdout)
