"""The product-form paper's examples as Markov chains. It reports no runs, so the rates and targets are ours."""

import itertools
import math
from collections.abc import Callable
from typing import Literal, NamedTuple

import numpy as np

from trimtab.learn.descent import Vector
from trimtab_sim.compiled import compiled
from trimtab_sim.sampling import Floats, Streams, uniform


class Example(NamedTuple):
    states: Floats
    """One row for each state: the values whose means are steered."""
    rates: Callable[[Vector], Floats]
    """From the adjustable rates to those between every two states."""
    sign: Literal[1, -1]
    targets: Vector
    impossible: Vector


def birth_and_death() -> Example:
    """On 0 to 4, with deaths at rate 1. The birth rates steer P[X >= i], and with them the whole law."""
    states = np.tril(np.ones((5, 4)), -1)
    return Example(
        states, lambda births: np.diag(births, 1) + np.eye(5, k=-1), 1, (0.9, 0.6, 0.45, 0.2), (0.9, 0.4, 0.45, 0.2)
    )


def closed_jackson() -> Example:
    """Six customers in three queues. The service rates steer the mean lengths."""
    routing = np.array([[0, 0.7, 0.3], [0.5, 0, 0.5], [1, 0, 0]])
    states = np.array([state for state in itertools.product(range(7), repeat=3) if sum(state) == 6], dtype=float)
    moves = states[None, :] - states[:, None]
    source, sink, single = moves.argmin(axis=2), moves.argmax(axis=2), np.abs(moves).sum(axis=2) == 2
    return Example(
        states, lambda rates: np.array(rates)[source] * routing[source, sink] * single, -1, (1, 2, 3), (1, 2, 4)
    )


def csma() -> Example:
    """Classes of 2, 5 and 3 nodes, of which one class is active at a time. Activation rates steer the mean active."""
    sizes = (2, 5, 3)
    states = np.vstack(
        [np.zeros(3), *(np.eye(3)[kind] * active for kind, size in enumerate(sizes) for active in range(1, size + 1))]
    )
    moves = states[None, :] - states[:, None]
    single, kind, before = np.abs(moves).sum(axis=2) == 1, np.abs(moves).argmax(axis=2), states.sum(axis=1)[:, None]

    def rates(activation: Vector) -> Floats:
        found: Floats = np.where(
            moves.sum(axis=2) > 0, (np.array(sizes)[kind] - before) * np.array(activation)[kind], before
        )
        return np.where(single, found, 0.0)

    return Example(states, rates, 1, (0.3, 0.9, 0.5), (1.0, 2.0, 1.0))


def stationary(rates: Floats) -> Floats:
    """From the balance equations, so that it does not rest on the product form."""
    balance = (rates - np.diag(rates.sum(axis=1))).T
    balance[0] = 1
    return np.linalg.solve(balance, np.eye(len(rates))[0]).astype(np.float64)


@compiled
def occupy(rates: Floats, state: int, seconds: float, randomness: Streams) -> tuple[Floats, int]:
    """The share of the time spent in each state, and the state at the end."""
    spent, leaving, left = np.zeros(len(rates)), rates.sum(axis=1), seconds
    while True:
        stay = -math.log(uniform(randomness, 0)) / leaving[state]
        spent[state] += min(stay, left)
        left -= stay
        if left <= 0:
            return spent / seconds, state
        chance, following = uniform(randomness, 0) * leaving[state], 0
        while chance > rates[state, following] and following < len(rates) - 1:
            chance -= rates[state, following]
            following += 1
        state = following
