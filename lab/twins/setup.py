"""The experiment's settings, and the objects that they make."""

import math
from dataclasses import dataclass

from lab.api import Json
from lab.envoy import Balancer
from lab.resource_metrics import WINDOW_SECONDS
from lab.service import deployment

TRIMTAB, HPA = TWINS = ("trimtab", "hpa")
"""The Deployments' names, which are also those of their autoscalers and of their clusters in Envoy."""


@dataclass(frozen=True)
class HpaSettings:
    """What the HPA runs with. Only the target and the bounds are in its spec; the rest are the lab's defaults."""

    utilization: float
    min_replicas: int
    max_replicas: int
    metrics_window: float = WINDOW_SECONDS
    sync_period: float = 15
    stabilization_window: float = 300
    tolerance: float = 0.1


@dataclass(frozen=True)
class Setup:
    """Times are in seconds, and CPU in cores."""

    quota: float = 0.1
    """A pod's request and limit."""
    burn: float = 0.025
    """The mean of a request's exponential CPU time. Over several quota periods, a pod is like a slow, steady CPU."""
    startup: float = 0
    """What a pod waits, once Python has started, before it is ready."""
    balancer: Balancer = "RANDOM"
    latency_target: float = 2.5
    """One of Envoy's bucket bounds, and about the 95th percentile of such a pod at the HPA's utilization."""
    percentile: float = 95
    utilization: float = 0.7
    min_replicas: int = 1
    max_replicas: int = 12
    scrape_interval: int = 15
    interval: int | None = None
    """The policy's, or None for its default."""
    seed: int = 0
    """Of the arrival times. The pods' work and Envoy's choices are not seeded."""

    def replicas_for(self, rate: float) -> int:
        """The count at which the HPA would settle."""
        needed = math.ceil(rate * self.burn / (self.quota * self.utilization))
        return min(max(needed, self.min_replicas), self.max_replicas)

    def deployment(self, name: str, replicas: int) -> Json:
        work = {"WORK": "burn", "DISTRIBUTION": "exponential", "SERVICE_SECONDS": self.burn}
        settings = work | {"STARTUP_SECONDS": self.startup}
        # Nothing reads the pods' own series, and a scrape each second would add to their idle CPU.
        return deployment(name, "sample", settings, replicas, cpu=f"{round(self.quota * 1000)}m", scraped=False)

    def policy(self) -> Json:
        spec = {
            "targets": [{"name": TRIMTAB}],
            "metrics": {"preset": "envoy"},
            "objective": {"latency": {"percentile": self.percentile, "target": f"{self.latency_target * 1000:.0f}ms"}},
            "replicas": {"min": self.min_replicas, "max": self.max_replicas},
        } | ({"interval": f"{self.interval}s"} if self.interval else {})
        kind = {"apiVersion": "trimtab.dev/v1alpha1", "kind": "AutoscalerPolicy"}
        return kind | {"metadata": {"name": TRIMTAB}, "spec": spec}

    def hpa(self) -> Json:
        target = {"type": "Utilization", "averageUtilization": round(self.utilization * 100)}
        spec = {
            "scaleTargetRef": {"apiVersion": "apps/v1", "kind": "Deployment", "name": HPA},
            "minReplicas": self.min_replicas,
            "maxReplicas": self.max_replicas,
            "metrics": [{"type": "Resource", "resource": {"name": "cpu", "target": target}}],
        }
        kind = {"apiVersion": "autoscaling/v2", "kind": "HorizontalPodAutoscaler"}
        return kind | {"metadata": {"name": HPA}, "spec": spec}

    def hpa_settings(self) -> HpaSettings:
        return HpaSettings(self.utilization, self.min_replicas, self.max_replicas)
