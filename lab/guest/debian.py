"""Debian root file systems: the guest's own, and the one that stands in for the images' base."""

import shutil
from collections.abc import Sequence
from pathlib import Path

from lab.guest.cache import cached
from lab.process import run

SUITE = "bookworm"  # its Python is the Dockerfile's 3.11
_NODE_PACKAGES = (
    *("linux-image-cloud-amd64", "initramfs-tools", "kmod", "systemd", "systemd-sysv", "dbus"),
    *("containerd", "runc", "containernetworking-plugins", "iproute2", "iptables", "tinyproxy-bin"),
)
# All else arrives at each boot, as a tar file on the second disk.
_UNIT = """
[Unit]
After=dbus.service
[Service]
Type=oneshot
RemainAfterExit=yes
StandardOutput=tty
TTYPath=/dev/ttyS0
ExecStart=tar -xf /dev/nvme0n2 -C /etc/lab
ExecStart=sh /etc/lab/start.sh
"""


def bootstrap(root: Path, packages: Sequence[str]) -> Path:
    run(["debootstrap", "--variant=minbase", f"--include={','.join(packages)}", SUITE, root])
    for unused in ("var/cache/apt", "var/lib/apt/lists", "usr/share/doc", "usr/share/locale", "usr/share/man"):
        shutil.rmtree(root / unused, ignore_errors=True)
    return root


def node_root() -> Path:
    def build(scratch: Path) -> Path:
        root = bootstrap(scratch / "root", _NODE_PACKAGES)
        units = root / "etc/systemd/system"
        (units / "lab.service").write_text(_UNIT)
        shutil.rmtree(units / "multi-user.target.wants")  # containerd must wait for its settings
        shutil.rmtree(units / "timers.target.wants", ignore_errors=True)
        (units / "multi-user.target.wants").mkdir()
        (units / "multi-user.target.wants/lab.service").symlink_to("../lab.service")
        (root / "etc/lab").mkdir()
        (root / "etc/hostname").write_text("localhost\n")
        (root / "etc/hosts").write_text("127.0.0.1 localhost\n")
        (root / "etc/resolv.conf").write_text("")
        return root

    return cached("root", [SUITE, *_NODE_PACKAGES, _UNIT], build)
