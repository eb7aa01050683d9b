"""The operator's own metrics."""

from collections.abc import Iterator, Mapping

from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram, ProcessCollector, disable_created_metrics
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from trimtab.control.handover.comparison import HandOver
from trimtab.kube.status.cpu_report import CpuOutcome
from trimtab.kube.status.report import Outcome, Verdict
from trimtab.kube.workloads.conflicts import Claimant

_SECONDS = (0.01, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 15, 60)
_POLICY = ("namespace", "policy")
_TARGET = (*_POLICY, "target")


class Telemetry(Collector):
    """A policy's series are made at each scrape from its last tick, so none can outlive it."""

    def __init__(self) -> None:
        disable_created_metrics()  # type: ignore[no-untyped-call]
        self.registry = registry = CollectorRegistry()
        self._shown: dict[tuple[str, str], tuple[str, Verdict, Mapping[str, Outcome], Mapping[str, CpuOutcome]]] = {}
        self._lateness = Histogram(
            "trimtab_tick_lateness_seconds", "How late ticks start.", buckets=_SECONDS, registry=registry
        )
        self._duration = Histogram(
            "trimtab_tick_duration_seconds", "How long ticks take.", buckets=_SECONDS, registry=registry
        )
        self._errors = Counter("trimtab_tick_errors", "Ticks that ended in an unforeseen error.", registry=registry)
        self._api_requests = Counter(
            "trimtab_kubernetes_requests", "Requests to the API server.", ("code",), registry=registry
        )
        self._source_requests = Counter(
            "trimtab_prometheus_requests", "Requests to each source.", ("source", "outcome"), registry=registry
        )
        self.leader = Gauge("trimtab_leader", "Whether this copy may write.", registry=registry)
        ProcessCollector(registry=registry)
        registry.register(self)

    def ticked(self, lateness: float, duration: float) -> None:
        self._lateness.observe(lateness)
        self._duration.observe(duration)

    def tick_failed(self) -> None:
        self._errors.inc()

    def asked_kubernetes(self, status: int) -> None:
        self._api_requests.labels(str(status)).inc()

    def asked_prometheus(self, source: str, outcome: str) -> None:
        self._source_requests.labels(source, outcome).inc()

    def show(
        self, policy: Claimant, ready: Verdict, outcomes: Mapping[str, Outcome], limits: Mapping[str, CpuOutcome]
    ) -> None:
        self._shown[policy.namespace, policy.name] = policy.uid, ready, outcomes, limits

    def forget(self, policy: Claimant) -> None:
        key = (policy.namespace, policy.name)
        if key in self._shown and self._shown[key][0] == policy.uid:
            del self._shown[key]

    def collect(self) -> Iterator[Metric]:
        ready = GaugeMetricFamily("trimtab_policy_ready", "The Ready condition.", labels=(*_POLICY, "reason"))
        current = GaugeMetricFamily("trimtab_replicas", "The count that the workload is set to.", labels=_TARGET)
        desired = GaugeMetricFamily("trimtab_desired_replicas", "The count that Trimtab wants.", labels=_TARGET)
        demand = GaugeMetricFamily("trimtab_demand_replicas", "Replicas' worth of expected work.", labels=_TARGET)
        stock = GaugeMetricFamily("trimtab_pool_stock_replicas", "The pool's size after a refill.", labels=_TARGET)
        iterations = CounterMetricFamily(
            "trimtab_learning_iterations", "Completed learning steps.", labels=(*_TARGET, "evidence")
        )
        ineffective = GaugeMetricFamily(
            "trimtab_scaling_ineffective", "1 while more replicas do not help.", labels=(*_TARGET, "reason")
        )
        limit = GaugeMetricFamily("trimtab_cpu_limit_cores", "Each pod's CPU limit in force.", labels=_TARGET)
        wanted = GaugeMetricFamily("trimtab_desired_cpu_limit_cores", "The limit that Trimtab wants.", labels=_TARGET)
        # A copy, because scrapes are rendered on another thread.
        shown = self._shown.copy()
        for policy, (_, verdict, outcomes, limits) in shown.items():
            ready.add_metric((*policy, verdict.note.reason), bool(verdict.holds))
            for name, outcome in outcomes.items():
                progress = outcome.progress
                figures = (outcome.replicas, outcome.decided.replicas, progress.demand, progress.stock)
                for family, figure in zip((current, desired, demand, stock), figures, strict=True):
                    if figure is not None:
                        family.add_metric((*policy, name), figure)
                iterations.add_metric((*policy, name, "live"), progress.live_iterations)
                iterations.add_metric((*policy, name, "replay"), progress.replay_iterations)
                futile = progress.scaling_ineffective
                ineffective.add_metric((*policy, name, futile.reason if futile else "NoSign"), bool(futile))
            for name, (seen, decided, *_) in limits.items():
                for family, millicores in ((limit, seen.limit if seen else None), (wanted, decided.limit)):
                    if millicores is not None:
                        family.add_metric((*policy, name), millicores / 1000)
        yield from (ready, current, desired, demand, stock, iterations, ineffective, limit, wanted)
        yield from _hand_over_families(
            {(*policy, name): each.hand_over() for policy, (*_, own, _) in shown.items() for name, each in own.items()}
        )


def _hand_over_families(hand_overs: Mapping[tuple[str, str, str], HandOver]) -> Iterator[Metric]:
    labels = (*_TARGET, "autoscaler", "load")
    # Gauges: the estimates for the previous autoscaler can fall as well as rise.
    families = (
        GaugeMetricFamily("trimtab_handover_replica_seconds", "Replicas used since the hand-over.", labels=labels),
        GaugeMetricFamily("trimtab_handover_missed_ratio", "The share that missed the objective.", labels=labels),
        GaugeMetricFamily("trimtab_handover_latency_seconds", "The mean latency.", labels=labels),
    )
    share = GaugeMetricFamily("trimtab_handover_compared_ratio", "The share of time at like load.", labels=_TARGET)
    saved = GaugeMetricFamily("trimtab_handover_saved_ratio", "The share of replicas saved then.", labels=_TARGET)
    for target, hand_over in hand_overs.items():
        sides = {("trimtab", "all"): hand_over.total} if hand_over.total else {}
        if like := hand_over.like_load:
            sides |= {("trimtab", "like"): like.trimtab, ("previous", "like"): like.previous}
            share.add_metric(target, like.share)
            if like.saved is not None:
                saved.add_metric(target, like.saved)
        for side, figures in sides.items():
            for family, figure in zip(families, figures, strict=True):
                if figure is not None:
                    family.add_metric((*target, *side), figure)
    yield from (*families, share, saved)
