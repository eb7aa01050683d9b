"""The cluster as the controller's backend."""

import asyncio
import time
from typing import NamedTuple

from trimtab.control.backend import Applied
from trimtab.control.decision import Decision
from trimtab.control.observation import Note, Observation, Signals, TargetObservation, Workload
from trimtab.control.plan import Plan
from trimtab.kube.client.api import Api, ApiError
from trimtab.kube.cpu.backend import CpuBackend
from trimtab.kube.cpu.resizer import Resizer
from trimtab.kube.workloads.conflicts import Claimant, Conflicts
from trimtab.kube.workloads.cpu_signals import cores_requested, cores_used
from trimtab.kube.workloads.scaling import NotScalableError, Workloads
from trimtab.kube.workloads.snapshots import Snapshot
from trimtab.policy.spec import Spec, Target
from trimtab.prometheus.reader import Reader, Reading


class Cluster(NamedTuple):
    """What all policies share."""

    api: Api
    workloads: Workloads
    conflicts: Conflicts
    reader: Reader
    resizer: Resizer


class Change(NamedTuple):
    before: int
    after: int
    why: Note


class ClusterBackend:
    """A `Backend` that lives for one tick, and keeps the record of what that tick saw and wrote."""

    def __init__(self, cluster: Cluster, policy: Claimant, spec: Spec, plan: Plan) -> None:
        self.readings: dict[str, Reading] = {}
        self.workloads: dict[str, Workload | Note] = {}
        self.changes: dict[str, Change] = {}
        self.refusals: dict[str, ApiError] = {}
        self._cluster, self._policy, self._spec = cluster, policy, spec
        self._targets = {target.name: target for target in spec.targets}
        self._scaled, self._measured = plan.targets.keys(), set(plan.targets)
        self.cpu: CpuBackend | None = None
        if plan.cpu:
            self.cpu = CpuBackend(cluster.resizer, cluster.conflicts, cluster.reader, policy, spec, plan.cpu)
            # CONGO needs no request metrics but the entry's.
            self._measured |= {plan.cpu.entry, *(name for name, own in plan.cpu.services.items() if not own.probed)}
        self._snapshots: dict[str, Snapshot] = {}

    @property
    def _outdated(self) -> list[str]:
        return [name for name, refusal in self.refusals.items() if refusal.status == 409]

    def now(self) -> float:
        return time.time()

    async def observe(self) -> Observation:
        """After a conflict, only the workloads that had one are read again."""
        if self._outdated:
            await asyncio.gather(*(self._read_workload(self._targets[name], fresh=True) for name in self._outdated))
        else:
            await asyncio.gather(*map(self._read, self._targets.values()))
            if self.cpu:
                unreadable = {name: seen for name, seen in self.workloads.items() if isinstance(seen, Note)}
                await self.cpu.observe({**self._snapshots, **unreadable})
            self._add_cpu_signals()
        containers = self.cpu.containers if self.cpu else {}
        return {
            name: TargetObservation(workload, self._signals(name, workload), containers.get(name))
            for name, workload in self.workloads.items()
        }

    async def apply(self, decision: Decision, may_retry: bool) -> Applied | None:
        """Conflicts are routine while pods start, since a change of status also advances the resource version."""
        self.refusals = {}
        await asyncio.gather(
            *(
                self._write(name, decided.replicas, decided.why)
                for name, decided in decision.items()
                if decided.write and decided.replicas is not None
            )
        )
        if self._outdated and may_retry:
            return None
        # Only the decision that stands, and after the counts, whose writes a new record would make conflict.
        return Applied(self.refusals.keys(), await self.cpu.apply(decision) if self.cpu else {})

    def _signals(self, name: str, workload: Workload | Note) -> Signals:
        if name not in self.readings:
            return Signals()
        return self.readings[name].signals_with(workload.ready if isinstance(workload, Workload) else 0)

    def _add_cpu_signals(self) -> None:
        for name, snapshot in self._snapshots.items():
            if name in self._scaled and (reading := self.readings.get(name)):
                request = cores_requested(snapshot.template, self.cpu.requests(name) if self.cpu else {})
                self.readings[name] = reading.with_cpu(cores_used(reading.cpu_use, snapshot), request)

    async def _read(self, target: Target) -> None:
        if self._spec.mode != "Paused" and target.name in self._measured:
            reader, namespace = self._cluster.reader, self._policy.namespace
            # A workload at zero has no series, which must not pass for a source that lacks them.
            known = self._cluster.workloads.cached(namespace, target)
            cpu = target.name in self._scaled and (known is None or known.workload.replicas > 0)
            idle = known is not None and not known.workload.replicas and known.scaled_to_zero_by == self._policy.uid
            self.readings[target.name] = await reader.read(
                self._spec.metrics, namespace, target, cpu=cpu, idle=idle, buckets=self._spec.needed_buckets
            )
        # Last, so that the snapshot is as new as can be when the write relies on it.
        await self._read_workload(target, fresh=False)

    async def _read_workload(self, target: Target, fresh: bool) -> None:
        seen: Workload | Note
        try:
            snapshot = await self._cluster.workloads.read(self._policy.namespace, target, fresh)
            conflict = self._cluster.conflicts.of(self._policy, target)
            seen = snapshot.workload._replace(
                conflict=conflict, scaled_to_zero=snapshot.scaled_to_zero_by == self._policy.uid
            )
            self._snapshots[target.name] = snapshot
        except NotScalableError as error:
            seen = Note("TargetNotScalable", str(error))
        except ApiError as error:
            seen = _unreadable(target, error, self._cluster.workloads.shard.selector)
        self.workloads[target.name] = seen

    async def _write(self, name: str, replicas: int, why: Note) -> None:
        seen, earlier = self._snapshots[name], self.changes.get(name)
        if seen.workload.replicas == replicas:
            return  # An earlier attempt of this tick has written it.
        try:
            workloads, place = self._cluster.workloads, (self._policy.namespace, self._targets[name])
            if replicas == 0:
                seen = await workloads.mark(*place, seen, self._policy.uid)
            self._snapshots[name] = await workloads.scale(*place, seen, replicas)
        except ApiError as error:
            self.refusals[name] = error
        except NotScalableError as error:
            self.refusals[name] = ApiError(404, str(error))
        else:
            self.changes[name] = Change(earlier.before if earlier else seen.workload.replicas, replicas, why)


def _unreadable(target: Target, error: ApiError, selector: str) -> Note:
    if error.status == 404:
        labelled = selector and f" whose labels match {selector}"
        return Note("TargetNotFound", f"There is no {target.kind} {target.name} in this namespace{labelled}.")
    if error.status == 403:
        return Note("TargetForbidden", f"Add the kind to the chart's extraKinds, because {error}")
    return Note("TargetUnreadable", f"The {target.kind} cannot be read: {error}")
