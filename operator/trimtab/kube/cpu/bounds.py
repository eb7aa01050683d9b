"""The limits that a namespace's LimitRanges and quotas, and a pod-level limit, allow."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from trimtab.control.cpu.plan import millicores
from trimtab.control.observation import Bound, Note
from trimtab.kube.client.api import Object
from trimtab.kube.cpu.pods import Pod


class Rules(NamedTuple):
    ranges: Sequence[Object]
    quotas: Sequence[Object]

    def least(self, ratio: float) -> Bound | None:
        """`ratio` is the request over the limit: a LimitRange's minimum binds the request."""
        bounds = (
            Bound(math.ceil(millicores(item["min"]["cpu"]) / ratio), note)
            for note, item in self._items("min")
            if item["type"] == "Container"
        )
        return max(bounds, default=None)

    def most(self, ratio: float, pods: Sequence[Pod], new_pod: int = 0, safe: int = 0) -> Bound | None:
        """A quota keeps room for one more whole pod, or no rollout or scale-up could start. `new_pod` is its limit.

        That room is given up for a return to the `safe` limit, or a cut could never be undone.
        """
        others, requested = max(pod.other_limits for pod in pods), max(pod.other_requests for pod in pods)
        # Where a pod has figures of its own, those are what a quota or a LimitRange on pods counts.
        whole = pods[0].whole
        bounds = [
            Bound(millicores(item["max"]["cpu"]) - (others if item["type"] == "Pod" else 0), note)
            for note, item in self._items("max")
            if not (item["type"] == "Pod" and whole.limit)
        ]
        if whole.limit:
            bounds.append(Bound(whole.limit, Note("PodLimit", f"The pod's own CPU limit is {whole.limit}m.")))
        # A quota with scopes may not cover these pods. If it does, the API server's refusal says so.
        for quota in (each for each in self.quotas if not each["spec"].keys() & {"scopes", "scopeSelector"}):
            hard, used = (quota.get("status", {}).get(part, {}) for part in ("hard", "used"))
            for key in ("limits.cpu", "requests.cpu", "cpu"):
                if key in hard and not (whole.limit if key == "limits.cpu" else whole.request):
                    per_limit, beside = (1.0, others) if key == "limits.cpu" else (ratio, requested)
                    held = sum(pod.share.limit if key == "limits.cpu" else pod.share.request for pod in pods)
                    free = millicores(hard[key]) - millicores(used.get(key, 0))
                    rooms = free, free - beside - new_pod * per_limit
                    possible, usual = (int((held + max(room, 0)) // len(pods) / per_limit) for room in rooms)
                    about = f"The ResourceQuota {quota['metadata']['name']} has no more {key} to spare."
                    bounds.append(Bound(max(usual, min(safe, possible)), Note("ResourceQuota", about)))
        return min(bounds, default=None)

    def _items(self, side: str) -> Iterator[tuple[Note, Object]]:
        for each in self.ranges:
            for item in each["spec"].get("limits") or ():
                if "cpu" in item.get(side, {}):
                    about = f"The LimitRange {each['metadata']['name']} has a {side} of {item[side]['cpu']}."
                    yield Note("LimitRange", about), item
