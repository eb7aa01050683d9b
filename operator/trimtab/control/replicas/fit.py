"""Fits the curve to throughput and latency: an extended Kalman filter.

docs/explanation/estimators.md has the equations.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from trimtab.control.queueing import chance_of_waiting, mean_wait
from trimtab.control.record import Record
from trimtab.control.replicas import kalman
from trimtab.control.replicas.curve import Curve, crossing
from trimtab.control.replicas.kalman import Vector

SERVICE_VARIABILITY = 2.0  # the squared coefficient of variation that is allowed for; exponential service has 1

# By parameter: the logarithms of service time, concurrency and slots per concurrency, and the pooling.
_WIDEST = (1.0, 0.5**2, 0.7**2, 0.4**2)
_DRIFT = tuple(deviation**2 / 3600 for deviation in (0.015, 0.015, 0.03, 0.015))
_LOWEST, _HIGHEST = (math.log(1e-5), math.log(1e-3), -7.0, 0.0), (math.log(3600), math.log(1e7), 2.0, 1.2)
_NOISIEST_USE = 0.85
_OUTLIER, _SURPRISE, _SURPRISE_KEPT = 3.0, 10.0, 0.85


class Sample(NamedTuple):
    seconds: float
    throughput: float
    """Requests served per second by one pod."""
    latency: float
    requests: float
    """How many requests the latency is a mean of."""
    pods: float
    unsettled: float
    """The variance that changes of count and latency add to the logarithms of the two measurements."""
    shedding: bool = False
    """Whether the pods turned requests away for want of room."""


@dataclass
class Fit(Record):
    mean: Vector = ()
    covariance: Vector = ()
    surprise: float = 0.0
    """A leaky sum of standardised errors. It is negative while the pods do worse than the curve."""

    def begin(self, service: float, concurrency: float, doubt: float, pooling: float = 1.0) -> None:
        """`doubt` is the standard deviation of the concurrency's logarithm."""
        self.covariance = kalman.widened((0.0,) * 16, (_WIDEST[0], doubt**2, *_WIDEST[2:]), _WIDEST)
        self._move((math.log(service), math.log(concurrency), 0.0, pooling))
        self.surprise = 0.0

    @property
    def curve(self) -> Curve:
        service, concurrency, slots, pooling = self.mean
        return Curve(math.exp(service), math.exp(concurrency), math.exp(concurrency + slots), pooling)

    @property
    def doubt(self) -> float:
        """The standard deviation of the logarithm of a pod's highest throughput."""
        return math.sqrt(kalman.projected(self.covariance, (-1.0, 1.0, 0.0, 0.0))[1])

    def widen(self, service: float, concurrency: float) -> None:
        self.covariance = kalman.widened(self.covariance, (service**2, concurrency**2, 0.0, 0.0), _WIDEST)

    def scale(self, service: float, concurrency: float) -> None:
        self._move((self.mean[0] + math.log(service), self.mean[1] + math.log(concurrency), *self.mean[2:]))

    def learn(self, sample: Sample, on_change: Callable[[float], None]) -> None:
        """Once a run of errors shows that the workload has changed, `on_change` is told the last one."""
        self.covariance = kalman.widened(self.covariance, tuple(rate * sample.seconds for rate in _DRIFT), _WIDEST)
        error, slopes, noise = _compare(self.curve, sample)
        standard = error / math.sqrt(kalman.projected(self.covariance, slopes)[1] + noise)
        self.surprise = _SURPRISE_KEPT * self.surprise + min(max(standard, -2 * _OUTLIER), 2 * _OUTLIER)
        if abs(self.surprise) > _SURPRISE:
            self.surprise /= 2
            on_change(error)
            error, slopes, noise = _compare(self.curve, sample)
        # One very slow request must not move the fit far: its noise is whatever makes it no outlier.
        noise = max(noise, (error / _OUTLIER) ** 2 - kalman.projected(self.covariance, slopes)[1])
        mean, self.covariance = kalman.corrected(self.mean, self.covariance, slopes, error, noise)
        self._move(mean)

    def _move(self, mean: Vector) -> None:
        self.mean = tuple(min(max(each, low), high) for each, low, high in zip(mean, _LOWEST, _HIGHEST, strict=True))


def _compare(curve: Curve, sample: Sample) -> tuple[float, Vector, float]:
    """How far the sample lies below the curve, at the nearest point; that error's slopes; and its variance.

    Where the curve is flat this compares latencies, and where it is steep, throughputs: it is finite in an overload.
    """
    log_use = math.log(sample.throughput * curve.work)
    use_noise = 0.5 / (sample.throughput * sample.pods * sample.seconds) + sample.unsettled
    if sample.shedding:
        return log_use, (-1.0, 1.0, 0.0, 0.0), use_noise
    slots, log_stretch = curve.queue_slots(sample.pods), math.log(sample.latency / curve.service)
    # Not from the sample's own latency: to trust the slow ones less would bias the fit.
    usual = 1 + mean_wait(min(sample.throughput * curve.work, _NOISIEST_USE), slots)
    stretch_noise = SERVICE_VARIABILITY / sample.requests * usual**2 + (1 - 1 / usual) ** 2
    stretch_noise += sample.unsettled

    def is_past_nearest(use: float) -> bool:
        stretch, steepness = _stretch(use, slots)
        return (math.log(use) - log_use) / use_noise > steepness * (log_stretch - math.log(stretch)) / stretch_noise

    use = crossing(is_past_nearest)
    stretch, steepness = _stretch(use, slots)
    steep = steepness / (1 + steepness)
    error = steep * (log_use - math.log(use)) + (1 - steep) * (math.log(stretch) - log_stretch)
    pooled = (1 - steep) * math.log(stretch / (1 + mean_wait(use, slots * 1.01))) / 0.01
    noise = steep**2 * use_noise + (1 - steep) ** 2 * stretch_noise + 1e-4
    return error, (-1.0, steep + pooled, pooled, pooled * math.log(max(sample.pods, 1.0))), noise


def _stretch(use: float, slots: float) -> tuple[float, float]:
    """Latency over service time, and the slope of its logarithm against that of the use."""
    chance, draining = chance_of_waiting(use * slots, slots), slots * (1 - use)
    wait = chance / draining
    return 1 + wait, wait / (1 + wait) * (draining + use * (2 - chance) / (1 - use))
