"""What was released still opens, is understood and exists. See also tests/unit/test_released.c."""

import inspect
import json
import pkgutil
import socket

import jsonschema
import pytest
import released
from released import RELEASES, lines, names
from rig import ROOT, graph, socket_in

from braid_lab.system import LabError, batch, wait_for

pytestmark = pytest.mark.parametrize("release", RELEASES, ids=lambda release: release.name)


def promised(release, source):
    found = {line for line in lines(release / "names.txt") if line.startswith(source)}
    assert found
    return found


def test_its_configurations_and_keys_open(tool, release):
    schema = json.loads((ROOT / "config" / "braid.schema.json").read_text())
    for file in release.glob("config/*.json"):
        done = tool("braidctl", "check", file)
        assert done.returncode == 0, done.stderr
        jsonschema.validate(json.loads(file.read_text()), schema)
    assert tool("braidctl", "check", release / "config" / "every-setting.json").stderr == ""


@pytest.mark.parametrize("name", names.PROGRAMS)
def test_its_commands_and_flags_exist(release, name):
    assert promised(release, f"{name} --help:") - set(names.flag_names(name)) == set()


def test_the_names_in_braid_sims_output_exist(release):
    assert promised(release, "braid-sim:") - set(names.sim_names(release)) == set()


def test_the_names_in_braid_radios_output_exist(release):
    assert promised(release, "braid-radio:") - set(names.radio_names(release)) == set()


def test_the_names_in_a_nodes_output_and_metrics_exist(lab, release):
    missing = promised(release, ("braidctl ", "metrics:")) - promised(release, "braidctl --help:")
    node = names.Node(lab(names.TOPOLOGY, start=False))
    try:
        wait_for(lambda: missing.difference_update(node.names()) or not missing, 20, "the names")
    except LabError as error:
        pytest.fail("\n".join([str(error), *sorted(missing)]))


def test_its_python_functions_take_the_same_arguments(release):
    for name, *arguments in map(str.split, lines(release / "functions.txt")):
        function = pkgutil.resolve_name(name)
        if not callable(function):
            continue  # a property
        signature = inspect.signature(getattr(function, "__func__", function))
        assert list(signature.parameters)[: len(arguments)] == arguments, name
        signature.bind(*arguments)


def as_node_2(lab, release, encapsulation="ethernet"):
    """Today's node where the frames were sent, with 3 as its neighbour, and a tap into it."""
    mesh = lab(graph([1, 2, 3], hosts=[]), start=False)
    batch("ip", mesh.node_space(2), ["link set mesh1 address 02:00:00:00:00:02"])
    ports = mesh.config(2)["ports"]
    ports[0]["encapsulation"] = encapsulation
    mesh.edit(2, ports=ports, security={"key_file": str(release / "config" / "key")})
    return mesh, mesh.tap(1, 2)


@pytest.mark.parametrize("encapsulation, prefix", [("ethernet", ""), ("udp", "udp-")])
def test_a_node_authenticates_its_hello_and_challenges_it(lab, release, encapsulation, prefix):
    mesh, wire = as_node_2(lab, release, encapsulation)
    hello, answers = released.frames(release)[f"{prefix}hello"], mesh.tap(2, 1)
    first_message = 46 + 48 * bool(prefix)
    mesh.start(2)
    mesh.wait_until_attached(2)

    def challenged():
        wire.inject(hello)
        return any(f[:6] == hello[6:12] and f[first_message] == 2 for f in list(answers.frames))

    wait_for(challenged, 10, "a challenge")
    assert mesh.drops(2)["control_bad_key"] == mesh.drops(2)["control_malformed"] == 0


def with_static_neighbors(mesh, node, *ids):
    ports = mesh.config(node)["ports"]
    for port, other in zip(ports, ids):
        port["static_neighbors"] = [{"id": other, "mac": f"02:00:00:00:00:0{other}"}]
    mesh.edit(node, ports=ports)
    mesh.start(node)
    mesh.wait_until_attached(node)
    wait_for(lambda: len(mesh.show(node, "neighbors")) == len(ids), 10, "the static neighbours")


def test_a_node_answers_its_echoes(lab, release):
    mesh, wire = as_node_2(lab, release)
    frames, answers = released.frames(release), mesh.tap(2, 1)
    with_static_neighbors(mesh, 2, 1, 3)
    for echo in frames["echo"], frames["mtu-probe"]:
        # A static neighbour has no port number.
        echo = echo[:32] + bytes(2) + echo[34:36] + bytes(2) + echo[38:]
        wire.inject(echo)
        nonce = echo[38:46]
        (answer,) = wait_for(lambda: [f for f in answers.of_type(4) if nonce in f], 10, "it")
        assert len(answer) == len(echo) and answer[19] == 1
        assert answer[49] == frames["echo-answer"][49]


@pytest.mark.parametrize("name", ["ipv4", "ipv6", "udp-ipv4"])
def test_a_node_delivers_its_packets(lab, release, name):
    """The frame is moved on to its last hop, as two relays would."""
    udp = name.startswith("udp-")
    mesh = lab(graph([1, 4], port={"encapsulation": "udp" if udp else "ethernet"}), start=False)
    batch("ip", mesh.node_space(4), ["link set mesh1 address 02:00:00:00:00:02"])
    with_static_neighbors(mesh, 4, 1)
    frame, header = bytearray(released.frames(release)[name]), 14 + 48 * udp
    frame[header + 5] = 2
    packet = frame[header + 16 + 3 * 4 :]
    kind = (socket.AF_INET, socket.SOCK_RAW, socket.IPPROTO_ICMP)
    if name == "ipv6":
        kind = (socket.AF_INET6, socket.SOCK_RAW, socket.IPPROTO_ICMPV6)
    with socket_in(mesh.host_space(4), *kind) as host:
        host.settimeout(10)
        mesh.tap(1, 4).inject(frame)
        while not host.recv(2000).endswith(packet[-64:]):
            pass
