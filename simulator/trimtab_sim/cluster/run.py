"""The real controller, run against simulated Deployments."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from trimtab.control.controller import Controller
from trimtab.control.decision import Progress
from trimtab.control.observation import Note
from trimtab.control.plan import Plan
from trimtab.control.progress import progress
from trimtab.control.readings import observation_of
from trimtab.control.state import State
from trimtab_sim.cluster.deployment import SimulatedDeployment
from trimtab_sim.cluster.outcome import Outcome
from trimtab_sim.cluster.setup import Setup, draw_arrivals
from trimtab_sim.parallel import OnProgress


class Resize(NamedTuple):
    time: float
    limit: int
    why: Note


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
    """Runs in Auto mode whatever the policy's mode: the question is what it would do. Setups share one duration."""
    plan = replace(plan, targets={name: replace(own, mode="Auto") for name, own in plan.targets.items()})
    plan = replace(plan, cpu=plan.cpu and replace(plan.cpu, mode="Auto"))
    deployments, resizes = {}, list[Resize]()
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
        if time < duration and setup.resizable:
            ((name, deployment),) = deployments.items()
            limit, why = _tick_with_cpu(plan, controller, start + time, name, deployment, readings[name])
            if limit and (not resizes or limit != resizes[-1].limit):
                resizes.append(Resize(time, limit, why))
        elif time < duration:
            for name, decision in controller.step(start + time, readings).items():
                if decision.write and decision.replicas is not None:
                    deployments[name].scale(decision.replicas)
        while len(snapshots) * row_seconds < duration and min((len(snapshots) + 1) * row_seconds, duration) <= time:
            snapshots.append({name: progress(plan, controller.state, name) for name in plan.targets})
            if on_progress:
                on_progress(time / duration)
    return {
        name: Run(deployment.outcome(), [snapshot[name] for snapshot in snapshots], controller.state, resizes)
        for name, deployment in deployments.items()
    }


def _tick_with_cpu(
    plan: Plan, controller: Controller, now: float, name: str, deployment: SimulatedDeployment, reading: dict[str, Any]
) -> tuple[int | None, Note]:
    seen = observation_of(name, reading, plan.targets[name].signals)._replace(cpu=deployment.container())
    decision = controller.tick(now, {name: seen})[name]
    assert decision.cpu
    limit = decision.cpu.limit if decision.cpu.write else None
    deployment.resize_and_scale(limit, decision.replicas if decision.write else None)
    return limit, decision.cpu.why
