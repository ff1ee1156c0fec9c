"""pktgen-scripts/, with testpmd as the generator, with a stand-in for Pktgen, and with Pktgen."""

import ipaddress
import json
import os
import re
import shlex
import shutil
import subprocess
import sys
import time

import pytest
from make_pcap import ethernet, udp_packet, write_pcap
from rig import ROOT, graph

from braid_lab.system import batch, inside, run, wait_for

SCRIPTS = ROOT / "pktgen-scripts"
DUT_MAC = "02:00:00:00:01:01"

needs_pktgen = pytest.mark.skipif(not shutil.which("pktgen"), reason="pktgen is not on PATH")


def bench(lab, *names):
    """Nodes with the shipped configurations. The generator's ports are in node 9's namespace."""
    two_nodes = len(names) == 2
    links = [[1, 9], [1, 2], [1, 2], [2, 9]] if two_nodes else [[1, 9]] * 3
    mesh = lab(graph(*links, hosts=[]), start=False)
    for node, name in enumerate(names, 1):
        ports = mesh.topology.node(node).ports
        for i, port in enumerate(ports if node == 1 else ports[2:] + ports[:2]):
            batch(
                "ip",
                mesh.node_space(node),
                [f"link set {port.name} down name eth{i}", f"link set eth{i} up"],
            )
        batch("ip", mesh.node_space(node), [f"link set eth0 address {DUT_MAC}"])
        own = mesh.config(node)
        mesh.write_config(
            node,
            {
                **json.loads((SCRIPTS / f"{name}.json").read_text()),
                "runtime_dir": own["runtime_dir"],
                "security": own["security"],
            },
        )
        mesh.start(node)
    if two_nodes:
        batch(
            "ip",
            mesh.node_space(2),
            [
                "address add 198.19.0.1/16 dev eth0",
                "neighbor replace 198.19.0.2 lladdr 02:00:00:00:00:02 dev eth0",
            ],
        )
    wait_for(lambda: "198.19.0.0/16" in mesh.on_node(1, "ip", "route").stdout, 15, "the route")
    return mesh


def generator_ports(mesh):
    return [port.name for port in mesh.topology.node(9).ports]


def received(mesh):
    return [
        int(mesh.on_node(9, "cat", f"/sys/class/net/{name}/statistics/rx_packets").stdout)
        for name in generator_ports(mesh)[1:]
    ]


def replay_with_testpmd(mesh, pcap):
    mesh.spawn(
        mesh.node_space(9),
        "env",
        f"RUNTIME_DIRECTORY={mesh.directory}",
        "dpdk-testpmd",
        "--no-pci",
        "--no-huge",
        "--no-shconf",
        "-m128",
        "--lcores=(0,1)@(0-1)",
        "--vdev",
        f"net_pcap0,rx_pcap={pcap},tx_iface=mesh1",
        "--",
        "--no-flush-rx",
        "--port-topology=loop",
        "--total-num-mbufs=4096",
        "--no-mlockall",
        stdin=subprocess.PIPE,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
    )


@pytest.mark.parametrize(
    "names, shares",
    [
        (["throughput"], [1, 0]),
        (["flows"], [1, 0]),
        (["split"], [0.7, 0.3]),
        (["failover-near", "failover-far"], [1]),
    ],
)
def test_each_configuration_carries_testpmds_load(lab, tmp_path, names, shares):
    mesh, flows = bench(lab, *names), 1000
    addresses = [ipaddress.ip_address(text) for text in ("198.18.0.2", "198.19.0.2")]
    write_pcap(
        tmp_path / "load.pcap",
        (
            ethernet(DUT_MAC, "02:00:00:00:00:01", 0x0800) + udp_packet(*addresses, i)
            for i in range(flows)
        ),
    )
    replay_with_testpmd(mesh, tmp_path / "load.pcap")
    wait_for(lambda: sum(received(mesh)) > flows / 2, 20, "the load")
    wait_for(lambda: received(mesh) == received(mesh), 5, "the load to end")
    counts = received(mesh)
    assert [count / sum(counts) for count in counts] == pytest.approx(shares, abs=0.07)


def test_the_generated_pcap_loads_a_relay(lab, tmp_path):
    mesh = lab(graph([1, 2, 3]))
    tap = mesh.tap(2, 3)
    run(
        [
            sys.executable,
            SCRIPTS / "make_pcap.py",
            tmp_path / "relay.pcap",
            "--flows=200",
            "--to-ip=198.18.3.2",
            "--from-ip=198.18.1.2",
            f"--to-mac={mesh.neighbor(1, 2)['mac']}",
            f"--from-mac={mesh.neighbor(2, 1)['mac']}",
        ]
    )
    frames, into_relay = (tmp_path / "relay.pcap").read_bytes()[24:], mesh.tap(1, 2)
    for at in range(0, len(frames), 16 + 84):
        into_relay.inject(frames[at + 16 : at + 16 + 84])
    wait_for(lambda: len(tap.udp_flows()) == 200, 5, "every flow")
    wait_for(
        lambda: " 200 " in mesh.on_host(3, "nstat", "-asz", "UdpNoPorts").stdout,
        5,
        "the host to accept every checksum",
    )


def pktgen(mesh, script, tmp_path, **parameters):
    """The exit status, and the results."""
    ports = generator_ports(mesh)
    command = [
        "pktgen",
        "--no-pci",
        "--no-huge",
        "--no-shconf",
        "-m6144",
        "--lcores=(0,1)@(0-1)",
        *(f"--vdev=net_af_packet{i},iface={name},framecnt=8192" for i, name in enumerate(ports)),
        "--",
        "-P",
        "-m",
        f"1.[0-{len(ports) - 1}]",
        "-f",
        str(SCRIPTS / f"{script}.lua"),
    ]
    environment = [
        f"BRAID_{name.upper()}={value}"
        for name, value in {"seconds": 2, "output": tmp_path / script, **parameters}.items()
    ]
    with subprocess.Popen(
        inside(
            mesh.node_space(9),
            [
                "env",
                f"RUNTIME_DIRECTORY={mesh.directory}",
                *environment,
                "timeout",
                "300",
                "script",
                "-qec",
                shlex.join(command),
                tmp_path / "screen",
            ],
        ),
        stdin=subprocess.PIPE,
        stdout=subprocess.DEVNULL,
    ) as child:
        # Pktgen sets its ports' MTU to 1500, and its -j does not work on af_packet.
        while child.poll() is None:
            batch("ip", mesh.node_space(9), [f"link set {name} mtu 1700" for name in ports])
            time.sleep(0.5)
        status = child.returncode
    if not (tmp_path / f"{script}.result.txt").exists():
        return status, (tmp_path / "screen").read_text(errors="replace")[-400:]
    print((tmp_path / f"{script}.result.txt").read_text())
    return status, json.loads((tmp_path / f"{script}.result.json").read_text())["results"]


@needs_pktgen
def test_throughput(lab, tmp_path):
    status, rows = pktgen(
        bench(lab, "throughput"),
        "throughput",
        tmp_path,
        sizes="64,1518,imix",
        most_percent=2,
        resolution=0.04,
    )
    assert status == 0 and [row["size"] for row in rows] == [64, 1518, "imix"], rows


@needs_pktgen
def test_flows(lab, tmp_path):
    mesh = bench(lab, "flows")
    status, rows = pktgen(
        mesh,
        "flows",
        tmp_path,
        percent=0.1,
        most_loss_percent=1,
        show_ports=shlex.join(mesh.ctl_command(1, "show", "ports", "--json")),
    )
    assert status == 0 and rows[-1]["counted"] == pytest.approx(10000, rel=0.05), rows


@needs_pktgen
@pytest.mark.parametrize("weights, expected", [("7,3", 0), ("1,1", 1), ("1,1,1", 2)])
def test_split(lab, tmp_path, weights, expected):
    status, rows = pktgen(bench(lab, "split"), "split", tmp_path, percent=0.1, weights=weights)
    assert status == expected, rows


@needs_pktgen
def test_failover(lab, tmp_path):
    mesh = bench(lab, "failover-near", "failover-far")
    status, rows = pktgen(
        mesh,
        "failover",
        tmp_path,
        percent=0.05,
        seconds=4,
        most_ms=900,
        cut=f"ip -n {mesh.wire} link set s2n1 nomaster",
    )
    assert status == 0 and rows[0]["lost"] > 0, rows


@needs_pktgen
def test_a_cut_that_cuts_nothing_gives_no_result(lab, tmp_path):
    mesh = bench(lab, "failover-near", "failover-far")
    status, screen = pktgen(mesh, "failover", tmp_path, percent=0.05, cut="true")
    assert status == 2 and "must break the link" in screen, screen


# Port 0 sends at the rate that it is given. Each other port gets its share, except during the
# outage that begins when the file "cut" appears.
STAND_IN = """
local shares, outage_ms = { %s }, %s
local sent, received, rate, on = 0, {}, 0, false
local function ignoring(calls)
  return setmetatable(calls, { __index = function() return function() end end })
end
pktgen = ignoring({ range = ignoring({}) })
function pktgen.set(_, key, value) rate = key == "rate" and value or rate end
function pktgen.start() on = true end
function pktgen.stop() on = false end
function pktgen.delay(ms)
  local each_ms, out_ms = on and rate * 100 or 0, os.remove("cut") and math.min(outage_ms, ms) or 0
  sent = sent + math.floor(each_ms * ms)
  for port, share in ipairs(shares) do
    received[port] = (received[port] or 0) + math.floor(share * each_ms * (ms - out_ms))
  end
end
function pktgen.portStats() return { n = #shares + 1, [0] = { opackets = sent } } end
function pktgen.portSizes()
  local sizes = {}
  for port in ipairs(shares) do sizes[port] = { _64 = received[port] } end
  return sizes
end
"""

needs_lua = pytest.mark.skipif(not shutil.which("lua5.4"), reason="lua5.4 is not on PATH")


def stand_in(folder, script, shares="1", outage_ms=0, **parameters):
    return subprocess.run(
        ["lua5.4", "-e", STAND_IN % (shares, outage_ms), SCRIPTS / f"{script}.lua"],
        cwd=folder,
        env={**os.environ, **{f"BRAID_{k.upper()}": str(v) for k, v in parameters.items()}},
        capture_output=True,
        text=True,
        timeout=30,
    )


@needs_lua
@pytest.mark.parametrize(
    "script, given, status, says",
    [
        ("failover", {"cut": "touch cut", "outage_ms": 100}, 0, r"10000 +100 +true"),
        ("failover", {"cut": "touch cut", "outage_ms": 200}, 1, r"20000 +200 +false"),
        ("failover", {"cut": "true"}, 2, "lost 0 frames"),
        ("failover", {"cut": "touch cut", "outage_ms": 0.02}, 2, "must break the link"),
        ("failover", {"cut": "true", "least_ms": 0}, 2, "LEAST_MS must be more"),
        ("failover", {"cut": "touch cut", "outage_ms": 1e9, "seconds": 0.2}, 2, "four times"),
        ("failover", {"cut": "touch cut", "shares": "0"}, 1, "false"),
        ("failover", {"cut": "false"}, 2, "this command failed"),
        ("throughput", {"sizes": "64,imix"}, 0, "true"),
        ("throughput", {"sizes": "64", "shares": "0"}, 1, "false"),
        ("throughput", {"sizes": ""}, 2, "nothing to measure"),
        ("throughput", {"seconds": 0}, 2, "SECONDS must be more"),
        ("throughput", {"resolution": 0}, 2, "RESOLUTION must be more"),
        ("throughput", {"most_percent": 1e-5}, 2, "a trial needs"),
        ("throughput", {"shares": "0.5, 1"}, 2, "would hide a loss"),
        ("throughput", {"shares": ""}, 2, "second port"),
        ("flows", {}, 0, "true"),
        ("flows", {"counts": ","}, 2, "nothing to measure"),
        ("flows", {"shares": "0", "most_loss_percent": 100}, 1, "false"),
        ("flows", {"percent": 0.001}, 2, "a trial needs 10000"),
        ("flows", {"show_ports": "true"}, 1, "false"),
        ("split", {"shares": "0.7, 0.3"}, 0, "true"),
        ("split", {"shares": "0.007, 0.003"}, 1, "false"),
        ("split", {"shares": "0, 0", "tolerance_points": 100}, 1, "false"),
        ("split", {"weights": "1"}, 2, "two or more"),
        ("split", {"weights": "0,0"}, 2, "not only zeros"),
        ("split", {"weights": "1,x"}, 2, "must be a number"),
    ],
)
def test_a_script_passes_only_on_a_measurement(tmp_path, script, given, status, says):
    earlier = tmp_path / f"{script}.result.json"
    earlier.write_text('{"passed": true}')
    done = stand_in(tmp_path, script, **given)
    assert done.returncode == status and re.search(says, done.stdout), done
    if status == 2:
        assert not earlier.exists()
    else:
        assert json.loads(earlier.read_text())["passed"] == (status == 0)


@needs_lua
@pytest.mark.parametrize("cut", ["true", "false"])
def test_the_link_is_healed_though_the_test_could_not_run(tmp_path, cut):
    assert stand_in(tmp_path, "failover", cut=cut, heal="touch healed").returncode == 2
    assert (tmp_path / "healed").exists()
