"""The settings of tunnel ports."""

import json

import jsonschema
import pytest
from rig import ROOT

SCHEMA = json.loads((ROOT / "config/braid.schema.json").read_text())


def with_ports(*ports):
    ports = [{"name": f"t{i}", "role": "mesh", **port} for i, port in enumerate(ports)]
    return {"node": {"id": 1}, "security": {"key_file": "key"}, "ports": ports}


def dialling(*peers):
    return {"tunnel": {"peers": list(peers)}}


def test_every_form_is_accepted(tool, saved):
    config = with_ports(
        dialling("hub:1", "hub.example.org.:65535", "192.0.2.1:443", "[2001:db8::1]:443"),
        {"tunnel": {"listen": 443, "via": "ppp0"}, "rate_mbps": 5, "backup": True},
        {"tunnel": {"listen": 443, "via": "ppp1", "peers": []}},
    )
    assert tool("braidctl", "check", saved(config)).returncode == 0
    jsonschema.validate(config, SCHEMA)


@pytest.mark.parametrize(
    "ports, message",
    [
        ([{"tunnel": {"via": "ppp0"}}], 'tunnel: needs "listen" with a UDP port'),
        ([{"tunnel": {"peer": ["hub:1"]}}], 'did you mean "peers"?'),
        ([{"tunnel": {"listen": 1}, "role": "edge"}], "tunnel: leads to other nodes"),
        ([{"tunnel": {"listen": 1}, "channel": 1}], "channel: does not apply to a tunnel"),
        ([{"tunnel": {"listen": 1}}] * 2, "listen: 1 is also used by ports[0]"),
        ([dialling("hub")], 'peers[0]: "hub" does not end in a port'),
        ([dialling("hub:65536")], "has a port that is not from 1 to 65535"),
        ([dialling("2001:db8::1:443")], "[2001:db8::1]:48822"),
        ([dialling("192.0.2.256:1")], "does not begin with a host name or an address"),
        ([dialling("udp://hub:1")], "does not begin with a host name or an address"),
        ([dialling(":1")], "does not begin with a host name or an address"),
        ([dialling("[]:1")], "has no IPv6 address in its brackets"),
        ([dialling("0.0.0.0:1")], "is not the address of one host"),
        ([dialling("hub:1", "HUB:1")], 'peers[1]: repeats "HUB:1"'),
    ],
)
def test_a_mistake_is_named(tool, saved, ports, message):
    done = tool("braidctl", "check", saved(with_ports(*ports)))
    assert done.returncode == 1 and message in done.stderr
