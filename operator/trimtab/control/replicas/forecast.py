"""The request rate one start-up time ahead, and how far off that tends to be.

The forecast is a weighted sum of fast and slow averages, with the weights fitted to this workload by ridge
regression. A second one adds the daily and weekly profiles, and is used only while it has the better record.
"""

import math
from dataclasses import dataclass
from operator import mul, sub
from typing import NamedTuple

import numpy as np

from trimtab.control.record import Record
from trimtab.control.replicas.cycles import DAY, WEEK, Profile

Vector = tuple[float, ...]

_SPANS = (3, 12, 48, 192, 768)  # of the averages, in ticks
_PRIOR = (0.2, 0.5, 0.8, 1.0, 1.0)  # how much of the gap from each average to the next slower one carries forward
_CYCLE_TERMS = 4
_PRIOR_WEIGHT = 20.0  # in samples
_REFIT_EVERY = 16  # samples
_MEMORY = 3 * 86400.0
_ERROR_SPANS = (40, 2880)  # ticks: burstiness comes in spells, over a level that is the workload's own
_SURGE = 2.5  # errors by which the rate may differ from the forecast before the forecast gives way
_MARGIN = 0.99  # the share of the plain forecast's loss that the cycles must beat
_MOST_PENDING = 4
_FIRST_TICKS = 40


class Caution(NamedTuple):
    first_error: float
    """As a share of the rate, until errors have been measured."""
    outlier: float
    """The most that one squared error counts for, in usual ones."""


FOR_REQUESTS = Caution(0.3, 25.0)
FOR_TIME = Caution(0.1, 6.0)
"""Where misses are counted in time, a large one costs no more than a small one."""


class Issued(NamedTuple):
    due: float
    base: float
    terms: Vector
    plain: float
    cyclic: float
    expected: float


@dataclass
class Forecast(Record):
    averages: Vector = ()
    ticks: int = 0
    usual: Vector = ()
    """Recent averages of the daily and weekly profiles, against which their next values are a rise or a fall."""
    pending: tuple[Issued, ...] = ()
    samples: tuple[Vector, ...] = ()
    """Scored forecasts that are not yet in `moments`: the terms, then the outcome."""
    moments: Vector = ()
    plain_weights: Vector = _PRIOR
    cycle_weights: Vector = (0.0,) * _CYCLE_TERMS
    plain_loss: float = 0.0
    cyclic_loss: float = 0.0
    dispersions: Vector = (0.0, 0.0)
    """Twice the mean square of under-forecasts, per unit of rate, over each of `_ERROR_SPANS`."""
    scored: int = 0

    @property
    def dispersion(self) -> float:
        return 0.4 * self.dispersions[0] + 0.6 * self.dispersions[1]

    @property
    def trusts_cycles(self) -> bool:
        return self.cyclic_loss < _MARGIN * self.plain_loss

    def advance(
        self,
        rate: float,
        now: float,
        elapsed: float,
        interval: float,
        lead: float,
        cycles: tuple[Profile, ...],
        caution: Caution = FOR_REQUESTS,
    ) -> tuple[float, float]:
        """Takes the latest rate; gives the rate expected in `lead` seconds and its standard error."""
        floor = 1 / interval  # one request per tick: below this, a rate says little about its own variance
        while self.pending and self.pending[0].due <= now + interval / 2:
            self._score(self.pending[0], rate, floor, max(elapsed, lead / _MOST_PENDING), caution.outlier)
            self.pending = self.pending[1:]

        self.ticks += 1
        self.averages = averages = tuple(
            old + (rate - old) * max(-math.expm1(-elapsed / (span * interval)), 1 / self.ticks)
            for old, span in zip(self.averages or (rate,) * len(_SPANS), _SPANS, strict=True)
        )
        terms: Vector = tuple(map(sub, (rate, *averages), averages))
        base = averages[-1]
        plain = max(0.0, base + sum(map(mul, terms, self.plain_weights)))
        cycle_terms = self._cycle_terms(cycles, now, lead, plain) if cycles else (0.0,) * _CYCLE_TERMS
        cyclic = max(0.0, plain + sum(map(mul, cycle_terms, self.cycle_weights)))

        # A change far beyond the usual error is a new level, whatever the weights say.
        dispersion = self.dispersion
        reach = _SURGE * math.sqrt((dispersion + floor) * (min(plain, averages[0]) + floor))
        expected = min(plain, averages[0] + 2 * reach)
        if cycles and self.trusts_cycles:
            expected += cyclic - plain
        expected = max(expected, rate - reach, 0.0)
        if not self.pending or now + lead - self.pending[-1].due >= lead / _MOST_PENDING - interval / 2:
            issued = Issued(now + lead, base, terms + cycle_terms, plain, cyclic, expected)
            self.pending = (*self.pending[-2 * _MOST_PENDING :], issued)
        # Until it has seen how the traffic behaves, it takes it to be bursty.
        unknown = caution.first_error * expected * math.exp(-self.scored / _FIRST_TICKS)
        return expected, math.sqrt(dispersion * expected + unknown**2)

    def _cycle_terms(self, cycles: tuple[Profile, ...], now: float, lead: float, plain: float) -> Vector:
        terms: list[float] = []
        usual = []
        for profile, cycle, before in zip(cycles, (DAY, WEEK), self.usual or (-1.0, -1.0), strict=True):
            present, ahead = profile.at(cycle, now), profile.at(cycle, now + lead)
            if present is None or ahead is None:
                usual.append(-1.0)
                terms += (0.0, 0.0)
            else:
                usual.append(present if before < 0 else before + (present - before) / (2 * _SPANS[0]))
                terms += (ahead - usual[-1], ahead - plain)
        self.usual = tuple(usual)
        return tuple(terms)

    def _score(self, issued: Issued, rate: float, floor: float, spacing: float, outlier: float) -> None:
        scale = 1 / math.sqrt(max(issued.plain, issued.base) + floor)
        keep = math.exp(-spacing / _MEMORY)
        self.plain_loss = keep * self.plain_loss + ((rate - issued.plain) * scale) ** 2
        self.cyclic_loss = keep * self.cyclic_loss + ((rate - issued.cyclic) * scale) ** 2
        shortfall = 2 * max(rate - issued.expected, 0.0) ** 2 / (max(issued.expected, rate / 4) + floor)
        self.scored += 1
        # One jump must not swell the pool for hours.
        self.dispersions = tuple(
            old + (min(shortfall, outlier * (old + floor)) - old) / min(self.scored + 8, span)
            for old, span in zip(self.dispersions, _ERROR_SPANS, strict=True)
        )
        self.samples += (tuple(term * scale for term in (*issued.terms, rate - issued.base)),)
        if len(self.samples) >= _REFIT_EVERY:
            self._refit(keep**_REFIT_EVERY, floor)

    def _refit(self, keep: float, floor: float) -> None:
        samples = np.array(self.samples)
        moments = samples.T @ samples
        if self.moments:
            moments += keep * np.reshape(self.moments, moments.shape)
        self.samples, self.moments = (), tuple(moments.ravel().tolist())
        pull = _PRIOR_WEIGHT * (self.dispersion + floor) / 4 + 1e-9 * moments.trace()
        prior = np.array(_PRIOR + (0.0,) * _CYCLE_TERMS)
        gram, wanted = moments[:-1, :-1] + pull * np.eye(len(prior)), moments[:-1, -1] + pull * prior
        plain = len(_PRIOR)
        weights = np.linalg.solve(gram[:plain, :plain], wanted[:plain]).clip(0, 2)
        # The cycles are fitted to what the plain forecast gets wrong, so they earn credit for nothing else.
        unexplained = wanted[plain:] - gram[plain:, :plain] @ weights
        self.plain_weights = tuple(weights.tolist())
        self.cycle_weights = tuple(np.linalg.solve(gram[plain:, plain:], unexplained).clip(-2, 2).tolist())
