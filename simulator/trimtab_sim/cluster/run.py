"""The real controller, run against simulated Deployments."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

from trimtab.control.controller import Controller
from trimtab.control.decision import Progress
from trimtab.control.plan import Plan
from trimtab.control.progress import progress
from trimtab.control.state import State
from trimtab_sim.cluster.deployment import SimulatedDeployment
from trimtab_sim.cluster.outcome import Outcome
from trimtab_sim.cluster.setup import Setup, draw_arrivals
from trimtab_sim.parallel import OnProgress


@dataclass(frozen=True)
class Run:
    outcome: Outcome
    progress: list[Progress]
    """At the end of each row of the outcome's ledger."""
    state: State


def run_policy(
    plan: Plan, setups: Mapping[str, Setup], seed: int, on_progress: OnProgress | None = None
) -> dict[str, Run]:
    """Runs in Auto mode whatever the policy's mode: the question is what it would do. Setups share one duration."""
    plan = replace(plan, targets={name: replace(own, mode="Auto") for name, own in plan.targets.items()})
    deployments = {}
    for index, (name, own) in enumerate(plan.targets.items()):
        # Only a latency objective uses the histogram, and keeping one slows the kernel.
        signals = own.signals if own.goal else own.signals - {"latencyBuckets"}
        deployments[name] = SimulatedDeployment(setups[name], draw_arrivals(setups[name], seed, index), signals)
    controller, setup = Controller(plan, seed), next(iter(setups.values()))
    duration, start, row_seconds = setup.traffic.duration, setup.traffic.start, setup.row_seconds
    snapshots: list[dict[str, Progress]] = []
    for tick in range(math.ceil(duration / plan.interval) + 1):
        time = min(tick * plan.interval, duration)
        readings = {name: deployment.read_at(time) for name, deployment in deployments.items()}
        if time < duration:
            for name, decision in controller.step(start + time, readings).items():
                if decision.write and decision.replicas is not None:
                    deployments[name].scale(decision.replicas)
        while len(snapshots) * row_seconds < duration and min((len(snapshots) + 1) * row_seconds, duration) <= time:
            snapshots.append({name: progress(plan, controller.state, name) for name in plan.targets})
            if on_progress:
                on_progress(time / duration)
    return {
        name: Run(deployment.outcome(), [snapshot[name] for snapshot in snapshots], controller.state)
        for name, deployment in deployments.items()
    }
