"""What Trimtab records on a workload, so that it outlives the policy and the operator.

A mark is an annotation. A Deployment copies its annotations to its ReplicaSet, and `kubectl rollout undo` replaces them
with an older one's. So there it is also a status condition of the same name, which no rollout touches, and that counts.
"""

from trimtab.kube.client.api import Object

MERGE = "application/strategic-merge-patch+json"


def condition_of(found: Object, kind: str) -> Object:
    conditions = (found.get("status") or {}).get("conditions") or ()
    return next((each for each in conditions if isinstance(each, dict) and each.get("type") == kind), {})


def read_mark(workload: Object, name: str) -> str | None:
    text: str | None = workload["metadata"].get("annotations", {}).get(name)
    if condition := condition_of(workload, name):
        text = condition.get("message") if condition.get("status") == "True" else None
    return text


def mark_patch(kind: str, metadata: Object, name: str, text: str | None, *, revocable: bool) -> Object:
    """For the status subresource, which takes no right to change what the pods run. A `text` of None removes the mark.

    Unless that removal is `revocable`, the condition stays as False, so that an undo cannot bring the mark back.
    """
    patch: Object = {"metadata": metadata | {"annotations": {name: text}}}
    if kind == "Deployment":
        condition = {"status": "True" if text else "False", "reason": "Marked" if text else "Cleared", "message": text}
        removed = text is None and revocable
        patch["status"] = {"conditions": [{"type": name} | ({"$patch": "delete"} if removed else condition)]}
    return patch
