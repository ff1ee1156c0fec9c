"""A QEMU guest in software emulation, and a root shell in it by way of QEMU's guest agent."""

import base64
import itertools
import json
import shlex
import socket
import subprocess
import time
from dataclasses import dataclass

from braid_lab.system import inside, run, wait_for

BOOT_SECONDS = 1200

# On a busy machine the guest stalls for longer than systemd would wait for a service.
KERNEL_OPTIONS = (
    "root=/dev/vda rw console=ttyS0 quiet mitigations=off no_timer_check cryptomgr.notests "
    "intel_iommu=on iommu=pt systemd.default_timeout_start_sec=600 systemd.service_watchdogs=no"
)

# As some hypervisors have it: CPUID shows AVX, but without XSAVE its instructions are illegal.
CPU = "Westmere,+avx,+avx2,+bmi1,+bmi2"

serials = itertools.count(1)


@dataclass(frozen=True)
class Card:
    """Prints as the name that udev gives its interface."""

    slot: int
    model: str
    cable: str
    """The interface of the lab's node whose segment it is plugged into."""
    queues: int = 1

    def __str__(self):
        return f"enp0s{self.slot}"

    @property
    def pci(self):
        return f"0000:00:{self.slot:02x}.0"

    @property
    def mac(self):
        return f"52:54:00:00:00:{self.slot:02x}"

    @property
    def tap(self):
        return f"tap{self.slot}"

    def qemu_options(self):
        tap = f"tap,id={self.tap},ifname={self.tap},script=no,downscript=no"
        device = f"{self.model},netdev={self.tap},addr={self.slot:x},mac={self.mac},romfile="
        if self.queues > 1:
            tap += f",queues={self.queues}"
            device += f",mq=on,vectors={2 * self.queues + 2}"
        return ["-netdev", tap, "-device", device]


class Guest:
    """Its disk is a throwaway layer over the image, and its only network is its cards' taps."""

    def __init__(self, image, home, namespace, cards):
        self.console = home / "console"
        self.agent_path = home / "agent"
        self.agent = None
        run(["qemu-img", "create", "-fqcow2", "-Fraw", "-b", image / "disk", home / "disk"])
        command = [
            "qemu-system-x86_64",
            *("-machine", "q35,accel=tcg,sata=off,smbus=off", "-cpu", CPU, "-m", "1536"),
            *("-nodefaults", "-display", "none", "-nic", "none"),
            *("-device", "intel-iommu,intremap=on"),
            *("-kernel", image / "kernel", "-initrd", image / "initrd", "-append", KERNEL_OPTIONS),
            *("-drive", f"file={home / 'disk'},if=none,id=disk,cache=unsafe"),
            *("-device", "virtio-blk-pci,drive=disk,addr=1"),
            *("-serial", f"file:{self.console}"),
            *("-chardev", f"socket,id=agent,path={self.agent_path},server=on,wait=off"),
            *("-device", "virtio-serial-pci,addr=2"),
            *("-device", "virtserialport,chardev=agent,name=org.qemu.guest_agent.0"),
            *(option for card in cards for option in card.qemu_options()),
        ]
        self.qemu = subprocess.Popen(inside(namespace, command), stdin=subprocess.DEVNULL)

    def stop(self):
        self.qemu.kill()
        self.qemu.wait()

    def _ask(self, command, **arguments):
        request = {"execute": command, "arguments": arguments, "id": next(serials)}
        # 0xff makes the agent forget half a request, which a reboot can leave behind.
        self.agent.sendall(b"\xff" + json.dumps(request).encode())
        with self.agent.makefile("rb") as answers:
            for line in answers:
                if line.startswith(b"{") and json.loads(line).get("id") == request["id"]:
                    answer = json.loads(line)
                    assert "error" not in answer, answer
                    return answer["return"]
        raise ConnectionError("QEMU has ended")

    def _answers(self):
        assert self.qemu.poll() is None, "QEMU has ended"
        if self.agent:
            self.agent.close()
        self.agent = socket.socket(socket.AF_UNIX)
        self.agent.settimeout(3)
        try:
            self.agent.connect(str(self.agent_path))
            self._ask("guest-ping")
        except OSError:
            return False
        self.agent.settimeout(120)
        return True

    def wait_for_boot(self):
        wait_for(self._answers, BOOT_SECONDS, "the guest to boot")
        self.attempt("systemctl is-system-running --wait")

    def reboot(self, meanwhile=lambda: None):
        """Calls `meanwhile` while the box is down."""

        def reboots():
            return self.console.read_bytes().count(b"reboot: Restarting system")

        before = reboots()
        self._ask("guest-exec", path="systemctl", arg=["reboot"])
        wait_for(lambda: reboots() > before, BOOT_SECONDS, "the guest to shut down")
        meanwhile()
        self.wait_for_boot()

    def attempt(self, script, stdin=b""):
        """The script's exit status, and all that it printed."""
        started = self._ask(
            "guest-exec",
            path="/bin/bash",
            arg=["-ec", f"exec 2>&1; cd /root\n{script}"],
            **{"capture-output": True, "input-data": base64.b64encode(stdin or b"\n").decode()},
        )

        def ended():
            time.sleep(0.3)
            status = self._ask("guest-exec-status", pid=started["pid"])
            return status["exited"] and status

        status = wait_for(ended, BOOT_SECONDS, script)
        output = base64.b64decode(status.get("out-data", "")).decode(errors="replace")
        return status.get("exitcode", -1), output

    def shell(self, script, stdin=b""):
        status, output = self.attempt(script, stdin)
        assert status == 0, f"{script}\n{output}"
        return output

    def write(self, path, content):
        content = content.encode() if isinstance(content, str) else content
        self.shell(f"install -D -m 644 /dev/stdin {shlex.quote(path)}", content)
