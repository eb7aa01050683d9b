"""The preset `cpu` on the service benchmark's two threaded services. docs/explanation/scaling-on-cpu.md has the method.

python -m benchmarks.cpu_only FOLDER_OF_TRACES
"""

import argparse
import json
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from benchmarks.replica_cases import TARGET, geometric_mean, outcome_of, print_rows
from benchmarks.service_cases import CASES, Case
from benchmarks.service_peers import KEPT, Result
from trimtab.control.plan import make_plan
from trimtab.policy.load import parse_spec
from trimtab_sim.cluster.calibration import as_fluid
from trimtab_sim.cluster.setup import Setup, draw_arrivals
from trimtab_sim.parallel import in_parallel
from trimtab_sim.peers.field import Field
from trimtab_sim.peers.hpa import CPU, Hpa
from trimtab_sim.peers.tuning import Tuner

THREADED = [case for case in CASES if case.service in ("CPU", "CPU and I/O")]
PLAN = make_plan(parse_spec({"targets": [{"name": TARGET}], "metrics": {"preset": "cpu"}, "replicas": {"max": 200}}))


def setup_of(folder: Path, week: int, case: Case) -> Setup:
    ceiling = PLAN.targets[TARGET].ceiling
    return replace(case.setup(folder, week), ceiling=ceiling and ceiling.share)


def peers_on(folder: Path, week: int, seed: int, case: Case) -> list[Result]:
    """The HPA tuned in hindsight, and at 70%. Tuning takes minutes, so the result is kept in a file."""
    kept = KEPT / f"ceiling-{case.trace}-{week}-{seed}-{case.service.replace('/', '')}.json"
    if not kept.exists():
        setup = setup_of(folder, week, case)
        arrivals, plan, usual = draw_arrivals(setup, seed, 0), PLAN.targets[TARGET], Hpa(signal=CPU)
        field, found = Field(setup, arrivals), Tuner(Field(as_fluid(setup), arrivals), plan).hpa([CPU])
        peers = Tuner(field, plan).adjusted(found, [usual]), usual
        KEPT.mkdir(parents=True, exist_ok=True)
        kept.write_text(json.dumps([Result.of(field.outcome(peer), str(peer)) for peer in peers]))
    return [Result(*values) for values in json.loads(kept.read_text())]


def _results(folder: Path, week: int, seed: int, case: Case) -> list[Result]:
    return [Result.of(outcome_of(PLAN, setup_of(folder, week, case), seed)), *peers_on(folder, week, seed, case)]


def rows(folder: Path, week: int, seed: int) -> Iterator[list[Any]]:
    yield ["trace", "service", "Trimtab", "worst day", "HPA, tuned", "ratio", "HPA at 70%", "the tuned settings"]
    ratios = []
    for case, (ours, tuned, usual) in zip(
        THREADED, in_parallel(partial(_results, folder, week, seed), THREADED), strict=True
    ):
        ratios.append(ours.replicas / tuned.replicas)
        yield [
            case.trace,
            case.service,
            str(ours),
            f"{ours.slow:.2%}",
            str(tuned),
            ratios[-1],
            str(usual),
            tuned.settings,
        ]
    yield ["geometric mean", geometric_mean(ratios), "worst", max(ratios)]


def main() -> None:
    parser = argparse.ArgumentParser(description="Prints the table of docs/explanation/scaling-on-cpu.md.")
    parser.add_argument("folder", type=Path, help="holds the traces, under the names in replica_cases.py")
    parser.add_argument("--week", type=int, default=0, help="1 takes each trace's second week")
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    print_rows(rows(options.folder, options.week, options.seed))


if __name__ == "__main__":
    main()
