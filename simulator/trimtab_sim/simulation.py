"""A policy in a scenario, over one or several seeds."""

from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from trimtab.control.plan import Plan
from trimtab_sim.cluster.run import run_policy
from trimtab_sim.cluster.world import CORES
from trimtab_sim.parallel import OnProgress, for_each_seed
from trimtab_sim.scenario import Scenario
from trimtab_sim.scoring import scoring_prices
from trimtab_sim.stats import summarise

Summary = dict[str, Any]


def resizes_pods(plan: Plan, scenario: Scenario) -> bool:
    """Whether the policy's `cpu` section can act in the scenario: its one target's `cores` are then the limit."""
    is_alone = plan.cpu is not None and list(plan.cpu.services) == list(plan.targets) == [plan.cpu.entry]
    return is_alone and scenario.cores is not None and not scenario.resizes and scenario.cpu.exported


def simulate(
    plan: Plan, scenario: Scenario, folder: Path, seeds: range, on_progress: OnProgress | None = None
) -> dict[str, Summary]:
    """By target: the mean of each figure over the seeds, its 95% margin, and what the first seed learned."""
    results = for_each_seed(partial(_simulate_seed, plan, scenario, folder), seeds, on_progress)
    return {
        name: summarise([result[name][0] for result in results]) | {"learned": learned}
        for name, (_, learned) in results[0].items()
    }


def _simulate_seed(
    plan: Plan, scenario: Scenario, folder: Path, on_progress: OnProgress | None, seed: int
) -> dict[str, tuple[dict[str, float], Summary]]:
    traffic = scenario.traffic(folder, seed)
    resizable = resizes_pods(plan, scenario)
    setups = {
        name: replace(scenario.setup(own, traffic, folder), resizable=resizable) for name, own in plan.targets.items()
    }
    results = {}
    for name, run in run_policy(plan, setups, seed, on_progress).items():
        own, last = plan.targets[name], run.progress[-1]
        figures = {"requests": run.outcome.requests, **run.outcome.figures(scoring_prices(own))}
        if own.goal:
            figures["slow_share"] = run.outcome.slow_share
        if own.ceiling:
            figures["over_ceiling_share"] = run.outcome.missed_share
        learned: Summary = {
            "stock": last.stock,
            "idle": last.idle,
            "expiration_seconds": last.expiration_seconds,
            "service_seconds": last.service_seconds,
            "startup_seconds": last.startup_seconds,
            "concurrency": last.concurrency,
            "requests_per_second_per_pod": last.capacity and last.capacity.most,
            "live_iterations": last.live_iterations,
            "replay_iterations": last.replay_iterations,
            "objective": last.objective and last.objective.reason,
        }
        if resizable:
            figures |= {"mean_cores": run.outcome.mean_cores, "core_hours": run.outcome.total(CORES) / 3600}
            learned["cpu_limits"] = [
                {"seconds": time, "cores": limit / 1000, **why._asdict()} for time, limit, why in run.resizes
            ]
        results[name] = figures, learned
    return results
