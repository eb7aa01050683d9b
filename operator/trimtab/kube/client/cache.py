"""A local copy of one kind of object, cut down to the fields that are needed and kept current by a watch."""

import asyncio
import logging
import random
from collections.abc import Callable
from typing import Generic, TypeVar

from trimtab.kube.client.api import Api, ApiError, Object, Resource
from trimtab.kube.client.shard import Shard

log = logging.getLogger(__name__)

Item = TypeVar("Item")
Key = tuple[str, str]
"""Namespace and name."""

_LONGEST_PAUSE = 10.0


class Cache(Generic[Item]):
    """kopf's watches cannot serve here: they never report what was deleted while they were disconnected."""

    def __init__(
        self,
        api: Api,
        resource: Resource,
        shard: Shard,
        trim: Callable[[Object], Item],
        outdates: Callable[[Item, Item], bool] = lambda held, offered: False,
    ) -> None:
        self.items: dict[Key, Item] = {}
        self.revision = 0
        """Grows whenever `items` changes."""
        self._api, self._resource, self._trim, self._outdates = api, resource, trim, outdates
        self._scopes, self._query = shard.scopes, shard.query
        self._faults = dict.fromkeys(self._scopes, "not listed yet")
        self._tried = {scope: asyncio.Event() for scope in self._scopes}

    @property
    def current(self) -> bool:
        return not self._faults

    def check(self, namespace: str) -> None:
        """Raises ApiError if this namespace's items may be out of date."""
        if fault := self._faults.get(namespace) or self._faults.get(None):
            raise ApiError(0, f"cannot watch {self._resource.plural}: {fault}")

    def offer(self, key: Key, item: Item) -> None:
        held = self.items.get(key)
        if held is None or (held != item and not self._outdates(held, item)):
            self.items[key] = item
            self.revision += 1

    async def first_attempt(self) -> None:
        for tried in self._tried.values():
            await tried.wait()

    async def run(self) -> None:
        await asyncio.gather(*map(self._follow, self._scopes))

    async def _follow(self, scope: str | None) -> None:
        pause = 0.5
        while True:
            try:
                version = await self._list(scope)
                while True:
                    version = await self._watch(scope, version)
                    pause = 0.5
                    await asyncio.sleep(0.1)  # A proxy that ends every watch at once must not make this spin.
            except ApiError as error:
                # 410 is routine: the version that we hold has been compacted away.
                if error.status != 410:
                    log.warning("Cannot watch %s: %s", self._resource.plural, error)
                    self._faults[scope] = str(error)
            self._tried[scope].set()
            await asyncio.sleep(pause * random.uniform(0.5, 1))
            pause = min(2 * pause, _LONGEST_PAUSE)

    async def _list(self, scope: str | None) -> str:
        listed: dict[Key, Item] = {}
        version = ""
        async for page in self._api.pages(self._resource.path(scope), False, **self._query):
            for found in page["items"]:
                listed.update(self._trimmed(found))
            version = page["metadata"]["resourceVersion"]
        self.items = {key: item for key, item in self.items.items() if scope not in (None, key[0])} | listed
        self.revision += 1
        self._faults.pop(scope, None)
        self._tried[scope].set()
        return version

    async def _watch(self, scope: str | None, version: str) -> str:
        async for change, found in self._api.watch(self._resource.path(scope), version, **self._query):
            version = found["metadata"]["resourceVersion"]
            if change == "DELETED":
                self.items.pop(_key_of(found), None)
                self.revision += 1
            elif change != "BOOKMARK":
                for key, item in self._trimmed(found).items():
                    self.offer(key, item)
        return version

    def _trimmed(self, found: Object) -> dict[Key, Item]:
        """Empty for an object that cannot be read: one tenant's manifest must not end the watch for all."""
        try:
            return {_key_of(found): self._trim(found)}
        except Exception:
            log.exception("Cannot read %s %s", self._resource.plural, "/".join(_key_of(found)))
            self.items.pop(_key_of(found), None)
            self.revision += 1
            return {}


def _key_of(found: Object) -> Key:
    return found["metadata"]["namespace"], found["metadata"]["name"]
