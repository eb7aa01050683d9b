"""The rule of least exact cost, by local search.

Rounding at random puts a kink in the cost at every whole stock and threshold, often with a local minimum in it. So
the search takes whole steps first, and tries fractions only at the end.
"""

import math
from collections.abc import Callable, Iterator

from trimtab_sim.papers.chain.model import FASTEST_RATE, SLOWEST_RATE, Platform, Rule

Cost = Callable[[Rule], float]

_MOVES = ((1, 1), (-1, -1), (1, 0), (-1, 0), (0, 1), (0, -1))
# A smaller gain could be a sweep's own error.
_BETTER = 1 - 1e-6


def expiration_range(platform: Platform) -> tuple[float, float]:
    """From as good as never to as good as at once."""
    rates = (platform.arrival_rate, platform.service_rate, platform.startup_rate)
    return max(min(rates) * 1e-6, SLOWEST_RATE), min(max(rates) * 1e3, FASTEST_RATE)


def best_stock(cost: Cost, platform: Platform, start: Rule) -> Rule:
    """Changes only the stock, which is the first paper's problem."""

    def neighbours(rule: Rule, step: float) -> Iterator[Rule]:
        for stock in (rule.stock + step, rule.stock - step):
            if 0 <= stock <= platform.servers:
                yield rule._replace(stock=stock)

    whole = _descend(cost, start._replace(stock=float(round(start.stock))), neighbours, 1.0)
    return min(_refine(cost, whole, neighbours), start, key=cost)


def best_rule(cost: Cost, platform: Platform, start: Rule) -> Rule:
    """Changes the stock, the threshold and the expiration rate."""
    limits = expiration_range(platform)

    def neighbours(rule: Rule, step: float) -> Iterator[Rule]:
        for up_stock, up_idle in _MOVES:
            stock, idle = rule.stock + step * up_stock, rule.idle + step * up_idle
            # A threshold above the stock starts nothing more.
            if 0 <= idle <= math.ceil(stock) <= platform.servers and stock >= 0:
                yield rule._replace(stock=stock, idle=idle)

    def retuned_neighbours(rule: Rule, step: float) -> Iterator[Rule]:
        # A larger pool wants a faster expiry, so a move can pay only together with a new rate.
        for neighbour in sorted(neighbours(rule, step), key=cost):
            yield _best_expiration(cost, neighbour, limits, 0.5)

    stock = round(start.stock)
    rule = Rule(float(stock), float(min(round(start.idle), stock)), _within(start.expiration_rate, limits))
    rule = _descend(cost, _best_expiration(cost, rule, limits, 1.0), neighbours, 1.0)
    rule = _descend(cost, _best_expiration(cost, rule, limits, 0.5), retuned_neighbours, 1.0)
    rule = _best_expiration(cost, _refine(cost, rule, neighbours), limits, 0.1)
    return min(rule, start, key=cost)


def _descend(cost: Cost, rule: Rule, neighbours: Callable[[Rule, float], Iterator[Rule]], step: float) -> Rule:
    while better := next((each for each in neighbours(rule, step) if cost(each) < _BETTER * cost(rule)), None):
        rule = better
    return rule


def _refine(cost: Cost, rule: Rule, neighbours: Callable[[Rule, float], Iterator[Rule]]) -> Rule:
    for step in (1 / 4, 1 / 16):
        if (finer := _descend(cost, rule, neighbours, step)) == rule:
            break
        rule = finer
    return rule


def _best_expiration(cost: Cost, rule: Rule, limits: tuple[float, float], step: float) -> Rule:
    """Walks downhill in the rate's logarithm, then tries the bottom of a parabola through the last three points."""

    def at(steps: float) -> Rule:
        return rule._replace(expiration_rate=_within(rule.expiration_rate * math.exp(step * steps), limits))

    place = 0
    for way in (-1, 1):
        while cost(at(place + way)) < _BETTER * cost(at(place)):
            place += way
    left, middle, right = (cost(at(place + offset)) for offset in (-1, 0, 1))
    bend = left - 2 * middle + right
    offset = _within((left - right) / (2 * bend), (-1, 1)) if bend > 0 else 0.0
    return min(at(place), at(place + offset), key=cost)


def _within(value: float, limits: tuple[float, float]) -> float:
    return min(max(value, limits[0]), limits[1])
