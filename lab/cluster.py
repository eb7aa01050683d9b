"""What a test can do on any cluster, the lab, the guest or kind."""

import json
import os
import secrets
import signal
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TypeVar

import yaml

from lab.api import Json, is_ready
from lab.binaries import binary
from lab.process import CommandError, run, wait_until
from lab.prometheus import PrometheusClient

T = TypeVar("T")
ROOT = Path(__file__).resolve().parent.parent
OPERATOR_IMAGE = "trimtab:test"
RELEASED_IMAGE = "trimtab:released"
WORKLOAD_IMAGE = "trimtab-lab:test"


def workspace(stack: ExitStack) -> Path:
    """A temporary folder. Until `stack` closes, SIGTERM unwinds like Ctrl-C, so that everything is cleaned up."""
    stack.callback(signal.signal, signal.SIGTERM, signal.signal(signal.SIGTERM, signal.default_int_handler))
    return Path(stack.enter_context(TemporaryDirectory(prefix="trimtab-lab-"))).resolve()


class Cluster(ABC):
    slowness = 1
    """Every wait may take this many times as long."""

    def __init__(self, folder: Path, kubeconfig: Path, prometheus: PrometheusClient) -> None:
        self.folder = folder
        self.kubeconfig = kubeconfig
        self.prometheus = prometheus
        repository, tag = OPERATOR_IMAGE.split(":")
        self.image_values = {"image": {"repository": repository, "tag": tag, "pullPolicy": "Never"}}
        self._watched: list[str] = []
        # The user's own settings could point these tools at another cluster.
        self.env = {key: value for key, value in os.environ.items() if not key.startswith(("HELM_", "KUBE"))}
        self.env |= {"KUBECONFIG": str(kubeconfig), "KUBECACHEDIR": str(folder / "kubectl"), "KUBERC": "off"}
        self.env |= {f"HELM_{kind}_HOME": str(folder / "helm") for kind in ("CACHE", "CONFIG", "DATA")}

    @abstractmethod
    def logs(self, pod: Json) -> str:
        """What a pod has printed."""

    def pods_with_logs(self, namespace: str) -> list[Json]:
        """A real kubelet has a log only while the pod exists."""
        return self.ready_pods(namespace)

    @abstractmethod
    def url(self, pod: Json, port: int) -> str:
        """Where a test reaches a pod's port."""

    def kubectl(self, *args: object, stdin: str = "") -> str:
        """Returns the output, or raises CommandError with kubectl's message."""
        return run([binary("kubectl"), *args], stdin=stdin, env=self.env)

    def helm(self, *args: object, values: Json | None = None) -> str:
        extra = [] if values is None else ["--values", "-"]
        return run([binary("helm"), *args, *extra], stdin=json.dumps(values), env=self.env)

    def apply(self, *manifests: Json | str, namespace: str | None = None) -> str:
        """Applies objects, given as dictionaries or YAML text."""
        text = "\n---\n".join(item if isinstance(item, str) else yaml.safe_dump(item) for item in manifests)
        return self.kubectl("apply", "-f", "-", *_within(namespace), stdin=text)

    def get(self, kind: str, name: str, namespace: str | None = None) -> Json:
        found: Json = json.loads(self.kubectl("get", kind, name, "-o", "json", *_within(namespace)))
        return found

    def items(self, kind: str, namespace: str | None = None, selector: str = "") -> list[Json]:
        return list(json.loads(self.kubectl("get", kind, "-l", selector, "-o", "json", *_within(namespace)))["items"])

    def ready_pods(self, namespace: str, selector: str = "") -> list[Json]:
        return [pod for pod in self.items("pods", namespace, selector) if is_ready(pod)]

    @contextmanager
    def namespace(self, prefix: str = "test") -> Iterator[str]:
        """A fresh namespace, deleted afterwards. A failed wait describes its pods."""
        name = f"{prefix}-{secrets.token_hex(3)}"
        self.kubectl("create", "namespace", name)
        self._watched.append(name)
        try:
            self.wait_until(lambda: self.get("serviceaccount", "default", name), "the default service account")
            yield name
        finally:
            self._watched.remove(name)
            self.kubectl("delete", "namespace", name, "--wait=false", "--ignore-not-found")

    def wait_until(self, check: Callable[[], T | None], what: str, timeout: float = 60) -> T:
        """Returns the first true value of `check`; fails with its last outcome, and the pods' states and logs."""
        __tracebackhide__ = True
        return wait_until(check, what, self.slowness * timeout, explain=self.describe)

    def describe(self) -> str:
        """The pods, warnings and latest log lines of the namespaces in use."""
        parts = []
        for namespace in self._watched:
            with suppress(CommandError):
                parts.append(f"--- namespace {namespace}\n{self.kubectl('get', 'pods', '-n', namespace)}")
                parts.append(self.kubectl("get", "events", "-n", namespace, "--field-selector=type=Warning"))
                for pod in self.items("pods", namespace):
                    statuses = pod["status"].get("containerStatuses", [])
                    lines = [str(status["state"]) for status in statuses if "running" not in status["state"]]
                    with suppress(CommandError):
                        lines += self.logs(pod).splitlines()[-20:]
                    if lines:
                        parts += [f"--- pod {pod['metadata']['name']}", *lines]
        return "\n".join(parts)


def _within(namespace: str | None) -> list[str]:
    return ["--namespace", namespace] if namespace else []
