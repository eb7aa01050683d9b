"""What pods say about one container's CPU."""

from collections.abc import Iterable
from datetime import datetime
from typing import NamedTuple

from trimtab.control.observation import Note
from trimtab.kube.client.api import Object
from trimtab.kube.workloads.template import Share, cpu_in, shares_in

# The systemd cgroup driver rounds a quota up to a step of this size, and the status shows the result.
_QUOTA_STEP = 10


class Pod(NamedTuple):
    name: str
    share: Share
    """What the spec asks for."""
    shown: int
    """The limit that is in force."""
    other_limits: int
    other_requests: int
    """Both are sums over the other containers."""
    ready_since: float | None
    restarts: int
    qos: str
    restarts_on_resize: bool
    pending: Note | None
    started: float
    """When the container that runs now did, or 0."""
    whole: Share
    """The pod-level request and limit, which the containers' must stay within."""

    @property
    def serving_since(self) -> float:
        return max(self.ready_since or 0.0, self.started)

    def due(self, limit: int, recovery: int, template: Share | None) -> int:
        """The limit to give it now, when the ready pods get `limit`."""
        if self.ready_since is not None or self.share.limit < limit:
            return limit
        # One that is starting for the first time keeps what it came with.
        failed = self.restarts > 0 or self.share.limit < (template.limit if template else 0)
        # In steps, so that it gets most of what there is if a node or a quota has not room for all.
        return max(self.share.limit, min(recovery, 2 * self.shown) if failed else 0)

    def resized(self, template: Share | None, limit: int) -> Share:
        """Under a pod-level request, which is what the scheduler counts, the limit rises without the request."""
        return self.proportioned(template, limit).within(self.whole.request, self.other_requests)

    def proportioned(self, template: Share | None, limit: int) -> Share:
        """The request keeps the template's ratio to the limit, and the pod its QoS class."""
        if self.qos == "Guaranteed":
            return self.share._replace(request=limit, limit=limit)
        return in_ratio(template if template and template.limit else self.share, limit)


def in_ratio(model: Share, limit: int) -> Share:
    # A request that is left out defaults to the limit.
    if not 0 < model.request < model.limit:
        return model._replace(request=limit, limit=limit)
    # Up, for a LimitRange's maxLimitRequestRatio; but not to the limit, which could make a Burstable pod Guaranteed.
    return model._replace(request=max(1, min(-(-limit * model.request // model.limit), limit - 1)), limit=limit)


def own_pods(listed: Iterable[Object], kind: str, name: str, uid: str, container: str) -> list[Pod]:
    """The workload's live pods that have the container, among those that its selector matches."""
    live = (
        pod
        for pod in listed
        if "deletionTimestamp" not in pod["metadata"]
        and pod.get("status", {}).get("phase") not in ("Succeeded", "Failed")
        and _is_owned(pod["metadata"], kind, name, uid)
    )
    return [found for pod in live if (found := _read(pod, container))]


def _is_owned(metadata: Object, kind: str, name: str, uid: str) -> bool:
    owner: Object = next((each for each in metadata.get("ownerReferences", ()) if each.get("controller")), {})
    if kind != "Deployment":
        return owner.get("uid") == uid
    # A Deployment names each ReplicaSet after itself and the template's hash, which saves reading them.
    suffix = "-" + metadata.get("labels", {}).get("pod-template-hash", "")
    return (owner.get("kind"), owner.get("name")) == ("ReplicaSet", name[: 253 - len(suffix)] + suffix)


def _read(pod: Object, container: str) -> Pod | None:
    spec, status, shares = pod["spec"], pod.get("status", {}), shares_in(pod["spec"])
    share = next((each for each in shares if each.name == container), None)
    if share is None:
        return None
    wanted = _named(spec["initContainers" if share.sidecar else "containers"], container)
    actual = _named(status.get("initContainerStatuses" if share.sidecar else "containerStatuses", ()), container)
    conditions = {each["type"]: each for each in status.get("conditions", ()) if each.get("status") == "True"}
    # A kubelet that cannot resize reports no resources, and runs what the spec says.
    shown = cpu_in(actual, "limits") if "resources" in actual else share.limit
    pending = _pending(pod["metadata"], conditions)
    if not pending and 0 <= shown - share.limit < _QUOTA_STEP:
        shown = share.limit
    ready = conditions.get("Ready", {}).get("lastTransitionTime")
    started = actual.get("state", {}).get("running", {}).get("startedAt")
    return Pod(
        name=pod["metadata"]["name"],
        share=share,
        shown=shown,
        other_limits=sum(each.limit for each in shares) - share.limit,
        other_requests=sum(each.request for each in shares) - share.request,
        ready_since=datetime.fromisoformat(ready).timestamp() if ready else None,
        restarts=actual.get("restartCount", 0),
        qos=status.get("qosClass", ""),
        restarts_on_resize={"resourceName": "cpu", "restartPolicy": "RestartContainer"}
        in wanted.get("resizePolicy", ()),
        pending=pending,
        started=datetime.fromisoformat(started).timestamp() if started else 0.0,
        whole=Share("", cpu_in(spec, "requests"), cpu_in(spec, "limits")),
    )


def _named(entries: Iterable[Object], name: str) -> Object:
    return next((each for each in entries if each["name"] == name), {})


def _pending(metadata: Object, conditions: dict[str, Object]) -> Note | None:
    condition = conditions.get("PodResizePending") or conditions.get("PodResizeInProgress")
    if not condition:
        return None
    generation, reason = metadata.get("generation", 0), condition.get("reason")
    # A verdict on an earlier value says nothing about the present one.
    if (
        reason not in ("Deferred", "Infeasible", "Error")
        or condition.get("observedGeneration", generation) < generation
    ):
        return Note("Resizing", f"The pod {metadata['name']} is being resized.")
    cause = condition.get("message", "no cause is given")
    return Note(f"Resize{reason}", f"The kubelet reports {reason} for the pod {metadata['name']}: {cause}")
