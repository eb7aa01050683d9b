"""The NSGD papers' settings, and the trial that the one-parameter experiments share."""

from dataclasses import dataclass
from typing import Any, NamedTuple

from trimtab.learn import Nsgd
from trimtab_sim.papers.chain.exact import Sweep
from trimtab_sim.papers.chain.model import Platform, Rule, Weights
from trimtab_sim.papers.chain.search import best_stock
from trimtab_sim.papers.chain.system import System
from trimtab_sim.papers.chain.training import Measure, train

EXPIRATION_RATE = 0.01
STARTS = (1.0, 10.0)
# Section IV-D: steps of 10/n, probes of size 1 at first, K = 2.
PUBLISHED: dict[str, Any] = {"step": "plain", "gain": 10.0, "gain_delay": 0.0, "probe": 1.0, "windows": 2}


class Setting(NamedTuple):
    platform: Platform
    weights: Weights

    def sweep(self) -> Sweep:
        return Sweep(self.platform, self.weights)


def setting(quick: bool, arrival_rate: float = 7.5, blocked: float = 500.0, rejection: float = 1000.0) -> Setting:
    """By default, the corrected settings. `rejection` weighs the probability, as in the papers.

    A quick run has a fifth of the servers and of the traffic.
    """
    platform = Platform(10, arrival_rate / 5, 1.0, 0.1) if quick else Platform(50, arrival_rate, 1.0, 0.1)
    return Setting(platform, Weights(1.0, 1.0, 5.0, blocked, rejection / platform.arrival_rate))


def stocking(stock: float, trials: int = 0) -> Rule:
    return Rule(stock, 0.0, EXPIRATION_RATE, trials)


def optimum(sweep: Sweep) -> Rule:
    return best_stock(sweep.cost, sweep.platform, stocking(5.0))


@dataclass(frozen=True)
class Trial:
    """One run of the learner on the stock."""

    setting: Setting
    start: float
    seed: tuple[int, ...]
    events: float
    options: dict[str, Any]
    """For `Nsgd`."""
    measure: Measure = "average"
    window_events: float | None = None
    trials: int = 0


class Trajectory(NamedTuple):
    iterations: list[int]
    events: list[int]
    stocks: list[float]


def learn_stock(trial: Trial) -> Trajectory:
    """Like Algorithm 2, it finishes the iteration in which the events run out. At most about 1,000 points are kept."""
    platform, weights = trial.setting
    learner = Nsgd(trial.start, 0.0, trial.trials or platform.servers, **trial.options)
    steps = train(
        learner,
        System(platform, trial.seed),
        lambda stock: stocking(stock, trial.trials),
        weights,
        trial.measure,
        trial.window_events,
    )
    path = Trajectory([0], [0], [trial.start])
    while path.events[-1] < trial.events:
        events = next(steps)
        if events >= min(path.events[-1] + trial.events / 1000, trial.events):
            path.iterations.append(learner.iterations)
            path.events.append(events)
            path.stocks.append(learner.x)
    return path


def exact_cost(job: tuple[Setting, Rule]) -> float:
    world, rule = job
    return world.sweep().cost(rule)
