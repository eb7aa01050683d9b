"""What the kernel's quota does to one pod's calls: they run at full speed until it is spent, and then stall.

A pod uses u cores under a limit of L, in calls of g CPU seconds each: its *grain*. The square root of a period's work
is close to normal, with a standard deviation that depends only on g. So all follows from the *margin*
(√L - √u) √(period / g).
"""

import math

import numpy as np
from numpy.typing import ArrayLike

from trimtab.learn.recovery import Floats

PERIOD = 0.1  # seconds, the kubelet's default
# Fitted to a normal random walk that is reflected at zero, as the work that is left over from period to period is.
_LINEAR, _SQUARE, _OVERSHOOT = 2.0, 0.47, 0.37
_WIDEST_MARGIN = 10.0  # beyond it the figures would underflow


def grain(use: float, limit: float, throttled: float) -> float:
    """That would have this share of the periods throttled, which must be between 0 and 1."""
    margin = (math.sqrt(_LINEAR**2 - 4 * _SQUARE * math.log(throttled)) - _LINEAR) / (2 * _SQUARE)
    return PERIOD * (max(math.sqrt(limit) - math.sqrt(use), 0.0) / margin) ** 2


def stalled(use: float, headroom: ArrayLike, grain: float | None) -> Floats:
    """The mean number of calls that the quota holds up. With no grain it is u/h, as in a queue that works at rate L.

    That is also what it comes to for calls that outlast many periods, and it is more than for any shorter ones.
    """
    room = np.asarray(headroom, dtype=float)
    steady: Floats = use / room
    if grain is None or not use:
        return steady
    margin = np.minimum((np.sqrt(use + room) - math.sqrt(use)) * math.sqrt(PERIOD / grain), _WIDEST_MARGIN)
    throttled, stretch = np.exp(-margin * (_LINEAR + _SQUARE * margin)), 1 + _OVERSHOOT * margin
    # A throttled period holds up only the calls that arrive in its last seconds.
    seconds = stretch * grain * (1 / room + 1 / use)
    calls: Floats = steady * stretch * throttled * seconds / (seconds + PERIOD)
    return calls
