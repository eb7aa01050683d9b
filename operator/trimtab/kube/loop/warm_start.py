"""Reads a new policy's history in the background, so that its ticks never wait for it."""

import asyncio
import logging
import time
from collections.abc import Awaitable, Callable, Collection, Hashable
from dataclasses import replace
from functools import cache, partial
from typing import TypeVar

from trimtab.control.handover import baseline
from trimtab.control.plan import Plan, TargetPlan
from trimtab.control.replicas.history import SPAN, adopt, learn_from_history, step_for
from trimtab.control.replicas.state import TargetState
from trimtab.control.state import State
from trimtab.errors import InputError
from trimtab.kube.loop.past import read_past
from trimtab.kube.workloads.cpu_signals import cores_requested
from trimtab.kube.workloads.scaling import Workloads
from trimtab.policy.spec import Spec, Target
from trimtab.prometheus.reader import Reader

log = logging.getLogger(__name__)

Result = TypeVar("Result")

_ATTEMPTS, _RETRY_SECONDS = 3, 60.0
# Python runs one thread at a time, so the numeric work rests for longer than it ran, to leave the ticks their share.
_REST_PER_SECOND = 3.0


@cache
def _turn() -> asyncio.Lock:
    """One history at a time in the whole process: each is a few megabytes and a second of work."""
    return asyncio.Lock()


async def _in_turn(read: Callable[[], Awaitable[Result]]) -> Result:
    await _turn().acquire()
    started = time.process_time()  # not the clock: waiting for a slow source has cost the ticks nothing
    try:
        return await read()
    finally:
        worked = time.process_time() - started
        asyncio.get_running_loop().call_later(_REST_PER_SECOND * worked, _turn().release)


class WarmStart:
    def __init__(self, reader: Reader, workloads: Workloads, namespace: str) -> None:
        self._reader, self._workloads, self._namespace = reader, workloads, namespace
        self._tasks: dict[tuple[str, str], asyncio.Task[TargetState | None]] = {}
        self._baselines: dict[str, tuple[Hashable, asyncio.Task[baseline.Baseline | None]]] = {}

    def advance(self, spec: Spec, plan: Plan, state: State) -> State:
        """Starts what is due, and gives the state with whatever has finished."""
        for target in spec.targets:
            own, known = plan.targets.get(target.name), state.targets.get(target.name)
            # A reset means to start afresh, and history would bring the old workload back.
            if not own or not known or known.reset or own.mode == "Paused":
                continue
            # The baseline comes second, so that no policy's learning waits for another's.
            if known.history_read:
                changed = self._with_baseline(spec, target, own, known)
            else:
                changed = self._with_lessons(spec, target, own, known, state.seed)
            if changed:
                state = replace(state, targets={**state.targets, target.name: changed})
        return state

    def cancel(self) -> None:
        for task in (*self._tasks.values(), *(task for _, task in self._baselines.values())):
            task.cancel()

    def _with_lessons(
        self, spec: Spec, target: Target, plan: TargetPlan, known: TargetState, seed: int
    ) -> TargetState | None:
        key = target.name, plan.basis  # what was read for another objective is of no use
        if (task := self._tasks.get(key)) is None:
            if not known.unobserved:
                self._tasks[key] = asyncio.create_task(
                    self._try(target, partial(self._learn, spec, target, plan, seed))
                )
        elif task.done():
            known = known.deep_copy()
            adopt(known, self._tasks.pop(key).result())
            return known
        return None

    def _with_baseline(self, spec: Spec, target: Target, plan: TargetPlan, known: TargetState) -> TargetState | None:
        ledger = known.ledger
        if not ledger.wanted or not ledger.is_kept_for(plan):
            return None
        key = ledger.wanted, ledger.metrics, ledger.threshold
        asked, task = self._baselines.get(target.name, (None, None))
        if task is None or asked != key:
            if task:
                task.cancel()
            if not known.unobserved:
                read = partial(self._read_baseline, spec, target, plan, ledger.wanted.end)
                self._baselines[target.name] = key, asyncio.create_task(self._try(target, read))
        # After a failure the request stays in the state, for the next leader to try.
        elif task.done() and not task.cancelled() and (found := task.result()):
            del self._baselines[target.name]
            known = known.deep_copy()
            baseline.adopt(known.ledger, found)
            return known
        return None

    async def _try(self, target: Target, read: Callable[[], Awaitable[Result]]) -> Result | None:
        for attempt in range(_ATTEMPTS):
            await asyncio.sleep(_RETRY_SECONDS * attempt)
            try:
                return await _in_turn(read)
            except InputError as error:
                log.warning("Cannot read the %s", error)
            except Exception:
                log.exception("Cannot learn from the history of %s/%s", self._namespace, target.name)
                break
        return None

    async def _learn(self, spec: Spec, target: Target, plan: TargetPlan, seed: int) -> TargetState | None:
        now, (containers, request) = time.time(), self._pod_of(target)
        history = await self._reader.history(
            spec.metrics, self._namespace, target, now - SPAN, now, step_for(plan), containers
        )
        learned = await asyncio.to_thread(learn_from_history, plan, history, seed, request)
        if learned:
            hours = len(history) * step_for(plan) / 3600
            log.info("Learned from %.1f hours of history of %s/%s", hours, self._namespace, target.name)
        return learned

    async def _read_baseline(self, spec: Spec, target: Target, plan: TargetPlan, end: float) -> baseline.Baseline:
        containers, request = self._pod_of(target)
        past = await read_past(self._reader, spec.metrics, self._namespace, target, plan, end, containers)
        return await asyncio.to_thread(baseline.baseline_of, plan, past, end, request)

    def _pod_of(self, target: Target) -> tuple[Collection[str] | None, float | None]:
        """The containers whose CPU use counts, and the cores that it requests."""
        known = self._workloads.cached(self._namespace, target)
        template = known.template if known else None
        return template.measured if template else None, cores_requested(template, {})
