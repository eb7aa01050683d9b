"""Two ways in which exporters miscount the pods' work: requests that vanish, and answers that took no work."""

import math
from dataclasses import dataclass

from trimtab.control.observation import Histogram, Signals
from trimtab.control.record import Record
from trimtab.control.replicas.curve import Curve
from trimtab.control.replicas.normal import Normal, Scrape

_RATE_LAG = 120.0  # a rate is a mean over a window, so it trails the gauge of requests in flight
_COUNTER_ERROR, _GAUGE_MARGIN = 0.005, 1.75
_MOST_ATTEMPTS = 3
_PARTLY = 1.2
_FLOOD = 1.5  # the factor by which the rate must have risen, and the latency fallen
_MORE = 1.05
_FIRST_STEP, _STEP_IN_A_FLOOD = 3.0, 1.4  # times what full pods serve
_LONGEST_FLOOD = 86400.0


@dataclass
class Corrections(Record):
    open: float = 0.0
    """Requests that have started, and have neither ended nor been given up for lost."""
    in_flight: float = 0.0
    most_in_flight: float = 0.0
    most_offered: float = 0.0
    """The highest rate of late at which requests must have arrived."""
    longest: float = 0.0
    """The highest mean latency of late."""
    abandoned: float = 0.0
    """Per second: requests that started and will never be counted as ended."""
    strays: float = 0.0
    """Per second: answers so quick that the pods cannot have worked on them."""
    in_part: bool = False
    """Whether this sample may hold the first or the last of them, which are too few to be told from the others."""
    before: float = 0.0
    """The rate before they began."""
    flood: float = 0.0
    """Seconds for which there have been such answers."""

    def applied_to(self, signals: Signals) -> Signals:
        if self.abandoned and signals.completions is not None:
            signals = _with_failures(signals, self.abandoned)
        return _without_quickest(signals, self.strays) if self.strays else signals

    def forget(self) -> None:
        self.open = self.abandoned = self.strays = self.flood = 0.0

    def count_abandoned(self, signals: Signals, scrape: Scrape, normal: Normal, most_served: float) -> None:
        """`most_served` is the rate at which the ready pods can work through requests."""
        keep = math.exp(-scrape.seconds / _RATE_LAG)
        growth = (scrape.in_flight - self.in_flight) / scrape.seconds
        self.in_flight, self.abandoned = scrape.in_flight, 0.0
        # While nothing ends, the last latency is the best guess at how long clients wait.
        self.longest = max(scrape.latency, keep * self.longest) if scrape.latency else self.longest
        self.most_offered = max(scrape.ended + growth, keep**0.1 * self.most_offered)
        if signals.completions is None:
            return
        if signals.arrivals is not None:
            held = 2 * signals.arrivals * self.longest if signals.in_flight is None else signals.in_flight
            self.most_in_flight = max(held, keep * self.most_in_flight)
            gap = ((1 - _COUNTER_ERROR) * signals.arrivals - signals.completions) * scrape.seconds
            most = _GAUGE_MARGIN * self.most_in_flight + 2
            self.abandoned = max(min(gap, self.open + gap - most), 0.0) / scrape.seconds
            self.open = max(min(self.open + gap, most if gap > 0 else held), 0.0)
        elif (
            normal.known
            and normal.is_crowded(scrape)
            and (normal.is_slow(scrape) or _FLOOD * scrape.ended < normal.ended)
        ):
            # Nothing counts the starts, but by Little's law far more are in flight than those that end can explain.
            implied = (scrape.in_flight - normal.gauge) / max(self.longest, normal.latency)
            if implied > 2 * (scrape.ended + abs(growth)):
                most = max(min(most_served, _MOST_ATTEMPTS * self.most_offered), normal.ended)
                self.abandoned = max(min(implied, most) - scrape.ended - max(growth, 0), 0.0)

    def count_strays(self, scrape: Scrape, normal: Normal, curve: Curve, proven: float, hides_queue: bool) -> None:
        """By Little's law, the requests that the pods hold say how many they work on, however many are answered."""
        more_but_quicker = scrape.ended > _PARTLY * normal.ended and _PARTLY * scrape.latency < curve.service
        self.in_part = self.strays > 0 or (more_but_quicker and scrape.ended * scrape.latency < _PARTLY * normal.held)
        self.strays = 0.0
        # Requests that the pods' CPU use keeps step with are work, however quick.
        are_work = normal.cpu and (scrape.cpu or 0.0) * normal.ended > normal.cpu * scrape.ended / _PARTLY
        self.before = self.before if self.flood else normal.ended
        if normal.known and scrape.ended > _FLOOD * normal.ended and not are_work:
            begins = _FLOOD * scrape.latency * scrape.chance < min(curve.service, normal.latency)
            if self.flood or (begins and 0 < scrape.ended * scrape.latency < _MOST_ATTEMPTS * normal.held + 3):
                held = scrape.ended * scrape.latency / scrape.pods
                use = held / curve.concurrency if hides_queue else curve.use_holding(held, scrape.pods)
                worked = max(use * scrape.pods / curve.work, self.before / 2)
                if scrape.served < _FLOOD * max(worked, normal.served):
                    worked = self._demand_among_refusals(scrape, normal, proven)
                self.strays = scrape.ended - worked if _FLOOD * worked < scrape.ended else 0.0
        self.flood = self.flood + scrape.seconds if self.strays else 0.0

    @property
    def is_lasting(self) -> bool:
        """Quick answers that have gone on for a day are part of the service's traffic."""
        return self.flood > _LONGEST_FLOOD

    def _demand_among_refusals(self, scrape: Scrape, normal: Normal, proven: float) -> float:
        """Pods that have filled up refuse quickly too, and that is demand."""
        if scrape.served < proven * scrape.pods:
            return scrape.served + normal.failed
        noise = 3 / math.sqrt(max(normal.served * scrape.seconds, 1.0))
        filled_with_it = scrape.served > (_MORE + noise) * normal.served and self.flood <= scrape.seconds
        return scrape.served * (_FIRST_STEP if filled_with_it else _STEP_IN_A_FLOOD)


def _with_failures(signals: Signals, rate: float) -> Signals:
    buckets = signals.latency_buckets
    return signals._replace(
        completions=(signals.completions or 0.0) + rate,
        rejected=(signals.rejected or 0.0) + rate,
        latency_buckets=buckets and Histogram(buckets.bounds, (*buckets.rates[:-1], buckets.rates[-1] + rate)),
    )


def _without_quickest(signals: Signals, rate: float) -> Signals:
    def less(total: float | None) -> float | None:
        return None if total is None else max(total - rate, 0.0)

    ended, buckets = signals.ended_rate, signals.latency_buckets
    if not ended or ended <= rate:
        return signals
    return signals._replace(
        arrivals=less(signals.arrivals),
        completions=less(signals.completions),
        rejected=less(signals.rejected),
        latency=signals.latency and signals.latency * ended / (ended - rate),
        latency_buckets=buckets and Histogram(buckets.bounds, tuple(max(each - rate, 0.0) for each in buckets.rates)),
    )
