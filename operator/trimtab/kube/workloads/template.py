"""What a workload's manifest says about CPU, and the records that Trimtab keeps on it."""

import json
from typing import NamedTuple

from trimtab.control.cpu.plan import millicores
from trimtab.errors import InputError
from trimtab.kube.client.api import Object
from trimtab.kube.workloads.annotations import read_mark

RECORD = "trimtab.dev/last-good-cpu"
OWNERS = "trimtab.dev/owners-cpu"
_DEFAULT_CONTAINER = "kubectl.kubernetes.io/default-container"
# Anyone who can edit the workload can write anything in its annotations, and that must not stop the watch.
_DAMAGE = (InputError, ValueError, KeyError, TypeError, OverflowError, RecursionError)


class Share(NamedTuple):
    """One container's CPU, in millicores. Zero stands for none: a limit of 0 is no limit."""

    name: str
    request: int
    limit: int
    sidecar: bool = False

    def within(self, pod_request: int, others: int) -> "Share":
        """The containers' requests may not add up to more than a pod-level one."""
        return self._replace(request=min(self.request, pod_request - others)) if pod_request else self

    def patch(self) -> Object:
        """For a pod's spec, as a strategic merge that touches nothing else."""
        resources = {"limits": {"cpu": f"{self.limit}m"}, "requests": {"cpu": f"{self.request}m"}}
        return {"initContainers" if self.sidecar else "containers": [{"name": self.name, "resources": resources}]}


class Record(NamedTuple):
    """All that is needed to undo a trial, when its policy is gone."""

    container: str
    limit: int
    rollout: bool

    def text(self) -> str:
        resize = "Rollout" if self.rollout else "InPlace"
        return json.dumps({"container": self.container, "limit": f"{self.limit}m", "resize": resize})


class Template(NamedTuple):
    selector: str
    shares: tuple[Share, ...]
    default: str | None
    """The container that the template marks as its main one."""
    record: Record | None
    replaced: Share | None = None
    """What the owner had written, if one of the shares is still as Trimtab wrote it."""
    requests: tuple[int, ...] = ()
    """For each share, the request that a pod gets."""
    pod_request: int = 0
    """The pod-level request, which covers every container."""
    stated_pod_request: int = 0
    """The same, unless it is a default."""

    @property
    def measured(self) -> tuple[str, ...] | None:
        """The containers that the request covers, or None for all. It says nothing of one that a webhook injects."""
        return None if self.pod_request else tuple(share.name for share in self.shares)

    def owners_share(self, container: str) -> Share | None:
        return self.replaced if self.replaced and self.replaced.name == container else self.share_of(container)

    def share_of(self, container: str) -> Share | None:
        return next((share for share in self.shares if share.name == container), None)

    def main_container(self, workload: str) -> str | None:
        names = [share.name for share in self.shares if not share.sidecar]
        return names[0] if len(names) == 1 else next((name for name in (self.default, workload) if name in names), None)


def template_of(workload: Object) -> Template:
    spec = workload["spec"]
    pod, annotations = spec.get("template", {}), workload["metadata"].get("annotations", {})
    shares = shares_in(pod.get("spec", {}))
    return Template(
        _selector(spec.get("selector", {})),
        shares,
        pod.get("metadata", {}).get("annotations", {}).get(_DEFAULT_CONTAINER),
        _record(read_mark(workload, RECORD)),
        _replaced(annotations.get(OWNERS), shares),  # about one revision's template, so an undo rightly replaces it
        tuple(map(_request_of, _lasting(pod.get("spec", {})))),
        _pod_request(pod.get("spec", {})),
        cpu_in(pod.get("spec", {}), "requests"),
    )


def shares_in(pod_spec: Object) -> tuple[Share, ...]:
    main = pod_spec.get("containers", ())
    return tuple(
        Share(each["name"], cpu_in(each, "requests"), cpu_in(each, "limits"), each not in main)
        for each in _lasting(pod_spec)
    )


def cpu_in(container: Object, kind: str) -> int:
    """The `requests` or `limits` of a container's spec or status."""
    try:
        return millicores(container.get("resources", {}).get(kind, {}).get("cpu", 0))
    except InputError:
        return 0  # beyond any machine, such as 1e102, and so no limit at all


def _lasting(pod_spec: Object) -> list[Object]:
    """The containers that run for as long as the pod does."""
    sidecars = [each for each in pod_spec.get("initContainers", ()) if each.get("restartPolicy") == "Always"]
    return [*pod_spec.get("containers", ()), *sidecars]


def _has_request(holder: Object) -> bool:
    return "cpu" in holder.get("resources", {}).get("requests", {})


def _request_of(holder: Object) -> int:
    """A request that is left out defaults to the limit, in the pod but not in its template."""
    return cpu_in(holder, "requests" if _has_request(holder) else "limits")


def _pod_request(pod_spec: Object) -> int:
    request = _request_of(pod_spec)
    if request and not _has_request(pod_spec):
        # Under a pod-level limit alone, the default is what the containers request, if any does.
        return sum(map(_request_of, _lasting(pod_spec))) or request
    return request


def _selector(selector: Object) -> str:
    terms = [f"{key}={value}" for key, value in selector.get("matchLabels", {}).items()]
    forms = {"In": "{} in ({})", "NotIn": "{} notin ({})", "Exists": "{}", "DoesNotExist": "!{}"}
    for term in selector.get("matchExpressions", ()):
        terms.append(forms[term["operator"]].format(term["key"], ",".join(term.get("values", ()))))
    return ",".join(terms)


def _record(text: str | None) -> Record | None:
    if text is None:
        return None
    try:
        fields = json.loads(text)
        record = Record(str(fields["container"]), millicores(fields["limit"]), fields["resize"] == "Rollout")
    except _DAMAGE:
        return None
    return record if record.limit else None


def replacement_text(owners: Share, written: Share) -> str:
    def spelled(share: Share) -> dict[str, str]:
        return {"request": f"{share.request}m", "limit": f"{share.limit}m"}

    return json.dumps({"container": owners.name, "owners": spelled(owners), "written": spelled(written)})


def _replaced(text: str | None, shares: tuple[Share, ...]) -> Share | None:
    if text is None:
        return None
    try:
        fields = json.loads(text)
        present = {share.name: share for share in shares}[fields["container"]]
        owners, written = (
            present._replace(request=millicores(fields[side]["request"]), limit=millicores(fields[side]["limit"]))
            for side in ("owners", "written")
        )
    except _DAMAGE:
        return None
    return owners if written == present and owners.limit else None
