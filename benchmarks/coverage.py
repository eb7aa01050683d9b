"""How often a backtest's interval holds the true saving. docs/explanation/backtest-method.md has the method.

python -m benchmarks.coverage FOLDER_OF_TRACES
"""

import argparse
import math
from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from benchmarks.histories import history_of
from benchmarks.replica_cases import TARGET, outcome_of, print_rows, week_of
from benchmarks.service_cases import SERVICES, Service
from trimtab_sim.backtest.from_past import quick_backtest
from trimtab_sim.backtest.saving import Saving
from trimtab_sim.cluster.outcome import DAY
from trimtab_sim.parallel import in_parallel
from trimtab_sim.peers.hpa import RATE, Hpa


def _pool(service: dict[str, Any], workers: int, balancer: str, **others: Any) -> dict[str, Any]:
    return {"service": service, "concurrency": workers, "balancer": balancer, **others}


UNLIKE_THE_MODEL = {
    "steady work": Service("2500ms", 6, _pool({"distribution": "deterministic", "mean": "1s"}, 3, "random")),
    "heavy tail": Service("5s", 6, _pool({"distribution": "pareto", "mean": "1s"}, 7, "round-robin")),
    "cold pods": Service("5s", 6, _pool({"mean": "1s"}, 4, "two-choices", warmUp={"factor": 2, "lasting": "2m"})),
    "database": Service("4s", 6, _pool({"mean": "600ms"}, 6, "random", dependency={"slots": 60, "mean": "400ms"})),
    "half a core": Service("3s", 6, _pool({"mean": "150ms"}, 20, "random", cores=0.5, io={"mean": "200ms"})),
}
"""The fit has no such service among its candidates."""
KINDS = SERVICES | UNLIKE_THE_MODEL


class Trial(NamedTuple):
    kind: str
    trace: str
    ran_under: str
    truth: float
    saving: Saving

    @property
    def covered(self) -> bool:
        low, high = self.saving.low, self.saving.high
        return low is not None and high is not None and low <= self.truth <= high


def trials(folder: Path, days: float, seed: int, case: tuple[str, str]) -> list[Trial]:
    service = KINDS[case[0]]
    traffic = week_of(folder, case[1]).first(days * DAY).scaled_to(service.demand * service.capacity)
    setup, plan = service.setup(traffic), service.plan()
    needed = outcome_of(plan, setup, seed).mean_replicas
    scalers: dict[str, Hpa | int] = {
        "HPA at 75%": Hpa(0.75, signal=RATE),
        "HPA at 45%": Hpa(0.45, signal=RATE),
        "fixed": math.ceil(np.quantile(traffic.bridged_rates(), 0.99) / setup.capacity / 0.8),
    }
    found = []
    for name, scaler in scalers.items():
        comparison, _ = quick_backtest(plan, TARGET, history_of(setup, scaler, seed), seed + 1)
        assert comparison.saving
        found.append(Trial(*case, name, 1 - needed / comparison.outcome("actual").mean_replicas, comparison.saving))
    return found


def _summary(name: str, group: Sequence[Trial]) -> list[Any]:
    savings = [(each.truth, *each.saving[:3]) for each in group]
    claims = [(share - truth, high - low) for truth, share, low, high in savings if share and low and high]
    errors, widths = np.array(claims).T if claims else np.full((2, 1), math.nan)
    counts = len(group), sum(each.covered for each in group), len(group) - len(claims)
    return [
        name,
        *map(str, counts),
        *(f"{100 * each:.1f}" for each in (np.median(widths), np.median(errors), errors.max())),
    ]


def rows(folder: Path, traces: Sequence[str], days: float, seed: int) -> Iterator[list[Any]]:
    cases = [(kind, trace) for trace in traces for kind in KINDS]
    found = [each for some in in_parallel(partial(trials, folder, days, seed), cases) for each in some]
    yield ["", "histories", "covered", "no claim", "median width", "median claim - truth", "most overclaimed"]
    yield from (_summary(kind, [each for each in found if each.kind == kind]) for kind in KINDS)
    for confidence in ("high", "medium", "low"):
        yield _summary(f"{confidence} confidence", [each for each in found if each.saving.confidence == confidence])
    yield _summary("all", found)
    yield from (["missed", *each[:4], *map(str, each.saving[:3])] for each in found if not each.covered)


def main() -> None:
    parser = argparse.ArgumentParser(description="Prints the table of docs/explanation/backtest-method.md.")
    parser.add_argument("folder", type=Path, help="holds the traces, under the names in replica_cases.py")
    parser.add_argument("--traces", nargs="+", default=["NASA", "ServeGen"], help="the default two shaped no constant")
    parser.add_argument("--days", type=float, default=2)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    print_rows(rows(options.folder, options.traces, options.days, options.seed))


if __name__ == "__main__":
    main()
