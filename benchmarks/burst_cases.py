"""Steady traffic with bursts that come too seldom for an average to keep them."""

from pathlib import Path
from typing import Any, NamedTuple

from benchmarks.replica_cases import TARGET, plan_of
from trimtab.control.plan import Plan
from trimtab_sim.cluster.setup import Setup
from trimtab_sim.scenario import Scenario


class Bursty(NamedTuple):
    rate: float
    bursts: dict[str, Any]
    service: str
    startup: str
    target: str
    """For the runs under a latency objective."""

    def plan(self, objective: dict[str, Any] | None = None) -> Plan:
        return plan_of(objective or {"latency": {"percentile": 95, "target": self.target}})

    def setup(self, plan: Plan, seed: int, days: int = 14) -> Setup:
        scenario = Scenario.model_validate(
            {
                "duration": f"{24 * days}h",
                "arrivals": {"constant": self.rate, "bursts": self.bursts},
                "service": {"mean": self.service},
                "startup": {"distribution": "deterministic", "mean": self.startup},
            }
        )
        return scenario.setup(plan.targets[TARGET], scenario.traffic(Path(), seed))


CASES = {
    "rare": Bursty(8, {"factor": 4, "every": "2h", "lasting": "8m"}, "2s", "60s", "8s"),
    "rarer": Bursty(10, {"factor": 8, "every": "12h", "lasting": "15m"}, "500ms", "90s", "2s"),
}
