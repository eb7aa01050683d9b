"""Compiled event loops for the chain. Each runs a system on for some seconds under one rule.

`counts` holds the state and the tallies, and `areas` receives the integrals over time of what `Means` averages.
"""

import math

import numpy as np
from numpy.typing import NDArray

from trimtab_sim.compiled import inlined, unmanaged
from trimtab_sim.sampling import Floats, Sampler, Streams, draw, uniform

Counts = NDArray[np.int64]

IDLE, BUSY, STARTING, BLOCKED, REQUESTS, EVENTS = range(6)
CLOCK, CHOICE, ROUNDING, SERVICE, STARTUP = range(5)


@inlined
def _to_start(idle: int, free: int, cold: int, stock: float, threshold: float, trials: int, random: Streams) -> int:
    """How many servers an admitted arrival starts. `idle` is what it finds."""
    if idle > 0 and idle - 1 >= int(threshold + uniform(random, ROUNDING)):
        return 0
    wanted = 0 if trials else int(stock + uniform(random, ROUNDING))
    for _ in range(trials):
        wanted += uniform(random, ROUNDING) * trials < stock
    if idle > 0:
        return min(max(wanted - (idle - 1) - free, 0), cold)
    return min(1 + (wanted if trials else max(wanted - free, 0)), cold)


@unmanaged
def run_markov(
    counts: Counts,
    areas: Floats,
    random: Streams,
    seconds: float,
    servers: int,
    arrival_rate: float,
    service_rate: float,
    startup_rate: float,
    stock: float,
    threshold: float,
    expiration_rate: float,
    trials: int,
) -> None:
    idle, busy, starting, blocked = counts[IDLE], counts[BUSY], counts[STARTING], counts[BLOCKED]
    idle_area = busy_area = starting_area = blocked_area = full_area = 0.0
    requests = events = 0
    plenty = math.ceil(threshold)
    while True:
        # Running totals of the rates: one uniform draw then picks the event.
        to_completion = arrival_rate + service_rate * busy
        to_startup = to_completion + startup_rate * starting
        total = to_startup + expiration_rate * idle
        pause = min(-math.log(uniform(random, CLOCK)) / total, seconds)
        idle_area += idle * pause
        busy_area += busy * pause
        starting_area += starting * pause
        blocked_area += blocked * pause
        if busy + blocked == servers:
            full_area += pause
        seconds -= pause
        if seconds <= 0:
            break
        events += 1
        choice = uniform(random, CHOICE) * total
        if idle > plenty and choice < to_completion:
            # Most events are a plain arrival or completion. They are equally likely, so a branch would be mispredicted.
            arrived = int(choice < arrival_rate)
            requests += arrived
            busy += 2 * arrived - 1
            idle -= 2 * arrived - 1
        elif choice < arrival_rate:
            requests += 1
            if busy + blocked < servers:
                cold = servers - idle - busy - starting
                starting += _to_start(idle, starting - blocked, cold, stock, threshold, trials, random)
                if idle:
                    idle, busy = idle - 1, busy + 1
                else:
                    blocked += 1
        elif choice < to_startup:
            if choice < to_completion:
                busy -= 1
            else:
                starting -= 1
            if blocked:
                blocked, busy = blocked - 1, busy + 1
            else:
                idle += 1
        elif idle:
            idle -= 1
    counts[IDLE], counts[BUSY], counts[STARTING], counts[BLOCKED] = idle, busy, starting, blocked
    counts[REQUESTS] += requests
    counts[EVENTS] += events
    areas[0], areas[1], areas[2], areas[3], areas[4] = idle_area, busy_area, starting_area, blocked_area, full_area


@inlined
def _push(heap: Floats, size: int, time: float) -> None:
    while size and heap[(size - 1) >> 1] > time:
        heap[size] = heap[(size - 1) >> 1]
        size = (size - 1) >> 1
    heap[size] = time


@inlined
def _pop(heap: Floats, size: int) -> None:
    """Unused places hold infinity, so an empty heap is never due and a missing child is never the earlier."""
    size -= 1
    last, heap[size] = heap[size], math.inf
    place, child = 0, 1
    while child < size:
        child += heap[child + 1] < heap[child]
        if last <= heap[child]:
            break
        heap[place] = heap[child]
        place, child = child, 2 * child + 1
    if size:
        heap[place] = last


@unmanaged
def run_general(
    counts: Counts,
    areas: Floats,
    random: Streams,
    seconds: float,
    completions: Floats,
    startups: Floats,
    arrival_rate: float,
    service: Sampler,
    startup: Sampler,
    stock: float,
    threshold: float,
    expiration_rate: float,
    trials: int,
) -> None:
    """`completions` and `startups` are heaps of times from the start of this call, with a place for each server."""
    idle, busy, starting, blocked = counts[IDLE], counts[BUSY], counts[STARTING], counts[BLOCKED]
    idle_area = busy_area = starting_area = blocked_area = full_area = now = 0.0
    requests = events = 0
    servers = len(completions)
    arrival = -math.log(uniform(random, CLOCK)) / arrival_rate
    # The idle server-seconds left until the next expiry.
    patience = -math.log(uniform(random, CHOICE)) / expiration_rate
    while True:
        due = min(arrival, completions[0], startups[0], seconds)
        expires = idle * (due - now) > patience
        if expires:
            due = now + patience / idle
        pause, now = due - now, due
        patience = max(patience - idle * pause, 0.0)
        idle_area += idle * pause
        busy_area += busy * pause
        starting_area += starting * pause
        blocked_area += blocked * pause
        if busy + blocked == servers:
            full_area += pause
        if expires:
            idle -= 1
            patience = -math.log(uniform(random, CHOICE)) / expiration_rate
        elif now == seconds:
            break
        elif now == arrival:
            requests += 1
            arrival = now - math.log(uniform(random, CLOCK)) / arrival_rate
            if busy + blocked < servers:
                cold = servers - idle - busy - starting
                for _ in range(_to_start(idle, starting - blocked, cold, stock, threshold, trials, random)):
                    delay = draw(startup.kind, startup.scale, startup.shape, startup.samples, random, STARTUP)
                    _push(startups, starting, now + delay)
                    starting += 1
                blocked += 1
        elif now == completions[0]:
            _pop(completions, busy)
            idle, busy = idle + 1, busy - 1
        else:
            _pop(startups, starting)
            idle, starting = idle + 1, starting - 1
        if idle and blocked:
            work = draw(service.kind, service.scale, service.shape, service.samples, random, SERVICE)
            _push(completions, busy, now + work)
            idle, busy, blocked = idle - 1, busy + 1, blocked - 1
        events += 1
    for place in range(servers):
        completions[place] -= seconds
        startups[place] -= seconds
    counts[IDLE], counts[BUSY], counts[STARTING], counts[BLOCKED] = idle, busy, starting, blocked
    counts[REQUESTS] += requests
    counts[EVENTS] += events
    areas[0], areas[1], areas[2], areas[3], areas[4] = idle_area, busy_area, starting_area, blocked_area, full_area
