"""What was released still opens, is understood and exists. See also tests/unit/test_released.c."""

import inspect
import json
import pkgutil
import shutil
import socket

import jsonschema
import pytest
import released
from released import LATER, RELEASES, lines, names, pins
from rig import ROOT, graph, socket_in, two_gateways
from rig.tunnel import RESPONSE, Spoke

from braid_lab.system import LabError, batch, wait_for

every_release = pytest.mark.parametrize("release", RELEASES, ids=lambda release: release.name)
later_releases = pytest.mark.parametrize("release", LATER, ids=lambda release: release.name)


def promised(source):
    """By any release."""
    every = (line for release in RELEASES for line in lines(release / "names.txt"))
    found = {line for line in every if line.startswith(source)}
    assert found
    return found


@every_release
def test_its_configurations_and_keys_open(tool, tmp_path, release):
    schema = json.loads((ROOT / "config" / "braid.schema.json").read_text())
    for file in release.glob("config/*.json"):
        done = tool("braidctl", "check", file)
        assert done.returncode == 0, done.stderr
        jsonschema.validate(json.loads(file.read_text()), schema)
    # Git keeps no mode that suits a secret.
    private = shutil.copytree(release / "config", tmp_path / "config")
    for file in private.iterdir():
        file.chmod(0o600)
    assert tool("braidctl", "check", private / "every-setting.json").stderr == ""


@pytest.mark.parametrize(
    "name",
    [pytest.param(n, marks=[pytest.mark.long] * (n == "braid-radio")) for n in names.PROGRAMS],
)
def test_its_commands_and_flags_exist(name):
    assert promised(f"{name} --help:") - set(names.flag_names(name)) == set()


def test_the_names_in_braid_sims_output_exist():
    assert promised("braid-sim:") - set(names.sim_names(RELEASES[-1])) == set()


@pytest.mark.long
def test_the_names_in_braid_radios_output_exist():
    assert promised("braid-radio:") - set(names.radio_names(RELEASES[-1])) == set()


def test_the_names_in_a_nodes_output_and_metrics_exist(lab):
    missing = promised(("braidctl ", "metrics:", "http ")) - promised("braidctl --help:")
    node = names.Node(lab(names.TOPOLOGY, start=False), RELEASES[-1])
    try:
        wait_for(lambda: missing.difference_update(node.names()) or not missing, 30, "the names")
    except LabError as error:
        pytest.fail("\n".join([str(error), *sorted(missing)]))


@every_release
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


@every_release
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


@every_release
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
        # Flag 4 comes a moment after an echo has asked for repair, as the first may have.
        # A release ignores flag 8, which says that congestion marks are taken.
    assert answer[49] & ~4 == frames["echo-answer"][49] & ~4 | 8


@every_release
@pytest.mark.parametrize("name", ["ipv4", "ipv6", "udp-ipv4"])
def test_a_node_delivers_its_packets(lab, release, name):
    assert_delivered(lab, release, name)


@later_releases
def test_a_node_delivers_its_bonded_packet(lab, release):
    assert_delivered(lab, release, "bonded")


def assert_delivered(lab, release, name):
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


@later_releases
def test_a_node_answers_its_handshake(lab, release):
    mesh, wire = as_node_2(lab, release)
    initiation, answers = released.frames(release)["session-initiation"], mesh.tap(2, 1)
    with_static_neighbors(mesh, 2, 1, 3)
    wire.inject(initiation)
    (response,) = wait_for(lambda: answers.of_type(6), 10, "the response")
    assert response[34] == 2 and response[36:40] == initiation[36:40]


@later_releases
def test_a_hub_answers_its_tunnels_handshake(lab, release):
    key = {"security": {"key_file": str(release / "config" / "key")}}
    mesh = lab(graph(([1, 2], {"tunnel": {}}), everywhere=key), start=False)
    initiation = released.frames(release)["tunnel-initiation"]
    mesh.start(2)
    mesh.wait_until_attached(2)
    spoke = Spoke(mesh, 2, 1).socket
    spoke.send(initiation)
    assert spoke.recv(2048)[:4] == bytes([RESPONSE]) + initiation[1:4]


@later_releases
def test_its_identities_credentials_and_authority_are_still_in_force(lab, tool, release):
    mesh, stored = lab(graph([1, 2]), start=False), release / "stored"
    shutil.copy(stored / "credentials-1", mesh.config_file(1).parent)
    for node in 1, 2:
        names.give_identity(mesh, node, stored / f"identity-{node}")

    def states(node):
        mesh.wait_until_attached(node)
        return [each["state"] for each in mesh.show(node, "identities")]

    mesh.start(1)
    assert states(1) == ["valid", "valid", "revoked"]
    mesh.stop(1)
    mesh.start(2)
    assert states(2) == ["valid"]
    mesh.ctl(2, "revoke", stored / "revocation-3")
    assert states(2) == ["valid", "revoked"]

    # The authority's record says which serial comes next, and only that one ends the revocation.
    authority = shutil.copytree(stored / "authority", mesh.directory / "authority")
    issued = tool("braidctl", "authority", "issue", authority, "--id", 3)
    assert "# node 3, serial 2" in issued.stdout, issued.stderr
    assert lines(stored / "identity-3")[1] == issued.stdout.splitlines()[1]


@later_releases
def test_the_flows_that_it_pinned_keep_their_gateway(lab, release):
    mesh = lab(two_gateways(), start=False)
    pins.from_lines(lines(release / "stored" / "pins.txt"), mesh.config_file(1).parent / "pins")
    mesh.start_all()
    mesh.ready()
    wait_for(lambda: mesh.gateways(1) == [4, 5], 20, "both gateways")
    others = (range(first, first + 20) for first in range(30000, 60000, 20))
    wait_for(lambda: pins.gateways_used(mesh, next(others)) == {4, 5}, 30, "both to be in use")
    assert pins.gateways_used(mesh, pins.PINNED_PORTS) == {5}
