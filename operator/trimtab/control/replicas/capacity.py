"""What one pod can carry: the fitted curve, and how far it may be trusted."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple, Self

from trimtab.control.decision import PodCapacity
from trimtab.control.observation import Signals
from trimtab.control.plan import TargetPlan
from trimtab.control.record import Record
from trimtab.control.replicas.curve import Curve
from trimtab.control.replicas.first_guess import UNSTATED, USUAL_USE, by_tokens, first_guess
from trimtab.control.replicas.fit import SERVICE_VARIABILITY, Fit, Sample
from trimtab.control.replicas.hidden import HiddenQueue
from trimtab.control.replicas.tokens import Size, Tokens

# docs/explanation/estimators.md says where each of these comes from.
_STATED_DOUBT, _GUESSED_DOUBT, _EXPLORING_DOUBT = 0.05, 0.5, 0.1  # standard deviations of a logarithm
_OPTIMISM, _NEARS_LIMIT = 1.3, 0.6  # the most credit, and the use at which it begins
_QUEUEING = 1.3  # the rise in latency that shows load
_STEP, _NEAR_PROVEN = 1.15, 0.9  # times the proven throughput
_ANY_POD_HOLDS = 0.5  # requests at once: even a single worker is then half idle
_UNSURPRISING, _NOTABLY = 3.0, 1.05
_SATURATED = 0.9  # the use at which pods are taken to be when they queue long before the curve says so
_TRIAL, _HALVING, _PROOF_MEMORY = 600.0, 3600.0, 3 * 86400.0


class Trial(NamedTuple):
    """A sharp cut of the concurrency, which is taken back if more pods do not bring the latency down."""

    seconds: float
    concurrency: float
    """Before the cut."""
    throughput: float


@dataclass
class Capacity(Record):
    fit: Fit = field(default_factory=Fit)
    hidden: HiddenQueue = field(default_factory=HiddenQueue)
    stated: float = 0.0
    """The policy's concurrency when the fit began."""
    guessed_service: float = 0.0
    """The service time with which it began."""
    seconds: float = 0.0
    proven: float = 0.0
    """The highest throughput that a pod has lately kept up."""
    carried: float = 0.0
    """The throughput over the last few samples."""
    exploring: bool = False
    """Whether load has yet to show in the latency. Until it does, the fit is only a lower bound."""
    quickest: float = 0.0
    """The lowest latency in that time."""
    trial: Trial | None = None
    usual_service: float = 0.0
    """Follows the service time slowly. Sizing never goes below it: errors are quick, and then they stop."""
    usual_concurrency: float = 0.0
    """The last that went with about that service time."""
    quick_for: float = 0.0
    """Seconds for which the service time has been under half of the usual."""
    recheck: float = 0.0
    """Seconds until a cut for fewer cores is explored beyond: it may be that only the request fell, and no limit."""
    cores: float = 0.0
    """What a pod had when that was last known."""
    size: Size | None = None
    """Of the model server's requests that the fit describes."""
    cache_work: float = 0.0
    """The replica-seconds that each takes by its room in the KV cache or the batch alone."""

    def copy(self) -> Self:
        twin = super().copy()
        twin.fit, twin.hidden = self.fit.copy(), self.hidden.copy()
        return twin

    def curve(self, plan: TargetPlan) -> Curve | None:
        """The one to size by. None until a request has completed."""
        stated = plan.replicas.concurrency
        if not self.fit.mean or self.stated != stated:
            return Curve(plan.service_time, stated, stated, 1.0) if plan.service_time else None
        service, concurrency, slots, pooling = self.fit.curve
        # A pod that is never loaded never shows what it can do, so as it nears the fit's limit it is given credit.
        credit = min(max(self.proven * service / concurrency / _NEARS_LIMIT, 1.0), _OPTIMISM)
        hope = credit if self.exploring and plan.mode == "Auto" else 1.0
        usual = min(self.usual_service, concurrency / self.proven) if self.proven else 0.0
        curve = Curve(max(service, usual, plan.service_time or 0.0), concurrency * hope, slots * hope, pooling)
        return self._bound(plan, curve)

    def _bound(self, plan: TargetPlan, curve: Curve) -> Curve:
        if curve.work < self.cache_work:
            curve = curve._replace(concurrency=curve.service / self.cache_work)
        return self.hidden.bound(curve) if plan.hides_queue else curve

    @property
    def in_doubt(self) -> bool:
        """Whether the latency at present is down to the curve being wrong, or to errors, and not to the pool."""
        return bool(self.trial or self.quick_for)

    def estimate(self, plan: TargetPlan) -> PodCapacity | None:
        if not self.fit.mean or self.stated != plan.replicas.concurrency:
            return None
        curve = self._bound(plan, self.fit.curve)
        most, margin = 1 / curve.work, math.exp(2 * math.hypot(self.fit.doubt, _STATED_DOUBT))
        low = max(most / margin, min(self.proven, most) / _STEP)
        return PodCapacity(most, low, None if self.exploring else most * margin, self.proven)

    def fewest(self, plan: TargetPlan, rate: float) -> int:
        """The count below which each pod would be more than a step beyond what it has been seen to carry."""
        if not self.fit.mean:
            return 0
        # Most of a model server's work may come after the first token.
        held = _ANY_POD_HOLDS * (min(self.fit.curve.concurrency, 1.0) if plan.first_token else 1.0)
        return math.floor(rate / (_STEP * max(self.proven, held / self.fit.curve.service)))

    def begin(self, plan: TargetPlan, signals: Signals, rate: float, latency: float, pods: float) -> None:
        stated = plan.replicas.concurrency
        # Faulty metrics never give a whole sample, and guessing afresh from each would make demand follow the count.
        if self.stated == stated and (self.usual_service or (signals.problem and self.guessed_service)):
            return
        queued = (signals.waiting or 0.0) / signals.in_flight if signals.in_flight else 0.0
        service = plan.service_time or latency * (1 - queued if queued < 1 else 1)
        busy = rate * service / pods
        guess = (
            by_tokens(plan, self.size, busy, latency) if plan.first_token else first_guess(plan, signals, busy, pods)
        )
        self.start_from(stated, service, guess.concurrency, guess.is_stated)
        self.exploring = guess.may_be_far_more
        self.hidden.workers = self.hidden.workers or math.ceil(min(guess.concurrency, busy / USUAL_USE))
        self.usual_service = 0.0  # until there is a whole sample, each scrape makes a new guess

    def start_from(self, stated: float, service: float, concurrency: float, trusted: bool = True) -> None:
        trusted = trusted and stated != UNSTATED
        self.fit.begin(service, concurrency, _STATED_DOUBT if trusted else _GUESSED_DOUBT)
        self.exploring, self.quickest, self.trial = not trusted, 0.0, None
        self.guessed_service, self.usual_concurrency = service, 0.0
        self.hidden = HiddenQueue(concurrency if trusted else 0.0)
        self.stated, self.seconds, self.usual_service, self.quick_for = stated, 0.0, service, 0.0

    def resize(self, cores: float, used: float | None) -> None:
        """`used` is the CPU seconds per request."""
        before, self.cores = self.cores, cores
        if not before or before == cores or not self.fit.mean:
            return
        self.fit.widen(math.log(cores / before) / 2, math.log(cores / before))
        # Fewer cores carry less as soon as they are the bottleneck. That more of them help has yet to be seen.
        busy = min(used / self.fit.curve.work, before) if used else before
        if cores > _QUEUEING * before:
            self.exploring, self.quickest = True, 0.0
        elif busy / 2 < cores < busy:
            # A deeper cut is more likely of the request alone. If not, the next scrape shows it.
            self.fit.scale(1.0, cores / busy)
            self.proven *= cores / busy
            self.recheck = _TRIAL

    def follow_size(self, cores: float, capacity: float, latency: float) -> None:
        """For a size that the controller chose. A higher load is still approached in small steps."""
        proven, carried, self.cores, self.trial = self.proven, self.carried, cores, None
        if self.fit.mean:
            # A `latency` below the service time shows that waiting had passed for work.
            quicker = min(latency / self.fit.curve.service, 1.0) if capacity > 1 else 1.0
            self.rescale(quicker, quicker * capacity)
            self.proven, self.carried = min(self.proven, proven), min(self.carried, carried)
            self.fit.widen(math.log(capacity) / 4, math.log(capacity) / 4)

    def prove_again(self, throughput: float) -> None:
        """Any load per pod above this one is approached in small steps."""
        self.proven = self.carried = min(throughput, self.proven)
        self.fit.widen(0.0, _GUESSED_DOUBT / 2)

    def rescale(self, service: float, concurrency: float) -> None:
        """For a change in the requests that is known from elsewhere."""
        if self.fit.mean:
            self.fit.scale(service, concurrency)
            self.usual_service, self.usual_concurrency = (
                self.usual_service * service,
                self.usual_concurrency * concurrency,
            )
            self.proven, self.carried = self.proven * concurrency / service, self.carried * concurrency / service

    def follow_tokens(self, tokens: Tokens, latency: float | None) -> None:
        before, self.size, self.cache_work = self.size, tokens.size or self.size, tokens.cache_work
        if not (before and self.size and self.fit.mean):
            return
        slower, more_work = self.size.over(before)
        if latency and slower > _NOTABLY:
            # Otherwise the fit would take a first token that is quicker than expected for less work.
            slower = min(slower, max(latency / self.fit.curve.service, 1.0))
        self.rescale(slower, slower / more_work)
        self.guessed_service, self.quickest = slower * self.guessed_service, slower * self.quickest
        self.fit.widen(0.0, math.log(more_work) / 4)  # tokens are only a rough measure of the work

    def learn(self, plan: TargetPlan, sample: Sample) -> None:
        meets_target = not plan.goal or sample.latency < plan.goal.seconds
        # Under weights any load counts as proven, so there it is the fit's youth that leaves the guess in doubt.
        untried = not self.proven or (not plan.goal and self.seconds < _TRIAL)
        if meets_target and untried and not plan.service_time and sample.latency < self.guessed_service / 2:
            # The guess was made in an overload, so `begin` makes another.
            self.usual_service = self.proven = self.carried = 0.0
            return
        self.seconds = min(self.seconds + sample.seconds, _PROOF_MEMORY)
        if self.trial:
            left = self.trial.seconds - sample.seconds
            self.trial = self.trial._replace(seconds=left) if left > 0 else None
        if 0 < self.recheck <= sample.seconds:
            self.exploring, self.quickest = True, 0.0
        self.recheck = max(self.recheck - sample.seconds, 0.0)
        if self.exploring:
            self._explore(plan, sample)
        if sample.shedding:
            self._put_on_trial(self.trial.throughput if self.trial else self.proven)
        self.fit.learn(sample, lambda error: self._follow_change(sample, error))
        # Chance slow samples pull the curve down more than quick ones lift it, so it is held at what has been proven.
        if self.fit.surprise > -_UNSURPRISING and (short := _NEAR_PROVEN * self.proven * self.fit.curve.work) > 1:
            self.fit.scale(1.0, short)
        curve = self.fit.curve
        # A load is proven if it met the target or, where that has long been out of reach, did not queue.
        if meets_target or (self.seconds > _TRIAL and sample.latency < _QUEUEING * curve.service):
            self.carried += (sample.throughput - self.carried) * (0.5 if self.carried else 1.0)
        self.proven = max(
            min(self.proven * math.exp(-sample.seconds / _PROOF_MEMORY), 1 / (_NEAR_PROVEN * curve.work)), self.carried
        )
        self._follow_service(curve.service, sample.seconds)
        if curve.service < _QUEUEING * self.usual_service:
            self.usual_concurrency = curve.concurrency

    def take_back(self) -> None:
        """Ends a trial whose cut did not help."""
        if self.trial:
            self.fit.scale(1.0, self.trial.concurrency / self.fit.curve.concurrency)
            self.proven, self.trial = max(self.proven, self.trial.throughput), None

    def _put_on_trial(self, throughput: float) -> None:
        self.trial = Trial(_TRIAL, (self.trial or self.fit.curve).concurrency, throughput)

    def _follow_service(self, service: float, seconds: float) -> None:
        self.quick_for = self.quick_for + seconds if service < self.usual_service / 2 else 0.0
        # A young fit is still telling the service time from the queue, so it is followed sooner and faster.
        if not 0 < self.quick_for < min(self.seconds, _HALVING) / 2:
            most = math.pow(2, min(seconds / min(self.seconds, _HALVING), 30.0))
            self.usual_service = min(max(service, self.usual_service / most), (self.usual_service or math.inf) * most)

    def _explore(self, plan: TargetPlan, sample: Sample) -> None:
        chance = 1 + 2 * math.sqrt(SERVICE_VARIABILITY / sample.requests)
        self.quickest = min(self.quickest or math.inf, sample.latency * chance)
        limit = _QUEUEING * self.quickest
        if plan.goal:
            # Batches slow down long before they are full, which matters only as the target comes near.
            limit = min(max(limit, plan.goal.mean_seconds / _QUEUEING), plan.goal.seconds)
        self.exploring = sample.latency / chance < limit and not sample.shedding
        self.fit.widen(0.0, _EXPLORING_DOUBT)

    def _follow_change(self, sample: Sample, error: float) -> None:
        """The filter takes small steps along the curve's tangent, so a large change is put where it belongs by hand."""
        fit, curve = self.fit, self.fit.curve
        if sample.shedding:
            fit.scale(1.0, min(self.proven * curve.work / USUAL_USE, 1.0) if error < 0 < self.proven else 1.0)
        elif error > 0:
            if sample.latency < curve.service:
                # No queue can explain that. What a slow spell added to the concurrency goes with it.
                spell = (
                    min(curve.service / self.usual_service, curve.concurrency / self.usual_concurrency)
                    if self.usual_concurrency
                    else 1.0
                )
                fit.scale(sample.latency / curve.service, 1 / max(spell, 1.0))
                fit.widen(error, 0.0)
                return
        elif self.quick_for:
            fit.scale(self.usual_service / curve.service, 1.0)  # quick errors have stopped
            fit.widen(_GUESSED_DOUBT, 0.0)
            return
        elif sample.throughput < _NEAR_PROVEN * (self.trial.throughput if self.trial else self.proven):
            # Pods have carried more than this well, so each request has become slower.
            self.take_back()
            use = fit.curve.use_holding(sample.throughput * sample.latency, sample.pods)
            slower = max(use / (sample.throughput * fit.curve.work), 1e-3)
            fit.scale(slower, 1.0)
            self.proven, self.carried = self.proven / max(slower, 1.0), sample.throughput
            fit.widen(error / 4, error / 8)
            return
        elif (use := sample.throughput * curve.work) < USUAL_USE:
            # A curve that is far too hopeful is flat here. If more pods do not help, this was no shortage after all.
            self._put_on_trial(sample.throughput)
            # The cut must explain all of the latency, or the rest would be put down to a longer service time.
            fit.scale(1.0, use / _SATURATED)
            fit.widen(0.0, _GUESSED_DOUBT / 2)
            return
        fit.widen(error / 2, error / 2)
