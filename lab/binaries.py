"""Builds the lab's programs from the Go modules in lab/tools.

`python -m lab.binaries [NAME...]` builds those named, or all but the kubelet, and prints their folder.
"""

import fcntl
import hashlib
import os
import re
import shutil
import subprocess
import sys
import time
from pathlib import Path

TOOLS = Path(__file__).parent / "tools"

# Program: its folder in lab/tools, and its Go package.
PROGRAMS = {
    "kube-apiserver": ("kubernetes", "k8s.io/kubernetes/cmd/kube-apiserver"),
    "kube-controller-manager": ("kubernetes", "k8s.io/kubernetes/cmd/kube-controller-manager"),
    "kube-scheduler": ("kubernetes", "k8s.io/kubernetes/cmd/kube-scheduler"),
    "kubectl": ("kubernetes", "k8s.io/kubernetes/cmd/kubectl"),
    "kubelet": ("kubernetes", "k8s.io/kubernetes/cmd/kubelet"),
    "etcd": ("kubernetes", "go.etcd.io/etcd/server/v3"),
    "helm": ("kubernetes", "helm.sh/helm/v4/cmd/helm"),
    "prometheus": ("prometheus", "github.com/prometheus/prometheus/cmd/prometheus"),
    "promtool": ("prometheus", "github.com/prometheus/prometheus/cmd/promtool"),
}


class BuildError(RuntimeError):
    """A program could not be built."""


def folder() -> Path:
    """Where the programs of the pinned versions are kept."""
    pins = b"".join(path.read_bytes() for path in sorted(TOOLS.glob("*/go.mod")))
    cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
    return cache / "trimtab" / "lab" / hashlib.sha256(pins).hexdigest()[:16]


def binary(name: str) -> Path:
    """The path of a program, built first if it is not in the cache."""
    if name not in PROGRAMS:
        raise BuildError(f"The lab has no program {name}; it has {', '.join(PROGRAMS)}.")
    path = folder() / name
    if path.exists():
        return path
    if shutil.which("go") is None:
        raise BuildError(f"The lab builds {name} from source, which needs Go: install Go and put `go` on PATH.")
    path.parent.mkdir(parents=True, exist_ok=True)
    with (path.parent / ".lock").open("w") as lock:
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            _say("waiting for another process's build")
            fcntl.flock(lock, fcntl.LOCK_EX)
        if not path.exists():
            _build(name, path)
    return path


def _flags(module: str) -> list[str]:
    if module == "prometheus":
        return ["-tags", "remove_all_sd,enable_kubernetes_sd", "-gcflags=all=-dwarf=false", "-ldflags", "-s -w"]
    pin = re.search(r"^\s*k8s\.io/kubernetes (v(\d+)\.(\d+)\S*)", (TOOLS / module / "go.mod").read_text(), re.MULTILINE)
    if pin is None:
        raise BuildError(f"{TOOLS / module / 'go.mod'} does not pin k8s.io/kubernetes.")
    # Without these the server calls itself v0.0.0, which fails a chart's kubeVersion.
    stamps = zip(("gitVersion", "gitMajor", "gitMinor"), pin.groups(), strict=True)
    version = " ".join(f"-X k8s.io/component-base/version.{key}={value}" for key, value in stamps)
    return ["-gcflags=all=-dwarf=false", "-ldflags", f"-s -w {version}"]


def _build(name: str, path: Path) -> None:
    module, package = PROGRAMS[name]
    partial = path.with_suffix(".partial")
    started = time.monotonic()
    _say(f"building {name} ({list(PROGRAMS).index(name) + 1} of {len(PROGRAMS)})")
    command = ["go", "build", *_flags(module), "-o", str(partial), package]
    with subprocess.Popen(command, cwd=TOOLS / module, env=os.environ | {"CGO_ENABLED": "0"}, stdout=2) as go:
        while go.returncode is None:
            try:
                go.wait(30)
            except subprocess.TimeoutExpired:
                _say(f"still building {name} after {time.monotonic() - started:.0f} s; only the first run does this")
    if go.returncode:
        partial.unlink(missing_ok=True)
        raise BuildError(f"Go could not build {name}; its messages are above.")
    partial.replace(path)


def _say(message: str) -> None:
    print(f"lab: {message}", file=sys.stderr, flush=True)


if __name__ == "__main__":
    try:
        for program in sys.argv[1:] or (name for name in PROGRAMS if name != "kubelet"):  # which only the guest runs
            binary(program)
    except BuildError as error:
        sys.exit(str(error))
    print(folder())
