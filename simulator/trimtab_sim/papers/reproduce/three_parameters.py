"""The slides' experiment: stock, threshold and expiration rate together, by simultaneous perturbation.

With exponential service each result is judged exactly. Pareto service has no exact answer, so there the results are
judged by a fresh simulation, against the rule that is best for exponential service.
"""

from itertools import islice
from statistics import median
from typing import NamedTuple

import numpy as np

from trimtab.learn import Nsgd
from trimtab.learn.descent import Step
from trimtab_sim.papers.chain.model import Rule
from trimtab_sim.papers.chain.search import best_rule
from trimtab_sim.papers.chain.system import System
from trimtab_sim.papers.chain.training import train, window_cost
from trimtab_sim.papers.reproduce.experiment import Report, Run, legend, panels
from trimtab_sim.papers.reproduce.serverless import Setting, setting
from trimtab_sim.sampling import PARETO, Floats, sampler

_SERVICES = ("exponential", "Pareto")
_STEPS: dict[Step, str] = {"adam": "Adam", "rmsprop": "RMSProp"}
_TAIL_INDEX = 2.5
_CLOSE = 0.02
# The expiration rate matters by its order of magnitude, so the learner moves its logarithm.
# The start is the first paper's optimum, which is far from this one in all three.
_START, _LOWER, _UPPER = (5.0, 0.0, -2.0), (0.0, 0.0, -5.0), (10.0, 10.0, -1.0)
_COLUMNS = {
    "Service": "{service}",
    "Steps": "{step}",
    "Stock": "{stock:.1f}",
    "Threshold": "{idle:.1f}",
    "Expiration rate": "{expiration_rate:.2g}",
    "Cost at start": "{start_cost:.2f}",
    "Reference": "{reference_cost:.2f}",
    "Median excess": "{median_excess:.2%}",
    "Worst": "{worst_excess:.2%}",
    "Within 2%": "{within_target} of {seeds}",
}


class _Trial(NamedTuple):
    setting: Setting
    service: str
    step: Step
    seed: tuple[int, ...]
    iterations: int
    window_scale: float


def _rule(point: Floats | tuple[float, ...]) -> Rule:
    return Rule(float(point[0]), float(point[1]), 10 ** float(point[2]))


def _system(world: Setting, service: str, seed: tuple[int, ...]) -> System:
    pareto = sampler(PARETO, 1 / world.platform.service_rate, _TAIL_INDEX)
    return System(world.platform, seed, pareto if service == "Pareto" else None)


def _learn(trial: _Trial) -> list[Rule]:
    seed = int(np.random.SeedSequence(trial.seed).generate_state(1)[0])
    learner = Nsgd(_START, _LOWER, _UPPER, seed, step=trial.step, window_scale=trial.window_scale)
    steps = train(learner, _system(trial.setting, trial.service, trial.seed), _rule, trial.setting.weights)
    return [_rule(_START), *(_rule(learner.x) for _ in islice(steps, trial.iterations))]


def _simulated_cost(world: Setting, rule: Rule, seed: int, events: float) -> float:
    system = _system(world, "Pareto", (seed,) * 4)
    window_cost(system, rule, world.weights, events / 50, "average")
    return window_cost(system, rule, world.weights, events, "average")


def experiment(run: Run) -> Report:
    world = setting(run.quick)
    # A full run is 10^8 events. Adam's momentum needs more than the slides' 80 iterations to settle.
    seeds, iterations, scale, judging = (1, 10, 2e3, 1e5) if run.quick else (5, 200, 5.75e4, 2e7)
    groups = [(service, step) for service in _SERVICES for step in _STEPS]
    trials = [
        _Trial(world, *group, (run.seed, repeat), iterations, scale) for group in groups for repeat in range(seeds)
    ]
    paths = iter(run.each(_learn, trials))
    sweep = world.sweep()
    best = best_rule(sweep.cost, world.platform, _rule(_START))
    figure, axes = panels(len(_SERVICES), 3, sharex=True, sharey="col")
    rows = []
    for service, step in groups:
        finals = []
        for path in islice(paths, seeds):
            finals.append(path[-1])
            for panel, values in zip(axes[_SERVICES.index(service)], np.array(path).T, strict=False):
                panel.plot(values, color=f"C{list(_STEPS).index(step)}", alpha=0.7, linewidth=1, label=_STEPS[step])
        start, reference, *costs = (
            _simulated_cost(world, rule, run.seed, judging) if service == "Pareto" else sweep.cost(rule)
            for rule in (_rule(_START), best, *finals)
        )
        excesses = [cost / reference - 1 for cost in costs]
        stock, idle, expiration_rate, _ = np.median(finals, axis=0).tolist()
        rows.append(
            {
                "service": service,
                "step": _STEPS[step],
                "stock": stock,
                "idle": idle,
                "expiration_rate": expiration_rate,
                "start_cost": start,
                "reference_cost": reference,
                "median_excess": median(excesses),
                "worst_excess": max(excesses),
                "within_target": sum(excess <= _CLOSE for excess in excesses),
                "seeds": seeds,
                "final_rules": [rule[:3] for rule in finals],
                "costs": costs,
                "reference_rule": best[:3],
            }
        )
    for row, service in zip(axes, _SERVICES, strict=True):
        row[0].set_ylabel(f"{service.capitalize()} service")
        row[2].set_yscale("log")
        for panel, value in zip(row, best, strict=False):
            panel.axhline(value, color="k", linestyle="--", linewidth=1, label="Exact optimum for exponential service")
    for top, bottom, title in zip(*axes, ("Stock", "Idle threshold", "Expiration rate"), strict=True):
        top.set_title(title)
        bottom.set_xlabel("Iteration")
    legend(figure)
    caption = (
        f"Medians after {iterations} iterations. The reference is the cost of the exact optimum for exponential"
        f" service:\nstock {best.stock:g}, threshold {best.idle:g}, expiration rate {best.expiration_rate:.2g}."
    )
    return Report(caption, rows, _COLUMNS, figure)
