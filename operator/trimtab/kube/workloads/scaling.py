"""Reading and scaling a workload of any kind."""

import time

from trimtab.kube.client.api import PODS, Api, ApiError, Object, Resource, group_path
from trimtab.kube.client.cache import Cache
from trimtab.kube.client.shard import Shard
from trimtab.kube.workloads import snapshots
from trimtab.kube.workloads.annotations import MERGE, mark_patch
from trimtab.kube.workloads.snapshots import ASLEEP, Snapshot
from trimtab.policy.spec import Target

_WATCHED = {
    ("apps/v1", "Deployment"): (Resource("apps/v1", "deployments"), snapshots.of_deployment),
    ("apps/v1", "StatefulSet"): (Resource("apps/v1", "statefulsets"), snapshots.of_stateful_set),
}
_DISCOVERY_SECONDS = 60.0


class NotScalableError(Exception):
    """The cluster has no such kind, or the kind has no scale subresource."""


class Workloads:
    """Every method raises ApiError, with the status 404 for a workload that does not exist."""

    def __init__(self, api: Api, shard: Shard) -> None:
        self.caches = {
            kind: Cache(api, resource, shard, trim, Snapshot.outdates) for kind, (resource, trim) in _WATCHED.items()
        }
        self.shard = shard
        self._api = api
        self._discovered: dict[tuple[str, str], tuple[float, Resource]] = {}

    async def read(self, namespace: str, target: Target, fresh: bool = False) -> Snapshot:
        kind, key = (target.api_version, target.kind), (namespace, target.name)
        if kind not in self.caches:
            return await self._read_through_scale(namespace, target)
        cache = self.caches[kind]
        if fresh:
            resource, trim = _WATCHED[kind]
            return trim(await self._get(resource.path(*key)))
        cache.check(namespace)
        if key not in cache.items:
            raise ApiError(404, "not found")
        return cache.items[key]

    def cached(self, namespace: str, target: Target) -> Snapshot | None:
        """What a watch last showed, if the kind has one. It may be out of date, and never raises."""
        cache = self.caches.get((target.api_version, target.kind))
        return cache.items.get((namespace, target.name)) if cache else None

    async def scale(self, namespace: str, target: Target, seen: Snapshot, replicas: int) -> Snapshot:
        """Sets the count only if the workload is still as it was seen. Otherwise the error's status is 409."""
        scale = {
            "apiVersion": "autoscaling/v1",
            "kind": "Scale",
            "metadata": {"namespace": namespace, "name": target.name, "uid": seen.uid, "resourceVersion": seen.version},
            "spec": {"replicas": replicas},
        }
        resource = await self._resource_of(target)
        answer = await self._api.write("PUT", resource.path(namespace, target.name, "scale"), scale)
        written = seen._replace(
            version=answer["metadata"]["resourceVersion"],
            generation=seen.generation + (replicas != seen.workload.replicas),
            workload=seen.workload._replace(replicas=replicas),
        )
        # Until the watch catches up, the old count would look like someone else undoing our write.
        cache, key = self.caches.get((target.api_version, target.kind)), (namespace, target.name)
        if cache and key in cache.items and written.outdates(cache.items[key]):
            cache.offer(key, written)
        return written

    async def mark(self, namespace: str, target: Target, seen: Snapshot, policy_uid: str | None) -> Snapshot:
        """Notes which policy sets the count to zero, if the workload is as it was seen and its kind is watched."""
        kind = (target.api_version, target.kind)
        if kind not in _WATCHED or (seen.scaled_to_zero_by == policy_uid and not seen.mark_at_risk):
            return seen
        path = _WATCHED[kind][0].path(namespace, target.name, "status")
        # A mark that came back would claim a zero of somebody else's.
        patch = mark_patch(target.kind, {"resourceVersion": seen.version}, ASLEEP, policy_uid, revocable=False)
        version = (await self._api.write("PATCH", path, patch, MERGE))["metadata"]["resourceVersion"]
        return seen._replace(version=version, scaled_to_zero_by=policy_uid, mark_at_risk=False)

    async def _get(self, path: str) -> Object:
        found = await self._api.get(path)
        if not self.shard.selects(found["metadata"].get("labels") or {}):
            raise ApiError(404, "in another shard")
        return found

    async def _read_through_scale(self, namespace: str, target: Target) -> Snapshot:
        path = (await self._resource_of(target)).path(namespace, target.name)
        owner = await self._get(path)
        scale = await self._api.get(f"{path}/scale")
        ready = snapshots.count_in_status(owner, "readyReplicas")
        return snapshots.of_scale(scale, owner, await self._ready_pods(namespace, scale) if ready is None else ready)

    async def _ready_pods(self, namespace: str, scale: Object) -> int:
        status = scale.get("status", {})
        if not status.get("selector"):
            return int(status.get("replicas", 0))
        pages = self._api.pages(PODS.path(namespace), labelSelector=status["selector"])
        return snapshots.count_ready([pod async for page in pages for pod in page["items"]], scale["metadata"]["uid"])

    async def _resource_of(self, target: Target) -> Resource:
        kind = (target.api_version, target.kind)
        if kind in _WATCHED:
            return _WATCHED[kind][0]
        if kind not in self._discovered or self._discovered[kind][0] < time.monotonic():
            resource = await self._discover(*kind)
            self._discovered[kind] = (time.monotonic() + _DISCOVERY_SECONDS, resource)
        return self._discovered[kind][1]

    async def _discover(self, api_version: str, kind: str) -> Resource:
        try:
            served = {each["name"]: each for each in (await self._api.get(group_path(api_version)))["resources"]}
        except ApiError as error:
            if error.status != 404:
                raise
            served = {}
        for plural, about in served.items():
            if about["kind"] == kind and "/" not in plural:
                if not about["namespaced"] or f"{plural}/scale" not in served:
                    raise NotScalableError(f"{kind} is not a namespaced kind with a scale subresource.")
                return Resource(api_version, plural)
        raise NotScalableError(f"The cluster has no kind {kind} in {api_version}.")
