"""CONGO's appendix F.1: the gradient's error against the number of measurements m, with d = 50 and s = 5."""

from dataclasses import replace

from trimtab_sim.papers.reproduce.experiment import Report, Run, legend, panels
from trimtab_sim.papers.reproduce.quadratics import EXACT, REFINED, Setting, play

_VARIANTS = {
    "CONGO-E without the cap": (Setting(capped=False), "CONGO-E", "C4"),
    "CONGO-E": (Setting(), "CONGO-E", "C0"),
    REFINED: (Setting(), REFINED, "C9"),
    "SPSA": (Setting(), "SPSA", "C3"),
}
_COLUMNS = {"Method": "{method}", "m": "{measurements}", "Gradient error": "{error:.3g}", "Above exact": "{excess:.1f}"}


def experiment(run: Run) -> Report:
    counts = [14, 24] if run.quick else [6, 8, 10, 12, 13, 14, 15, 16, 18, 20, 22, 24]
    series = {
        label: [(replace(setting, measurements=count), name) for count in counts]
        for label, (setting, name, _) in _VARIANTS.items()
    }
    outcomes = play(run, [(Setting(), EXACT), *(entry for entries in series.values() for entry in entries)], seeds=10)
    exact = outcomes[Setting(), EXACT].totals.mean()
    figure, axes = panels(1, 2)
    figure.set_figwidth(9.6)  # for the legend
    rows = []
    for label, entries in series.items():
        errors = [float(outcomes[entry].errors.mean()) for entry in entries]
        excesses = [float(outcomes[entry].totals.mean() - exact) for entry in entries]
        rows += [
            {"method": label, "measurements": count, "error": error, "excess": excess}
            for count, error, excess in zip(counts, errors, excesses, strict=True)
        ]
        for panel, values in zip(axes.flat, (errors, excesses), strict=True):
            panel.plot(counts, values, ".-", color=_VARIANTS[label][2], label=label)
    axes[0, 0].set(ylabel="Mean error of the gradient", yscale="log")
    axes[0, 1].set(ylabel="Cumulative cost above exact", yscale="symlog", ylim=(-1, None))
    for panel in axes.flat:
        panel.set(xlabel="Measurements m", xticks=range(6, 25, 3))
    legend(figure)
    return Report("No noise. The paper prescribes m = 24, and sees a spike at 13 to 15.", rows, _COLUMNS, figure)
