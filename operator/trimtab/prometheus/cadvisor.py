"""CPU use and throttling, from the series that the kubelet's cAdvisor exports."""

import math
from collections.abc import Collection, Mapping
from typing import NamedTuple

from trimtab.control.observation import Note
from trimtab.prometheus.client import Client
from trimtab.prometheus.escaping import label_list, literal_pattern, quoted, selector
from trimtab.prometheus.expressions import SIGNAL_LABEL, combined
from trimtab.prometheus.failures import Failure, Reason
from trimtab.prometheus.origins import CLUSTER_LABELS, check_one_cluster


class Pods(NamedTuple):
    """One target's pods that are past their warm-up."""

    container: str
    names: tuple[str, ...]


class Usage(NamedTuple):
    used: float | None = None
    """Cores, in the busiest pod. All get the same limit, so a mean would starve a leader."""
    throttled: float | None = None
    """The share of scheduling periods in which the limit was reached, in the most throttled pod."""
    problem: Note | None = None
    age: float = 0.0
    """Seconds since the earliest of the samples behind those two. cAdvisor takes one every 10 to 30 s."""


def usage_query(namespace: str, targets: Mapping[str, Pods], max_age: float, scope: str = "") -> str:
    """Selects by prefix, so that the query does not grow with the pods. Ownership is settled on the reply."""
    containers = _any_of({pods.container for pods in targets.values()})
    # A generated name keeps only the first 58 characters of its prefix.
    prefixes = f"(?:{_any_of({name[:57] for name in targets})}).+"
    matchers = f"namespace={quoted(namespace)},container=~{quoted(containers)},pod=~{quoted(prefixes)}"

    used, throttled, periods = (
        selector(f"container_cpu_{metric}_total", matchers, scope)
        for metric in ("usage_seconds", "cfs_throttled_periods", "cfs_periods")
    )

    def running(value: str, series: str) -> str:
        # These samples carry their own timestamps, so a container's series linger after it has ended or restarted.
        newest = f"topk by (pod, container) (1, timestamp({series}) > time() - {max_age:g})"
        return f"max by (pod, container) (({value}) and {newest})"

    # PromQL has no function for the time between the last two samples. Without any use, it does not matter.
    span = f"idelta({used}[5m]) / irate({used}[5m]) > 0"
    return combined(
        {
            "used": running(f"irate({used}[5m])", used),
            "throttled": running(f"irate({throttled}[5m]) / irate({periods}[5m])", periods),
            "age": running(f"time() - timestamp({used})", used),
            "span": running(span, used),
            "clusters": f"group by ({label_list(CLUSTER_LABELS)}) ({used})",
        }
    )


async def read_usage(client: Client, namespace: str, targets: Mapping[str, Pods]) -> dict[str, Usage]:
    reply = await client.preset(usage_query(namespace, targets, client.max_age, client.source.matchers), namespace)
    if reply.partial:
        raise Failure(Reason.PARTIAL, "the source warned that its answer may be incomplete")
    check_one_cluster(each for each in reply.series if each.labels.get(SIGNAL_LABEL) == "clusters")
    values = {
        (each.labels.get(SIGNAL_LABEL), each.labels.get("pod"), each.labels.get("container")): each.value
        for each in reply.series
        if 0 <= each.value < math.inf
    }

    def highest(signal: str, pods: Pods) -> tuple[float | None, float]:
        """With the age of that pod's samples."""
        found = [
            (values[key], sum(values.get((part, name, pods.container), 0.0) for part in ("age", "span")))
            for name in pods.names
            if (key := (signal, name, pods.container)) in values
        ]
        return max(found, key=lambda each: (each[0], -each[1]), default=(None, 0.0))

    def usage_of(pods: Pods) -> Usage:
        (used, age), (throttled, other_age) = highest("used", pods), highest("throttled", pods)
        return Usage(used, throttled, age=max(age, other_age))

    usages = {name: usage_of(pods) for name, pods in targets.items()}
    absent = unreadable(Failure(Reason.EMPTY, "no recent container_cpu_usage_seconds_total matches the pods"))
    return {name: absent if usage.used is None and targets[name].names else usage for name, usage in usages.items()}


def unreadable(failure: Failure) -> Usage:
    return Usage(problem=Note(failure.reason.value, f"Cannot read CPU use: {failure.message}."))


def _any_of(texts: Collection[str]) -> str:
    return "|".join(map(literal_pattern, sorted(texts)))
