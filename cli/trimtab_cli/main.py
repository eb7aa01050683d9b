"""The entry point: registers the subcommands and turns bad input into exit status 2."""

import os
import shlex
import sys
from typing import Annotated

import typer

from trimtab.errors import InputError
from trimtab_cli import backtest, explain, init, run, simulate, validate
from trimtab_cli.papers import reproduce, solve
from trimtab_cli.scan.command import scan

_CLUSTER_FLAGS = ("-n", "--namespace", "--context", "--kubeconfig")

app = typer.Typer(no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None)
for command in (
    run.run,
    scan,
    init.init,
    explain.explain,
    validate.validate,
    simulate.simulate,
    backtest.backtest,
    solve.solve,
    reproduce.reproduce,
):
    app.command()(command)


def _print_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"trimtab {version('trimtab')}")
        raise typer.Exit


@app.callback()
def trimtab(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version and exit.")
    ] = False,
) -> None:
    """A Kubernetes autoscaler that learns how to scale a service, and a simulator to try it on first."""


def _command_first(words: list[str]) -> list[str]:
    """kubectl's users also write the flags that choose a cluster before the command."""
    start = 0
    while start < len(words) and words[start].partition("=")[0] in _CLUSTER_FLAGS:
        start += 1 if "=" in words[start] else 2
    return [*words[start : start + 1], *words[:start], *words[start + 1 :]]


def main() -> None:
    try:
        app(_command_first(sys.argv[1:]))
    except InputError as error:
        print(error, file=sys.stderr)
        sys.exit(2)
    except ModuleNotFoundError as error:
        if (package := str(error.name).partition(".")[0]) not in ("numba", "matplotlib"):
            raise
        print(
            f"This command needs {package}, which the operator's image lacks. Use the default image.", file=sys.stderr
        )
        sys.exit(2)


def complete_for_kubectl() -> None:
    """The program `kubectl_complete-trimtab`, which kubectl calls with the words so far to complete a plugin."""
    words = ["trimtab", *(sys.argv[1:] or [""])]
    os.environ.update(_TRIMTAB_COMPLETE="complete_bash", COMP_WORDS=shlex.join(words), COMP_CWORD=str(len(words) - 1))
    try:
        app(prog_name="trimtab")
    finally:
        print(":0")  # kubectl's directive for the shell: complete file names if nothing was offered
