"""`python -m lab.guest` builds all that the guest needs. With `--sizes`, it prints the size of each image instead."""

import argparse
import sys
import tarfile
from pathlib import Path

from lab.binaries import BuildError
from lab.guest import images, needs
from lab.guest.disks import manifest_of
from lab.guest.machine import prepare
from lab.process import CommandError


def layer_sizes(archive: Path) -> list[int]:
    """Uncompressed, with the base's first."""
    with tarfile.open(archive) as tar:
        return [tar.getmember(layer).size for layer in manifest_of(archive)["Layers"]]


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m lab.guest", description=__doc__)
    parser.add_argument("--sizes", action="store_true")
    sizes = parser.parse_args().sizes
    needs.check()
    if not sizes:
        prepare()
        return
    for name, build in (("operator", images.operator_image), ("default", images.default_image)):
        base, *own = layer_sizes(build())
        print(f"{name}: {(base + sum(own)) / 1e6:.0f} MB, of which {sum(own) / 1e6:.0f} MB above the base")


if __name__ == "__main__":
    try:
        main()
    except (BuildError, CommandError) as error:
        sys.exit(str(error))
