"""A spell of slow or failing requests, and whether more replicas do anything for it. See docs/explanation/incidents.md.

A saturated dependency looks just like a slower release until pods are added. So the count may rise, up to twice
what the load needed before, and what the new pods deliver decides between going further and going back.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

from trimtab.control.observation import Note
from trimtab.control.record import Record
from trimtab.control.replicas.capacity import Capacity
from trimtab.control.replicas.floor import Floor
from trimtab.control.replicas.forecast import Forecast
from trimtab.control.replicas.normal import Normal, Scrape
from trimtab.control.replicas.sampling import Sampling
from trimtab.control.replicas.steering import Steering
from trimtab.control.replicas.tuning import Tuning

_STEP = 1.3  # the least growth in pods that can show anything
_HELPS, _MOSTLY, _NEARLY_ALL = 0.4, 0.55, 0.7  # shares of the gain that would be in proportion to the pods
_QUICKER, _AS_MUCH, _MOVED, _COLLAPSED = 0.7, 1.05, 1.25, 0.25
_IDLER, _SPARE = 0.9, 0.6  # times a pod's normal CPU use
_PATIENCE, _PATIENCE_WHEN_COLLAPSED, _FEWEST_REQUESTS = 90.0, 240.0, 30
_FEWEST_SCRAPES, _SWEEP = 3, 480.0
_OVER_AFTER, _NORMAL_AFTER, _RETRY_AFTER = 60.0, 600.0, 1800.0
_MOST_AT_ONCE, _PILED_UP = 8.0, 5.0


class Lessons(NamedTuple):
    """All that had been learned when the spell began. Nothing changes these copies."""

    capacity: Capacity
    sampling: Sampling
    forecast: Forecast
    steering: Steering
    tuning: Tuning
    floor: Floor
    peak: float


class Tally(NamedTuple):
    """What about that many pods have delivered, with older samples fading."""

    pods: int = 0
    seconds: float = 0.0
    requests: float = 0.0

    @property
    def rate(self) -> float:
        return self.requests / self.seconds if self.seconds else 0.0

    def plus(self, scrape: Scrape, pods: int) -> "Tally":
        keep = math.exp(-scrape.served * scrape.seconds / 150 - scrape.seconds / _PATIENCE)
        return Tally(pods, keep * self.seconds + scrape.seconds, keep * self.requests + scrape.served * scrape.seconds)

    def noise(self, other: "Tally") -> float:
        """The standard deviation of the difference between their rates."""
        return math.hypot(*(math.sqrt(each.requests + 1) / each.seconds for each in (self, other)))


@dataclass
class Incident(Record):
    lessons: Lessons
    start: float
    work: float
    """Replica-seconds per request, before it began."""
    demand: float
    pool: float
    before: Tally = Tally()  # noqa: RUF009 (a tuple)
    after: Tally = Tally()  # noqa: RUF009 (a tuple)
    """The pods that are on trial or, once they have been found useless, those that have run since."""
    waited: float = 0.0
    """Seconds for which `after` has told the same story."""
    slowdown: float = 1.0
    """How many times more pods than before each request has been shown to need."""
    worst_latency: float = 0.0
    """In the trial or, if that ended with no request failing, at its end."""
    was_busier: bool = False
    has_spare: bool = False
    """Whether pods that ran short of CPU now mostly idle. More would not be used either."""
    no_busier: bool = False
    """Whether requests turned slow while the pods did no more than usual. New ones may then be retries."""
    most_offered: float = 0.0
    ceiling: int = 0
    unpressed: float = 0.0
    """Seconds since the rule last asked for more than the ceiling."""
    calm: float = 0.0
    futile: Note | None = None
    futile_for: float = 0.0
    was_futile: bool = False
    least: int = 0
    """The most pods that have been seen to help."""
    helped_to: float = 0.0
    """The latency with those."""
    rate: float = 0.0
    """The load to size by while more replicas are futile."""
    is_failing: bool = False
    is_stalled: bool = False
    """Whether almost every request is offered, takes long and fails."""
    cpu_on_trial: float = 0.0
    is_blind: bool = False
    """Whether nothing gets through and there is no CPU use to read, so that work on the requests would not show."""

    def follow(self, scrape: Scrape, rate: float, normal: Normal) -> None:
        """Takes a new sample, in which `rate` requests per second were offered."""
        cpu = normal.cpu_change(scrape)
        self.calm = 0.0 if normal.is_distressed(scrape) else self.calm + scrape.seconds
        self.unpressed, self.most_offered = self.unpressed + scrape.seconds, max(self.most_offered, rate)
        piled_up = scrape.in_flight > _PILED_UP * max(normal.gauge, scrape.ended * scrape.latency, 1.0)
        self.is_failing = normal.is_failing(scrape) or scrape.served < _NEARLY_ALL * rate or piled_up
        is_quick = scrape.latency and not normal.is_slow(scrape)
        self.is_stalled = (
            normal.is_failing(scrape) and scrape.served < _COLLAPSED * min(rate, normal.served) and not is_quick
        )
        self.was_busier |= normal.is_busier(scrape)
        self.has_spare = self.was_busier and cpu is not None and cpu < _SPARE
        if not self.calm:
            self.is_blind = cpu is None and scrape.served < _COLLAPSED * normal.served
            if self.futile:
                self._review(scrape, normal, cpu)
            else:
                self._test(scrape, rate, normal, cpu)
        delivered = max(normal.ended, _MOVED * max(scrape.served, self.before.rate * bool(self.futile)))
        doubted = (self.no_busier or self.futile) and not (self.is_blind or self.calm)
        # Clients that wait send less, so a lower rate is no sign of less demand.
        self.rate = rate if self.calm else min(max(rate, normal.ended), delivered if doubted else math.inf)
        self.ceiling = self.ceiling_at(self.rate)

    def rescale(self, more_work: float) -> None:
        """For requests that are known to have grown: the same pods would have served fewer of them."""
        self.work *= more_work
        self.before, self.after = (
            each._replace(requests=each.requests / more_work) for each in (self.before, self.after)
        )

    def ceiling_at(self, rate: float) -> int:
        demand = rate * self.work * self.slowdown
        most = 2 * demand + 1.5 * self.pool * math.sqrt(max(demand / max(self.demand, 1.0), 1.0))
        next_trial = 0 if self.futile or self.has_spare else math.ceil(_STEP * self.before.pods)
        return max(math.floor(most), next_trial)

    def is_over(self, scrape: Scrape) -> bool:
        return self.calm >= max(_OVER_AFTER, 2.5 * scrape.seconds)

    def is_worsening(self, latency: float) -> bool:
        return latency > _STEP * self.helped_to

    def floor(self, current: int) -> int:
        """While requests fail, replicas go only once they have been seen to be of no use."""
        if self.futile:
            return self.least
        # Where nothing gets through, the rule has no latency to learn from and would not ask for the trial.
        return self.ceiling if self.is_stalled else min(current, self.ceiling) * self.is_failing

    @property
    def sweep(self) -> int | None:
        """Where no work would show, each count is tried in turn: a storm may need more pods, or fewer calls."""
        if not (self.futile and self.is_blind) or self.calm:
            return None
        usual = self.demand + self.pool
        return math.ceil(usual * math.pow(max(self.ceiling / usual, 1.0), 1 - self.futile_for % _SWEEP / _SWEEP))

    def has_become_normal(self, scrape: Scrape, normal: Normal) -> bool:
        if self.futile:
            is_steady = self.worst_latency / _MOVED < scrape.latency < self.worst_latency * _MOVED
            return self.futile_for > _RETRY_AFTER and is_steady and not self.is_failing
        return self.unpressed > (2 * _RETRY_AFTER if normal.is_failing(scrape) else _NORMAL_AFTER)

    def _test(self, scrape: Scrape, rate: float, normal: Normal, cpu: float | None) -> None:
        self.worst_latency = max(self.worst_latency, scrape.latency)
        if normal.is_busier(scrape) and scrape.served < _NEARLY_ALL * rate and not normal.is_failing(scrape):
            # Busy pods that deliver less need no trial: each request costs more CPU than it did.
            self.slowdown = max(self.slowdown, min(self._measured_slowdown(scrape, rate, normal), _MOST_AT_ONCE))
        if not self.before.seconds or scrape.pods <= self.before.pods:
            if not self.least:
                self.no_busier = self._looks_no_busier(scrape, rate, normal, cpu)
            self.before, self.after, self.waited = self.before.plus(scrape, scrape.pods), Tally(), 0.0
        elif scrape.pods >= _STEP * self.before.pods:
            if scrape.pods > _STEP * self.after.pods:
                self.after, self.waited = Tally(scrape.pods), 0.0
            recovering = scrape.served > _MOVED * self.after.rate + _COLLAPSED * normal.served and self.after.seconds
            self.waited = 0.0 if recovering else self.waited + scrape.seconds
            self.after = self.after.plus(scrape, self.after.pods)
            self._judge(scrape, rate, normal)

    def _looks_no_busier(self, scrape: Scrape, rate: float, normal: Normal, cpu: float | None) -> bool:
        if scrape.served > _AS_MUCH * normal.served:
            return False
        if cpu is not None:
            return cpu < (1 / _IDLER if self.no_busier else _IDLER)
        return self.no_busier or (normal.is_slow(scrape) and rate < _MOVED * normal.ended)

    def _judge(self, scrape: Scrape, rate: float, normal: Normal) -> None:
        before, after, noise = self.before, self.after, self.after.noise(self.before)
        gain, possible = after.rate - before.rate, before.rate * (after.pods / before.pods - 1)
        wanted = min(possible, max(rate - before.rate, (_STEP - 1) * before.rate))
        collapsed = after.rate < _COLLAPSED * normal.served
        busier = normal.is_busier(scrape) or (collapsed and (normal.cpu_change(scrape) or 0.0) > _IDLER)
        quicker = 0 < scrape.latency * scrape.chance < _QUICKER * self.worst_latency
        patience = (_PATIENCE_WHEN_COLLAPSED if collapsed else _PATIENCE) + 2 * normal.latency
        is_due = (
            self.waited >= max(patience, _FEWEST_SCRAPES * scrape.seconds) and self.waited * rate >= _FEWEST_REQUESTS
        )

        serves_more = not collapsed and gain > _HELPS * wanted + 2 * noise
        may_be_the_release = self.is_blind and normal.released > 0
        if serves_more or busier or (is_due and (may_be_the_release or (quicker and not self.is_failing))):
            self._credit(scrape, rate, normal, gain > _MOSTLY * possible or collapsed or busier, quicker)
            return
        if is_due and not collapsed and _MOVED * after.rate + noise < before.rate:
            # Rates trail the truth, so the first pods were credited with traffic from before the incident.
            self.before, self.after, self.waited = after, Tally(), 0.0
            return
        # Where nothing fails, a finding matters only if the rule is asking for more to no purpose.
        chasing = self.unpressed < self.waited and self.is_worsening(scrape.latency) and not normal.costs_more(scrape)
        enough_to_tell = scrape.pods > self.rate * self.work * self.slowdown
        falls_short = collapsed or gain + noise < _NEARLY_ALL * possible
        if is_due and (self.is_failing or chasing) and enough_to_tell and falls_short:
            self.futile, self.was_futile = _explained(before, after, scrape, normal.cpu_change(scrape)), True
            self.cpu_on_trial = scrape.cpu or 0.0
            self.before, self.after, self.waited, self.futile_for = after, Tally(), 0.0, 0.0
            self.slowdown, self.worst_latency = 1.0, 0.0 if self.is_failing else scrape.latency
        elif is_due and self.is_failing and self.waited >= 2 * patience and scrape.pods >= self.ceiling:
            self.before, self.after, self.waited = after, Tally(), 0.0  # too close to call, so more pods are tried

    def _credit(self, scrape: Scrape, rate: float, normal: Normal, in_proportion: bool, quicker: bool) -> None:
        """The ceiling goes to twice the need only if the pods on trial pull their weight and are not yet enough."""
        needed = self._measured_slowdown(scrape, rate, normal) / (1 if in_proportion and not quicker else 2)
        if not self.has_spare:
            self.slowdown = min(max(needed, self.slowdown), _MOST_AT_ONCE * self.slowdown)
        self.least, self.helped_to, self.worst_latency = self.after.pods, scrape.latency, scrape.latency
        self.before, self.after, self.waited = self.after, Tally(), 0.0
        self.no_busier &= not in_proportion

    def _measured_slowdown(self, scrape: Scrape, rate: float, normal: Normal) -> float:
        """Taking the pods to be full. They may have worked on the requests that failed."""
        done = rate if normal.is_failing(scrape) else scrape.served
        return min(scrape.pods / max(done * self.work, 1e-9), (scrape.latency or math.inf) / normal.latency)

    def _review(self, scrape: Scrape, normal: Normal, cpu: float | None) -> None:
        """The finding stands only while the pods deliver what they did, and not for ever."""
        self.futile_for += scrape.seconds
        self.after = after = self.after.plus(scrape, scrape.pods)
        before, noise = self.before, 3 * after.noise(self.before) + 0.05 * normal.served
        fell, rose = _MOVED * after.rate + noise < before.rate, after.rate > _MOVED * before.rate + noise
        if before.rate > _COLLAPSED * normal.served and _STEP * after.pods <= before.pods:
            fell |= after.rate < before.rate * max(math.sqrt(after.pods / before.pods), 0.6) - noise / 6
        fell |= 0 < _MOVED * scrape.chance * self.worst_latency < scrape.latency
        busy = (cpu or 0.0) > _MOVED * max(1.0, after.rate / max(normal.served, 1e-9)) * _IDLER
        busy |= self.is_stalled and (cpu or 0.0) > _IDLER and (scrape.cpu or 0.0) > _MOVED * self.cpu_on_trial
        self.waited = self.waited + scrape.seconds if fell or rose or busy else 0.0
        if self.waited >= (_PATIENCE if rose else _OVER_AFTER / 2) or self.futile_for > 2 * _RETRY_AFTER:
            # If things get worse just as the pods go, then they did help.
            self._reopen(2.0 if fell and self.futile_for < _NORMAL_AFTER / 2 else 1.0)
        elif self.is_blind and self.futile_for > _RETRY_AFTER:
            self._reopen(2.0)

    def _reopen(self, slowdown: float) -> None:
        self.futile, self.slowdown, self.no_busier = None, slowdown, False
        self.before, self.after, self.waited, self.unpressed = self.after, Tally(), 0.0, 0.0


def _explained(before: Tally, after: Tally, scrape: Scrape, cpu: float | None) -> Note:
    used = "" if cpu is None else f", and a pod used {cpu:.0%} of its usual CPU"
    return Note(
        "NoGainFromReplicas",
        f"{before.pods} pods served {before.rate:.3g} requests per second and {after.pods} served {after.rate:.3g},"
        f" at a latency of {scrape.latency:.3g}s{used}. Look for a saturated dependency, clients that keep their"
        " connections to the old pods, or retries.",
    )
