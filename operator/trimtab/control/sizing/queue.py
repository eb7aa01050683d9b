"""A pod as a queue for its CPU, which says what another size would do.

The replicas' curve cannot: under a steady load it has one point to go by, and may take the waiting for work.
"""

from typing import NamedTuple

from trimtab.control.queueing import mean_wait
from trimtab.control.replicas.curve import crossing

_STEEPEST_USE = 0.9  # beyond it, one scrape is too short for the latency to near its steady value
_LEAST_WAIT = 0.1  # times a request's own work


class CpuQueue(NamedTuple):
    """Sizes are in millicores, and loads in the cores that one pod uses."""

    work: float
    """CPU seconds per request."""
    usable: float | None
    """The most that the process can use. None if its limit is what holds it back."""
    pooled: float = 1.0
    """How many pods' cores serve as one queue: 1 behind a random balancer."""
    pooled_at_most: float = 1.0
    """All the cores that there are."""
    rest: float = 0.0
    """The latency that CPU has no part in."""

    def fitted(self, size: int, load: float, latency: float, pods: float) -> "CpuQueue":
        """As much of the latency as a random balancer can explain counts as waiting. A trial shows whether it was."""
        alone = self._replace(pooled_at_most=pods * self.cores(size))
        if (rest := latency - alone.latency(size, load)) >= 0:
            return alone._replace(rest=rest)
        share = crossing(lambda each: alone._replace(pooled=pods**each).latency(size, load) < latency)
        return alone._replace(pooled=pods**share)

    def cores(self, size: int) -> float:
        return min(size, self.usable or size) / 1000

    def latency(self, size: int, load: float) -> float:
        return self.rest + self._own(size) * (1 + self._wait(size, min(load / self.cores(size), _STEEPEST_USE)))

    def load_at(self, size: int, latency: float) -> float:
        wait = max((latency - self.rest) / self._own(size) - 1, _LEAST_WAIT)
        return self.cores(size) * crossing(lambda use: self._wait(size, use) > wait)

    def _own(self, size: int) -> float:
        return self.work * max(1000 / size, 1.0)

    def _wait(self, size: int, use: float) -> float:
        return mean_wait(use, max(min(self.pooled * max(self.cores(size), 1.0), self.pooled_at_most), 1.0))
