"""The real controller, run against a simulated network."""

import math
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from trimtab.control.cpu.plan import CpuPlan
from trimtab.control.plan import Plan
from trimtab.control.state import State
from trimtab.policy.metrics import Signal
from trimtab_sim.loop import in_auto, ticks
from trimtab_sim.network.backend import Setup, SimulatedNetwork
from trimtab_sim.network.kernel import Counters
from trimtab_sim.parallel import OnProgress
from trimtab_sim.sampling import Floats


class Row(NamedTuple):
    """The totals at one tick, and what was decided at it."""

    counters: Counters
    limits: Floats
    """Cores for each pod of each service."""
    replicas: Floats
    alarmed: bool


@dataclass(frozen=True)
class Run:
    setup: Setup
    bounds: Floats
    rows: list[Row]
    state: State

    def since(self, share: float) -> "Run":
        """Without that share of the run, from its start."""
        return replace(self, rows=self.rows[min(int(share * len(self.rows)), len(self.rows) - 2) :])

    def change(self, total: str) -> Any:
        """Of one of the counters."""
        return getattr(self.rows[-1].counters, total) - getattr(self.rows[0].counters, total)

    def mean(self, values: list[Floats]) -> Floats:
        """Over time, of something that holds from each row until the next."""
        mean: Floats = np.average(values[:-1], axis=0, weights=np.diff([row.counters.now for row in self.rows]))
        return mean

    @property
    def cores(self) -> Floats:
        return self.mean([row.limits * row.replicas for row in self.rows])

    @property
    def latency(self) -> float:
        return float(self.change("latency_sum") / max(self.change("completed"), 1))

    @property
    def slow_share(self) -> float:
        slow = self.change("buckets")[np.append(self.bounds, math.inf) > self.setup.slow_after].sum()
        return float((slow + self.change("failed")) / max(self.change("completed") + self.change("failed"), 1))

    def percentile(self, share: float) -> float:
        below = self.change("buckets").cumsum()
        return float(np.interp(share * below[-1], below[:-1], self.bounds)) if below[-1] else 0.0

    def cost(self, plan: CpuPlan) -> float:
        """Under a latency objective it is the cores alone, and the target is judged beside it."""
        names = self.setup.network.names
        prices = [plan.services[name].cpu.price if name in plan.services else 0.0 for name in names]
        delay = plan.weights.waiting * self.change("latency_sum") + plan.weights.rejected * self.change("failed")
        return float(self.cores @ prices + (0.0 if plan.latency_target else delay / self.change("now")))


def run_network(
    plan: Plan, exported: frozenset[Signal], setup: Setup, seed: int, on_progress: OnProgress | None = None
) -> Run:
    """Runs in Auto mode whatever the policy's mode."""
    assert plan.cpu
    network = SimulatedNetwork(setup, seed, plan.cpu.entry, exported, plan.cpu.warm_up)
    return _run(in_auto(plan), setup, network, seed, on_progress)


def run_fixed(setup: Setup, seed: int) -> Run:
    """With the limits and replicas left as they start."""
    return _run(Plan(60.0, {}), setup, SimulatedNetwork(setup, seed, "", frozenset(), 0.0), seed, None)


def _run(plan: Plan, setup: Setup, network: SimulatedNetwork, seed: int, on_progress: OnProgress | None) -> Run:
    rows = list[Row]()
    for time, state in ticks(network, plan, seed, setup.duration):
        if on_progress and not len(rows) % 50:
            on_progress(time / setup.duration)
        now, alarmed = network.counters(), bool(state.cpu and state.cpu.cooling)
        rows.append(Row(now, network.limits / 1000, (now.ready + now.starting).astype(float), alarmed))
    return Run(setup, network.bounds, rows, state)
