"""The operator's own tick, run against a simulated backend on a simulated clock."""

import math
from collections.abc import Coroutine, Iterator
from dataclasses import replace
from typing import Any, Protocol, TypeVar, cast

from trimtab.control.backend import Backend, tick
from trimtab.control.plan import Plan
from trimtab.control.state import State, new_state

Result = TypeVar("Result")


class SimulatedBackend(Backend, Protocol):
    def run_until(self, time: float) -> None:
        """In seconds from the start."""


def in_auto(plan: Plan) -> Plan:
    """A simulation asks what a policy would do, whatever its mode."""
    targets = {name: replace(own, mode="Auto") for name, own in plan.targets.items()}
    return replace(plan, targets=targets, cpu=plan.cpu and replace(plan.cpu, mode="Auto"))


def ticks(backend: SimulatedBackend, plan: Plan, seed: int, duration: float) -> Iterator[tuple[float, State]]:
    """The time and the state after each tick, and once more at the end, where nothing is left to decide."""
    state = new_state(seed)
    for number in range(math.ceil(duration / plan.interval) + 1):
        time = min(number * plan.interval, duration)
        backend.run_until(time)
        if time < duration:
            _, state = _at_once(tick(backend, plan, state))
        yield time, state


def _at_once(coroutine: Coroutine[Any, Any, Result]) -> Result:
    """A simulated backend never waits, so it needs no event loop, which would also swallow the first Ctrl-C."""
    try:
        coroutine.send(None)
    except StopIteration as finished:
        return cast(Result, finished.value)
    raise RuntimeError("a simulated backend must not wait")
