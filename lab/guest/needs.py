"""What the guest needs of this machine."""

import os
import platform
import shutil

from lab.binaries import BuildError

# Program: the Debian package that has it.
_PROGRAMS = {
    "buildah": "buildah",
    "debootstrap": "debootstrap",
    "git": "git",
    "mke2fs": "e2fsprogs",
    "openssl": "openssl",
    "qemu-system-x86_64": "qemu-system-x86",
    "socat": "socat",
}


def check() -> None:
    """Raises BuildError with all that is lacking."""
    lacks = []
    if (platform.system(), platform.machine()) != ("Linux", "x86_64"):
        lacks.append("Linux on x86-64")
    elif os.geteuid():
        lacks.append("root, for debootstrap and buildah")
    if packages := [package for program, package in _PROGRAMS.items() if not shutil.which(program)]:
        lacks.append(f"the programs of `apt-get install {' '.join(packages)}`")
    if lacks:
        raise BuildError(f"The guest needs {'; and '.join(lacks)}. `make test-cluster` needs no guest.")
