"""The CONGO paper's two queueing networks, each under its three workloads (appendix G.3)."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from trimtab_sim.network.model import Network, Service, route
from trimtab_sim.sampling import Floats

LOWER, UPPER, SPARE, ROUNDS = 1.0, 60.0, 0.1, 100

# Every route starts at A.
_ROUTES = {
    15: ("", "B E", "B F G L M", "B F G L N O", "B F", "C D H", "C D I K", "C D J"),
    50: (
        "33 23 38 13 16",
        "41 44 26 14 10",
        "28 49 17 35 42",
        "37 4 1 20 47",
        "34 32 45 12 30",
        "40 9 5 3 48",
        "18 15 31 11 6",
        "46 39 25 8 22",
        "36 24 2 29 27",
        "7 19 21 43",
    ),
}


class Load(NamedTuple):
    rate: float
    mix: Floats


def queues(size: int, deterministic: bool = False) -> Network:
    """One server to a queue, of rate quota + 0.1. The paper's service is deterministic; Jackson's is exponential."""
    names = "ABCDEFGHIJKLMNO" if size == 15 else ["A", *map(str, range(1, 50))]
    template = Service("", threads=1, period=0, cores_per_call=math.inf, spare=SPARE, deterministic=deterministic)
    return Network(
        tuple(replace(template, name=name) for name in names),
        {str(job): route(["A", *stops.split()], 1.0) for job, stops in enumerate(_ROUTES[size], start=1)},
    )


@dataclass(frozen=True)
class Case:
    size: int
    rates: tuple[float, ...]
    """Each holds for an equal share of the rounds."""
    mix: dict[int, float]
    """Weights by job number."""
    final_mix: dict[int, float] | None
    """The mix turns into this one between rounds 40 and 90."""
    entry_quota: float
    other_quota: float

    @property
    def start(self) -> Floats:
        return np.array([self.entry_quota] + [self.other_quota] * (self.size - 1), dtype=float)

    def load(self, number: int) -> Load:
        """In the round of that number, from 0. After the last round it stays as it was."""
        first, last = (
            np.array([mix.get(job + 1, 0) for job in range(len(_ROUTES[self.size]))]) / sum(mix.values())
            for mix in (self.mix, self.final_mix or self.mix)
        )
        turned = min(max((number - 40) / 50, 0.0), 1.0)
        return Load(self.rates[min(number, ROUNDS - 1) * len(self.rates) // ROUNDS], first + turned * (last - first))


CASES = {
    "15-fixed": Case(15, (5,), {1: 2, 2: 44, 3: 2, 4: 2, 5: 44, 6: 2, 7: 2, 8: 2}, None, 10, 10),
    "15-rate": Case(15, (5, 5.5, 6, 5.5), {6: 1}, None, 10, 10),
    # The paper's table gives the 60 to job 6; the authors' code gives it to job 5.
    "15-mix": Case(15, (5,), {2: 50, 5: 50}, {2: 10, 3: 30, 5: 60}, 10, 7),
    "50-fixed": Case(50, (5,), {6: 1}, None, 7, 7),
    "50-rate": Case(50, (4.5, 4.75, 5, 5.25, 5.5, 5.25, 5, 4.75, 4.5, 4.75), {2: 1}, None, 7, 7),
    "50-mix": Case(50, (4,), {1: 50, 3: 50}, {1: 30, 3: 30, 6: 20, 8: 20}, 10, 4),
}


def jackson_cost(visits: Floats, rate: float, quotas: Floats) -> float:
    """Mean latency plus the sum of the quotas, with exponential service. Infinite if a queue is overloaded."""
    slack = quotas + SPARE - rate * visits
    return float((visits / slack).sum() + quotas.sum()) if (slack > 0).all() else math.inf


def jackson_optimum(visits: Floats, rate: float) -> Floats:
    return np.clip(rate * visits + np.sqrt(visits) - SPARE, LOWER, UPPER)
