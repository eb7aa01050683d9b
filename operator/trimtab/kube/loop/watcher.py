"""kopf, used for its watch on policies alone.

Its timers die silently, and they and its change handlers add finalizers or annotations. `on.event` does neither.
"""

import asyncio
import itertools
import logging
from collections.abc import Iterator
from typing import Any

import kopf

from trimtab.kube.client.api import DEADLINE, POLICIES, WATCH_DEADLINE, WATCH_SECONDS, Api, ApiError, group_path
from trimtab.kube.client.shard import Shard
from trimtab.kube.loop.fleet import Fleet
from trimtab.policy.spec import GROUP, PLURAL, VERSION

log = logging.getLogger(__name__)


class _EndlessBackoff:
    """When kopf runs out of retries, the watch ends and the process carries on without it."""

    def __iter__(self) -> Iterator[float]:
        return itertools.chain((0.5, 1, 2), itertools.repeat(5))


class _NoDiffs(kopf.DiffBaseStorage):
    """kopf would copy and compare every version of every policy, for change handlers that we do not have."""

    def build(self, **_: Any) -> kopf.BodyEssence:
        return {}

    def fetch(self, **_: Any) -> None:
        return None

    def store(self, **_: Any) -> None:
        return None


async def await_policies(api: Api, fleet: Fleet) -> None:
    """kopf looks for the resource only once, and a chart creates the CRD and the operator together."""
    pause = 0.5
    while True:
        try:
            await api.get(group_path(POLICIES.api_version))
            if any(group["name"] == GROUP for group in (await api.get("/apis"))["groups"]):
                await fleet.resync()
                return
        except ApiError as error:
            cause = "the AutoscalerPolicy CRD is not installed" if error.status == 404 else error
            log.warning("Waiting to list the policies: %s", cause)
        await asyncio.sleep(pause)
        pause = min(2 * pause, 10)


async def watch_policies(api: Api, fleet: Fleet, shard: Shard) -> None:
    """Returns after SIGTERM or SIGINT, once the fleet has stopped."""
    registry = kopf.OperatorRegistry()

    @kopf.on.login(registry=registry)
    async def login(**_: Any) -> kopf.AiohttpSession:
        # kopf closes its session after a 401 and comes straight back for another.
        if next(logins):
            await asyncio.sleep(1)
        return kopf.AiohttpSession(server=api.server, aiohttp_session=api.new_session())

    @kopf.on.event(GROUP, VERSION, PLURAL, registry=registry)
    async def changed(**given: Any) -> None:
        event = given["event"]
        if event["type"] == "DELETED":
            fleet.forget(event["object"]["metadata"]["uid"])
        else:
            fleet.notice(event["object"])

    # Here and not later: kopf goes on to cancel every task that began after it did.
    @kopf.on.cleanup(registry=registry)
    async def stop(**_: Any) -> None:
        await fleet.stop()

    logins = itertools.count()
    await kopf.operator(
        registry=registry,
        settings=_settings(shard),
        standalone=True,
        clusterwide=not shard.namespaces,
        namespaces=shard.namespaces,
    )


def _settings(shard: Shard) -> kopf.OperatorSettings:
    settings = kopf.OperatorSettings()
    settings.scanning.disabled = True  # It would need rights on every CRD and namespace.
    settings.posting.enabled = False
    settings.persistence.diffbase_storage = _NoDiffs()
    settings.networking.request_timeout = 3 * DEADLINE
    settings.networking.connect_timeout = DEADLINE
    settings.networking.error_backoffs = _EndlessBackoff()
    settings.watching.server_timeout = WATCH_SECONDS
    settings.watching.client_timeout = WATCH_DEADLINE
    settings.watching.inactivity_timeout = WATCH_DEADLINE
    settings.watching.chunk_size = 100
    if shard.selector:
        settings.watching.label_selectors[GROUP, VERSION, PLURAL] = shard.selector
    return settings
