"""A target's CPU use and request, as signals for its replica count."""

from collections.abc import Mapping

from trimtab.kube.workloads.snapshots import Snapshot
from trimtab.kube.workloads.template import Template
from trimtab.prometheus.cpu_use import CpuUse

_MOST_MILLICORES = 1e9


def cores_used(use: CpuUse | None, snapshot: Snapshot) -> float | None:
    """None unless the sum is over the pods that the workload has now."""
    workload, template = snapshot.workload, snapshot.template
    # Just after a scale-down, series cannot tell the pods that have left from the others. The count can.
    if use is None or (use.pods > max(workload.replicas, workload.ready) and not workload.rolling_out):
        return None
    return use.cores(template.measured if template else None, workload.ready)


def cores_requested(template: Template | None, resized: Mapping[str, float]) -> float | None:
    """By one pod. `resized` has the millicores that containers really request, where that is known."""
    if template is None:
        return None
    own = [resized.get(share.name, request) for share, request in zip(template.shares, template.requests, strict=True)]
    summed = sum(own) if all(own) else 0
    millicores = template.pod_request or summed
    return millicores / 1000 if 0 < millicores <= _MOST_MILLICORES else None
