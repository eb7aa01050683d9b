"""What every experiment is given, and what it gives back."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from importlib import import_module
from typing import Any

from matplotlib.figure import Figure

from trimtab_sim.papers.reproduce.registry import EXPERIMENTS
from trimtab_sim.parallel import Job, OnProgress, Result, in_parallel

Row = dict[str, Any]


@dataclass(frozen=True)
class Run:
    seed: int = 0
    quick: bool = False
    on_progress: OnProgress | None = None

    def each(self, work: Callable[[Job], Result], jobs: Sequence[Job]) -> list[Result]:
        """A quick run's jobs are shorter than starting a process."""
        return [work(job) for job in jobs] if self.quick else in_parallel(work, jobs, self.on_progress)


@dataclass(frozen=True)
class Report:
    caption: str
    rows: list[Row]
    """All of the results, as JSON-ready data."""
    columns: dict[str, str]
    """The table: each heading, and the format string that makes its cell from a row."""
    figure: Figure

    def table(self) -> tuple[list[str], list[list[str]]]:
        return list(self.columns), [[form.format(**row) for form in self.columns.values()] for row in self.rows]


def perform(name: str, run: Run) -> Report:
    report: Report = import_module(f"{__package__}.{EXPERIMENTS[name].module}").experiment(run)
    return report


def panels(rows: int, columns: int, **sharing: Any) -> tuple[Figure, Any]:
    """A figure and its two-dimensional array of axes, in the one style."""
    figure = Figure(figsize=(max(3.6 * columns, 6.4), 2.8 * rows + 0.8), dpi=90, layout="constrained")
    axes = figure.subplots(rows, columns, squeeze=False, **sharing)
    for each in axes.flat:
        each.spines[["top", "right"]].set_visible(False)
        each.grid(alpha=0.25)
    return figure, axes


def legend(figure: Figure) -> None:
    """One legend for all panels, below them, where it hides nothing."""
    lines = {label: line for axes in figure.axes for line, label in zip(*axes.get_legend_handles_labels(), strict=True)}
    figure.legend(lines.values(), lines.keys(), loc="outside lower center", ncols=min(len(lines), 4), frameon=False)
