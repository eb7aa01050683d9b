"""The operator's CPU controller against the CONGO paper's algorithm, VPA and Autothrottle.

See docs/explanation/cpu-limits.md.
"""

import argparse
from collections.abc import Sequence
from typing import Any

import numpy as np

from benchmarks.limit_peers import LEAST, NETWORK, PEERS, least_cores, rate_at, run_day
from trimtab.control.plan import make_plan
from trimtab.policy.load import parse_spec
from trimtab_cli.output import print_table
from trimtab_sim.network import layouts_social
from trimtab_sim.network.backend import Phase, Setup
from trimtab_sim.network.layouts import CASES, LOWER, ROUNDS, UPPER, jackson_cost, jackson_optimum, queues
from trimtab_sim.network.run import Run, run_network
from trimtab_sim.network.scenario import as_workloads
from trimtab_sim.papers.reproduce.jackson import SETTLE, WINDOW, Trial, as_published
from trimtab_sim.parallel import in_parallel
from trimtab_sim.stats import estimate

SLOW_SHARE = 0.05
WARM_UP_MINUTES = 120


def tuned(setup: Setup, seed: int, entry: str, objective: dict[str, Any], **cpu: Any) -> Run:
    names = dict.fromkeys((entry, *setup.network.names))
    targets = [{"name": name} for name in names]
    spec = parse_spec({"targets": targets, "metrics": {"preset": "istio"}, "objective": objective, "cpu": cpu})
    return run_network(make_plan(spec), spec.metrics.signals, setup, seed)


def jackson(job: tuple[str, int]) -> list[float]:
    """Both get the same simulated time. Cost is mean latency plus the sum of the limits, as in the paper."""
    name, seed = job
    case, network = CASES[name], as_workloads(queues(CASES[name].size))
    loads = [case.load(number) for number in range(ROUNDS)]
    visits = [network.demands(load.mix)[0] for load in loads]
    best = np.array(
        [jackson_cost(v, load.rate, jackson_optimum(v, load.rate)) for v, load in zip(visits, loads, strict=True)]
    )

    published = as_published(Trial(name, "E", priced=True, seed=seed, deterministic=False))
    theirs = np.array([np.nanmean(costs) for costs in published.costs])
    length = len(published.costs[0]) * (SETTLE + WINDOW)

    phases = [Phase((number + 1) * length, *load) for number, load in enumerate(loads)]
    setup = Setup(network, phases, (1000 * case.start).astype(int).tolist(), [1] * case.size, max_replicas=1)
    # A request's second of waiting, at this weight, adds up to the mean latency.
    weights = {"waiting": 1 / float(np.mean(case.rates))}
    run = tuned(setup, seed, "a", {"weights": weights}, min=int(LOWER), max=int(UPPER))
    late, last = run.since(0.9), slice(int(0.9 * ROUNDS), None)
    return [
        best[last].mean(),
        (late.latency + late.cores.sum()) / best[last].mean() - 1,
        np.nanmean(theirs[last]) / best[last].mean() - 1,
        run.latency + run.cores.sum() - best.mean(),
        np.nanmean(theirs - best),
    ]


def social(job: tuple[float, bool, int]) -> list[float]:
    """Trimtab's cores and slow share over a whole day at its true length, and the guard's alarms."""
    target, probes, seed = job
    mix, size = np.array(layouts_social.MIX), len(NETWORK.services)
    minutes = range(-WARM_UP_MINUTES, 1440)
    phases = [Phase(60.0 * (index + 1), rate_at(minute / 1440), mix) for index, minute in enumerate(minutes)]
    setup = Setup(NETWORK, phases, [4000] * size, [1] * size, slow_after=target, max_replicas=1)
    objective = {"latency": {"percentile": 100 * (1 - SLOW_SHARE), "target": f"{1000 * target:g}ms"}}
    run = tuned(
        setup, seed, "nginx-thrift", objective, min=f"{1000 * LEAST:g}m", learning={} if probes else {"probe": 0}
    )
    day = run.since(WARM_UP_MINUTES / len(minutes))
    return [day.cores.sum(), day.slow_share, (np.diff([int(row.alarmed) for row in day.rows]) > 0).sum()]


def peers(job: tuple[Sequence[float], int]) -> list[list[float]]:
    """For each peer and target, the cores at which it just meets the objective."""
    targets, seed = job
    tried = ([run_day(make(setting), targets, seed) for setting in settings] for make, settings in PEERS.values())
    return [[least_cores(outcomes, index, SLOW_SHARE) for index in range(len(targets))] for outcomes in tried]


def cell(values: Sequence[float], form: str) -> str:
    mean, margin = estimate(values)
    return format(mean, form) + ("" if margin is None else f" ± {margin:{form}}")


def report_jackson(seeds: range) -> None:
    rows = []
    for name in CASES:
        best, gap, their_gap, regret, their_regret = np.array(
            in_parallel(jackson, [(name, s) for s in seeds])
        ).T.tolist()
        figures = (cell(gap, ".1%"), cell(their_gap, ".1%"), cell(regret, ".2f"), cell(their_regret, ".2f"))
        rows.append([name, f"{best[0]:.2f}", *figures, f"{np.mean(regret) / np.mean(their_regret):.2f}"])
    print_table(["Case", "Optimum", "Above it", "CONGO-E", "Regret", "CONGO-E", "Ratio"], rows)


def report_social(seeds: range, targets: Sequence[float]) -> None:
    rows, theirs = [], np.array(in_parallel(peers, [(targets, seed) for seed in seeds])).T
    for target, by_peer in zip(targets, theirs, strict=True):
        methods = {name: [cores] for name, cores in zip(PEERS, by_peer, strict=True)}
        for name, probes in (("Trimtab", True), ("No probes", False)):
            methods[name] = list(np.array(in_parallel(social, [(target, probes, seed) for seed in seeds])).T)
        for method, (cores, *ours) in methods.items():
            own = [cell(ours[0].tolist(), ".1%"), cell(ours[1].tolist(), ".0f")] if ours else ["", ""]
            saving = cell((1 - cores / methods["VPA"][0]).tolist(), ".1%")
            rows.append([f"{1000 * target:g} ms, {method}", cell(cores.tolist(), ".2f"), saving, *own])
    print_table(["95th percentile", "Cores", "Below VPA", "Slow", "Alarms"], rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("suite", choices=["jackson", "social"])
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--targets", type=float, nargs="+", default=[15, 25, 50], help="social: milliseconds")
    given = parser.parse_args()
    if given.suite == "jackson":
        report_jackson(range(given.seeds))
    else:
        report_social(range(given.seeds), sorted(target / 1000 for target in given.targets))


if __name__ == "__main__":
    main()
