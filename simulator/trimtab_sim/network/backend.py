"""A simulated network as a backend: the controller sees scrapes, replica counts and limits, and nothing else."""

import math
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from trimtab.control.backend import Applied
from trimtab.control.decision import Decision
from trimtab.control.observation import Container, Histogram, Observation, Signals, TargetObservation, Workload
from trimtab.policy.metrics import Signal
from trimtab_sim.network import kernel
from trimtab_sim.network.kernel import Counters
from trimtab_sim.network.model import Network
from trimtab_sim.sampling import Floats
from trimtab_sim.scraping import NO_SAMPLES, Scraper
from trimtab_sim.traffic import MONDAY

# As coarse as an exporter's. Finer ones are kept too, but only for scoring.
_EXPORTED_BOUNDS = tuple(step * 10.0**power for power in range(-3, 2) for step in (1, 2.5, 5))


class Phase(NamedTuple):
    end: float
    rate: float
    mix: Floats


@dataclass(frozen=True)
class Setup:
    network: Network
    phases: Sequence[Phase]
    limits: Sequence[int]
    """Millicores for each service's pods, at the start."""
    replicas: Sequence[int]
    scrape_interval: float = 15.0
    scrape_lag: float = 7.5
    slow_after: float = math.inf
    max_replicas: int = 64

    @property
    def duration(self) -> float:
        return self.phases[-1].end


class SimulatedNetwork:
    """A `SimulatedBackend`. The `entry` target's signals are those of whole requests."""

    def __init__(self, setup: Setup, seed: int, entry: str, exported: frozenset[Signal], warm_up: float) -> None:
        self.limits = np.array(setup.limits)
        # A bound at the latency target makes the count of slow requests exact.
        target = [setup.slow_after] if setup.slow_after < math.inf else []
        self.bounds = np.unique([*kernel.BOUNDS, *_EXPORTED_BOUNDS, *target])
        self._setup, self._entry, self._exported, self._warm_up = setup, entry, exported, warm_up
        self._index = {name: index for index, name in enumerate(setup.network.names)}
        self._world = kernel.create(
            setup.network, self.limits / 1000, seed, setup.replicas, self.bounds, setup.max_replicas
        )
        self._phases = deque(setup.phases)
        self._scraper = Scraper[Counters](setup.scrape_interval, setup.scrape_lag)
        self._recent = deque([self.counters()])
        self._time = 0.0

    def counters(self) -> Counters:
        return kernel.counters(self._world)

    def now(self) -> float:
        return MONDAY + self._time

    def run_until(self, time: float) -> None:
        self._time = time
        self._scraper.run_until(time, self._advance, self.counters)
        self._recent.append(self.counters())
        while self._recent[0].now < time - self._warm_up:
            self._recent.popleft()

    async def observe(self) -> Observation:
        now = self._recent[-1]
        warming = (now.ready - np.min([each.ready for each in self._recent], axis=0)).tolist()
        counts = zip((now.ready + now.starting).tolist(), now.ready.tolist(), strict=True)
        return {
            name: TargetObservation(Workload(*count), signals, container._replace(warming=new))
            for name, count, (signals, container), new in zip(
                self._index, counts, self._scraped(), warming, strict=True
            )
        }

    async def apply(self, decision: Decision, may_retry: bool) -> Applied:
        for name, chosen in decision.items():
            if chosen.write and chosen.replicas is not None:
                kernel.set_replicas(self._world, self._index[name], chosen.replicas)
            if chosen.cpu and chosen.cpu.write and chosen.cpu.limit:
                self.limits[self._index[name]] = chosen.cpu.limit
        kernel.set_quotas(self._world, self.limits / 1000)
        return Applied()

    def _advance(self, time: float) -> None:
        while True:
            end, rate, mix = self._phases[0]
            kernel.set_load(self._world, rate, mix)
            if time <= end or len(self._phases) == 1:
                return kernel.advance(self._world, time)
            kernel.advance(self._world, end)
            self._phases.popleft()

    def _scraped(self) -> list[tuple[Signals, Container]]:
        limits = self.limits.tolist()
        if len(self._scraper.seen) < 2:
            return [(Signals(problem=NO_SAMPLES), Container(limit, problem=NO_SAMPLES)) for limit in limits]
        (old, new), span, has = self._scraper.seen, self._setup.scrape_interval, self._exported
        fields = ("arrivals", "completions", "rejected", "latency_sums", "cpu_seconds", "periods", "throttled_periods")
        rates = np.array([getattr(new, field) - getattr(old, field) for field in fields]).T / span
        pods = np.maximum((old.ready + new.ready) / 2, 1).tolist()
        rows = zip(self._setup.network.services, rates.tolist(), new.length.tolist(), pods, limits, strict=True)
        scraped = []
        for service, own, length, ready, limit in rows:
            arrivals, served, rejected, latency_sum, used, periods, stalls = own
            histogram = None
            if service.name == self._entry:
                served, rejected = (new.completed - old.completed) / span, (new.failed - old.failed) / span
                latency_sum, histogram = (new.latency_sum - old.latency_sum) / span, self._histogram(old, new)
            signals = Signals(
                arrivals if "arrivals" in has else None,
                served + rejected if "completions" in has else None,
                length if "inFlight" in has else None,
                max(length - service.threads * ready, 0) if "waiting" in has else None,
                latency_sum / served if served and "latency" in has else None,
                histogram if served and "latencyBuckets" in has else None,
                rejected if "rejected" in has else None,
                arrivals + length if "wake" in has else None,
            )
            throttled = stalls / periods if periods else None
            scraped.append((signals, Container(limit, used=used / ready, throttled=throttled)))
        return scraped

    def _histogram(self, old: Counters, new: Counters) -> Histogram:
        rates = (new.buckets - old.buckets).cumsum() / self._setup.scrape_interval
        kept = [*np.searchsorted(self.bounds, _EXPORTED_BOUNDS), -1]
        return Histogram((*_EXPORTED_BOUNDS, math.inf), tuple(rates[kept].tolist()))
