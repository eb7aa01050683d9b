"""What a workload's manifest says about its replicas."""

from collections.abc import Iterable
from typing import NamedTuple

from trimtab.control.observation import Note, Workload
from trimtab.kube.client.api import MANAGER, Object
from trimtab.kube.workloads.annotations import condition_of, read_mark
from trimtab.kube.workloads.template import Template, template_of

ASLEEP = "trimtab.dev/scaled-to-zero-by"
_PROGRESSING = {"NewReplicaSetCreated", "FoundNewReplicaSet", "ReplicaSetUpdated"}


class Snapshot(NamedTuple):
    """A workload, with what makes a write conditional on its being unchanged."""

    uid: str
    version: str
    generation: int
    workload: Workload
    template: Template | None = None
    """For the kinds whose CPU limits can be tuned."""
    scaled_to_zero_by: str | None = None
    """The UID of the policy that set the count to zero."""
    mark_at_risk: bool = False
    """Whether only an annotation says so, which an undo would replace."""

    def outdates(self, other: "Snapshot") -> bool:
        """A watch can deliver an event from before our own write after that write has returned."""
        return self.uid == other.uid and self.generation > other.generation


def of_deployment(deployment: Object) -> Snapshot:
    status = deployment.get("status", {})
    old = max(0, status.get("replicas", 0) - status.get("updatedReplicas", 0))
    # This covers the end of a rollout, and the gap in a Recreate. A plain scale-up leaves the condition alone.
    replacing = (
        condition_of(deployment, "Progressing").get("reason") in _PROGRESSING
        and deployment["metadata"].get("annotations", {}).get("deployment.kubernetes.io/revision", "1") != "1"
    )
    snapshot = _with_template(deployment, (old > 0 or replacing) and not _rests(deployment), old)
    return snapshot._replace(mark_at_risk=bool(snapshot.scaled_to_zero_by) and not condition_of(deployment, ASLEEP))


def of_stateful_set(stateful_set: Object) -> Snapshot:
    spec, status = stateful_set["spec"], stateful_set.get("status", {})
    strategy = spec.get("updateStrategy", {})
    # With a partition or OnDelete, two revisions side by side are a settled state.
    partition = strategy.get("rollingUpdate", {}).get("partition", 0)
    rolling_out = (
        strategy.get("type") != "OnDelete"
        and status.get("currentRevision") != status.get("updateRevision")
        and (not partition or status.get("updatedReplicas", 0) < spec.get("replicas", 0) - partition)
    )
    return _with_template(stateful_set, rolling_out)


def of_scale(scale: Object, owner: Object, ready: int) -> Snapshot:
    """Any other kind. Many follow a Deployment's conventions in their status, but none has to."""
    updated = count_in_status(owner, "updatedReplicas")
    old = 0 if updated is None else max(0, scale.get("status", {}).get("replicas", 0) - updated)
    # An Argo Rollout shares a raise with its stable revision. Another kind may add only new pods, like a StatefulSet.
    shares = "stableRS" in (owner.get("status") or {})
    return _snapshot(scale, owner, ready, old > 0 and not _rests(owner), old if shares else 0)


def count_in_status(owner: Object, field: str) -> int | None:
    count = (owner.get("status") or {}).get(field)
    return count if isinstance(count, int) and count >= 0 else None


def count_ready(pods: Iterable[Object], owner_uid: str) -> int:
    """The workload's ready pods, among those that its selector matches."""
    controllers = [(pod, _controller_of(pod)) for pod in pods]
    own = [pod for pod, controller in controllers if controller.get("uid") == owner_uid]
    # A kind that owns its pods through another object cannot be followed without the right to read that one too.
    candidates = own or [pod for pod, controller in controllers if controller.get("kind") != "Job"]
    return sum(
        condition_of(pod, "Ready").get("status") == "True" and "deletionTimestamp" not in pod["metadata"]
        for pod in candidates
    )


def _rests(found: Object) -> bool:
    """A rollout that is paused, or that Argo holds at a step or has aborted, can stay half done for days."""
    spec, status = found.get("spec") or {}, found.get("status") or {}
    return bool(spec.get("paused") or status.get("pauseConditions") or status.get("abort"))


def _with_template(found: Object, rolling_out: bool, old: int = 0) -> Snapshot:
    ready = found.get("status", {}).get("readyReplicas", 0)
    snapshot = _snapshot(found, found, ready, rolling_out, old)
    return snapshot._replace(template=template_of(found), scaled_to_zero_by=read_mark(found, ASLEEP))


def _snapshot(found: Object, owner: Object, ready: int, rolling_out: bool, old: int) -> Snapshot:
    metadata = found["metadata"]
    replicas = found.get("spec", {}).get("replicas", 0)  # A Scale leaves out a zero.
    workload = Workload(replicas, ready, rolling_out, _stall_of(owner), old=old, set_by_trimtab=_set_by_trimtab(owner))
    return Snapshot(metadata["uid"], metadata["resourceVersion"], metadata.get("generation", 0), workload)


def _set_by_trimtab(owner: Object) -> bool:
    """The API server drops this entry as soon as anyone else changes the count."""
    entries = owner.get("metadata", {}).get("managedFields") or ()
    return any((each.get("manager"), each.get("subresource")) == (MANAGER, "scale") for each in entries)


def _stall_of(found: Object) -> Note | None:
    # Not ProgressDeadlineExceeded: after a failed rollout the old pods still serve, and must still be able to grow.
    failure = condition_of(found, "ReplicaFailure")
    if failure.get("status") != "True" or failure.get("reason") == "FailedDelete":
        return None
    return Note("ReplicaFailure", f"Pods cannot be created: {failure.get('message', 'no cause is given')}")


def _controller_of(pod: Object) -> Object:
    return next((owner for owner in pod["metadata"].get("ownerReferences", ()) if owner.get("controller")), {})
