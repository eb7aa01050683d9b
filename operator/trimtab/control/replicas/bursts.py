"""A record of the last two weeks' bursts. They can be too rare for any average to keep, and still decide the cost."""

import math
from dataclasses import dataclass
from typing import NamedTuple

from trimtab.control.record import Record

HOUR, MEMORY = 3600.0, 14 * 86400.0
_RISE, _DEVIATIONS, _ENDS_AT = 1.5, 4.0, 0.3
_BASE_MEMORY, _SETTLING, _LONGEST = 900.0, 300.0, 2 * HOUR
_MOST_BURSTS, _MOST_HOURS = 64, 48
HOURS_BACK, HOURS_MATCHING, ON_TIME = 4, 3, 75.0
_PEAK_MEMORY = 7 * 86400.0


class Burst(NamedTuple):
    start: float
    seconds: float
    base: float
    """The rate before it."""
    rate: float
    """Until new pods can be ready, which is what those that are already there must carry."""
    pool: float
    """The replicas that the pool rule had ready for it."""


class Hour(NamedTuple):
    base: float
    pool: float


@dataclass
class Bursts(Record):
    base: float = 0.0
    seconds: float = 0.0
    """The time that `past` covers."""
    peak: float = 0.0
    """The highest rate of about the last week."""
    past: tuple[Burst, ...] = ()
    present: Burst | None = None
    opening: tuple[float, ...] = ()
    """The present burst's first rates."""
    pool: float = 0.0
    """The pool rule's replicas between bursts."""
    hours: tuple[Hour, ...] = ()
    into_hour: float = 0.0

    def add(self, now: float, rate: float, elapsed: float, interval: float, lead: float, pool: float) -> bool:
        """Takes one tick, and says whether the record has changed."""
        self.seconds = min(self.seconds + elapsed, MEMORY)
        self.peak = max(rate, self.peak * math.exp(-elapsed / _PEAK_MEMORY))
        changed = False
        if self.present:
            changed = self._go_on(self.present, now, rate, elapsed, lead)
        elif self.seconds > _SETTLING and rate > _RISE * self.base + _DEVIATIONS * math.sqrt(
            (self.base + 1) / interval
        ):
            self.present, self.opening = Burst(round(now), elapsed, self.base, rate, pool), (rate,)
        else:
            weight = max(-math.expm1(-elapsed / _BASE_MEMORY), elapsed / self.seconds)
            self.base, self.pool = self.base + weight * (rate - self.base), self.pool + weight * (pool - self.pool)
        self.into_hour += elapsed
        if self.into_hour >= HOUR:
            self.into_hour, changed = 0.0, True
            self.hours = (*self.hours[1 - _MOST_HOURS :], Hour(_short(self.base), _short(self.pool)))
            self.past = tuple(each for each in self.past if 0 <= now - each.start < MEMORY - HOUR)
        return changed

    def forget_since(self, time: float) -> None:
        self.present, self.past = None, tuple(each for each in self.past if each.start < time)

    def divide_pools(self, divisor: float) -> None:
        self.pool /= divisor
        self.present = self.present and self.present._replace(pool=self.present.pool / divisor)
        self.past = tuple(each._replace(pool=_short(each.pool / divisor)) for each in self.past)
        self.hours = tuple(each._replace(pool=_short(each.pool / divisor)) for each in self.hours)

    def due(self, now: float, lead: float) -> float:
        """The rate of a burst that has come at about this minute of most of the last hours, or else 0."""
        near = []
        for each in reversed(self.past):
            hours, since = divmod(now + lead + ON_TIME - each.start, HOUR)
            if hours > HOURS_BACK:
                break
            if hours and since < lead + 2 * ON_TIME:
                near.append((hours, since, each.rate))
        for _, since, _ in near if len(near) >= HOURS_MATCHING else ():
            rates = {hours: rate for hours, other, rate in near if 0 <= since - other <= ON_TIME}
            if len(rates) >= HOURS_MATCHING:
                return sorted(rates.values())[-2]
        return 0.0

    def _go_on(self, burst: Burst, now: float, rate: float, elapsed: float, lead: float) -> bool:
        if rate > burst.base + _ENDS_AT * (burst.rate - burst.base) and burst.seconds < _LONGEST:
            if burst.seconds < lead and len(self.opening) < 20:
                self.opening += (rate,)
            # The first and the last sample cover it only in part.
            highest = sorted(self.opening)[len(self.opening) // 4 :] if len(self.opening) > 3 else [max(self.opening)]
            self.present = burst._replace(seconds=burst.seconds + elapsed, rate=sum(highest) / len(highest))
            return False
        if burst.seconds >= _LONGEST:
            self.base = rate
        self.present, self.opening = None, ()
        self.past += (Burst(burst.start, *map(_short, burst[1:])),)
        if len(self.past) > _MOST_BURSTS:
            self.past, self.seconds = self.past[1:], min(self.seconds, max(now - self.past[0].start, HOUR))
        return True


def _short(value: float) -> float:
    """The state is stored as text."""
    return float(f"{value:.3g}")
