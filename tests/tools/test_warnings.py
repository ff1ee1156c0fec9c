"""Settings that open, as they did in the last release, but can hardly be what was meant."""

import pytest


@pytest.fixture
def check(tool, saved):
    saved("00" * 32, "key")

    def run(port=None, command=("true",), **more):
        config = {
            "node": {"id": 1},
            "security": {"key_file": "key"},
            "ports": [{"name": "a", "role": "mesh", **(port or {"interface": "eth1"})}],
            "announce": ["192.0.2.0/24", {"prefix": "::/0", "check": {"command": command}}],
            **more,
        }
        return tool("braidctl", "check", saved(config))

    return run


def assert_warns(done, path, cause):
    assert done.returncode == 0 and done.stdout.endswith("valid for node 1\n")
    assert done.stderr.count("\n") == 1
    assert f"warning: {path}: " in done.stderr and cause in done.stderr


@pytest.mark.parametrize(
    "name, cause",
    [
        ("eth1 ", "space"),
        (" eth1", "space"),
        ("eth1.10@eth1", '"@"'),
        ("eth1:", '":"'),
        ("3: eth1", '":"'),
        ("eth1:0", "label"),
        ("/dev/eth1", "path"),
        ("eth1, eth2", "list"),
        ("eth*", "pattern"),
        ("'eth1'", "quotes"),
        ("eth1\u00a0", "invisible"),
        ("..", "no interface can have"),
        ("braid0", "no other box"),
    ],
)
def test_interface_names(check, name, cause):
    assert_warns(check({"interface": name}), "ports[0].interface", cause)


def test_a_pasted_name_that_is_too_long_is_an_error_with_the_cause(check):
    done = check({"interface": "enp3s0.100@enp3s0"})
    assert done.returncode == 1 and '"@"' in done.stderr


@pytest.mark.parametrize(
    "command, cause",
    [
        (["ping -c1 203.0.113.1"], "one word with spaces"),
        (["ping", "-c1 -I eth0", "203.0.113.1"], "one word with spaces"),
        (["ping", "-c1", "203.0.113.1 "], "ends with a space"),
        (["ping", "-c1", "203.0.113.1", ">/dev/null"], "shell"),
        (["ping", "-c1", "203.0.113.1", "||", "true"], "shell"),
        (["~/check"], "shell"),
        (["ping", "\u2013c1", "203.0.113.1"], "dash"),
        (["/bin/ping", "203.0.113.1"], "never ends"),
        (["ping", "-c1", "-W1", "203.0.113.1"], "busy uplink"),
        (["ping", "-c1", "-I", "eth0.7@eth0", "203.0.113.1"], '"@"'),
    ],
)
def test_commands(check, command, cause):
    assert_warns(check(command=command), "announce[1].check.command", cause)


def test_other_settings(check):
    assert_warns(check({"vdev": "net_af_packet0,iface=eth1:"}), "ports[0].vdev", '":"')
    assert_warns(check(runtime_dir="~/braid"), "runtime_dir", "not expanded")
    twins = [{"id": node, "mac": "02:00:00:00:00:02"} for node in (2, 3)]
    done = check({"interface": "eth1", "static_neighbors": twins})
    assert_warns(done, "ports[0].static_neighbors", "one MAC address")


@pytest.mark.parametrize(
    "command",
    [
        ["ping", "-c1", "-I", "eth0", "203.0.113.1"],
        ["ping", "-nqc", "1", "-W5", "-I", "2001:db8::1", "2001:db8::2"],
        ["sh", "-c", " ping -c1 203.0.113.1 || ping -c1 203.0.113.2 >/dev/null "],
        ["curl", "-H", "Host: example.org", "--user-agent=a b", "http://203.0.113.1/"],
    ],
)
def test_sound_settings_get_no_warning(check, command):
    assert check({"interface": "br-lan_2.100"}, command).stderr == ""


def test_a_program_may_have_a_space_in_its_name(check, saved):
    program = saved("#!/bin/sh\n", "my check")
    program.chmod(0o755)
    assert check(command=[str(program)]).stderr == ""


@pytest.mark.parametrize("name, cause", [("42", "for an id"), ("mill ", "a space")])
def test_a_name_that_commands_could_hardly_be_given(check, name, cause):
    assert_warns(check(node={"id": 1, "name": name}), "node.name", cause)
