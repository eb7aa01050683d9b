"""One interval's traffic, in the same terms whichever signals a policy has."""

import math
from dataclasses import dataclass
from typing import NamedTuple

from trimtab.control.observation import Signals
from trimtab.control.plan import TargetPlan
from trimtab.control.record import Record
from trimtab.control.replicas.capacity import Capacity
from trimtab.control.replicas.curve import Curve
from trimtab.control.replicas.fit import SERVICE_VARIABILITY
from trimtab.control.replicas.sampling import Sampling

_LONGEST_SCRAPE = 120.0
_HANG_TICKS, _HANG_REQUESTS = 40, 20
_ROOMY = 0.5  # the use below which a rejection is not for want of room
_SATURATED = 0.9  # of the workers
_UNSEEN_LOAD = 1.2  # what a saturated pool with a hidden queue is taken to be offered, over what it completes
_STEADY = 0.75  # the use up to which a queue counts as steady


class Load(NamedTuple):
    rate: float
    """Arrivals per second."""
    backlog: float = 0.0
    """Requests waiting now, beyond those that a steady load keeps waiting."""
    waiting: float = 0.0
    """Requests waiting, on average."""
    rejected: float = 0.0
    """Per second, for want of room. Errors that come with room to spare are not the count's doing."""
    stretch: float | None = None
    """The latency that the curve expects at this load, over the service time. None until a load is proven."""
    unseen_slow: float = 0.0
    """The requests that a hidden queue is inferred to make too slow, over those that ended. It can exceed 1."""


@dataclass
class Meter(Record):
    """Remembers the last sample, because several quantities show only as a change from it."""

    last: Load | None = None
    ended: float = 0.0
    in_flight: float | None = None
    latency: float | None = None
    age: float = 0.0
    ready: tuple[int, ...] = ()
    """At the last few ticks: metrics lag, so they describe these replicas rather than today's."""
    silence: float = 0.0
    """Seconds for which a sudden end of all completions is still taken for a hang."""

    def forget(self) -> None:
        self.last, self.in_flight, self.latency, self.age, self.ready = None, None, None, 0.0, ()

    def repeats(self, signals: Signals, elapsed: float) -> bool:
        """Prometheus may scrape less often than we tick, and one sample is not several."""
        ended = signals.ended_rate
        same = (ended, signals.latency, signals.in_flight) == (self.ended, self.latency, self.in_flight)
        if not (same and signals.latency and self.last):
            return False
        return self.age + elapsed < _LONGEST_SCRAPE and signals.arrivals in (None, self.last.rate)

    def read(
        self,
        plan: TargetPlan,
        capacity: Capacity,
        sampling: Sampling | None,
        signals: Signals,
        ready: int,
        elapsed: float,
    ) -> Load | None:
        """The load, or None without a request rate. It teaches `capacity` through `sampling`, if that is given."""
        ended = signals.ended_rate
        if ended is None:
            self.forget()
            return None
        self._watch_for_a_hang(plan, signals, ended, elapsed)
        repeated = self.repeats(signals, elapsed)
        self.age, self.ready = self.age + elapsed, (*self.ready, ready)
        if repeated:
            return self.last
        span, self.age, counts, self.ready = self.age, 0.0, self.ready, self.ready[-2:]

        if pods := sum(counts[:-1] or counts) / len(counts[:-1] or counts):
            served = self._with_completions(signals, capacity.curve(plan), pods, span)
            # With arrivals alone, it takes two samples to see whether the pods keep up.
            learn = sampling is not None and (signals.completions, self.in_flight, self.latency) != (None, None, None)
            (sampling or Sampling()).take(plan, capacity, served, span, pods, counts, learn)
        curve = capacity.curve(plan)
        rate, in_flight = self._offered(signals, ended, curve.service if curve else 0.0, span)
        self.ended, self.in_flight, self.latency = ended, signals.in_flight, signals.latency
        self.last = _load(plan, curve, signals, rate, in_flight, pods, ready, span) if curve else Load(rate)
        if not capacity.proven:
            self.last = self.last._replace(stretch=None)
        return self.last

    def _with_completions(self, signals: Signals, curve: Curve | None, pods: float, span: float) -> Signals:
        """Arrivals that only lengthen the queue have not been served, and prove no capacity."""
        if signals.completions is not None or not signals.arrivals:
            return signals
        most = 3 * signals.arrivals
        if signals.in_flight is not None:
            held_back = 0.0 if self.in_flight is None else signals.in_flight - self.in_flight
        else:
            service = curve.service if curve else 0.0
            held_back = signals.arrivals * self._latency_growth(signals.latency or 0.0, signals.arrivals, service, span)
            # A standing queue does not show at all here, so nothing beyond the curve is believed.
            most = min(most, pods / curve.work) if curve else most
        return signals._replace(completions=min(max(signals.arrivals - held_back / span, 0.0), most))

    def _latency_growth(self, latency: float, rate: float, service: float, span: float) -> float:
        """Since the last sample. It is zero where chance could explain both latencies."""
        if self.latency is None or not rate or not latency:
            return 0.0
        notable = service * (1 + 2 * math.sqrt(SERVICE_VARIABILITY / (rate * span)))
        return latency - self.latency if max(latency, self.latency) > notable else 0.0

    def _offered(self, signals: Signals, ended: float, service: float, span: float) -> tuple[float, float]:
        """The arrival rate and the requests in flight. Completions flatten under overload, so they need correcting."""
        rate, in_flight, latency = signals.arrivals, signals.in_flight, signals.latency or 0.0
        growth = self._latency_growth(latency, ended, service, span)
        if rate is None and in_flight is not None:
            rate = max(0.0, ended + (0.0 if self.in_flight is None else in_flight - self.in_flight) / span)
        elif rate is None:
            # If latency grew, the requests that ended in this interval arrived within a shorter one.
            rate = ended / min(max(1 - growth / span, 1 / 3), 3)
        if in_flight is None:
            in_flight = rate * max(0.0, latency + growth / 2)
        return rate, in_flight

    def _watch_for_a_hang(self, plan: TargetPlan, signals: Signals, ended: float, elapsed: float) -> None:
        """With completions alone, a service that answers nothing looks like one that is asked nothing."""
        if ended or signals.arrivals is not None or signals.in_flight is not None:
            self.silence = 0.0
        elif self.ended * plan.interval >= _HANG_REQUESTS:
            self.silence = _HANG_TICKS * plan.interval
        else:
            self.silence = max(0.0, self.silence - elapsed)


def _load(
    plan: TargetPlan,
    curve: Curve,
    signals: Signals,
    rate: float,
    in_flight: float,
    pods: float,
    ready: int,
    span: float,
) -> Load:
    use, by_chance = rate * curve.work / max(pods, 1e-9), curve.queue(rate, pods, span)
    beyond_slots = max(0.0, in_flight - max(pods, ready) * curve.concurrency)
    # Where pods have queues of their own, some always wait. Those are the pool's business, and no backlog.
    steady = curve.queue(min(rate, _STEADY * pods / curve.work), pods, span)
    backlog = max(0.0, (beyond_slots if signals.waiting is None else signals.waiting) - steady)
    if signals.waiting is not None:
        waiting = signals.waiting
    else:
        # With room to spare, latency less service time is mostly noise.
        ended, rejected = signals.completions or rate, signals.rejected or 0.0
        seen = in_flight if signals.latency is None else ended * signals.latency
        noise = math.sqrt(SERVICE_VARIABILITY * ended / span) * curve.service
        waiting = seen - (ended - rejected) * curve.service if max(by_chance, backlog) > noise / 4 else by_chance
    unseen = 0.0
    if plan.hides_queue:
        waiting = max(waiting, by_chance)
        unseen = curve.share_delayed(rate, pods, plan.goal.seconds) if plan.goal else 0.0
        # With every worker busy, completions are flat however much is offered.
        if use > _SATURATED and (signals.in_flight or 0.0) >= _SATURATED * pods * curve.concurrency > 1:
            rate, unseen = _UNSEEN_LOAD * rate, _UNSEEN_LOAD
    rejected = (signals.rejected or 0.0) if use > _ROOMY or backlog else 0.0
    return Load(rate, backlog, waiting, rejected, 1 + by_chance / (rate * curve.service or 1.0), unseen)
