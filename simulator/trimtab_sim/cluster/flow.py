"""Requests as a fluid, so that a run takes the same time at any request rate.

docs/reference/simulator.md has the method.

The pods hold some requests. The table says, for pods that hold that many on average, how fast requests leave and how
long they take. What arrives beyond that adds to what they hold.
"""

import math

import numpy as np

from trimtab_sim.cluster import world as layout
from trimtab_sim.cluster.books import latency_bin
from trimtab_sim.cluster.world import TRAFFIC, World
from trimtab_sim.compiled import inlined, unmanaged
from trimtab_sim.sampling import uniform

_LONGEST_STEP = 4.0
_HASTE = 0.5  # fitted to the request-by-request kernel on the bursty trace
_GOLDEN = (math.sqrt(5) - 1) / 2


@inlined
def _normal(world: World) -> float:
    """Near enough, and far cheaper than the real thing."""
    streams = world.streams
    return 2 * (uniform(streams, TRAFFIC) + uniform(streams, TRAFFIC) + uniform(streams, TRAFFIC)) - 3


@inlined
def _whole(world: World, amount: float) -> int:
    return int(amount + uniform(world.streams, TRAFFIC))


@inlined
def _arrivals(world: World, span: float) -> int:
    """This step's part of what is left of the interval's requests."""
    at = world.registers[0]
    share = span / (world.ends[at.interval] - at.now)
    if share > 1 - 1e-9:
        return int(at.left)
    mean = at.left * share
    return int(min(max(_whole(world, mean + math.sqrt(mean * (1 - share)) * _normal(world)), 0), at.left))


@inlined
def _settle(world: World, size: int, inflow: float, span: float) -> float:
    """Moves `level` to where a pod ends the step, and gives how far it is towards the next. It is an implicit step."""
    at, held, leaving = world.registers[0], world.levels[size, :, layout.HELD], world.levels[size, :, layout.LEAVING]
    total, level = at.held / at.ready + inflow * span, at.level
    while level < len(held) - 2 and held[level + 1] + span * leaving[level + 1] < total:
        level += 1
    while level > 0 and held[level] + span * leaving[level] > total:
        level -= 1
    at.level, below = level, held[level] + span * leaving[level]
    return float(min((total - below) / (held[level + 1] + span * leaving[level + 1] - below), 1.0))


@inlined
def _at(world: World, size: int, part: float, column: int) -> float:
    level = world.registers[0].level
    low = world.levels[size, level, column]
    return float(low + part * (world.levels[size, level + 1, column] - low))


@inlined
def _evenness(world: World, size: int, inflow: float, span: float) -> float:
    """While the load changes fast, chance has no time to leave some pods idle, so more leaves than the table says."""
    at = world.registers[0]
    part = _settle(world, size, 0.0, 0.0)
    leaving, even = _at(world, size, part, layout.LEAVING), _at(world, size, part, layout.EVENLY)
    if even <= leaving:
        return 0.0
    haste = _HASTE * abs(inflow - leaving) / max(at.capacity - leaving, 1e-12)
    return min((even - leaving) * haste / (1 + haste) * min(_at(world, size, part, layout.MEMORY) / span, 1.0), inflow)


@inlined
def _book(world: World, size: int, part: float, count: int, dropped: int) -> None:
    """The step's requests all get one latency, and the steps take the quantiles in turn."""
    at, row = world.registers[0], world.ledger[world.registers[0].row]
    at.rank = (at.rank + _GOLDEN) % 1
    place = at.rank * layout.QUANTILES
    low = _at(world, size, part, layout.FIRST_QUANTILE + int(place))
    high = _at(world, size, part, layout.FIRST_QUANTILE + int(place) + 1)
    world.latencies[at.row, latency_bin(low + (place - int(place)) * (high - low))] += count
    row[layout.ARRIVED] += count
    row[layout.SLOW] += count * _at(world, size, part, layout.SLOW_SHARE)
    row[layout.REJECTED] += dropped


@inlined
def _export(world: World, size: int, part: float, count: int, in_flight: int, dropped: int, slower: float) -> None:
    """The exporter's counters stay consistent with its gauges."""
    at = world.registers[0]
    ended = count + at.serving + at.queued - in_flight
    dropped = min(dropped, ended)
    # The requests with a slot vary far less than those in flight, once many wait.
    share = _at(world, size, part, layout.SERVING_SHARE)
    usual = at.held * share
    serving = _whole(
        world, max(usual + (in_flight - at.held) * min(math.sqrt(usual / (1e-9 + at.variance)), 1.0) * share, 0.0)
    )
    serving = min(serving, in_flight, at.ready * at.concurrency)
    at.arrived += count if at.sees_queue else max(ended - dropped + serving - at.serving, 0)
    at.offered, at.serving, at.queued = at.offered + count, serving, in_flight - serving
    seen = dropped * at.sees_refused
    timed = ended - dropped + seen * at.times_refused
    at.ended, at.rejected, at.timed = at.ended + ended - dropped + seen, at.rejected + seen, at.timed + timed
    at.latency_sum += timed * _at(world, size, part, layout.TIMED_MEAN) * (slower if at.sees_queue else 1.0)
    if len(world.bounds):
        for bucket in range(len(world.buckets)):
            world.buckets[bucket] += timed * _at(world, size, part, layout.FIRST_BUCKET + bucket)


@inlined
def _by_chance(world: World, work: float, rate: float, memory: float, span: float) -> tuple[float, float, float]:
    """The requests in flight now and over the step, and the work done beyond the mean.

    `work` is what has come beyond the mean, in requests. It stays in the pods for about `memory` seconds.
    """
    at = world.registers[0]
    keep, before = math.exp(-span / memory), at.chance
    fresh = (1 - keep * keep) * memory / 2
    at.chance = keep * at.chance + math.sqrt(fresh / span) * work
    at.variance = keep * keep * at.variance + fresh * rate * (1 + at.variation**2)
    # A queue's length is skewed, and its peaks are what a stabilization window keeps.
    skew = math.log1p(at.variance / max(at.held * at.held, 1e-12))
    gauge = at.held * math.exp(math.sqrt(skew / max(at.variance, 1e-12)) * at.chance - skew / 2)
    done = work - (at.chance - before)
    return gauge, keep * gauge + (1 - keep) * max(at.held + done * memory / span, 0.0), done


@unmanaged
def step(world: World, until: float) -> float:
    """Runs part of the way to `until`, with no change in the pods. Gives the cores used, times the seconds."""
    at = world.registers[0]
    span = (until - at.now) / np.ceil((until - at.now) / _LONGEST_STEP)
    size, rate, count = world.sizes[at.ready], world.rates[at.interval], _arrivals(world, span)
    extra = _evenness(world, size, rate / at.ready, span)
    part = _settle(world, size, rate / at.ready - extra, span)
    at.held = at.ready * _at(world, size, part, layout.HELD)
    steady = at.ready * _at(world, size, part, layout.LEAVING) * span
    leaving, lost = steady + at.ready * extra * span, at.ready * _at(world, size, part, layout.DROPPED) * span
    dropped, latency = _whole(world, lost), at.held * span / max(leaving, 1e-12)

    # The controllers should meet the chance that the table has averaged out.
    work = count - rate * span + math.sqrt(count) * at.variation * _normal(world)
    gauge, mean_gauge, extra_work = _by_chance(world, work, rate, _at(world, size, part, layout.MEMORY), span)
    at.in_flight_seconds += mean_gauge * span
    in_flight = min(_whole(world, gauge), count + at.serving + at.queued)
    _export(world, size, part, count, in_flight, dropped, mean_gauge / max(at.held, 1e-12))
    busy = at.ready * _at(world, size, part, layout.BUSY) * span * leaving / max(steady, 1e-12)
    fully = at.ready * min(at.concurrency, at.cores) * span
    used = at.cpu_per_slot * min(busy * (1 + extra_work / max(leaving - lost, 1e-12)), fully)

    _book(world, size, part, count, dropped)
    row = world.ledger[at.row]
    row[layout.SECONDS] += span
    row[layout.REPLICAS] += span * (at.ready + at.starting) + max(at.was_ready - at.ready, 0) * latency
    row[layout.STARTING] += span * at.starting
    row[layout.BUSY_SLOTS] += busy
    row[layout.WAITING] += at.ready * _at(world, size, part, layout.WAITS) * span
    at.ready_seconds += span * at.ready
    at.starting_seconds += span * at.starting
    at.left, at.was_ready = at.left - count, at.ready
    at.now = until if at.now + span > until - 1e-9 else at.now + span
    return float(max(used, 0.0) + at.cpu_idle * at.ready * span)
