"""The first guess: what each service's CPU use and throttling imply, if each is on the request's path.

Headroom is best spent when one more core of it would release as many stalled calls, for its price, at any service.
Where throttling is unknown, that makes it proportional to the square root of the use (Kleinrock's capacity assignment).
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from trimtab.control.cpu import quota
from trimtab.control.cpu.plan import CpuPlan
from trimtab.control.cpu.state import CpuState, Service
from trimtab.learn.recovery import Floats

_LEAST_HEADROOM = 0.1  # of the use: even a service that nobody waits for must keep up
_LEAST_GAIN = 0.15
_LEAST_GRAIN_GAIN, _FINEST_GRAIN, _MOST_THROTTLED = 0.1, 1e-5, 0.9
_LARGEST_FALL = 0.25
_MOST_LEVERAGE = 4.0
_LEAST_USE = 1e-9  # cores
_LOG_HEADROOMS = np.linspace(0, 4.4, 200) ** 2  # above the least, and finest near it
_LOG_WORTHS = np.linspace(-16, 24, 161)


def track_demand(service: Service, state: CpuState) -> None:
    """Averages over the noise of counting so few requests, and follows at once whatever is larger than that."""
    own, measured = service.state, service.state.sums.used / state.window.seconds
    if not own.demand:
        own.demand = measured
        return
    surprise, noise = measured - own.demand, 2 * own.demand**2 / state.window.requests
    own.demand_variance += 0.3 * (surprise**2 - own.demand_variance)
    real_share = 1 - 2 * noise / own.demand_variance if own.demand_variance else 0.0
    own.demand += surprise * max(real_share, 1 / (state.windows + 1), _LEAST_GAIN)


def track_grain(service: Service, state: CpuState) -> None:
    """No metric has the size of a call, but the throttled share does, along with any burstiness of the traffic."""
    own, use = service.state, service.state.sums.used / state.window.seconds / service.pods
    if not (own.sums.throttled_seconds and use):
        return
    throttled = own.sums.throttled / own.sums.throttled_seconds
    rarest = min(quota.PERIOD / own.sums.throttled_seconds / 2, _MOST_THROTTLED)
    found = max(quota.grain(use, own.limit / 1000, min(max(throttled, rarest), _MOST_THROTTLED)), _FINEST_GRAIN)
    if throttled >= _MOST_THROTTLED or own.limit <= 1000 * use:  # only a lower bound
        own.grain = own.grain and max(own.grain, found)
    elif own.grain is None:
        own.grain = found
    elif throttled >= rarest or found < own.grain:  # with no throttling it is only an upper bound
        # One thread is never throttled at a whole core, however large its calls, so no one window may count for much.
        own.grain *= max(found / own.grain, _LARGEST_FALL) ** max(3 / (state.windows + 6), _LEAST_GRAIN_GAIN)


class _Curve(NamedTuple):
    """One service's best headroom for each worth, which is the price of a stalled call. All three are logarithms."""

    worths: Floats
    headrooms: Floats
    calls: Floats


def headrooms(plan: CpuPlan, state: CpuState, services: Sequence[Service], allowed: float | None) -> list[float]:
    """`allowed` is the mean delay to spend in all. Without it, the weight of waiting is the worth."""
    curves = {each.name: _curve(each) for each in services if each.use > _LEAST_USE}
    if not curves:
        return [0.0] * len(services)
    if allowed is None:
        worth = math.log(plan.weights.waiting) if plan.weights.waiting else -math.inf
    else:
        calls = np.sum([np.exp(np.interp(_LOG_WORTHS, each.worths, each.calls)) for each in curves.values()], axis=0)
        worth = np.interp(-math.log(state.rate * allowed), -np.log(calls), _LOG_WORTHS)
    best = {name: np.interp(worth, each.worths, each.headrooms) for name, each in curves.items()}
    return [math.exp(best.get(each.name, -math.inf) + each.state.caution) for each in services]


def delay(service: Service, rate: float, limit: float) -> float:
    """The seconds that the service is estimated to add to a request, at a limit in millicores."""
    return float(_calls(service, max(limit / 1000 - service.use, _LEAST_HEADROOM * service.use / 2, 1e-6))) / rate


def slope(service: Service, rate: float, factor: float) -> float:
    """Of that delay against the logarithm of the headroom, within a factor on either side of the recommendation."""
    use = 1000 * service.use
    low, high = (delay(service, rate, use + (service.state.recommended - use) * each) for each in (1 / factor, factor))
    return (high - low) / (2 * math.log(factor))


def leverage(services: Sequence[Service]) -> float:
    """The e-folds of delay that one of headroom removes: 1 in a steady queue, and more where stalls are rare."""
    total = sum(delay(each, 1.0, each.state.recommended) for each in services)
    fall = -sum(slope(each, 1.0, 1.01) for each in services)
    return min(max(fall / total, 1.0), _MOST_LEVERAGE) if total else 1.0


def _calls(service: Service, headroom: ArrayLike) -> Floats:
    """Those that are stalled and hold a request up, over all pods."""
    own = service.state
    return math.exp(2 * own.correction) * service.pods * quota.stalled(service.use, headroom, own.grain)


def _curve(service: Service) -> _Curve:
    rooms = _LEAST_HEADROOM * service.use * np.exp(_LOG_HEADROOMS)
    calls, more = _calls(service, rooms), 1e-6 * rooms
    released = np.maximum(calls - _calls(service, rooms + more), 1e-300)
    worths = np.log(service.plan.cpu.price * service.pods * more) - np.log(released)
    return _Curve(np.maximum.accumulate(worths), np.log(rooms), np.log(calls))
