"""All the policies: a loop for each that exists, and none for one that is gone."""

import asyncio
import contextlib
import logging
import time

from trimtab.kube.backend import Cluster
from trimtab.kube.client.api import POLICIES, ApiError, Object
from trimtab.kube.client.shard import Shard
from trimtab.kube.loop.runner import Runner
from trimtab.kube.status.telemetry import Telemetry
from trimtab.policy.spec import Target

log = logging.getLogger(__name__)

RESYNC_SECONDS = 120.0
OVERDUE_SECONDS = 180.0
_SAVES_AT_ONCE = 8  # fewer than a namespace's limit, so that a scale never queues behind statuses
_FINISHING_SECONDS = 20.0
_RESTORING_SECONDS = 8.0


class Fleet:
    def __init__(self, cluster: Cluster, telemetry: Telemetry, shard: Shard) -> None:
        self.complete = asyncio.Event()
        """Set once every policy is known. Until then none ticks, or a younger one could act before its elder."""
        self._cluster, self._telemetry, self._shard = cluster, telemetry, shard
        self._runners: dict[str, Runner] = {}
        self._tasks: dict[str, asyncio.Task[None]] = {}
        self._saves = asyncio.Semaphore(_SAVES_AT_ONCE)
        self._awaited: dict[str, int] = {}
        self._deaf = self._stopped = False

    def notice(self, body: Object) -> None:
        uid = body["metadata"]["uid"]
        if uid in self._runners:
            self._runners[uid].notice(body)
        else:
            self._runners[uid] = runner = Runner(self._cluster, self._telemetry, self._saves, body)
            self._tasks[uid] = asyncio.create_task(self._run(runner))
        if self._runners[uid].generation >= self._awaited.get(uid, 0):
            self._heard_of(uid)

    def forget(self, uid: str) -> None:
        if runner := self._runners.pop(uid, None):
            self._tasks.pop(uid).cancel()
            self._cluster.conflicts.claim(runner.policy, ())
            self._cluster.resizer.hold(uid, ())
            self._telemetry.forget(runner.policy)
        self._heard_of(uid)

    def watches(self, uid: str, namespace: str, target: Target) -> bool:
        runner = self._runners.get(uid)
        return runner is not None and runner.policy.namespace == namespace and runner.answers_for(target)

    async def resync(self) -> None:
        """Checks the watch against a list. kopf reports neither a deletion that it missed nor a watch that died."""
        known = set(self._runners)
        listed = {
            found["metadata"]["uid"]: found["metadata"]["generation"]
            for scope in self._shard.scopes
            async for page in self._cluster.api.pages(POLICIES.path(scope), metadata_only=True, **self._shard.query)
            for found in page["items"]
        }
        self._deaf = bool(self._awaited.keys() & listed.keys())
        self._awaited = {
            uid: generation
            for uid, generation in listed.items()
            if uid not in self._runners or self._runners[uid].generation < generation
        }
        for uid in known - listed.keys():
            self.forget(uid)
        if not self._awaited:
            self.complete.set()

    async def keep_resyncing(self) -> None:
        while True:
            await asyncio.sleep(RESYNC_SECONDS)
            try:
                await self.resync()
            except ApiError as error:
                log.warning("Cannot list the policies: %s", error)

    def ailment(self) -> str | None:
        """What a restart would cure. An unreachable API server or Prometheus is not such a thing."""
        if self._deaf:
            return "the watch on policies has stopped delivering"
        if self.complete.is_set():
            overdue = sum(runner.due + OVERDUE_SECONDS < time.monotonic() for runner in self._runners.values())
            if overdue:
                return f"{overdue} of {len(self._runners)} policies have stopped ticking"
        return None

    async def stop(self, gracefully: bool = True) -> None:
        """Only a leader has anything to finish, save or undo."""
        gracefully, self._stopped = gracefully and not self._stopped, True
        for runner in self._runners.values():
            runner.stop()
        if gracefully and self._tasks and self.complete.is_set():
            await asyncio.wait(self._tasks.values(), timeout=_FINISHING_SECONDS)
        for task in self._tasks.values():
            task.cancel()
        await asyncio.gather(*self._tasks.values(), return_exceptions=True)
        if not gracefully:
            return
        # The operator may never come back, so no trial is left running.
        for uid in self._runners:
            self._cluster.resizer.hold(uid, ())
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(_RESTORING_SECONDS):
                await self._cluster.resizer.sweep()

    def _heard_of(self, uid: str) -> None:
        if self._awaited.pop(uid, None) is not None and not self._awaited:
            self._deaf = False
            self.complete.set()

    async def _run(self, runner: Runner) -> None:
        await self.complete.wait()
        await runner.run()
