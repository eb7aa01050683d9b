"""The replicas to keep for a burst that may come at any time, found by replaying the recorded ones under each."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from trimtab.control.budget import DAY
from trimtab.control.plan import TargetPlan
from trimtab.control.replicas.bursts import HOUR, HOURS_BACK, HOURS_MATCHING, ON_TIME, Bursts
from trimtab.control.replicas.curve import Curve
from trimtab.control.replicas.replay import PATIENCE

Floats = NDArray[np.float64]

_STEPS = 48
_SHORTEST_RECORD = DAY / 2
_BURSTS_SHARE = 1 / 3  # of a day's error budget
_WORTHWHILE = 0.9  # of the cost with no floor: the replay is a rough one


class Floor(NamedTuple):
    """In requests per second that the pods can carry, so that it follows a change in their speed."""

    rate: float = 0.0
    per_base: float = 0.0
    """For bursts that grow with the traffic between them."""
    most: float = 0.0
    """A lasting rise in that traffic is no reason to expect a burst beyond all that were seen."""

    def replicas(self, base: float, work: float) -> float:
        return min(self.rate + self.per_base * base, self.most) * work


def best_floor(plan: TargetPlan, bursts: Bursts, curve: Curve, lead: float, curable: float) -> Floor:
    """Under a latency target, queues may slow a `curable` share. The worst burst is left out: a freak buys nothing."""
    past = np.array(bursts.past)
    if len(past) > 1 and plan.replicas.learning.forecast:
        past = past[~_by_the_clock(past[:, 0])]
    if len(past) < 2 or not bursts.hours:
        return Floor()
    start, seconds, base, rate, pool = past.T
    work, steps = curve.work, np.linspace(0, 1.3, _STEPS)
    most = min(rate.max(), plan.replicas.max / work)
    floors = np.zeros((2 * _STEPS, 3))
    floors[1:, 2] = steps[-1] * most
    floors[:_STEPS, 0], floors[_STEPS:, 1] = steps * most, steps * np.median(rate / np.maximum(base, most / 1000))
    fixed, per_base = floors[:, :1], floors[:, 1:2]
    hourly_base, hourly_pool = np.array(bursts.hours).T
    replicas = np.maximum((fixed + per_base * hourly_base) * work, hourly_pool).mean(axis=1)
    ready = np.maximum(np.maximum((fixed + per_base * base) * work, pool), 1e-6)
    waited, rejected, slow = _replay(plan, curve, ready, rate, np.minimum(seconds, lead))

    if plan.goal:
        slow[:, slow[0].argmax()] = 0
        same_day = (start[:, None] >= start) & (start[:, None] < start + DAY)
        allowed = _BURSTS_SHARE * curable * (hourly_base.mean() * DAY + (rate * seconds) @ same_day)
        meets = (slow @ same_day <= allowed).all(axis=1)
        return Floor(*floors[np.where(meets, replicas, np.inf).argmin()].tolist())
    harm = plan.prices.waiting * waited + plan.prices.rejected * rejected
    harm[:, harm[0].argmax()] = 0
    cost = plan.prices.idle * replicas + harm.sum(axis=1) / max(bursts.seconds, _SHORTEST_RECORD)
    return Floor(*floors[cost.argmin()].tolist()) if cost.min() < _WORTHWHILE * cost[0] else Floor()


def _by_the_clock(start: Floats) -> NDArray[np.bool_]:
    """Those that are expected, and so need no floor."""
    apart = np.abs(start[:, None] - start)
    on_time = (np.abs((apart + HOUR / 2) % HOUR - HOUR / 2) <= ON_TIME) & (apart < (HOURS_BACK - 0.5) * HOUR)
    return np.asarray(on_time.sum(axis=1) >= HOURS_MATCHING)


def _replay(
    plan: TargetPlan, curve: Curve, ready: Floats, rate: Floats, alone: Floats
) -> tuple[Floats, Floats, Floats]:
    """Seconds waited, requests rejected and requests made slow, where `ready` pods are `alone` for so many seconds."""
    capacity = ready / curve.work
    # Chance builds a queue as a small overload would, even where the pods could just keep up.
    chance = np.sqrt(2 * rate / alone)
    excess = (np.hypot(rate - capacity, chance) + rate - capacity) / 2 + 1e-9
    patience = max(PATIENCE, 2 * curve.service)
    growing = np.minimum(alone, rate * patience / excess)
    queue = excess * growing
    draining = queue / np.maximum(rate, capacity)
    waited = queue * (alone - growing / 2 + draining / 2)
    tolerated = (plan.goal.seconds - plan.goal.mean_seconds) * capacity / excess if plan.goal else 0.0
    return waited, excess * (alone - growing), rate * np.maximum(alone - tolerated, 0) * (1 + draining / alone)
