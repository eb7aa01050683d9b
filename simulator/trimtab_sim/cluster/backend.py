"""A policy's simulated Deployments as a backend."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from trimtab.control.backend import Applied
from trimtab.control.decision import Decision
from trimtab.control.observation import Note, Observation
from trimtab.control.plan import Plan
from trimtab.control.readings import observation_of
from trimtab_sim.cluster.deployment import SimulatedDeployment
from trimtab_sim.cluster.setup import Setup, draw_arrivals


class Resize(NamedTuple):
    time: float
    limit: int
    why: Note


class SimulatedCluster:
    """A `SimulatedBackend`. The setups share one start."""

    def __init__(self, plan: Plan, setups: Mapping[str, Setup], seed: int) -> None:
        self.deployments: dict[str, SimulatedDeployment] = {}
        self.resizes: dict[str, list[Resize]] = {name: [] for name in plan.targets}
        for index, (name, own) in enumerate(plan.targets.items()):
            # Only a latency objective uses the histogram, and keeping one slows the kernel.
            signals = own.signals if own.goal else own.signals - {"latencyBuckets"}
            arrivals = draw_arrivals(setups[name], seed, index)
            self.deployments[name] = SimulatedDeployment(setups[name], arrivals, signals)
        self._plan, self._setups = plan, setups
        self._start, self._time = next(iter(setups.values())).traffic.start, 0.0
        self._readings: dict[str, dict[str, Any]] = {}

    def run_until(self, time: float) -> None:
        self._time, self._readings = time, {name: each.read_at(time) for name, each in self.deployments.items()}

    def now(self) -> float:
        return float(self._start + self._time)

    async def observe(self) -> Observation:
        observation = {}
        for name, reading in self._readings.items():
            seen = observation_of(name, reading, self._plan.targets[name].signals)
            resizable = self._setups[name].resizable
            observation[name] = seen._replace(cpu=self.deployments[name].container()) if resizable else seen
        return observation

    async def apply(self, decision: Decision, may_retry: bool) -> Applied:
        for name, decided in decision.items():
            replicas = decided.replicas if decided.write else None
            if decided.cpu:
                limit, resizes = decided.cpu.limit if decided.cpu.write else None, self.resizes[name]
                self.deployments[name].resize_and_scale(limit, replicas)
                if limit and (not resizes or limit != resizes[-1].limit):
                    resizes.append(Resize(self._time, limit, decided.cpu.why))
            elif replicas is not None:
                self.deployments[name].scale(replicas)
        return Applied()
