"""What the solver and the simulations share: the platform, its scaling rule, and what it costs."""

import math
from dataclasses import dataclass
from typing import NamedTuple

from trimtab.errors import InputError

SLOWEST_RATE, FASTEST_RATE = 1e-9, 1e9
LARGEST_WEIGHT = 1e15


@dataclass(frozen=True)
class Platform:
    """Each server takes one request at a time. Rates are per second."""

    servers: int
    arrival_rate: float
    service_rate: float
    startup_rate: float

    def __post_init__(self) -> None:
        if self.servers < 1:
            raise InputError(f"servers must be at least 1, not {self.servers}")
        _check_rate("arrival rate", self.arrival_rate)
        _check_rate("service rate", self.service_rate)
        _check_rate("startup rate", self.startup_rate)


class Rule(NamedTuple):
    """When to start servers and how soon to stop them. Fractions are rounded at random, anew at each arrival."""

    stock: float
    idle: float
    """The pool is refilled when an arrival leaves fewer idle servers than this."""
    expiration_rate: float
    trials: int = 0
    """Zero gives the simple rule, which tops the spare servers up to `stock`. Otherwise the rule is binomial: a
    request that blocks starts Binomial(trials, stock / trials) spare servers, however many are starting already."""

    def check(self, platform: Platform) -> None:
        for name, value in (("stock", self.stock), ("idle", self.idle), ("binomial trials", self.trials)):
            if not 0 <= value <= platform.servers:
                raise InputError(f"{name} must be between 0 and the {platform.servers} servers, not {value:g}")
        if 0 < self.trials < self.stock:
            raise InputError(f"stock ({self.stock:g}) must not be above the binomial trials ({self.trials})")
        _check_rate("expiration rate", self.expiration_rate)


class Means(NamedTuple):
    """Averages over time."""

    mean_idle: float
    mean_busy: float
    mean_starting: float
    mean_blocked: float
    p_reject: float
    """The share of time in which every server has a request. Arrivals are Poisson, so also the share rejected."""


class Weights(NamedTuple):
    """Costs per second of each server or blocked request. As in a policy, `rejected` is per rejected request: the
    papers' weight on the probability of rejection is the arrival rate times this."""

    idle: float = 1.0
    busy: float = 1.0
    starting: float = 1.0
    waiting: float = 0.0
    rejected: float = 0.0

    def check(self) -> None:
        for name, value in self._asdict().items():
            if not 0 <= value <= LARGEST_WEIGHT:
                raise InputError(f"the {name} weight must be between 0 and {LARGEST_WEIGHT:g}, not {value:g}")
        if not any(self):
            raise InputError("at least one weight must be above 0")

    def cost(self, platform: Platform, means: Means) -> float:
        """Per second."""
        idle, busy, starting, blocked, p_reject = means
        servers = self.idle * idle + self.busy * busy + self.starting * starting
        return servers + self.waiting * blocked + self.rejected * platform.arrival_rate * p_reject


def _check_rate(name: str, rate: float) -> None:
    if not (rate > 0 and math.isfinite(rate)):
        raise InputError(f"{name} must be a positive, finite number, not {rate:g}")
    if not SLOWEST_RATE <= rate <= FASTEST_RATE:
        raise InputError(f"{name} must be between {SLOWEST_RATE:g} and {FASTEST_RATE:g} per second, not {rate:g}")
