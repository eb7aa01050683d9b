"""Carrying out a change of size. The count is always that for the smaller of the two sizes."""

import math
from typing import NamedTuple

from trimtab.control.budget import share_slower
from trimtab.control.cpu.guard import REJECTED_SHARE, SLOW_SHARES
from trimtab.control.cpu.plan import CpuPlan
from trimtab.control.cpu.state import Service
from trimtab.control.observation import Note
from trimtab.control.plan import TargetPlan
from trimtab.control.replicas.state import TargetState
from trimtab.control.sizing import proof
from trimtab.control.sizing.model import queue_of
from trimtab.control.sizing.queue import CpuQueue
from trimtab.control.sizing.state import Evidence, Move, Sizing, Usage

_WINDOW = 20  # intervals
_PATIENCE = {"InPlace": 12, "Rollout": 120}  # intervals
_LONGEST_TRIAL = 6  # windows
_FULLEST = 0.88  # of a limit that is about to be set: below the use at which it would be raised again
_ROUNDING = 0.5  # replicas
_PRESSED = 4  # intervals

POD_LEFT_SMALL = "PodLeftSmall"


def window_of(cpu: CpuPlan) -> float:
    return cpu.window or _WINDOW * cpu.interval


class Tick(NamedTuple):
    """One target whose size is chosen, at one tick."""

    cpu: CpuPlan
    plan: TargetPlan
    target: TargetState
    sizing: Sizing
    service: Service
    cores: float | None
    """In use, over all the pods. None unless every metric is good."""
    restarted: bool

    @property
    def window(self) -> float:
        return window_of(self.cpu)

    @property
    def is_fresh(self) -> bool:
        """Whether the samples of use and throttling were all taken under the present limit."""
        return self.service.container.age <= self.sizing.shown

    @property
    def is_pressed(self) -> bool:
        return self.sizing.pressed >= _PRESSED * self.cpu.interval

    @property
    def patience(self) -> float:
        return _PATIENCE[self.service.plan.cpu.resize] * self.cpu.interval

    @property
    def queue(self) -> CpuQueue | None:
        # During a cut the curve is already that of the smaller pods.
        return self.sizing.move.queue if self.sizing.move else queue_of(self.sizing, self.target.curve(self.plan))

    @property
    def denial(self) -> Note | None:
        """Why some pod will not get the limit that was asked for."""
        pending = self.service.container.pending
        if self.sizing.refusal or (pending and pending.reason != "Resizing"):
            return self.sizing.refusal or pending
        return Note("ResizeTimedOut", "Not every pod shows the limit.") if self.sizing.late > self.patience else None


def begin(at: Tick, move: Move) -> None:
    sizing = at.sizing
    cancel(at.target, sizing)
    sizing.move = move
    if move.size > sizing.size:
        _ask(sizing, move.size)
    else:
        at.target.follow_size(move.size / 1000, move.capacity)


def cancel(target: TargetState, sizing: Sizing) -> None:
    """Returns to the last good limit."""
    if move := sizing.move:
        if move.size < sizing.size:
            target.follow_size(sizing.size / 1000, 1 / move.capacity)
        sizing.move, sizing.age = None, 0.0
        _ask(sizing, sizing.size)


def advance(at: Tick, move: Move) -> Note | None:
    """Says how the move ended, if it has."""
    return _grow(at, move) if move.size > at.sizing.size else _shrink(at, move)


def _grow(at: Tick, move: Move) -> Note | None:
    sizing = at.sizing
    if (denial := at.denial) and (denial.reason != "ResizeDeferred" or sizing.late > at.patience):
        return _give_up(at, move, denial.message)
    if move.on_trial and (stalled := at.service.workload.stalled):
        return _give_up(at, move, stalled.message)  # the larger pods may hold the quota that more pods need
    if not move.on_trial:
        return _finish(at, move, move.why.message) if sizing.shown else None
    verdict = proof.uses_more_cores(sizing.baseline, move.evidence) if sizing.shown >= at.window else None
    # An incident ends by restoring what was known when it began, so the curve must not change during one.
    if verdict and not at.target.incident:
        at.target.follow_size(move.size / 1000, move.capacity)
        words = proof.change_in_words(sizing.baseline, move.evidence)
        return _finish(at, move, f"{words}, so the process uses the added CPU and the count may fall.")
    if verdict is False:
        words = proof.change_in_words(sizing.baseline, move.evidence)
        return _give_up(at, move, f"{words}, which does not show that the process uses the added CPU.")
    return _time_out(at, move)


def _shrink(at: Tick, move: Move) -> Note | None:
    sizing, container = at.sizing, at.service.container
    if move.on_trial and (cause := _harm(at)):
        return _give_up(at, move, cause)
    if _is_moot(at, move):
        cancel(at.target, sizing)
        return Note("SizeKept", f"Pods keep {sizing.size}m, since the cause for {move.size}m has gone.")
    if at.is_pressed and sizing.limit < min(sizing.size, at.service.most):
        _ask(sizing, min(sizing.size, at.service.most))
    elif sizing.limit > move.size:
        lower = max(move.size, math.floor((1 - at.cpu.step) * sizing.limit))
        # A maximum that the owner wrote does not wait for ever for pods that may never come.
        if sizing.limit > at.service.most and move.seconds > at.patience:
            _ask(sizing, at.service.most)
        elif container.granted <= sizing.limit and _has_room(at, move, lower):
            _ask(sizing, lower)
    elif not move.on_trial:
        return _finish(at, move, move.why.message) if sizing.shown else None
    elif sizing.shown >= at.window and (verdict := proof.does_no_harm(sizing.baseline, move.evidence)) is not None:
        words = proof.change_in_words(sizing.baseline, move.evidence)
        return _finish(at, move, f"{words}, which is little enough.") if verdict else _give_up(at, move, f"{words}.")
    return _time_out(at, move) if move.on_trial else None


def _is_moot(at: Tick, move: Move) -> bool:
    if move.why.reason == POD_LEFT_SMALL:
        return at.service.container.limit >= at.sizing.limit > move.size and not at.denial
    return move.for_maximum and at.service.most > move.size


def _has_room(at: Tick, move: Move, limit: int) -> bool:
    """Whether the ready pods would be enough under that limit, and a trial's last step has shown in the metrics."""
    workload, sizing = at.service.workload, at.sizing
    waited = move.seconds > at.cpu.settling and (not move.on_trial or (sizing.shown > at.cpu.settling and at.is_fresh))
    # In pods of the smaller size, as the level is.
    worth = workload.ready * min(limit / move.size, 1 / move.capacity)
    needed = max((at.target.level or 0.0) - _ROUNDING, at.target.outlook.demand if at.target.outlook else 0.0)
    fits = at.cores is not None and 1000 * at.cores < _FULLEST * limit * at.service.pods
    return waited and fits and worth >= needed


def _harm(at: Tick) -> str | None:
    signals, goal, workload = at.service.signals, at.plan.goal, at.service.workload
    if cause := at.denial:
        return cause.message
    if at.sizing.limit == at.sizing.size:
        return None
    if at.restarted:
        return "A pod restarted."
    if workload.rolling_out and at.service.plan.cpu.resize == "InPlace":
        return "A rollout began."
    if workload.ready < min(at.sizing.ready, workload.replicas) and not workload.rolling_out:
        return "A pod turned unready."
    if at.cores is None:
        return "The metrics failed, and a trial that cannot be watched must not run."
    if signals.rejected and (rate := signals.ended_rate) and signals.rejected > REJECTED_SHARE * rate:
        return f"{min(signals.rejected / rate, 1):.0%} of the requests were rejected."
    slow = share_slower(signals.latency_buckets, goal.seconds) if signals.latency_buckets and goal else None
    if (
        slow
        and slow > SLOW_SHARES * at.plan.allowed_misses
        and (at.service.container.throttled != 0 or not at.is_fresh)
    ):
        return f"{slow:.0%} of the requests were slow."
    return None


def _time_out(at: Tick, move: Move) -> Note | None:
    is_over = move.seconds > at.patience + _LONGEST_TRIAL * at.window + at.target.startup.seconds(at.plan)
    return _give_up(at, move, "The trial ended without a clear result.") if is_over else None


def _give_up(at: Tick, move: Move, cause: str) -> Note:
    sizing = at.sizing
    cancel(at.target, sizing)
    sizing.bar(larger=move.size > sizing.size)
    return Note("SizeKept", f"Pods keep {sizing.size}m, and not {move.size}m. {cause}")


def _finish(at: Tick, move: Move, cause: str) -> Note:
    sizing, before = at.sizing, at.sizing.size
    if sizing.undoes(move.size) or not move.on_trial:
        sizing.bar(larger=move.size < before)
    sizing.previous, sizing.size, sizing.move, sizing.age = before, move.size, None, 0.0
    sizing.usage, sizing.baseline = Usage(), Evidence()
    return Note("SizeChanged", f"Pods went from {before}m to {move.size}m. {cause}")


def _ask(sizing: Sizing, limit: int) -> None:
    if limit != sizing.limit:
        sizing.limit, sizing.shown, sizing.late = limit, 0.0, 0.0
