"""Other ways to set CPU limits, each with one setting that is chosen in hindsight.

None of them remembers more than seconds of load, or it is told the true load. So they lose nothing by a shortened day,
and each setting is tried on a day of half an hour.
"""

import math
from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import NamedTuple, Protocol

import numpy as np

from trimtab_sim.network import kernel, layouts_social
from trimtab_sim.network.kernel import Counters
from trimtab_sim.sampling import Floats

LEAST = 0.025  # cores; VPA's own floor, given to every method
SWING = 0.6
DAY, WARM_UP = 1800.0, 200.0
NETWORK = layouts_social.social_network()
WORK = NETWORK.demands(layouts_social.MIX)[1]


def rate_at(days: float) -> float:
    """A scenario's usual daily cycle, which peaks at the layout's rate."""
    return layouts_social.RATE * (1 + SWING * math.sin(2 * math.pi * days)) / (1 + SWING)


class Peer(Protocol):
    interval: float

    def __call__(self, old: Counters, new: Counters, use: Floats) -> Floats:
        """The next limits. `use` is the true demand for cores until the next call."""


class Vpa:
    """The 90th percentile of a day's use, as the upper edge of its 5% bucket, with the 15% margin, times a factor.

    Its history has a half-life of a day, so on a daily cycle the recommendation hardly moves, and is held here.
    """

    interval = 5.0

    def __init__(self, factor: float) -> None:
        used = WORK * np.percentile([rate_at(minute / 1440) for minute in range(1440)], 90)
        edges = np.cumsum(0.01 * 1.05 ** np.arange(200))
        self._limits: Floats = factor * np.maximum(1.15 * edges[np.searchsorted(edges, used, side="right")], LEAST)

    def __call__(self, old: Counters, new: Counters, use: Floats) -> Floats:
        return self._limits


class EqualUtilisation:
    """One multiple of the true load."""

    interval = 5.0

    def __init__(self, factor: float) -> None:
        self._factor = factor

    def __call__(self, old: Counters, new: Counters, use: Floats) -> Floats:
        return self._factor * use


class Autothrottle:
    """Its lower level, with the authors' constants: it reads the cgroup every period, and resizes every second."""

    interval = 0.1

    def __init__(self, share: float) -> None:
        self._share, self._step = share, 0
        self._limits, self._before, self._margins = np.ones(len(WORK)), np.ones(len(WORK)), np.full(len(WORK), 3.0)
        self._used, self._throttled = np.zeros((50, len(WORK))), np.zeros(len(WORK))
        self._cut = np.zeros(len(WORK), dtype=bool)

    def __call__(self, old: Counters, new: Counters, use: Floats) -> Floats:
        self._step += 1
        self._used[self._step % 50] = (new.cpu_seconds - old.cpu_seconds) / self.interval
        self._throttled += (new.throttled_periods - old.throttled_periods) / 10
        if (regretted := self._cut & (self._throttled > 3 * self._share)).any():
            self._limits = np.where(regretted, 2 * self._before - self._limits, self._limits)
            self._margins += regretted * (self._throttled - self._share)
            self._throttled[regretted], self._cut[regretted] = 0, False
        if not self._step % 10:
            self._margins = np.maximum(self._margins + self._throttled - self._share, 0)
            excess = np.maximum(self._throttled - 3 * self._share, 0)
            enough = self._used.max(axis=0) + self._margins * self._used.std(axis=0, ddof=1)
            self._before, self._cut = self._limits, (excess == 0) & (enough <= 0.9 * self._limits)
            wanted = np.where(self._cut, np.maximum(self._limits / 2, enough), self._limits * (1 + excess))
            self._limits, self._throttled = np.maximum(wanted, LEAST), np.zeros(len(WORK))
        return self._limits


class IdealShare:
    """The same aim without the noise: it is told the true load, and steers only the headroom's scale."""

    interval = 5.0

    def __init__(self, share: float) -> None:
        self._share, self._margins, self._steps = share, np.full(len(WORK), 0.05), 0

    def __call__(self, old: Counters, new: Counters, use: Floats) -> Floats:
        self._steps += 1
        throttled = (new.throttled_periods - old.throttled_periods) / np.maximum(new.periods - old.periods, 1)
        error = np.minimum(throttled / self._share - 1, 2) / (1 - math.log(self._share))
        # At the floor a smaller margin changes nothing, and would only have to be won back.
        error[(error < 0) & ((np.sqrt(use) + self._margins) ** 2 < LEAST)] = 0
        self._margins *= np.exp(max(0.9**self._steps, 0.05) * error)
        limits: Floats = (np.sqrt(use) + self._margins) ** 2
        return limits


PEERS: dict[str, tuple[Callable[[float], Peer], Sequence[float]]] = {
    "VPA": (Vpa, (0.88, 0.91, 0.94, 0.97, 1.0, 1.05)),
    "Equal utilisation": (EqualUtilisation, (1.16, 1.2, 1.24, 1.28, 1.33)),
    "Autothrottle": (Autothrottle, (0.33, 0.3, 0.26, 0.23, 0.2, 0.1)),
    "Ideal throttled share": (IdealShare, (0.45, 0.39, 0.3, 0.24, 0.2, 0.17)),
}


class Outcome(NamedTuple):
    cores: float
    slow: Floats
    """The share of requests above each target."""


def run_day(peer: Peer, targets: Sequence[float], seed: int) -> Outcome:
    """The targets must rise."""
    world, cores = kernel.create(NETWORK, 1.0, seed, bounds=targets, max_replicas=1), []
    old = new = first = kernel.counters(world)
    for step in range(-round(WARM_UP / peer.interval), round(DAY / peer.interval)):
        rate = rate_at(step * peer.interval / DAY)
        limits = np.maximum(peer(old, new, rate * WORK), LEAST)
        kernel.set_load(world, rate, layouts_social.MIX if not new.now else None)
        kernel.set_quotas(world, limits)
        kernel.advance(world, new.now + peer.interval)
        old, new = new, kernel.counters(world)
        if step < 0:
            first = new
        else:
            cores.append(limits.sum())
    quick = (new.buckets - first.buckets).cumsum()[:-1]
    return Outcome(float(np.mean(cores)), 1 - quick / (new.completed + new.failed - first.completed - first.failed))


def least_cores(outcomes: Sequence[Outcome], target: int, slow_share: float) -> float:
    """At which that share is slow: the best of the settings that were tried, or of a setting between two neighbours."""
    found = [each.cores for each in outcomes if each.slow[target] <= slow_share]
    for one, other in pairwise(outcomes):
        shares = np.log(np.maximum([one.slow[target], slow_share, other.slow[target]], 1e-9))
        if shares[0] > shares[1] > shares[2]:
            found.append(float(np.interp(-shares[1], -shares[::2], [one.cores, other.cores])))
    return min(found, default=math.nan)
