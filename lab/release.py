"""The last release, from which the tests upgrade."""

from pathlib import Path

from lab.cluster import ROOT
from lab.process import run

RELEASE = "2f4221e08dce78dd979272d1acca7a40fba261be"


def unpack_release(folder: Path) -> Path:
    """Needs a clone with its history."""
    folder.mkdir()
    archive = folder.with_suffix(".tar")
    run(["git", "-C", ROOT, "archive", f"--output={archive}", RELEASE])
    run(["tar", "-xf", archive, "-C", folder])
    return folder
