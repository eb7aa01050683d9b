"""What the controller tells a backend."""

from collections.abc import Mapping
from typing import NamedTuple

from trimtab.control.observation import Note


class CpuDecision(NamedTuple):
    limit: int | None
    """The millicores that each pod should have; in Recommend mode, would have. None if it cannot be tuned."""
    good: int | None
    """The limit to return to. The backend records it where it outlives the policy, before it applies another."""
    write: bool
    """Whether the backend must keep the pods at `limit`. If not, it undoes any trial that it has recorded."""
    why: Note
    hold: Note | None = None
    bound: Note | None = None
    """The bound that kept the limit from what the learner wanted."""
    persist: bool = False
    """Whether to write `good` to the pod template now."""
    objective: Note | None = None
    """As in `Progress`, for the end-to-end latency."""
    recovery: int = 0
    """The least for a pod that has failed, until it is ready again: starting is often what needs the most CPU."""
    news: Note | None = None
    """A change of pod size that has just begun or ended."""


class TargetDecision(NamedTuple):
    replicas: int | None
    """The count that the target should have; in Recommend mode, would have. None if there is nothing to go on."""
    write: bool
    """Whether the backend must set that count now."""
    why: Note
    hold: Note | None = None
    """Why the controller is not following demand at present."""
    limit: Note | None = None
    """The guardrail that kept the count from what the rule wanted."""
    cpu: CpuDecision | None = None


Decision = Mapping[str, TargetDecision]
"""By target name, for the targets whose replicas or CPU limits the policy sets."""


class PodCapacity(NamedTuple):
    """Requests per second for one pod."""

    most: float
    low: float
    high: float | None
    """The range that `most` is likely to lie in. It has no upper end until load has shown in the latency."""
    proven: float


class CpuUtilization(NamedTuple):
    share: float | None
    """The ready pods' CPU use, over their request."""
    time_over_ceiling: float | None
    """As a share of about the last day."""
    idle_cores: float
    """What a pod has been found to use with no work."""


class Progress(NamedTuple):
    """What the controller estimates of a target, for status, metrics and reports."""

    demand: float | None
    """Replicas' worth of work that is expected."""
    stock: float
    """The pool's size after a refill, in replicas."""
    idle: float
    """The pool's size below which it is refilled, in replicas."""
    expiration_seconds: float
    service_seconds: float | None
    startup_seconds: float
    concurrency: float
    waiting_weight: float
    live_iterations: int
    replay_iterations: int
    experiment: str | None
    """The live probe that is under way, such as "iteration 4, window 2 of 4"."""
    forecasting: bool
    learning: Note
    objective: Note | None
    """For a target or a ceiling, with the reason Met, Missed or Unreachable, or why it cannot be judged."""
    capacity: PodCapacity | None = None
    scaling_ineffective: Note | None = None
    """Why more replicas would not help with the trouble that the target is in."""
    utilization: CpuUtilization | None = None
