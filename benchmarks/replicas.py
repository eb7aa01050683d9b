"""The weighted cases. docs/explanation/results.md has the method and says where the traces come from.

python -m benchmarks.replicas FOLDER_OF_TRACES {peers,evidence,hindsight,zero}
"""

import argparse
import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from benchmarks.replica_cases import (
    CASES,
    SPARSE,
    TARGET,
    TRACES,
    WAITING_WEIGHTS,
    geometric_mean,
    outcome_of,
    plan_of,
    print_rows,
    setup_of,
    traffic_of,
    weights,
)
from trimtab.control.plan import Plan
from trimtab_sim.cluster.outcome import DAY, Outcome
from trimtab_sim.cluster.setup import Setup, draw_arrivals
from trimtab_sim.parallel import in_parallel
from trimtab_sim.peers.field import Field, Peer
from trimtab_sim.peers.hpa import CPU, Hpa
from trimtab_sim.peers.kpa import Kpa
from trimtab_sim.peers.tuning import Tuner, descend_ladder
from trimtab_sim.sampling import PARETO, sampler
from trimtab_sim.scoring import score
from trimtab_sim.traces import read_trace

Rows = Iterator[list[Any]]
EVIDENCE = ("Both", "Replay", "Live")


def _cost(plan: Plan, setup: Setup, seed: int, after: float = 0) -> float:
    return outcome_of(plan, setup, seed).between(after).cost(plan.targets[TARGET].prices)


def _against_peers(options: argparse.Namespace, trace: str) -> list[list[Any]]:
    """Both weights together, since one run of a peer's setting serves every score."""
    setup = setup_of(plan_of(weights(1)), traffic_of(options.folder, trace, options.week))
    field, rows = Field(setup, draw_arrivals(setup, options.seed, 0)), []
    for weight in WAITING_WEIGHTS:
        plan, istio = plan_of(weights(weight)), plan_of(weights(weight), {"preset": "istio"})
        tuner = Tuner(field, plan.targets[TARGET])
        settings: list[Peer] = [Hpa(signal=CPU), tuner.hpa(), tuner.kpa(), tuner.clairvoyant()]
        costs = [score(plan.targets[TARGET], field.outcome(peer)) for peer in settings]
        ours = _cost(plan, setup, options.seed), _cost(istio, setup, options.seed)
        rows.append([f"{trace}, {weight}", *ours, *costs, *(each / min(costs[1:3]) for each in ours)])
    return rows


def peers(options: argparse.Namespace) -> Rows:
    yield ["case", "trimtab", "on Istio's", "hpa-cpu", "hpa-tuned", "kpa-tuned", "clairvoyant", "/best", "Istio's/best"]
    rows = [row for pair in in_parallel(partial(_against_peers, options), _traces(options)) for row in pair]
    yield from rows
    yield ["geometric mean", *(geometric_mean(list(column)) for column in list(zip(*rows, strict=True))[1:])]


def evidence(options: argparse.Namespace) -> Rows:
    yield ["case", *EVIDENCE]
    ratios = []
    for trace, weight in CASES:
        plans = [plan_of(weights(weight), learning={"evidence": each}) for each in EVIDENCE]
        setup = setup_of(plans[0], traffic_of(options.folder, trace, options.week))
        costs = [_cost(plan, setup, options.seed) for plan in plans]
        ratios.append([cost / costs[0] for cost in costs])
        yield [f"{trace}, {weight}", *costs]
    yield ["geometric mean over Both", *(geometric_mean(list(column)) for column in zip(*ratios, strict=True))]

    # What the policy states of the concurrency, and how the world differs from the replay model.
    worlds: dict[str, tuple[int, dict[str, Any]]] = {
        "Pareto service": (2, {"service": sampler(PARETO, 2, 2.1)}),
        "concurrency stated as 4": (4, {}),
        "concurrency stated as 1": (1, {}),
        "service doubles at noon of day 2": (2, {"releases": ((1.5 * DAY, 2.0),)}),
    }
    for name, (stated, changes) in worlds.items():
        by_trace = []
        for trace in TRACES:
            traffic = traffic_of(options.folder, trace, options.week).first(3 * DAY)
            setup = replace(setup_of(plan_of(weights(10)), traffic), **changes)
            plans = [plan_of(weights(10), concurrency=stated, learning={"evidence": each}) for each in EVIDENCE]
            by_trace.append([_cost(plan, setup, options.seed) for plan in plans])
        yield [name, *(geometric_mean(list(column)) for column in zip(*by_trace, strict=True))]


def hindsight(options: argparse.Namespace) -> Rows:
    yield ["case, days 2 and 3", "learning", "best fixed settings", "ratio"]
    for trace, weight in CASES:
        plan = plan_of(weights(weight))
        setup = setup_of(plan, traffic_of(options.folder, trace, options.week).first(3 * DAY))
        ours, best = _cost(plan, setup, options.seed, DAY), _best_fixed_pool(weight, setup, options.seed)
        yield [f"{trace}, {weight}", ours, best, ours / best]


def _best_fixed_pool(weight: float, setup: Setup, seed: int) -> float:
    """A search along the stock, the expiration and the idle share in turn, and along the stock once more."""
    costs: dict[tuple[int, ...], float] = {}
    best = [round(4 + 4 * math.log10(weight)), 5, 8]

    def cost_at(axis: int, rung: int) -> float:
        stock, doublings, tenths = point = (*best[:axis], rung, *best[axis + 1 :])
        if point not in costs:
            pool = {"stock": stock / 4, "expiration": f"{8 * 2**doublings}s", "idle": tenths / 10}
            costs[point] = _cost(plan_of(weights(weight), pool=pool, learning={"evidence": "None"}), setup, seed, DAY)
        return costs[point]

    for axis, rungs, stride in ((0, range(41), 2), (1, range(12), 2), (2, range(11), 1), (0, range(41), 1)):
        best[axis] = descend_ladder(partial(cost_at, axis), best[axis], rungs, stride)
    return min(costs.values())


def zero(options: argparse.Namespace) -> Rows:
    yield ["sparse trace, unscaled", "replica-hours", "mean wait", "p95", "gave up"]
    traffic = read_trace(options.folder / SPARSE).traffic.first(7 * DAY)

    def row(name: str, outcome: Outcome) -> list[Any]:
        figures = outcome.figures(plan.targets[TARGET].prices)
        return [
            name,
            *(figures[key] for key in ("replica_hours", "mean_wait_seconds", "latency_p95_seconds")),
            f"{figures['rejected_share']:.2%}",
        ]

    for least in (1, 0):
        plan = plan_of(weights(1), {"preset": "envoy", "queries": {"wake": "pending"}}, min=least)
        # Requests must outlast a cold start, or no controller could serve those that wake it.
        setup = replace(setup_of(plan, traffic), patience=120.0)
        yield row(f"Trimtab, min {least}", outcome_of(plan, setup, options.seed))
    field = Field(setup, draw_arrivals(setup, options.seed, 0))
    yield row("HPA under KEDA, min 0", field.outcome(Hpa()))
    yield row("Knative, min 0", field.outcome(Kpa()))


def _traces(options: argparse.Namespace) -> list[str]:
    return [trace for trace in TRACES if not (options.week and trace == "ClarkNet")]  # it has one week


PARTS: dict[str, Callable[[argparse.Namespace], Rows]] = {
    each.__name__: each for each in (peers, evidence, hindsight, zero)
}


def main() -> None:
    parser = argparse.ArgumentParser(description="Prints the tables of docs/explanation/results.md.")
    parser.add_argument("folder", type=Path, help="holds the traces, under the names in replica_cases.py")
    parser.add_argument("part", choices=PARTS)
    parser.add_argument("--week", type=int, default=0, help="1 takes the second week, for `peers`")
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    print_rows(PARTS[options.part](options))


if __name__ == "__main__":
    main()
