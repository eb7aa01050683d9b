"""Whether a VerticalPodAutoscaler also sets a container's CPU."""

from collections.abc import Iterable

from trimtab.control.observation import Note
from trimtab.kube.client.api import Object, Resource
from trimtab.policy.spec import Target

VPA_GROUP = "autoscaling.k8s.io"
VPAS = Resource(f"{VPA_GROUP}/v1", "verticalpodautoscalers")


def conflicting_vpa(vpas: Iterable[Object], target: Target, container: str) -> Note | None:
    for vpa in vpas:
        spec = vpa.get("spec") or {}
        named = spec.get("targetRef") or {}
        if (named.get("kind"), named.get("name")) == (target.kind, target.name) and _sets_cpu(spec, container):
            name = vpa["metadata"]["name"]
            return Note("RivalAutoscaler", f"The VerticalPodAutoscaler {name} also sets this container's CPU.")
    return None


def _sets_cpu(spec: Object, container: str) -> bool:
    """Setting only requests counts too, since they move with the limits."""
    policies = (spec.get("resourcePolicy") or {}).get("containerPolicies") or ()
    by_name = {each.get("containerName"): each for each in policies}
    own = by_name.get(container) or by_name.get("*") or {}
    modes = (spec.get("updatePolicy") or {}).get("updateMode"), own.get("mode")
    return "Off" not in modes and "cpu" in own.get("controlledResources", ["cpu"])
