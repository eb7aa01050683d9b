"""Theorem 2: the mean squared error of the stock should fall as n^(-2/3).

The theorem needs a smooth cost, which only the binomial rule gives. The paper's own figures use the simple rule.
The settings are the printed ones. Under the corrected ones the binomial rule's best stock is about 0.5, so that the
probes would press against the bound.
"""

from typing import Any, NamedTuple

import numpy as np

from trimtab.learn.descent import Schedule
from trimtab_sim.papers.chain.exact import Sweep
from trimtab_sim.papers.reproduce.experiment import Report, Run, panels
from trimtab_sim.papers.reproduce.serverless import Trial, learn_stock, optimum, setting, stocking
from trimtab_sim.sampling import Floats

_RESAMPLES = 1000
# The theorem is about the limit. From a start of 10, the fit would measure the approach, which is much steeper.
_STARTS = (1.0, 3.0)
# Steps approach the paper's 10/n. The delay spares the first ones, as these windows are short and so noisy.
_OPTIONS: dict[str, Any] = {"step": "plain", "gain": 0.5, "gain_delay": 19.0, "probe": 1.0, "smooth_edge": 0.1}
_COLUMNS = {
    "Variant": "{variant}",
    "Best stock": "{best_stock:.2f}",
    "Fitted over n": "{fitted_from} to {iterations}",
    "Exponent": "{exponent:.2f}",
    "95% interval": "{exponent_low:.2f} to {exponent_high:.2f}",
    "Final squared error": "{final_squared_error:.3f}",
}


class _Variant(NamedTuple):
    name: str
    schedule: Schedule
    binomial: bool


_VARIANTS = (
    _Variant("Binomial rule, proof's probes", "proof", True),
    _Variant("Binomial rule, printed probes", "printed", True),
    _Variant("Simple rule, proof's probes", "proof", False),
)


def experiment(run: Run) -> Report:
    world = setting(run.quick, arrival_rate=0.15, blocked=100.0)
    seeds, events, scale, most = (3, 1e5, 300.0, 8) if run.quick else (32, 1.5e7, 1e3, 12)
    trials = [
        Trial(
            world,
            _STARTS[repeat % 2],
            (run.seed, repeat),
            events,
            _OPTIONS | {"schedule": variant.schedule, "window_scale": scale},
            trials=most * variant.binomial,
        )
        for variant in _VARIANTS
        for repeat in range(seeds)
    ]
    paths = run.each(learn_stock, trials)
    sweep = world.sweep()
    best = {True: _binomial_optimum(sweep, most), False: optimum(sweep).stock}
    last = min(path.iterations[-1] for path in paths)
    # Evenly spaced in the logarithm, so that each part of the fitted range weighs the same.
    counts = np.unique(np.geomspace(1, last, 60).round())
    fitted = counts >= last / 10
    figure, axes = panels(1, 1)
    random = np.random.default_rng(run.seed)
    rows = []
    for index, variant in enumerate(_VARIANTS):
        stocks = [np.interp(counts, path.iterations, path.stocks) for path in paths[index * seeds :][:seeds]]
        errors = (np.array(stocks) - best[variant.binomial]) ** 2
        mean = errors.mean(axis=0)
        resampled = errors[random.integers(seeds, size=(_RESAMPLES, seeds))].mean(axis=1)
        low, high = np.quantile(_exponent(counts[fitted], resampled[:, fitted].T), [0.025, 0.975]).tolist()
        rows.append(
            {
                "variant": variant.name,
                "best_stock": best[variant.binomial],
                "fitted_from": int(counts[fitted][0]),
                "iterations": last,
                "exponent": float(_exponent(counts[fitted], mean[fitted])),
                "exponent_low": low,
                "exponent_high": high,
                "final_squared_error": float(mean[-1]),
            }
        )
        axes[0, 0].loglog(counts, mean, label=variant.name)
    guide = rows[0]["final_squared_error"] / 2 * (counts[fitted] / last) ** (-2 / 3)
    axes[0, 0].loglog(counts[fitted], guide, "k--", label="Slope of $n^{-2/3}$")
    axes[0, 0].set(xlabel="Iteration n", ylabel="Mean squared error of the stock")
    axes[0, 0].legend(frameon=False)
    caption = f"{seeds} seeds of {events:,.0f} events. The theorem's exponent is -0.67. Intervals resample the seeds."
    return Report(caption, rows, _COLUMNS, figure)


def _exponent(counts: Floats, errors: Floats) -> Any:
    return np.polyfit(np.log(counts), np.log(errors), 1)[0]


def _binomial_optimum(sweep: Sweep, trials: int) -> float:
    from scipy.optimize import minimize_scalar

    def cost(stock: float) -> float:
        return sweep.cost(stocking(float(stock), trials))

    return float(minimize_scalar(cost, bounds=(0, trials), method="bounded", options={"xatol": 0.01}).x)
