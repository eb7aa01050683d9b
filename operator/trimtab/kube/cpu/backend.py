"""The CPU half of one tick against the cluster."""

import asyncio
import time
from collections.abc import Mapping
from typing import NamedTuple

from trimtab.control.cpu.plan import CpuPlan
from trimtab.control.decision import CpuDecision, Decision
from trimtab.control.observation import Container, Note
from trimtab.kube.client.api import ApiError, Object
from trimtab.kube.cpu.bounds import Rules
from trimtab.kube.cpu.pods import Pod
from trimtab.kube.cpu.resizer import Place, Resizer
from trimtab.kube.cpu.vertical import conflicting_vpa
from trimtab.kube.workloads.conflicts import Claimant, Conflicts
from trimtab.kube.workloads.snapshots import Snapshot
from trimtab.kube.workloads.template import Record, Template
from trimtab.policy.spec import Spec, Target
from trimtab.prometheus.cadvisor import Pods, Usage
from trimtab.prometheus.reader import Reader

_ROLLOUT_HINT = "Set cpu.resize to Rollout to let pods be replaced."
_WORST_FIRST = ("ResizeInfeasible", "ResizeError", "ResizeDeferred", "Resizing")


class _Found(NamedTuple):
    place: Place
    template: Template
    container: str
    pods: list[Pod]


class CpuBackend:
    def __init__(
        self, resizer: Resizer, conflicts: Conflicts, reader: Reader, policy: Claimant, spec: Spec, plan: CpuPlan
    ) -> None:
        self.containers: dict[str, Container | Note] = {}
        self.refusals: dict[str, Note] = {}
        self.denied: dict[str, int] = {}
        """The limit in force, where the answer to another was a no that asking again would not change."""
        self.persisted: dict[str, int] = {}
        self._resizer, self._conflicts, self._reader = resizer, conflicts, reader
        self._policy, self._spec, self._plan = policy, spec, plan
        self._found: dict[str, _Found] = {}

    async def observe(self, snapshots: Mapping[str, Snapshot | Note]) -> None:
        if self._plan.mode == "Paused":
            self.containers = dict.fromkeys(self._plan.services, Note("Paused", "The policy is paused."))
            return
        try:
            rules = await self._resizer.rules(self._policy.namespace)
            vpas = await self._resizer.vpas(self._policy.namespace) if self._plan.mode == "Auto" else []
        except ApiError as error:
            self.containers = dict.fromkeys(self._plan.services, _unreadable(error))
            return
        targets = [target for target in self._spec.targets if target.name in self._plan.services]
        outcomes = await asyncio.gather(*(self._find(target, snapshots[target.name], vpas) for target in targets))
        for target, outcome in zip(targets, outcomes, strict=True):
            if isinstance(outcome, Note):
                self.containers[target.name] = outcome
            else:
                self._found[target.name] = outcome
        warm = {name: self._warm(found) for name, found in self._found.items()}
        usages = await self._reader.usage(self._spec.metrics.source, self._policy.namespace, warm) if warm else {}
        for name, found in self._found.items():
            self.containers[name] = _container(found, rules, warm[name], usages[name])

    def requests(self, name: str) -> dict[str, float]:
        """What the tuned container requests in the target's pods, as a mean in millicores. Empty if none was read."""
        if not (found := self._found.get(name)):
            return {}
        serving = [pod for pod in found.pods if pod.ready_since is not None] or found.pods
        return {found.container: sum(pod.share.request for pod in serving) / len(serving)}

    async def apply(self, decision: Decision) -> dict[str, tuple[int, Note]]:
        """Gives the limits that were denied, as in `Applied`."""
        orders = {name: each.cpu for name, each in decision.items() if each.cpu and each.cpu.write}
        self._resizer.hold(self._policy.uid, {self._found[name].place for name in orders})
        await asyncio.gather(*(self._write(name, order) for name, order in orders.items()))
        return {name: (in_force, self.refusals[name]) for name, in_force in self.denied.items()}

    async def _write(self, name: str, order: CpuDecision) -> None:
        assert order.limit
        assert order.good
        place, template, container, pods = self._found[name]
        good = Record(container, order.good, self._plan.services[name].cpu.resize == "Rollout")
        try:
            await self._resizer.apply(place, template, pods, good, order.limit, max(order.recovery, order.limit))
        except ApiError as error:
            self.refusals[name] = Note("ResizeFailed", f"The limit could not be set to {order.limit}m: {error}")
            if error.status in (403, 422) and isinstance(seen := self.containers[name], Container):
                self.denied[name] = seen.granted
            return
        try:
            if order.persist and await self._resizer.write_template(place, template, container, order.good):
                self.persisted[name] = order.good
        except ApiError as error:
            self.refusals[name] = Note("PersistFailed", f"The template could not be written: {error}")

    async def _find(self, target: Target, snapshot: Snapshot | Note, vpas: list[Object]) -> _Found | Note:
        if isinstance(snapshot, Note):
            return snapshot
        cpu, template = self._plan.services[target.name].cpu, snapshot.template
        if template is None:
            return Note("UnsupportedKind", "CPU limits are tuned only for Deployments and StatefulSets.")
        container = cpu.container or template.main_container(target.name)
        if container is None or not (own := template.share_of(container)):
            names = ", ".join(share.name for share in template.shares)
            return Note("ContainerNotFound", f"Set cpu.container to one of {names}.")
        if cpu.resize == "Rollout" and not own.limit:
            return Note("NoCpuLimit", "A rollout changes the template's CPU limit, and it has none. Set one.")
        place = Place(target.kind, self._policy.namespace, target.name, snapshot.uid)
        acting = self._plan.mode == "Auto"
        in_place = acting and cpu.resize == "InPlace"
        try:
            if acting and (
                conflict := self._conflicts.for_cpu(self._policy, target) or conflicting_vpa(vpas, target, container)
            ):
                return conflict
            if in_place and not await self._resizer.can_resize():
                return Note("ResizeUnsupported", f"This cluster cannot resize pods in place. {_ROLLOUT_HINT}")
            pods = await self._resizer.pods(place, template, container)
        except ApiError as error:
            return _unreadable(error)
        return _obstacle(pods, in_place) or _Found(place, template, container, pods)

    def _warm(self, found: _Found) -> Pods:
        latest = time.time() - self._plan.warm_up
        # A container with no probe can restart without its pod's ever turning unready.
        names = (pod.name for pod in found.pods if pod.ready_since is not None and pod.serving_since <= latest)
        return Pods(found.container, tuple(names))


def _obstacle(pods: list[Pod], in_place: bool) -> Note | None:
    if not pods:
        return Note("NoPods", "The workload has no pods.")
    if any(pod.qos == "BestEffort" for pod in pods):
        return Note("QosClass", "The pods are BestEffort, which a limit would change. Set a CPU limit in the template.")
    if not all(pod.share.limit for pod in pods):
        return Note("NoCpuLimit", "A limit that is added to a pod cannot be taken off again. Set one in the template.")
    if in_place and any(pod.restarts_on_resize for pod in pods):
        return Note("RestartRequired", f"The container's resizePolicy restarts it on a CPU resize. {_ROLLOUT_HINT}")
    return None


def _container(found: _Found, rules: Rules, warm: Pods, usage: Usage) -> Container:
    share, record = found.template.share_of(found.container), found.template.record
    # Pods that take no traffic have no part in a measurement.
    ready = [pod for pod in found.pods if pod.ready_since is not None]
    serving = ready or found.pods
    sample = serving[0].proportioned(share, 1_000_000)
    ratio = sample.request / sample.limit
    pending = (pod.pending for pod in serving if pod.pending)
    new_pod = share.limit if share else 0
    owners = chosen.limit if (chosen := found.template.owners_share(found.container)) else 0
    recorded = record.limit if record and record.container == found.container else None
    return Container(
        limit=min(pod.shown or pod.share.limit for pod in serving),
        even=len({limit for pod in serving for limit in (pod.shown, pod.share.limit)}) == 1,
        used=usage.used,
        throttled=usage.throttled,
        warming=len(ready) - len(warm.names),
        restarts=sum(pod.restarts for pod in found.pods),
        template=new_pod or None,
        owners=owners,
        recorded=recorded,
        least=rules.least(ratio),
        most=rules.most(ratio, found.pods, new_pod, max(owners, recorded or 0)),
        pending=min(pending, key=lambda note: _WORST_FIRST.index(note.reason), default=None),
        problem=usage.problem,
        highest=max(min(pod.shown or pod.share.limit, pod.share.limit) for pod in serving),
        identity=f"{found.place.uid}/{found.container}",
        age=usage.age,
    )


def _unreadable(error: ApiError) -> Note:
    if error.status == 403:
        return Note("ResizeForbidden", f"Set the chart's cpu.resize to true, because {error}")
    return Note("TargetUnreadable", f"The pods or their bounds cannot be read: {error}")
