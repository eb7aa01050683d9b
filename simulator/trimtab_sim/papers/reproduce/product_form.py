"""Steering the product-form paper's three examples to their targets, under each schedule."""

import math

import numpy as np

from trimtab.learn import product_form
from trimtab.learn.product_form import Options, Schedule, Tracker
from trimtab_sim.papers.reproduce.experiment import Report, Run, legend, panels
from trimtab_sim.papers.reproduce.product_form_chains import birth_and_death, closed_jackson, csma, occupy, stationary
from trimtab_sim.sampling import Floats, streams

EXAMPLES = {"Birth and death": birth_and_death, "Closed Jackson network": closed_jackson, "CSMA": csma}
_SCHEDULES: dict[Schedule, str] = {"bounded": "Bounded rates", "a": "Proposition 4a", "b": "Proposition 4b"}
_COLUMNS = {
    "Example": "{example}",
    "Schedule": "{schedule}",
    "Achievable": "{achievable}",
    "Control target achievable": "{impossible_achievable}",
    "Median error": "{median_error:.2%}",
    "Worst error": "{worst_error:.2%}",
}
_SEEDS = 5


def steer(job: tuple[str, Schedule, int, float]) -> Floats:
    """After each window: the time, and the largest relative error of the exact means at the rates reached."""
    name, schedule, seed, duration = job
    example = EXAMPLES[name]()
    size, randomness = len(example.targets), streams(seed, 1)
    lower, upper = (0.01, 100.0) if schedule == "bounded" else (0.0, math.inf)
    # The objective's curvature is the covariance of the states, for which the uniform law gives a scale.
    gain = 1 / float(np.linalg.eigvalsh(np.cov(example.states.T))[-1])
    options = Options(
        example.targets, (lower,) * size, (upper,) * size, (gain,) * size, example.sign, schedule, 0.5, 20.0, 50.0
    )
    tracker, state, now, record = Tracker((1.0,) * size), 0, 0.0, []
    rates = example.rates(tracker.rates)
    while now < duration:
        window = product_form.window_length(options, tracker)
        shares, state = occupy(rates, state, window, randomness)
        tracker, now = product_form.tell(options, tracker, shares @ example.states), now + window
        rates = example.rates(tracker.rates)
        record.append((now, np.abs(stationary(rates) @ example.states / example.targets - 1).max()))
    return np.array(record).T


def _smoothed(times: Floats, values: Floats) -> list[float]:
    """Means over fifths of a decade."""
    bins = np.floor(5 * np.log10(times))
    return [float(values[bins == each].mean()) for each in np.unique(bins)]


def experiment(run: Run) -> Report:
    seeds, duration = (2, 2e3) if run.quick else (_SEEDS, 2e6)
    jobs = [
        (name, schedule, abs(run.seed) * _SEEDS + seed, duration)
        for name in EXAMPLES
        for schedule in _SCHEDULES
        for seed in range(seeds)
    ]
    results = iter(run.each(steer, jobs))
    figure, axes = panels(1, len(EXAMPLES), sharey=True)
    rows = []
    for panel, (name, build) in zip(axes.flat, EXAMPLES.items(), strict=True):
        example = build()
        for label in _SCHEDULES.values():
            times, errors = np.stack([next(results) for _ in range(seeds)], axis=1)
            rows.append(
                {
                    "example": name,
                    "schedule": label,
                    "achievable": product_form.achievable(example.states, example.targets),
                    "impossible_achievable": product_form.achievable(example.states, example.impossible),
                    "median_error": float(np.median(errors[:, -1])),
                    "worst_error": float(errors[:, -1].max()),
                }
            )
            panel.loglog(_smoothed(times[0], times[0]), _smoothed(times[0], 100 * errors.mean(axis=0)), label=label)
        panel.axhline(2, color="k", linestyle=":", label="2%")
        panel.set(title=name, xlabel="Simulated time")
    axes[0, 0].set_ylabel("Largest error of a mean, %")
    axes[0, 0].set_yticks([0.5, 1, 2, 5, 10, 20, 50], ["0.5", "1", "2", "5", "10", "20", "50"])
    legend(figure)
    return Report("The exact means at the last rates, against their targets, over the seeds.", rows, _COLUMNS, figure)
