"""Wakes a workload that a policy left at zero, once that policy is gone or has stopped scaling it. No HPA would.

The workload is marked with the policy's UID before it is scaled to zero. So this needs no finalizer, and also works for
a deletion that happened while no operator ran.
"""

import asyncio
import logging
import time
from collections.abc import Callable

from trimtab.kube.client.api import ApiError
from trimtab.kube.workloads.scaling import Workloads
from trimtab.kube.workloads.snapshots import Snapshot
from trimtab.policy.spec import Target

log = logging.getLogger(__name__)

SWEEP_SECONDS = 2.0
_RETRY_SECONDS = 15.0

Watches = Callable[[str, str, Target], bool]
"""Whether the policy with this UID, in this namespace, still answers for the target."""


class ScaledToZero:
    def __init__(self, workloads: Workloads, watches: Watches) -> None:
        self._workloads, self._watches = workloads, watches
        self._retry_at: dict[str, float] = {}

    async def run(self) -> None:
        while True:
            await asyncio.sleep(SWEEP_SECONDS)
            await self.sweep()

    async def sweep(self) -> None:
        self._retry_at = {uid: due for uid, due in self._retry_at.items() if due > time.monotonic()}
        await asyncio.gather(
            *(
                self._settle(namespace, Target.model_construct(name=name, kind=kind), seen, seen.scaled_to_zero_by)
                for (_, kind), cache in self._workloads.caches.items()
                for (namespace, name), seen in cache.items.items()
                if seen.scaled_to_zero_by and seen.uid not in self._retry_at
            )
        )

    async def _settle(self, namespace: str, target: Target, seen: Snapshot, policy_uid: str) -> None:
        context = {"namespace": namespace, "target": target.name}
        try:
            if seen.workload.replicas:
                # Or a later zero of somebody else's would be taken for ours.
                await self._workloads.mark(namespace, target, seen, None)
            elif not self._watches(policy_uid, namespace, target):
                await self._workloads.scale(namespace, target, seen, 1)
                log.info("Scaled from 0 to 1, since no policy is left to wake it", extra=context)
            elif seen.mark_at_risk:
                await self._workloads.mark(namespace, target, seen, policy_uid)
        except ApiError as error:
            if error.status not in (404, 409):
                log.warning("Cannot tidy up after a scale to zero: %s", error, extra=context)
                self._retry_at[seen.uid] = time.monotonic() + _RETRY_SECONDS
