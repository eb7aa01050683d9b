"""CONGO's figure 3: 15 and 50 queues under three workloads, with the baselines also given the price's gradient."""

import numpy as np

from trimtab.learn.sensing import Method
from trimtab_sim.network.layouts import CASES, ROUNDS
from trimtab_sim.papers.reproduce.experiment import Report, Run, legend, panels
from trimtab_sim.papers.reproduce.jackson import Trial, as_published
from trimtab_sim.sampling import Floats
from trimtab_sim.stats import estimate

# Finite differences find a linear price exactly, so giving it to them changes nothing.
_METHODS: dict[str, tuple[Method, bool, str, str]] = {
    "CONGO-E": ("E", True, "C0", "-"),
    "CONGO-Z": ("Z", True, "C1", "-"),
    "CONGO-B": ("B", True, "C2", "-"),
    "SPSA": ("spsa", False, "C3", "-"),
    "SPSA given the price": ("spsa", True, "C3", "--"),
    "Finite differences": ("finite-difference", False, "C7", "-"),
}
_WORKLOADS = {"fixed": "fixed load", "rate": "changing rate", "mix": "changing mix"}
_COLUMNS = {
    "Case": "{case}",
    "Method": "{method}",
    "Mean cost": "{mean_cost:.1f} ± {margin:.1f}",
    "With probes": "{mean_cost_with_probes:.1f}",
    "Last 10 rounds": "{final_cost:.1f}",
}
_SEEDS = 5


def _costs(trial: Trial) -> Floats:
    """By round: at the estimate, and over all of the round's measurements."""
    return np.array([(costs[0], np.nanmean(costs)) for costs in as_published(trial).costs]).T


def experiment(run: Run) -> Report:
    seeds, rounds = (2, 2) if run.quick else (_SEEDS, ROUNDS)
    trials = [
        Trial(case, method, priced, abs(run.seed) * _SEEDS + seed, rounds=rounds)
        for case in CASES
        for method, priced, *_ in _METHODS.values()
        for seed in range(seeds)
    ]
    results = np.reshape(run.each(_costs, trials), (len(CASES), len(_METHODS), seeds, 2, rounds))
    figure, axes = panels(2, 3, sharex=True, sharey="row")
    rows = []
    for panel, case, by_method in zip(axes.flat, CASES, results, strict=True):
        for (name, (*_, colour, line)), costs in zip(_METHODS.items(), by_method, strict=True):
            mean, curve = estimate(costs[:, 0].mean(axis=1).tolist()), costs[:, 0].mean(axis=0)
            rows.append(
                {
                    "case": case,
                    "method": name,
                    "mean_cost": mean.mean,
                    "margin": mean.margin,
                    "mean_cost_with_probes": float(costs[:, 1].mean()),
                    "final_cost": float(curve[-10:].mean()),
                }
            )
            panel.plot(np.arange(rounds) + 1, curve, line, color=colour, label=name, linewidth=1.2)
        size, workload = case.split("-")
        panel.set_title(f"{size} queues, {_WORKLOADS[workload]}")
    for panel in axes[:, 0]:
        panel.set_ylabel("Latency + sum of quotas")
    for panel in axes[-1]:
        panel.set_xlabel("Round")
    legend(figure)
    return Report("Measured cost per round, with deterministic service and 95% intervals.", rows, _COLUMNS, figure)
