"""One tick for all of a policy's CPU limits: guard, wait until the limits are in force, measure, step."""

from collections.abc import Sequence

from trimtab.control.cpu import guard, probing, steering
from trimtab.control.cpu.guard import Traffic
from trimtab.control.cpu.plan import CpuPlan
from trimtab.control.cpu.state import CpuState, Service, ServiceState, Sums, Window
from trimtab.control.cpu.step import end_window, round_is_due
from trimtab.control.decision import CpuDecision
from trimtab.control.observation import Container, Note, Observation, Signals, Workload, plausible, plausible_use

_LONGEST_TICK = 3  # intervals; anything longer is a gap
_WINDOW_REQUESTS, _FEWEST_REQUESTS = 300, 20
_WINDOW_INTERVALS = (4, 40)
_PATIENCE = {"InPlace": 12, "Rollout": 120}  # intervals
_WARMING_SHARE = 0.2
_SETTLED_WINDOWS, _WORTH_A_ROLLOUT = 5, 0.1

_PAUSED = Note("Paused", "The policy is paused.")
_ROLLOUT = Note("RolloutInProgress", "Nothing is tried or measured until the rollout ends.")
_QUIET = Note("TooFewRequests", "Too few requests arrive to judge a lower limit.")


def decide_limits(
    plan: CpuPlan, state: CpuState, observation: Observation, now: float, seed: int, replicas_probed: bool
) -> dict[str, CpuDecision]:
    """Updates `state`. While `replicas_probed`, limits may rise but are neither cut nor probed."""
    elapsed, gap = _pass_time(plan, state, now)
    services, obstacles = _gather(plan, state, observation, gap)
    signals = plausible(observation[plan.entry].signals)
    traffic, acting = guard.traffic_of(plan, signals, elapsed), plan.mode == "Auto"
    before = [each.state.limit for each in services]

    hold = _trouble(signals, services)
    if traffic.slow is not None and not signals.problem:
        steering.count(plan, state, traffic.requests, traffic.slow, elapsed, signals.latency_buckets)
    if acting:
        guard.fall_back(services, elapsed)
        guard.watch(plan, state, services, traffic, may_cut=not hold)
    probed = {each.name for each in services if each.plan.probed and plan.probe}
    if hold or gap or not services or not probed.issuperset(state.probing.names):
        # A trial that cannot be watched must not run.
        guard.restore(state, services)
        state.new_window()
        state.shown = None
    elif before == [each.state.limit for each in services] and _in_force(plan, state, services, elapsed):
        hold = _measure(plan, state, services, traffic, elapsed)
        if not hold and _window_is_over(plan, state):
            end_window(plan, state, services, seed, may_cut=state.has_turn or not replicas_probed)
    if acting and before != [each.state.limit for each in services]:
        state.waited, state.shown = 0.0, None
        state.new_window()

    wants_turn = bool(state.probing.names) or state.descending or (bool(probed) and round_is_due(plan, state))
    free = state.has_turn or not replicas_probed
    state.has_turn = acting and bool(services) and wants_turn and free and not (hold or state.cooling)

    why, objective = _why(plan, state, seed, replicas_probed), steering.verdict(plan, state)
    decisions = {name: CpuDecision(None, None, False, cause, cause) for name, cause in obstacles.items()}
    for each in services:
        # An alarm is about all of them, and should make one Event.
        alarm = why if state.cooling and each is services[0] else None
        decisions[each.name] = _decision(plan, state, each, why, hold or alarm, objective)
    return decisions


def _pass_time(plan: CpuPlan, state: CpuState, now: float) -> tuple[float, bool]:
    passed, state.last_tick = (-1.0 if state.last_tick is None else now - state.last_tick), now
    gap = not 0 <= passed <= _LONGEST_TICK * plan.interval
    elapsed = plan.interval if gap else max(passed, 1e-3)
    state.cooling = max(state.cooling - elapsed, 0.0)
    for own in state.services.values():
        own.unchanged += elapsed
        own.since_persisted += max(passed, 0.0)
        own.ceiling_seconds = max(own.ceiling_seconds - elapsed, 0.0)
        own.ceiling = own.ceiling if own.ceiling_seconds else None
    return elapsed, gap


def _gather(
    plan: CpuPlan, state: CpuState, observation: Observation, gap: bool
) -> tuple[list[Service], dict[str, Note]]:
    """The targets that can be tuned, and what is in the way of the others."""
    services, obstacles = [], {}
    state.services = {name: own for name, own in state.services.items() if name in plan.services}
    for name, own_plan in plan.services.items():
        workload, signals, container = observation[name]
        own = state.services.get(name)
        if plan.mode == "Paused" or not (isinstance(workload, Workload) and isinstance(container, Container)):
            causes = (_PAUSED if plan.mode == "Paused" else None, workload, container)
            obstacles[name] = next(cause for cause in causes if isinstance(cause, Note))
            if own:
                own.limit, own.tunable = own.good, False
            continue
        if own is None or own.identity != container.identity:
            start = max(container.recorded or 0, container.granted)
            own = state.services[name] = ServiceState(start, start, start, container.identity)
        elif gap and container.recorded:
            own.good = container.recorded  # it is written first, so it is never older than the saved state
        # Someone who raises the template, or the pods while we stand aside, knows something that we do not.
        edited = own.template is not None and container.template != own.template
        raised = max((container.template or 0) if edited else 0, 0 if own.tunable else container.limit)
        if raised > max(own.good, own.limit):
            own.limit = own.good = own.recommended = raised
            own.tunable = False  # which starts a new window
        own.template = container.template
        own.owners = container.owners or container.template or own.owners or own.good
        if not own.tunable:
            own.tunable = True
            state.new_window()
        signals = signals if own_plan.probed else plausible(signals)
        service = Service(name, own_plan, own, workload, plausible_use(container), signals)
        if plan.mode == "Recommend":
            own.limit = own.good = container.limit
        elif not own_plan.least <= min(own.good, own.limit) <= max(own.good, own.limit) <= service.most:
            service.ask_for(min(max(own.good, own_plan.least), service.most))
            # A minimum that the cluster does not allow is no limit to return to.
            own.good = min(max(own.good, own.limit), service.most)
        services.append(service)
    return services, obstacles


def _trouble(entry: Signals, services: Sequence[Service]) -> Note | None:
    problems = (each.container.problem or (None if each.plan.probed else each.signals.problem) for each in services)
    released = any(each.workload.rolling_out and each.plan.cpu.resize == "InPlace" for each in services)
    return entry.problem or next(filter(None, problems), None) or (_ROLLOUT if released else None)


def _in_force(plan: CpuPlan, state: CpuState, services: Sequence[Service], elapsed: float) -> bool:
    """Whether this tick's metrics describe the limits that were asked for, and nothing else."""
    late = [
        each
        for each in services
        if each.container.limit != each.state.limit
        or not each.container.even
        or each.container.pending
        or each.workload.rolling_out
    ]
    if not late:
        state.waited, state.shown = 0.0, 0.0 if state.shown is None else state.shown + elapsed
        return state.shown > plan.settling - plan.interval / 2
    # Pods that are all starting keep a higher limit on purpose.
    starting = all(not each.workload.ready and each.plan.cpu.resize == "InPlace" for each in late)
    state.waited, state.shown = 0.0 if starting else state.waited + elapsed, None
    for each in late if plan.mode == "Auto" else ():
        pending = each.container.pending
        hopeless = pending is not None and pending.reason == "ResizeInfeasible"
        if hopeless or state.waited > _PATIENCE[each.plan.cpu.resize] * plan.interval:
            cause = pending or Note("ResizeTimedOut", f"The pods of {each.name} did not all show the new limit.")
            guard.back_off(plan, state, each.name, each.container.granted, cause)
    return False


def _measure(
    plan: CpuPlan, state: CpuState, services: Sequence[Service], traffic: Traffic, elapsed: float
) -> Note | None:
    if any(each.container.used is None or each.container.warming > _WARMING_SHARE * each.pods for each in services):
        return None
    if not all(each.fresh for each in services):
        return None
    seconds, requests, latency_sum, slow = state.window
    counted = 0.0 if traffic.latency is None else traffic.requests
    latency_sum += counted * (traffic.latency or 0.0)
    state.window = Window(seconds + elapsed, requests + counted, latency_sum, slow + (traffic.slow or 0.0))
    for each in services:
        sums, throttled, queue = each.state.sums, each.container.throttled, _queue(each.signals)
        each.state.sums = Sums(
            sums.used + (each.container.used or 0.0) * each.pods * elapsed,
            sums.throttled + (throttled or 0.0) * elapsed,
            sums.throttled_seconds + (throttled is not None) * elapsed,
            sums.queue + (queue or 0.0) / each.pods * elapsed,
            sums.queue_seconds + (queue is not None) * elapsed,
        )
    if state.window.seconds >= _longest_window(plan) and state.window.requests < _FEWEST_REQUESTS:
        guard.restore(state, services)
        return _QUIET
    return None


def _queue(signals: Signals) -> float | None:
    if signals.in_flight is not None:
        return signals.in_flight
    rate = signals.ended_rate
    return rate and (None if signals.latency is None else rate * signals.latency)


def _longest_window(plan: CpuPlan) -> float:
    return max(plan.window or 0.0, _WINDOW_INTERVALS[1] * plan.interval)


def _window_is_over(plan: CpuPlan, state: CpuState) -> bool:
    seconds, requests = state.window.seconds + plan.interval / 2, state.window.requests
    if requests < _FEWEST_REQUESTS:
        return False
    if plan.window:
        return seconds >= plan.window
    enough = requests >= _WINDOW_REQUESTS and seconds >= _WINDOW_INTERVALS[0] * plan.interval
    return enough or seconds >= _longest_window(plan)


def _why(plan: CpuPlan, state: CpuState, seed: int, replicas_probed: bool) -> Note:
    if state.cooling and state.alarm:
        return Note(state.alarm.reason, f"{state.alarm.message} The last good limits hold for a while.")
    if not state.windows:
        return Note("Measuring", "The first window has not ended yet.")
    if state.probing.names:
        return Note("Probing", probing.describe(plan, state.probing, seed))
    if replicas_probed and not state.has_turn:
        return Note("WaitingForTurn", "No limit is cut while a replica probe runs.")
    return Note("Following", "The limit follows the CPU in use and what has been learned.")


def _decision(
    plan: CpuPlan, state: CpuState, service: Service, why: Note, hold: Note | None, objective: Note | None
) -> CpuDecision:
    own, pending, template = service.state, service.container.pending, service.container.template
    if plan.mode == "Recommend":
        limit, bound = service.bounded(own.recommended)
        return CpuDecision(limit, None, False, why, hold, bound, objective=objective)
    if pending and pending.reason != "Resizing":
        hold = hold or pending
    every = service.plan.persist_every
    settled = own.steady_windows >= _SETTLED_WINDOWS and not (
        hold or state.cooling or state.probing.names or state.descending
    )
    differs = template is not None and abs(own.good - template) > _WORTH_A_ROLLOUT * template
    persist = every is not None and own.since_persisted >= every and settled and differs
    if persist:
        own.since_persisted = 0.0
    return CpuDecision(
        own.limit, service.last_good(), True, why, hold, own.bound, persist, objective, service.bounded(service.safe)[0]
    )
