"""The operator's process: its parts, and the order in which they start and stop."""

import asyncio
import gc
import logging
import signal
from collections.abc import Coroutine
from importlib.metadata import version
from typing import Any, NamedTuple

from trimtab.kube.backend import Cluster
from trimtab.kube.client.api import Api
from trimtab.kube.client.cache import Cache
from trimtab.kube.client.credentials import Credentials
from trimtab.kube.client.fence import Fence
from trimtab.kube.client.login.access import Access
from trimtab.kube.client.shard import Shard
from trimtab.kube.cpu.resizer import Resizer
from trimtab.kube.election import Lease, LeaseName
from trimtab.kube.loop.fleet import Fleet
from trimtab.kube.loop.watcher import await_policies, watch_policies
from trimtab.kube.process.endpoints import Address, serving
from trimtab.kube.process.settings import Settings
from trimtab.kube.status.telemetry import Telemetry
from trimtab.kube.workloads.conflicts import Conflicts
from trimtab.kube.workloads.scaled_to_zero import ScaledToZero
from trimtab.kube.workloads.scaling import Workloads
from trimtab.prometheus.reader import Reader

log = logging.getLogger(__name__)


class Options(NamedTuple):
    settings: Settings
    shard: Shard
    address: Address
    lease: LeaseName | None
    access: Access
    lax_certificates: bool


async def operate(options: Options) -> None:
    """Runs until a signal. If a part fails the whole ends, so that it is restarted and not left half alive."""
    _calm_the_collector()
    telemetry, fence = Telemetry(), Fence()
    credentials = await Credentials.load(options.access, options.lax_certificates)
    async with (
        Api(credentials, telemetry.asked_kubernetes, fence if options.lease else None) as api,
        Reader(options.settings.sources, on_request=telemetry.asked_prometheus) as reader,
    ):
        workloads = Workloads(api, options.shard)
        cluster = Cluster(api, workloads, Conflicts(api, options.shard), reader, Resizer(api, workloads))
        lease = Lease(api, options.lease, fence) if options.lease else None
        process = _Process(cluster, Fleet(cluster, telemetry, options.shard), options.shard, lease)
        telemetry.leader.set_function(lambda: not lease or fence.open)
        async with serving(options.address, telemetry.registry, process.fleet.ailment, process.unready):
            log.info("Trimtab %s is watching %s", version("trimtab"), options.shard)
            if not options.settings.sources:
                log.warning("The settings list no sources, so every policy will hold")
            await process.run()
    log.info("Stopped")


def _calm_the_collector() -> None:
    """A slot's ticks hold many objects for a moment. By default each such burst has the whole heap searched."""
    gc.collect()
    gc.freeze()
    gc.set_threshold(20_000)


class _Process:
    def __init__(self, cluster: Cluster, fleet: Fleet, shard: Shard, lease: Lease | None) -> None:
        self.fleet = fleet
        self._cluster, self._shard, self._lease = cluster, shard, lease
        self._caches: list[Cache[Any]] = [*cluster.workloads.caches.values(), cluster.conflicts.hpas]
        self._elected = asyncio.Event()

    def unready(self) -> str | None:
        """A standby is ready when it could take over, or a rolling update would never end."""
        if self._lease and self._lease.fault:
            return self._lease.fault
        if self._elected.is_set() and not self.fleet.complete.is_set():
            return "the policies are not listed yet"
        return None if all(cache.current for cache in self._caches) else "the workloads cannot be watched"

    async def run(self) -> None:
        # All are started now, because kopf ends by cancelling every task that began after it did.
        parts: list[Coroutine[Any, Any, None]] = [
            self._lead(),
            self._elect(),
            self._keep_resyncing(),
            self._tidy_up(),
            *(cache.run() for cache in self._caches),
        ]
        tasks = [asyncio.create_task(part) for part in parts]
        # kopf takes the signals over when it starts.
        for number in (signal.SIGINT, signal.SIGTERM):
            asyncio.get_running_loop().add_signal_handler(number, tasks[0].cancel)
        try:
            ended, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
        finally:
            await self.fleet.stop(gracefully=self._lease.leading if self._lease else True)
            for task in tasks:
                task.cancel()
            await asyncio.gather(*tasks, return_exceptions=True)
            if self._lease:
                await self._lease.release()
        for task in ended:
            if not task.cancelled():
                task.result()

    async def _elect(self) -> None:
        if self._lease:
            await self._lease.acquire()
        self._elected.set()
        await (self._lease.keep() if self._lease else asyncio.Event().wait())

    async def _lead(self) -> None:
        """Policies are first read now, so that their state is the last that the previous leader could write."""
        await self._elected.wait()
        await await_policies(self._cluster.api, self.fleet)
        for cache in self._caches:
            await cache.first_attempt()
        await watch_policies(self._cluster.api, self.fleet, self._shard)

    async def _keep_resyncing(self) -> None:
        await self._elected.wait()
        await self.fleet.keep_resyncing()

    async def _tidy_up(self) -> None:
        """Only once every policy is known can one be known to be gone."""
        await self.fleet.complete.wait()
        await asyncio.gather(
            self._cluster.resizer.run(), ScaledToZero(self._cluster.workloads, self.fleet.watches).run()
        )
