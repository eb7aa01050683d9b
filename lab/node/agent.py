"""Registers the node, and keeps a worker for each pod that is bound to it."""

import itertools
import threading
from contextlib import ExitStack
from pathlib import Path

from lab.api import Api, Json
from lab.node.cgroups import Cgroups
from lab.node.pod import PodWorker
from lab.process import claim

NAME = "lab"
# Far more than the machine has: most pods sleep, and a test should not depend on where it runs.
CAPACITY = {"cpu": "64", "memory": "256Gi", "ephemeral-storage": "256Gi", "pods": "200"}


class Node:
    """Starts on construction. When `stack` closes, every pod's process is killed."""

    def __init__(self, stack: ExitStack, folder: Path, api: Api) -> None:
        self._folder = folder
        self._api = api
        subnet = next(number for number in range(1, 255) if claim(stack, f"subnet-{number}"))
        self._addresses = itertools.cycle(f"127.1.{subnet}.{host}" for host in range(1, 255))
        self.cgroups = Cgroups(stack)
        self._workers: dict[str, PodWorker] = {}
        self._ever_run: list[Json] = []
        self._lock = threading.Lock()
        self._stop = threading.Event()
        self._register()
        stack.callback(self._close)
        watch = ("/api/v1/pods", {"fieldSelector": f"spec.nodeName={NAME}"}, self._sync, self._stop)
        threading.Thread(target=api.follow, args=watch, name="node", daemon=True).start()

    def signal(self, pod: Json, number: int) -> None:
        """Sends a signal to the process of each of a pod's containers."""
        for container in self._workers[pod["metadata"]["uid"]].containers:
            container.signal(number)

    def logs(self, pod: Json) -> str:
        """All that a pod has printed, across restarts and after its deletion."""
        files = sorted((self._folder / pod["metadata"]["uid"]).glob("*.log"))
        return "".join(file.read_text(errors="replace") for file in files)

    def pods_ever_in(self, namespace: str) -> list[Json]:
        with self._lock:
            return [pod for pod in self._ever_run if pod["metadata"]["namespace"] == namespace]

    def cadvisor(self) -> str:
        """Each container's CPU use and throttling, as a kubelet exports them."""
        with self._lock:
            workers = list(self._workers.values())
        return "\n".join(sorted(line for worker in workers for line in worker.cpu_series()))

    def cpu_seconds(self) -> dict[tuple[str, str], float]:
        """The CPU time that each running container has used, by its pod's UID and its name."""
        with self._lock:
            containers = [(uid, each) for uid, worker in self._workers.items() for each in worker.containers]
        return {(uid, each.name): found["usage_seconds"] for uid, each in containers if (found := each.cpu_counters())}

    def _register(self) -> None:
        labels = {"kubernetes.io/hostname": NAME, "kubernetes.io/os": "linux"}
        status = {"capacity": CAPACITY, "allocatable": CAPACITY, "conditions": [{"type": "Ready", "status": "True"}]}
        self._api.call("POST", "/api/v1/nodes", {"metadata": {"name": NAME, "labels": labels}, "status": status})
        # Admission taints a new node as not ready, and the controller that would lift that is not running.
        self._api.call("PATCH", f"/api/v1/nodes/{NAME}", {"spec": {"taints": None}})

    def _sync(self, pods: dict[str, Json]) -> None:
        with self._lock:
            if self._stop.is_set():
                return
            for uid, worker in list(self._workers.items()):
                if uid in pods:
                    worker.update(pods[uid])
                elif worker.is_alive():
                    worker.drop()
                else:
                    del self._workers[uid]
            for uid in pods.keys() - self._workers.keys():
                taken = {worker.address for worker in self._workers.values()}
                address = next(address for address in self._addresses if address not in taken)
                self._workers[uid] = PodWorker(self._api, pods[uid], address, self._folder / uid, self.cgroups)
                self._workers[uid].start()
                self._ever_run.append(pods[uid])

    def _close(self) -> None:
        with self._lock:
            self._stop.set()
        for worker in self._workers.values():
            worker.drop()
        for worker in self._workers.values():
            worker.join()
