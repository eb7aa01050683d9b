"""Incidents in which replicas do not help, and shortages in which they do, on one steady service."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from benchmarks.replica_cases import TARGET, plan_of
from trimtab.control.controller import Controller
from trimtab.control.decision import Progress
from trimtab.control.plan import Plan
from trimtab.control.progress import progress
from trimtab_sim.cluster.deployment import SimulatedDeployment
from trimtab_sim.cluster.outcome import Outcome
from trimtab_sim.cluster.setup import Setup, Strays, draw_arrivals
from trimtab_sim.scenario import Scenario
from trimtab_sim.traffic import from_rates

RATE = 40.0
START, END, DURATION = 3600.0, 5400.0, 7200.0
LATENCY = {"latency": {"percentile": 95, "target": "2s"}}
_RETRIES = {"clients": {"timeout": "5s", "retries": 3}}


def _database(slots: int) -> dict[str, Any]:
    """It can serve eight times the load, but only 80% of it in the incident. More slots mean longer calls."""
    slowdowns = [{"at": f"{START:g}s", "factor": 10}, {"at": f"{END:g}s", "factor": 1}]
    call = slots / (8 * RATE)
    dependency = {"slots": slots, "mean": f"{call:.4f}s", "slowdowns": slowdowns}
    return {"service": {"mean": f"{0.5 - call:.4f}s"}, "dependency": dependency}


def _release(factor: float) -> dict[str, Any]:
    return {"releases": [{"at": f"{START:g}s", "serviceFactor": factor}, {"at": f"{END:g}s", "serviceFactor": 1}]}


class Incident(NamedTuple):
    scenario: dict[str, Any]
    traffic: float = 1.0
    """How many times the usual traffic comes while it lasts."""
    strays: Strays | None = None

    @property
    def demand(self) -> float:
        """In fully busy replicas, while it lasts."""
        slowdown = max((each["serviceFactor"] for each in self.scenario.get("releases", ())), default=1)
        return RATE * self.traffic * slowdown * 0.5 / 4

    def setup(self, plan: Plan, shows_cpu: bool) -> Setup:
        usual = {"arrivals": {"constant": 0}, "service": {"mean": "500ms"}, "concurrency": 4, "balancer": "two-choices"}
        traffic = from_rates(np.array([START, END, DURATION]), RATE * np.array([1, self.traffic, 1]))
        setup = Scenario.model_validate(usual | self.scenario).setup(plan.targets[TARGET], traffic)
        return replace(setup, shows_cpu=shows_cpu, strays=self.strays)


FUTILE = {
    "saturated database": Incident(_database(4)),
    "slow and saturated database": Incident(_database(32)),
    "saturated database, with retries": Incident(_database(4) | _RETRIES),
    "pinned connections": Incident({"balancer": "pinned", "connections": {"count": 400}}, traffic=2),
    "flood of 429s": Incident({}, strays=Strays(START, END, 400, 0.0005, refused=True)),
    "flood of 404s": Incident({}, strays=Strays(START, END, 400, 0.0005, refused=False)),
    "websockets": Incident({}, strays=Strays(START, END, 0.2, 600, refused=False)),
}
SHORTAGES = {
    "four times the traffic": Incident({}, traffic=4),
    "four times the traffic, with retries": Incident(_RETRIES, traffic=4),
    "four times the traffic, refused at once": Incident({"patience": "1ms", "balancer": "shared"}, traffic=4),
    "release half as fast": Incident(_release(2)),
    "release half as fast, with retries": Incident(_release(2) | _RETRIES),
    "release a fifth as fast": Incident(_release(5)),
}


def plan_for(preset: str, objective: dict[str, Any] = LATENCY) -> Plan:
    return plan_of(objective, {"preset": preset}, concurrency=4)


@dataclass(frozen=True)
class Course:
    """A run, tick by tick."""

    times: list[float]
    counts: list[int]
    progress: list[Progress]
    outcome: Outcome

    def at(self, time: float) -> int:
        return int(np.searchsorted(self.times, time))

    def counts_between(self, start: float, end: float) -> list[int]:
        return self.counts[self.at(start) : self.at(end)]

    def seconds_until(self, replicas: float) -> float:
        """From the start of the incident."""
        reached = (time for time, count in zip(self.times, self.counts, strict=True) if count >= replicas)
        return next((time for time in reached if time >= START), np.inf) - START


def course_of(plan: Plan, setup: Setup, seed: int) -> Course:
    deployment = SimulatedDeployment(setup, draw_arrivals(setup, seed, 0), plan.targets[TARGET].signals)
    controller, counts, seen = Controller(plan, seed), [], []
    times = np.arange(0, setup.traffic.duration, plan.interval).tolist()
    for time in times:
        decided = controller.step(setup.traffic.start + time, {TARGET: deployment.read_at(time)})[TARGET]
        if decided.write and decided.replicas is not None:
            deployment.scale(decided.replicas)
        counts.append(decided.replicas or 0)
        seen.append(progress(plan, controller.state, TARGET))
    deployment.read_at(setup.traffic.duration)
    return Course(times, counts, seen, deployment.outcome())
