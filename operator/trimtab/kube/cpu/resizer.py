"""Every write of a CPU limit.

The last good limit is recorded on the workload before any other is applied. A record that no policy's tick holds is
put back in force and then removed, which covers a pause, a deletion, a broken spec and a crash in one way.
"""

import asyncio
import logging
import time
from collections.abc import Collection, Sequence
from typing import NamedTuple
from weakref import WeakValueDictionary

from trimtab.kube.client.api import PODS, Api, ApiError, Object, Resource
from trimtab.kube.cpu.bounds import Rules
from trimtab.kube.cpu.pods import Pod, in_ratio, own_pods
from trimtab.kube.cpu.vertical import VPA_GROUP, VPAS
from trimtab.kube.workloads.annotations import MERGE, mark_patch
from trimtab.kube.workloads.scaling import Workloads
from trimtab.kube.workloads.template import OWNERS, RECORD, Record, Template, replacement_text, template_of

log = logging.getLogger(__name__)

SWEEP_SECONDS = 1.0
_FURTHEST_PROBE = 2
_RETRY_SECONDS = 15.0
_DISCOVERY_SECONDS = 120.0


class Place(NamedTuple):
    """A Deployment or a StatefulSet."""

    kind: str
    namespace: str
    name: str
    uid: str

    def path(self, *rest: str) -> str:
        return Resource("apps/v1", f"{self.kind.lower()}s").path(self.namespace, self.name, *rest)


class Resizer:
    """Whatever reads or writes raises ApiError."""

    def __init__(self, api: Api, workloads: Workloads) -> None:
        self._api, self._workloads = api, workloads
        self._held: dict[str, Collection[Place]] = {}
        self._recorded: dict[Place, Record] = {}
        self._retry_at: dict[Place, float] = {}
        self._locks: WeakValueDictionary[Place, asyncio.Lock] = WeakValueDictionary()
        self._served: set[str] = set()
        self._rediscover_at = 0.0

    async def can_resize(self) -> bool:
        return await self._serves("pods/resize")

    async def vpas(self, namespace: str) -> list[Object]:
        try:
            return await self._list(VPAS.path(namespace)) if await self._serves(VPA_GROUP) else []
        except ApiError as error:
            if error.status != 404:  # which means that the VPA has been removed since
                raise
            return []

    async def rules(self, namespace: str) -> Rules:
        ranges = await self._list(Resource("v1", "limitranges").path(namespace))
        return Rules(ranges, await self._list(Resource("v1", "resourcequotas").path(namespace)))

    async def pods(self, place: Place, template: Template, container: str) -> list[Pod]:
        listed = await self._list(PODS.path(place.namespace), labelSelector=template.selector)
        return own_pods(listed, place.kind, place.name, place.uid, container)

    def hold(self, policy_uid: str, places: Collection[Place]) -> None:
        """Replaces the list of workloads whose trials this policy watches over."""
        self._held.pop(policy_uid, None)
        if places:
            self._held[policy_uid] = places

    async def apply(
        self, place: Place, template: Template, pods: Sequence[Pod], good: Record, limit: int, recovery: int
    ) -> None:
        async with self._locks.setdefault(place, asyncio.Lock()):
            earlier = template.record
            if earlier and (earlier.container, earlier.rollout) != (good.container, good.rollout):
                await self._restore(place, template, earlier)
            if not earlier == self._recorded.get(place) == good:
                try:
                    await self._record(place, good)
                except ApiError:
                    # No trial goes unrecorded, but a return to safety must not wait.
                    if limit >= good.limit:
                        await self._set(place, template, pods, good._replace(limit=limit), recovery)
                    raise
            await self._set(place, template, pods, good._replace(limit=limit), recovery)

    async def write_template(self, place: Place, template: Template, container: str, limit: int) -> bool:
        """Whether there was anything to change."""
        share, owners = template.share_of(container), template.owners_share(container)
        if share is None or owners is None or share.limit == limit:
            return False
        # From the owner's figures each time, or the rounding of the request would add up.
        others = sum(asked for each, asked in zip(template.shares, template.requests, strict=True) if each != share)
        written = in_ratio(owners, limit).within(template.stated_pod_request, others)
        metadata = {"uid": place.uid, "annotations": {OWNERS: replacement_text(owners, written)}}
        patch = {"metadata": metadata, "spec": {"template": {"spec": written.patch()}}}
        await self._api.write("PATCH", place.path(), patch, MERGE)
        return True

    async def run(self) -> None:
        while True:
            await asyncio.sleep(SWEEP_SECONDS)
            await self.sweep()

    async def sweep(self) -> None:
        """Undoes the trials that no policy holds."""
        recorded = [
            Place(kind, *key, snapshot.uid)
            for (_, kind), cache in self._workloads.caches.items()
            for key, snapshot in cache.items.items()
            if snapshot.template and snapshot.template.record
        ]
        held = {place for places in self._held.values() for place in places}
        self._recorded = {place: record for place, record in self._recorded.items() if place in held}
        self._retry_at = {place: due for place, due in self._retry_at.items() if due > time.monotonic()}
        await asyncio.gather(*map(self._release, set(recorded) - held - self._retry_at.keys()))

    async def _release(self, place: Place) -> None:
        context = {"namespace": place.namespace, "target": place.name}
        async with self._locks.setdefault(place, asyncio.Lock()):
            if any(place in places for places in self._held.values()):
                return
            try:
                template = template_of(await self._api.get(place.path()))
                if not template.record:
                    return
                if await self._restore(place, template, template.record):
                    log.info("Restored the last good CPU limit, %dm", template.record.limit, extra=context)
                else:
                    # Only on a pass that found nothing to undo, in case a cancelled tick's write landed late.
                    await self._record(place, None)
            except ApiError as error:
                log.warning("Cannot restore the last good CPU limit: %s", error, extra=context)
                self._retry_at[place] = time.monotonic() + _RETRY_SECONDS

    async def _restore(self, place: Place, template: Template, record: Record) -> bool:
        # A record may be stale, copied with a manifest or brought back by `rollout undo`. So it lowers only what
        # looks like a probe above it: not the template's own limit, and not a far higher one.
        share, highest = template.share_of(record.container), _FURTHEST_PROBE * record.limit
        own = share.limit if share else 0
        if record.rollout and own > highest:
            return False
        pods = await self.pods(place, template, record.container)
        # A raise that was never granted is withdrawn however high it is: its request keeps other pods off the node.
        waiting = [pod for pod in pods if pod.share.limit > max(pod.shown, record.limit) and pod.pending]
        withdrawn = [
            await self._set(place, template, [pod], Record(record.container, max(pod.shown, record.limit), False))
            for pod in waiting
        ]
        due = [
            pod
            for pod in pods
            if pod not in waiting and (pod.share.limit < record.limit or own != pod.share.limit <= highest)
        ]
        return await self._set(place, template, due, record) or any(withdrawn)

    async def _set(
        self, place: Place, template: Template, pods: Sequence[Pod], wanted: Record, recovery: int = 0
    ) -> bool:
        if wanted.rollout:
            return await self.write_template(place, template, wanted.container, wanted.limit)
        model = template.share_of(wanted.container)
        # With no `recovery` a trial is being undone, and nothing would come back for the pods that are not ready.
        limits = (pod.due(wanted.limit, recovery, model) if recovery else wanted.limit for pod in pods)
        due = [
            (pod.name, pod.resized(model, limit))
            for pod, limit in zip(pods, limits, strict=True)
            if pod.share.limit not in (0, limit) and not pod.restarts_on_resize
        ]
        writes = (
            self._api.write("PATCH", PODS.path(place.namespace, name, "resize"), {"spec": share.patch()}, MERGE)
            for name, share in due
        )
        for (_, share), outcome in zip(due, await asyncio.gather(*writes, return_exceptions=True), strict=True):
            # A pod that has gone meanwhile needs nothing, and a no to one pod's recovery says nothing of the others.
            harmless = isinstance(outcome, ApiError) and (outcome.status == 404 or share.limit > wanted.limit)
            if isinstance(outcome, BaseException) and not harmless:
                raise outcome
        return bool(due)

    async def _record(self, place: Place, record: Record | None) -> None:
        self._recorded.pop(place, None)
        # An undo may return to a template that was on trial, and then its record must return too.
        patch = mark_patch(place.kind, {"uid": place.uid}, RECORD, record.text() if record else None, revocable=True)
        await self._api.write("PATCH", place.path("status"), patch, MERGE)
        if record:
            self._recorded[place] = record

    async def _serves(self, name: str) -> bool:
        """A core resource, or an API group."""
        if time.monotonic() >= self._rediscover_at:
            core, others = await self._api.get("/api/v1"), await self._api.get("/apis")
            self._served = {each["name"] for each in (*core["resources"], *others["groups"])}
            self._rediscover_at = time.monotonic() + _DISCOVERY_SECONDS
        return name in self._served

    async def _list(self, path: str, **query: str) -> list[Object]:
        return [item async for page in self._api.pages(path, False, **query) for item in page["items"]]
