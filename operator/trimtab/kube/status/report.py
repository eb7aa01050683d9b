"""A tick's outcome, as the figures and conditions of a status."""

import math
from collections.abc import Callable, Iterable, Mapping
from datetime import UTC, datetime
from functools import partial
from typing import NamedTuple

from trimtab.control.decision import CpuUtilization, PodCapacity, Progress, TargetDecision
from trimtab.control.handover.comparison import Figures, HandOver, compare
from trimtab.control.observation import Note, Workload
from trimtab.control.plan import Plan
from trimtab.control.progress import progress
from trimtab.control.state import State
from trimtab.kube.backend import ClusterBackend
from trimtab.kube.status.cpu_report import CpuOutcome
from trimtab.policy.spec import Spec
from trimtab.policy.status import (
    CapacityStatus,
    Cause,
    CpuStatus,
    FiguresStatus,
    HandOverStatus,
    LearningStatus,
    LikeLoadStatus,
    PoolStatus,
    QueryStatus,
    TargetStatus,
    UtilizationStatus,
)
from trimtab.prometheus.reader import QueryResult, Reading

_LONGEST_MESSAGE = 1024
_MISSED = ("Unreachable", "Missed")
_NO_SIGN = Note("NoSign", "Nothing suggests that more replicas would be of no use.")


class Verdict(NamedTuple):
    """A condition before it has its times. None is Unknown."""

    holds: bool | None
    note: Note


_PAUSED = Verdict(False, Note("Paused", "The policy is paused. What it has learned is kept."))


class Outcome(NamedTuple):
    """Where a tick left one target."""

    replicas: int | None
    ready: int | None
    decided: TargetDecision
    hold: Note | None
    progress: Progress
    reading: Reading | None
    last_scale_time: str | None
    hand_over: Callable[[], HandOver]
    """Worked out only for a status or a scrape, which are rarer than ticks."""


def outcome_of(
    name: str, backend: ClusterBackend, decided: TargetDecision, plan: Plan, state: State, last_scale_time: str | None
) -> Outcome:
    workload = backend.workloads[name]
    replicas, ready = (workload.replicas, workload.ready) if isinstance(workload, Workload) else (None, None)
    if change := backend.changes.get(name):
        replicas = change.after
    hold = decided.hold
    if refusal := backend.refusals.get(name):
        hold = Note("ScaleFailed", f"The count could not be set to {decided.replicas}: {refusal}")
    reading, hand_over = backend.readings.get(name), partial(compare, plan.targets[name], state.targets[name].ledger)
    return Outcome(replicas, ready, decided, hold, progress(plan, state, name), reading, last_scale_time, hand_over)


def verdicts_of(spec: Spec, outcomes: Mapping[str, Outcome], limits: Mapping[str, CpuOutcome]) -> dict[str, Verdict]:
    tuning = _cpu_tuning(spec, limits)
    verdicts = {"Ready": _ready(spec, outcomes) if outcomes else tuning}
    bounds = [(name, outcome.decided.limit) for name, outcome in outcomes.items()]
    bound = _first([*bounds, *((name, limit.decided.bound) for name, limit in limits.items())])
    verdicts["Limited"] = Verdict(bool(bound), bound or Note("WithinLimits", "No bound or rate limit is in the way."))
    if outcomes:
        verdicts["Learning"] = _learning(outcomes)
        futile = _first((name, outcome.progress.scaling_ineffective) for name, outcome in outcomes.items())
        verdicts["ScalingIneffective"] = Verdict(bool(futile), futile or _NO_SIGN)
    notes = [(name, outcome.progress.objective) for name, outcome in outcomes.items()]
    if (entry := spec.targets[0].name) not in outcomes:
        notes += [(entry, limit.decided.objective) for limit in limits.values()]
    if objective := _objective(notes):
        verdicts["ObjectiveMet"] = objective
    if limits:
        verdicts["CpuTuning"] = tuning
    return verdicts


def _ready(spec: Spec, outcomes: Mapping[str, Outcome]) -> Verdict:
    if spec.mode == "Paused":
        return _PAUSED
    if hold := _first((name, outcome.hold) for name, outcome in outcomes.items()):
        return Verdict(False, hold)
    if spec.mode == "Recommend":
        return Verdict(True, Note("Recommending", "The desired counts are in the status. No workload is changed."))
    return Verdict(True, Note("Scaling", "The counts follow demand."))


def _cpu_tuning(spec: Spec, limits: Mapping[str, CpuOutcome]) -> Verdict:
    if spec.mode == "Paused":
        return _PAUSED
    if hold := _first((name, limit.hold) for name, limit in limits.items()):
        return Verdict(False, hold)
    if spec.mode == "Recommend":
        return Verdict(True, Note("Recommending", "The desired limits are in the status. No workload is changed."))
    return Verdict(True, Note("Tuning", "The CPU limits follow demand."))


def _learning(outcomes: Mapping[str, Outcome]) -> Verdict:
    notes = [(name, outcome.progress.learning) for name, outcome in outcomes.items()]
    stopped = _first((name, note) for name, note in notes if note.reason != "Learning")
    return Verdict(not stopped, stopped or _named(*notes[0]))


def _objective(notes: list[tuple[str, Note | None]]) -> Verdict | None:
    if missed := _first((name, note) for reason in _MISSED for name, note in notes if note and note.reason == reason):
        return Verdict(False, missed)
    if unknown := _first((name, note) for name, note in notes if note and note.reason != "Met"):
        return Verdict(None, unknown)
    met = _first(notes)
    return Verdict(True, met) if met else None


def _first(notes: Iterable[tuple[str, Note | None]]) -> Note | None:
    return next((_named(name, note) for name, note in notes if note), None)


def _named(name: str, note: Note) -> Note:
    return Note(note.reason, f"{name}: {note.message}")


def target_status(name: str, outcome: Outcome) -> TargetStatus:
    progress = outcome.progress
    return TargetStatus(
        name=name,
        replicas=outcome.replicas,
        ready_replicas=outcome.ready,
        desired_replicas=outcome.decided.replicas,
        demand=_figure(progress.demand),
        last_scale_time=outcome.last_scale_time,
        decision=_cause(outcome.decided.why),
        hold=_cause(outcome.hold) if outcome.hold else None,
        capacity=progress.capacity and _capacity_status(progress.capacity),
        utilization=progress.utilization and _utilization_status(progress.utilization),
        pool=PoolStatus(
            stock=_figure(progress.stock),
            idle=_figure(progress.idle),
            expiration_seconds=_figure(progress.expiration_seconds),
        ),
        learning=LearningStatus(
            live_iterations=progress.live_iterations,
            replay_iterations=progress.replay_iterations,
            experiment=progress.experiment,
            forecasting=progress.forecasting,
            service_seconds=_figure(progress.service_seconds),
            startup_seconds=_figure(progress.startup_seconds),
        ),
        hand_over=_hand_over_status(outcome.hand_over()),
        queries=query_statuses(outcome.reading),
    )


def _capacity_status(capacity: PodCapacity) -> CapacityStatus:
    estimate, low, high, proven = map(_figure, capacity)
    return CapacityStatus(estimate=estimate, low=low, high=high, proven=proven)


def _utilization_status(use: CpuUtilization) -> UtilizationStatus:
    percent, over = (_figure(share and 100 * share) for share in (use.share, use.time_over_ceiling))
    return UtilizationStatus(percent=percent, percent_of_time_over_ceiling=over, idle_cores=_figure(use.idle_cores))


def _hand_over_status(hand_over: HandOver) -> HandOverStatus:
    since, like = hand_over.since, hand_over.like_load
    return HandOverStatus(
        time=None if since is None else datetime.fromtimestamp(since, UTC).strftime("%Y-%m-%dT%H:%M:%SZ"),
        hours=_figure(hand_over.seconds / 3600),
        baseline_hours=_figure(hand_over.baseline_seconds / 3600),
        comparison=_cause(hand_over.note),
        total=hand_over.total and _figures_status(hand_over.total),
        like_load=like
        and LikeLoadStatus(
            percent_of_time=_figure(100 * like.share),
            percent_saved=_figure(like.saved and 100 * like.saved),
            trimtab=_figures_status(like.trimtab),
            previous=_figures_status(like.previous),
        ),
    )


def _figures_status(figures: Figures) -> FiguresStatus:
    return FiguresStatus(
        replica_hours=_figure(figures.replica_seconds / 3600),
        percent_missed=_figure(figures.missed_share and 100 * figures.missed_share),
        mean_latency_seconds=_figure(figures.mean_latency),
    )


def cpu_status(outcome: CpuOutcome) -> CpuStatus:
    seen, decided, hold, _ = outcome
    return CpuStatus(
        limit=f"{seen.limit}m" if seen else None,
        desired_limit=f"{decided.limit}m" if decided.limit else None,
        last_good_limit=f"{decided.good}m" if decided.good else None,
        used_cores=_figure(seen.used) if seen else None,
        throttled_share=_figure(seen.throttled) if seen else None,
        decision=_cause(decided.why),
        hold=_cause(hold) if hold else None,
    )


def query_statuses(reading: Reading | None) -> list[QueryStatus]:
    return list(map(_query_status, reading.queries)) if reading else []


def _query_status(result: QueryResult) -> QueryStatus:
    return QueryStatus(signal=result.name, value=result.value, error=result.error and clip(result.error))


def clip(message: str) -> str:
    return message if len(message) <= _LONGEST_MESSAGE else message[: _LONGEST_MESSAGE - 3] + "..."


def _cause(note: Note) -> Cause:
    return Cause(reason=note.reason, message=clip(note.message))


def _figure(value: float | None) -> float | None:
    # One NaN would make the API server refuse the whole status.
    return float(f"{value:.4g}") if value is not None and math.isfinite(value) else None
