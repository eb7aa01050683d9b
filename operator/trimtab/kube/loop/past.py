"""What a source holds of the time before a hand-over."""

from collections.abc import Collection

from trimtab.control.handover.baseline import SPAN, WINDOW, Past, step_for
from trimtab.control.plan import TargetPlan
from trimtab.policy.metrics import Metrics
from trimtab.policy.spec import Target
from trimtab.prometheus.escaping import quoted
from trimtab.prometheus.reader import Reader


async def read_past(
    reader: Reader,
    metrics: Metrics,
    namespace: str,
    target: Target,
    plan: TargetPlan,
    end: float,
    containers: Collection[str] | None,
) -> Past:
    """Raises InputError."""
    start, step = end - SPAN, step_for(plan)
    # The record's buckets are those of whole responses. Where they are of no use, one step is the least to ask for.
    judged = bool(plan.goal) and not plan.first_token
    record = await reader.record(
        metrics, namespace, target, start + WINDOW, end, WINDOW, lambda covered: WINDOW if judged else covered
    )
    history, replicas = record.history, record.replicas
    if plan.ceiling:
        # Minute by minute, and without the injected containers, which live ticks leave out too.
        history = await reader.history(metrics, namespace, target, start + step, end, step, containers)
        backs = range(0, round(WINDOW), round(step))
        replicas = {round(when - back, 3): count for when, count in replicas.items() for back in backs}
    own = await reader.range(metrics.source, _in_charge(namespace, target.name, step), start + step, end, step)
    return Past(history, replicas, record.buckets if judged else {}, [when for when, _ in own])


def _in_charge(namespace: str, target: str, step: float) -> str:
    """Where the operator is scraped, its own series show when an earlier policy may have set the count."""
    within, window = f"namespace={quoted(namespace)}", f"[{step:g}s]"
    return (
        f"group(last_over_time(trimtab_replicas{{{within},target={quoted(target)}}}{window}) and on (policy)"
        f' last_over_time(trimtab_policy_ready{{{within},reason!~"Recommending|RivalAutoscaler"}}{window}))'
    )
