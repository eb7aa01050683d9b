"""The service benchmark. docs/explanation/results.md has the method and says where the traces come from.

python -m benchmarks.services FOLDER_OF_TRACES {peers,misstated,mechanisms}
"""

import argparse
from collections.abc import Callable, Iterator
from contextlib import nullcontext
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from benchmarks.mechanisms import HOUR, MECHANISMS
from benchmarks.replica_cases import geometric_mean, outcome_of, print_rows
from benchmarks.service_cases import CASES, DEVELOPED_ON, HELD_OUT, SERVICES, Case
from benchmarks.service_peers import Result, best_tuned, peers_on
from trimtab_sim.cluster.outcome import DAY
from trimtab_sim.parallel import in_parallel

Rows = Iterator[list[Any]]
PEERS = ("hpa-tuned", "kpa-tuned", "hpa-cpu", "clairvoyant")
ABLATED = [Case(service, "NASA") for service in ("one queue", "batches")]


def _ours(options: argparse.Namespace, job: tuple[Case, bool]) -> Result:
    case, shows_cpu = job
    setup = replace(case.setup(options.folder, options.week), shows_cpu=shows_cpu)
    return Result.of(outcome_of(case.plan(), setup, options.seed))


def peers(options: argparse.Namespace) -> Rows:
    theirs = in_parallel(partial(peers_on, options.folder, options.week, options.seed), CASES)
    ours = in_parallel(partial(_ours, options), [(case, shows_cpu) for case in CASES for shows_cpu in (True, False)])
    yield ["trace", "service", "Trimtab", "worst day", "/best", "without CPU", "/best", *PEERS]
    ratios: dict[Case, list[float]] = {}
    for case, others, read, unread in zip(CASES, theirs, ours[::2], ours[1::2], strict=True):
        if best := best_tuned(others):
            ratios[case] = [each.replicas / best.replicas for each in (read, unread, *map(others.__getitem__, PEERS))]
        with_cpu, without = ratios.get(case, ["no peer meets it"] * 2)[:2]
        cells = [str(read), f"{read.slow:.2%}", with_cpu, str(unread), without]
        yield [case.trace, case.service, *cells, *(str(others[name]) for name in PEERS)]
    yield ["over the best tuned peer", "Trimtab", "without CPU", *PEERS]
    for label, traces in (("all", DEVELOPED_ON + HELD_OUT), ("developed on", DEVELOPED_ON), ("held out", HELD_OUT)):
        columns = list(zip(*(row for case, row in ratios.items() if case.trace in traces), strict=True))
        yield [f"{label}, geometric mean", *(geometric_mean(list(column)) for column in columns)]
        yield [f"{label}, worst", *map(max, columns)]


def _after_first_hour(options: argparse.Namespace, job: tuple[Case, float, bool]) -> tuple[float, float]:
    case, factor, shows_cpu = job
    setup = case.setup(options.folder, options.week)
    setup = replace(setup, traffic=setup.traffic.first(12 * HOUR), shows_cpu=shows_cpu)
    plan = case.plan(concurrency=factor * setup.capacity * setup.unloaded_latency)
    outcome = outcome_of(plan, setup, options.seed).between(HOUR)
    return outcome.mean_replicas, outcome.slow_share


def misstated(options: argparse.Namespace) -> Rows:
    """Replicas in hours 2 to 12, over those with the true concurrency stated, and the share of slow requests."""
    yield ["service", "CPU use", "true", "ten times", "a tenth"]
    cases = [(Case(service, "NASA"), shows_cpu) for service in SERVICES for shows_cpu in (True, False)]
    jobs = [(case, factor, shows_cpu) for case, shows_cpu in cases for factor in (1, 10, 0.1)]
    results = in_parallel(partial(_after_first_hour, options), jobs)
    for index, (case, shows_cpu) in enumerate(cases):
        own = results[3 * index : 3 * index + 3]
        cells = (f"{replicas / own[0][0]:.3f} ({slow:.1%})" for replicas, slow in own)
        yield [case.service, "read" if shows_cpu else "not read", *cells]


def _without(options: argparse.Namespace, name: str | None) -> tuple[float, list[Result]]:
    with MECHANISMS[name].switched_off() if name else nullcontext():
        setups = [(case, case.setup(options.folder, options.week)) for case in ABLATED]
        outcomes = [
            outcome_of(case.plan(), replace(setup, traffic=setup.traffic.first(3 * DAY)), options.seed)
            for case, setup in setups
        ]
        return _trial(name) if name else 0.0, list(map(Result.of, outcomes))


def _trial(name: str) -> float:
    return sum(map(MECHANISMS[name].trial, range(3))) / 3


def mechanisms(options: argparse.Namespace) -> Rows:
    yield ["switched off", "the world that calls for it", "on", "off", "replicas on NASA", "worst day"]
    (_, usual), *switched = in_parallel(partial(_without, options), [None, *MECHANISMS])
    yield ["nothing", "", "", "", 1.0, f"{max(each.slow for each in usual):.1%}"]
    for name, on, (off, results) in zip(MECHANISMS, in_parallel(_trial, list(MECHANISMS)), switched, strict=True):
        ratio = geometric_mean([each.replicas / base.replicas for each, base in zip(results, usual, strict=True)])
        yield [
            name,
            MECHANISMS[name].world,
            f"{on:.1f}",
            f"{off:.1f}",
            ratio,
            f"{max(each.slow for each in results):.1%}",
        ]


PARTS: dict[str, Callable[[argparse.Namespace], Rows]] = {
    each.__name__: each for each in (peers, misstated, mechanisms)
}


def main() -> None:
    parser = argparse.ArgumentParser(description="Prints the service benchmark's tables.")
    parser.add_argument("folder", type=Path, help="holds the traces, under the names in replica_cases.py")
    parser.add_argument("part", choices=PARTS)
    parser.add_argument("--week", type=int, default=0, help="1 takes each trace's second week")
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    print_rows(PARTS[options.part](options))


if __name__ == "__main__":
    main()
