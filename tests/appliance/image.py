"""The package, and the disk of a Debian box that lacks only it. Both are kept under build/."""

import filecmp
import hashlib
import os
import re
import shlex
import shutil

from rig import ROOT

from braid_lab.system import run

HOME = ROOT / "build" / "appliance"

PACKAGES = [
    "linux-image-amd64",
    "tiny-initramfs",
    "systemd-sysv",
    "udev",
    "dbus",
    "kmod",
    "qemu-guest-agent",
    "busybox",
    "dpdk",
    "?name(^librte-net-e1000)",
    "ethtool",
    "iputils-ping",
    "iw",
    "nftables",
    "ppp",
    "pppoe",
    "procps",
    "wpasupplicant",
]

# Run inside the new system. Whatever it does not start shortens every emulated boot.
SETUP = """
kernel=$(ls /lib/modules)
mktirfs -o /boot/initrd -m no -M no \
    --include-modules=virtio_pci,virtio_blk,crc32c_generic,ext4 "$kernel"
cp "/boot/vmlinuz-$kernel" /boot/kernel
echo appliance >/etc/hostname
echo '/dev/vda / ext4 defaults 0 0' >/etc/fstab
rm -f /etc/resolv.conf /etc/apt/sources.list /usr/sbin/policy-rc.d
systemd-machine-id-setup
systemctl enable systemd-networkd
systemctl mask getty.target timers.target dpdk wpa_supplicant e2scrub_reap \
    systemd-networkd-wait-online systemd-random-seed systemd-binfmt systemd-pstore \
    sys-kernel-debug.mount sys-kernel-tracing.mount dev-mqueue.mount
"""


def build_package():
    """From a copy of the checkout, which is kept so that only what has changed is compiled."""
    source = HOME / "package" / "braid"
    listed = run(["git", "-C", ROOT, "ls-files", "-co", "--exclude-standard"]).splitlines()
    names = {name for name in listed if (ROOT / name).is_file()}
    for old in source.glob("debian/*"):
        shutil.rmtree(old) if old.is_dir() else old.unlink()
    for name in names:
        (source / name).parent.mkdir(parents=True, exist_ok=True)
        if not (source / name).exists() or not filecmp.cmp(ROOT / name, source / name, False):
            shutil.copy(ROOT / name, source / name)
    for old in source.parent.glob("*.deb"):
        old.unlink()
    return package_from(source)


def build_released_package(release):
    """From git's history, once."""
    source = HOME / f"package-{release.name}" / "braid"
    for package in source.parent.glob("braid_*.deb"):
        return package
    source.mkdir(parents=True, exist_ok=True)
    run(["git", "-C", ROOT, "archive", "--output", source.parent / "source.tar", release.name])
    run(["tar", "-C", source, "-xf", source.parent / "source.tar"])
    return package_from(source)


def package_from(source):
    options = f"DEB_BUILD_OPTIONS=nocheck noautodbgsym parallel={os.cpu_count()}"
    run(["env", "-C", source, options, "dpkg-buildpackage", "-b", "--no-sign", "--no-pre-clean"])
    return next(source.parent.glob("braid_*.deb"))


def debian_sources():
    """The release and the mirrors that this machine's apt uses for Debian itself."""
    line = "deb $(REPO_URI) $(RELEASE) $(COMPONENT)"
    targets = ["apt-get", "indextargets", "--format", line, "Origin: Debian", "Component: main"]
    sources = sorted(set(run(targets).splitlines()))
    assert sources, "apt knows no Debian mirror: run `apt-get update` on a Debian machine"
    return min((source.split()[2] for source in sources), key=len), sources


def build_image(package):
    """A directory with `disk`, `kernel` and `initrd`, made anew when its ingredients change."""
    depends = run(["dpkg-deb", "--field", package, "Depends"])
    packages = sorted({*PACKAGES, *re.findall(r"(?:^|, )([^\s,:]+)", depends)})
    release, sources = debian_sources()
    image = HOME / hashlib.sha256(repr((release, packages, SETUP)).encode()).hexdigest()[:12]
    if (image / "disk").exists():
        return image
    root = image / "root"
    shutil.rmtree(image, ignore_errors=True)
    image.mkdir(parents=True)
    proxies = run(["apt-config", "dump", "Acquire::http::Proxy", "Acquire::https::Proxy"])
    run(
        ["mmdebstrap", "--variant=apt", "--dpkgopt=force-unsafe-io"]
        + [f"--aptopt={line}" for line in proxies.splitlines()]
        + [f"--include={name}" for name in packages]
        + [f'--customize-hook=chroot "$1" sh -ec {shlex.quote(SETUP)}']
        + [release, root, *sources]
    )
    for name in "kernel", "initrd":
        shutil.move(root / "boot" / name, image / name)
    run(["mke2fs", "-q", "-t", "ext4", "-d", root, image / "new", "2G"])
    shutil.rmtree(root)
    (image / "new").rename(image / "disk")
    return image
