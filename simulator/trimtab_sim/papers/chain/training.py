"""NSGD on one running platform, as in the papers' Algorithm 2."""

from collections.abc import Callable, Iterator
from typing import Any, Literal

from trimtab.learn import Nsgd
from trimtab_sim.papers.chain.model import Rule, Weights
from trimtab_sim.papers.chain.system import System

Measure = Literal["average", "endpoint"]


def window_cost(system: System, rule: Rule, weights: Weights, events: float, measure: Measure) -> float:
    """Holds the rule for about that many events. The paper takes the cost of the last state; averaging is our default.

    The window is timed, at two events a request. Were it cut at an event, its last state would not follow the
    stationary law: it would favour the states that are left soonest.
    """
    averages = system.hold(rule, events / (2 * system.platform.arrival_rate))
    return weights.cost(system.platform, averages if measure == "average" else system.snapshot())


def train(
    learner: Nsgd,
    system: System,
    rule_at: Callable[[Any], Rule],
    weights: Weights,
    measure: Measure = "average",
    window_events: float | None = None,
) -> Iterator[int]:
    """Yields the events so far after each of the learner's steps, for as long as it is asked.

    Windows grow as the learner says, unless `window_events` fixes them.
    """
    while True:
        iteration, events = learner.iterations, window_events or learner.window_length
        while learner.iterations == iteration:
            learner.tell(window_cost(system, rule_at(learner.ask()), weights, events, measure))
        yield system.events
