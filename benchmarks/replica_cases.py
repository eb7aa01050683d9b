"""The weighted cases: four public traces, scaled alike, under one workload."""

import math
from collections.abc import Iterable
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any

from trimtab.control.plan import Plan, make_plan
from trimtab.policy.load import parse_spec
from trimtab_sim.cluster.outcome import DAY, Outcome
from trimtab_sim.cluster.run import run_policy
from trimtab_sim.cluster.setup import Setup
from trimtab_sim.scenario import world_of
from trimtab_sim.traces import read_trace
from trimtab_sim.traffic import Traffic

TARGET = "web"
_FILES = {
    "diurnal": "azure-functions-2019-diurnal.csv",
    "bursty": "azure-functions-2019-bursty.csv",
    "NASA": "nasa-http-1995-07.csv",
    "ClarkNet": "clarknet-http-1995.csv",
    "ServeGen": "servegen-mid.csv",
}
TRACES = ("diurnal", "bursty", "NASA", "ClarkNet")
SPARSE = "azure-functions-2019-sparse.csv"
WAITING_WEIGHTS = (1, 10)
CASES = [(trace, weight) for trace in TRACES for weight in WAITING_WEIGHTS]


@cache
def week_of(folder: Path, trace: str, week: int = 0) -> Traffic:
    whole = read_trace(folder / _FILES[trace]).traffic
    later = whole.ends > week * 7 * DAY
    rest = replace(whole, ends=whole.ends[later] - week * 7 * DAY, counts=whole.counts[later])
    return rest.first(7 * DAY)


def traffic_of(folder: Path, trace: str, week: int = 0) -> Traffic:
    return week_of(folder, trace, week).scaled_to(10)


def weights(waiting: float) -> dict[str, Any]:
    return {"weights": {"waiting": waiting, "rejected": 30 * waiting}}


def plan_of(objective: dict[str, Any], metrics: dict[str, Any] | None = None, **replicas: Any) -> Plan:
    spec = {
        "targets": [{"name": TARGET}],
        "metrics": metrics or {"preset": "envoy"},
        "objective": objective,
        "replicas": {"min": 1, "max": 200, "concurrency": 2, **replicas},
    }
    return make_plan(parse_spec(spec))


def setup_of(plan: Plan, traffic: Traffic) -> Setup:
    return world_of(service_time=2, startup_time=30).setup(plan.targets[TARGET], traffic)


def outcome_of(plan: Plan, setup: Setup, seed: int) -> Outcome:
    return run_policy(plan, {TARGET: setup}, seed)[TARGET].outcome


def geometric_mean(values: list[float]) -> float:
    return math.exp(math.fsum(map(math.log, values)) / len(values))


def print_rows(rows: Iterable[list[Any]]) -> None:
    for row in rows:
        print("|", " | ".join(f"{cell:.3f}" if isinstance(cell, float) else cell for cell in row), "|", flush=True)
