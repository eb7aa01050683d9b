"""The way in: a target's signals now, and their history."""

import asyncio
import math
from collections.abc import Callable, Collection, Mapping
from functools import partial
from typing import Self

from trimtab.control.observation import History, Note, Signals
from trimtab.errors import InputError
from trimtab.policy.metrics import Metrics, Preset
from trimtab.policy.spec import Target
from trimtab.prometheus.batching import Batcher, Found, last_seen, preset_signals
from trimtab.prometheus.cadvisor import Pods, Usage, read_usage, unreadable
from trimtab.prometheus.capacity_history import Subject, with_capacity
from trimtab.prometheus.client import Client, open_session
from trimtab.prometheus.cpu_polling import CpuPoller
from trimtab.prometheus.cpu_use import containers_of
from trimtab.prometheus.escaping import fill_in
from trimtab.prometheus.expressions import Expressions, StepExpressions
from trimtab.prometheus.failures import Failure, Reason
from trimtab.prometheus.history import Span, paged, past_signals
from trimtab.prometheus.presets import SYSTEMS
from trimtab.prometheus.reading import COVERAGE, LOAD, Answer, QueryResult, Reading, interpret
from trimtab.prometheus.selection import Selection, selections
from trimtab.prometheus.sightings import Sightings
from trimtab.prometheus.sources import Source

__all__ = ["QueryResult", "Reader", "Reading"]

_DAY = 86400


class Reader:
    """An async context manager. `on_request` gets each request's source and outcome: `Success`, or a reason."""

    def __init__(self, sources: Mapping[str, Source], on_request: Callable[[str, str], None] | None = None) -> None:
        self._sources = dict(sources)
        self._on_request = on_request or (lambda source, outcome: None)

    async def __aenter__(self) -> Self:
        self._session = open_session()
        self._clients = {
            name: Client(source, self._session, partial(self._on_request, name))
            for name, source in self._sources.items()
        }
        self._batchers = {name: Batcher(client) for name, client in self._clients.items()}
        self._pollers = {name: CpuPoller(batcher) for name, batcher in self._batchers.items()}
        self._sightings = {name: Sightings(client) for name, client in self._clients.items()}
        return self

    async def __aexit__(self, *exception: object) -> None:
        for sightings in self._sightings.values():
            await sightings.close()
        for poller in self._pollers.values():
            await poller.close()
        for batcher in self._batchers.values():
            await batcher.close()
        await self._session.close()

    async def read(
        self, metrics: Metrics, namespace: str, target: Target, *, cpu: bool = False, idle: bool = False
    ) -> Reading:
        """Never raises: whatever goes wrong is the reading's `signals.problem`, or with `cpu` a missing `cpu_use`.

        `idle` says that the policy has scaled the target to zero, so its series existed, however long ago.
        """
        templates = _templates(metrics)
        try:
            client = self._client(metrics.source, custom=bool(templates))
            choices = selections(metrics.preset, namespace, target) if metrics.preset else []
        except Failure as failure:
            return Reading(Signals(problem=Note(failure.reason.value, f"Cannot read metrics: {failure.message}.")))

        poller, containers = self._pollers[metrics.source], containers_of(namespace, target)
        request = poller.ask(containers) if cpu else None
        parts = [_custom_answer(client, name, templates, namespace, target) for name in templates]
        if metrics.preset and metrics.signals - templates.keys():
            parts.insert(0, _preset_answers(self._batchers[metrics.source], metrics.preset, choices))
        # Custom answers come later, so they replace the preset's.
        answers = {name: answer for part in await asyncio.gather(*parts) for name, answer in part.items()}
        answers = await _with_past(self._sightings[metrics.source], answers, choices, metrics.empty_is_zero, idle)
        reading = interpret(answers, metrics.empty_is_zero, client.max_age, metrics.source)
        return reading._replace(cpu_use=await poller.answer(containers, request)) if cpu else reading

    async def usage(self, source: str, namespace: str, targets: Mapping[str, Pods]) -> dict[str, Usage]:
        """CPU use by target, in one request. Never raises: whatever goes wrong is each usage's `problem`."""
        try:
            return await read_usage(self._client(source, custom=False), namespace, targets)
        except Failure as failure:
            return dict.fromkeys(targets, unreadable(failure))

    async def history(
        self,
        metrics: Metrics,
        namespace: str,
        target: Target,
        start: float,
        end: float,
        step: float,
        containers: Collection[str] | None = None,
    ) -> History:
        """The request rates, mean latency and gauges over the step that ends at each time. Gaps are left out.

        The last day also has, where they can be read, the pods, the rejections and the CPU use of `containers` or all.
        """
        span = Span.of(start, end, step)
        custom = {name: fill_in(template, namespace, target.name) for name, template in _templates(metrics).items()}
        try:
            client = self._client(metrics.source, custom=bool(custom))
            choices = selections(metrics.preset, namespace, target) if metrics.preset else []
            history = await past_signals(client, choices, custom, span)
        except Failure as failure:
            place = f"history of {namespace}/{target.name} from source {metrics.source}"
            raise InputError(f"{place}: {failure.message}") from None
        zero = "rejected" in metrics.empty_is_zero
        subject = Subject(namespace, target, choices, containers, custom.get("rejected"), zero)
        return await with_capacity(client, subject, history, span)

    async def range(self, source: str, query: str, start: float, end: float, step: float) -> list[tuple[float, float]]:
        """The times and values of a query that gives one series. Negative and non-finite values are gaps."""
        span = Span.of(start, end, step)
        try:
            return sorted((await paged(self._client(source, custom=False), query, span)).items())
        except Failure as failure:
            raise InputError(f"range query to source {source}: {failure.message}") from None

    async def days_percentile(
        self, metrics: Metrics, namespace: str, target: Target, percentile: float, end: float
    ) -> float | None:
        """A preset's latency in the day up to `end`, in seconds. Infinite if it lies above the histogram's bounds."""
        if not metrics.preset:
            return None
        for shape, key, _ in selections(metrics.preset, namespace, target):
            buckets = StepExpressions(shape, key, _DAY * 1000, _DAY).by_signal()["latencyBuckets"]
            queries = [f"histogram_quantile({share}, {buckets})" for share in (percentile / 100, 1)]
            if points := await self.range(metrics.source, queries[0], end, end, 1):
                # Prometheus answers with the last finite bound for everything above it.
                slowest = await self.range(metrics.source, queries[1], end, end, 1)
                return math.inf if slowest == points else points[0][1] / SYSTEMS[metrics.preset].units_per_second
        return None

    def _client(self, source: str, *, custom: bool) -> Client:
        if source not in self._clients:
            raise Failure(Reason.UNKNOWN_SOURCE, f"the operator's settings list no source named {source}")
        if custom and not self._sources[source].allow_queries:
            raise Failure(Reason.QUERIES_FORBIDDEN, f"source {source} allows only presets, so remove metrics.queries")
        return self._clients[source]


def _templates(metrics: Metrics) -> dict[str, str]:
    return metrics.queries.model_dump(by_alias=True, exclude_none=True) if metrics.queries else {}


async def _with_past(
    sightings: Sightings,
    answers: Mapping[str, Answer],
    choices: list[Selection],
    empty_is_zero: Collection[str],
    idle: bool,
) -> dict[str, Answer]:
    """Adds whether each has ever matched. A preset's signals share their labels, so they count as one."""
    keys = {name: tuple(choices) if each.from_preset else each.query for name, each in answers.items() if each.query}
    found = {keys[name] for name in keys if isinstance(series := answers[name].series, list) and series}
    matched = {key: sightings.notice(key, key in found) for key in set(keys.values())}
    if idle:
        matched |= {keys[name]: True for name in empty_is_zero if name in keys}
    doubted = {
        keys[name]: [Expressions(shape, [key]).age() for shape, key, _ in choices] if each.from_preset else [each.query]
        for name, each in answers.items()
        if empty_is_zero and name in LOAD and each.series == [] and not matched[keys[name]]
    }
    matched |= zip(doubted, await asyncio.gather(*(sightings.search(*each) for each in doubted.items())), strict=True)
    return {name: each._replace(has_matched=name in keys and matched[keys[name]]) for name, each in answers.items()}


async def _custom_answer(
    client: Client, name: str, templates: Mapping[str, str], namespace: str, target: Target
) -> dict[str, Answer]:
    query = fill_in(templates[name], namespace, target.name)
    try:
        reply = await client.custom(query, namespace, templates[name], frozenset(templates.values()))
    except Failure as failure:
        return {name: Answer(query, failure)}
    return {name: Answer(query, reply.series, reply.partial)}


async def _preset_answers(batcher: Batcher, preset: Preset, choices: list[Selection]) -> dict[str, Answer]:
    try:
        selection, found = await _search(batcher, choices)
    except Failure as failure:
        return {name: Answer(query, failure) for name, query in _queries(choices[0]).items()}
    units = SYSTEMS[preset].units_per_second
    return {
        name: Answer(query, found.by_signal.get(name, []), found.partial, from_preset=True, units_per_second=units)
        for name, query in _queries(selection).items()
    } | {name: Answer("", found.by_signal[name]) for name in COVERAGE if name in found.by_signal}


async def _search(batcher: Batcher, choices: list[Selection]) -> tuple[Selection, Found]:
    # Data that stopped arriving drops out of queries after five minutes. The second pass tells that from idleness.
    for question in (preset_signals, last_seen):
        for selection in choices:
            found = await batcher.fetch(selection, question)
            if found.by_signal or found.partial:
                return selection, found
    return choices[0], Found({}, partial=False)


def _queries(selection: Selection) -> dict[str, str]:
    return Expressions(selection.shape, [selection.key]).by_signal()
