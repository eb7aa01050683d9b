"""One request for all the targets that ask for the same series at about the same time."""

import asyncio
from collections import defaultdict
from collections.abc import Awaitable, Callable, Collection
from typing import NamedTuple

from trimtab.prometheus.client import Client
from trimtab.prometheus.expressions import SIGNAL_LABEL, Expressions, combined
from trimtab.prometheus.replies import Reply, Series
from trimtab.prometheus.selection import Key, Selection, Shape

WINDOW = 0.02
MOST_TARGETS = 200
LONGEST_MEMORY = "1h"

Question = Callable[[Client, Shape, Collection[Key], str | None], Awaitable[Reply]]
"""Asks about these targets, whose namespace is given if they share one. The series carry the shape's key labels."""


async def preset_signals(client: Client, shape: Shape, keys: Collection[Key], namespace: str | None) -> Reply:
    expressions = Expressions(shape, keys)
    return await client.preset(combined(expressions.by_signal() | expressions.coverage()), namespace)


async def last_seen(client: Client, shape: Shape, keys: Collection[Key], namespace: str | None) -> Reply:
    """Only the age of a preset's signals, looking further back than a query does."""
    return await client.preset(combined({"age": Expressions(shape, keys).age()}), namespace, LONGEST_MEMORY)


class Found(NamedTuple):
    """One target's part of a reply."""

    by_signal: dict[str, list[Series]]
    partial: bool


class _Batch(NamedTuple):
    keys: dict[Key, str]
    """With the namespace of each."""
    reply: asyncio.Task[tuple[dict[Key, dict[str, list[Series]]], bool]]


class Batcher:
    def __init__(self, client: Client) -> None:
        self._client = client
        self._open: dict[tuple[Shape, Question], _Batch] = {}
        self._tasks: set[asyncio.Task[object]] = set()

    async def fetch(self, selection: Selection, question: Question) -> Found:
        kind = selection.shape, question
        batch = self._open.get(kind)
        if batch is None or len(batch.keys) >= MOST_TARGETS:
            keys: dict[Key, str] = {}
            batch = self._open[kind] = _Batch(keys, asyncio.create_task(self._send(*kind, keys)))
            self._tasks.add(batch.reply)
            batch.reply.add_done_callback(self._forget)
        batch.keys[selection.key] = selection.namespace
        # One policy's deletion must not cancel the request that others wait for.
        by_key, partial = await asyncio.shield(batch.reply)
        return Found(by_key.get(selection.key, {}), partial)

    async def close(self) -> None:
        for task in self._tasks:
            task.cancel()
        await asyncio.gather(*self._tasks, return_exceptions=True)

    def _forget(self, task: asyncio.Task[object]) -> None:
        self._tasks.discard(task)
        if not task.cancelled():
            task.exception()  # or asyncio would log a failure whose readers have all left

    async def _send(
        self, shape: Shape, question: Question, keys: dict[Key, str]
    ) -> tuple[dict[Key, dict[str, list[Series]]], bool]:
        await asyncio.sleep(WINDOW)
        if (newest := self._open.get((shape, question))) and newest.keys is keys:
            del self._open[shape, question]
        first, *others = set(keys.values())
        reply = await question(self._client, shape, keys, None if others else first)
        key_labels = shape.key_labels
        by_key: dict[Key, dict[str, list[Series]]] = defaultdict(dict)
        for series in reply.series:
            key = tuple(series.labels.get(label, "") for label in key_labels)
            by_key[key].setdefault(series.labels.get(SIGNAL_LABEL, ""), []).append(series)
        return by_key, reply.partial
