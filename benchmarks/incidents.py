"""Incidents, rare bursts and random worlds. docs/explanation/incidents.md has the method.

python -m benchmarks.incidents {futile,shortages,bursts,worlds}
"""

import argparse
from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import product
from typing import Any

from benchmarks import burst_cases
from benchmarks.incident_cases import DURATION, END, FUTILE, SHORTAGES, START, course_of, plan_for
from benchmarks.random_worlds import result_of
from benchmarks.replica_cases import TARGET, geometric_mean, outcome_of, print_rows, weights
from trimtab_sim.cluster.outcome import DAY
from trimtab_sim.cluster.setup import draw_arrivals
from trimtab_sim.cluster.world import REJECTED
from trimtab_sim.parallel import in_parallel
from trimtab_sim.peers.field import Field
from trimtab_sim.peers.tuning import Tuner
from trimtab_sim.scoring import worst_day

Rows = Iterator[list[Any]]
_VIEWS = list(product(("istio", "envoy", "opentelemetry"), (True, False)))
_HEADER = ["", *(f"{preset}{'' if shows_cpu else ', no CPU'}" for preset, shows_cpu in _VIEWS)]
_LEARNING, _WORST = 7 * DAY, 5


def futile(options: argparse.Namespace) -> Rows:
    """Replicas before, at the most, as it ends, and ten minutes later."""
    yield _HEADER
    for name, incident in FUTILE.items():
        row = [name]
        for preset, shows_cpu in _VIEWS:
            plan = plan_for(preset)
            course = course_of(plan, incident.setup(plan, shows_cpu), options.seed)
            before, late, after = (course.counts[course.at(time)] for time in (START, END - 60, END + 600))
            row.append(f"{before}, {max(course.counts_between(START, DURATION))}, {late}, {after}")
        yield row


def shortages(options: argparse.Namespace) -> Rows:
    """Seconds until the count covers the new demand, and the requests that are lost."""
    yield _HEADER
    for name, incident in SHORTAGES.items():
        row = [name]
        for preset, shows_cpu in _VIEWS:
            plan = plan_for(preset)
            course = course_of(plan, incident.setup(plan, shows_cpu), options.seed)
            row.append(f"{course.seconds_until(incident.demand):.0f} s, {course.outcome.total(REJECTED):,.0f}")
        yield row


def _burst_run(job: tuple[str, int]) -> tuple[float, float, float, float]:
    name, seed = job
    case = burst_cases.CASES[name]
    weighted, timed = case.plan(weights(10)), case.plan()
    setup, own = replace(case.setup(weighted, seed), learning=_LEARNING), weighted.targets[TARGET]
    # No peer remembers more than an hour, so they are spared the days that are not scored.
    arrivals = draw_arrivals(setup, seed, 0)
    field = Field(setup, replace(arrivals, counts=arrivals.counts * (arrivals.ends > _LEARNING - 7200)))
    tuner = Tuner(field, own)
    hpa, kpa, fixed = (field.outcome(search()).cost(own.prices) for search in (tuner.hpa, tuner.kpa, tuner.fixed))
    ours, tuned = outcome_of(weighted, setup, seed).cost(own.prices), min(hpa, kpa)
    return ours, tuned, fixed, worst_day(outcome_of(timed, replace(case.setup(timed, seed), learning=_LEARNING), seed))


def bursts(options: argparse.Namespace) -> Rows:
    yield ["", "Trimtab", "best tuned peer", "best fixed count", "of the best", "worst seed", "worst day, by seed"]
    results = in_parallel(_burst_run, list(product(burst_cases.CASES, range(options.seed, options.seed + 5))))
    for name, runs in zip(burst_cases.CASES, (results[:5], results[5:]), strict=True):
        *costs, slow = zip(*runs, strict=True)
        ratios = [ours / min(tuned, fixed) for ours, tuned, fixed, _ in runs]
        means = (f"{sum(each) / len(each):.1f}" for each in costs)
        yield [name, *means, geometric_mean(ratios), max(ratios), ", ".join(f"{each:.1%}" for each in slow)]


def worlds(options: argparse.Namespace) -> Rows:
    results = in_parallel(result_of, range(options.seed, options.seed + options.worlds))
    losing, high = [each for each in results if each.loses_more], [each for each in results if each.overshoot > 1]
    lost = [sum(getattr(each, name) / each.requests for each in results) for name in ("lost", "lost_by_hpa")]
    yield ["worlds", "lose more", "peak too high", "mean share lost", "by the HPA"]
    yield [*(str(len(each)) for each in (results, losing, high)), *(f"{each / len(results):.2%}" for each in lost)]
    yield ["seed", "lost", "by the HPA", "world"]
    for each in sorted(losing, key=lambda each: (each.lost_by_hpa - each.lost) / each.requests)[:_WORST]:
        shares = (f"{lost / each.requests:.1%}" for lost in (each.lost, each.lost_by_hpa))
        yield [str(each.seed), *shares, each.description]
    yield ["seed", "peak", "allowed", "world"]
    for each in sorted(high, key=lambda each: -each.overshoot)[:_WORST]:
        yield [str(each.seed), f"{each.peak:.0f}", f"{each.allowed_peak:.0f}", each.description]


PARTS: dict[str, Callable[[argparse.Namespace], Rows]] = {
    each.__name__: each for each in (futile, shortages, bursts, worlds)
}


def main() -> None:
    parser = argparse.ArgumentParser(description="Prints the tables on incidents and bursts.")
    parser.add_argument("part", choices=PARTS)
    parser.add_argument("--seed", type=int, default=0, help="the first, where there are several")
    parser.add_argument("--worlds", type=int, default=1000)
    options = parser.parse_args()
    print_rows(PARTS[options.part](options))


if __name__ == "__main__":
    main()
