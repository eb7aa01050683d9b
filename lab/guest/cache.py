"""Keeps what is built for the guest, under a digest of what it was built from."""

import fcntl
import hashlib
import shutil
import sys
from collections.abc import Callable, Iterable
from pathlib import Path
from tempfile import TemporaryDirectory

from lab.binaries import folder


def cached(name: str, inputs: Iterable[str | Path], build: Callable[[Path], Path]) -> Path:
    """`build` works in an empty folder, and returns what is to be kept. That replaces any earlier build of `name`."""
    digest = hashlib.sha256()
    for each in inputs:
        digest.update(each.read_bytes() if isinstance(each, Path) else each.encode())
    home = folder().parent.with_name("guest") / name
    home.parent.mkdir(parents=True, exist_ok=True)
    path = home / digest.hexdigest()[:16]
    with home.with_name(f".{name}.lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not path.exists():
            print(f"lab: building the guest's {name}", file=sys.stderr, flush=True)
            shutil.rmtree(home, ignore_errors=True)
            home.mkdir()
            with TemporaryDirectory(dir=home.parent, prefix=".building-") as scratch:
                build(Path(scratch)).replace(path)
    return path
