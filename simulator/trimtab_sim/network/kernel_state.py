"""The network's state as arrays of records, which is the form that the compiled loop takes. Its size is fixed."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from trimtab_sim.network.model import Call, Network
from trimtab_sim.sampling import Floats, Streams, streams

Records = NDArray[Any]


def _record(whole: str, real: str) -> np.dtype[Any]:
    return np.dtype([(name, np.int64) for name in whole.split()] + [(name, np.float64) for name in real.split()])


REGISTERS = _record("free fresh requests completed failed", "now rate next_arrival next_ready latency_sum")
_STATION = _record(
    "threads backlog deterministic ready starting most_ready turn length serving head tail arrivals completions"
    " rejected periods throttled_periods",
    "quota spare period cores_per_call startup settled cpu_seconds length_seconds latency_sum",
)
# `progress` is the work that a call in service all along would have had; `pace` is how fast that grows.
_POD = _record("station serving event was_active", "settled progress pace spent period_end")
_CALL = _record("station awaited first_stage end_stage", "work chance")
_FRAME = _record("call parent stage pending failed next", "began")
_SLOT = _record("frame", "finish")

NOBODY, CLIENT = -1, -2  # in place of a frame
FINISH, STALL, REFILL = range(3)  # what happens to a pod next


class World(NamedTuple):
    registers: Records
    stations: Records
    """One for each service."""
    pods: Records
    """As many for each service as it may have replicas. The ready ones lead."""
    calls: Records
    """Every tree's calls. The jobs' first calls lead, and a stage's calls are neighbours."""
    stages: NDArray[np.int64]
    """The first call of each stage, and the one after its last."""
    mix: Floats
    """Cumulative shares of the jobs."""
    frames: Records
    """The calls under way. `next` links the queues and the list of free frames."""
    slots: Records
    """For each pod, a heap of the calls in service, by the progress at which they finish."""
    due: Floats
    winners: NDArray[np.int64]
    """With `due`, a tournament over the pods' next events: node 1 holds the earliest."""
    ready_at: Floats
    """For each station, when its starting replicas will be ready, earliest first."""
    streams: Streams
    """One for each station and a last for the arrivals, so that every controller meets the same arrivals."""
    bounds: Floats
    buckets: NDArray[np.int64]


def _flatten(network: Network) -> tuple[Records, NDArray[np.int64]]:
    place = {name: index for index, name in enumerate(network.names)}
    calls: list[Call] = list(network.jobs.values())
    rows: list[tuple[float, ...]] = []
    stages: list[tuple[int, int]] = []
    for call in calls:  # grows as it goes, breadth first
        first = len(stages)
        for stage in call.stages:
            stages.append((len(calls), len(calls) + len(stage)))
            calls.extend(stage)
        rows.append((place[call.service], call.awaited, first, len(stages), call.work, call.chance))
    return np.array(rows, _CALL), np.array(stages, np.int64).reshape(-1, 2)


def allocate(network: Network, seed: int | tuple[int, ...], bounds: Floats, max_replicas: int, frames: int) -> World:
    """With no replicas, quotas or load yet."""
    count = len(network.services)
    registers, stations = np.zeros(1, REGISTERS), np.zeros(count, _STATION)
    registers["free"], registers["next_arrival"], registers["next_ready"] = NOBODY, math.inf, math.inf
    for field in ("threads", "backlog", "deterministic", "spare", "period", "cores_per_call", "startup"):
        stations[field] = [getattr(service, field) for service in network.services]
    pods = np.zeros(count * max_replicas, _POD)
    pods["station"] = np.arange(count).repeat(max_replicas)
    # The kernel starts each cgroup's periods at a random offset.
    periods = stations["period"][pods["station"]]
    pods["period_end"] = np.where(periods, periods * np.random.default_rng(seed).random(len(pods)), math.inf)
    leaves = 1 << (len(pods) - 1).bit_length()
    serving = max(min(service.threads, service.backlog) for service in network.services)
    return World(
        registers,
        stations,
        pods,
        *_flatten(network),
        np.ones(len(network.jobs)),
        np.zeros(frames, _FRAME),
        np.zeros((len(pods), serving), _SLOT),
        np.full(2 * leaves, math.inf),
        np.arange(-leaves, leaves, dtype=np.int64),
        np.zeros((count, max_replicas)),
        streams(seed, count + 1),
        bounds,
        np.zeros(len(bounds) + 1, np.int64),
    )
