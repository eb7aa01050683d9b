"""Writing a policy's status: at once when it matters, and otherwise seldom."""

import time
from collections.abc import Hashable, Iterable, Mapping
from datetime import UTC, datetime

from trimtab.kube.client.api import POLICIES, Api, Object
from trimtab.kube.status.cpu_report import CpuOutcome
from trimtab.kube.status.learned_state import Memory
from trimtab.kube.status.report import Outcome, Verdict, clip, cpu_status, query_statuses, target_status
from trimtab.kube.workloads.conflicts import Claimant
from trimtab.policy.status import Condition, Status, TargetStatus, Truth

REFRESH_SECONDS = 180.0
_SPELLING: dict[bool | None, Truth] = {True: "True", False: "False", None: "Unknown"}


def timestamp() -> str:
    return datetime.now(UTC).strftime("%Y-%m-%dT%H:%M:%SZ")


class StatusWriter:
    def __init__(self, api: Api, policy: Claimant, stored: Object, memory: Memory) -> None:
        self._api, self._policy, self._memory = api, policy, memory
        self._transitions = {
            each["type"]: (each["status"], each["lastTransitionTime"]) for each in stored.get("conditions", ())
        }
        self._generation = 0
        self._conditions: list[Condition] = []
        self._outcomes: Mapping[str, Outcome] = {}
        self._limits: Mapping[str, CpuOutcome] = {}
        self._written = stored
        self._written_gist: Hashable = None
        self._refresh_at = 0.0

    def update(
        self,
        generation: int,
        verdicts: Mapping[str, Verdict],
        outcomes: Mapping[str, Outcome],
        limits: Mapping[str, CpuOutcome],
    ) -> None:
        self._generation, self._outcomes, self._limits = generation, outcomes, limits
        self._conditions = [self._condition(kind, verdict) for kind, verdict in verdicts.items()]
        self._transitions = {each.type: (each.status, each.last_transition_time) for each in self._conditions}

    @property
    def due(self) -> bool:
        return bool(self._conditions) and (self._gist() != self._written_gist or time.monotonic() >= self._refresh_at)

    async def write(self) -> None:
        """Raises ApiError, after which it is still due."""
        if not self._conditions:
            return
        gist = self._gist()
        status = self._status().model_dump(by_alias=True, exclude_none=True)
        if status != self._written:
            # A policy that was deleted and made again has the same address.
            patch: list[Object] = [{"op": "test", "path": "/metadata/uid", "value": self._policy.uid}]
            if self._memory.unreadable is not None:
                # Do not put back what the user has only just cleared.
                patch.append({"op": "test", "path": "/status/state/data", "value": self._memory.unreadable})
            patch.append({"op": "add", "path": "/status", "value": status})
            await self._api.write("PATCH", POLICIES.path(self._policy.namespace, self._policy.name, "status"), patch)
        self._written, self._written_gist = status, gist
        self._refresh_at = time.monotonic() + REFRESH_SECONDS

    def _gist(self) -> Hashable:
        """Messages and figures are left out: they differ at nearly every tick."""
        return (
            self._generation,
            self._memory.milestone,
            tuple((each.type, each.status, each.reason) for each in self._conditions),
            tuple(
                (name, each.replicas, each.ready, each.decided.replicas, each.hold and each.hold.reason)
                for name, each in self._outcomes.items()
            ),
            tuple(
                (name, each.seen and each.seen.limit, each.decided.limit, each.hold and each.hold.reason)
                for name, each in self._limits.items()
            ),
        )

    def _condition(self, kind: str, verdict: Verdict) -> Condition:
        status = _SPELLING[verdict.holds]
        before, since = self._transitions.get(kind, (None, ""))
        return Condition(
            type=kind,
            status=status,
            reason=verdict.note.reason,
            message=clip(verdict.note.message),
            observed_generation=self._generation,
            last_transition_time=since if status == before else timestamp(),
        )

    def _status(self) -> Status:
        targets = {name: target_status(name, outcome) for name, outcome in self._outcomes.items()}
        for name, limit in self._limits.items():
            target = targets.get(name) or TargetStatus(name=name, queries=query_statuses(limit.reading))
            targets[name] = target.model_copy(update={"cpu": cpu_status(limit)})
        return Status(
            observed_generation=self._generation,
            replicas=_total(each.replicas for each in self._outcomes.values()),
            desired_replicas=_total(each.decided.replicas for each in self._outcomes.values()),
            conditions=self._conditions,
            targets=list(targets.values()),
            state=self._memory.to_save(),
        )


def _total(counts: Iterable[int | None]) -> int | None:
    known = [count for count in counts if count is not None]
    return sum(known) if known else None
