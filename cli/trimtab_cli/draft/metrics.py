"""The draft's `metrics`: the chosen view, and what it and each other one cannot see."""

from collections.abc import Iterator

from trimtab.policy.metrics import Preset
from trimtab_cli.draft import carried
from trimtab_cli.draft.lines import Entry, remark
from trimtab_cli.draft.measure import Measured
from trimtab_cli.draft.survey import Survey
from trimtab_cli.draft.views import View

# What in a container's name, image or variables gives a system away.
_SIGNS: dict[str, Preset] = {
    "vllm": "vllm",
    "linkerd-proxy": "linkerd",
    "istio-proxy": "istio",
    "OTEL_": "opentelemetry",
}
_BYPASS = "requests that reach the pods by another way"
_UNFINISHED = "requests that have not yet ended"
_CANNOT_SEE: dict[Preset, tuple[str, ...]] = {
    "istio": ("requests that a client's own proxy refuses", _UNFINISHED),
    "linkerd": ("the time after a response's first byte",),
    "envoy": (_BYPASS,),
    "traefik": (_BYPASS, _UNFINISHED),
    "ingress-nginx": (_BYPASS, _UNFINISHED),
    "vllm": ("requests that a gateway holds back or refuses",),
}
_WITH_A_HISTOGRAM = (
    "CPU use cannot show slow or failed requests. A latency histogram would let you state a latency target, run as hot"
    " as that allows, and see when more replicas do not help: see docs/reference/metrics.md."
)


def drafts_cpu_alone(found: Survey, measured: Measured | None) -> bool:
    if measured and (measured.views or measured.has_cpu):
        return not measured.views
    return _suspected_preset(found)[0] == "cpu"


def metrics_entries(found: Survey, measured: Measured | None) -> Iterator[Entry]:
    if measured and measured.source != "default":
        yield Entry("source", measured.source)
    if measured and measured.views:
        yield from _chosen(*measured.views)
        return
    if measured and measured.has_cpu:
        lack = measured.passed_over or "no request metrics"
        yield Entry("preset", "cpu", f"Prometheus has the pods' CPU use, but {lack}. {_WITH_A_HISTOGRAM}")
    else:
        yield _guess(found, asked=measured is not None)
    for trigger in carried.triggers_of(found, "prometheus"):
        yield remark(f"KEDA's query may be a start for metrics.queries: {str(trigger.get('query'))[:1000]}")


def _chosen(best: View, *others: View) -> Iterator[Entry]:
    if histogram := best.metrics.histogram:
        why = "The workload's pods export this histogram."
        why += "" if best.is_certain else " CHECK: its name does not show that it times their requests."
        why += " CHECK: the unit is a guess from the size of its values." if best.unit_guessed else ""
        yield Entry("histogram", histogram.model_dump(exclude_defaults=True), f"{why} It {_limits(best)}.")
    else:
        yield Entry("preset", best.metrics.preset, f"This preset finds the workload's series. It {_limits(best)}.")
    if exclude := best.metrics.exclude:
        reasons = ["CHECK: the pods' probes call these routes, and in the last day nothing else seems to have."] * bool(
            exclude.routes
        )
        if exclude.faster_than:
            reasons.append("About as many requests are this quick as there are probes and scrapes without a route.")
        yield Entry("exclude", exclude.model_dump(by_alias=True, exclude_defaults=True), " ".join(reasons))
    for other in others:
        yield remark(f"Also found: {other.name}, which {_limits(other)}.")
    if namesakes := [each.name for each in others if each.metrics == best.metrics and each.rate]:
        yield remark(f"CHECK: the requests of {' and '.join(namesakes)} are not counted. Use metrics.queries for both.")


def _limits(view: View) -> str:
    unseen = list(_CANNOT_SEE.get(view.metrics.preset, ())) if view.metrics.preset else []
    if view.is_applications_own:
        unseen.append("the wait for a free worker (so the objective is never reported as met)")
        unseen += ["which requests are probes"] * (not view.system.routes)
        unseen += ["refusals"] * (not view.system.statuses)
    unseen += ["percentiles"] * (not view.has_buckets and view.rate > 0)
    unseen += ["most of the requests that the pods count"] * view.misses_traffic
    return f"cannot see {', or '.join(unseen)}"


def _guess(found: Survey, asked: bool) -> Entry:
    if asked:
        why = "GUESS: no preset finds series for this workload from the last hour."
        advice = "If their labels differ, give the target metricLabels. Otherwise write queries: "
        advice += "see docs/reference/metrics.md."
    else:
        why, advice = "GUESS: no Prometheus was asked.", "Run again with --prometheus URL or --settings FILE."
    preset, sign = _suspected_preset(found)
    return Entry("preset", preset, f"{why} {sign} {advice}")


def _suspected_preset(found: Survey) -> tuple[Preset, str]:
    for sign, preset in _SIGNS.items():
        for container in found.containers():
            words = (container["name"], container.get("image", ""), *(e["name"] for e in container.get("env", ())))
            if any(sign in word for word in words):
                return preset, f"The container {container['name']} suggests this one."
    if carried.cpu_target(found):
        return "cpu", f"Today it scales on CPU use, and this one needs only cAdvisor's series. {_WITH_A_HISTOGRAM}"
    return "opentelemetry", "This one is a placeholder."
