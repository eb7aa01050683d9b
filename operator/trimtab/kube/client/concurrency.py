"""Fair shares of the calls to the API server, so that writes stuck behind one tenant's slow webhook delay no other."""

import asyncio
from collections.abc import AsyncIterator, Hashable
from contextlib import AsyncExitStack, asynccontextmanager
from contextvars import ContextVar
from weakref import WeakValueDictionary

_PER_POLICY, _PER_NAMESPACE, _IN_ALL = 8, 16, 48

caller: ContextVar[tuple[str, str] | None] = ContextVar("caller", default=None)
"""The namespace and name of the policy that the running task works for."""


class ConcurrencyLimit:
    def __init__(self) -> None:
        # A lane lasts only while a call holds or awaits it.
        self._lanes: WeakValueDictionary[Hashable, asyncio.Semaphore] = WeakValueDictionary()

    @asynccontextmanager
    async def take(self) -> AsyncIterator[None]:
        # The narrowest comes first, so that a backlog holds no shared slot while it waits.
        own = [(policy, _PER_POLICY), (policy[0], _PER_NAMESPACE)] if (policy := caller.get()) else []
        async with AsyncExitStack() as held:
            for key, slots in (*own, (None, _IN_ALL)):
                await held.enter_async_context(self._lanes.setdefault(key, asyncio.Semaphore(slots)))
            yield
