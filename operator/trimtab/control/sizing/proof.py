"""Whether the latency bears out a new size. Each sample is held against what was expected at its load."""

import math

from trimtab.control.sizing.state import Evidence

_FEWEST_SAMPLES = 5
_ENOUGH, _DEVIATIONS = 0.3, 2.0  # the share of the expected drop, and the standard errors by which it must be passed
_LEAST_VARIANCE = 0.03**2
_TOLERATED = math.log(1.3)


def is_enough(evidence: Evidence) -> bool:
    return evidence.samples >= _FEWEST_SAMPLES


def uses_more_cores(baseline: Evidence, trial: Evidence) -> bool | None:
    """By the slope of the fall in latency against the expected one. None while chance could explain either answer."""
    if not (is_enough(trial) and is_enough(baseline) and trial.squared_drops > 0):
        return None
    share = (baseline.mean * trial.drops - trial.products) / trial.squared_drops
    variance = max(baseline.variance, _LEAST_VARIANCE) / trial.squared_drops * (1 + trial.samples / baseline.samples)
    return share > _ENOUGH if abs(share - _ENOUGH) > _DEVIATIONS * math.sqrt(variance) else None


def does_no_harm(baseline: Evidence, trial: Evidence) -> bool | None:
    """Whether smaller pods are about as quick as was expected of them."""
    return trial.mean - baseline.mean < _TOLERATED if is_enough(trial) else None


def change_in_words(baseline: Evidence, trial: Evidence) -> str:
    change = math.expm1(trial.mean - baseline.mean)
    return f"For its load, the latency {'rose' if change > 0 else 'fell'} by {abs(change):.0%}"
