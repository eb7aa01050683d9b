"""The error budget: the slow requests that a latency objective allows in a day. Replicas and CPU limits share it.

Under a ceiling on CPU use, short spans of time stand for the requests, and those over the ceiling for the slow ones.
"""

import math
from bisect import bisect_left
from dataclasses import dataclass

from trimtab.control.observation import Histogram, Note
from trimtab.control.record import Record
from trimtab.policy.units import spell_seconds

DAY = 86400.0
_FEWEST_ALLOWED = 5  # slow requests, below which their share says nothing
_WIDEST_BUCKET, _STEEPEST_TAIL = 2.5, 100  # within which the share above the target can be interpolated


def share_slower(histogram: Histogram, seconds: float) -> float | None:
    """Within a bucket the tail is taken to be exponential, which is far nearer the truth than a straight line."""
    bounds, rates = histogram
    if not rates or rates[-1] <= 0:
        return None
    index = min(bisect_left(bounds, seconds), len(bounds) - 1)
    low, above_low = (bounds[index - 1], 1 - rates[index - 1] / rates[-1]) if index else (0.0, 1.0)
    above_high = 1 - rates[index] / rates[-1]
    if bounds[index] == math.inf or above_low <= 0:
        return min(max(above_low, 0.0), 1.0)
    part = (seconds - low) / (bounds[index] - low)
    if above_high <= 0:
        return min(above_low * (1 - part) ** 2, 1.0)
    return min(math.pow(above_low, 1 - part) * math.pow(above_high, part), 1.0)


@dataclass
class ErrorBudget(Record):
    """Sums that fade over about a day. Probes and incidents count too: the objective makes no exception for them."""

    seconds: float = 0.0
    requests: float = 0.0
    slow: float = 0.0
    aim: float = 1.0
    """The part of the allowed share that the replicas are steered to. The rest is their reserve."""
    bucket: tuple[float, float] = (0.0, 0.0)
    """The ends of the latency bucket that the target lies inside, or zeros if it is one of the bounds."""
    over_low: float = 0.0
    over_high: float = 0.0
    """The requests that were slower than each end."""

    def spend(
        self, requests: float, slow: float, elapsed: float, histogram: Histogram | None = None, target: float = 0.0
    ) -> None:
        keep = math.exp(-elapsed / DAY)
        self.over_low, self.over_high = keep * self.over_low, keep * self.over_high
        if histogram and histogram.rates:
            bounds, rates = histogram
            index = min(bisect_left(bounds, target * (1 - 1e-9)), len(bounds) - 1)
            inside = target * (1 + 1e-9) < bounds[index] < math.inf
            self.bucket = (bounds[index - 1] if index else 0.0, bounds[index]) if inside else (0.0, 0.0)
            self.over_low += max(rates[-1] - (rates[index - 1] if index else 0.0), 0.0) * elapsed
            self.over_high += max(rates[-1] - rates[index], 0.0) * elapsed
        self.seconds = keep * self.seconds + elapsed
        self.requests, self.slow = keep * self.requests + requests, keep * self.slow + slow

    def overspent(self, slow_share: float) -> bool:
        return self.slow > slow_share * self.requests >= _FEWEST_ALLOWED

    def verdict(
        self, seconds: float, slow_share: float, unreachable: str | None, blind: Note | None = None, until: str = ""
    ) -> Note:
        """`unreachable` says why no more of a resource can help, and `blind` why a miss would not show, if so."""
        target = f"at most {slow_share:.2%} may take over {spell_seconds(seconds)}{until}"
        if unreachable:
            return Note("Unreachable", unreachable.format(target=target))
        if self.requests * slow_share < _FEWEST_ALLOWED:
            return Note("Measuring", f"Too few requests have been seen to judge the target ({target}).")
        if self.overspent(slow_share):
            return Note("Missed", f"Over about the last day the target was missed ({target}).")
        met = Note("Met", f"Over about the last day the target was met ({target}).")
        return blind or self._too_coarse(slow_share) or met

    def verdict_on_ceiling(self, ceiling: float, over_share: float, blind: Note | None) -> Note:
        terms = f"CPU use may be above {100 * ceiling:g}% of the request for {over_share:.2%} of the time"
        if self.requests * over_share < _FEWEST_ALLOWED:
            return Note("Measuring", f"Too little time has been seen to judge the ceiling ({terms}).")
        if self.overspent(over_share):
            return Note("Missed", f"Over about the last day the ceiling was not kept ({terms}).")
        return blind or Note("Met", f"Over about the last day the ceiling was kept ({terms}). Latency is not measured.")

    def _too_coarse(self, slow_share: float) -> Note | None:
        """Interpolation is trusted only in a narrow bucket that the tail runs through."""
        low, high = self.bucket
        proven = self.over_low <= slow_share * self.requests
        if not high or proven or (high <= _WIDEST_BUCKET * low and self.over_low < _STEEPEST_TAIL * self.over_high):
            return None
        return Note(
            "CoarseBuckets",
            f"The target lies in the bucket from {spell_seconds(low)} to {spell_seconds(high)}, which holds too many"
            " requests to tell whether it is met. Add a bucket at the target, or make the target one of the bounds.",
        )
