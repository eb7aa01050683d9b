"""All that the controller remembers, and its stored form."""

import json
from collections.abc import Hashable
from dataclasses import dataclass
from functools import cache

from pydantic import TypeAdapter, ValidationError

from trimtab.control.cpu.guard import back_off
from trimtab.control.cpu.plan import CpuPlan
from trimtab.control.cpu.state import CpuState
from trimtab.control.handover.ledger import Ledger
from trimtab.control.migrations import MIGRATIONS
from trimtab.control.observation import Note
from trimtab.control.plan import TargetPlan
from trimtab.control.record import Record
from trimtab.control.replicas.guardrails import Guard
from trimtab.control.replicas.state import TargetState
from trimtab.control.replicas.tuning import Tuning
from trimtab.errors import InputError

VERSION = 2
_LONGEST_TEXT = 1280 << 10  # etcd takes 1.5 MiB, and the spec and the rest of the status need some of it


@dataclass
class State(Record):
    seed: int
    targets: dict[str, TargetState]
    version: int = VERSION
    cpu: CpuState | None = None

    def of(self, name: str, plan: TargetPlan) -> TargetState:
        """A copy of a target's state, to be changed. A new `reset` text or basis discards what was learned."""
        known, reset = self.targets.get(name), plan.replicas.learning.reset
        if known and (known.reset, known.basis) == (reset, plan.basis):
            return known.deep_copy()
        guard = known.guard.copy() if known else Guard()
        ledger = Ledger() if not known else known.ledger.copy() if known.reset == reset else known.ledger.emptied()
        return TargetState(reset, basis=plan.basis, tuning=Tuning(self.seed), guard=guard, ledger=ledger)

    def of_cpu(self, reset: str) -> CpuState:
        """The same, for the CPU limits."""
        if self.cpu is None:
            return CpuState(reset)
        return self.cpu.deep_copy() if self.cpu.reset == reset else self.cpu.afresh(reset)


def new_state(seed: int) -> State:
    return State(seed, {})


@cache
def _adapter() -> TypeAdapter[State]:
    return TypeAdapter(State)


def dump_state(state: State) -> str:
    """JSON text. It is stored as one string, because the API server would round its large integers."""
    text = _adapter().dump_json(state).decode()
    # A policy with very many targets has no room for everything. What no decision depends on goes first.
    for drop in (_drop_bands, _drop_bursts):
        if len(text) + text.count('"') <= _LONGEST_TEXT:
            break
        state = State(state.seed, {name: own.deep_copy() for name, own in state.targets.items()}, cpu=state.cpu)
        for own in state.targets.values():
            drop(own)
        text = _adapter().dump_json(state).decode()
    return text


def _drop_bands(own: TargetState) -> None:
    own.ledger.keep_only_totals()


def _drop_bursts(own: TargetState) -> None:
    own.bursts.past, own.bursts.hours, own.bursts.seconds, own.incident = (), (), 0.0, None


def load_state(text: str) -> State:
    try:
        version = (stored := json.loads(text))["version"]
    except (ValueError, KeyError, TypeError, RecursionError):
        raise InputError("the stored state is not readable: it is not JSON with a version") from None
    if version not in (*MIGRATIONS, VERSION):
        raise InputError(f"the stored state has version {version!r:.20}, and this release reads up to {VERSION}")
    if version != VERSION:
        try:
            for older in range(int(version), VERSION):
                MIGRATIONS[older](stored)
        except (ArithmeticError, AttributeError, KeyError, TypeError, ValueError) as fault:
            raise InputError(f"the stored state of version {version} is damaged: {fault!r:.200}") from None
        text = json.dumps(stored | {"version": VERSION})
    try:
        return _adapter().validate_json(text)
    except ValidationError as invalid:
        place = ".".join(map(str, invalid.errors()[0]["loc"]))
        raise InputError(f"the stored state is damaged at {place:.200}") from None


def resumed(state: State) -> State:
    """The state to go on with after a restart. It may lack the last scale-up, so cuts wait for a whole window."""
    targets = {name: own.deep_copy() for name, own in state.targets.items()}
    for own in targets.values():
        own.guard.steady = 0.0
    return State(state.seed, targets, cpu=state.cpu)


def write_failed(state: State, name: str) -> State:
    """The state as it should be if the count that was just decided for a target could not be written."""
    target = state.targets[name].deep_copy()
    target.guard.doubt_last_change()
    target.in_force = False
    return State(state.seed, {**state.targets, name: target}, cpu=state.cpu)


def resize_refused(plan: CpuPlan, state: State, name: str, in_force: int, cause: Note) -> State:
    """The state as it should be if the cluster refused the CPU limit that was just decided for a target."""
    if name in state.targets and (sizing := (target := state.targets[name].deep_copy()).sizing) and sizing.size:
        sizing.refusal = cause
        return State(state.seed, {**state.targets, name: target}, cpu=state.cpu)
    cpu = state.of_cpu(plan.reset)
    back_off(plan, cpu, name, in_force, cause)
    return State(state.seed, state.targets, cpu=cpu)


def milestone(state: State) -> Hashable:
    """Changes when there is something in the state that a restart should not lose."""
    return state.cpu and state.cpu.milestone(), tuple(
        (
            name,
            own.reset,
            own.tuning.milestone(),
            own.guard.expected,
            own.guard.own_zero,
            own.guard.zero_due,
            own.ledger.wanted,
            own.sizing and own.sizing.milestone(),
        )
        for name, own in state.targets.items()
    )
