"""What a policy optimises."""

from typing import Annotated

from pydantic import Field

from trimtab.policy.schema import Model, Rule, duration_between

Weight = Annotated[float, Field(ge=0, le=1e9)]


class Weights(Model):
    """What each thing costs, in replica-seconds. A replica with half of its slots in use is half busy, half idle."""

    idle: Weight = 1
    """One second of an idle replica. This is a price, and has nothing to do with `replicas.pool.idle`."""
    busy: Weight = 1
    """One second of a busy replica."""
    starting: Weight = 1
    """One second of a starting replica."""
    waiting: Weight = 10
    """One second of a waiting request."""
    rejected: Weight = 300
    """One rejected request."""


class Latency(Model):
    """A latency target, to be met over each day with the least capacity."""

    percentile: Annotated[float, Field(ge=50, le=99.99)] = 95
    """The percentage of requests that must be within the target."""
    target: Annotated[str, duration_between("1ms", "1h")]
    """The latency, such as 300ms."""


class Utilization(Model):
    """A ceiling on CPU utilization, to be kept over each day with the least capacity. Only for the preset `cpu`."""

    ceiling: Annotated[float, Field(ge=1, le=10_000)] = 80
    """The ready pods' CPU use, as a percentage of their request."""
    percentile: Annotated[float, Field(ge=50, le=99.99)] = 95
    """The percentage of the time for which the use must be at or under the ceiling."""


class Objective(Model):
    """One target, or what waiting costs against a replica. With none, the default weights apply, or with the preset
    `cpu` the default utilization."""

    latency: Latency | None = None
    time_to_first_token: Latency | None = None
    """For a model server: a target for the time until a response begins."""
    utilization: Utilization | None = None
    weights: Weights | None = None

    rules = (
        Rule(
            "weights",
            "give latency or weights, not both",
            "!(has(self.latency) && has(self.weights))",
            lambda self: not (self.latency and self.weights),
        ),
        Rule(
            "timeToFirstToken",
            "give timeToFirstToken without another objective",
            "!has(self.timeToFirstToken) || !(has(self.latency) || has(self.weights) || has(self.utilization))",
            lambda self: not (self.time_to_first_token and (self.latency or self.weights or self.utilization)),
        ),
    )
