"""An API server and a Prometheus in memory, for the races and faults that real ones cannot be made to show on cue."""

import asyncio
import uuid
from copy import deepcopy

from trimtab.control.observation import Signals
from trimtab.kube.backend import Cluster
from trimtab.kube.client.api import ApiError
from trimtab.kube.client.shard import Shard
from trimtab.kube.cpu.resizer import Resizer
from trimtab.kube.workloads.conflicts import Conflicts
from trimtab.kube.workloads.scaling import Workloads
from trimtab.prometheus.reader import Reading

SPEC = {
    "interval": "1s",
    "targets": [{"name": "web"}],
    "metrics": {"preset": "envoy"},
    "replicas": {"max": 3, "serviceTime": "1s"},
}


def deployment(name="web", replicas=1, version=1, generation=1, **status):
    metadata = {"namespace": "shop", "name": name, "uid": name, "resourceVersion": str(version)}
    counts = {"replicas": replicas, "updatedReplicas": replicas, "readyReplicas": replicas}
    return {
        "metadata": metadata | {"generation": generation},
        "spec": {"replicas": replicas},
        "status": counts | status,
    }


def policy(name="web", generation=1, **spec):
    metadata = {"namespace": "shop", "name": name, "uid": str(uuid.uuid5(uuid.NAMESPACE_DNS, name))}
    return {"metadata": metadata | {"generation": generation, "creationTimestamp": "2026"}, "spec": SPEC | spec}


class FakeApi:
    def __init__(self, *deployments):
        self.objects = {"deployments": list(deployments), "autoscalerpolicies": []}
        self.changes = asyncio.Queue()
        """What the watch on Deployments delivers: events, or an error."""
        self.refusals = {}
        """By the last part of a path, the errors with which the next writes fail."""
        self.written = {"scale": [], "status": [], "events": []}

    async def pages(self, path, *_, **__):
        yield {"items": deepcopy(self.objects.get(path.rpartition("/")[2], [])), "metadata": {"resourceVersion": "1"}}

    async def watch(self, path, since):
        while True:
            change = await (self.changes if path.endswith("deployments") else asyncio.Queue()).get()
            if isinstance(change, ApiError):
                raise change
            yield change

    async def get(self, path):
        return deepcopy(self._deployment(path.rpartition("/")[2]))

    async def write(self, method, path, body):
        kind = path.rpartition("/")[2]
        if self.refusals.get(kind):
            raise self.refusals[kind].pop(0)
        if kind == "scale":
            stored = self._deployment(body["metadata"]["name"])
            if body["metadata"]["resourceVersion"] != stored["metadata"]["resourceVersion"]:
                raise ApiError(409, "the object has been modified")
            stored["spec"] = body["spec"]
            stored["metadata"]["resourceVersion"] += "0"
            self.written[kind].append((body["metadata"]["name"], body["spec"]["replicas"]))
            return deepcopy(stored)
        self.written[kind].append(body[-1]["value"] if kind == "status" else body)
        return {}

    def _deployment(self, name):
        return next(each for each in self.objects["deployments"] if each["metadata"]["name"] == name)


class FakeReader:
    """A load that fills any count."""

    def __init__(self):
        self.faults = []
        self.cpu_use = None

    async def read(self, metrics, namespace, target, cpu, idle, buckets=None):
        if self.faults:
            raise self.faults.pop()
        return Reading(Signals(arrivals=5.0), cpu_use=self.cpu_use if cpu else None)


async def watching(api):
    """A cluster whose caches are filled, and fed until the loop ends."""
    workloads = Workloads(api, Shard())
    cluster = Cluster(api, workloads, Conflicts(api, Shard()), FakeReader(), Resizer(api, workloads))
    caches = [*cluster.workloads.caches.values(), cluster.conflicts.hpas]
    api.tasks = [asyncio.create_task(cache.run()) for cache in caches]
    for cache in caches:
        await cache.first_attempt()
    return cluster


async def until(check):
    async with asyncio.timeout(20):
        while not check():  # noqa: ASYNC110
            await asyncio.sleep(0.01)
