"""Changing, watching and debugging a running node."""

import json
import os
import signal
import socket
import stat

import pytest
from rig import ROOT, graph, holds, static_rule, three_paths

from braid_lab.system import LabError, batch, run, wait_for

DISSECTOR = ROOT / "tools" / "wireshark" / "braid.lua"


def test_a_reload_applies_policies_rates_and_announcements_without_loss(lab):
    mesh = lab(three_paths())
    streams = [mesh.stream(1, 5), mesh.stream(5, 1)]
    mesh.wait_for_paths(1, 3)
    config = mesh.config(1)
    config["ports"][0]["rate_mbps"] = 12.5
    config["announce"].append("203.0.113.0/24")
    config["policy"] = {"rules": [static_rule(([3, 5], 1), ([4, 5], 3))]}
    mesh.write_config(1, config)
    mesh.ctl(1, "reload")
    wait_for(lambda: mesh.shares(1, policy="static") == {3: 0.25, 4: 0.75}, 10, "the rule")
    wait_for(lambda: "203.0.113.0/24" in mesh.on_node(5, "ip", "route").stdout, 10, "the prefix")
    wait_for(lambda: mesh.neighbor(1, 2)["rate_mbps"] == 12.5, 10, "the rate")

    mesh.edit(1, policy={"default": "shortest"}, announce=config["announce"][:2])
    os.kill(mesh.pid(1, "controlplane"), signal.SIGHUP)
    wait_for(lambda: mesh.shares(1, policy="shortest").get(3) == 1, 10, "the new default")
    wait_for(lambda: "203.0.113" not in mesh.on_node(5, "ip", "route").stdout, 10, "the withdrawal")
    assert [stream.stop().missing for stream in streams] == [[], []]


def test_a_bad_reload_says_why_and_changes_nothing(lab):
    mesh = lab(graph([1, 2]))
    good, stream = mesh.config(1), mesh.stream(1, 2)
    for change, cause in [
        ({"policy": {"default": "balance"}}, 'did you mean "balanced"'),
        ({"security": {"key_file": "absent"}}, "there is no key file"),
        ({"mtu": 1400}, "mtu: this change needs a restart"),
    ]:
        mesh.write_config(1, {**good, **change})
        with pytest.raises(LabError, match=cause):
            mesh.ctl(1, "reload")
    mesh.config_file(1).write_text('{"node": ')
    os.kill(mesh.pid(1, "controlplane"), signal.SIGHUP)
    wait_for(lambda: "line 1, column 9" in mesh.log(1), 5, "the log line")
    stream.arrives_whole()
    assert stream.stop().missing == []


def test_a_drained_port_is_left_in_both_directions_and_can_return(lab):
    mesh = lab(three_paths())
    streams = [mesh.stream(1, 5), mesh.stream(5, 1)]
    # Each end searches for itself, and a path that it has yet to find has no share either.
    for end in 1, 5:
        mesh.wait_for_paths(end, 3)
    mesh.ctl(2, "drain", mesh.port(2, 5))
    wait_for(lambda: mesh.shares(1)[2] == mesh.shares(5)[2] == 0, 10, "the link to be left")
    mesh.ctl(2, "reload")
    assert holds(lambda: mesh.shares(1)[2] == 0, 1.5)
    assert mesh.show(2, "ports")[1]["state"] == "draining"
    mesh.ctl(2, "drain", mesh.port(2, 5), "--undo")
    wait_for(lambda: mesh.shares(1)[2] > 0.5, 10, "the link to be used again")
    assert [stream.stop().missing for stream in streams] == [[], []]


def test_set_link_reprices_a_link_within_its_ceiling(lab):
    mesh = lab(three_paths())
    mesh.stream(1, 5)
    for given, share in (25, 0.25), (400, 4 / 7), (75, 0.5), (0, 4 / 7):
        mesh.ctl(2, "set", "link", mesh.port(2, 5), 5, "--rate-mbps", given)
        wait_for(lambda: mesh.shares(1).get(2) == pytest.approx(share, abs=0.02), 10, "the share")
    with pytest.raises(LabError, match="node 9 is not a neighbour"):
        mesh.ctl(2, "set", "link", mesh.port(2, 5), 9, "--rate-mbps", 1)


def test_top_monitor_and_the_topology_export(lab, tool, saved):
    mesh = lab(three_paths())
    mesh.stream(1, 5)
    mesh.wait_for_paths(1, 3)
    assert all(word in mesh.ctl(1, "top", "-n1") for word in ("SHARE", "3 5", "LOAD", "mesh5"))
    stages = {row["stage"]: row for row in mesh.show(1, "stages")}
    assert sum(row["share"] for row in stages.values()) == pytest.approx(1, abs=0.01)
    assert all(stages[name]["cycles_per_packet"] > 0 for name in ("classify", "seal", "transmit"))

    export = saved(mesh.ctl(1, "show", "topology", "--json"))
    demands = saved({"demands": [{"source": "1", "target": "5", "mbps": 105}]}, "demands.json")
    report = json.loads(tool("braid-sim", export, demands, "--json").stdout)
    assert len(report["links"]) == 6 and report["peak_utilisation"] == pytest.approx(0.62, abs=0.05)

    events, first_two = mesh.directory / "events", mesh.directory / "first_two"
    mesh.monitor(1, events)
    counted = mesh.monitor(1, first_two, "-n2")
    mesh.cut(1, 2)
    assert counted.wait(10) == 0 and len(first_two.read_text().splitlines()) == 2

    # On a busy machine, other paths may miss a probe and be reported too.
    wait_for(lambda: "by node 2 is down" in events.read_text(), 10, "the path's event")
    lines = [json.loads(line) for line in events.read_text().split("\n")[:-1]]
    link, path = [each for each in lines if each["text"].endswith("node 2 is down")][:2]
    assert (link["event"], link["node"], link["port"]) == ("link", 2, "mesh1")
    assert (path["event"], path["node"]) == ("path", 5)


def test_stuck_clients_do_not_stop_routing_and_strangers_are_kept_out(lab):
    mesh = lab(three_paths())
    control = mesh.config_file(1).with_name("control.sock")
    assert stat.S_IMODE(control.stat().st_mode) == 0o660
    requests = [
        b'{"command": "capture", "port": "lan"}\n',
        b'{"command": "monitor"}\n',
        b"\xff" * 5000,
        b'{"command": 7}\n',
        b'{"command": "sho',
    ] + [b""] * 60
    for request in requests:
        client = mesh.extras.enter_context(socket.socket(socket.AF_UNIX))
        client.connect(str(control))
        client.sendall(request)
    assert mesh.transfer(1, 5, size=8 << 20)
    stream = mesh.stream(1, 5)
    mesh.cut(2, 5)
    stream.arrives_whole()
    assert mesh.drops(1)["client_table_full"] > 0 and mesh.memory_kb(1) < 200_000


def test_ping_and_trace_show_hops_and_the_rule(lab):
    rules = [{"match": {"protocol": "udp", "destination_port": 53}, "use": "shortest"}]
    mesh = lab(three_paths(config={1: {"policy": {"rules": rules}}}))
    assert mesh.pings(1, 5)
    mesh.wait_for_paths(1, 3)
    pinged = json.loads(mesh.ctl(1, "ping", 5, "--json"))
    assert sorted(
        [(link["from"], link["to"], link["rate_mbps"]) for link in path["links"]]
        for path in pinged["paths"]
    ) == [[(1, relay, rate), (relay, 5, rate)] for relay, rate in ((2, 100), (3, 50), (4, 25))]
    assert all(path["round_trip_ms"] > 0 for path in pinged["paths"])
    assert "The default applies: balanced" in mesh.ctl(1, "trace", "2001:db8:5::2")
    assert mesh.ctl(1, "trace", "198.18.5.2", "--protocol", "udp", "--port", 53).startswith(
        "Prefix 198.18.5.0/24. policy.rules[0] matches: shortest."
    )
    for words, cause in (("trace", "192.0.2.1"), "no node announces"), (("ping", 9), "no path"):
        with pytest.raises(LabError, match=cause):
            mesh.ctl(1, *words)


@pytest.mark.parametrize("encapsulation", ["ethernet", "udp"])
@pytest.mark.long
def test_a_capture_is_dissected_by_tshark(lab, tmp_path, encapsulation):
    topology = graph([1, 2, 3], hosts=[1, 2, 3], port={"encapsulation": encapsulation})
    mesh = lab(topology, start=False)
    mesh.edit(3, security={**mesh.config(3)["security"], "encryption": "off"})
    mesh.write_config(3, {**mesh.config(3), "node": {"id": 3, "name": "mill"}})
    mesh.start(2)
    mesh.wait_until_attached(2)
    file = tmp_path / "mesh1.pcap"
    # A shell's background job, which the tests may be, starts with SIGINT ignored.
    command = ["env", "--default-signal=INT", *mesh.ctl_command(2, "capture", "mesh1", "-w", file)]
    capture = mesh.spawn(mesh.node_space(2), *command)
    wait_for(file.exists, 5, "the capture")
    mesh.start(1), mesh.start(3)
    assert mesh.ready().pings(1, 3) and mesh.pings(1, 3, family=6)
    assert mesh.pings(1, 2)
    mesh.stream(1, 3, rate=20)
    mesh.ctl(1, "ping", 3)
    mesh.ctl(1, "show", "topology", "--mesh")
    mesh.cut(2, 3)
    wait_for(lambda: mesh.show(1, "paths")[-1]["state"] == "down", 10, "a notice")

    def has_caught_up():
        mesh.pings(1, 3, "-W0.1", "-p", b"end.".hex())
        return b"end.end.end." in file.read_bytes()

    wait_for(has_caught_up, 10, "the capture to catch up")
    capture.send_signal(signal.SIGINT)
    capture.wait(10)

    def values(field, where="braid"):
        output = run(
            [
                "tshark",
                "-X",
                f"lua_script:{DISSECTOR}",
                "-r",
                file,
                "-Tfields",
                "-e",
                field,
                "-Y",
                where,
            ]
        )
        return set(output.replace(",", " ").split())

    assert values("frame.number", "braid.malformed or braid.rest or not braid") == set()
    assert values("braid.message") >= set("12346789")
    assert values("braid.prefix") >= {"198.18.1.0/24", "2001:db8:1::/64"}
    assert (
        values("braid.hop", "icmp.type == 8")
        == values("braid.hop", "icmpv6.type == 128")
        == {"2", "3"}
    )
    assert values("braid.mtu", "braid.message == 8") <= {"1700", "1652"}
    assert values("braid.type") == set("1234569")
    assert values("braid.port_name") == {"mesh1", "mesh2"}
    assert values("braid.handshake") == set("12") and values("braid.inner") == {"1"}


def test_doctor_finds_what_is_wrong_with_a_box(lab):
    mesh = lab(graph([1, 2], rate_mbps=10))

    def findings():
        done = mesh.on_node(1, *mesh.ctl_command(1, "doctor", "--json"))
        found = json.loads(done.stdout)["findings"]
        assert done.returncode == any(each["level"] == "problem" for each in found)
        return " ".join(f"{each['finding']}: {each['remedy']}" for each in found)

    assert findings() == ""
    mesh.key_file.chmod(0o644)
    batch("ip", mesh.node_space(1), ["link set mesh1 mtu 1500", "link set lan down"])
    mesh.on_node(1, "sysctl", "net.ipv4.ip_forward=0")
    mesh.on_node(
        1,
        "nft",
        "table ip t { chain c { type nat hook postrouting priority 0; "
        'oifname "lan" masquerade; }; }',
    )
    mesh.edit(
        1,
        dataplane={"cores": [999]},
        ports=mesh.config(1)["ports"]
        + [
            {"name": "a", "role": "mesh", "interface": "absent0"},
            {"name": "b", "role": "mesh", "pci": "fff0:ff:1f.7"},
        ],
    )
    for expected in [
        "chmod 600",
        "ip link set mesh1 mtu 1588",
        "ip link set lan up",
        "IPv4 forwarding is off",
        "bypasses the NAT and firewall rules that name it",
        "no interface absent0",
        "no PCI device fff0:ff:1f.7",
        "no core 999",
    ]:
        assert expected in findings()
