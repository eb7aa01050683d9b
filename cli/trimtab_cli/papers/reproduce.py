"""`trimtab reproduce`"""

import os
from pathlib import Path
from typing import Annotated

import typer

from trimtab.errors import InputError
from trimtab_cli.output import Json, Seed, print_json, print_table, progress_bar
from trimtab_sim.papers.reproduce.registry import EXPERIMENTS

_FORMATS = (".png", ".svg", ".pdf")


def _completions(incomplete: str) -> list[str]:
    return [name for name in EXPERIMENTS if name.startswith(incomplete)]


def reproduce(
    name: Annotated[
        str | None,
        typer.Argument(metavar="[NAME]", help="Leave it out to list the experiments.", autocompletion=_completions),
    ] = None,
    seed: Seed = 0,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The figure: .png, .svg or .pdf. By default NAME.png.")
    ] = None,
    quick: Annotated[bool, typer.Option("--quick", help="A small run: it shows the form, not the result.")] = False,
    as_json: Json = False,
) -> None:
    """Repeat an experiment from the papers, and draw its figure."""
    if name is None:
        if as_json:
            print_json({"experiments": {key: entry.summary for key, entry in EXPERIMENTS.items()}})
        else:
            print(_listing())
        return
    if name not in EXPERIMENTS:
        raise InputError(f"there is no experiment called {name!r}. There are:\n{_listing()}")
    path = out or Path(f"{name}.png")
    _check_destination(path)
    # The seeds already fill the cores.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    from trimtab_sim.papers.reproduce.experiment import Run, perform

    with progress_bar(name) as on_progress:
        report = perform(name, Run(seed, quick, on_progress))
    if as_json:
        print_json({"experiment": name, "seed": seed, "quick": quick, "figure": str(path), "rows": report.rows})
    else:
        print(report.caption, end="\n\n")
        print_table(*report.table())
    try:
        report.figure.savefig(path)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    typer.echo(f"Wrote {path}", err=True)


def _listing() -> str:
    width = max(map(len, EXPERIMENTS))
    return "\n".join(f"{name.ljust(width)}  {entry.summary}" for name, entry in EXPERIMENTS.items())


def _check_destination(path: Path) -> None:
    """Before the minutes of work, not after."""
    if path.suffix.lower() not in _FORMATS or path.is_dir():
        raise InputError(f"{path}: --out must be a file ending in {', '.join(_FORMATS)}")
    if not (path.parent.is_dir() and os.access(path.parent, os.W_OK)):
        raise InputError(f"{path}: {path.parent} is not a folder that can be written to")
