"""A backtest on a target's own history: the service is fitted to it, and the result is judged against it."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from trimtab.control.plan import Plan, TargetPlan
from trimtab.errors import InputError
from trimtab_sim.backtest.actual import actual_of
from trimtab_sim.backtest.buckets import pooled, variation_of
from trimtab_sim.backtest.check import check
from trimtab_sim.backtest.compare import Comparison, compare, kernels
from trimtab_sim.backtest.cpu_history import replay_of_cpu
from trimtab_sim.backtest.evidence import Evidence
from trimtab_sim.backtest.fitting import Fit, Known, fit
from trimtab_sim.backtest.past import Past
from trimtab_sim.backtest.saving import saving_of
from trimtab_sim.backtest.stated import Stated
from trimtab_sim.backtest.windows import Windows, held_out, quantile_by, windows_of
from trimtab_sim.backtest.workload import Workload, usual_balancer
from trimtab_sim.cluster.setup import MOST_SLOTS
from trimtab_sim.scenario import Scenario
from trimtab_sim.traces import Trace

_FEWEST_WINDOWS = 9
_QUIET = 0.3  # of the requests
_USUAL_PATIENCE = 30.0
_QUICK_INTERVAL = 60.0
NO_COUNTS = (
    "Prometheus has no count of the pods for most of the period, from kube-state-metrics, cAdvisor or the pods' own"
    " series"
)


class _Fitted(NamedTuple):
    fit: Fit
    unseen: slice
    carried: float


@dataclass(frozen=True)
class Replay:
    """The traffic and the world to replay, and what the comparison is then judged by."""

    trace: Trace
    world: Scenario
    notes: tuple[str, ...] = ()
    past: Past | None = None
    """If it says what really ran."""
    fitted: _Fitted | None = None
    unfitted: str = ""
    """Why a history does not say what really ran."""

    def for_other_traffic(self, plan: TargetPlan, seed: int) -> "Replay":
        """What ran is then no baseline, but the fit is still checked against it."""
        notes = self.notes
        if self.past and self.fitted:
            setup = kernels(self.world.setup(plan, self.trace.traffic), exact=False, with_peers=False)[0]
            notes += tuple(filter(None, [check(self.past, setup, seed, self.fitted.unseen, _percentile(plan)).misfit]))
        return Replay(self.trace, self.world.model_copy(update={"initial_replicas": None}), notes)

    def judged(self, comparison: Comparison, seed: int) -> Comparison:
        if not self.past:
            return comparison
        plan, setup, evidence = comparison.plan, comparison.setup, None
        sees_queue = not plan.hides_queue
        if self.fitted:
            checked = check(self.past, setup, seed, self.fitted.unseen, _percentile(plan))
            evidence = Evidence(self.fitted.fit, checked, sees_queue, self.fitted.carried)
        actual = actual_of(self.past, setup, plan, sees_queue)
        saving = saving_of(plan, setup, comparison.run.outcome, actual.outcome, evidence)
        return replace(comparison, actual=actual, evidence=evidence, saving=saving)


def replay_of(plan: TargetPlan, past: Past, stated: Stated) -> Replay:
    startup, first = stated.startup or plan.startup_time, _first_count(plan, past)
    if not np.nansum(past.load):
        raise InputError(f"the target {'used no CPU' if plan.ceiling else 'had no requests'} in that period")
    if plan.ceiling:
        if not (request := stated.cpu_request or _last_request(past)):
            raise InputError(
                "Prometheus does not have the pods' CPU request, from kube-state-metrics: give --cpu-request"
            )
        if not stated.cpu_request:
            past = _in_pods_of(past, request)
        trace, world = replay_of_cpu(past, plan.ceiling, request, startup)
        world = world.model_copy(update={"initial_replicas": first})
        return Replay(trace, world, past=past) if past.has_counts else Replay(trace, world, unfitted=NO_COUNTS)

    windows, variation = windows_of(past), _variation(past)
    notes = [f"Service times vary by {variation:.0%}, to fit the histogram of the quieter hours."] if variation else []
    patience = stated.patience or max(_USUAL_PATIENCE, 2 * plan.goal.seconds if plan.goal else 0.0)
    usable = np.flatnonzero(windows.known)
    if len(usable) < _FEWEST_WINDOWS:
        cause = "Prometheus has too few requests with a latency" if past.has_counts else NO_COUNTS
        notes.append(f"{cause}, so the service is not fitted, and the comparison is not with what really ran.")
        if not (stated.service_time or plan.service_time) and (quick := _quick_latency(windows)):
            stated = stated._replace(service_time=quick)
            notes.append("The service time is the mean latency in Prometheus' quicker minutes.")
        world = stated.workload(plan)._replace(variation=variation).scenario(startup, patience)
        return Replay(past.trace(), world, (*notes, *stated.defaults(plan)), unfitted=cause)

    if plan.service_time and not stated.service_time:
        notes.append("The service time is fitted, whatever replicas.serviceTime says. --service-time would fix it.")
    unseen = held_out(windows)
    sees_queue, largest = not plan.hides_queue, MOST_SLOTS / max(plan.replicas.max, np.nanmax(past.pods))
    given = stated.kind, stated.balancer, stated.service_time
    found = fit(
        past, windows, unseen, Known(usual_balancer(plan.preset), sees_queue, patience, variation, *given, largest)
    )
    if not found:
        raise InputError("no service of that --kind and --service-time could have carried the history's load")
    world = found.best.scenario(startup, patience, initialReplicas=first, cpu=_cpu_use(past, found.best))
    carried = float(np.quantile(windows.per_pod[usable], 0.98))
    return Replay(past.trace(), world, tuple(notes), past, _Fitted(found, unseen, carried))


def quick_backtest(plan: Plan, target: str, past: Past, seed: int = 0) -> tuple[Comparison, list[str]]:
    """Trimtab against what really ran, with no peers, and with the notes on it."""
    own = plan.targets[target]
    if own.first_token:
        raise InputError("a timeToFirstToken objective cannot be backtested from Prometheus")
    replay = replay_of(own, past, Stated())
    if not replay.past:
        raise InputError(replay.unfitted)
    notes = [*replay.trace.notes, *replay.notes]
    setup = replace(replay.world.setup(own, replay.trace.traffic), has_requests=not own.ceiling)
    if plan.interval < _QUICK_INTERVAL and past.duration > 86400:
        plan = Plan(_QUICK_INTERVAL, {target: replace(own, interval=_QUICK_INTERVAL)})
        setup = replace(setup, scrape_interval=_QUICK_INTERVAL)
        notes.append(f"For speed, Trimtab decides only every {_QUICK_INTERVAL:g}s.")
    return replay.judged(compare(plan, target, setup, seed, with_peers=False), seed), notes


def _percentile(plan: TargetPlan) -> float:
    return plan.goal.percentile if plan.goal else 95


def _in_pods_of(past: Past, request: float) -> Past:
    """The use is scaled to keep each minute's utilization, or a change of the pods' size would pass for a saving."""
    factor = request / np.where(past.cpu_request > 0, past.cpu_request, request)
    note = f"The pods' CPU request changed, so the use is scaled as if it had always been {request:g} cores."
    return replace(past, load=past.load * factor, notes=past.notes + (note,) * bool((abs(factor - 1) > 0.01).any()))


def _first_count(plan: TargetPlan, past: Past) -> int | None:
    counts = past.pods[past.pods > 0]
    return min(max(round(counts[0]), plan.replicas.min, 1), plan.replicas.max) if len(counts) else None


def _last_request(past: Past) -> float | None:
    requests = past.cpu_request[past.cpu_request > 0]
    return float(requests[-1]) if len(requests) else None


def _quick_latency(windows: Windows) -> float | None:
    timed = windows.latency > 0
    return quantile_by(windows.latency[timed], windows.requests[timed], _QUIET) if timed.any() else None


def _variation(past: Past) -> float | None:
    """From the hours with the least queueing."""
    if not past.histograms:
        return None
    steps = past.histograms[0][0].stop - past.histograms[0][0].start
    rows = windows_of(past, steps)
    if not (quick := _quick_latency(rows)):
        return None
    quiet = {span.start // steps: each for span, each in past.histograms if rows.latency[span.start // steps] <= quick}
    if not quiet:
        return None
    mean = np.average(rows.latency[list(quiet)], weights=rows.requests[list(quiet)])
    return variation_of(pooled(list(quiet.values())), float(mean))


def _cpu_use(past: Past, workload: Workload) -> dict[str, Any]:
    """In the simulator's units, in which a busy pod uses its cores, or one core."""
    known = (past.cpu > 0) & (past.load > 0) & (past.pods > 0)
    if known.sum() < _FEWEST_WINDOWS:
        return {"exported": False}
    per_pod, used = past.load[known] / past.pods[known], past.cpu[known] / past.pods[known]
    idle = 0.0
    if per_pod.std() > 0.1 * per_pod.mean():
        idle = float(np.clip(np.polyfit(per_pod, used, 1)[1], 0, 0.9 * used.mean()))
    full = (used.mean() - idle) / per_pod.mean() * workload.capacity
    scale = (workload.size if workload.kind == "threads" else 1.0) / full
    request = _last_request(past)
    stated = {"request": float(np.clip(request * scale, 0.001, 1024))} if request else {}
    return {"idle": min(float(idle * scale), 1024), **stated}
