"""CONGO's figure 2: cumulative cost on sparse quadratics, without and with noise."""

import numpy as np

from trimtab_sim.papers.reproduce.experiment import Report, Run, legend, panels
from trimtab_sim.papers.reproduce.quadratics import EXACT, STYLES, Setting, play
from trimtab_sim.stats import estimate

_PANELS = {
    "d = 50, no noise": Setting(),
    "d = 50, noise": Setting(probe=0.05, noise=0.001),
    "d = 100, noise": Setting(size=100, probe=0.05, noise=0.001, combinations_per_row=6),
}
_COLUMNS = {
    "Panel": "{panel}",
    "Method": "{method}",
    "Cumulative cost": "{cost:.1f}",
    "Above exact": "{excess:.2f} ± {excess_margin:.2f}",
    "As a share": "{excess_share:.2%}",
}


def experiment(run: Run) -> Report:
    outcomes = play(run, [(setting, name) for setting in _PANELS.values() for name in STYLES], seeds=50)
    figure, axes = panels(1, len(_PANELS))
    rows = []
    for panel, (title, setting) in zip(axes.flat, _PANELS.items(), strict=True):
        exact = outcomes[setting, EXACT].totals
        for name, style in STYLES.items():
            outcome = outcomes[setting, name]
            excess = estimate((outcome.totals - exact).tolist())
            rows.append(
                {
                    "panel": title,
                    "method": name,
                    "cost": float(outcome.totals.mean()),
                    "excess": excess.mean,
                    "excess_margin": excess.margin,
                    "excess_share": excess.mean / abs(float(exact.mean())),
                }
            )
            curve = outcome.costs.mean(axis=0).cumsum()
            panel.plot(np.arange(len(curve)) + 1, curve, label=name, **style)
        panel.set(title=title, xlabel="Round")
    axes[0, 0].set_ylabel("Cumulative cost")
    legend(figure)
    return Report(
        "Means over the seeds, with 95% intervals. Every method meets the same costs.", rows, _COLUMNS, figure
    )
