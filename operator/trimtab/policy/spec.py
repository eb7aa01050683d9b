"""The AutoscalerPolicy resource."""

from typing import TYPE_CHECKING, Annotated, Any, Literal, TypeVar

from pydantic import BeforeValidator, Field, create_model

from trimtab.policy.cpu import USUAL_MAX, Cpu
from trimtab.policy.metrics import Metrics, Signal
from trimtab.policy.objective import Objective
from trimtab.policy.replicas import Replicas
from trimtab.policy.schema import Model, Name, Rule, duration_between, without_nulls
from trimtab.policy.units import cores

GROUP, VERSION, KIND, PLURAL = "trimtab.dev", "v1alpha1", "AutoscalerPolicy", "autoscalerpolicies"
MOST_TARGETS = 64

Section = TypeVar("Section", Replicas, Cpu)


def _override_of(section: type[Model], name: str) -> type[Model]:
    """The section with no defaults, so that the API server does not fill in what a target leaves to the policy."""
    fields: dict[str, Any] = {
        key: (field.rebuild_annotation() | None, Field(None, description=field.description))
        for key, field in section.model_fields.items()
    }
    about = f"Fields of `spec.{name}` to replace for this target. A nested object is replaced whole."
    return create_model(f"{section.__name__}Override", __base__=Model, __doc__=about, **fields)


if TYPE_CHECKING:
    from trimtab.policy.schema import Model as CpuOverride
    from trimtab.policy.schema import Model as ReplicasOverride
else:
    ReplicasOverride, CpuOverride = _override_of(Replicas, "replicas"), _override_of(Cpu, "cpu")


class Target(Model):
    """A workload in the policy's namespace."""

    name: Name
    """The workload's name."""
    api_version: Annotated[str, Field(max_length=320, pattern=r"^([a-z0-9][-a-z0-9.]*/)?[a-z0-9]+$")] = "apps/v1"
    """The workload's API group and version."""
    kind: Annotated[str, Field(max_length=63, pattern=r"^[A-Z][A-Za-z0-9]*$")] = "Deployment"
    """Any kind that has a scale subresource."""
    metric_labels: Annotated[
        dict[str, Annotated[str, Field(max_length=512)]], Field(max_length=8), BeforeValidator(without_nulls)
    ] = {}
    """Labels of this target's series. One that names a workload replaces the target's name; others narrow the match."""
    replicas: ReplicasOverride | None = None
    cpu: CpuOverride | None = None


def _merged(kind: type[Section], shared: Section | None, override: Model | None) -> Section | None:
    if override is None:
        return shared
    return (shared or kind()).model_copy(update={key: value for key, value in override if value is not None})


def _merged_in_cel(section: str, field: str, default: str, cast: str = "") -> str:
    own, shared = f"t.{section}.{field}", f"self.{section}.{field}"
    return f"(has({own}) ? {cast}({own}) : has(self.{section}) && has({shared}) ? {cast}({shared}) : {default})"


class Spec(Model):
    """What to scale, from which metrics, towards what."""

    mode: Literal["Auto", "Recommend", "Paused"] = "Auto"
    """Auto scales. Recommend only writes what it would do to the status. Paused stops scaling and keeps the learned
    state; it wakes a workload that was scaled to zero, and returns to the last good CPU limit."""
    interval: Annotated[str, duration_between("1s", "10m")] = "15s"
    """The time between decisions. There is no gain below Prometheus' scrape interval."""
    targets: Annotated[list[Target], Field(min_length=1, max_length=MOST_TARGETS)]
    """The workloads. Each has its own replica count and pool."""
    metrics: Metrics
    objective: Objective = Field(default_factory=Objective)
    replicas: Replicas | None = None
    cpu: Cpu | None = None

    rules = (
        Rule(
            "targets",
            "each name may appear only once",
            "self.targets.all(t, self.targets.exists_one(other, other.name == t.name))",
            lambda self: len({target.name for target in self.targets}) == len(self.targets),
        ),
        Rule(
            "replicas",
            "give replicas, cpu or both, here or in every target",
            "has(self.replicas) || has(self.cpu) || self.targets.all(t, has(t.replicas) || has(t.cpu))",
            lambda self: all(self.replicas_of(target) or self.cpu_of(target) for target in self.targets),
        ),
        Rule(
            "targets",
            "a target's replicas.min must not be above its replicas.max",
            f"self.targets.all(t, !has(t.replicas) || {_merged_in_cel('replicas', 'min', '1')}"
            f" <= {_merged_in_cel('replicas', 'max', '100')})",
            lambda self: all(own.min <= own.max for own in map(self.replicas_of, self.targets) if own),
        ),
        Rule(
            "targets",
            "a target's cpu.min must not be above its cpu.max",
            f"self.targets.all(t, !has(t.cpu) || !quantity({_merged_in_cel('cpu', 'min', repr('100m'), 'string')})"
            f".isGreaterThan(quantity({_merged_in_cel('cpu', 'max', repr(USUAL_MAX), 'string')})))",
            lambda self: all(cores(own.min) <= cores(own.highest) for own in map(self.cpu_of, self.targets) if own),
        ),
        Rule(
            "metrics",
            "a latency objective needs a preset, a histogram or queries.latencyBuckets",
            "!has(self.objective.latency) || has(self.metrics.preset) || has(self.metrics.histogram)"
            " || (has(self.metrics.queries) && has(self.metrics.queries.latencyBuckets))",
            lambda self: (
                not self.objective.latency or "latencyBuckets" in self.metrics.signals or self.metrics.preset == "cpu"
            ),
        ),
        Rule(
            "objective",
            "the preset cpu takes only the objective utilization, and that objective needs it",
            "has(self.metrics.preset) && self.metrics.preset == 'cpu' ? !(has(self.objective.latency)"
            " || has(self.objective.weights) || has(self.objective.timeToFirstToken))"
            " : !has(self.objective.utilization)",
            lambda self: (
                not (
                    (self.objective.latency or self.objective.weights or self.objective.time_to_first_token)
                    if self.metrics.preset == "cpu"
                    else self.objective.utilization
                )
            ),
        ),
        Rule(
            "cpu",
            "tuning CPU limits needs a latency, which the preset cpu lacks",
            "!(has(self.metrics.preset) && self.metrics.preset == 'cpu')"
            " || !(has(self.cpu) || self.targets.exists(t, has(t.cpu)))",
            lambda self: self.metrics.preset != "cpu" or not any(map(self.cpu_of, self.targets)),
        ),
        Rule(
            "metrics",
            "a timeToFirstToken objective needs the preset vllm or queries.firstTokenBuckets",
            "!has(self.objective.timeToFirstToken) || (has(self.metrics.preset) && self.metrics.preset == 'vllm')"
            " || (has(self.metrics.queries) && has(self.metrics.queries.firstTokenBuckets))",
            lambda self: not self.objective.time_to_first_token or "firstTokenBuckets" in self.metrics.signals,
        ),
    )

    @property
    def needed_buckets(self) -> Signal | None:
        """The histogram that the objective cannot be judged without."""
        if self.objective.time_to_first_token:
            return "firstTokenBuckets"
        return "latencyBuckets" if self.objective.latency else None

    def replicas_of(self, target: Target) -> Replicas | None:
        return _merged(Replicas, self.replicas, target.replicas)

    def cpu_of(self, target: Target) -> Cpu | None:
        return _merged(Cpu, self.cpu, target.cpu)
