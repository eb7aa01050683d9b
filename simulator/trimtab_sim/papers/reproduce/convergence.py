"""Figure 3 (right): the stock that Algorithm 2 learns from either side of the optimum."""

from itertools import islice
from statistics import median
from typing import NamedTuple

from trimtab.learn.descent import Schedule
from trimtab_sim.papers.chain.training import Measure
from trimtab_sim.papers.reproduce.experiment import Report, Run, legend, panels
from trimtab_sim.papers.reproduce.serverless import (
    PUBLISHED,
    STARTS,
    Trial,
    exact_cost,
    learn_stock,
    optimum,
    setting,
    stocking,
)

_CLOSE = 0.005
_COLUMNS = {
    "Variant": "{variant}",
    "Start": "{start:g}",
    "Final stocks": "{lowest_stock:.2f} to {highest_stock:.2f}",
    "Median excess": "{median_excess:.2%}",
    "Worst": "{worst_excess:.2%}",
    "Within 0.5%": "{within_target} of {seeds}",
}


class _Variant(NamedTuple):
    name: str
    schedule: Schedule
    measure: Measure


_VARIANTS = (
    _Variant("Proof's probes, averaged cost", "proof", "average"),
    _Variant("Printed probes, averaged cost", "printed", "average"),
    _Variant("Printed probes, end-point cost", "printed", "endpoint"),
)


def experiment(run: Run) -> Report:
    world = setting(run.quick)
    seeds, events = (2, 1e5) if run.quick else (10, 1e8)
    groups = [(variant, start) for variant in _VARIANTS for start in STARTS]
    trials = [
        Trial(
            world,
            start,
            (run.seed, int(start), repeat),
            events,
            PUBLISHED | {"schedule": variant.schedule, "window_scale": events / 100},
            variant.measure,
        )
        for variant, start in groups
        for repeat in range(seeds)
    ]
    paths = run.each(learn_stock, trials)
    results = zip(paths, run.each(exact_cost, [(world, stocking(path.stocks[-1])) for path in paths]), strict=True)
    sweep = world.sweep()
    best = optimum(sweep)
    least = sweep.cost(best)
    figure, axes = panels(1, len(_VARIANTS))
    rows = []
    for variant, start in groups:
        panel, finals, excesses = axes[0, _VARIANTS.index(variant)], [], []
        for path, cost in islice(results, seeds):
            colour = f"C{STARTS.index(start)}"
            panel.plot(path.events, path.stocks, color=colour, alpha=0.6, linewidth=1, label=f"From {start:g}")
            finals.append(path.stocks[-1])
            excesses.append(cost / least - 1)
        rows.append(
            {
                "variant": variant.name,
                "start": start,
                "seeds": seeds,
                "within_target": sum(excess <= _CLOSE for excess in excesses),
                "lowest_stock": min(finals),
                "highest_stock": max(finals),
                "median_excess": median(excesses),
                "worst_excess": max(excesses),
                "final_stocks": finals,
                "excesses": excesses,
                "best_stock": best.stock,
                "least_cost": least,
            }
        )
    for panel, variant in zip(axes.flat, _VARIANTS, strict=True):
        panel.axhline(best.stock, color="k", linestyle="--", linewidth=1, label="Exact optimum")
        panel.set(title=variant.name, xlabel="Events")
    axes[0, 0].set_ylabel("Stock")
    legend(figure)
    caption = (
        f"After {events:,.0f} events. The excess is over the exact least cost, {least:.3f} at stock {best.stock:g}."
    )
    return Report(caption, rows, _COLUMNS, figure)
