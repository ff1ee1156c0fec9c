"""DPDK's own l3fwd, testpmd and ipsec-secgw, between the ports of a card."""

import contextlib
import os
import re
import shutil
import subprocess
from pathlib import Path

from rig import graph

from braid_lab.system import LabError, run

from .card import VDEVS, Card
from .forwarders import Forwarder
from .report import running

EXAMPLES = Path("/usr/share/dpdk/examples")
PREFIXES = {4: "198.19.0.0/16", 6: "2001:db8:5:0:0:0:0:0/48"}


def build_example(name):
    """From Debian's dpdk-doc, without the RSS and checksum offload that virtual ports lack."""
    directory = Path(os.environ["BRAID_BUILD"], "yardsticks", name)
    if not (directory / name).exists():
        print(f"  Building {name} in {directory}", flush=True)
        shutil.copytree(EXAMPLES / name, directory, dirs_exist_ok=True)
        sources = [file for file in directory.glob("*.c") if "route_parse" not in file.name]
        for file in sources:
            lacking = r"RTE_ETH_RX_OFFLOAD_CHECKSUM|RTE_ETH_MQ_RX_RSS"
            file.write_text(re.sub(lacking, "0", file.read_text()))
        flags = "-O3", "-DALLOW_EXPERIMENTAL_API", "-I", EXAMPLES / "common"
        dpdk = run(["pkg-config", "--cflags", "--libs", "libdpdk"]).split()
        run(["cc", *flags, "-o", directory / name, *sources, *dpdk])
    return directory / name


@contextlib.contextmanager
def started(card, command, options):
    """The lab only gives the program a namespace, and ends it."""
    with card, running(graph([1, 2], hosts=[]), start=False) as mesh:
        log = mesh.directory / "log"
        devices = [word for vdev in VDEVS for word in ("--vdev", vdev)]
        with log.open("wb") as output:
            child = mesh.spawn(
                mesh.node_space(1),
                *card.prefix(),
                f"RUNTIME_DIRECTORY={mesh.directory}",
                *command,
                *("--no-pci", "--in-memory", "--no-telemetry", *devices, "--", *options),
                stdin=subprocess.PIPE,
                stdout=output,
                stderr=output,
            )
        card.pid = child.pid
        try:
            yield
        except LabError as error:
            raise LabError(f"{error}; {command[0]} said: {log.read_text()[-500:]}") from None


@contextlib.contextmanager
def forwarding(card, command, options):
    with started(card, command, options), Forwarder([card.pid], card) as forwarder:
        yield forwarder


def queues_of(cores):
    return ",".join(f"({port},{i},{core})" for port in (0, 1) for i, core in enumerate(cores))


def l3fwd(tape, cores=(1,), cold=False):
    program = build_example("l3fwd")
    options = ["-p3", f"--config={queues_of(cores)}"]
    for family, prefix in PREFIXES.items():
        rules = program.with_name(f"{family}.rules")
        rules.write_text(f"R{prefix} 1\n")
        options.append(f"--rule_ipv{family}={rules}")
    command = [program, "-l", ",".join(map(str, cores))]
    return forwarding(Card(tape, len(cores), cold), command, options)


def testpmd(tape):
    """With bursts as long as braid's."""
    options = "--forward-mode=mac --no-flush-rx --burst=256 --mbcache=512 --total-num-mbufs=8192"
    return forwarding(Card(tape), ["dpdk-testpmd", "-l", "0,1"], options.split())


def gateway(tunnel_port, core):
    """The command and options for an ESP tunnel over IPv4, with AES-256-GCM done on that core."""
    program = build_example("ipsec-secgw")
    lines = ["rt ipv4 dst 192.0.2.5/32 port 1"]
    for family, prefix in PREFIXES.items():
        key_and_salt = bytes([family] * 36).hex(":")
        lines.append(f"rt ipv{family} dst {prefix} port 1")
        for way in "in", "out":
            lines += [
                f"sp ipv{family} {way} esp protect {family} pri 1 dst {prefix} "
                "sport 0:65535 dport 0:65535",
                f"sa {way} {family} aead_algo aes-256-gcm aead_key {key_and_salt} "
                "mode ipv4-tunnel src 192.0.2.1 dst 192.0.2.5 type cpu-crypto",
            ]
    rules = program.with_name("tunnel.rules")
    rules.write_text("".join(f"{line}\n" for line in lines))
    # cpu-crypto needs -l, which is librte_ipsec. -w is the replay window.
    options = ["-p3", f"-u{1 << tunnel_port}", "-l", "-w1024", f"--config={queues_of([core])}"]
    return [program, "-l", core, "--vdev", "crypto_aesni_gcm0"], [*options, "-f", rules]


def encrypting(tape, cold=False):
    return forwarding(Card(tape, cold=cold), *gateway(tunnel_port=1, core=1))


@contextlib.contextmanager
def decrypting(tape):
    card = Card()
    sender = Card(tape, records_to=card)
    near, far = gateway(tunnel_port=0, core=1), gateway(tunnel_port=1, core=0)
    with started(card, *near), started(sender, *far):
        with Forwarder([card.pid, sender.pid], card, sender) as forwarder:
            yield forwarder
