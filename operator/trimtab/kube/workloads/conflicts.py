"""Who else sets a workload's count: an HPA, or an older policy."""

from collections.abc import Iterable
from typing import NamedTuple

from trimtab.control.observation import Note
from trimtab.kube.client.api import HPAS, Api, Object
from trimtab.kube.client.cache import Cache
from trimtab.kube.client.shard import Shard
from trimtab.policy.spec import Target


class Claimant(NamedTuple):
    """A policy. The order is seniority; creation times are whole seconds, so the name breaks ties."""

    created: str
    name: str
    uid: str
    namespace: str


class _Scaled(NamedTuple):
    namespace: str
    group: str
    kind: str
    name: str
    cpu: bool = False
    """Whether this stands for the workload's CPU, and not its count."""


def _scaled(namespace: str, api_version: str, kind: str, name: str) -> _Scaled:
    # Every version of a group serves the same objects.
    return _Scaled(namespace, api_version.rpartition("/")[0], kind, name)


def _target_of(hpa: Object) -> _Scaled:
    target = hpa["spec"]["scaleTargetRef"]
    scaled = _scaled(hpa["metadata"]["namespace"], target.get("apiVersion", "apps/v1"), target["kind"], target["name"])
    measures = (each.get("resource") or each.get("containerResource") for each in hpa["spec"].get("metrics", ()))
    return scaled._replace(cpu=any(m["name"] == "cpu" and m["target"]["type"] == "Utilization" for m in measures if m))


class Conflicts:
    def __init__(self, api: Api, shard: Shard) -> None:
        # An HPA conflicts whatever its labels.
        self.hpas = Cache(api, HPAS, Shard(shard.namespaces), _target_of)
        self._hpa_of: dict[_Scaled, str] = {}
        self._indexed_revision = -1
        self._claimants: dict[_Scaled, set[Claimant]] = {}
        self._claims: dict[Claimant, set[_Scaled]] = {}

    def claim(self, policy: Claimant, targets: Iterable[Target], tuned: Iterable[Target] = ()) -> None:
        """Replaces the lists of workloads whose counts, and whose CPU limits, this policy sets."""
        for scaled in self._claims.pop(policy, ()):
            self._claimants[scaled].remove(policy)
            if not self._claimants[scaled]:
                del self._claimants[scaled]
        for target, cpu in (*((each, False) for each in targets), *((each, True) for each in tuned)):
            scaled = _scaled(policy.namespace, target.api_version, target.kind, target.name)._replace(cpu=cpu)
            self._claims.setdefault(policy, set()).add(scaled)
            self._claimants.setdefault(scaled, set()).add(policy)

    def claims(self, policy: Claimant, target: Target) -> bool:
        return _scaled(policy.namespace, target.api_version, target.kind, target.name) in self._claims.get(policy, ())

    def of(self, policy: Claimant, target: Target) -> Note | None:
        """Raises ApiError while HPAs cannot be watched: an unknown conflict is not the same as none."""
        scaled = self._look_up(policy, target)
        if hpa := self._hpa_of.get(scaled) or self._hpa_of.get(scaled._replace(cpu=True)):
            return Note("RivalAutoscaler", f"The HorizontalPodAutoscaler {hpa} also scales this workload.")
        return self._elder(policy, scaled, "scales this workload")

    def for_cpu(self, policy: Claimant, target: Target) -> Note | None:
        """The same for CPU limits. Utilisation is measured against requests, which move with the limits."""
        scaled = self._look_up(policy, target)._replace(cpu=True)
        if hpa := self._hpa_of.get(scaled):
            cause = f"The HorizontalPodAutoscaler {hpa} scales on CPU utilisation, which tuning would distort."
            return Note("RivalAutoscaler", cause)
        return self._elder(policy, scaled, "tunes this workload's CPU")

    def _look_up(self, policy: Claimant, target: Target) -> _Scaled:
        self.hpas.check(policy.namespace)
        if self._indexed_revision != self.hpas.revision:
            self._hpa_of = {scaled: name for (_, name), scaled in sorted(self.hpas.items.items(), reverse=True)}
            self._indexed_revision = self.hpas.revision
        return _scaled(policy.namespace, target.api_version, target.kind, target.name)

    def _elder(self, policy: Claimant, scaled: _Scaled, does: str) -> Note | None:
        oldest = min(self._claimants.get(scaled, ()), default=policy)
        if oldest < policy:
            return Note("RivalPolicy", f"The older AutoscalerPolicy {oldest.name} also {does}.")
        return None
