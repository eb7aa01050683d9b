"""One tick for the size of a target's pods: measure, carry on any move, and begin another if one is due."""

import math

from trimtab.control.cpu.plan import CpuPlan
from trimtab.control.cpu.state import Service, ServiceState
from trimtab.control.decision import CpuDecision
from trimtab.control.observation import Container, Note, Signals, TargetObservation, Workload, plausible, plausible_use
from trimtab.control.plan import Plan, TargetPlan
from trimtab.control.replicas.state import LONGEST_BLIP, TargetState
from trimtab.control.sizing import choice, moves
from trimtab.control.sizing.moves import Tick
from trimtab.control.sizing.state import Sizing, Usage

_FEWEST_CORES = 3  # in use; a smaller service has too few pods for the count to follow its load
_MEMORY = 3  # windows
_AT_LIMIT, _OVERLOADED = 0.9, 0.97
_UNEVEN, _ONE_POD_URGENCY = 0.7, 1 / 3  # the busiest of many pods is at its limit now and then by chance
_STEADY_COUNT = 1.15
_WORTH_A_ROLLOUT = 0.1

_PAUSED = Note("Paused", "The policy is paused.")


def chooses_size(plan: Plan) -> bool:
    """In a graph, a target's latency includes that of the others, whose limits CONGO moves all the time."""
    cpu = plan.cpu
    if not cpu or cpu.mode == "Recommend" or not list(cpu.services) == list(plan.targets) == [cpu.entry]:
        return False
    own = plan.targets[cpu.entry]
    has_room = own.replicas.max >= 2 * max(own.replicas.min, 1)
    return cpu.latency_target is not None and cpu.services[cpu.entry].probed and has_room


def decide_size(
    cpu: CpuPlan, plan: TargetPlan, target: TargetState, seen: TargetObservation, now: float, has_learned: bool
) -> CpuDecision | None:
    """Updates `target`. None for a small service, whose limit should follow its load.

    `has_learned` says that such limits are being learned already, which choosing a size would discard.
    """
    workload, signals, container = seen
    passed = -1.0 if target.last_tick is None else now - target.last_tick
    gap = not 0 <= passed <= LONGEST_BLIP * cpu.interval
    elapsed = cpu.interval if gap else max(passed, 1e-3)
    if cpu.mode == "Paused" or not (isinstance(workload, Workload) and isinstance(container, Container)):
        if not (target.sizing and target.sizing.size):
            return None
        moves.cancel(target, target.sizing)
        target.sizing.stood_aside = True
        cause = next(each for each in (cpu.mode == "Paused" and _PAUSED, workload, container) if isinstance(each, Note))
        return CpuDecision(None, None, False, cause, cause)

    sizing, signals, container = target.sizing, plausible(signals), plausible_use(container)
    if not sizing or (sizing.reset, sizing.identity) != (cpu.reset, container.identity):
        sizing = target.sizing = Sizing(cpu.reset, container.identity)
    if (cores := _cores_in_use(workload, signals, container)) is not None:
        sizing.note_use(cores, elapsed)
    if not _is_large(plan, sizing):
        if sizing.size:
            target.sizing = Sizing(cpu.reset, container.identity, hours=sizing.hours, into_hour=sizing.into_hour)
        return None
    if not sizing.size and (workload.conflict or (has_learned and sizing.known_seconds < moves.window_of(cpu))):
        return None
    _catch_up(target, sizing, container, gap)

    size, owners = sizing.size, container.owners or container.template or sizing.size
    limits = ServiceState(sizing.limit, size, size, owners=owners)
    service = Service(cpu.entry, cpu.services[cpu.entry], limits, workload, container, signals)
    restarted = sizing.restarts is not None and container.restarts > sizing.restarts
    at = Tick(cpu, plan, target, sizing, service, cores, restarted)
    sizing.pass_time(elapsed)
    _watch_pods(at, elapsed)
    _measure(at, elapsed)
    decision = _decision(at, _step(at))
    sizing.owners, sizing.ready, sizing.restarts = container.owners, workload.ready, container.restarts
    sizing.refusal = None
    return decision


def _catch_up(target: TargetState, sizing: Sizing, container: Container, gap: bool) -> None:
    """With whatever happened to the pods while no tick watched them. That never lowers the size."""
    recorded = container.recorded or 0
    if not sizing.size:
        # The last release also recorded raises that were never granted.
        found = max(0 if container.pending else recorded, container.granted)
    elif sizing.stood_aside:
        found = container.limit
    else:
        # The record is written before the state, and the count may have fallen since.
        found = recorded if recorded <= container.limit and recorded != sizing.previous else 0
    if found > sizing.size or gap:
        moves.cancel(target, sizing)  # whatever the operator was trying when it stopped has been undone
    if found > sizing.size:
        sizing.size = sizing.limit = found
    sizing.stood_aside = False


def _cores_in_use(workload: Workload, signals: Signals, container: Container) -> float | None:
    """Both figures can be too high: one has the pods' other containers in it, and one is of the busiest pod."""
    figures = signals.cpu, container.used and container.used * workload.ready
    known = [each for each in figures if each is not None]
    return min(known) if known and not (signals.problem or container.problem) else None


def _is_large(plan: TargetPlan, sizing: Sizing) -> bool:
    least = max(plan.replicas.min, _FEWEST_CORES)
    return bool(sizing.move) or sizing.mean_use >= (least / 2 if sizing.size else least)


def _watch_pods(at: Tick, elapsed: float) -> None:
    sizing, workload, container = at.sizing, at.service.workload, at.service.container
    if container.limit == sizing.limit and container.even and not (container.pending or workload.rolling_out):
        sizing.shown, sizing.late = sizing.shown + elapsed, 0.0
    else:
        # A new pod has the template's limit until the next tick, which is no sign that a resize is stuck.
        is_new = workload.ready > sizing.ready or workload.rolling_out or not workload.ready
        sizing.late = 0.0 if is_new else sizing.late + elapsed
    urgency = _urgency(at)
    sizing.pressed = sizing.pressed + urgency * elapsed if urgency else 0.0


def _urgency(at: Tick) -> float:
    """Above 0 if pods are at their limit, and more pods either cannot be had or would not relieve them."""
    workload, container, limit = at.service.workload, at.service.container, at.sizing.limit
    if at.cores is None or container.throttled == 0:
        return 0.0
    share = 1000 * at.cores / (limit * at.service.pods)
    stuck = at.target.guard.stuck(at.plan, workload, at.target.startup.seconds(at.plan))
    if share >= _AT_LIMIT and (
        workload.replicas >= at.plan.replicas.max or workload.conflict or workload.stalled or stuck
    ):
        return 1.0
    is_uneven = share < _UNEVEN and 1000 * (container.used or 0.0) >= _OVERLOADED * limit
    return _ONE_POD_URGENCY if is_uneven and at.is_fresh else 0.0


def _measure(at: Tick, elapsed: float) -> None:
    sizing, move, signals, container = at.sizing, at.sizing.move, at.service.signals, at.service.container
    repeated, sizing.latency = signals.latency == sizing.latency, signals.latency
    rate, counts = signals.ended_rate, (*at.target.meter.ready, at.service.workload.ready)
    in_force = sizing.shown > at.cpu.settling and at.is_fresh and not (sizing.late or at.service.workload.rolling_out)
    if not (in_force and rate and at.cores and container.limit == sizing.limit):
        return
    if repeated or not signals.latency or not 0 < max(counts) <= _STEADY_COUNT * min(counts):
        return
    pods, latency, throttled = sum(counts) / len(counts), signals.latency, container.throttled
    load = at.cores / pods
    if 1000 * load > _OVERLOADED * sizing.limit:
        return  # the latency is then that of the overload's length
    if not move:
        sample = Usage(
            1.0, rate, at.cores, pods, load, math.log(latency), throttled or 0.0, float(throttled is not None)
        )
        sizing.usage = sizing.usage.plus(sample, math.exp(-elapsed / (_MEMORY * at.window)))
        if queue := at.queue:
            error = math.log(latency / queue.latency(sizing.size, load))
            sizing.baseline = sizing.baseline.plus(error, keep=math.exp(-elapsed / (_MEMORY * at.window)))
    elif move.queue and sizing.limit == move.size:
        expected = move.queue.latency(sizing.counted, load)
        drop = math.log(expected / move.queue.latency(move.size, load))
        move.evidence = move.evidence.plus(math.log(latency / expected), drop)


def _step(at: Tick) -> Note | None:
    """What there is to tell, if anything."""
    sizing, workload, move = at.sizing, at.service.workload, choice.needed_move(at)
    if not move and sizing.move:
        if ending := moves.advance(at, sizing.move):
            sizing.why, sizing.outlook = ending, ""
        return ending
    is_calm = not (
        at.cores is None or at.target.incident or workload.rolling_out or workload.stalled or workload.conflict
    )
    if not move and is_calm and sizing.age >= choice.REST * at.window and sizing.unreviewed >= at.window:
        sizing.unreviewed, move = 0.0, choice.worthwhile_move(at)
    if not move:
        return None
    moves.begin(at, move)
    return _under_way(sizing)


def _under_way(sizing: Sizing) -> Note:
    move = sizing.move
    assert move
    if move.size < sizing.size:
        order = "The count is set for that size first, and the limit follows in steps."
    else:
        order = "No pod is removed for it until the latency shows a gain." if move.on_trial else ""
    verb = "are tried at" if move.on_trial else "go to"
    return Note(move.why.reason, f"Pods of {sizing.size}m {verb} {move.size}m. {move.why.message} {order}".strip())


def _decision(at: Tick, news: Note | None) -> CpuDecision:
    sizing, service = at.sizing, at.service
    container, every = service.container, service.plan.persist_every
    if sizing.move:
        why = _under_way(sizing)
    else:
        cause = sizing.why or Note("SizeKept", f"Pods keep {sizing.size}m.")
        outlook = sizing.outlook or "Other sizes are weighed once the count has settled."
        why = Note(cause.reason, f"{cause.message} {outlook}")
    hold = service.signals.problem or container.problem or at.denial
    is_settled = bool(sizing.outlook) and not (sizing.move or hold)
    template = container.template
    differs = template is not None and abs(sizing.size - template) > _WORTH_A_ROLLOUT * template
    persist = every is not None and sizing.since_persisted >= every and is_settled and differs
    if persist:
        sizing.since_persisted = 0.0
    recovery = service.bounded(service.safe)[0]
    return CpuDecision(sizing.limit, sizing.size, True, why, hold, None, persist, None, recovery, news)
