"""CONGO's appendix F.3: more dimensions, with no more measurements."""

from trimtab_sim.papers.reproduce.congo_sparsity import CAPTION, COLUMNS, sweep
from trimtab_sim.papers.reproduce.experiment import Report, Run, legend, panels
from trimtab_sim.papers.reproduce.quadratics import Setting


def experiment(run: Run) -> Report:
    figure, axes = panels(1, 1)
    settings: dict[float, Setting] = {size: Setting(size, measurements=24) for size in (50, 100, 200, 500, 1000, 5000)}
    rows = sweep(run, axes[0, 0], "Dimension d", settings, ["CONGO-E", "SPSA"])
    axes[0, 0].set(xscale="log", ylabel="Cumulative cost above exact")
    legend(figure)
    return Report(f"{CAPTION} s = 5 and m = 24.", rows, COLUMNS, figure)
