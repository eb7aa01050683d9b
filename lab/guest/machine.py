"""The QEMU command that boots the guest."""

import re
import tarfile
from pathlib import Path

from lab.guest import images
from lab.guest.debian import node_root
from lab.guest.disks import hollow_image, image_disk, root_disk

_FILES = Path(__file__).with_name("files")
_KERNEL_OPTIONS = (
    "root=/dev/nvme0n1 rw console=ttyS0 quiet panic=-1 mitigations=off net.ifnames=0 "
    "systemd.getty_auto=no systemd.default_timeout_start_sec=900 "
    "systemd.mask=systemd-journal-flush.service systemd.mask=ldconfig.service "
    "tsc=reliable no_timer_check"  # on a busy machine, the checks of both clocks fail
)


def prepare() -> tuple[Path, dict[Path, Path]]:
    """Builds what is not cached. Returns the guest's disk, and each image's disk by its archive."""
    archives = images.base_image(), images.workload_image(), images.released_image(), images.operator_image()
    return root_disk(), {archive: image_disk(archive) for archive in archives}


def qemu(settings: Path) -> list[object]:
    """With no network. `settings` is a folder, which the guest gets as /etc/lab."""
    root, disks = prepare()
    for number, archive in enumerate(disks, 3):
        (settings / f"nvme0n{number}.image").write_bytes(hollow_image(archive, marker=f"nvme0n{number}"))
    packed = settings.with_suffix(".tar")
    with tarfile.open(packed, "w") as tar:
        for file in (*_FILES.iterdir(), *settings.iterdir()):
            tar.add(file, file.name)
    (kernel,) = node_root().glob("boot/vmlinuz-*")
    # Emulated, to run also within a virtual machine. NVMe is built into the kernel, so no initrd is needed.
    command: list[object] = ["qemu-system-x86_64", "-nodefaults", "-no-reboot", "-display", "none", "-serial", "stdio"]
    # On one core, the kubelet and a running operator leave too little for a second to start within its probe's limit.
    command += ["-accel", "tcg,thread=multi", "-smp", 2, "-cpu", "Nehalem", "-m", 2048]
    command += ["-kernel", kernel, "-append", f"{_KERNEL_OPTIONS} tsc_early_khz={_tsc_khz()}"]
    command += ["-device", "nvme,serial=lab"]
    for number, file in enumerate((root, packed, *disks.values()), 1):
        command += ["-drive", f"file={file},id=disk{number},format=raw,if=none,snapshot=on"]
        command += ["-device", f"nvme-ns,drive=disk{number},nsid={number}"]
    return command


def _tsc_khz() -> int:
    """The guest shares this machine's cycle counter. Left to time it on a busy machine, it can be ten times off."""
    bogomips = re.findall(r"^bogomips\s*: (\S+)", Path("/proc/cpuinfo").read_text(), re.MULTILINE)[0]
    return round(500 * float(bogomips))  # Linux sets it to twice the counter's megahertz
