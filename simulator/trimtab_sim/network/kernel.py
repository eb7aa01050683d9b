"""Running a network: `create` it, `advance` it, read its `counters`, and change load, quotas or replicas in between."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from trimtab_sim.network.kernel_loop import run
from trimtab_sim.network.kernel_state import World, allocate
from trimtab_sim.network.model import Network
from trimtab_sim.sampling import Floats

__all__ = ["Counters", "World", "advance", "counters", "create", "empty", "set_load", "set_quotas", "set_replicas"]

Counts = NDArray[np.int64]

BOUNDS = 1e-4 * 2 ** (np.arange(81) / 4)  # 0.1 ms to 105 s


class Counters(NamedTuple):
    """Totals since the start, apart from the three gauges. Arrays but the last have one entry for each service."""

    now: float
    arrivals: Counts
    rejected: Counts
    completions: Counts
    latency_sums: Floats
    """From a call's arrival to its answer, so with the calls that it awaited."""
    cpu_seconds: Floats
    periods: Counts
    throttled_periods: Counts
    """As a cgroup counts them, summed over the replicas. A steady rate of work has none."""
    length_seconds: Floats
    length: Counts
    """Calls waiting or in service; not those that wait for another service."""
    ready: Counts
    starting: Counts
    requests: int
    failed: int
    """Requests of which an awaited call was refused. They are not in the three totals below."""
    completed: int
    latency_sum: float
    buckets: Counts
    """End-to-end latencies up to each of `world.bounds` and above the last; not cumulative over the bounds."""


def create(
    network: Network,
    quotas: ArrayLike,
    seed: int | tuple[int, ...] = 0,
    replicas: ArrayLike = 1,
    bounds: ArrayLike = BOUNDS,
    max_replicas: int = 64,
    max_calls: int = 1 << 18,
) -> World:
    """Empty, with its replicas ready and no load. Calls beyond `max_calls` under way at once are refused."""
    world = allocate(network, seed, np.sort(np.asarray(bounds, dtype=float)), max_replicas, max_calls)
    world.stations["ready"] = _checked_replicas(world, replicas)
    set_quotas(world, quotas)
    return world


def advance(world: World, until: float) -> None:
    if not math.isfinite(until):
        raise ValueError("the time to run to must be finite")
    run(world, float(until))


def set_load(world: World, rate: float, mix: ArrayLike | None = None) -> None:
    """Poisson arrivals from now on. `mix` weighs the jobs, in the network's order; at first all are of the first."""
    if not 0 <= rate < math.inf:
        raise ValueError("the rate must be finite and not negative")
    if mix is not None:
        weights = np.asarray(mix, dtype=float)
        if weights.shape != world.mix.shape or not (weights.min() >= 0 and 0 < weights.sum() < math.inf):
            raise ValueError(f"the mix needs {len(world.mix)} weights, none negative and not all zero")
        totals = weights.cumsum()
        world.mix[:] = totals / totals[-1]
    if rate != world.registers["rate"][0]:
        # NaN has the loop draw the next arrival afresh, which is exact because the gaps have no memory.
        world.registers["rate"], world.registers["next_arrival"] = rate, math.nan


def set_quotas(world: World, quotas: ArrayLike) -> None:
    """Cores for each replica of each service. They take effect at once, for calls in service too."""
    cores = np.asarray(quotas, dtype=float)
    if not (cores.min() >= 0 and cores.max() < math.inf):
        raise ValueError("quotas must be finite and not negative")
    stations, owners = world.stations, world.pods["station"]
    # What was spent under a higher quota is no overrun of the new one.
    most = np.where(cores < stations["quota"], (cores + stations["spare"]) * stations["period"], math.inf)
    world.pods["spent"] = np.minimum(world.pods["spent"], most[owners])
    stations["quota"] = cores


def set_replicas(world: World, service: int, replicas: int) -> None:
    """New ones take the service's start-up time. Starting ones go first, and calls in service are finished."""
    _checked_replicas(world, replicas)
    station = world.stations[service]
    starting = max(0, replicas - station["ready"])
    world.ready_at[service, station["starting"] : starting] = world.registers["now"][0] + station["startup"]
    station["ready"], station["starting"] = replicas - starting, starting


def _checked_replicas(world: World, replicas: ArrayLike) -> Counts:
    counts, most = np.asarray(replicas, dtype=np.int64), world.ready_at.shape[1]
    if counts.min() < 0 or counts.max() > most:
        raise ValueError(f"replicas must be between 0 and {most}")
    return counts


def empty(world: World) -> None:
    """Forgets every call under way, as the CONGO paper does between rounds. The totals stay."""
    world.stations["length"] = world.stations["serving"] = world.pods["serving"] = world.pods["pace"] = 0
    world.registers["free"], world.registers["fresh"] = -1, 0
    world.due[:] = math.inf


def counters(world: World) -> Counters:
    at, stations = world.registers[0], world.stations.copy()
    return Counters(
        now=float(at["now"]),
        arrivals=stations["arrivals"],
        rejected=stations["rejected"],
        completions=stations["completions"],
        latency_sums=stations["latency_sum"],
        cpu_seconds=stations["cpu_seconds"],
        periods=stations["periods"],
        throttled_periods=stations["throttled_periods"],
        length_seconds=stations["length_seconds"],
        length=stations["length"],
        ready=stations["ready"],
        starting=stations["starting"],
        requests=int(at["requests"]),
        failed=int(at["failed"]),
        completed=int(at["completed"]),
        latency_sum=float(at["latency_sum"]),
        buckets=world.buckets.copy(),
    )
