"""More services than the stand-in node could run: real Deployments and series, with no pods behind them.

The control plane runs without controllers. This module reports replicas ready after a start-up time, and exports
Envoy's series for Poisson traffic whose latency rises when the ready replicas fall short, and cAdvisor's for the
CPU that it takes.
"""

import math
import threading
import time
from contextlib import ExitStack, suppress

import numpy as np
import yaml

from lab.api import Json
from lab.cluster import ROOT, workspace
from lab.control_plane import ControlPlane
from lab.crowd_cpu import CrowdCpu
from lab.process import wait_until
from lab.prometheus import Prometheus

POLICIES = "/apis/trimtab.dev/v1alpha1"
CONCURRENCY, SERVICE_SECONDS, STARTUP_SECONDS, FIRST_COUNT = 2, 0.2, 10, 4
CPU_SECONDS, CPU_REQUEST = 0.05, "500m"  # for one request, and by one pod
_PER_NAMESPACE = 50
_BOUNDS_MS = (50, 100, 250, 500, 1000, 2500, math.inf)


class Crowd:
    """Starts on construction and stops when `stack` closes. Each service's rate swings by 40% about every `cycle`."""

    def __init__(self, stack: ExitStack, size: int, cycle: float, scrape_seconds: int) -> None:
        folder = workspace(stack)
        self.plane, self.prometheus = ControlPlane(stack, folder, controllers=False), Prometheus(stack, folder)
        self.api = self.plane.api
        self.services = [(f"team-{index // _PER_NAMESPACE}", f"service-{index}") for index in range(size)]
        self._rng = rng = np.random.default_rng(0)
        self._rate, self._phase = rng.uniform(10, 40, size), rng.uniform(0, 2 * math.pi, size)
        self._cycle = cycle * rng.uniform(0.7, 1.3, size)
        self._ready = np.full(size, FIRST_COUNT)
        self._buckets, self._milliseconds = np.zeros((size, len(_BOUNDS_MS)), dtype=int), np.zeros(size)
        self._scraped, self._cpu = time.monotonic(), CrowdCpu(self.services)
        self._deployments: dict[str, Json] = {}

        crd = yaml.safe_load((ROOT / "deploy/crd.yaml").read_text())
        self.api.call("POST", "/apis/apiextensions.k8s.io/v1/customresourcedefinitions", crd)
        wait_until(lambda: self.api.call("GET", f"{POLICIES}/autoscalerpolicies"), "the CRD to be served")
        for namespace in sorted({namespace for namespace, _ in self.services}):
            self.api.call("POST", "/api/v1/namespaces", {"metadata": {"name": namespace}})
        self.stopped = threading.Event()
        stack.callback(self.stopped.set)
        watch = ("/apis/apps/v1/deployments", Json(), self._notice, self.stopped)
        threading.Thread(target=self.api.follow, args=watch, daemon=True).start()
        threading.Thread(target=self._start_pods, daemon=True).start()
        stack.enter_context(self.prometheus.scraping(self._series, interval=scrape_seconds))

    def add_workload(self, index: int, labels: Json) -> None:
        namespace, name = self.services[index]
        container = {"name": "app", "image": "none", "resources": {"requests": {"cpu": CPU_REQUEST}}}
        pod = {"metadata": {"labels": {"app": name}}, "spec": {"containers": [container]}}
        spec = {"replicas": FIRST_COUNT, "selector": {"matchLabels": {"app": name}}, "template": pod}
        body = {"metadata": {"name": name, "labels": labels}, "spec": spec}
        self._report(self.api.call("POST", f"/apis/apps/v1/namespaces/{namespace}/deployments", body), FIRST_COUNT)

    def add_policy(self, index: int, labels: Json, interval: int, **replicas: object) -> None:
        namespace, name = self.services[index]
        spec = {
            "interval": f"{interval}s",
            "targets": [{"name": name}],
            "metrics": {"preset": "envoy"},
            "replicas": {"max": 30, "concurrency": CONCURRENCY, "startupTime": f"{STARTUP_SECONDS}s", **replicas},
        }
        body = {"apiVersion": "trimtab.dev/v1alpha1", "kind": "AutoscalerPolicy", "spec": spec}
        path = self.policy_path(index).rpartition("/")[0]
        self.api.call("POST", path, body | {"metadata": {"name": name, "namespace": namespace, "labels": labels}})

    def policy_path(self, index: int) -> str:
        return "{}/namespaces/{}/autoscalerpolicies/{}".format(POLICIES, *self.services[index])

    def policies(self) -> list[Json]:
        return list(self.api.call("GET", f"{POLICIES}/autoscalerpolicies")["items"])

    def counts(self) -> dict[str, int]:
        return {each["metadata"]["name"]: each["spec"]["replicas"] for each in self._deployments.values()}

    def changes(self) -> int:
        """How often a count has been changed, in all."""
        return sum(each["metadata"]["generation"] - 1 for each in self._deployments.values())

    def _notice(self, deployments: dict[str, Json]) -> None:
        self._deployments = deployments

    def _start_pods(self) -> None:
        since: dict[str, float] = {}
        while not self.stopped.wait(1):
            for uid, each in self._deployments.items():
                wanted, ready = each["spec"]["replicas"], each["status"].get("readyReplicas", 0)
                if wanted == ready:
                    since.pop(uid, None)
                elif wanted < ready or time.monotonic() - since.setdefault(uid, time.monotonic()) >= STARTUP_SECONDS:
                    with suppress(OSError):  # The API server may be stopped.
                        self._report(each, wanted)

    def _report(self, deployment: Json, count: int) -> None:
        namespace, name = deployment["metadata"]["namespace"], deployment["metadata"]["name"]
        status = dict.fromkeys(("replicas", "updatedReplicas", "readyReplicas", "availableReplicas"), count)
        self.api.call("PATCH", f"/apis/apps/v1/namespaces/{namespace}/deployments/{name}/status", {"status": status})
        self._ready[int(name.rpartition("-")[2])] = count

    def _series(self) -> str:
        now = time.monotonic()
        elapsed, self._scraped = now - self._scraped, now
        rate = self._rate * (1 + 0.4 * np.sin(2 * math.pi * now / self._cycle + self._phase))
        slots = np.maximum(self._ready, 1) * CONCURRENCY
        load = np.minimum(rate * SERVICE_SECONDS / slots, 0.98)
        # Sakasegawa's approximation of the wait in an M/M/c queue.
        latency = SERVICE_SECONDS * (1 + load ** (np.sqrt(2 * (slots + 1)) - 1) / (slots * (1 - load)))
        requests = self._rng.poisson(rate * elapsed)
        shares = np.diff(1 - np.exp(-np.array(_BOUNDS_MS) / (1000 * latency[:, None])), prepend=0)
        self._buckets += self._rng.multinomial(requests, shares).cumsum(axis=1)
        self._milliseconds += self._rng.gamma(requests, 1000 * latency)
        in_flight = self._rng.poisson(rate * latency)
        columns = (self._buckets, self._milliseconds, np.minimum(in_flight, slots), np.maximum(in_flight - slots, 0))
        rows = zip(self.services, *(column.tolist() for column in columns), strict=True)
        cpu = self._cpu.series(self._ready.tolist(), (requests * CPU_SECONDS).tolist())
        return "\n".join([*(_envoy(*row) for row in rows), cpu])


def _envoy(service: tuple[str, str], buckets: list[int], milliseconds: float, active: int, pending: int) -> str:
    prefix, labels = "envoy_cluster_upstream_rq", 'namespace="{}",envoy_cluster_name="{}"'.format(*service)
    plain = {"total": buckets[-1], "time_count": buckets[-1], "time_sum": milliseconds}
    plain |= {"active": active, "pending_active": pending}
    lines = [f"{prefix}_{name}{{{labels}}} {value}" for name, value in plain.items()]
    lines.append(f'{prefix}{{{labels},envoy_response_code="200"}} {buckets[-1]}')
    for bound, count in zip(_BOUNDS_MS, buckets, strict=True):
        lines.append(f'{prefix}_time_bucket{{{labels},le="{"+Inf" if bound == math.inf else bound}"}} {count}')
    return "\n".join(lines)
