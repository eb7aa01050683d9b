"""CONGO's rounds, which find the few services about which the model is wrong.

A probe moves each headroom up or down by one factor. What is told of it is the latency less the model's prediction,
so drifting load cancels, and the slopes that are recovered are the model's errors.
"""

import math
from collections.abc import Sequence

import numpy as np

from trimtab.control.cpu.model import delay, slope
from trimtab.control.cpu.plan import CpuPlan
from trimtab.control.cpu.state import CpuState, Probing, Service
from trimtab.learn import compressive
from trimtab.learn.compressive import Options, Round
from trimtab.learn.recovery import Floats

_SIGNIFICANT = 3.0  # standard errors; high, because recovery picks the largest of many slopes
_LARGEST_FACTOR = 4.0  # by which one round may change a service's estimated delay
_CORRECTIONS = (-2.0, 1.5)
_STEEPNESS = (0.2, 4.0)
_ENOUGH_SLOW = 100  # in a window; with fewer, their share is far noisier than the mean latency
_LONGEST_REST = 8  # rounds' worth of windows


def begin(plan: CpuPlan, state: CpuState, services: Sequence[Service]) -> None:
    """A service that rests on a bound cannot be probed both ways."""
    probing = state.probing
    probing.by_tail = plan.slow_share * state.window.requests >= _ENOUGH_SLOW
    probing.names = tuple(each.name for each in services if each.use and not each.bounded(each.state.recommended)[1])
    probing.surprises = ()
    if not probing.names:
        probing.rest = _LONGEST_REST


def abandon(probing: Probing) -> None:
    if probing.names:
        probing.names, probing.surprises = (), ()
        # Other probes next time, in case these were the cause.
        probing.number, probing.idle_rounds = probing.number + 1, probing.idle_rounds + 1
        probing.rest = 4 * min(2**probing.idle_rounds, _LONGEST_REST)


def factors(plan: CpuPlan, probing: Probing, seed: int) -> dict[str, float]:
    """By which the present probe multiplies each headroom."""
    if not probing.names:
        return {}
    offsets = compressive.points(*_round(plan, probing, seed))[len(probing.surprises)]
    return dict(zip(probing.names, np.exp(offsets).tolist(), strict=True))


def tell(plan: CpuPlan, state: CpuState, services: Sequence[Service], seed: int) -> None:
    """Ends a probe's window."""
    probing = state.probing
    predicted = sum(delay(each, state.rate, each.state.limit) for each in services)
    probing.surprises += (_surprise(plan, state, predicted),)
    options, now = _round(plan, probing, seed)
    if len(probing.surprises) < compressive.length(options, now):
        return
    by_name, offsets = {each.name: each for each in services}, compressive.points(options, now)
    estimated = np.array([slope(by_name[name], state.rate, 1 + plan.probe) for name in probing.names])
    surprises, relative = np.array(probing.surprises), plan.latency_target is not None
    if relative:
        estimated /= max(sum(delay(each, state.rate, each.state.recommended) for each in services), 1e-12)
        steepness = _steepness(offsets @ estimated, surprises)
        surprises, estimated = surprises - (steepness - 1) * offsets @ estimated, steepness * estimated
    found = compressive.gradient(options, now, surprises)
    misfit = surprises - offsets @ found.slopes
    freedom = max(len(misfit) - 1 - relative - int(np.count_nonzero(found.slopes)), 1)
    noise = float(misfit.var() * len(misfit) / freedom)
    # One round has too few probes to be sure that the noise is small.
    probing.noise = (probing.noise + noise) / 2 if probing.noise else noise
    doubt = _SIGNIFICANT**2 * max(noise, probing.noise) / (len(misfit) * options.probe[0] ** 2)

    corrected = False
    for name, error, expected in zip(probing.names, found.slopes.tolist(), estimated.tolist(), strict=True):
        if error**2 > doubt:
            own, factor = by_name[name].state, 1 + (error - doubt / error) / min(expected, -1e-12)
            change = math.log(min(max(factor, 1 / _LARGEST_FACTOR), _LARGEST_FACTOR)) / 2
            before, own.correction = own.correction, float(np.clip(own.correction + change, *_CORRECTIONS))
            corrected = corrected or abs(own.correction - before) > 0.1
    probing.idle_rounds = 0 if corrected else probing.idle_rounds + 1
    probing.rest = 4 if corrected else len(misfit) * min(2**probing.idle_rounds, _LONGEST_REST)
    probing.names, probing.surprises, probing.number, probing.sparsity = (), (), probing.number + 1, found.sparsity


def _steepness(predicted: Floats, surprises: Floats) -> float:
    """The power of the delay that the measurements followed. It is common to all services, so it is no one's error."""
    deviations = predicted - predicted.mean()
    return float(np.clip(1 + deviations @ surprises / max(deviations @ deviations, 1e-12), *_STEEPNESS))


def _surprise(plan: CpuPlan, state: CpuState, predicted: float) -> float:
    """Weights price seconds. Under an objective only the services' shares of the latency matter, so it is a ratio."""
    window = state.window
    latency = window.latency_sum / window.requests
    if plan.latency_target is None:
        return latency - predicted
    measured = (window.slow + 0.5) / window.requests if state.probing.by_tail else latency
    return math.log(max(measured, 1e-9) / max(predicted, 1e-9))


def describe(plan: CpuPlan, probing: Probing, seed: int) -> str:
    length = compressive.length(*_round(plan, probing, seed))
    return f"This is probe {len(probing.surprises) + 1} of {length} in round {probing.number}."


def _round(plan: CpuPlan, probing: Probing, seed: int) -> tuple[Options, Round]:
    size = len(probing.names)
    options = Options((-1.0,) * size, (1.0,) * size, (1.0,) * size, (math.log1p(plan.probe),) * size, seed)
    return options, Round((0.0,) * size, probing.number, sparsity=probing.sparsity)
