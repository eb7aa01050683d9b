"""The cores that a day like the last would need at another pod size."""

import math
from collections.abc import Sequence

from trimtab.control.plan import TargetPlan
from trimtab.control.replicas.curve import Curve
from trimtab.control.sizing.queue import CpuQueue
from trimtab.control.sizing.state import Sizing

# Whole cores, because a thread cannot use more than one. Above them, the sizes go on doubling.
_SIZES = (125, 250, 500, 1000, 2000, 3000, 4000, 6000, 8000, 12000, 16000, 24000, 32000)
_NOTABLY = 1.1
_THROTTLED = 0.02  # of the periods
_FILLS = 0.7  # of the limit
_ROUNDING = 0.5  # replicas, on average
_SHORTAGE = 10.0  # the cost of a pod that is needed beyond the maximum, in pods


def next_larger(size: int) -> int:
    return next((each for each in _SIZES if each >= _NOTABLY * size), 2 * size)


def smaller_sizes(size: int) -> list[int]:
    """Down to half, the nearest first."""
    return [each for each in reversed(_SIZES) if size <= 2 * each < 2 * size] or [size // 2]


def queue_of(sizing: Sizing, curve: Curve | None) -> CpuQueue | None:
    usage, size = sizing.usage, sizing.size
    if not (curve and usage.samples and usage.cores):
        return None
    work, throttled = usage.cores / usage.rate, usage.throttled_share
    usable = 1000 * work / curve.work
    # A process that never reaches its limit has no thread for another core. Under one core, any request may reach it.
    is_held_back = (throttled is None or throttled >= _THROTTLED) and (size >= 1000 or usable >= _FILLS * size)
    queue = CpuQueue(work, None if is_held_back else min(usable, size))
    pods, latency = usage.pods / usage.samples, math.exp(usage.log_latency / usage.samples)
    return queue.fitted(size, usage.load / usage.samples, latency, pods)


def cores_needed(plan: TargetPlan, queue: CpuQueue, size: int, hours: Sequence[float]) -> float:
    assert plan.goal
    load, bounds = queue.load_at(size, plan.goal.mean_seconds), plan.replicas
    counts = (max(cores / load + _ROUNDING, bounds.min, 1) for cores in hours)
    return size * sum(count + _SHORTAGE * max(count - bounds.max, 0) for count in counts)
