"""What happened in a run, from the simulator's own books rather than from what the controller saw."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from trimtab.control.plan import Prices
from trimtab_sim.cluster.setup import Setup
from trimtab_sim.cluster.world import (
    ARRIVED,
    BIN_EDGES,
    BUSY_SLOTS,
    CORES,
    OVER_CEILING,
    REJECTED,
    REPLICAS,
    SECONDS,
    SLOW,
    STARTING,
    WAITING,
    World,
)
from trimtab_sim.sampling import Floats

DAY = 86400.0


@dataclass(frozen=True)
class Outcome:
    ledger: Floats
    """One row per `row_seconds`."""
    latencies: NDArray[np.float32]
    row_seconds: float
    full: float
    """The `BUSY_SLOTS` of one fully busy replica."""
    has_ceiling: bool = False

    @classmethod
    def of(cls, setup: Setup, world: World) -> "Outcome":
        # Hundreds of outcomes are kept while tuning: single precision is ample for their histograms.
        latencies = world.latencies[:-1].astype(np.float32)
        return cls(world.ledger[:-1], latencies, setup.row_seconds, setup.full, bool(setup.ceiling))

    def between(self, start: float, end: float = 1e15) -> "Outcome":
        rows = slice(round(start / self.row_seconds), round(end / self.row_seconds))
        return replace(self, ledger=self.ledger[rows], latencies=self.latencies[rows])

    @property
    def duration(self) -> float:
        return len(self.ledger) * self.row_seconds

    def pieces(self, seconds: float) -> list["Outcome"]:
        return [self.between(start, start + seconds) for start in np.arange(0, self.duration, seconds)]

    def total(self, column: int) -> float:
        return float(self.ledger[:, column].sum())

    def per_second(self, column: int) -> float:
        return self.total(column) / (self.total(SECONDS) or 1)

    def per_request(self, column: int) -> float:
        return self.total(column) / (self.total(ARRIVED) or 1)

    @property
    def requests(self) -> int:
        return round(self.total(ARRIVED))

    @property
    def mean_replicas(self) -> float:
        return self.per_second(REPLICAS)

    @property
    def mean_cores(self) -> float:
        """Requested, by pods that the policy resizes."""
        return self.per_second(CORES)

    @property
    def busy_replicas(self) -> float:
        return self.per_second(BUSY_SLOTS) / self.full

    @property
    def slow_share(self) -> float:
        """Of requests that took longer than the objective's target, or gave up."""
        return self.total(SLOW) / (float(self.latencies.sum(dtype=float)) or 1)

    @property
    def missed_share(self) -> float:
        """What the objective bounds: the time over a ceiling on CPU use, or else the slow requests."""
        return self.per_second(OVER_CEILING) if self.has_ceiling else self.slow_share

    def cost(self, prices: Prices) -> float:
        busy, starting = self.busy_replicas, self.per_second(STARTING)
        idle = self.mean_replicas - busy - starting
        return prices.cost(idle, busy, starting, self.per_second(WAITING), self.per_second(REJECTED))

    def latency(self, percentile: float) -> float:
        """To within a bin of at most 3%. A request that gave up counts with the time that it waited."""
        below = np.concatenate([[0], self.latencies.sum(axis=0, dtype=float).cumsum()])
        if not below[-1]:
            return 0.0
        rank = below[-1] * percentile / 100
        upper = int(np.searchsorted(below, rank))
        return float(np.interp(rank, below[upper - 1 : upper + 1], BIN_EDGES[upper - 1 : upper + 1]))

    def figures(self, prices: Prices) -> dict[str, float]:
        return {
            "cost": self.cost(prices),
            "mean_replicas": self.mean_replicas,
            "replica_hours": self.total(REPLICAS) / 3600,
            "mean_wait_seconds": self.per_request(WAITING),
            "latency_p95_seconds": self.latency(95),
            "rejected_share": self.per_request(REJECTED),
        }
