"""The count that the metrics call for, before any guardrail."""

import math
from typing import NamedTuple

from trimtab.control.observation import Note, Signals, Workload
from trimtab.control.plan import TargetPlan
from trimtab.control.replicas import pool
from trimtab.control.replicas.curve import Curve
from trimtab.control.replicas.estimates import floor_for_bursts, lead_time, look_ahead, most_useful, prices_and_start
from trimtab.control.replicas.guardrails import can_reach_zero
from trimtab.control.replicas.incident import Incident
from trimtab.control.replicas.load import Load
from trimtab.control.replicas.replay import Moment, Shadow
from trimtab.control.replicas.state import TargetState
from trimtab.control.replicas.tokens import pods_still_generating, what_model_server_lacks
from trimtab.control.replicas.tuning import settings_at
from trimtab.control.replicas.utilization import SECONDS_PER_EVENT, what_cpu_lacks
from trimtab.control.replicas.watch import read_load

_FAILURES_BEFORE_WAKING = 3
_FULLEST_MODEL_SERVER = 0.93
_PRESSING = 0.75  # of an incident's ceiling

_NO_RATE = Note("NoRequestRate", "There is no request rate to size the target by.")
_NO_SERVICE_TIME = Note("WarmingUp", "No request has completed yet, so the service time is unknown.")
_ROLLOUT = Note("RolloutInProgress", "No replica is removed, and nothing is learned, until the rollout ends.")
_NONE_READY = Note("NoPodReady", "No replica is removed while none is ready.")
_SILENT = Note("NoCompletions", "Requests have suddenly stopped completing, which may be a hang rather than a lull.")
_RESTORED = Note("Restored", "Another writer lowered the count, and no metrics show that fewer replicas will do.")
_CATCHING_UP = Note("Steady", "No replica is removed until the CPU metrics show the last change of the count.")
_OVER_CEILING = Note("Steady", "No replica is removed while the pods are over the ceiling and near their request.")
_ASLEEP = Note("Idle", "There is no work, so no replica runs.")


class Situation(NamedTuple):
    workload: Workload
    signals: Signals
    current: int
    """The workload's count or, in Recommend mode, the last recommendation."""
    least: int
    now: float
    elapsed: float
    stuck: Note | None


class Recommendation(NamedTuple):
    replicas: int
    why: Note
    hold: Note | None = None


def recommend(plan: TargetPlan, state: TargetState, at: Situation) -> Recommendation:
    guard, signals, workload = state.guard, at.signals, at.workload
    catching_up = state.utilization and state.utilization.is_catching_up(signals, workload)
    trouble = signals.problem or (None if catching_up else _what_is_missing(plan, signals))
    if trouble:
        # At zero replicas, the series that the pods export are bound to be missing.
        guard.failures = 0 if at.current == 0 and signals.wake == 0 else guard.failures + 1
        state.lose_track(plan, at.elapsed)
    else:
        guard.failures, guard.steady, state.unobserved = 0, guard.steady + at.elapsed, 0.0
    hold = trouble or (_ROLLOUT if workload.rolling_out else None)
    # While their size changes, the pods are not those that the curve describes.
    settled = not (hold or at.stuck or guard.back_off or (state.sizing and state.sizing.move))
    hold = hold or (_NONE_READY if workload.replicas and not workload.ready else None)

    generating = min(pods_still_generating(signals, workload.ready), at.current) if plan.first_token else 0
    signals, load = read_load(plan, state, signals, workload, at.elapsed, settled)
    at = at._replace(signals=signals)
    curve = state.curve(plan)
    # Without good metrics, the last count that they called for is the best that is known.
    last_needed = min(guard.displaced, math.ceil(state.level or 0))
    if state.meter.silence and not trouble:
        return Recommendation(max(at.current, last_needed), _SILENT, _SILENT)
    if load and (curve or not load.rate):
        wanted = _by_pool(plan, state, at, curve, load, hold, trusted=not trouble, settled=settled)
    else:
        wanted = _by_requests_in_flight(plan, curve, at, hold or _NO_SERVICE_TIME)
    if catching_up and wanted.replicas < at.current:
        wanted = Recommendation(at.current, _CATCHING_UP, hold)
    over = plan.ceiling and state.utilization and state.utilization.may_be_throttled(plan.ceiling)
    if over and wanted.replicas < at.current:
        wanted = Recommendation(at.current, _OVER_CEILING, hold)
    if wanted.replicas < generating:
        kept = f"Responses are still being generated, so {generating} run."
        wanted = Recommendation(generating, Note("PoolDrained" if generating < at.current else "Steady", kept), hold)
    if state.incident:
        wanted = _within_ceiling(plan, state, state.incident, at, wanted)
    if trouble and last_needed > max(wanted.replicas, at.current):
        wanted = Recommendation(last_needed, _RESTORED, hold)
    if (fallback := _fallback(plan, guard.failures)) > max(wanted.replicas if at.current else 0, at.current):
        return Recommendation(
            fallback, Note("Fallback", f"The metrics keep failing, so {fallback} run as a fallback."), hold
        )
    # A pod uses some CPU even with no work.
    busy = signals.wake or signals.in_flight or (load and load.rate and not plan.ceiling)
    return _around_zero(plan, state, at, wanted, busy=bool(busy))


def _what_is_missing(plan: TargetPlan, signals: Signals) -> Note | None:
    if plan.ceiling:
        return what_cpu_lacks(signals)
    if plan.first_token and (lack := what_model_server_lacks(signals)):
        return lack
    return _NO_RATE if signals.request_rate is None else None


def _within_ceiling(
    plan: TargetPlan, state: TargetState, incident: Incident, at: Situation, wanted: Recommendation
) -> Recommendation:
    if wanted.replicas < (floor := incident.floor(at.current)):
        kept = Note("Overload" if floor > at.current else "Steady", f"Requests are failing, so {floor} run.")
        wanted = Recommendation(floor, kept, wanted.hold)
    if incident.sweep and not at.signals.problem:
        why = f"Nothing gets through, and no CPU use shows whether the pods work, so {incident.sweep} are tried."
        return Recommendation(incident.sweep, Note("ScalingDoesNotHelp", why), wanted.hold)
    if incident.futile and not at.signals.problem:
        return wanted._replace(why=Note("ScalingDoesNotHelp", f"More replicas do not help. {wanted.why.message}"))
    # Partial metrics cannot judge a trial, but they can show more traffic.
    unjudged = incident.ceiling_at(at.signals.request_rate or 0.0) if at.signals.problem else 0
    most = max(incident.ceiling, unjudged, at.current)
    pressed = wanted.replicas >= min(_PRESSING * incident.ceiling, plan.replicas.max)
    if pressed and (incident.is_failing or incident.is_worsening(at.signals.latency or 0.0)):
        incident.unpressed = 0.0
    if wanted.replicas <= most:
        return wanted
    state.level = min(state.level or 0.0, most)
    why = f"{wanted.why.message} It goes no higher than {most} until the added pods are seen to help."
    return Recommendation(most, Note(wanted.why.reason if most > at.current else "Steady", why), wanted.hold)


def _in_charge(plan: TargetPlan, state: TargetState, at: Situation) -> bool:
    """A new policy may inherit an overload. That lasts until its own pods are ready and have once met the target."""
    proven = state.utilization.overhead.has_kept_under if state.utilization else state.capacity.proven
    inherited = not proven or state.budget.seconds < 2 * lead_time(plan, state)
    return plan.mode == "Auto" and not (inherited or at.workload.conflict or state.guard.reverts)


def _keep_budget(plan: TargetPlan, state: TargetState, at: Situation, load: Load, settled: bool) -> None:
    if plan.goal:
        events, misses = state.steering.count(plan.goal, state.budget, at.signals, load, at.elapsed)
    elif not at.workload.ready and at.workload.replicas:
        return  # no pod's use can be over the ceiling, or under it
    else:
        events = at.elapsed / SECONDS_PER_EVENT
        state.budget.spend(events, misses := events * load.waiting, at.elapsed)
    # Otherwise the misses are someone else's doing, and say nothing about the pool.
    if settled and not (state.futile or state.out_of_reach(plan)) and _in_charge(plan, state, at):
        state.steering.steer(plan, state.budget, events, misses, at.elapsed, state.capacity.in_doubt)


def _demand_in_words(state: TargetState, demand: float) -> str:
    if state.tokens and state.tokens.prompt:
        lengths = f"{state.tokens.prompt:,.0f} prompt and {state.tokens.generated:,.0f} generated tokens a request"
        return f"At {lengths}, demand is {demand:.1f} replicas"
    if not state.utilization or state.utilization.share is None:
        return f"Demand is {demand:.1f} replicas"
    limited = ", which looks like their limit" if state.utilization.saturated > 1 else ""
    return f"The pods use {state.utilization.share:.0%} of their CPU request{limited}. Demand is {demand:.1f} replicas"


def _by_pool(
    plan: TargetPlan,
    state: TargetState,
    at: Situation,
    curve: Curve | None,
    load: Load,
    hold: Note | None,
    trusted: bool,
    settled: bool,
) -> Recommendation:
    if plan.allowed_misses and trusted:
        _keep_budget(plan, state, at, load, settled)
    if state.incident and state.futile and trusted:
        load, trusted, settled = Load(state.incident.rate), False, False
    prices, start = prices_and_start(plan, state, curve)
    outlook = state.outlook = look_ahead(plan, state, curve, prices, load.rate, at.now, at.elapsed, trusted)
    level, replicas = state.level or 0.0, at.workload.replicas
    floor = floor_for_bursts(plan, state, curve, prices, at.now)
    before = state.tuning.probe or state.tuning.offset
    if settled and curve:
        startup, least = state.startup.seconds(plan), max(at.least, floor, 1)
        moment = Moment(load.rate, outlook, curve, startup, at.elapsed, prices, least, bool(plan.ceiling))
        ready = state.utilization.counts[0][1] if state.utilization else state.meter.ready[0]
        real = Shadow(level, replicas, min(ready, replicas))
        state.tuning.learn(plan, start, moment, load, real, state.in_force)
    else:
        state.tuning.interrupt(0.0)
    settings = settings_at(start, state.tuning.probe or state.tuning.offset)
    if state.tuning.probe and state.tuning.probe != before:
        # Between the idle threshold and the stock the level rests, so a new probe would otherwise change nothing.
        level = max(0.0, level + (settings.stock - settings_at(start, before).stock) * start.scale * outlook.deviation)
    after, count = pool.follow(settings, outlook, level, at.current, load.backlog, at.elapsed)
    if plan.allowed_misses and curve:
        most = most_useful(plan, curve, max(state.bursts.peak * curve.work, outlook.demand), count)
        after, count = (
            min(after, most),
            min(count, max(math.ceil(most), math.ceil(2 * max(outlook.demand, load.rate * curve.work)))),
        )
    state.level, count = min(max(after, level) if hold else after, plan.replicas.max), max(count, 1)
    if plan.first_token:
        # The time to the first token stays low until the batches are full, and new pods then take minutes.
        count = max(count, math.ceil(outlook.demand / _FULLEST_MODEL_SERVER))

    demand, spare = _demand_in_words(state, outlook.demand), count - outlook.demand
    if count < floor:
        kept = f"{demand}, and {floor} are kept ready because of the bursts that have come before."
        return Recommendation(floor, Note("ReadyForBursts" if floor != at.current else "Steady", kept), hold)
    if plan.mode == "Auto" and count < (proven := min(at.current, state.capacity.fewest(plan, load.rate))):
        step = (
            f"{demand}; {count} might do, but pods have not yet carried that much, so it goes no lower than {proven}."
        )
        return Recommendation(proven, Note("PoolDrained" if proven < at.current else "Steady", step), hold)
    if count > at.current and count > math.ceil(after) and load.backlog:
        why = Note("Backlog", f"{demand} and {load.backlog:.0f} requests are waiting, which calls for {count}.")
    elif count > at.current:
        why = Note("PoolRefilled", f"{demand}; {count} would refill the pool to {spare:.1f}.")
    elif count < at.current:
        why = Note("PoolDrained", f"{demand}; {count} would still leave a pool of {spare:.1f}.")
    else:
        why = Note("Steady", f"{demand}; {count} keep a pool of {spare:.1f}.")
    return Recommendation(count, why, hold)


def _by_requests_in_flight(plan: TargetPlan, curve: Curve | None, at: Situation, hold: Note) -> Recommendation:
    """Without a rate or a service time, these alone can still show an overload."""
    in_flight = at.signals.in_flight or 0.0
    needed = math.ceil(in_flight / (curve or plan.replicas).concurrency)
    # They include the queue, so they overstate the need: growth waits for the last step's pods.
    needed = min(needed, 2 * max(at.workload.ready, 1))
    if needed > at.current:
        return Recommendation(needed, Note("Overload", f"{in_flight:.0f} requests are in flight."), hold)
    return Recommendation(at.current, hold, hold)


def _fallback(plan: TargetPlan, failures: int) -> int:
    if (fallback := plan.replicas.fallback) and failures >= fallback.after_failures:
        return max(fallback.replicas, 1)
    return 1 if failures >= _FAILURES_BEFORE_WAKING and not fallback else 0


def _around_zero(
    plan: TargetPlan, state: TargetState, at: Situation, wanted: Recommendation, busy: bool
) -> Recommendation:
    guard, quiet = state.guard, at.signals.wake == 0 and not busy
    if at.current == 0:
        if busy:
            return Recommendation(max(wanted.replicas, 1), Note("Wake", "There is work again."), wanted.hold)
        return Recommendation(0, _ASLEEP) if quiet else Recommendation(0, wanted.hold or _ASLEEP, wanted.hold)
    if guard.failures:
        return wanted
    guard.idle = guard.idle + at.elapsed if quiet and can_reach_zero(plan) else 0.0
    was_due, guard.zero_due = guard.zero_due, guard.idle + plan.interval > plan.zero_after and guard.idle > 0
    if was_due and guard.idle > plan.zero_after and not at.least:
        state.level = 0.0
        return Recommendation(0, Note("Idle", f"There has been no work for {plan.replicas.zero_after}."), wanted.hold)
    return wanted
