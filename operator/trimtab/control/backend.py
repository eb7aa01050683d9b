"""The seam between the controller and a world, real or simulated, and the one tick that runs across it."""

from collections.abc import Awaitable, Callable, Collection, Mapping
from types import MappingProxyType
from typing import NamedTuple, Protocol

from trimtab.control.decide import decide
from trimtab.control.decision import Decision
from trimtab.control.observation import Note, Observation
from trimtab.control.plan import Plan
from trimtab.control.state import State, resize_refused, write_failed

_ATTEMPTS = 4

Decider = Callable[[Plan, State, Observation, float], Awaitable[tuple[Decision, State]]]


class Applied(NamedTuple):
    """What a world did not take of a decision."""

    counts_refused: Collection[str] = ()
    limits_denied: Mapping[str, tuple[int, Note]] = MappingProxyType({})
    """The limit that stays in force, and why, where asking again would not change the answer."""


class Backend(Protocol):
    def now(self) -> float:
        """Unix time."""

    async def observe(self) -> Observation: ...

    async def apply(self, decision: Decision, may_retry: bool) -> Applied | None:
        """None asks for a new decision, because the world has changed since it was observed. Only if `may_retry`."""


async def _decide_here(plan: Plan, state: State, observation: Observation, now: float) -> tuple[Decision, State]:
    return decide(plan, state, observation, now)


async def tick(
    backend: Backend, plan: Plan, previous: State, decider: Decider = _decide_here
) -> tuple[Decision, State]:
    """`decider` lets the operator call `decide` in a thread."""
    applied, attempts = None, 0
    while applied is None:
        attempts += 1
        observation = await backend.observe()
        decision, state = await decider(plan, previous, observation, backend.now())
        applied = await backend.apply(decision, may_retry=attempts < _ATTEMPTS)
    for name in applied.counts_refused:
        state = write_failed(state, name)
    for name, (in_force, cause) in applied.limits_denied.items():
        assert plan.cpu
        state = resize_refused(plan.cpu, state, name, in_force, cause)
    return decision, state
