"""What a backend tells the controller. Whatever is unknown is None, never zero."""

from collections.abc import Mapping
from typing import Any, NamedTuple

_SMALLEST, _LARGEST = 1e-9, 1e9
_MOST_CORES = 10_000


class Note(NamedTuple):
    """A cause: a CamelCase reason for conditions and events, and one sentence for people."""

    reason: str
    message: str


class Workload(NamedTuple):
    """A target, as the Kubernetes API shows it."""

    replicas: int
    """The count that is asked for (`spec.replicas`), which excludes a rollout's surge."""
    ready: int
    rolling_out: bool = False
    stalled: Note | None = None
    """Why more pods cannot be had, if the cluster says so: an exceeded quota, for example."""
    conflict: Note | None = None
    """An HPA or an older policy that also sets the count."""
    scaled_to_zero: bool = False
    """Whether the workload carries this policy's own note of a scale to zero."""
    old: int = 0
    """Pods of an earlier revision, where that revision gets its share of any that are added."""
    set_by_trimtab: bool = False
    """Whether the cluster says that Trimtab, under any policy, was the last to change the count."""


class Histogram(NamedTuple):
    """Recent latencies: `rates[i]` requests per second took at most `bounds[i]` seconds. The last bound is infinite."""

    bounds: tuple[float, ...]
    rates: tuple[float, ...]


class Signals(NamedTuple):
    """A target's metrics: finite, non-negative totals over its pods. Rates are per second, times in seconds."""

    arrivals: float | None = None
    completions: float | None = None
    in_flight: float | None = None
    waiting: float | None = None
    latency: float | None = None
    latency_buckets: Histogram | None = None
    rejected: float | None = None
    wake: float | None = None
    first_token: float | None = None
    first_token_buckets: Histogram | None = None
    prompt_tokens: float | None = None
    generated_tokens: float | None = None
    kv_cache: float | None = None
    """The used share of each pod's KV cache, summed over the pods."""
    problem: Note | None = None
    """Set if any signal failed, was partial or is old. The others may then raise the count, but never lower it."""
    cpu: float | None = None
    """Cores in use, over all the pods."""
    cpu_request: float | None = None
    """Cores that one pod requests."""
    pods: float | None = None
    """In history only: the mean number of pods that served."""

    @property
    def request_rate(self) -> float | None:
        return self.completions if self.arrivals is None else self.arrivals

    @property
    def ended_rate(self) -> float | None:
        return self.arrivals if self.completions is None else self.completions


def plausible(signals: Signals) -> Signals:
    """Without values that no workload could produce, which would otherwise stay in the averages for days."""
    if all(_SMALLEST <= value <= _LARGEST for value in signals if value and not isinstance(value, tuple)) and all(
        max(buckets.rates) <= _LARGEST for buckets in (signals.latency_buckets, signals.first_token_buckets) if buckets
    ):
        return signals
    values: dict[str, Any] = signals._asdict()
    for name, value in values.items():
        size = max(value.rates) if isinstance(value, Histogram) else value
        if isinstance(size, float | int) and not _SMALLEST <= size <= _LARGEST:
            values[name] = 0.0 if 0 <= size < _SMALLEST and size is value else None
            if not 0 <= size < _SMALLEST:
                values["problem"] = signals.problem or Note(
                    "InvalidValue", f"A signal is not between 0 and {_LARGEST:g}."
                )
    return Signals(**values)


class Bound(NamedTuple):
    millicores: int
    note: Note


class Container(NamedTuple):
    """The container whose CPU is tuned, over a target's ready pods. Limits are in millicores."""

    limit: int
    """The lowest that a pod's status shows."""
    even: bool = True
    """Whether every pod is asked for that limit, and shows it."""
    used: float | None = None
    """Cores, in the busiest of the pods that are past their warm-up: they all get one limit."""
    throttled: float | None = None
    """The share of scheduling periods in which the most throttled of those pods reached the limit."""
    warming: int = 0
    """How many ready pods are not yet past it."""
    restarts: int = 0
    template: int | None = None
    """The limit that new pods start with."""
    recorded: int | None = None
    """The last good limit, as it is noted on the workload."""
    least: Bound | None = None
    most: Bound | None = None
    """What the namespace allows."""
    pending: Note | None = None
    """With the reason Resizing, ResizeDeferred, ResizeInfeasible or ResizeError."""
    problem: Note | None = None
    """Why the use could not be read."""
    highest: int = 0
    """The highest limit that a pod's status shows, if they differ."""
    identity: str = ""
    """Changes with the workload or the container."""
    owners: int = 0
    """The template's limit before Trimtab changed it."""
    age: float = 0.0
    """Seconds since the start of the span that `used` and `throttled` describe, where the samples tell."""

    @property
    def granted(self) -> int:
        """One pod that cannot be raised says nothing of what the others may have."""
        return max(self.limit, self.highest)


def plausible_use(container: Container) -> Container:
    if container.used is None or 0 <= container.used <= _MOST_CORES:
        return container
    problem = container.problem or Note("InvalidValue", f"The CPU use is not between 0 and {_MOST_CORES:,} cores.")
    return container._replace(used=None, problem=problem)


class TargetObservation(NamedTuple):
    workload: Workload | Note
    """The workload, or why it could not be read."""
    signals: Signals
    cpu: Container | Note | None = None
    """Or why it cannot be tuned. None if the policy has no `cpu` for it, or the backend has no CPU limits."""


Observation = Mapping[str, TargetObservation]
"""By target name."""

History = list[tuple[float, Signals]]
"""A target's past signals with their Unix times, oldest first. Gaps are left out."""
