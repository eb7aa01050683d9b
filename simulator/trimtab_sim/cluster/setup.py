"""Everything that defines a simulated Deployment, and the kernel's memory for one run of it."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from trimtab.errors import InputError
from trimtab_sim.cluster import world as layout
from trimtab_sim.cluster.exporters import FIRST_TOKEN_BOUNDS, Exporter
from trimtab_sim.cluster.model_server import NO_MODEL_SERVER, ModelServer
from trimtab_sim.cluster.world import NOBODY, Ints, World
from trimtab_sim.sampling import DETERMINISTIC, Floats, Sampler, sampler, streams
from trimtab_sim.traffic import Traffic

MOST_SLOTS = 2_000_000
MOST_REQUESTS, _MOST_FLUID_REQUESTS = 10**10, 10**14
_LONGEST_QUEUE = 1 << 22
_ROW_SECONDS = (60, 120, 300, 600, 900, 1800, 3600, 3 * 3600, 6 * 3600, 86400)  # each divides a day
_MOST_ROWS = 360

Changes = tuple[tuple[float, float], ...]
"""From which second on each value holds."""


class Dependency(NamedTuple):
    """One queue that every request calls, from all the pods."""

    slots: int
    mean: float
    slowdowns: Changes = ()


class Strays(NamedTuple):
    """Requests that the exporter counts and no pod works on, such as a rate limiter's refusals."""

    start: float
    end: float
    rate: float
    latency: float
    refused: bool


class FlowTable(NamedTuple):
    """What `calibration.as_fluid` has measured."""

    levels: Floats
    sizes: Ints
    variation: float


_ONE_BY_ONE = FlowTable(np.empty((0, 0, 0)), np.empty(0, np.int64), 0.0)
_REQUESTS_PER_RATE = 2000  # in each interval of a fluid's traffic, up to a minute's


def row_seconds_for(duration: float) -> float:
    return next((each for each in _ROW_SECONDS if duration <= each * _MOST_ROWS), _ROW_SECONDS[-1])


@dataclass(frozen=True)
class Setup:
    traffic: Traffic
    service: Sampler
    """A request's own work, on a pod that has no other."""
    startup: Sampler
    concurrency: int
    least: int
    most: int
    initial: int
    patience: float = 30.0
    scrape_interval: float = 15.0
    scrape_lag: float = 7.5
    """How old a sample is when the controller first sees it."""
    slow_after: float = math.inf
    releases: Changes = ()
    """How many times as long the work takes."""
    balancer: int = layout.SHARED
    connections: int = 1
    connection_life: float = math.inf
    cores: float = math.inf
    """What a pod's working requests share. If infinite, each runs at full speed."""
    resizes: Changes = ()
    """Of the cores."""
    resizable: bool = False
    """Whether the cores are a CPU limit that the policy sets, in place of `resizes`."""
    crowding: float = 0.0
    """The share by which each other working request on the pod lengthens the work."""
    wait: Sampler = sampler(DETERMINISTIC, 0.0)  # noqa: RUF009 (a tuple)
    """For I/O, after the work. It holds the slot."""
    dependency: Dependency | None = None
    cold_factor: float = 1.0
    warm_up: float = 0.0
    timeout: float = math.inf
    retries: int = 0
    cpu_request: float | None = None
    """By default, what a fully busy pod uses."""
    cpu_busy: float = 1.0
    """The cores that a pod uses with every slot at work, unless they share `cores`."""
    cpu_idle: float = 0.0
    cpu_starting: float = 0.0
    """The cores that a pod uses until it is ready."""
    ceiling: float | None = None
    """The share of their request that the ready pods may use, on average from one scrape to the next."""
    exporter: Exporter = Exporter()  # noqa: RUF009 (a tuple)
    shows_cpu: bool = True
    has_requests: bool = True
    """If not, the requests are only pieces of recorded CPU use, and their latency means nothing."""
    model_server: ModelServer | None = None
    """It takes the place of `service`."""
    books_first_token: bool = False
    """Whether a request's latency ends at its first token, in every figure."""
    strays: Strays | None = None
    learning: float = 0.0
    """The first seconds, which are run but count in no figure."""
    flow: FlowTable | None = None
    """If set, the requests are a fluid."""

    def __post_init__(self) -> None:
        if max(self.most, self.initial) * self.concurrency > MOST_SLOTS:
            raise InputError(f"replicas.max times the concurrency is above the simulator's limit of {MOST_SLOTS:,}")

    @property
    def row_seconds(self) -> float:
        return row_seconds_for(self.traffic.duration)

    @property
    def full(self) -> float:
        """The `BUSY_SLOTS` of a pod that is fully busy."""
        return min(self.concurrency, self.cores)

    @property
    def unloaded_latency(self) -> float:
        others = self.wait.mean + (self.dependency.mean if self.dependency else 0.0)
        return self.service.mean / min(self.cores, 1) + others

    @property
    def capacity(self) -> float:
        """The most requests per second that one pod completes."""
        if self.model_server:
            return self.model_server.capacity(self.concurrency)
        work = self.service.mean * (1 + self.crowding * (self.concurrency - 1))
        return min(self.full / work, self.concurrency / self.unloaded_latency)

    @property
    def cpu_per_slot(self) -> float:
        return 1.0 if self.cores < math.inf else self.cpu_busy / self.concurrency

    @property
    def cpu_per_request(self) -> float:
        return self.service.mean * self.cpu_per_slot

    def cpu_request_at(self, cores: float) -> float:
        """A resize keeps the request's share of the limit."""
        if self.cores == math.inf:
            return self.cpu_request or self.cpu_busy + self.cpu_idle
        return (self.cpu_request or self.cores) * cores / self.cores

    def comfortable_count(self) -> int:
        """Where a run starts unless told otherwise: its first minute's load at 70% use, or within the ceiling."""
        rate = self.traffic.mean_rate(until=60)
        count = rate / self.capacity / 0.7
        if self.ceiling:
            count = max(count, rate * self.cpu_per_request / (self.ceiling * self.cpu_request_at(self.cores)))
        return min(max(math.ceil(count), self.least, 1), self.most)


@dataclass(frozen=True)
class Arrivals:
    """One seed's requests, which every controller then meets."""

    seed: tuple[int, ...]
    ends: Floats
    counts: Ints
    rows: Ints
    row_count: int
    rates: Floats
    """In each interval, without chance."""

    def in_force(self, changes: Changes, first: float) -> Floats:
        times, values = zip((-1.0, first), *sorted(changes), strict=True)
        return np.array(values, dtype=float)[np.searchsorted(times, np.append(0.0, self.ends[:-1]), "right") - 1]


def draw_arrivals(setup: Setup, *seed: int) -> Arrivals:
    if setup.traffic.requests > (most := _MOST_FLUID_REQUESTS if setup.flow else MOST_REQUESTS):
        raise InputError(f"{setup.traffic.requests:.3g} requests are above the simulator's limit of {most:.0e}")
    duration, row_seconds = setup.traffic.duration, setup.row_seconds
    row_starts = np.arange(0, duration, row_seconds)
    changes = (*setup.releases, *setup.resizes, *(setup.dependency.slowdowns if setup.dependency else ()))
    shifts = setup.model_server.shifts if setup.model_server else ()
    cuts = np.concatenate([row_starts, [setup.learning], [each[0] for each in (*changes, *shifts)]])
    ends, counts, recorded = setup.traffic.sample(np.random.default_rng(seed), cuts)
    # Gaps and learning are run, so that the controllers live through them, but booked to a row that is dropped.
    rows = np.where(
        recorded & (ends > setup.learning), np.append(0.0, ends[:-1]) // row_seconds, len(row_starts)
    ).astype(np.int64)
    smooth = setup.traffic.merged(min(_REQUESTS_PER_RATE / (setup.traffic.mean_rate() or 1.0), 60.0))
    total = np.interp(ends, np.append(0, smooth.ends), np.append(0, np.cumsum(smooth.bridged_rates() * smooth.widths)))
    return Arrivals(seed, ends, counts, rows, len(row_starts), np.diff(total, prepend=0) / np.diff(ends, prepend=0))


def _registers(setup: Setup) -> dict[str, float]:
    copied = "concurrency balancer retries patience timeout slow_after cores crowding cold_factor warm_up cpu_idle"
    settings = {name: getattr(setup, name) for name in (*copied.split(), "connection_life")}
    settings |= {name: getattr(setup.exporter, name) for name in Exporter._fields[1:]}
    for name in ("service", "startup", "wait"):
        settings |= {f"{name}_{field}": getattr(getattr(setup, name), field) for field in ("kind", "scale", "shape")}
    server = setup.model_server or NO_MODEL_SERVER
    settings |= {name: getattr(server, name) for name in ("step_seconds", "step_per_request", "step_tokens", "cache")}
    return settings | {
        "batches": bool(setup.model_server),
        "books_first_token": setup.books_first_token,
        "shares_work": setup.cores < math.inf or setup.crowding > 0 or bool(setup.model_server),
        "cpu_per_slot": setup.cpu_per_slot,
        "dependency_mean": setup.dependency.mean if setup.dependency else 0.0,
        # For each of the cores, where they can be resized.
        "cpu_ceiling": (setup.ceiling or 0.0) * setup.cpu_request_at(1.0),
        "cpu_window": setup.scrape_interval,
        "window_end": -setup.scrape_lag % setup.scrape_interval if setup.ceiling else math.inf,
        "capacity": setup.capacity,
        "variation": (setup.flow or _ONE_BY_ONE).variation,
        "ready": setup.initial,
        "pods_used": setup.initial + 1,
        "next_ready": math.inf,
        **dict.fromkeys(("interval", "oldest", "newest", "free_request"), NOBODY),
    }


def new_world(setup: Setup, arrivals: Arrivals, histogram: bool = False) -> World:
    registers = np.zeros(1, layout.REGISTERS)
    for name, value in _registers(setup).items():
        registers[name] = value
    # Room for replicas that drain while others take their place.
    pods = np.zeros(3 * max(setup.most, setup.initial) + 16, layout.POD)
    pods["head"], pods["ready_at"], pods["cores"] = NOBODY, -math.inf, setup.cores
    pods["phase"][1 : setup.initial + 1] = layout.READY
    slots, peak = len(pods) * setup.concurrency, 2 * setup.traffic.peak_rate * (1 + setup.retries)
    if setup.flow:
        slots, peak = 0, 0.0
    requests = slots + int(min(peak * setup.patience + 1000, _LONGEST_QUEUE))
    events = requests + 2 + (int(min(peak * setup.timeout + 1000, _LONGEST_QUEUE)) if setup.timeout < math.inf else 0)
    shared_slots, dependency = slots if registers["shares_work"][0] else 0, setup.dependency or Dependency(0, 0.0)
    server = setup.model_server or NO_MODEL_SERVER
    factors = [arrivals.in_force(tuple((each[0], each[part]) for each in server.shifts), 1.0) for part in (1, 2)]
    return World(
        registers,
        streams(arrivals.seed, layout.STREAMS),
        arrivals.ends,
        arrivals.counts,
        arrivals.in_force(setup.releases, 1.0),
        arrivals.in_force(dependency.slowdowns, 1.0),
        arrivals.in_force(setup.resizes, setup.cores),
        arrivals.rows,
        setup.service.samples,
        setup.startup.samples,
        setup.wait.samples,
        server.lengths,
        np.column_stack(factors),
        server.prompt_sizes,
        server.prompt_times,
        pods,
        lineup=np.arange(1, len(pods) + 1),
        pod_due=np.full(len(pods), math.inf),
        requests=np.zeros(requests, layout.REQUEST),
        connections=np.zeros(setup.connections, layout.CONNECTION),
        event_times=np.zeros(events),
        event_codes=np.zeros(events, np.int64),
        work_marks=np.zeros(shared_slots),
        work_requests=np.zeros(shared_slots, np.int64),
        dependency_free=np.zeros(dependency.slots),
        bounds=np.array(setup.exporter.bounds if histogram else (), dtype=float),
        buckets=np.zeros(len(setup.exporter.bounds) + 1),
        first_token_bounds=np.array(FIRST_TOKEN_BOUNDS, dtype=float),
        first_token_buckets=np.zeros(len(FIRST_TOKEN_BOUNDS) + 1),
        ledger=np.zeros((arrivals.row_count + 1, layout.LEDGER_COLUMNS)),
        latencies=np.zeros((arrivals.row_count + 1, layout.LATENCY_BINS), np.int64),
        levels=(setup.flow or _ONE_BY_ONE).levels,
        sizes=(setup.flow or _ONE_BY_ONE).sizes,
        rates=arrivals.rates,
    )
