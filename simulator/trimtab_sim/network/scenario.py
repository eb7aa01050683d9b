"""Scenario files for a graph of services: the world that a policy's `cpu` section is tried in."""

import math
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from trimtab.control.cpu.plan import millicores
from trimtab.control.plan import Plan
from trimtab.errors import InputError
from trimtab.policy.documents import read_documents
from trimtab.policy.schema import Model, Name, Quantity, whole
from trimtab.policy.units import seconds
from trimtab_sim.arrivals import Offset
from trimtab_sim.network import layouts_social
from trimtab_sim.network.backend import Phase, Setup
from trimtab_sim.network.layouts import queues
from trimtab_sim.network.model import Call, Network, Service
from trimtab_sim.sampling import Floats
from trimtab_sim.scenario import BaseScenario
from trimtab_sim.service import Span


class ServiceEntry(Model):
    cpu: Quantity | None = None
    """Each pod's limit at the start."""
    replicas: Annotated[int, whole(1, 10**4)] = 1
    threads: Annotated[int, whole(1, 10**4)] | None = None
    """How many calls a pod works on at once, each on at most one core. By default 8."""
    startup: Offset = "30s"


class CallEntry(Model):
    service: Name
    work: Span
    """Mean CPU time, exponentially distributed."""
    calls: list["CallEntry | list[CallEntry]"] = []
    """Made in order after the work. Those in an inner list are made in parallel."""
    chance: Annotated[float, Field(ge=0, le=1)] = 1
    awaited: bool = True

    def build(self) -> Call:
        stages = (stage if isinstance(stage, list) else [stage] for stage in self.calls)
        built = tuple(tuple(call.build() for call in stage) for stage in stages)
        return Call(self.service, seconds(self.work), built, self.chance, self.awaited)


class Mix(Model):
    at: Offset = "0s"
    weights: dict[str, Annotated[float, Field(ge=0)]]


class NetworkScenario(BaseScenario):
    layout: Literal["social-network", "queues-15", "queues-50"] | None = None
    jobs: dict[str, CallEntry] = {}
    mix: list[Mix] = []
    """The jobs' weights, which change linearly from each entry to the next. By default they are equal."""
    cpu: Quantity = "1"
    """The limit at the start, for the services that give none."""
    services: dict[Name, ServiceEntry] = {}

    usual_duration = "6h"

    @model_validator(mode="after")
    def _fits_together(self) -> Self:
        if bool(self.layout) == bool(self.jobs):
            raise ValueError("give exactly one of layout and jobs")
        network = self.network()
        if unknown := self.services.keys() - set(network.names):
            raise ValueError(f"services: no job calls {', '.join(sorted(unknown))}")
        for entry in self.mix:
            if entry.weights.keys() - network.jobs.keys() or not any(entry.weights.values()):
                raise ValueError(f"mix: weights must be for the jobs {', '.join(network.jobs)}, and not all zero")
        return self

    def network(self) -> Network:
        if self.layout == "social-network":
            plain = layouts_social.social_network()
        elif self.layout:
            plain = as_workloads(queues(int(self.layout.removeprefix("queues-"))))
        else:
            jobs = {name: call.build() for name, call in self.jobs.items()}
            names = dict.fromkeys(call.service for root in jobs.values() for call, _ in root.walk())
            plain = Network(tuple(map(Service, names)), jobs)
        entries = ((each, self.services.get(each.name, ServiceEntry())) for each in plain.services)
        changed = (
            replace(each, threads=own.threads or each.threads, startup=seconds(own.startup)) for each, own in entries
        )
        return replace(plain, services=tuple(changed))

    def setup(self, plan: Plan, folder: Path, seed: int) -> Setup:
        network, traffic = self.network(), self.traffic(folder, seed)
        entries = [self.services.get(name, ServiceEntry()) for name in network.names]
        mixes = self._mixes(network, traffic.ends - traffic.widths / 2)
        return Setup(
            network,
            list(map(Phase._make, zip(traffic.ends.tolist(), traffic.bridged_rates().tolist(), mixes, strict=True))),
            [millicores(entry.cpu or self.cpu) for entry in entries],
            [entry.replicas for entry in entries],
            self.scrape.interval_seconds,
            self.scrape.lag_seconds,
            (plan.cpu and plan.cpu.latency_target) or math.inf,
            max(*(entry.replicas for entry in entries), *(own.replicas.max for own in plan.targets.values()), 1),
        )

    def _mixes(self, network: Network, times: Floats) -> Floats:
        if not self.mix:
            usual = layouts_social.MIX if self.layout == "social-network" else np.ones(len(network.jobs))
            return np.tile(usual, (len(times), 1))
        entries = sorted(self.mix, key=lambda entry: seconds(entry.at))
        shares = np.array([network.shares([entry.weights.get(job, 0) for job in network.jobs]) for entry in entries])
        return np.column_stack([np.interp(times, [seconds(entry.at) for entry in entries], job) for job in shares.T])


def as_workloads(network: Network) -> Network:
    """With names that a policy can target."""

    def renamed(call: Call) -> Call:
        stages = tuple(tuple(map(renamed, stage)) for stage in call.stages)
        return replace(call, service=call.service.lower(), stages=stages)

    services = tuple(replace(each, name=each.name.lower()) for each in network.services)
    return Network(services, {name: renamed(root) for name, root in network.jobs.items()})


def read_network_scenario(path: Path, plan: Plan) -> NetworkScenario | None:
    """None if the file describes one service's replicas instead."""
    assert plan.cpu
    documents = read_documents(path)
    content = documents[0].content if len(documents) == 1 else None
    if not (isinstance(content, dict) and content.keys() & {"layout", "jobs", "services"}):
        return None
    scenario = documents[0].parse(NetworkScenario, content)
    network = scenario.network()
    if missing := {*plan.targets, *plan.cpu.services} - set(network.names):
        raise InputError(f"{path}: has no service for the policy's targets {', '.join(sorted(missing))}")
    for job, root in network.jobs.items():
        if root.service != plan.cpu.entry:
            raise InputError(f"{path}: job {job} starts at {root.service}, not at the first target, {plan.cpu.entry}")
    return scenario


def built_in_network(plan: Plan) -> NetworkScenario:
    """A day through a chain of the targets, sized so that the policy's bounds and its latency target make sense."""
    assert plan.cpu
    cpu, names = plan.cpu, list(dict.fromkeys((plan.cpu.entry, *plan.cpu.services, *plan.targets)))
    total = cpu.latency_target / -math.log(cpu.slow_share) / 4 if cpu.latency_target else 0.05 * len(names)
    shares = np.resize([1.0, 3.0, 0.5, 1.5], len(names))
    works = dict(zip(names, total * shares / shares.sum(), strict=True))
    services: dict[str, dict[str, Any]] = {}
    rate, calls = 300.0, list[dict[str, Any]]()
    for name in reversed(names):
        most = cpu.services[name].most if name in cpu.services else 2000
        services[name] = {"cpu": f"{most}m"}
        if own := plan.targets.get(name):
            services[name] |= {
                "replicas": max(own.replicas.min, min(own.replicas.max, 4), 1),
                "threads": max(1, round(own.replicas.concurrency)),
                "startup": own.replicas.startup_time,
            }
        rate = min(rate, services[name].get("replicas", 1) * min(most, 2000) / 1000 / 4 / works[name])
        calls = [{"service": name, "work": f"{max(works[name], 1e-6):.6f}s", "calls": calls}]
    scenario = {"duration": "24h", "arrivals": {"daily": {"mean": float(rate)}}, "jobs": {"request": calls[0]}}
    return NetworkScenario.model_validate(scenario | {"services": services})
