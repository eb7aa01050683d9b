"""The real controller, run against simulated Deployments."""

from collections.abc import Mapping
from dataclasses import dataclass

from trimtab.control.decision import Progress
from trimtab.control.plan import Plan
from trimtab.control.progress import progress
from trimtab.control.state import State
from trimtab_sim.cluster.backend import Resize, SimulatedCluster
from trimtab_sim.cluster.outcome import Outcome
from trimtab_sim.cluster.setup import Setup
from trimtab_sim.loop import in_auto, ticks
from trimtab_sim.parallel import OnProgress


@dataclass(frozen=True)
class Run:
    outcome: Outcome
    progress: list[Progress]
    """At the end of each row of the outcome's ledger."""
    state: State
    resizes: list[Resize]
    """Each CPU limit that was asked for, the first included, where the pods are resizable."""


def run_policy(
    plan: Plan, setups: Mapping[str, Setup], seed: int, on_progress: OnProgress | None = None
) -> dict[str, Run]:
    """Runs in Auto mode whatever the policy's mode. Setups share one duration."""
    plan, setup = in_auto(plan), next(iter(setups.values()))
    cluster, duration, row_seconds = SimulatedCluster(plan, setups, seed), setup.traffic.duration, setup.row_seconds
    snapshots: list[dict[str, Progress]] = []
    for time, state in ticks(cluster, plan, seed, duration):
        while len(snapshots) * row_seconds < duration and min((len(snapshots) + 1) * row_seconds, duration) <= time:
            snapshots.append({name: progress(plan, state, name) for name in plan.targets})
            if on_progress:
                on_progress(time / duration)
    return {
        name: Run(deployment.outcome(), [snapshot[name] for snapshot in snapshots], state, cluster.resizes[name])
        for name, deployment in cluster.deployments.items()
    }
