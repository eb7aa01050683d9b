"""How a policy sets replica counts."""

from typing import Annotated, Literal

from pydantic import Field

from trimtab.policy.schema import Model, Rule, duration_between, whole

MOST_REPLICAS = 100_000

Count = Annotated[int, whole(0, MOST_REPLICAS)]
Tolerance = Annotated[float, Field(ge=0, le=1)]
Clock = Annotated[str, Field(max_length=5, pattern=r"^([01][0-9]|2[0-3]):[0-5][0-9]$")]
Day = Literal["Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun"]


class Pool(Model):
    """Where learning starts. The pool is the replicas kept above demand, measured in standard deviations of
    demand. What is left out is derived from the objective."""

    stock: Annotated[float, Field(ge=0, le=20)] | None = None
    """The size that a refill restores, in standard deviations of demand. The status has the learned size under the
    same name, but in replicas."""
    idle: Annotated[float, Field(ge=0, le=1)] | None = None
    """The share of the stock below which the pool is refilled. The status has the learned threshold under the same
    name, but in replicas."""
    expiration: Annotated[str, duration_between("1s", "24h")] | None = None
    """How long a surplus replica lasts, on average."""


class Learning(Model):
    """How the pool is learned. The defaults scale themselves to the workload."""

    evidence: Literal["Both", "Replay", "Live", "None"] = "Both"
    """Replay tries settings on a queueing model of recent traffic; Live tries them on the workload itself."""
    window: Annotated[str, duration_between("1s", "24h")] | None = None
    """How long one probe is measured. By default, ten times the start-up time plus the interval."""
    probe: Annotated[float, Field(ge=0.001, le=1)] = 1
    """Scales the size of probes down from the default."""
    step: Annotated[float, Field(ge=0.001, le=1000)] = 1
    """Scales the size of learning steps. Bounds and rate limits apply whatever it is."""
    forecast: bool = True
    """Anticipate daily and weekly cycles, once they have proved to predict this workload, and bursts at regular
    times."""
    reset: Annotated[str, Field(max_length=64)] = ""
    """Change this text to discard what has been learned."""


class ScaleUp(Model):
    """Limits on growth. The larger of the two rates applies."""

    pods_per_minute: Annotated[int, whole(1, MOST_REPLICAS)] = 20
    """Replicas that may be added in any minute."""
    percent_per_minute: Annotated[int, whole(0, 100_000)] = 900
    """Growth that is allowed in any minute."""
    tolerance: Tolerance = 0
    """Ignore a recommendation to grow by no more than this share of the count."""


class ScaleDown(Model):
    """Limits on shrinking. The larger of the two rates applies."""

    pods_per_minute: Annotated[int, whole(0, MOST_REPLICAS)] = 2
    """Replicas that may be removed in any minute."""
    percent_per_minute: Annotated[int, whole(0, 100)] = 50
    """The share of replicas that may be removed in any minute."""
    tolerance: Tolerance = 0
    """Ignore a recommendation to shrink by no more than this share of the count."""
    window: Annotated[str, duration_between("0s", "24h")] = "30s"
    """No replica is removed until this long after a scale-up, a restart of the operator or a gap in the metrics."""


class Schedule(Model):
    """A higher minimum at set times. It applies from one measured start-up time and two intervals before `start`."""

    days: Annotated[list[Day], Field(max_length=7)] = []
    """The days on which the period starts. Every day, if empty."""
    start: Clock
    """Local time, such as 08:00."""
    end: Clock
    """Local time. At or before `start`, it is on the next day."""
    time_zone: Annotated[str, Field(max_length=64, pattern=r"^[A-Za-z][-+/_A-Za-z0-9]*$")] = "UTC"
    """An IANA name, such as Europe/Paris."""
    min: Count
    """The minimum during the period. `replicas.max` still applies."""


class Fallback(Model):
    """What to do when the metrics stay away. Without it the count is held, or raised from zero to one."""

    replicas: Count
    """Raise the count to this. A higher count is kept."""
    after_failures: Annotated[int, whole(1, 10_000)] = 3
    """How many reads in a row must fail first."""


class Replicas(Model):
    """Scale the replica count, with a prewarm pool above demand."""

    algorithm: Literal["NSGD"] = "NSGD"
    """Non-stationary gradient descent on the pool's three parameters."""
    min: Count = 1
    """The fewest replicas. 0 takes effect only with `metrics.queries.wake`."""
    max: Annotated[int, whole(1, MOST_REPLICAS)] = 100
    """The most replicas."""
    concurrency: Annotated[float, Field(ge=0.01, le=1e6)] = 1
    """A first guess at how many requests one replica serves at once. Capacity is learned, and 1 counts as no guess."""
    service_time: Annotated[str, duration_between("10us", "1h")] | None = None
    """The mean time to serve a request, without queueing. It is measured in any case, and never taken to be less."""
    startup_time: Annotated[str, duration_between("1ms", "2h")] = "30s"
    """How long a replica takes to become ready, until that has been measured."""
    zero_after: Annotated[str, duration_between("1s", "24h")] = "5m"
    """With a minimum of 0, how long the target must be idle before its last replica goes."""
    pool: Pool = Field(default_factory=Pool)
    learning: Learning = Field(default_factory=Learning)
    scale_up: ScaleUp = Field(default_factory=ScaleUp)
    scale_down: ScaleDown = Field(default_factory=ScaleDown)
    schedules: Annotated[list[Schedule], Field(max_length=16)] = []
    """Higher minimums at set times. Where they overlap, the highest applies."""
    fallback: Fallback | None = None

    rules = (Rule("min", "must not be above max", "self.min <= self.max", lambda self: self.min <= self.max),)
