"""The CONGO paper's online problem: a new sparse quadratic in every round, as in the authors' code."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from trimtab.learn import compressive
from trimtab.learn.compressive import Gradient, Options, Round
from trimtab.learn.recovery import norm
from trimtab.learn.sensing import Method, Probing, Sensing, prescribed_rows
from trimtab_sim.papers.reproduce.experiment import Run
from trimtab_sim.sampling import Floats

EXACT, REFINED = "Exact gradient", "CONGO-E, Trimtab's solver"
METHODS: dict[str, Method] = {"CONGO-E": "E", "CONGO-Z": "Z", "CONGO-B": "B", "SPSA": "spsa"}
STYLES = {
    "CONGO-E": {"color": "C0"},
    REFINED: {"color": "C9"},
    "CONGO-Z": {"color": "C1", "linestyle": "--"},
    "CONGO-B": {"color": "C2"},
    "SPSA": {"color": "C3"},
    EXACT: {"color": "k", "linestyle": ":"},
}
_RADIUS, _GAIN = 100.0, 0.1


@dataclass(frozen=True)
class Setting:
    size: int = 50
    sparsity: int = 5
    probe: float = 1e-5
    noise: float = 0.0
    leak: float = 0.0
    """Scales the terms outside the support, which makes the gradient only nearly sparse."""
    believed: int | None = None
    """The sparsity that the learner is given, if not the true one."""
    measurements: int | None = None
    combinations_per_row: int = 3
    capped: bool = True


class Outcome(NamedTuple):
    costs: Floats
    """By seed and round, as are the next."""
    errors: Floats
    """The length of the estimated gradient's error."""

    @property
    def totals(self) -> Floats:
        totals: Floats = self.costs.sum(axis=1)
        return totals


def _options(setting: Setting, name: str, seed: int) -> Options:
    method = METHODS.get(name, "E")
    size, sparsity = setting.size, setting.believed or setting.sparsity
    rows = setting.measurements or prescribed_rows(size, sparsity)
    smoothness = math.sqrt(2 * math.log(setting.sparsity))
    error = (3 if method == "B" else 7.21 / 2) * smoothness * setting.probe
    cap = _RADIUS * smoothness + 2 * math.sqrt(setting.sparsity) + error
    probing: Probing = "forward" if method == "spsa" else "scaled"
    return Options(
        (-math.inf,) * size,
        (math.inf,) * size,
        (_GAIN,) * size,
        (setting.probe,) * size,
        seed,
        sparsity,
        Sensing(method, probing, rows, setting.combinations_per_row * rows, error, name == REFINED),
        step="plain",
        cap=cap if setting.capped and method != "spsa" else None,
    )


def _play(setting: Setting, name: str, seed: int, rounds: int) -> Floats:
    # Separate generators, so that every method meets the same functions.
    functions, noise = np.random.default_rng([seed, 0]), np.random.default_rng([seed, 1])
    options, state = _options(setting, name, seed), Round((0.0,) * setting.size)
    record = np.zeros((2, rounds))
    for number in range(rounds):
        weights = np.full(setting.size, setting.leak)
        weights[functions.choice(setting.size, setting.sparsity, replace=False)] = 1.0
        squares = weights * np.abs(functions.normal(size=setting.size))
        linear, constant = weights * functions.normal(-1, 2, setting.size), abs(functions.normal())
        x = np.array(state.x)
        found = exact = Gradient(2 * squares * x + linear, state.sparsity)
        if name != EXACT:
            points = compressive.points(options, state)
            costs = points**2 @ squares + points @ linear + noise.normal(constant, setting.noise, len(points))
            found = compressive.gradient(options, state, costs)
        record[:, number] = x**2 @ squares + x @ linear + constant, norm(found.slopes - exact.slopes)
        state = compressive.descend(options, state, found)
        if (length := norm(np.array(state.x))) > _RADIUS:
            state = state._replace(x=tuple(value * _RADIUS / length for value in state.x))
    return record


def repeat(job: tuple[Setting, str, range, int]) -> Outcome:
    setting, name, seeds, rounds = job
    return Outcome(*np.stack([_play(setting, name, seed, rounds) for seed in seeds], axis=1))


def play(run: Run, entries: Sequence[tuple[Setting, str]], seeds: int) -> dict[tuple[Setting, str], Outcome]:
    """Each setting with its method, or with `EXACT`, for 100 rounds."""
    count, rounds = (2, 4) if run.quick else (seeds, 100)
    first, distinct = abs(run.seed) * seeds, list(dict.fromkeys(entries))
    jobs = [(setting, name, range(first, first + count), rounds) for setting, name in distinct]
    return dict(zip(distinct, run.each(repeat, jobs), strict=True))
