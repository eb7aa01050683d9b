"""CONGO's appendix F.2: gradients that are less sparse, only nearly sparse, or of a sparsity that is guessed wrong."""

from typing import Any

from trimtab_sim.papers.reproduce.experiment import Report, Row, Run, legend, panels
from trimtab_sim.papers.reproduce.quadratics import EXACT, METHODS, STYLES, Setting, play
from trimtab_sim.stats import estimate

COLUMNS = {"Sweep": "{sweep}", "Value": "{value:g}", "Method": "{method}", "Above exact": "{excess:.1f} ± {margin:.1f}"}
CAPTION = "Cumulative cost above exact gradient descent, without noise: means over the seeds, with 95% intervals."

_SWEEPS: dict[str, dict[float, Setting]] = {
    "Sparsity s": {s: Setting(100, s) for s in (5, 10, 15, 20)},
    "Scale of the other terms (s = 10)": {leak: Setting(100, 10, leak=leak) for leak in (0, 0.01, 0.03, 0.1)},
    "Sparsity given (s = 10)": {s: Setting(100, 10, believed=s) for s in (2, 4, 6, 8, 10, 15, 20)},
}


def sweep(run: Run, panel: Any, title: str, settings: dict[float, Setting], names: list[str]) -> list[Row]:
    """Draws each method's excess cost against the swept value."""
    settings = dict(list(settings.items())[:2]) if run.quick else settings
    outcomes = play(run, [(setting, name) for setting in settings.values() for name in (EXACT, *names)], seeds=10)
    rows: list[Row] = []
    for name in names:
        found = [
            estimate((outcomes[each, name].totals - outcomes[each, EXACT].totals).tolist())
            for each in settings.values()
        ]
        panel.plot(list(settings), [each.mean for each in found], marker=".", label=name, **STYLES[name])
        rows += [
            {"sweep": title, "value": value, "method": name, "excess": each.mean, "margin": each.margin}
            for value, each in zip(settings, found, strict=True)
        ]
    panel.set_xlabel(title)
    return rows


def experiment(run: Run) -> Report:
    figure, axes = panels(1, len(_SWEEPS))
    rows = []
    for panel, (title, settings) in zip(axes.flat, _SWEEPS.items(), strict=True):
        rows += sweep(run, panel, title, settings, list(METHODS))
        panel.set_xticks(list(settings), [f"{value:g}" for value in settings])
    axes[0, 0].set_ylabel("Cumulative cost above exact")
    legend(figure)
    return Report(f"{CAPTION} d = 100, and m follows the sparsity given.", rows, COLUMNS, figure)
