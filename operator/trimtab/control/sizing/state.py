"""What the controller remembers about the size of a target's pods. Sizes are CPU limits, in millicores."""

import math
from collections.abc import Hashable
from dataclasses import dataclass
from typing import NamedTuple

from trimtab.control.budget import DAY
from trimtab.control.observation import Note
from trimtab.control.record import Record
from trimtab.control.sizing.queue import CpuQueue

_HOUR, _HOURS = 3600.0, 24
_MOST_DOUBLINGS = 5


class Usage(NamedTuple):
    """Sums over the samples since the pods got their size, with the older ones fading."""

    samples: float = 0.0
    rate: float = 0.0
    cores: float = 0.0
    pods: float = 0.0
    load: float = 0.0
    """Cores in one pod."""
    log_latency: float = 0.0
    throttled: float = 0.0
    throttled_samples: float = 0.0

    def plus(self, sample: "Usage", keep: float) -> "Usage":
        return Usage(*(keep * old + new for old, new in zip(self, sample, strict=True)))

    @property
    def throttled_share(self) -> float | None:
        return self.throttled / self.throttled_samples if self.throttled_samples else None


class Evidence(NamedTuple):
    """Latency samples. An `error` is the logarithm of one over the queue's; a `drop` is what larger pods take off."""

    samples: float = 0.0
    errors: float = 0.0
    squared_errors: float = 0.0
    drops: float = 0.0
    squared_drops: float = 0.0
    products: float = 0.0

    def plus(self, error: float, drop: float = 0.0, keep: float = 1.0) -> "Evidence":
        terms = 1.0, error, error * error, drop, drop * drop, error * drop
        return Evidence(*(keep * old + new for old, new in zip(self, terms, strict=True)))

    @property
    def mean(self) -> float:
        return self.errors / self.samples if self.samples else 0.0

    @property
    def variance(self) -> float:
        return max(self.squared_errors / self.samples - self.mean**2, 0.0) if self.samples else 0.0


@dataclass
class Move(Record):
    """A change of size that is under way."""

    size: int
    why: Note
    on_trial: bool
    """If not, it is needed whatever it does to the latency."""
    capacity: float
    """What a pod is expected to carry at that size, over what it did."""
    queue: CpuQueue | None = None
    """What the latency is held against."""
    for_maximum: bool = False
    """Whether it is needed only because the size is above `cpu.max`."""
    seconds: float = 0.0
    evidence: Evidence = Evidence()  # noqa: RUF009 (a tuple)


@dataclass
class Sizing(Record):
    reset: str = ""
    identity: str = ""
    size: int = 0
    """The last good limit. It is 0 while the service is too small for its size to be chosen."""
    limit: int = 0
    """The one that was last asked for."""
    move: Move | None = None
    why: Note | None = None
    """The cause of the size."""
    outlook: str = ""
    """What the neighbouring sizes are expected to need."""

    hours: tuple[float, ...] = ()
    """The mean cores in use in each of the last hours, over all the pods, the present one last."""
    into_hour: float = 0.0
    usage: Usage = Usage()  # noqa: RUF009 (a tuple)
    baseline: Evidence = Evidence()  # noqa: RUF009 (a tuple)
    latency: float | None = None
    """The last sample, which later ticks may repeat."""

    age: float = 0.0
    """Seconds since the last move ended."""
    unreviewed: float = 0.0
    shown: float = 0.0
    """Seconds for which every ready pod has had `limit`."""
    late: float = 0.0
    """Seconds for which some have not, and no pod has turned ready."""
    pressed: float = 0.0
    """Seconds for which pods have been at their limit, where more pods are no remedy."""
    previous: int = 0
    """The size before this one."""
    no_larger: float = 0.0
    no_smaller: float = 0.0
    """Seconds for which no such size is tried."""
    setbacks: int = 0

    owners: int = 0
    ready: int = 0
    restarts: int | None = None
    refusal: Note | None = None
    """The API server's answer to the last tick's limit."""
    since_persisted: float = 0.0
    stood_aside: bool = False
    """At the last tick, so that anyone may have resized the pods since."""

    def deep_copy(self) -> "Sizing":
        twin = self.copy()
        twin.move = self.move and self.move.copy()
        return twin

    @property
    def counted(self) -> int:
        """The size that the count is worked out for: a larger one once it is proved, and a smaller one beforehand."""
        return min(self.size, self.move.size) if self.move else self.size

    @property
    def mean_use(self) -> float:
        """In cores, over about the last day."""
        whole, part = self.hours[:-1], self.into_hour / _HOUR
        return (sum(whole) + part * self.hours[-1]) / (len(whole) + part) if self.hours else 0.0

    @property
    def known_seconds(self) -> float:
        return _HOUR * max(len(self.hours) - 1, 0) + self.into_hour

    @property
    def knows_a_day(self) -> bool:
        return len(self.hours) > _HOURS

    def pass_time(self, elapsed: float) -> None:
        self.age, self.unreviewed = self.age + elapsed, self.unreviewed + elapsed
        self.no_larger, self.no_smaller = max(self.no_larger - elapsed, 0.0), max(self.no_smaller - elapsed, 0.0)
        self.since_persisted += elapsed
        if self.move:
            self.move.seconds += elapsed

    def note_use(self, cores: float, elapsed: float) -> None:
        if not self.hours or self.into_hour >= _HOUR:
            self.hours, self.into_hour = (*self.hours[-_HOURS:], 0.0), 0.0
        self.into_hour += elapsed
        self.hours = (*self.hours[:-1], self.hours[-1] + (cores - self.hours[-1]) * elapsed / self.into_hour)

    def undoes(self, size: int) -> bool:
        """Whether a move to that size goes against the last one."""
        return bool(self.previous) and (size > self.size) == (self.previous > self.size)

    def bar(self, larger: bool) -> None:
        """After a move in that direction has failed or been undone. The wait doubles, so no cycle can keep up."""
        seconds = DAY * math.pow(2, min(self.setbacks, _MOST_DOUBLINGS))
        self.setbacks += 1
        self.no_larger, self.no_smaller = (seconds, self.no_smaller) if larger else (self.no_larger, seconds)

    def milestone(self) -> Hashable:
        return self.size, self.limit, self.move is None, self.since_persisted == 0
