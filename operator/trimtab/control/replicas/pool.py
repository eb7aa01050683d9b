"""The three-parameter pool rule, fitted to an operator that acts every few seconds on old metrics."""

import math
from typing import NamedTuple

_MOST_FOR_BACKLOG = 1.0  # times the level: slots held by a slow dependency look like a backlog too
_ROUNDING = 1.0  # replicas: where the target needs no pool at all, rounding the count up is too much as well
_LEAST_LEVEL = 0.9  # of the demand
_DEAD_BAND = 0.1  # replicas: a level that hovers at a whole number must not flap the count


class PoolSettings(NamedTuple):
    stock: float
    """In standard deviations of the demand."""
    idle: float
    """As a share of the stock."""
    expiration: float
    """In seconds."""
    scale: float = 1.0
    """What the error budget multiplies the stock by."""


class Outlook(NamedTuple):
    """What is expected one start-up time from now."""

    demand: float
    """In replicas."""
    deviation: float
    """The standard deviation of demand, in replicas."""
    work: float
    """Replica-seconds per request."""
    lead: float
    """Seconds from a decision to its effect."""
    per_waiting: float
    """Extra replicas for each request that is waiting."""


def extra_per_waiting(work: float, lead: float, replica_price: float, waiting_price: float) -> float:
    """x more replicas cost x * lead to start, and clear a backlog of q in q * work / x: this is the cheapest x / q.

    It is capped at clearing the backlog in a twelfth of the lead, as it may well be gone before they are ready.
    """
    return min(math.sqrt(waiting_price * work / (2 * lead * max(replica_price, 1e-9))), 12 * work / lead)


def follow(
    settings: PoolSettings, outlook: Outlook, level: float, replicas: int, backlog: float, elapsed: float
) -> tuple[float, int]:
    """The new level (the count, before rounding and the backlog) and the replicas that are wanted."""
    demand, deviation, _, _, per_waiting = outlook
    stock = settings.stock * settings.scale * deviation
    full = max(demand + stock - _ROUNDING * max(1 - settings.scale, 0.0), _LEAST_LEVEL * demand)
    if level < full - (1 - settings.idle) * stock:
        level = full
    elif level > full:
        level = full + (level - full) * math.exp(-elapsed / settings.expiration)
    # Replicas that only clear a backlog stay out of the level, so that they leave with it.
    wanted = level + min(backlog * per_waiting, _MOST_FOR_BACKLOG * level)
    count = math.ceil(wanted)
    if count < replicas:
        count = min(replicas, math.ceil(wanted + _DEAD_BAND))
    return level, count
