"""The guest's disks: its own, and one for each image.

An emulated containerd takes many minutes to unpack an image. So this machine unpacks it onto a disk. containerd imports
the image's configuration with one nearly empty layer, and the guest mounts the disk in that layer's place.
"""

import hashlib
import io
import json
import shutil
import tarfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from lab.api import Json
from lab.binaries import binary
from lab.guest.cache import cached
from lab.guest.debian import node_root
from lab.process import run


def root_disk() -> Path:
    root, kubelet = node_root(), binary("kubelet")

    def build(scratch: Path) -> Path:
        run(["cp", "--archive", "--link", root, scratch / "root"])
        shutil.copy(kubelet, scratch / "root/usr/local/bin")
        return _disk_of(scratch / "root", megabytes=8000)

    return cached("root-disk", [str(root), str(kubelet)], build)


def image_disk(archive: Path) -> Path:
    def build(scratch: Path) -> Path:
        (scratch / "root").mkdir()
        run(["tar", "-xf", archive, "-C", scratch])
        for layer in manifest_of(archive)["Layers"]:
            run(["tar", "--numeric-owner", "-xpf", scratch / layer, "-C", scratch / "root"])
        return _disk_of(scratch / "root", megabytes=2 * archive.stat().st_size >> 20)

    return cached(f"{archive.parent.name}-disk", [str(archive)], build)


def hollow_image(archive: Path, marker: str) -> bytes:
    """The image as an archive whose only file is named `marker`."""
    manifest, layer = manifest_of(archive), _tar({marker: b""})
    config = _json_in(archive, manifest["Config"])
    config |= {"rootfs": {"type": "layers", "diff_ids": [f"sha256:{hashlib.sha256(layer).hexdigest()}"]}, "history": []}
    manifest |= {"Config": "config.json", "Layers": ["layer.tar"]}
    texts = {"manifest.json": json.dumps([manifest]).encode(), "config.json": json.dumps(config).encode()}
    return _tar(texts | {"layer.tar": layer})


def manifest_of(archive: Path) -> Json:
    return dict(_json_in(archive, "manifest.json")[0])


def _json_in(archive: Path, name: str) -> Any:
    with tarfile.open(archive) as tar:
        member = tar.extractfile(name)
        assert member
        return json.load(member)


def _tar(files: Mapping[str, bytes]) -> bytes:
    packed = io.BytesIO()
    with tarfile.open(fileobj=packed, mode="w") as tar:
        for name, content in files.items():
            entry = tarfile.TarInfo(name)
            entry.size = len(content)
            tar.addfile(entry, io.BytesIO(content))
    return packed.getvalue()


def _disk_of(root: Path, megabytes: int) -> Path:
    disk = root.with_name("disk")
    run(
        ["mke2fs", "-q", "-t", "ext4", "-O", "^has_journal,^metadata_csum,uninit_bg", "-d", root, disk, f"{megabytes}M"]
    )
    return disk
