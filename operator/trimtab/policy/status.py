"""What the operator writes to a policy's status."""

from typing import Annotated, Literal

from pydantic import ConfigDict, Field

from trimtab.policy.schema import Model

Truth = Literal["True", "False", "Unknown"]
Time = Annotated[str, Field(json_schema_extra={"format": "date-time"})]


class _Written(Model):
    # Unlike the spec, these are built in code, by their Python names.
    model_config = ConfigDict(validate_by_name=True)


class Condition(_Written):
    """One aspect of the policy's health."""

    type: str
    """The aspect, such as Ready."""
    status: Truth
    """Whether it holds."""
    reason: str
    """The cause, as one CamelCase word."""
    message: str
    """The cause, for people."""
    observed_generation: int
    """The generation of the spec that this is about."""
    last_transition_time: Time
    """When `status` last changed."""


class Cause(_Written):
    reason: str
    """One CamelCase word."""
    message: str
    """One sentence."""


class QueryStatus(_Written):
    signal: str
    """The signal that the query provides."""
    value: float | None = None
    """The total over the target's pods. For latencyBuckets, the requests per second in all the buckets."""
    error: str | None = None
    """Why there is no usable value."""


class PoolStatus(_Written):
    """The prewarm pool, as learned so far."""

    stock: float | None = None
    """The size that a refill restores, in replicas. In the spec, `stock` is in standard deviations of demand."""
    idle: float | None = None
    """The size below which the pool is refilled, in replicas. In the spec, `idle` is a share of `stock`."""
    expiration_seconds: float | None = None
    """How long a surplus replica lasts, on average."""


class CapacityStatus(_Written):
    """What one pod can carry, in requests per second, as learned so far."""

    estimate: float | None = None
    """The most that it can serve. Latency rises steeply near this, so Trimtab runs pods below it."""
    low: float | None = None
    """The lower end of the range that is likely to hold the true figure."""
    high: float | None = None
    """The upper end of that range. Absent until pods have been busy enough for latency to rise."""
    proven: float | None = None
    """The most that a pod has lately been seen to keep up. A scale-down goes only a small step beyond it."""


class UtilizationStatus(_Written):
    """CPU use, under the preset `cpu`."""

    percent: float | None = None
    """The ready pods' use, as a percentage of their request."""
    percent_of_time_over_ceiling: float | None = None
    """Over about the last day."""
    idle_cores: float | None = None
    """What a pod has been found to use with no work. It errs low."""


class LearningStatus(_Written):
    """How far learning has come."""

    live_iterations: int
    """Completed steps that were measured on the workload itself."""
    replay_iterations: int
    """Completed steps that were measured on a model of recent traffic."""
    experiment: str | None = None
    """The live probe that is under way."""
    forecasting: bool
    """Whether daily and weekly cycles are being anticipated."""
    service_seconds: float | None = None
    """The mean time to serve a request, without queueing."""
    startup_seconds: float | None = None
    """How long a replica takes to become ready."""


class FiguresStatus(_Written):
    """What a span of time used and delivered. A figure that was not measured is absent."""

    replica_hours: float | None = None
    """Counted from the replicas that were asked for. In `likeLoad`, ready replicas are counted instead if
    `comparison` says so."""
    percent_missed: float | None = None
    """The requests that were slower than the target or refused; under the preset `cpu`, the time over the ceiling."""
    mean_latency_seconds: float | None = None
    """Under `timeToFirstToken`, until the first token."""


class LikeLoadStatus(_Written):
    """The two autoscalers at equal load. Only request rates that both have served count, and each rate is weighted by
    the time that Trimtab has spent at it."""

    percent_of_time: float | None = None
    """The part of `hours` that is compared. The rest is left out of both sides."""
    percent_saved: float | None = None
    """Of the previous autoscaler's replica-hours; negative if Trimtab used more. Absent if the pods' size changed."""
    trimtab: FiguresStatus
    previous: FiguresStatus


class HandOverStatus(_Written):
    """The time with Trimtab in charge, beside the previous autoscaler's."""

    time: Time | None = None
    """When Trimtab first set the count, or when this record began if that is later."""
    hours: float | None = None
    """For how long Trimtab has been in charge since. Pauses, and times without an operator, do not count."""
    baseline_hours: float | None = None
    """How much of the previous autoscaler is on record."""
    comparison: Cause
    """What `likeLoad` counts, or why it is absent."""
    total: FiguresStatus | None = None
    like_load: LikeLoadStatus | None = None


class CpuStatus(_Written):
    """The tuned container's CPU, for each pod."""

    limit: str | None = None
    """The limit that is in force; the lowest, while pods differ."""
    desired_limit: str | None = None
    """The limit that Trimtab wants. In Recommend mode, this is the recommendation."""
    last_good_limit: str | None = None
    """The limit that a breach, a pause or a deletion returns to."""
    used_cores: float | None = None
    """The mean use."""
    throttled_share: float | None = None
    """The share of scheduling periods in which the limit was reached."""
    decision: Cause | None = None
    """Why the desired limit is what it is."""
    hold: Cause | None = None
    """Why the limit is not being tuned. Absent when it is."""


class TargetStatus(_Written):
    name: str
    """The workload's name."""
    replicas: int | None = None
    """The count that the workload is set to."""
    ready_replicas: int | None = None
    """How many replicas are ready."""
    desired_replicas: int | None = None
    """The count that Trimtab wants. In Recommend mode, this is the recommendation."""
    demand: float | None = None
    """Replicas' worth of work that is expected."""
    last_scale_time: Time | None = None
    """When Trimtab last changed the count."""
    decision: Cause | None = None
    """Why the desired count is what it is."""
    hold: Cause | None = None
    """Why the count is not following demand. Absent when it is."""
    capacity: CapacityStatus | None = None
    utilization: UtilizationStatus | None = None
    pool: PoolStatus | None = None
    learning: LearningStatus | None = None
    hand_over: HandOverStatus | None = None
    queries: list[QueryStatus] | None = None
    """The raw result of each query."""
    cpu: CpuStatus | None = None


class SavedState(_Written):
    """What has been learned, for the operator to resume from."""

    uid: str
    """The policy that learned it. A copy of the policy starts afresh."""
    data: str
    """Versioned text, whose form is not part of the API."""


def _keyed_by(key: str) -> object:
    return Field(json_schema_extra={"x-kubernetes-list-type": "map", "x-kubernetes-list-map-keys": [key]})


class Status(_Written):
    """What the operator sees and does. Counts and conditions are current; other figures can be minutes old."""

    observed_generation: int | None = None
    """The generation of the spec that this is about."""
    replicas: int | None = None
    """The sum of the targets' counts."""
    desired_replicas: int | None = None
    """The sum of the counts that Trimtab wants."""
    conditions: Annotated[list[Condition] | None, _keyed_by("type")] = None
    """The policy's health. Ready sums it up."""
    targets: Annotated[list[TargetStatus] | None, _keyed_by("name")] = None
    """Each workload whose replicas or CPU limits the policy sets."""
    state: SavedState | None = None
