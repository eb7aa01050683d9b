"""Closed forms for a queue with many servers."""

import math
from functools import lru_cache

_ROOT_HALF_PI = math.sqrt(math.pi / 2)


def chance_of_waiting(load: float, slots: float) -> float:
    """Erlang C for any real number of slots, by the bound of Janssen, van Leeuwaarden and Zwart (2011)."""
    if load >= slots:
        return 1.0
    use = load / slots
    if use < 1e-9:
        return 0.0
    exponent = max(0.0, -slots * (1 - use + math.log(use)))
    if exponent > 30:
        return 0.0
    root = math.sqrt(slots)
    normal_ratio = _ROOT_HALF_PI * (1 + math.erf(math.sqrt(exponent))) * math.exp(exponent)
    return min(1.0, 1 / (use + (1 - use) * (root * normal_ratio + 2 / 3)))


def mean_wait(use: float, slots: float) -> float:
    """In service times, at a use below 1."""
    return chance_of_waiting(use * slots, slots) / (slots * (1 - use))


@lru_cache(maxsize=16)  # within a tick, most of the replay models have the same number of replicas
def random_queue(load: float, slots: float, requests: float) -> float:
    """The mean queue that chance alone builds up while `requests` arrive.

    Near saturation Erlang's formula grows without bound, but a random walk gets only about √requests far.
    """
    reach = 0.5 * math.sqrt(requests) + 0.5
    if load >= slots:
        return reach
    steady = chance_of_waiting(load, slots) * load / (slots - load)
    return steady * reach / math.hypot(steady, reach)


def square_root_staffing(waiting_per_idle_slot: float) -> float:
    """About the cheapest number of standard deviations to keep spare, given what a waiting request costs."""
    return math.sqrt(math.log1p(waiting_per_idle_slot))
