"""The service benchmark's cases: seven kinds of service, each under four public traces."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from benchmarks.replica_cases import TARGET, week_of
from trimtab.control.plan import Plan, make_plan
from trimtab.policy.load import parse_spec
from trimtab_sim.cluster.setup import Setup
from trimtab_sim.scenario import Scenario
from trimtab_sim.traffic import Traffic

DEVELOPED_ON, HELD_OUT = ("diurnal", "NASA", "bursty"), ("ServeGen",)


class Service(NamedTuple):
    target: str
    demand: float
    """The mean, in fully busy replicas."""
    scenario: dict[str, Any]
    preset: str = "istio"
    startup: str = "30s"

    def plan(self, **replicas: Any) -> Plan:
        spec = {
            "targets": [{"name": TARGET}],
            "metrics": {"preset": self.preset},
            "objective": {"latency": {"percentile": 95, "target": self.target}},
            "replicas": {"min": 1, "max": 200, **replicas},
        }
        return make_plan(parse_spec(spec))

    def setup(self, traffic: Traffic) -> Setup:
        usual = {"arrivals": {"constant": 0}, "scrape": {"interval": "30s"}}
        startup = {"startup": {"distribution": "deterministic", "mean": self.startup}}
        return Scenario.model_validate(usual | startup | self.scenario).setup(self.plan().targets[TARGET], traffic)

    @property
    def capacity(self) -> float:
        return self.setup(Traffic(np.ones(1), np.ones(1))).capacity


def _service(mean: str, concurrency: int, balancer: str, **others: Any) -> dict[str, Any]:
    return {"service": {"mean": mean}, "concurrency": concurrency, "balancer": balancer, **others}


SERVICES = {
    "one queue": Service("7s", 10, _service("2s", 2, "shared")),
    "two choices": Service("7500ms", 10, _service("2s", 2, "two-choices")),
    "random": Service("10s", 10, _service("2s", 2, "random")),
    "CPU": Service("1s", 5, _service("100ms", 200, "random", cores=1)),
    "CPU and I/O": Service("5s", 5, _service("100ms", 200, "random", cores=1, io={"mean": "900ms"})),
    "batches": Service("60s", 5, _service("6s", 64, "two-choices", crowding=0.025, patience="120s"), "vllm", "240s"),
    "hidden queue": Service("2500ms", 5, _service("500ms", 4, "round-robin"), "opentelemetry"),
}


class Case(NamedTuple):
    service: str
    trace: str

    def plan(self, **replicas: Any) -> Plan:
        return SERVICES[self.service].plan(**replicas)

    def setup(self, folder: Path, week: int = 0) -> Setup:
        service = SERVICES[self.service]
        return service.setup(week_of(folder, self.trace, week).scaled_to(service.demand * service.capacity))


CASES = [Case(service, trace) for trace in (*DEVELOPED_ON, *HELD_OUT) for service in SERVICES]
