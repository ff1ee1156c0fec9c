"""Cards that DPDK drives, behind the emulated IOMMU and inside the unit's sandbox."""

import pytest

from braid_lab.system import wait_for

from .box import LAN, LAN_E1000E, PATIENCE, PCI, UNITS, VIRTIO, port

DISK = "0000:00:01.0"


def remedies(box, finding):
    return [each.rpartition(": ")[2] for each in box.problems() if finding in each]


@pytest.mark.parametrize("hugepages", [False, True])
def test_a_twin_keeps_its_addresses_and_the_cards_mac(box, hugepages):
    box.shell("sysctl vm.nr_hugepages=0")
    box.configure(
        port("fibre", pci=PCI.pci),
        port("lan", "edge", pci=LAN_E1000E.pci),
        dataplane={"hugepages": hugepages},
    )
    if hugepages:
        (remedy,) = remedies(box, "dataplane.hugepages is on")
        box.shell(remedy.partition(",")[0])
    box.shell(f"systemctl start {UNITS}")
    box.serve_hosts("braid0-lan")
    box.wait_for_hosts()
    box.shell("systemctl restart braid-dataplane")
    box.wait_for_hosts()
    box.shell("ip link set braid0-lan address 02:00:00:00:00:01")
    wait_for(lambda: LAN_E1000E.mac in box.shell("ip link show braid0-lan"), PATIENCE, "its MAC")
    assert box.mesh.transfer(2, 1, family=6, size=100_000)
    assert box.problems() == []


def test_a_card_that_is_missing_stops_no_other_and_joins_when_it_comes(box):
    box.shell(f"echo 1 >/sys/bus/pci/devices/{PCI.pci}/remove")
    box.raise_links(VIRTIO)
    box.start(port("fibre", pci=PCI.pci), port(VIRTIO))
    box.wait_for_links(VIRTIO.cable)
    assert box.port("fibre")["state"] == "down"
    assert ["there is no PCI device" in problem for problem in box.problems()] == [True]
    box.shell("echo 1 >/sys/bus/pci/rescan")
    box.wait_for_links(VIRTIO.cable, PCI.cable)
    assert remedies(box, "port fibre") == []


def test_a_card_that_the_kernel_is_using_is_not_taken(box):
    box.serve_hosts(LAN_E1000E)
    box.raise_links(VIRTIO)
    box.start(port("wrong", pci=LAN_E1000E.pci), port(VIRTIO))
    box.wait_for_hosts()
    assert [f"{LAN_E1000E} is in use" in problem for problem in box.problems()] == [True]
    (remedy,) = remedies(box, "is in use")
    box.shell(f"ip address flush dev {LAN_E1000E}; ip link set {LAN_E1000E} down")
    box.shell(remedy.split("`")[1])
    wait_for(lambda: box.port("wrong").get("state") == "up", PATIENCE, "the port to open")
    assert remedies(box, "port wrong") == []


def test_a_first_card_is_added_by_the_doctors_remedies(box):
    box.raise_links(VIRTIO)
    box.start(port(VIRTIO))
    box.wait_for_links(VIRTIO.cable)
    for address, finding in (DISK, "is not a network card"), (PCI.pci, "DPDK cannot use"):
        box.configure(port(VIRTIO), port("fibre", pci=address))
        box.shell("braidctl reload")
        (remedy,) = remedies(box, finding)
    box.shell(remedy)
    (remedy,) = wait_for(lambda: remedies(box, "the first pci port"), PATIENCE, "the next step")
    box.shell(f"systemctl {remedy}")
    box.wait_for_links(VIRTIO.cable, PCI.cable)
    assert remedies(box, "port fibre") == []


def test_doctor_names_a_uio_driver(box):
    box.shell(f"modprobe uio_pci_generic; dpdk-devbind.py -b uio_pci_generic {PCI.pci}")
    box.raise_links(VIRTIO)
    box.serve_hosts(LAN)
    box.start(port("fibre", pci=PCI.pci), port(VIRTIO))
    box.wait_for_hosts()
    (problem,) = box.problems()
    assert "uio_pci_generic" in problem
    box.shell(problem.rpartition(": ")[2])
    box.wait_for_links(VIRTIO.cable, PCI.cable)


def test_a_card_that_stops_without_a_word_is_opened_again(box):
    """QEMU's card works on through a reset, so this forbids it DMA, as a real reset does."""
    box.start(port("fibre", pci=PCI.pci))
    box.wait_for_links(PCI.cable)
    command_register = f"of=/sys/bus/pci/devices/{PCI.pci}/config bs=1 seek=4 conv=notrunc"
    box.shell(rf"printf '\2' | dd {command_register}")
    wait_for(lambda: "is opened again" in box.journal(), PATIENCE, "the card to be opened again")
    wait_for(lambda: "to node 1 is up" in box.journal(), PATIENCE, "the link to return")
