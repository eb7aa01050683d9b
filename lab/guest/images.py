"""The images, built from the Dockerfiles by buildah, as archives that containerd imports. No registry is asked."""

import os
import ssl
from pathlib import Path

from lab.cluster import OPERATOR_IMAGE, RELEASED_IMAGE, ROOT, WORKLOAD_IMAGE
from lab.guest.cache import cached
from lab.guest.debian import SUITE, bootstrap
from lab.process import run
from lab.release import RELEASE, unpack_release

PAUSE_IMAGE = "pause:test"
_BASE = "python:3.11-slim"
_BASE_PACKAGES = ("python3", "python3-venv", "python-is-python3", "ca-certificates")
_PATH = "/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin"


def base_image() -> Path:
    """Stands in for the Dockerfiles' base. It only sleeps, so it is the pods' pause container too."""

    def build(scratch: Path) -> Path:
        container = _buildah(scratch, "from", "scratch")
        _buildah(scratch, "add", container, bootstrap(scratch / "root", _BASE_PACKAGES), "/")
        _buildah(scratch, "config", f"--env=PATH={_PATH}", "--cmd=sleep infinity", container)
        return _archive(scratch, _buildah(scratch, "commit", "--quiet", container), PAUSE_IMAGE)

    return cached("base-image", [SUITE, *_BASE_PACKAGES], build)


def operator_image() -> Path:
    return _image("operator-image", ROOT, OPERATOR_IMAGE, "--target=operator")


def default_image() -> Path:
    return _image("default-image", ROOT, "trimtab:default")


def workload_image() -> Path:
    sources = [ROOT / "lab/Dockerfile", ROOT / "lab/api.py", *sorted((ROOT / "lab/workloads").glob("*.py"))]
    inputs: list[str | Path] = [base_image().name, *sources]
    return cached("workload-image", inputs, lambda scratch: _build(scratch, ROOT / "lab", WORKLOAD_IMAGE))


def released_image() -> Path:
    def build(scratch: Path) -> Path:
        return _build(scratch, unpack_release(scratch / "release"), RELEASED_IMAGE)

    return cached("released-image", [base_image().name, RELEASE], build)


def _image(name: str, context: Path, tag: str, *options: str) -> Path:
    folders = ("Dockerfile", "pyproject.toml", "constraints.txt", "operator", "simulator", "cli")
    listed = run(["git", "-C", context, "ls-files", "--cached", "--others", "--exclude-standard", *folders])
    sources = [context / each for each in sorted(listed.splitlines()) if (context / each).exists()]
    return cached(name, [base_image().name, *sources], lambda scratch: _build(scratch, context, tag, *options))


def _build(scratch: Path, context: Path, tag: str, *options: str) -> Path:
    base = _buildah(scratch, "pull", "--quiet", f"docker-archive:{base_image()}")
    # So that pip reaches its index as it does on this machine. Mounts are no part of the image.
    mounts = {
        "/etc/pip.conf": "/etc/pip.conf",
        ssl.get_default_verify_paths().cafile: "/etc/ssl/certs/ca-certificates.crt",
    }
    volumes = [
        f"--volume={source}:{target}:ro" for source, target in mounts.items() if source and Path(source).exists()
    ]
    offline = ("--pull-never", f"--build-context={_BASE}=container-image://{base}")
    _buildah(scratch, "bud", *offline, "--network=host", *volumes, *options, f"--iidfile={scratch / 'id'}", context)
    return _archive(scratch, (scratch / "id").read_text().removeprefix("sha256:"), tag)


def _archive(scratch: Path, image: str, tag: str) -> Path:
    _buildah(scratch, "push", image, f"docker-archive:{scratch / 'image.tar'}:{tag}")
    return scratch / "image.tar"


def _buildah(scratch: Path, *args: object) -> str:
    """With a store of its own, and in a way that needs neither overlays nor a container runtime."""
    store = (f"--root={scratch / 'store'}", f"--runroot={scratch / 'run'}", "--storage-driver=vfs")
    return run(["buildah", *store, *args], env=os.environ | {"BUILDAH_ISOLATION": "chroot"}).strip()
