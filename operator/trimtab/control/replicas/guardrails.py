"""The limits that bind whatever the rule and the learner propose, and the record of events that they need.

All times are durations that advance with the ticks, so a clock that jumps back cannot freeze anything.
"""

import math
from dataclasses import dataclass

from trimtab.control.observation import Note, Workload
from trimtab.control.plan import TargetPlan
from trimtab.control.record import Record

_MINUTE = 60.0
_REVERTS, _REVERT_MEMORY, _BACK_OFF = 3, 600.0, 300.0
_MOST_PER_OLD_POD = 3  # replicas that may be asked for, in a stuck rollout, to get one pod of the old revision

OTHER_WRITER = Note("OtherWriter", "Another writer keeps restoring its count. Remove `replicas` from what it syncs.")


@dataclass
class Guard(Record):
    expected: int | None = None
    """The count that was last seen or written."""
    displaced: int = 0
    """The count that another writer has just lowered, which may be restored at once."""
    changes: tuple[tuple[float, int], ...] = ()
    """Our changes in the last minute: their age and size."""
    unconfirmed: int | None = None
    """The count before the last of them, if its write failed. One that timed out may have landed all the same."""
    reverts: tuple[float, ...] = ()
    """The ages of the times that another writer has set the count to `foreign`."""
    foreign: int | None = None
    back_off: float = 0.0
    steady: float = 0.0
    """Seconds of good metrics since the last scale-up."""
    unready: float = 0.0
    """Seconds for which pods have been due and none has become ready."""
    ready: int = 0
    """The most that have been ready in that time: a pod that comes and goes is no progress."""
    idle: float = 0.0
    failures: int = 0
    zero_due: bool = False
    """Set a tick before zero is written, so that it is in the stored state by then."""
    own_zero: bool = False

    def age(self, elapsed: float) -> None:
        if self.changes:
            self.changes = tuple((age + elapsed, size) for age, size in self.changes if age + elapsed < _MINUTE - 1e-6)
        if self.reverts:
            self.reverts = tuple(age + elapsed for age in self.reverts if age + elapsed < _REVERT_MEMORY)
        self.back_off = max(0.0, self.back_off - elapsed)

    def notice(self, plan: TargetPlan, workload: Workload, elapsed: float) -> bool:
        """Takes in the workload; says whether someone else has changed its count."""
        # More pods of the old revision do not show that the new one starts.
        progress = workload.ready >= workload.replicas or workload.ready > max(self.ready, workload.old)
        self.unready, self.ready = (0.0, workload.ready) if progress else (self.unready + elapsed, self.ready)
        if self.unconfirmed == workload.replicas:
            self.changes = self.changes[:-1]
        self.unconfirmed = None
        changed = self.expected is not None and self.expected != workload.replicas
        if workload.replicas:
            self.own_zero = False
        elif workload.scaled_to_zero and not self.own_zero:
            self.own_zero = True  # however old the stored state is
        elif self.expected == 0:
            self.zero_due = False
        elif can_reach_zero(plan) and (self.expected is None or (changed and self.zero_due)):
            # Our own write may have landed just before a crash: an idle target at zero must still be woken.
            self.own_zero = True
        self.displaced = 0
        if changed and plan.mode == "Auto" and not workload.conflict:
            self.displaced = self.expected or 0
            # A sync restores one number again and again; a person in an incident tries several.
            earlier = self.reverts[1 - _REVERTS :] if workload.replicas == self.foreign else ()
            self.reverts, self.foreign = (*earlier, 0.0), workload.replicas
            if len(self.reverts) == _REVERTS:
                self.back_off = _BACK_OFF
        self.expected = workload.replicas
        return changed

    def record(self, before: int, after: int) -> None:
        self.changes += ((0.0, after - before),)
        if after > before:
            self.steady = 0.0

    def doubt_last_change(self) -> None:
        """Its write failed, so the next count is taken as it comes."""
        if self.changes and self.expected is not None:
            self.unconfirmed = self.expected - self.changes[-1][1]
            self.expected, self.own_zero = None, self.own_zero or self.unconfirmed == 0

    def hands_off(self, plan: TargetPlan, workload: Workload) -> Note | None:
        """Why the count must not be written at all."""
        if plan.mode != "Auto":
            return None
        if workload.conflict:
            return workload.conflict
        if workload.replicas == 0 and not self.own_zero:
            return Note("ScaledToZeroByOthers", "Someone else set the count to 0. Scale it above 0 to resume.")
        if self.back_off:
            return OTHER_WRITER
        return None

    def stuck(self, plan: TargetPlan, workload: Workload, startup: float) -> Note | None:
        if workload.stalled and workload.ready < workload.replicas:
            return workload.stalled
        if self.unready > 3 * (startup + plan.interval):
            return Note("PodsNotReady", "Pods are not becoming ready: look for Pending or crashing ones.")
        return None

    def limit_growth(
        self, plan: TargetPlan, current: int, wanted: int, workload: Workload, stuck: Note | None
    ) -> tuple[int, Note | None]:
        limits = plan.replicas.scale_up
        if wanted - current <= limits.tolerance * current:
            return current, None
        base = max(0, current - sum(size for _, size in self.changes if size > 0))
        most = max(base + max(limits.pods_per_minute, base * limits.percent_per_minute // 100), current, self.displaced)
        limit = Note("RateLimited", "Growth is held to the rate in `scaleUp`.")
        if stuck and (room := max(current, _room(workload))) < most:
            most, limit = room, stuck
        return (most, limit) if wanted > most else (wanted, None)

    def limit_shrinking(self, plan: TargetPlan, current: int, wanted: int) -> tuple[int, Note | None]:
        limits = plan.replicas.scale_down
        if self.steady < plan.down_window or (wanted and current - wanted <= limits.tolerance * current):
            return current, None
        base = current - sum(size for _, size in self.changes if size < 0)
        least = min(base - max(limits.pods_per_minute, base * limits.percent_per_minute // 100), current)
        if wanted < least:
            return least, Note("RateLimited", "Shrinking is held to the rate in `scaleDown`.")
        return wanted, None


def _room(workload: Workload) -> int:
    """The most replicas that are worth asking for while some do not become ready."""
    # A little room is left, so that one broken pod cannot stop all growth.
    room = workload.ready + max(2, workload.ready // 4)
    if workload.ready and 0 < workload.old <= room:
        return _MOST_PER_OLD_POD * room  # the old revision's pods do start, and it gets only a share of a raise
    return 0 if workload.stalled else room


def serving(current: int, workload: Workload, stuck: Note | None) -> int:
    """How many of `current` replicas can serve: in a stuck rollout, only the old revision's share."""
    if stuck and not workload.stalled and 0 < workload.ready <= workload.old < workload.replicas:
        return math.ceil(max(current * workload.old / workload.replicas, current / _MOST_PER_OLD_POD))
    return current


def can_reach_zero(plan: TargetPlan) -> bool:
    return plan.replicas.min == 0 and "wake" in plan.signals
