"""Finds how much delay the model may spend, so that a latency objective is just met."""

import math

from trimtab.control.cpu.plan import CpuPlan
from trimtab.control.cpu.state import CpuState, CpuSteering
from trimtab.control.observation import Histogram, Note

_NO_MORE_CPU = "Too many requests are slow with all the CPU that can help ({target})."
_AIM = 0.85  # of the slow requests that the objective allows
# Of the replicas' aim. Limits that left more requests slow would have the replicas add pods, whose lower use would
# then have the limits cut, without end. Between these the limits rest.
_BESIDE_REPLICAS = (0.45, 0.9)
_LOG_SCALES = (-10.0, 4.0)
_LEAST_GAIN, _LARGEST_FALL = 0.15, 0.7
_FEWEST_SLOW = 10.0  # a step is scaled down if fewer slow requests than this were to be expected


def allowed_latency(plan: CpuPlan, steering: CpuSteering) -> float | None:
    """It starts at half the mean of the exponential law that would just meet the objective."""
    if plan.latency_target is None:
        return None
    return 0.5 * plan.latency_target / -math.log(plan.slow_share) * math.exp(steering.log_scale)


def count(
    plan: CpuPlan, state: CpuState, requests: float, slow: float, elapsed: float, histogram: Histogram | None
) -> None:
    state.steering.requests += requests
    state.steering.slow += slow
    if not plan.shares_objective:
        state.budget.spend(requests, slow, elapsed, histogram, plan.latency_target or 0.0)


def steer(plan: CpuPlan, state: CpuState, can_cut: bool, can_raise: bool, leverage: float) -> bool:
    """Ends a window, and says whether it met the objective. The scale does not run ahead of limits that are stuck."""
    steering = state.steering
    requests, slow = steering.requests, steering.slow
    steering.requests = steering.slow = 0.0
    steering.recent_requests = 0.85 * steering.recent_requests + requests
    steering.recent_slow = 0.85 * steering.recent_slow + slow
    if not requests:
        return False
    aim, met = _AIM * plan.slow_share, slow <= plan.slow_share * requests
    if plan.shares_objective:
        low, high = (share * state.budget.aim * plan.slow_share for share in _BESIDE_REPLICAS)
        recent = steering.recent_slow / steering.recent_requests
        if low <= recent <= high:
            return met
        aim = low if recent < low else high
    # In an exponential tail, the share above the target changes by its own logarithm for each e-fold of headroom.
    error = (aim * requests - slow) / max(aim * requests, _FEWEST_SLOW) / -math.log(aim)
    steering.exhausted = error < 0 and (not can_raise or steering.log_scale <= _LOG_SCALES[0])
    if can_cut if error > 0 else can_raise:
        # Kesten's rule: steps shrink only once they start to alternate.
        steering.reversals += (error > 0) != steering.rising
        steering.rising = error > 0
        step = leverage * max(error * max(1 / (1 + steering.reversals / 2), _LEAST_GAIN), -_LARGEST_FALL)
        steering.log_scale = min(max(steering.log_scale + step, _LOG_SCALES[0]), _LOG_SCALES[1])
    return met


def verdict(plan: CpuPlan, state: CpuState) -> Note | None:
    if plan.latency_target is None:
        return None
    hopeless = state.steering.exhausted and state.budget.overspent(plan.slow_share)
    return state.budget.verdict(plan.latency_target, plan.slow_share, _NO_MORE_CPU if hopeless else None)
