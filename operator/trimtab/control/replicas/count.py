"""One target's replica count: what the metrics call for, and then the guardrails, which come last."""

import math

from trimtab.control.decision import TargetDecision
from trimtab.control.observation import Container, Note, TargetObservation, plausible
from trimtab.control.plan import TargetPlan
from trimtab.control.replicas.estimates import lead_time
from trimtab.control.replicas.guardrails import OTHER_WRITER, can_reach_zero, serving
from trimtab.control.replicas.recommendation import Recommendation, Situation, recommend
from trimtab.control.replicas.state import LONGEST_BLIP, TargetState
from trimtab.control.schedule import scheduled_minimum

_PAUSED = Note("Paused", "The policy is paused.")


def decide_count(
    plan: TargetPlan, state: TargetState, seen: TargetObservation, now: float, undisturbed: bool = True
) -> TargetDecision:
    """Updates `state`. Unless `undisturbed`, another experiment is running on the target, so no live probe does."""
    workload, guard = seen.workload, state.guard
    elapsed = _pass_time(plan, state, now)
    if isinstance(workload, Note) or plan.mode == "Paused":
        cause = workload if isinstance(workload, Note) else _PAUSED
        state.lose_track(plan, elapsed)
        state.ledger.interrupt()
        state.level = state.startup.last = state.recommended = None
        return TargetDecision(None, False, cause, cause)

    # Even in a paused rollout, one revision's pods may never start, and the other's would seem to have taken that long.
    state.startup.watch(plan, workload._replace(rolling_out=True) if workload.old else workload, elapsed)
    overruled = guard.notice(plan, workload, elapsed)
    stuck = guard.stuck(plan, workload, state.startup.seconds(plan))
    hands_off = guard.hands_off(plan, workload)
    recommending = plan.mode == "Recommend"
    current = state.recommended if recommending and state.recommended is not None else workload.replicas
    if seen.signals.problem:
        current = max(current, workload.replicas)  # a recommendation from before the trouble is no advice
    useful = serving(current, workload, stuck)
    if state.level is None or (overruled and not recommending and useful > state.level):
        state.level = float(useful)
    state.in_force = state.in_force and undisturbed and not (overruled or hands_off or recommending)

    signals = plausible(seen.signals)
    if state.sizing and state.sizing.size:
        signals = signals._replace(cpu_request=state.sizing.counted / 1000)
    elif isinstance(seen.cpu, Container):
        signals = signals._replace(cpu_request=seen.cpu.limit / 1000)  # a resize in place leaves the template as it is
    situation = Situation(workload, signals, current, _minimum(plan, state, now), now, elapsed, stuck)
    wanted = _with_broken_pods(recommend(plan, state, situation._replace(current=useful)), useful, current)
    state.ledger.book(plan, workload, signals, state.utilization.share if state.utilization else None, now, elapsed)
    state.ledger.assign(plan, workload, hands_off, overruled, now)
    if hands_off:
        # Backing off must not become an outage: a starved target is still raised, once a minute.
        starved = current < max(situation.least, min(state.outlook.demand, wanted.replicas) if state.outlook else 0)
        if not (hands_off is OTHER_WRITER and starved and not guard.changes):
            return TargetDecision(workload.replicas, False, hands_off, hands_off)
        wanted = wanted._replace(hold=hands_off)

    count, why, limit = _guarded(plan, state, situation, wanted)
    state.in_force = not (limit or wanted.hold)
    state.recommended = count if recommending else None
    if count != current:
        guard.record(current, count)
        if not recommending:
            guard.expected, guard.own_zero = count, count == 0
    return TargetDecision(count, count != current and not recommending, why, wanted.hold, limit)


def _pass_time(plan: TargetPlan, state: TargetState, now: float) -> float:
    first = state.last_tick is None
    passed, state.last_tick = now - (now if state.last_tick is None else state.last_tick), now
    state.guard.age(max(passed, 0.0))
    if first or not 0 <= passed <= LONGEST_BLIP * plan.interval:
        state.lose_track(plan, abs(passed))
        state.ledger.interrupt()
        state.startup.last = None
        # The first look after a gap says nothing of how long things have been calm.
        state.guard.steady = -plan.interval
        return plan.interval
    return max(passed, 1e-3)


def _minimum(plan: TargetPlan, state: TargetState, now: float) -> int:
    scheduled = scheduled_minimum(plan.periods, now, lead_time(plan, state)) if plan.periods else 0
    return min(max(plan.replicas.min, scheduled, 0 if can_reach_zero(plan) else 1), plan.replicas.max)


def _with_broken_pods(wanted: Recommendation, useful: int, current: int) -> Recommendation:
    """Kubernetes splits a count between a rollout's revisions in their present ratio, whether or not they start."""
    if useful == current or not wanted.replicas:
        return wanted
    count = math.ceil(wanted.replicas * current / useful)
    share = f"Only the old revision's pods start, so {wanted.replicas} of those take a count of {count}."
    return Recommendation(count, Note(wanted.why.reason, f"{wanted.why.message} {share}"), wanted.hold)


def _guarded(
    plan: TargetPlan, state: TargetState, at: Situation, wanted: Recommendation
) -> tuple[int, Note, Note | None]:
    """The count, its reason, and the limit that kept it from the recommendation."""
    count, why, limit, most = wanted.replicas, wanted.why, None, plan.replicas.max
    if count > at.current:
        count, limit = state.guard.limit_growth(plan, at.current, count, at.workload, at.stuck)
    elif count < at.current:
        count, limit = (at.current, None) if wanted.hold else state.guard.limit_shrinking(plan, at.current, count)
    if count < at.least:
        count, why = at.least, Note("Minimum", f"The minimum is {at.least}.")
    elif count >= most and max(count, wanted.replicas) > most:
        count, limit = most, Note("Maximum", f"The maximum is {most}.")
    if at.current > most == count:
        why = limit or why
    elif count != wanted.replicas and why is wanted.why:
        held_by = limit or wanted.hold
        because = held_by.message if held_by else "The stabilization window or a tolerance holds the count."
        why = Note(why.reason if count != at.current else "Steady", f"{why.message} {because}")
    return count, why, at.stuck or limit
