"""A worker pool that is measured from inside. Its latency is flat whatever waits outside, so flat proves nothing.

The requests in flight do show how many workers there are at least, and the queue in front of those is inferred.
"""

import math
from dataclasses import dataclass

from trimtab.control.record import Record
from trimtab.control.replicas.curve import Curve

_FULL, _FULL_SAMPLES = 0.95, 3


@dataclass
class HiddenQueue(Record):
    workers: float = 0.0
    """The most requests that each pod is known to serve at once."""
    level: float = 0.0
    """The requests in flight per pod at the last sample."""
    full_for: int = 0
    """For how many samples in a row it has had that whole number, with the mean hardly below."""

    saturated: tuple[float, float] = (0.0, 0.0)
    """The requests in flight and the pods when those were last full."""

    def watch(self, in_flight: float, mean: float, pods: float) -> None:
        """Both are totals: one look at the gauge, and the mean since the last."""
        level = in_flight / pods
        full = in_flight > 1 and level.is_integer() and _FULL * in_flight <= mean <= in_flight / _FULL
        # If added pods have taken no requests, the clients keep to the old ones, and no pod has fewer workers.
        full = full and not (pods > self.saturated[1] and in_flight == self.saturated[0])
        if full and level >= self.workers:
            self.saturated = in_flight, pods
        self.full_for, self.level = full * (1 + self.full_for * (level == self.level)), level
        self.workers = level if self.full_for >= _FULL_SAMPLES else max(self.workers, math.ceil(level), 1.0)

    def bound(self, curve: Curve) -> Curve:
        """The balancer is taken to be a random one, which queues the most."""
        if not self.workers:
            return curve
        return Curve(curve.service, min(curve.concurrency, self.workers), min(max(curve.slots, 1.0), self.workers), 0.0)
