"""The CONGO paper's procedure on its queueing networks, with the settings of the authors' code."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from trimtab.learn import compressive
from trimtab.learn.compressive import Options, Round
from trimtab.learn.sensing import Method, Sensing
from trimtab_sim.network import kernel
from trimtab_sim.network.layouts import CASES, LOWER, ROUNDS, UPPER, Case, queues
from trimtab_sim.sampling import Floats

SETTLE, WINDOW = 30.0, 10.0
_PROBE, _LOWEST_PROBE, _PRICE = 0.5, 0.001, 1.0


class Trial(NamedTuple):
    case: str
    method: Method
    priced: bool
    """Whether the method is given the price's gradient. The authors give it to CONGO only."""
    seed: int
    deterministic: bool = True
    rounds: int = ROUNDS


class History(NamedTuple):
    points: list[Floats]
    """For each round, the quotas that were measured. The first row is the estimate."""
    costs: list[Floats]
    """Their measured latency plus price. NaN where no job left."""


def _gain(case: Case, number: int) -> float:
    first, decay = (0.7, 0.5) if case.final_mix else (1.0, 0.7)
    return first * decay ** (number // 25) if case.size == 15 else first


def _correction(case: Case) -> float:
    if case.size == 50:
        return 0.1
    return 0.5 if case.final_mix or len(case.rates) > 1 else 1.0


def _latency(world: kernel.World, settling: Floats, measured: Floats) -> float:
    at = world.registers[0]
    kernel.set_quotas(world, settling)
    kernel.advance(world, at["now"] + SETTLE)
    count, total = at["completed"], at["latency_sum"]
    kernel.set_quotas(world, measured)
    kernel.advance(world, at["now"] + WINDOW)
    return float((at["latency_sum"] - total) / (at["completed"] - count)) if at["completed"] > count else math.nan


def _measure(world: kernel.World, method: Method, planned: Floats) -> tuple[Floats, Floats, Floats]:
    """The points in the order in which the authors measure them, their costs, and a cost for each planned point."""
    order = list(range(len(planned)))
    if method == "Z":
        order = [0, *(row for probe in order[1:] for row in (probe, 0))]
    elif method in ("E", "B"):
        order.insert(0, 0)  # one measurement for the score, and another for the gradient
    points = planned[order]
    # Finite differences settle at the estimate, and apply the probe for the window only.
    latencies = [_latency(world, planned[0] if method == "finite-difference" else row, row) for row in points]
    costs = _PRICE * points.sum(axis=1) + latencies
    # Z compares each probe with the estimate as measured just after it.
    return points, costs, np.append(0.0, costs[1::2] - costs[2::2]) if method == "Z" else costs[-len(planned) :]


def as_published(trial: Trial) -> History:
    case = CASES[trial.case]
    size, (sparsity, rows) = case.size, {15: (6, 8), 50: (10, 17)}[case.size]
    sensing = Sensing(trial.method, "forward", rows, rows, error=0.01 / math.sqrt(rows), refine=False)
    # Probes may leave the box that the estimate is kept in.
    probing = Options((_LOWEST_PROBE,) * size, (math.inf,) * size, (), (_PROBE,) * size, trial.seed, sparsity, sensing)
    stepping = replace(probing, lower=(LOWER,) * size, upper=(UPPER,) * size, step="unit")
    world = kernel.create(queues(size, trial.deterministic), case.start, trial.seed, bounds=[], max_replicas=1)
    state, history = Round(tuple(case.start.tolist())), History([], [])
    for number in range(trial.rounds):
        kernel.empty(world)
        kernel.set_load(world, *case.load(number))
        points, costs, compared = _measure(world, trial.method, compressive.points(probing, state))
        history.points.append(points)
        history.costs.append(costs)
        if np.isnan(costs).any():
            state = Round(tuple(min(value + _correction(case), UPPER) for value in state.x), state.number + 1)
        else:
            found = compressive.gradient(probing, state, compared, _PRICE * trial.priced)
            state = compressive.descend(replace(stepping, gain=(_gain(case, number),) * size), state, found)
    return history
