"""The policy to backtest for a workload: the one that it has, or a draft. Raises `Skip` where there can be none."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import yaml

from trimtab.control.plan import make_plan
from trimtab.errors import InputError
from trimtab.policy.load import parse_spec
from trimtab.policy.objective import Utilization
from trimtab.policy.spec import Spec, Target
from trimtab.prometheus.reader import Reader
from trimtab.prometheus.sources import Source
from trimtab_cli.draft import carried
from trimtab_cli.draft.measure import Measured, measure_cpu, measure_with
from trimtab_cli.draft.objective import is_vague, why_no_target
from trimtab_cli.draft.policy import draft_policy
from trimtab_cli.draft.survey import Survey
from trimtab_cli.scan.footprint import footprint_of
from trimtab_cli.scan.inventory import Workload
from trimtab_cli.scan.results import Assumed, Draft, Origin, Skip

_EXPORT = "Have Prometheus scrape a latency histogram of its requests: see docs/reference/metrics.md."


class Candidate(NamedTuple):
    spec: Spec
    target: Target
    objective: Assumed
    draft: Draft | None = None
    doubts: tuple[str, ...] = ()

    @property
    def metrics(self) -> str:
        metrics = self.spec.metrics
        name = metrics.histogram.name if metrics.histogram else metrics.preset or "queries"
        return " for ".join((name, *self.target.metric_labels.values()))


async def candidate_for(workload: Workload, reader: Reader, name: str, source: Source) -> Candidate:
    found = workload.found
    existing = own_policy(workload, name)
    if not found.replicas:
        raise Skip("It is scaled to zero.", "Scan again while it runs.")
    if existing:
        return existing
    # The time to the first token cannot be replayed from Prometheus, but that of whole responses can.
    measured = await measure_with(reader, name, source, found, first_token=False)
    if measured.views and not measured.failure and (cause := why_no_target(measured)):
        measured = replace(await measure_cpu(reader, name, found), passed_over=cause)
    return drafted(workload, measured)


def own_policy(workload: Workload, source: str) -> Candidate | None:
    """The policy that already covers its replicas, reading from `source`."""
    _, kind, name = workload.place
    for policy in sorted(workload.policies, key=lambda each: each["spec"].get("mode", "Auto") != "Auto"):
        named = ((each.get("kind", "Deployment"), each["name"]) for each in policy["spec"]["targets"])
        if (kind, name) not in named:
            continue
        title = policy["metadata"]["name"]
        try:
            spec = parse_spec(policy["spec"])
            make_plan(spec)
        except InputError as error:
            raise Skip(f"Its policy {title} is not valid: {error}.", "Correct the policy.") from None
        target = next(each for each in spec.targets if each.name == name)
        if not spec.replicas_of(target):
            continue
        if spec.mode == "Auto":
            raise Skip("Trimtab already scales it.", "None is needed. `trimtab explain` shows what its policy does.")
        if spec.objective.time_to_first_token:
            cause = f"Its policy {title} has a target for the first token, which a scan cannot backtest."
            raise Skip(cause, "Backtest it on a scenario: see docs/how-to/model-servers.md.")
        metrics = spec.metrics.model_copy(update={"source": source})
        spec = spec.model_copy(update={"metrics": metrics, "targets": [target]})
        return Candidate(spec, target, Assumed(_objective_text(spec), "policy"))
    return None


def drafted(workload: Workload, measured: Measured) -> Candidate:
    found = workload.found
    if measured.failure:
        raise InputError(measured.failure)
    if not measured.views:
        _check_cpu_will_do(found, measured)
    text = draft_policy(found, measured, workload.draft_name, "scan")
    spec = parse_spec(yaml.safe_load(text)["spec"])
    objective = Assumed(_objective_text(spec), _origin(found, measured))
    doubts = tuple(_doubts(found, measured, objective.origin))
    return Candidate(spec, spec.targets[0], objective, Draft(workload.draft_name, text), doubts)


def _check_cpu_will_do(found: Survey, measured: Measured) -> None:
    lack = "Prometheus has no request metrics for it"
    if measured.passed_over:
        lack = f"It has no latency to aim at, as {measured.passed_over}"
    if footprint_of(found).gpus:
        raise Skip(f"{lack}, and CPU use does not show a GPU's work.", _EXPORT)
    if not measured.has_cpu:
        cure = "Check that this is its cluster's Prometheus, and that it scrapes cAdvisor or a latency histogram."
        raise Skip(f"{lack}, and there are no series of its CPU use.", cure)
    if not found.cpu_request:
        cure = "Give every container a CPU request, or have Prometheus scrape a latency histogram."
        raise Skip(f"{lack}, and no CPU request to measure its CPU use against.", cure)


def _objective_text(spec: Spec) -> str:
    if latency := spec.objective.latency:
        return f"p{latency.percentile:g} {latency.target}"
    if spec.metrics.preset == "cpu":
        use = spec.objective.utilization or Utilization()
        return f"p{use.percentile:g} CPU {use.ceiling:g}%"
    return "weights"


def _origin(found: Survey, measured: Measured) -> Origin:
    if measured.percentile:
        return "bucket" if is_vague(measured.percentile) else "measured"
    return "autoscaler" if carried.cpu_target(found) else "default"


def _doubts(found: Survey, measured: Measured, origin: Origin) -> Iterator[str]:
    """About the draft. The backtest takes it as given, so cannot have these."""
    if origin == "bucket":
        yield "The latency target is the upper bound of a wide bucket, and may be far too lax."
    if origin == "default":
        yield "Nothing shows how much CPU use it can bear, so the ceiling is a guess."
    if measured.views and not measured.views[0].is_certain:
        yield "The histogram's name does not show that it times the workload's requests."
    if measured.views and measured.views[0].misses_traffic:
        yield "The pods count far more requests than these metrics do."
    if not carried.autoscaler_of(found) and "horizontalpodautoscalers" in found.unseen:
        yield "You may not list its HPA, so the bounds are a guess."
    if others := carried.foreign_triggers(found):
        yield f"KEDA also scales it on what the backtest does not see: {', '.join(others)}."
    if found.target.kind == "StatefulSet" and not carried.autoscaler_of(found):
        yield "Nothing scales this StatefulSet today, and its pods may hold data or a quorum."
