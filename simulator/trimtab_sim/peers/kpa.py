"""Knative's pod autoscaler, on its own one-second samples of concurrency or of requests per second."""

import math
from typing import NamedTuple

import numpy as np

from trimtab_sim.cluster.kernel import advance, scale
from trimtab_sim.cluster.setup import Setup
from trimtab_sim.cluster.world import World
from trimtab_sim.compiled import compiled, unmanaged
from trimtab_sim.sampling import Floats

PERIOD = 2
_PANIC_WINDOW_SHARE, _PANIC_RATIO = 0.1, 2.0
_ZERO_GRACE = 30.0
_LAST_PANIC, _PANIC_COUNT = 0, 1


class Kpa(NamedTuple):
    utilisation: float = 0.7
    window: float = 0.0
    """`scale-down-delay`."""
    on_rate: bool = False
    """The `rps` metric."""
    stable_window: float = 60.0

    def __str__(self) -> str:
        target = f"{self.utilisation:.0%} target on {'rps' if self.on_rate else 'concurrency'}"
        return f"{target}, {self.stable_window:g}s window, {self.window:g}s scale-down delay"

    def drive(self, setup: Setup, world: World) -> None:
        whole = setup.capacity * (1 if self.on_rate else setup.unloaded_latency)
        _drive(world, self, self.utilisation * whole, setup.least, setup.most)


@compiled
def first_memory(ready: int) -> Floats:
    """When panic was last called for, and its highest count. With more than one pod it starts in panic."""
    return np.array([0.0, ready] if ready > 1 else [-math.inf, 0.0])


@unmanaged
def propose(kpa: Kpa, memory: Floats, now: float, ready: int, stable: float, panic: float, target: float) -> int:
    """One decision from the two windows' mean loads, before the scale-down delay and the bounds."""
    ready = max(1, ready)
    by_stable, by_panic = math.ceil(stable / target - 1e-9), math.ceil(panic / target - 1e-9)
    if by_panic / ready >= _PANIC_RATIO:
        memory[_LAST_PANIC] = now
    least, most = ready // 2, 1000 * ready
    if now - memory[_LAST_PANIC] > kpa.stable_window:
        memory[_PANIC_COUNT] = 0
        return min(max(by_stable, least), most)
    memory[_PANIC_COUNT] = max(memory[_PANIC_COUNT], min(max(by_stable, by_panic, least), most))
    return int(memory[_PANIC_COUNT])


@compiled
def _drive(world: World, kpa: Kpa, target: float, least: int, most: int) -> None:
    at = world.registers[0]
    memory = first_memory(at.ready)
    stable_ticks = max(1, round(kpa.stable_window / PERIOD))
    panic_ticks = max(1, round(_PANIC_WINDOW_SHARE * stable_ticks))
    # The metric's integral so far, at each decision: its mean over a window is a difference of two.
    totals = np.zeros(stable_ticks + 1)
    proposals = np.zeros(max(1, math.ceil(kpa.window / PERIOD)), np.int64)
    highest, last_needed = 0, 0.0
    for tick in range(1, math.ceil(world.ends[-1] / PERIOD)):
        now = float(tick * PERIOD)
        advance(world, now)
        totals[tick % len(totals)] = total = at.offered if kpa.on_rate else at.in_flight_seconds
        long, short = min(tick, stable_ticks), min(tick, panic_ticks)
        stable = (total - totals[(tick - long) % len(totals)]) / (long * PERIOD)
        panic = (total - totals[(tick - short) % len(totals)]) / (short * PERIOD)
        proposal = propose(kpa, memory, now, at.ready, stable, panic, target)
        expired = proposals[tick % len(proposals)]
        proposals[tick % len(proposals)] = proposal
        highest = proposal if proposal >= highest else proposals.max() if expired == highest else highest
        last_needed = now if highest else last_needed
        wanted = min(max(highest, least, int(now - last_needed < _ZERO_GRACE)), most)
        if wanted != at.ready + at.starting:
            scale(world, wanted)
    advance(world, math.inf)
