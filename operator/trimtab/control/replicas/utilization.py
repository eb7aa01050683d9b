"""CPU use in the terms that the forecast, the pool and the error budget work in.

See docs/explanation/scaling-on-cpu.md.

The load is the CPU that the target would use if it ran exactly at the ceiling, and a pod is full at the ceiling.
The budget counts time in place of requests.
"""

import math
from dataclasses import dataclass, field
from itertools import pairwise
from typing import NamedTuple, Self

from trimtab.control.observation import Note, Signals, Workload
from trimtab.control.plan import Ceiling
from trimtab.control.record import Record
from trimtab.control.replicas.curve import Curve
from trimtab.control.replicas.load import Load
from trimtab.control.replicas.overhead import Overhead

SECONDS_PER_EVENT = 15.0  # of the error budget
_PER_CORE = 1000.0  # the load is in millicores, so that even a small target's is far above the forecast's floor
_NO_QUEUE = 1e6  # slots
_LONGEST_SCRAPE, _CATCHING_UP = 60.0, 90.0
_WARM_UP = 90.0  # seconds after it turns ready for which a pod's start may still show in the metrics
# Shares of the ceiling: the overhead at which it is given up and taken up again, and a pod's work meanwhile.
_OUT_OF_REACH, _ROOM_OUT_OF_REACH = (0.9, 0.75), 0.5
_AT_LIMIT, _FLAT, _LOWEST_LIMIT = 0.95, 0.02, 0.095
_NEAR_REQUEST = 0.85
_UNSEEN_LOAD = 1.5  # what saturated pods are taken to be offered, over what they use
_HIGHEST_MEMORY = 86400.0

_NO_USE = Note("NoCpuUse", "There is no CPU use to size the target by.")
_NO_REQUEST = Note("NoCpuRequest", "The pods have no CPU request, of which the ceiling is a share.")


def what_cpu_lacks(signals: Signals) -> Note | None:
    return _NO_USE if signals.cpu is None else None if signals.cpu_request else _NO_REQUEST


class Pods(NamedTuple):
    """Those behind one sample."""

    ready: float
    starting: bool = False
    new: int = 0
    """Those that are starting, or have only just turned ready."""
    steady: bool = True


@dataclass
class Utilization(Record):
    overhead: Overhead = field(default_factory=Overhead)
    request: float = 0.0
    ceiling: float = 0.0
    """The one that the error budget has been kept for."""
    sample: float | None = None
    age: float = 0.0
    counts: tuple[tuple[int, int], ...] = ()
    """The replicas and the ready ones at the last few ticks: metrics lag, so they describe these."""
    unchanged: float = _CATCHING_UP
    """Seconds since either of those changed."""
    warm: int = 0
    warming: float = 0.0
    """Seconds for which the pods beyond the `warm` ones count as new."""
    work: float = 0.0
    """Cores, less the overhead."""
    before: float | None = None
    """The most work that has been believed since there were no new pods."""
    share: float | None = None
    """The ready pods' use, over their request."""
    highest: float = 0.0
    """The most cores that a pod has lately used."""
    saturated: int = 0
    """For how many samples the pods have seemed to be held at a limit."""
    is_out_of_reach: bool = False

    def copy(self) -> Self:
        twin = super().copy()
        twin.overhead = self.overhead.copy()
        return twin

    def curve(self, ceiling: Ceiling) -> Curve | None:
        return Curve(1 / (_PER_CORE * ceiling.share * self.request), 1.0, _NO_QUEUE, 1.0) if self.request else None

    def out_of_reach(self, ceiling: Ceiling) -> Note | None:
        if not self.is_out_of_reach:
            return None
        return Note(
            "IdleOverhead",
            f"A pod uses about {self.overhead.idle / self.request:.0%} of its CPU request with no work, so more"
            f" replicas cannot keep the use under {ceiling.share:.0%}. Raise the request or the ceiling.",
        )

    def may_be_throttled(self, ceiling: Ceiling) -> bool:
        """However much of such a use seems to be idle, fewer pods could be an outage."""
        return (self.share or 0.0) > max(ceiling.share, _NEAR_REQUEST)

    def forget(self) -> None:
        self.sample, self.before, self.share, self.age, self.counts, self.saturated = None, None, None, 0.0, (), 0
        self.overhead.forget()

    def is_catching_up(self, signals: Signals, workload: Workload) -> bool:
        """After a change of the count, the series are for a while those of other pods, and give no sum."""
        if signals.cpu is not None or signals.problem or not signals.cpu_request or self.sample is None:
            return False
        has_changed = self.unchanged < _CATCHING_UP or self.counts[-1] != (workload.replicas, workload.ready)
        return has_changed and self.age < 2 * _CATCHING_UP

    def read(
        self, ceiling: Ceiling, signals: Signals, workload: Workload, startup: float, elapsed: float
    ) -> Load | None:
        catching_up = self.is_catching_up(signals, workload)
        self._watch(workload, startup, elapsed)
        if catching_up and self.sample and workload.ready:
            self.share = self.sample / (workload.ready * self.request)
        if signals.cpu is None or not signals.cpu_request:
            return self.load(ceiling) if catching_up else None
        if self.request != signals.cpu_request:
            self.request, self.sample, self.highest = signals.cpu_request, None, 0.0
            self.overhead.has_kept_under = False
        # Prometheus may scrape less often than we tick, and one sample is not several.
        if signals.cpu != self.sample or self.age > _LONGEST_SCRAPE:
            self.sample = signals.cpu
            self.take(ceiling, signals.cpu, self._pods(workload), self.age)
            self.age, self.counts = 0.0, self.counts[-2:]
        return self.load(ceiling)

    def take(self, ceiling: Ceiling, cores: float, pods: Pods, seconds: float) -> None:
        overhead, each = self.overhead, cores / max(pods.ready, 1.0)
        allowed = ceiling.share * self.request
        start = overhead.of_a_start(self.request)
        # The work of starting can mimic a limit, and hide one.
        blurred = pods.starting and overhead.starts and start
        saturated = each > allowed and not blurred and self._at_limit(each, pods.starting and bool(start))
        held_back = not blurred and self.saturated + saturated > 1
        self.saturated = self.saturated + 1 if saturated else 0
        if pods.steady and pods.ready and not pods.new:
            self.highest = max(each, self.highest * math.exp(-seconds / _HIGHEST_MEMORY))
            overhead.learn(cores, pods.ready, seconds, allowed, saturated)
            # Near the request a limit cannot be ruled out, and taking it for idle use would hide all the work.
            if each > max(_NEAR_REQUEST * self.request, _LOWEST_LIMIT) and overhead.idle > _OUT_OF_REACH[1] * allowed:
                overhead.weight = overhead.weighted = 0.0
        else:
            overhead.pass_over(cores, pods.new, seconds)
        self.is_out_of_reach = overhead.idle > _OUT_OF_REACH[self.is_out_of_reach] * allowed
        work = max(cores - pods.ready * overhead.idle, 0.0)
        # A rise that new pods could explain is not believed until they have warmed up.
        rise = 0.0 if self.before is None or held_back else max(work - self.before, 0.0)
        self.work = work - min(rise, pods.new * (start + overhead.idle_doubt))
        self.before = max(self.work, self.before or 0.0) if pods.new else self.work
        self.share = (
            (cores - min(rise, pods.new * start * pods.starting)) / (pods.ready * self.request) if pods.ready else None
        )

    def load(self, ceiling: Ceiling) -> Load:
        allowed = ceiling.share * self.request
        idle = min(self.overhead.idle / allowed, _OUT_OF_REACH[0])
        room = _ROOM_OUT_OF_REACH if self.is_out_of_reach else 1 - idle
        rate = _PER_CORE * self.work / room * (_UNSEEN_LOAD if self.saturated > 1 else 1.0)
        return Load(rate, waiting=float((self.share or 0.0) > ceiling.share))

    def _at_limit(self, each: float, starting: bool) -> bool:
        """The limit is not known. It is often the request, or a thread's one core, or else shows as a plateau."""
        if each < max(_LOWEST_LIMIT, _AT_LIMIT * self.highest):
            return False
        if any(_AT_LIMIT * limit < each < (1 + _FLAT) * limit for limit in (self.request, 1.0)):
            return True
        is_flat = abs(each - (self.share or 0.0) * self.request) < _FLAT * each
        return each > self.request and is_flat and bool(self.saturated or not starting)

    def _watch(self, workload: Workload, startup: float, elapsed: float) -> None:
        replicas, ready = self.counts[-1] if self.counts else (workload.ready, workload.ready)
        changed = self.counts and (replicas, ready) != (workload.replicas, workload.ready)
        self.unchanged = 0.0 if changed else min(self.unchanged + elapsed, _CATCHING_UP)
        if not self.warming:
            self.warm = replicas
        self.warm, self.warming = min(self.warm, workload.replicas), max(self.warming - elapsed, 0.0)
        if workload.replicas > replicas:
            self.warming = startup + _WARM_UP
        elif workload.ready > ready or workload.rolling_out:
            self.warm, self.warming = min(self.warm, ready), max(self.warming, _WARM_UP)
        if workload.rolling_out:
            # The count does not show how many pods are being replaced. By default it is up to half of them at once.
            self.warm = min(self.warm, workload.replicas // 2)
            self.overhead.doubt()
            self.highest = 0.0
        self.age, self.counts = self.age + elapsed, (*self.counts[-63:], (workload.replicas, workload.ready))

    def _pods(self, workload: Workload) -> Pods:
        # A pod stops serving as soon as it is removed, just after a tick, and a new one is seen only at the next.
        between = [(after[0], min(before[1], after[1])) for before, after in pairwise(self.counts[:-1])]
        replicas, ready = (sum(each) / len(each) for each in zip(*between or self.counts[:1], strict=True))
        new = max(workload.replicas - self.warm, 0) if self.warming else 0
        return Pods(ready, workload.rolling_out or replicas > ready, new, len(set(self.counts)) == 1)
