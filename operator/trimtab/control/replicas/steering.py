"""Steers the pool's size so that the error budget is just spent. docs/explanation/estimators.md has the equations.

A steady pool is the cheapest, so it only drifts with the share of slow requests. But those beyond the aim also add up
to an overspend, and a large one swells the pool at once: no period can exceed the aim by more than that has grown.
"""

import math
from dataclasses import dataclass

from trimtab.control.budget import DAY, ErrorBudget, share_slower
from trimtab.control.observation import Note, Signals
from trimtab.control.plan import LatencyGoal, TargetPlan
from trimtab.control.record import Record
from trimtab.control.replicas.load import Load

# Shares of a day's curable budget: the slow requests that are allowed, less those that are slow by themselves.
_MARGIN, _WORST_DAY, _FREE_OVERSPEND, _MOST_OVERSPEND = 0.05, 0.55, 0.02, 0.5
_RESERVE, _FIRST_RESERVE, _RESERVE_MEMORY = 1.2, 0.35, 7 * DAY
_RESERVE_OF_TIME = 0.5
_DRIFT, _STIFFNESS = 1.2, 2.5  # the pool's growth per day's budget: for good, and while it is overspent
_SCALES, _LEAST_LEVER = (0.05, 6.0), 1.0
_HOUR = 3600.0
_SHORTEST_DAY = 2 * _HOUR
_BY_THEMSELVES = "Too many requests are slow even without queueing ({target}): replicas cannot cure that."


@dataclass
class Steering(Record):
    log_scale: float = 0.0
    overspend: float = 0.0
    day: float = 0.0
    """The curable budget, in requests, that the overspend is a share of."""
    hours: tuple[float, ...] = (0.0,)
    """The slow requests beyond the aim in each of the last 24 hours, the present one last."""
    into_hour: float = 0.0
    worst_excess: float = 0.0
    """The most that their sum has lately been."""
    assumed_worst: float = _FIRST_RESERVE
    """What stands for it, as a share of that budget, until some days have been seen."""
    calm_requests: float = 0.0
    calm_slow: float = 0.0
    """Those that would have been slow with no queue at all."""

    def scale(self, with_overspend: bool = True) -> float:
        """What the pool's stock is multiplied by."""
        urgency = _STIFFNESS * max(0.0, self.overspend - _FREE_OVERSPEND) if with_overspend else 0.0
        return min(math.exp(self.log_scale) + self._lever * math.expm1(urgency), _SCALES[1])

    @property
    def _lever(self) -> float:
        """A pool grows in proportion to itself, but one that has dwindled in calm weather must grow no more slowly."""
        return max(math.exp(self.log_scale), _LEAST_LEVER)

    def count(
        self, goal: LatencyGoal, budget: ErrorBudget, signals: Signals, load: Load, elapsed: float
    ) -> tuple[float, float]:
        """Books one tick, and gives its requests and the slow ones among them."""
        histogram = signals.latency_buckets
        share = share_slower(histogram, goal.seconds) if histogram else None
        requests = slow = 0.0
        if histogram and share is not None:
            requests = histogram.rates[-1] * elapsed * max(1.0, load.unseen_slow)
            slow = min(requests, max(requests * (share + load.unseen_slow), load.rejected * elapsed))
            if load.stretch and not load.backlog and not load.rejected:
                # Queueing is taken to stretch all latencies alike, which is the truer the less of it there is.
                keep, weight = math.exp(-elapsed / _HOUR), requests / load.stretch**4
                alone = share_slower(histogram, goal.seconds * load.stretch) or 0.0
                self.calm_requests = keep * self.calm_requests + weight
                self.calm_slow = keep * self.calm_slow + weight * alone
        if histogram and signals.completions:
            # Envoy counts the requests that it refuses, but does not time them.
            untimed = min(load.rejected, max(signals.completions - histogram.rates[-1], 0.0)) * elapsed
            requests, slow = requests + untimed, max(slow, (share or 0.0) * requests + untimed)
        budget.spend(requests, slow, elapsed, histogram, goal.seconds)
        return requests, slow

    def steer(
        self, plan: TargetPlan, budget: ErrorBudget, requests: float, slow: float, elapsed: float, explained: bool
    ) -> None:
        """Latencies that are `explained` otherwise count towards the overspend, but teach the pool nothing."""
        share, curable = plan.allowed_misses, self.curable(plan.allowed_misses)
        allowed = self._unavoidable + curable if self._unreachable(share) else share
        # On the first day the budget is that of the day so far, so that the pool settles quickly.
        day = curable * budget.requests * max(1.0, _SHORTEST_DAY / budget.seconds) + 10
        self.overspend, self.day = min(self.overspend * (self.day or day) / day, _MOST_OVERSPEND), day
        # A day like the worst of late may end at any time, when nothing can make up for it.
        days = budget.seconds / DAY
        worst = self.worst_excess * days / day
        # A burst can hold most of a day's slow requests, but only minutes of its time.
        worst = _RESERVE_OF_TIME * worst if plan.ceiling else max(worst, self.assumed_worst)
        margin = _MARGIN + _RESERVE * min(worst, _WORST_DAY)
        aim = allowed - margin * curable
        budget.aim, excess = min(aim / share, 1.0), slow - aim * requests
        self._remember(excess, _WORST_DAY * share * budget.requests / days, elapsed)
        added = min(excess / day, _MOST_OVERSPEND - self.overspend)
        drifted = math.exp(self.log_scale) + self._lever * _DRIFT * added * (not explained)
        self.log_scale = math.log(min(max(drifted, _SCALES[0]), _SCALES[1]))
        self.overspend = max(self.overspend + added, 0.0)

    @property
    def _unavoidable(self) -> float:
        return self.calm_slow / (self.calm_requests + 20)

    def curable(self, slow_share: float) -> float:
        """The share of requests that queues may make slow. If the target is out of reach, they must add little."""
        if self._unreachable(slow_share):
            return 0.1 * self._unavoidable
        return max(slow_share - self._unavoidable, 0.1 * slow_share)

    def _remember(self, excess: float, most: float, elapsed: float) -> None:
        """An outage counts as `most`, or it would hold the reserve at its limit for months."""
        self.hours, self.into_hour = (*self.hours[:-1], self.hours[-1] + excess), self.into_hour + elapsed
        if self.into_hour >= _HOUR:
            self.hours, self.into_hour = (*self.hours[-23:], 0.0), self.into_hour % _HOUR
        keep = math.exp(-elapsed / _RESERVE_MEMORY)
        self.worst_excess = max(keep * self.worst_excess, min(sum(self.hours), most))
        self.assumed_worst *= keep

    def _unreachable(self, slow_share: float) -> bool:
        allowed = slow_share * self.calm_requests
        return self.calm_slow > allowed + 4 * math.sqrt(allowed) + 5

    def verdict(self, goal: LatencyGoal, budget: ErrorBudget, blind: Note | None, first_token: bool) -> Note:
        return budget.verdict(
            *goal,
            _BY_THEMSELVES if self._unreachable(goal.slow_share) else None,
            blind,
            " to the first token" * first_token,
        )
