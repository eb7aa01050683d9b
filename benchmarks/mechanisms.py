"""Each mechanism of the replica controller, how to switch it off, and a made-up world that calls for it."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, NamedTuple
from unittest.mock import patch

import numpy as np

from benchmarks.replica_cases import outcome_of
from benchmarks.service_cases import SERVICES
from trimtab.control.replicas import (
    capacity,
    estimates,
    first_guess,
    fit,
    forecast,
    hidden,
    load,
    pool,
    sampling,
    steering,
)
from trimtab_sim.cluster.outcome import DAY, Outcome
from trimtab_sim.sampling import Floats
from trimtab_sim.scoring import worst_day
from trimtab_sim.traffic import from_rates

HOUR = 3600.0


def _run(name: str, demand: Floats, seed: int, policy: dict[str, Any] | None = None, **world: Any) -> Outcome:
    """`demand` is in fully busy replicas, minute by minute."""
    service, ends = SERVICES[name], np.full(len(demand), 60.0).cumsum()
    setup = service.setup(from_rates(ends, demand * service.capacity))
    return outcome_of(service.plan(**policy or {}), replace(setup, **world), seed)


def _restless(hours: float, mean: float = 8, deviation: float = 0.1) -> Floats:
    return mean * np.random.default_rng(1).lognormal(-(deviation**2) / 2, deviation, round(60 * hours))


def _slow(outcome: Outcome, start: float, end: float) -> float:
    return 100 * outcome.between(start * HOUR, end * HOUR).slow_share


def _far_too_many_pods(seed: int) -> float:
    return _run("CPU and I/O", _restless(1, 4, 0.02), seed, initial=25, shows_cpu=False).mean_replicas


def _overstated(seed: int) -> float:
    return _slow(_run("random", _restless(0.5), seed, {"concurrency": 20}, initial=20, shows_cpu=False), 0, 0.5)


def _overstated_and_growing(seed: int) -> float:
    return _slow(_run("random", np.linspace(3, 15, 15), seed, {"concurrency": 20}, initial=6), 0, 0.25)


def _slower_release(seed: int) -> float:
    return _slow(_run("CPU and I/O", _restless(2, 4), seed, releases=((1.5 * HOUR, 2.0),)), 1.5, 2)


def _quick_errors(seed: int) -> float:
    return _slow(_run("two choices", _restless(4), seed, releases=((3 * HOUR, 0.01), (3.25 * HOUR, 1.0))), 3.25, 3.5)


def _fewer_cores(seed: int) -> float:
    return _slow(_run("CPU", _restless(1.5, 4), seed, resizes=((HOUR, 0.6),)), 1, 1.25)


def _hidden_queue(seed: int) -> float:
    return _slow(_run("hidden queue", _restless(3, 5), seed), 1, 3)


def _hidden_overload(seed: int) -> float:
    return _slow(_run("hidden queue", np.concatenate([_restless(2, 3), _restless(0.25, 15)]), seed), 2, 2.25)


def _sheds_load(seed: int) -> float:
    world = {"patience": 1e-3, "shows_cpu": False, "initial": 20}
    return _slow(_run("one queue", _restless(1), seed, {"concurrency": 20}, **world), 0.25, 1)


def _turns_bursty(seed: int) -> float:
    # Not by the clock, or they would be expected.
    demand = np.concatenate([_restless(24, 4), _restless(24, 4) * (1 + 2 * (np.arange(1440) % 53 < 4))])
    return 100 * worst_day(_run("random", demand, seed))


def _late_bursts(seed: int) -> float:
    minute = np.arange(3 * 1440)
    burst = (minute % 1440 >= 1400) & (minute % 1440 < 1404) & (minute // 1440 != 1)
    return 100 * _run("random", _restless(72, 4) * (1 + 2 * burst), seed).between(2 * DAY).slow_share


def _lax_target(seed: int) -> float:
    return _run("one queue", 10 + 3 * np.sin(np.arange(900) / 100), seed).between(5 * HOUR).mean_replicas


def _step(seed: int) -> float:
    return _slow(_run("one queue", np.concatenate([_restless(2, 5), _restless(0.25, 15)]), seed), 2, 2.25)


def _slow_starts(seed: int) -> float:
    return _slow(_run("batches", np.concatenate([_restless(2, 4), _restless(0.5, 6)]), seed), 2, 2.5)


class Mechanism(NamedTuple):
    owner: object
    attribute: str
    off: object
    """The value of that attribute at which the mechanism does nothing."""
    world: str
    trial: Callable[[int], float]
    """From a seed to the world's figure. Lower is better."""

    @contextmanager
    def switched_off(self) -> Iterator[None]:
        with patch.object(self.owner, self.attribute, self.off):
            yield


def _nothing(*_: object) -> None:
    return None


def _unbounded(_: object, curve: object) -> object:
    return curve


MECHANISMS = {
    "Optimism": Mechanism(
        capacity, "_OPTIMISM", 1.0, "replicas in the hour after a start with six times too many", _far_too_many_pods
    ),
    "Small steps down": Mechanism(
        capacity, "_STEP", math.inf, "% slow with the concurrency overstated tenfold", _overstated
    ),
    "First guess from CPU use": Mechanism(
        first_guess, "_by_cpu", _nothing, "% slow with that overstatement and growing traffic", _overstated_and_growing
    ),
    "Change detection": Mechanism(
        fit, "_SURPRISE", math.inf, "% slow after a release that is half as fast", _slower_release
    ),
    "Usual service time": Mechanism(
        capacity, "_HALVING", 1.0, "% slow after 15 minutes of quick errors", _quick_errors
    ),
    "Following a resize": Mechanism(
        capacity.Capacity, "resize", _nothing, "% slow after a cut to 0.6 cores", _fewer_cores
    ),
    "Hidden queue": Mechanism(
        hidden.HiddenQueue, "bound", _unbounded, "% slow in a pool that is measured inside", _hidden_queue
    ),
    "Saturated workers": Mechanism(
        load, "_SATURATED", math.inf, "% slow after such a pool's traffic rises fivefold", _hidden_overload
    ),
    "Load shedding": Mechanism(
        sampling, "_SHEDDING", math.inf, "% slow or refused where pods do not queue", _sheds_load
    ),
    "Overspend response": Mechanism(
        steering, "_STIFFNESS", 0.0, "% slow on the day that traffic turns bursty", _turns_bursty
    ),
    "Burst reserve": Mechanism(steering, "_RESERVE", 0.0, "% slow on a day that ends in a burst", _late_bursts),
    "Rounding down": Mechanism(pool, "_ROUNDING", 0.0, "replicas for smooth traffic with a lax target", _lax_target),
    "Backlog response": Mechanism(
        estimates, "_CLEARING", 0.0, "% slow after a model server's traffic rises by half", _slow_starts
    ),
    "Surge": Mechanism(forecast, "_SURGE", 1e9, "% slow after traffic triples", _step),
}
