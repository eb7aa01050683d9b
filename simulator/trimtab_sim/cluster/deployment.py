"""A simulated Deployment as the controller meets it: scrapes, replica counts and CPU limits, and nothing else."""

import math
from typing import Any, NamedTuple

import numpy as np

from trimtab.control.observation import Container
from trimtab.policy.metrics import Signal
from trimtab_sim.cluster import kernel, processor
from trimtab_sim.cluster.exporters import FIRST_TOKEN_BOUNDS
from trimtab_sim.cluster.outcome import Outcome
from trimtab_sim.cluster.setup import Arrivals, Setup, new_world
from trimtab_sim.sampling import Floats
from trimtab_sim.scraping import NO_SAMPLES, Scraper


class _Scrape(NamedTuple):
    arrived: float
    ended: float
    rejected: float
    timed: float
    latency_sum: float
    serving: int
    queued: int
    abandoned: int
    cpu_seconds: float
    starting_seconds: float
    first_token_sum: float
    prompt_tokens: float
    generated_tokens: float
    cached: float
    ready_seconds: float
    throttled_seconds: float
    buckets: Floats
    first_token_buckets: Floats


def _token_signals(old: _Scrape, new: _Scrape, span: float, cache: float) -> dict[str, Any]:
    counts = new.first_token_buckets - old.first_token_buckets
    return {
        "firstToken": (new.first_token_sum - old.first_token_sum) / counts[-1] if counts[-1] else None,
        "firstTokenBuckets": dict(zip((*FIRST_TOKEN_BOUNDS, math.inf), (counts / span).tolist(), strict=True)),
        "promptTokens": (new.prompt_tokens - old.prompt_tokens) / span,
        "generatedTokens": (new.generated_tokens - old.generated_tokens) / span,
        "kvCache": new.cached / cache,
    }


class SimulatedDeployment:
    def __init__(self, setup: Setup, arrivals: Arrivals, exported: frozenset[Signal]) -> None:
        self._setup, self._exported = setup, exported
        self._world = new_world(setup, arrivals, histogram="latencyBuckets" in exported)
        self._bounds = (*self._world.bounds.tolist(), math.inf)
        self._counters = self._world.registers[list(_Scrape._fields[:-2])]
        self._pods = self._world.registers[["ready", "starting", "cores"]]
        self._scraper = Scraper[_Scrape](setup.scrape_interval, setup.scrape_lag)
        self._newest: _Scrape | None = None
        self._signals: dict[str, Any] = {}

    def read_at(self, time: float) -> dict[str, Any]:
        """Runs until then, and gives what `Controller.step` takes."""
        self._scraper.run_until(time, self._advance, self._scrape)
        seen = self._scraper.seen
        if len(seen) == 2 and seen[1] is not self._newest:
            self._newest, self._signals = seen[1], self._between(*seen)
        ready, starting, cores = self._pods.item()
        request = self._setup.cpu_request_at(cores) if self._setup.shows_cpu else None
        return {"replicas": ready + starting, "ready": ready, "cpuRequest": request, **self._signals}

    def scale(self, replicas: int) -> None:
        kernel.scale(self._world, replicas)

    def container(self) -> Container:
        """At the last reading. Use and throttling are the pods' means, where cAdvisor's are of the busiest."""
        ready, starting, template = self._pods.item()
        cores = self._world.pods["cores"][self._world.lineup[: ready or starting]].tolist() or [template]
        lowest, highest, template = (round(1000 * each) for each in (min(cores), max(cores), template))
        container = Container(lowest, lowest == highest, template=template, highest=highest, owners=template)
        if len(self._scraper.seen) < 2 or not self._setup.shows_cpu:
            return container._replace(problem=NO_SAMPLES)
        old, new = self._scraper.seen
        if not (seconds := new.ready_seconds - old.ready_seconds):
            return container
        used, throttled = new.cpu_seconds - old.cpu_seconds, new.throttled_seconds - old.throttled_seconds
        return container._replace(used=max(used, 0.0) / seconds, throttled=min(throttled / seconds, 1.0))

    def resize_and_scale(self, limit: int | None, replicas: int | None) -> None:
        """In that order, since the operator meets a new pod only at its next tick."""
        world = self._world
        if limit:
            processor.resize_in_place(world, limit / 1000)
        if replicas is not None:
            self.scale(replicas)
        ready, starting, template = self._pods.item()
        cores = world.pods["cores"][world.lineup[: ready + starting]].tolist() or [template]
        world.registers["mean_request"] = self._setup.cpu_request_at(sum(cores) / len(cores))

    def outcome(self) -> Outcome:
        return Outcome.of(self._setup, self._world)

    def _advance(self, time: float) -> None:
        kernel.advance(self._world, time)

    def _scrape(self) -> _Scrape:
        world, strays = self._world, self._setup.strays
        own = _Scrape._make((*self._counters.item(), world.buckets.cumsum(), world.first_token_buckets.cumsum()))
        if not strays:
            return own
        count = strays.rate * (
            min(max(float(self._world.registers["now"][0]), strays.start), strays.end) - strays.start
        )
        buckets = own.buckets + count * (np.array(self._bounds) >= strays.latency)
        return own._replace(
            arrived=own.arrived + count,
            ended=own.ended + count,
            rejected=own.rejected + count * strays.refused,
            timed=own.timed + count,
            latency_sum=own.latency_sum + count * strays.latency,
            buckets=buckets,
        )

    def _between(self, old: _Scrape, new: _Scrape) -> dict[str, Any]:
        span, sees_queue = self._setup.scrape_interval, self._setup.exporter.sees_queue
        arrivals, ended, timed = (new.arrived - old.arrived) / span, new.ended - old.ended, new.timed - old.timed
        in_flight = new.serving + new.queued - new.abandoned if sees_queue else new.serving
        signals: dict[str, Any] = {
            "arrivals": arrivals,
            "completions": ended / span,
            "inFlight": in_flight,
            "waiting": new.queued,
            "latency": (new.latency_sum - old.latency_sum) / timed if timed else None,
            "rejected": (new.rejected - old.rejected) / span,
            "wake": arrivals + new.serving + new.queued,
        }
        if "latencyBuckets" in self._exported:
            rates = ((new.buckets - old.buckets) / span).tolist()
            signals["latencyBuckets"] = dict(zip(self._bounds, rates, strict=True))
        if server := self._setup.model_server:
            signals |= _token_signals(old, new, span, server.cache)
        # cAdvisor does not know which pods are ready.
        starting = self._setup.cpu_starting * (new.starting_seconds - old.starting_seconds)
        cpu = (new.cpu_seconds - old.cpu_seconds + starting) / span if self._setup.shows_cpu else None
        return {name: value for name, value in signals.items() if name in self._exported} | {"cpu": cpu}
