"""The chain's states and transitions, and its exact stationary means.

A state is (jobs, warm, starting). No server idles while a request is blocked, so these fix the papers' four counts.
"""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from trimtab.errors import InputError
from trimtab_sim.papers.chain.model import Means, Platform, Rule, Weights
from trimtab_sim.papers.chain.stationary import Floats, Integers, Transitions, stationary

MOST_SERVERS = 80
_NEGLIGIBLE = 1e-6
# Multiples of (jobs, warm, starting) along which the states may be cut. Slanted cuts are often the smallest.
_DIRECTIONS = np.array([
    (1, 0, 0), (0, 1, 0), (0, 0, 1), (1, 1, 0), (1, 0, 1), (0, 1, 1),
    (-1, 1, 0), (1, 0, -1), (1, 1, 1), (-1, 1, 1), (1, 2, 1), (-1, 2, 1),
])  # fmt: skip


def count_states(servers: int) -> int:
    return (servers + 1) * (servers + 2) * (2 * servers + 3) // 6


def check_size(platform: Platform) -> None:
    if platform.servers > MOST_SERVERS:
        raise InputError(
            f"{platform.servers} servers are too many to solve exactly:"
            f" the limit is {MOST_SERVERS} servers ({count_states(MOST_SERVERS):,} states)"
        )


def solve(platform: Platform, rule: Rule) -> Means:
    check_size(platform)
    rule.check(platform)
    return _solve(platform, rule)[0]


class Sweep:
    """Solves for many rules and remembers the answers.

    Servers that are on less than 1e-6 of the time are left out, which is much faster under a light load.
    """

    def __init__(self, platform: Platform, weights: Weights) -> None:
        check_size(platform)
        self.platform, self.weights = platform, weights
        load = platform.arrival_rate / platform.service_rate
        self._enough = math.ceil(load + 8 * math.sqrt(load) + 8)
        self._known: dict[Rule, Means] = {}

    def cost(self, rule: Rule) -> float:
        return self.weights.cost(self.platform, self.means(rule))

    def means(self, rule: Rule) -> Means:
        rule.check(self.platform)
        while rule not in self._known:
            servers = min(self._enough, self.platform.servers)
            means, at_least = _solve(replace(self.platform, servers=servers), rule)
            # A smaller platform rejects more, which a heavy weight could make matter.
            rejections = self.weights.rejected * self.platform.arrival_rate * means.p_reject
            costly = rejections > _NEGLIGIBLE * self.weights.cost(self.platform, means)
            if servers < self.platform.servers and (costly or at_least[-1] > _NEGLIGIBLE):
                self._enough += 2 + servers // 6
                continue
            self._known[rule] = means
            # The next rule is likely to need about as many.
            self._enough = int(np.count_nonzero(at_least > _NEGLIGIBLE)) + 2
        return self._known[rule]


def _solve(platform: Platform, rule: Rule) -> tuple[Means, Floats]:
    """Also gives, for each n, the chance that at least n servers are on."""
    servers = platform.servers
    jobs, warm, starting = np.indices((servers + 1,) * 3)
    valid = (jobs <= warm + starting) & (warm + starting <= servers)
    index = np.cumsum(valid).reshape(valid.shape) - 1
    jobs, warm, starting = jobs[valid], warm[valid], starting[valid]
    transitions = _transitions(platform, rule, index, jobs, warm, starting)
    coordinates = _DIRECTIONS @ np.array([jobs, warm, starting])
    # Empty, all idle, all busy, all blocked: even with extreme rates, one of these is likely enough to divide by.
    for corner in ((0, 0, 0), (0, servers, 0), (servers, servers, 0), (servers, 0, servers)):
        try:
            law = stationary(transitions, coordinates, int(index[corner]))
        except OverflowError:
            continue
        busy = np.minimum(jobs, warm)
        counts = (warm - busy, busy, starting, jobs - busy, jobs == servers)
        at_least = np.bincount(warm + starting, law)[::-1].cumsum(dtype=np.float64)[::-1]
        return Means(*(float(law @ count) for count in counts)), at_least
    raise InputError("the rates are too far apart: the chain's probabilities span more than floating point can hold")


def _transitions(
    platform: Platform, rule: Rule, index: Integers, jobs: Integers, warm: Integers, starting: Integers
) -> Transitions:
    busy = np.minimum(jobs, warm)
    idle, free, cold = warm - busy, starting - (jobs - busy), platform.servers - warm - starting
    parts = []

    def add(rate: NDArray[np.floating[Any]], *target: Integers) -> None:
        source = np.flatnonzero(rate)
        parts.append((source, index[tuple(count[source] for count in target)], rate[source]))

    add(platform.service_rate * busy, jobs - 1, warm, starting)
    add(platform.startup_rate * starting, jobs, warm + 1, starting - 1)
    add(rule.expiration_rate * idle, jobs, warm - 1, starting)
    admitted = platform.arrival_rate * (jobs < platform.servers)
    # The chance that the rounded threshold is above the idle servers that an arrival leaves.
    acts = np.where(idle > 0, np.clip(rule.idle - (idle - 1), 0, 1), 1.0)
    add(admitted * (1 - acts), jobs + 1, warm, starting)
    for stock, chance in _stock_law(rule):
        spare = stock if rule.trials else np.maximum(stock - free, 0)
        started = np.clip(np.where(idle > 0, stock - (idle - 1) - free, 1 + spare), 0, cold)
        add(admitted * acts * chance, jobs + 1, warm, starting + started)
    return Transitions(*map(np.concatenate, zip(*parts, strict=True)))


def _stock_law(rule: Rule) -> list[tuple[int, float]]:
    if trials := rule.trials:
        share = rule.stock / trials
        return [(k, math.comb(trials, k) * share**k * (1 - share) ** (trials - k)) for k in range(trials + 1)]
    whole = math.floor(rule.stock)
    return [(whole, 1 - (rule.stock - whole)), (whole + 1, rule.stock - whole)]
