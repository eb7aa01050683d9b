"""Where a tick left the CPU limits."""

from collections.abc import Mapping
from typing import NamedTuple

from trimtab.control.decision import CpuDecision, Decision
from trimtab.control.observation import Container, Note
from trimtab.kube.cpu.backend import CpuBackend
from trimtab.prometheus.reader import Reading


class CpuOutcome(NamedTuple):
    seen: Container | None
    decided: CpuDecision
    hold: Note | None
    reading: Reading | None = None


def cpu_outcomes(
    backend: CpuBackend | None, decision: Decision, readings: Mapping[str, Reading]
) -> dict[str, CpuOutcome]:
    if backend is None:
        return {}
    return {
        name: CpuOutcome(
            seen if isinstance(seen := backend.containers[name], Container) else None,
            each.cpu,
            backend.refusals.get(name, each.cpu.hold),
            readings.get(name),
        )
        for name, each in decision.items()
        if each.cpu
    }
