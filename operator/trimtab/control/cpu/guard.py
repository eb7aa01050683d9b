"""What is checked at every tick, and overrules the learners."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from trimtab.control.budget import share_slower
from trimtab.control.cpu import probing
from trimtab.control.cpu.plan import CpuPlan
from trimtab.control.cpu.state import CpuState, Service
from trimtab.control.observation import Bound, Note, Signals
from trimtab.policy.units import spell_seconds

_RAISE = 1.5
_SATURATED, _SATURATED_TICKS = 0.97, (4, 12)
_SATURATED_REQUESTS = 100  # a healthy queue can stay busy for a few dozen in a row
_SQUEEZED_USE, _SQUEEZED_THROTTLING = 0.85, 0.5
_IDLE_USE = 0.25
_LONGEST_BLIND = 300.0
_USUAL_LATENCIES = 3.0
SLOW_SHARES, REJECTED_SHARE = 4.0, 0.05  # what ends a trial, of a limit or of a pod size
_COOLING, _BACK_OFF = 8, 20  # intervals
_BLAME, _MOST_CAUTION = 0.2, 1.5


class Traffic(NamedTuple):
    """End to end, since the last tick."""

    requests: float
    latency: float | None
    slow: float | None
    rejected: float


def traffic_of(plan: CpuPlan, signals: Signals, elapsed: float) -> Traffic:
    rate = signals.ended_rate or 0.0
    latency, rejected = signals.latency, min(signals.rejected or 0.0, rate) * elapsed
    if latency is None and rate and signals.in_flight is not None:
        latency = signals.in_flight / rate
    buckets = signals.latency_buckets
    share = share_slower(buckets, plan.latency_target) if buckets and plan.latency_target else None
    return Traffic(rate * elapsed, latency, None if share is None else max(share * rate * elapsed, rejected), rejected)


def _breach(plan: CpuPlan, state: CpuState, services: Sequence[Service], traffic: Traffic) -> Note | None:
    """The thresholds are wide enough that a healthy queue's own swings seldom cross them."""
    requests, latency, slow, rejected = traffic
    if rejected > REJECTED_SHARE * requests + 2:
        return Note("LatencyBreach", f"{rejected / requests:.0%} of requests were rejected.")
    if plan.latency_target is not None:
        allowed = plan.slow_share * requests
        if slow and slow > min(SLOW_SHARES * allowed, (requests + allowed) / 2) + 3 * math.sqrt(allowed) + 1:
            return Note(
                "LatencyBreach", f"{slow / requests:.0%} of requests took over {spell_seconds(plan.latency_target)}."
            )
    elif latency and (usual := state.usual_latency) and latency > _USUAL_LATENCIES * usual:
        price = sum(each.plan.cpu.price * each.pods * each.state.good / 1000 for each in services)
        # Where waiting is cheap, even a multiple of a short latency is no harm.
        if plan.weights.waiting * state.rate * (latency - usual) > price / 2:
            return Note("LatencyBreach", f"Latency rose from {spell_seconds(usual)} to {spell_seconds(latency)}.")
    return None


def watch(plan: CpuPlan, state: CpuState, services: Sequence[Service], traffic: Traffic, may_cut: bool) -> None:
    """Undoes a trial that does harm, and raises the limits that are too low even without one."""
    for each in services:
        if each.container.granted < each.state.limit:
            each.state.unchanged = 0.0
    failing = [each for each in services if _is_failing(each)]
    saturated = [each for each in services if _is_saturated(each, traffic.requests)]
    alarm = breached = _breach(plan, state, services, traffic)
    if failing:
        alarm = alarm or Note("PodsFailing", f"Pods of {failing[0].name} restarted or turned unready.")
    if saturated:
        alarm = alarm or Note("Throttled", f"{saturated[0].name} keeps using all of its limit.")
    if not alarm:
        return
    # Before the raises, after which a limit that nobody cut is below its good one too.
    cut = [each for each in services if each.state.limit < each.bounded(each.state.good)[0]]
    for each in services:
        own = each.state
        # Until the last change shows in the metrics, they would call for the same raise again.
        if own.unchanged <= plan.settling or min(own.limit, each.container.granted) < own.good:
            continue
        if each in saturated or (breached and each.fresh and _is_squeezed(each)):
            # Throttled use is only a lower bound on demand.
            own.demand = max(own.demand, (each.container.used or 0.0) * each.pods)
            own.good, own.saturated_ticks = each.bounded(math.ceil(_RAISE * own.limit))[0], 0
        elif each in failing:
            # The cause may well not be CPU, so this goes no further than the owner's own figure.
            own.good = max(own.good, min(math.ceil(_RAISE * own.limit), each.safe))
        elif may_cut and own.unchanged > _COOLING * plan.interval and _is_idle(each):
            # A breach that CPU does not cause can last for days; it must not keep its first minutes' raises.
            own.good = max(min(own.good, own.owners), round((1 - plan.step) * own.good))
    if cut:
        culprit = max(cut, key=lambda each: (each.container.used or 0.0) / each.state.limit).state
        culprit.caution = min(culprit.caution + _BLAME, _MOST_CAUTION)
    state.cooling, state.alarm = max(state.cooling, _COOLING * plan.interval), alarm
    restore(state, services)


def fall_back(services: Sequence[Service], elapsed: float) -> None:
    """The night's limit must not last through a morning without metrics: the owner's own figure is safer."""
    for each in services:
        own = each.state
        own.blind = own.blind + elapsed if each.container.problem else 0.0
        if own.blind > _LONGEST_BLIND:
            own.good = max(own.good, each.safe)


def restore(state: CpuState, services: Sequence[Service]) -> None:
    probing.abandon(state.probing)
    for each in services:
        if each.state.limit != each.state.good:
            each.ask_for(each.state.good)


def back_off(plan: CpuPlan, state: CpuState, name: str, in_force: int, cause: Note) -> None:
    """The cluster will not apply a limit. Nothing in that direction is tried for a while."""
    own, seconds = state.services[name], _BACK_OFF * plan.interval
    if own.limit > in_force:
        # The last good limit is still worth a try if it was a probe above it that failed.
        own.ceiling = Bound(max(in_force, own.good) if own.limit > own.good else in_force, cause)
        own.ceiling_seconds = seconds
    else:
        state.cooling, state.alarm = seconds, cause
    probing.abandon(state.probing)
    for each in state.services.values():
        each.limit = min(each.good, each.ceiling.millicores) if each.ceiling else each.good
    own.bound, state.waited, state.shown = cause, 0.0, None
    state.new_window()


def _is_failing(service: Service) -> bool:
    own, workload, restarts = service.state, service.workload, service.container.restarts
    restarted = own.restarts is not None and restarts > own.restarts
    lost = workload.ready < min(own.ready, workload.replicas) and not workload.rolling_out
    own.ready, own.restarts = workload.ready, restarts
    return restarted or lost


def _is_saturated(service: Service, requests: float) -> bool:
    if not service.fresh:
        return False
    own, used = service.state, service.container.used
    at_limit = used and 1000 * used >= _SATURATED * service.container.granted
    own.saturated_ticks = own.saturated_ticks + 1 if at_limit else 0
    fewest, most = _SATURATED_TICKS
    # With no answers at all, there is no telling how many requests wait.
    return own.saturated_ticks >= (min(max(_SATURATED_REQUESTS / requests, fewest), most) if requests else fewest)


def _is_idle(service: Service) -> bool:
    used = service.container.used
    return used is not None and 1000 * used < _IDLE_USE * service.container.limit and not service.container.throttled


def _is_squeezed(service: Service) -> bool:
    container = service.container
    busy = 1000 * (container.used or 0.0) >= _SQUEEZED_USE * container.granted
    return busy or (container.throttled or 0.0) >= _SQUEEZED_THROTTLING
