"""Scenario files: the world that a policy is tried in."""

import math
from dataclasses import replace
from pathlib import Path
from typing import Annotated, ClassVar, Literal

from pydantic import Field

from trimtab.control.plan import TargetPlan
from trimtab.errors import InputError
from trimtab.policy.documents import read_documents
from trimtab.policy.schema import Model, Rule, duration_between, whole
from trimtab.policy.units import seconds
from trimtab_sim.arrivals import ArrivalPattern, Length
from trimtab_sim.cluster.exporters import exporter_of
from trimtab_sim.cluster.setup import Dependency, Setup
from trimtab_sim.cluster.world import BALANCERS
from trimtab_sim.sampling import DETERMINISTIC, sampler
from trimtab_sim.service import (
    Clients,
    Connections,
    Cores,
    CpuUse,
    Durations,
    Release,
    Resize,
    SharedDependency,
    Span,
    WarmUp,
)
from trimtab_sim.tokens import USUAL_BATCH, Batching
from trimtab_sim.traffic import Traffic

_NOT_OF_MODELS = {"service", "releases", "cores", "crowding", "io", "dependency", "warm_up"}


class Scrape(Model):
    interval: Annotated[str, duration_between("1s", "10m")] = "15s"
    lag: Annotated[str, duration_between("0s", "1h")] | None = None
    """How old a sample is when it is first read. By default, half the interval."""

    @property
    def interval_seconds(self) -> float:
        return seconds(self.interval)

    @property
    def lag_seconds(self) -> float:
        return seconds(self.lag) if self.lag else self.interval_seconds / 2


class BaseScenario(Model):
    """What a scenario for one service and one for a graph of services have in common."""

    version: Literal[1] = 1
    duration: Length | None = None
    """By default the whole of a recording; otherwise a day, or six hours for a graph of services."""
    arrivals: ArrivalPattern
    scrape: Scrape = Field(default_factory=Scrape)

    usual_duration: ClassVar[str] = "24h"

    def traffic(self, folder: Path, seed: int) -> Traffic:
        return self.arrivals.traffic(folder, seed, self.duration, self.usual_duration)


class Scenario(BaseScenario):
    service: Durations | None = None
    model_server: Batching | None = None
    """In place of `service`."""
    startup: Durations = Field(default_factory=lambda: Durations(distribution="deterministic", mean="30s"))
    concurrency: Annotated[int, whole(1, 10**6)] | None = None
    """What a replica really serves at once. By default, what the policy states."""
    patience: Span = "30s"
    initial_replicas: Annotated[int, whole(1, 10**5)] | None = None
    releases: list[Release] = []
    balancer: Literal["shared", "random", "round-robin", "two-choices", "pinned"] = "shared"
    """With any but the first, each pod has a queue of its own."""
    connections: Connections | None = None
    cores: Cores | None = None
    """The CPU that a pod's requests share. `service` is then CPU time."""
    resizes: list[Resize] = []
    crowding: Annotated[float, Field(ge=0, le=100)] = 0
    """The share by which each other request in a pod's batch lengthens `service`."""
    io: Durations | None = None
    """A wait after `service`, which holds the slot and uses no CPU."""
    dependency: SharedDependency | None = None
    warm_up: WarmUp | None = None
    clients: Clients = Field(default_factory=Clients)
    cpu: CpuUse = Field(default_factory=CpuUse)

    rules = (
        Rule("service", "is required, or else modelServer", "", lambda self: bool(self.service or self.model_server)),
        Rule(
            "modelServer",
            "does not go with service, releases, cores, crowding, io, dependency, warmUp or clients.timeout",
            "",
            lambda self: not (self.model_server and (self.clients.timeout or self.model_fields_set & _NOT_OF_MODELS)),
        ),
        Rule("resizes", "need `cores`", "", lambda self: not self.resizes or self.cores is not None),
        Rule(
            "connections",
            "apply only to the pinned balancer",
            "",
            lambda self: not self.connections or self.balancer == "pinned",
        ),
    )

    def setup(self, plan: TargetPlan, traffic: Traffic, folder: Path = Path()) -> Setup:
        """`folder` is the scenario file's."""
        server = self.model_server.figures(folder) if self.model_server else None
        if plan.first_token and not server:
            raise InputError("a timeToFirstToken objective needs a --scenario that has a modelServer")
        concurrency, bounds = self.concurrency or (USUAL_BATCH if server else whole_concurrency(plan)), plan.replicas
        exporter = exporter_of(plan.preset, plan.hides_queue)
        connections, dependency = self.connections or Connections(), self.dependency
        if self.balancer == "shared":
            # The one queue is a gateway's, and is taken to be measured whatever the preset.
            exporter = exporter._replace(sees_queue=True, sees_refused=True)
        slowdowns = tuple((seconds(each.at), each.factor) for each in dependency.slowdowns) if dependency else ()
        setup = Setup(
            traffic,
            self.service.sampler()
            if self.service
            else sampler(DETERMINISTIC, server.unloaded_latency if server else 0),
            self.startup.sampler(),
            concurrency,
            least=bounds.min,
            most=bounds.max,
            initial=1,
            patience=seconds(self.patience),
            scrape_interval=self.scrape.interval_seconds,
            scrape_lag=self.scrape.lag_seconds,
            slow_after=plan.goal.seconds if plan.goal else math.inf,
            releases=tuple((seconds(release.at), release.service_factor) for release in self.releases),
            balancer=BALANCERS.index(self.balancer),
            connections=connections.count,
            connection_life=seconds(connections.lasting) if connections.lasting else math.inf,
            cores=self.cores or math.inf,
            resizes=tuple((seconds(resize.at), resize.cores) for resize in self.resizes),
            crowding=self.crowding,
            wait=self.io.sampler() if self.io else sampler(DETERMINISTIC, 0.0),
            dependency=Dependency(dependency.slots, seconds(dependency.mean), slowdowns) if dependency else None,
            cold_factor=self.warm_up.factor if self.warm_up else 1.0,
            warm_up=seconds(self.warm_up.lasting) if self.warm_up else 0.0,
            timeout=seconds(self.clients.timeout) if self.clients.timeout else math.inf,
            retries=self.clients.retries,
            cpu_request=self.cpu.request,
            cpu_busy=self.cpu.busy,
            cpu_idle=self.cpu.idle,
            cpu_starting=self.cpu.starting,
            ceiling=plan.ceiling.share if plan.ceiling else None,
            exporter=exporter,
            shows_cpu=self.cpu.exported and not (server and plan.preset != "cpu"),
            model_server=server,
            books_first_token=plan.first_token,
        )
        return replace(setup, initial=self.initial_replicas or setup.comfortable_count())


def whole_concurrency(plan: TargetPlan) -> int:
    stated = plan.replicas.concurrency
    if abs(max(1, round(stated)) / stated - 1) > 0.1:
        raise InputError(
            f"replicas.concurrency: a simulated replica serves a whole number of requests, not {stated:g}: round it,"
            " or state the true one in a scenario"
        )
    return max(1, round(stated))


def read_scenario(path: Path) -> Scenario:
    documents = read_documents(path)
    if len(documents) != 1:
        raise InputError(f"{path}: holds {len(documents)} documents, and a scenario is one")
    return documents[0].parse(Scenario, documents[0].content)


def world_of(service_time: float, startup_time: float) -> Scenario:
    """One queue and exponential service, for traffic that comes from elsewhere."""
    startup = {"distribution": "deterministic", "mean": f"{startup_time:.9f}s"}
    return Scenario.model_validate(
        {"arrivals": {"constant": 0}, "service": {"mean": f"{service_time:.9f}s"}, "startup": startup}
    )


def built_in_scenario(plan: TargetPlan) -> Scenario:
    """A day with a cycle and bursts, sized to the policy so that its bounds and its latency target make sense."""
    if plan.first_token:
        return Scenario.model_validate(
            {
                "arrivals": {"daily": {"mean": min(20, plan.replicas.max)}},
                "modelServer": {},
                "balancer": "two-choices",
                "startup": {"distribution": "lognormal", "mean": plan.replicas.startup_time, "cv": 0.3},
            }
        )
    service = plan.service_time or (plan.goal.seconds / (1 - math.log(plan.goal.slow_share)) if plan.goal else 2.0)
    demand = min(10, plan.replicas.max / 4)
    rate = min(demand * max(1, round(plan.replicas.concurrency)) / service, 300)
    return Scenario.model_validate(
        {
            "arrivals": {"daily": {"mean": rate}, "bursts": {"factor": 1.5, "every": "2h", "lasting": "5m"}},
            "service": {"distribution": "exponential", "mean": f"{service:.6f}s"},
            "startup": {"distribution": "lognormal", "mean": plan.replicas.startup_time, "cv": 0.3},
        }
    )
