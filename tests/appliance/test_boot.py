"""It comes up by itself, and stays up."""

import re

from rig import ROOT, holds

from braid_lab.system import batch, wait_for

from .box import LAN, LAN_E1000E, PATIENCE, PCI, UNITS, UPLINK, VIRTIO, VMXNET3, port


def at_boot(box, name, *addresses, mtu=1500):
    """Has systemd-networkd bring the interface up whenever it appears."""
    network = "".join(f"Address={address}\n" for address in addresses)
    box.write(
        f"/etc/systemd/network/{name}.network",
        f"[Match]\nName={name}\n[Link]\nMTUBytes={mtu}\n[Network]\n{network}",
    )


def restarts(box):
    return box.shell(f"systemctl show --value -p NRestarts {UNITS}").split()


def test_the_deployment_guide_and_a_reboot(box):
    """The box is the guide's south, and node 1 its north."""
    mesh = box.mesh
    guide = (ROOT / "docs/deployment.md").read_text()
    for generic, own in ("eth0", LAN), ("eth1", VIRTIO), ("eth2", UPLINK):
        guide = guide.replace(generic, str(own))
    site, gateway = re.findall(r"^On south:\n\n```sh\n(.*?)^```", guide, re.S | re.M)
    uplink, router = (mesh.uplink_address(mesh.topology.node(2), end) for end in (2, 1))
    batch(
        "ip",
        mesh.host_space(2),
        ["address add 198.51.100.2/24 dev eth0", "route replace default via 198.51.100.1"],
    )

    def reaches(address):
        return mesh.on_host(1, "ping", "-c1", "-W2", address).returncode == 0

    try:
        # Whoever types the guide's commands is slower than the nodes are to meet.
        meet = "until braidctl show neighbors | grep -qw up; do sleep 1; done\n"
        site = site.replace("braidctl ping", f"{meet}braidctl ping")
        assert "0 problems found" in box.shell(site)
        wait_for(lambda: reaches("198.51.100.2"), PATIENCE, "the other site")
        box.shell(f"ip address add {uplink}/30 dev {UPLINK}; ip link set {UPLINK} up")
        box.shell(f"ip route add default via {router}\n{gateway}")
        wait_for(lambda: reaches("203.0.113.1"), PATIENCE, "the Internet")

        at_boot(box, LAN, "198.51.100.1/24")
        at_boot(box, VIRTIO, mtu=1600)
        box.reboot(
            meanwhile=lambda: wait_for(
                lambda: "198.51.100.0" not in mesh.ctl(1, "show", "routes"), 5, "the withdrawal"
            )
        )
        wait_for(lambda: reaches("198.51.100.2"), PATIENCE, "the other site after a reboot")
        assert box.problems() == []
    finally:
        batch(
            "ip",
            mesh.host_space(2),
            ["address delete 198.51.100.2/24 dev eth0", "route replace default via 198.18.2.1"],
        )


def test_a_boot_with_cards_for_dpdk_and_all_else_late(box):
    box.write("/etc/modprobe.d/test.conf", "blacklist vmxnet3\n")
    at_boot(box, VMXNET3, mtu=1600)
    at_boot(box, "braid0-lan", "198.18.2.1/24")
    box.configure(
        port(VMXNET3),
        port("fibre", pci=PCI.pci),
        port("lan", "edge", pci=LAN_E1000E.pci),
        metrics={"address": "198.18.2.9"},
    )
    box.reboot()
    box.wait_for_links(PCI.cable)
    box.wait_for_hosts()
    # The announcements follow the hosts' route, which came a moment ago.
    wait_for(lambda: len(box.problems()) == 2, PATIENCE, "two problems to be left")

    box.shell("modprobe vmxnet3; ip address add 198.18.2.9/24 dev braid0-lan")
    box.wait_for_links(PCI.cable, VMXNET3.cable)
    fetch = "import urllib.request as r; print(r.urlopen('http://198.18.2.9:9773/metrics').read())"

    def metrics():
        return box.mesh.on_host(2, "env", "no_proxy=*", "/usr/bin/python3", "-c", fetch).stdout

    wait_for(lambda: "braid_port_up" in metrics(), PATIENCE, "the metrics")
    assert box.problems() == []
    assert restarts(box) == ["0", "0"]


def test_systemd_never_gives_up(box):
    box.raise_links(VIRTIO)
    box.configure(port(VIRTIO))
    box.attempt(f"mv /etc/braid/key key; systemctl start {UNITS}")
    # The data plane's tries queue behind the other's, so an emulated box gets through few of them.
    wait_for(lambda: max(map(int, restarts(box))) > 5, PATIENCE, "more than five tries")
    limits = box.shell(f"systemctl show --value -p StartLimitIntervalUSec {UNITS}")
    assert limits.split() == ["0", "0"]
    box.shell("mv key /etc/braid/key")
    box.wait_for_links(VIRTIO.cable)


def test_a_plane_that_is_killed_or_stopped_by_a_stray_signal_returns(box):
    box.raise_links(VIRTIO)
    box.serve_hosts(LAN)
    box.start(port(VIRTIO), port(LAN, "edge"))
    for count, signal in enumerate(["KILL", "TERM"], 1):
        box.shell(f"systemctl kill -s {signal} {UNITS}")
        wait_for(lambda: restarts(box) == [str(count)] * 2, PATIENCE, "both to restart")
        box.wait_for_hosts()


def test_braid0_is_made_again(box):
    box.raise_links(VIRTIO)
    box.serve_hosts(LAN)
    box.start(port(VIRTIO))
    box.wait_for_hosts()
    box.shell("ip link delete braid0")
    box.wait_for_hosts()
    assert holds(lambda: restarts(box) == ["0", "0"], 1)


def test_under_require_a_stopped_box_fails_closed_and_a_running_one_locks_its_memory(box):
    box.raise_links(VIRTIO)
    box.serve_hosts(LAN)
    box.start(port(VIRTIO), security={"key_file": "key", "encryption": "require"})
    box.wait_for_hosts()
    for unit in UNITS.split():
        status = box.shell(f"cat /proc/$(systemctl show --value -p MainPID {unit})/status")
        locked, resident = (int(re.search(rf"{n}:\s*(\d+)", status)[1]) for n in ("VmLck", "VmRSS"))
        assert locked > resident
    box.shell(f"systemctl stop {UNITS}; ip route add default dev {LAN}")
    assert "No route to host" in box.shell(f"ip route get {box.mesh.address(1)} 2>&1 || true")
    box.shell(f"systemctl start {UNITS}")
    box.wait_for_hosts()


def test_the_tun_module_is_loaded_as_the_doctor_says(box):
    box.raise_links(VIRTIO)
    box.configure(port(VIRTIO))
    box.shell("rmmod tun || true; rm -f /dev/net/tun")
    (problem,) = box.problems()
    assert "there is no /dev/net/tun" in problem
    box.shell(problem.rpartition(": ")[2])
    assert box.problems() == []
    box.start(port(VIRTIO))
    box.wait_for_links(VIRTIO.cable)
