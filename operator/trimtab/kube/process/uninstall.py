"""Before an uninstall: leaves no workload at a zero or a trial limit that only a running operator would end.

A stopping operator cannot do this itself, because an uninstall removes its rights while it stops.
"""

import asyncio
import logging
import time

from trimtab.kube.client.api import Api
from trimtab.kube.client.credentials import Credentials
from trimtab.kube.client.fence import Fence
from trimtab.kube.client.login.access import Access
from trimtab.kube.client.shard import Shard
from trimtab.kube.cpu.resizer import Resizer
from trimtab.kube.election import Lease, LeaseName
from trimtab.kube.workloads.scaled_to_zero import ScaledToZero
from trimtab.kube.workloads.scaling import Workloads

log = logging.getLogger(__name__)

_PATIENCE_SECONDS = 40.0


async def clean_up(shard: Shard, lease_name: LeaseName | None, access: Access, lax_certificates: bool) -> bool:
    """Whether nothing is left. The Lease is not released, so no copy starts again before it is removed."""
    fence = Fence()
    async with Api(await Credentials.load(access, lax_certificates), fence=fence if lease_name else None) as api:
        workloads = Workloads(api, shard)
        tasks = [asyncio.create_task(cache.run()) for cache in workloads.caches.values()]
        try:
            if lease_name:
                lease = Lease(api, lease_name, fence)
                last_term = await lease.seize()
                tasks.append(asyncio.create_task(lease.keep()))
                await asyncio.sleep(last_term)
            return await _sweep_until_clean(api, workloads)
        finally:
            for task in tasks:
                task.cancel()
            await asyncio.gather(*tasks, return_exceptions=True)


async def _sweep_until_clean(api: Api, workloads: Workloads) -> bool:
    resizer, scaled_to_zero = Resizer(api, workloads), ScaledToZero(workloads, lambda *_: False)
    for cache in workloads.caches.values():
        await cache.first_attempt()
    deadline = time.monotonic() + _PATIENCE_SECONDS
    while left := _marked(workloads):
        if time.monotonic() > deadline:
            log.error("These may still be at zero or at a trial limit: %s", ", ".join(left))
            return False
        await resizer.sweep()
        await scaled_to_zero.sweep()
        await asyncio.sleep(0.5)
    log.info("No workload that can be seen is left at zero or at a trial limit")
    return True


def _marked(workloads: Workloads) -> list[str]:
    return [
        "/".join(key)
        for cache in workloads.caches.values()
        for key, seen in cache.items.items()
        if seen.scaled_to_zero_by or (seen.template and seen.template.record)
    ]
