"""Installs the folders of lab/exporters/apps, each with its own package manager.

`python -m lab.exporters.install [NAME...]` installs those named, or all, and prints where each is.
"""

import fcntl
import hashlib
import os
import shutil
import subprocess
import sys
from functools import cache
from pathlib import Path

from lab import binaries
from lab.binaries import BuildError

APPS = Path(__file__).parent / "apps"

# Each runs in a copy of its folder.
_STEPS = {
    "python": [
        [sys.executable, "-m", "venv", "venv"],
        ["./venv/bin/pip", "install", "--quiet", "--disable-pip-version-check", "--requirement", "requirements.txt"],
    ],
    "node": [["npm", "install", "--ignore-scripts", "--no-audit", "--no-fund", "--no-update-notifier"]],
    "java": [["mvn", "--batch-mode", "--quiet", "compile", "dependency:copy-dependencies"]],
    "go": [["go", "build", "-buildvcs=false", "-gcflags=all=-dwarf=false", "-ldflags", "-s -w", "-o", "app", "."]],
    "traefik": [["micromamba", "create", "--quiet", "--yes", "--prefix", "./env", "--file", "environment.yaml"]],
}


def program(name: str) -> str:
    """The full path of one of the machine's programs. A pod does not inherit PATH."""
    if path := shutil.which(name):
        return path
    raise BuildError(f"The lab's exporters need `{name}` on PATH; docs/reference/lab.md lists what they need.")


@cache
def installed(name: str) -> Path:
    """The folder of an app with all that it needs, installed first if it is not in the cache."""
    if name not in _STEPS:
        raise BuildError(f"The lab has no app {name}; it has {', '.join(_STEPS)}.")
    sources = [path for path in sorted((APPS / name).rglob("*")) if path.is_file() and path.suffix != ".pyc"]
    # A virtual environment works only with the Python that made it.
    content = [sys.base_prefix.encode(), *(path.read_bytes() for path in sources)]
    digest = hashlib.sha256(b"".join(content)).hexdigest()[:16]
    folder = binaries.folder().parents[1] / "exporters" / f"{name}-{digest}"
    folder.parent.mkdir(parents=True, exist_ok=True)
    with (folder.parent / f".{name}.lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        # Marked, not renamed, when done: environments record their own path.
        if not (folder / ".done").exists():
            _install(name, folder)
            (folder / ".done").touch()
    return folder


def _install(name: str, folder: Path) -> None:
    print(f"lab: installing the exporters' {name} app; only the first run does this", file=sys.stderr, flush=True)
    shutil.rmtree(folder, ignore_errors=True)
    shutil.copytree(APPS / name, folder)
    # With the checkout on PYTHONPATH, pip could take a package for installed.
    env = {key: value for key, value in os.environ.items() if key != "PYTHONPATH"} | {"CGO_ENABLED": "0"}
    for tool, *arguments in _STEPS[name]:
        command = [tool if "/" in tool else program(tool), *arguments]
        if subprocess.run(command, cwd=folder, env=env, stdout=2, check=False).returncode:
            raise BuildError(f"{Path(tool).name} could not install the {name} app; its messages are above.")


if __name__ == "__main__":
    try:
        for app in sys.argv[1:] or _STEPS:
            print(installed(app))
    except BuildError as error:
        sys.exit(str(error))
