"""`trimtab solve`"""

import os
from typing import Annotated, Any

import typer

from trimtab.errors import InputError
from trimtab_cli.output import Json, print_json, print_table, progress_bar
from trimtab_sim.papers.chain.model import Platform, Rule, Weights

_LABELS = {
    "stock": "Stock",
    "idle": "Idle threshold",
    "expiration_rate": "Expiration rate",
    "mean_idle": "Mean idle servers",
    "mean_busy": "Mean busy servers",
    "mean_starting": "Mean starting servers",
    "mean_blocked": "Mean blocked requests",
    "p_reject": "Share of requests rejected",
    "cost": "Cost per second",
}
_WEIGHTS_HELP = (
    "Also give the cost and the best parameters. For example idle=1,busy=1,starting=5,waiting=500,rejected=100."
    " The first three default to 1, the others to 0. 'rejected' is per rejected request, not per unit of probability;"
    " the rest are per second."
)


def solve(
    servers: Annotated[int, typer.Option(metavar="N", help="The most servers that may be on, up to 80.")],
    arrival_rate: Annotated[float, typer.Option(metavar="R", help="Requests per second.")],
    service_rate: Annotated[float, typer.Option(metavar="R", help="One over the mean service time.")],
    startup_rate: Annotated[float, typer.Option(metavar="R", help="One over the mean start-up time.")],
    expiration_rate: Annotated[float, typer.Option(metavar="R", help="One over the mean time that idling lasts.")],
    stock: Annotated[float, typer.Option(metavar="X", help="The spare servers to refill the pool to.")] = 0.0,
    idle: Annotated[float, typer.Option(metavar="X", help="Refill when fewer servers than this are idle.")] = 0.0,
    weights: Annotated[str | None, typer.Option(metavar="NAME=W,...", help=_WEIGHTS_HELP)] = None,
    search: Annotated[bool, typer.Option(help="With --weights, find the best parameters: about 50 solves.")] = True,
    as_json: Json = False,
) -> None:
    """Give the exact long-run means of the NSGD papers' serverless platform."""
    # Threads gain little on these small matrices, and on a busy machine their spinning costs a great deal.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    platform, rule = Platform(servers, arrival_rate, service_rate, startup_rate), Rule(stock, idle, expiration_rate)
    prices = None if weights is None else _read_weights(weights)
    given = _evaluate(platform, rule, prices)
    best = {}
    if prices and search:
        found = _search(platform, rule, prices)
        best = {name: _parameters(each) | _evaluate(platform, each, prices) for name, each in found.items()}
    if as_json:
        print_json(given | best)
        return
    columns = [_parameters(rule) | given, *best.values()]
    print_table(
        ["", "As given", "Best stock", "Best of all three"][: len(columns) + 1],
        [[label, *(f"{column[key]:.8g}" for column in columns)] for key, label in _LABELS.items() if key in columns[0]],
    )


def _parameters(rule: Rule) -> dict[str, Any]:
    return {"stock": rule.stock, "idle": rule.idle, "expiration_rate": rule.expiration_rate}


def _evaluate(platform: Platform, rule: Rule, weights: Weights | None) -> dict[str, Any]:
    from trimtab_sim.papers.chain import exact

    means = exact.solve(platform, rule)
    return means._asdict() | ({"cost": weights.cost(platform, means)} if weights else {})


def _search(platform: Platform, start: Rule, weights: Weights) -> dict[str, Rule]:
    from trimtab_sim.papers.chain.exact import Sweep
    from trimtab_sim.papers.chain.search import best_rule, best_stock

    sweep, tried = Sweep(platform, weights), set()
    with progress_bar("Searching") as on_progress:

        def cost(rule: Rule) -> float:
            tried.add(rule)
            # The length of a search is not known; most try 50 to 100 rules.
            on_progress(1 - 0.97 ** len(tried))
            return sweep.cost(rule)

        stocked = best_stock(cost, platform, start)
        return {"best_stock": stocked, "best": best_rule(cost, platform, stocked)}


def _read_weights(text: str) -> Weights:
    given: dict[str, float] = {}
    for part in text.split(","):
        name, _, value = (piece.strip() for piece in part.partition("="))
        if name not in Weights._fields:
            raise InputError(f"--weights: {part!r} must be NAME=NUMBER, with a name from {', '.join(Weights._fields)}")
        if name in given:
            raise InputError(f"--weights: {name} is given twice")
        try:
            given[name] = float(value)
        except ValueError:
            raise InputError(f"--weights: {name} must be a number, not {value!r}") from None
    weights = Weights(**given)
    weights.check()
    return weights
