"""Controllers that follow a timetable: a fixed count, and one that knows the future."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from trimtab_sim.cluster.kernel import advance, scale
from trimtab_sim.cluster.setup import Setup
from trimtab_sim.cluster.world import World
from trimtab_sim.compiled import compiled

_STEP = 5.0


class Fixed(NamedTuple):
    replicas: int

    def __str__(self) -> str:
        return f"{self.replicas} replicas"

    def drive(self, setup: Setup, world: World) -> None:
        _follow(world, np.array([self.replicas]))


class Clairvoyant(NamedTuple):
    """Knows how many requests each interval will bring, and how long they take on average. It starts each replica just
    in time. No real controller can; it shows what is left to gain."""

    utilisation: float = 0.7
    """At the mean demand."""
    window: float = 60.0
    """The seconds over which it averages the rate."""
    power: float = 0.5
    """The spare replicas grow as this power of the demand: a half suits one queue, and 1 a queue in each pod."""

    def __str__(self) -> str:
        return f"knows the traffic; {self.utilisation:.0%} busy at the mean demand"

    def drive(self, setup: Setup, world: World) -> None:
        middles = np.arange(_STEP / 2, setup.traffic.duration + _STEP, _STEP)
        times, work = np.append(0, world.ends), np.append(0, np.cumsum(world.counts * world.slowdowns))
        early, late = np.maximum(middles - self.window / 2, 0), np.minimum(middles + self.window / 2, times[-1])
        load = (np.interp(late, times, work) - np.interp(early, times, work)) / np.maximum(late - early, 1e-9)
        demand = np.maximum(load, 0) / setup.capacity
        usual = max(float(demand.mean()), 1e-9)
        spare = usual * (1 / self.utilisation - 1) * (demand / usual) ** self.power
        needed = np.ceil(demand + spare).clip(setup.least, setup.most)
        ahead = math.ceil(setup.startup.mean / _STEP)
        soon = np.lib.stride_tricks.sliding_window_view(np.pad(needed, (0, ahead), "edge"), ahead + 1)
        _follow(world, soon.max(axis=1).astype(np.int64))


@compiled
def _follow(world: World, timetable: NDArray[np.int64]) -> None:
    for step in range(len(timetable)):
        if step == 0 or timetable[step] != timetable[step - 1]:
            advance(world, step * _STEP)
            scale(world, timetable[step])
    advance(world, math.inf)
