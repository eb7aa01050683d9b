"""A change of pod size, through the real operator, Prometheus and API server. The load exists only in the series."""

import math
import time
from collections import Counter

from lab.api import is_ready
from tests.cluster.idle import idle_pods
from tests.cluster.operating import Policy, installed
from tests.cpu.threaded_pods import TARGET, WORK, served
from trimtab.control.cpu.plan import millicores
from trimtab.kube.workloads.template import template_of

RATE = 35
SPEC = {
    "interval": "1s",
    "targets": [{"name": "web"}],
    "metrics": {
        "queries": {
            "completions": "irate(made_up_bucket_total{le='+Inf'}[10s])",
            "latency": "made_up_latency",
            "latencyBuckets": "sum by (le) (irate(made_up_bucket_total[10s]))",
        }
    },
    "objective": {"latency": {"percentile": 95, "target": f"{TARGET}s"}},
    "replicas": {"min": 2, "max": 8, "startupTime": "2s", "scaleDown": {"window": "1s", "percentPerMinute": 100}},
    "cpu": {"max": 2, "learning": {"window": "3s"}},
}


class MadeUpLoad:
    """What threaded pods would report under the limits that these idle ones really have."""

    def __init__(self, lab, namespace):
        self.lab, self.namespace, self.totals, self.time, self.fullest = lab, namespace, Counter(), time.time(), 0.0

    def limits(self):
        # Not through kubectl, which can take longer than a scrape may.
        pods = self.lab.api.call("GET", f"/api/v1/namespaces/{self.namespace}/pods")["items"]
        statuses = {pod["metadata"]["name"]: pod["status"] for pod in pods if is_ready(pod)}
        return {
            name: millicores(each["containerStatuses"][0]["resources"]["limits"]["cpu"])
            for name, each in statuses.items()
        }

    def __call__(self):
        limits, now = self.limits(), time.time()
        rate, elapsed, self.time = RATE * (1 + 0.02 * math.sin(now)), now - self.time, now
        pods = {name: served(limit, rate / len(limits)) for name, limit in limits.items()}
        self.fullest = max(self.fullest, *(pod.use for pod in pods.values()))
        latency = sum(pod.latency for pod in pods.values()) / len(pods)
        rates = {
            f'made_up_bucket_total{{le="{TARGET}"}}': -rate * math.expm1(-TARGET / latency),
            'made_up_bucket_total{le="+Inf"}': rate,
        }
        for name, pod in pods.items():
            own = {
                "usage_seconds": rate * WORK / len(pods),
                "cfs_periods": 10,
                "cfs_throttled_periods": 10 * pod.throttled,
            }
            labels = f'{{namespace="{self.namespace}",pod="{name}",container="idle",image="idle"}}'
            rates |= {f"container_cpu_{metric}_total{labels}": value for metric, value in own.items()}
        self.totals.update({series: value * elapsed for series, value in rates.items()})
        counters = (f"{series} {self.totals[series]} {round(1000 * now)}" for series in rates)
        return "\n".join([*counters, f"made_up_latency {latency}"])


def test_pods_grow_in_place_and_the_count_falls_after_the_proof(lab, namespace):
    spec = idle_pods("web", 7)
    spec["template"]["spec"]["containers"][0]["resources"] = {"requests": {"cpu": "10m"}, "limits": {"cpu": "1"}}
    lab.apply(
        {"apiVersion": "apps/v1", "kind": "Deployment", "metadata": {"name": "web"}, "spec": spec}, namespace=namespace
    )
    load = MadeUpLoad(lab, namespace)
    with installed(lab):
        lab.wait_until(lambda: len(load.limits()) == 7, "the pods")
        with lab.prometheus.scraping(load):
            policy = Policy.apply(lab, namespace, "web", SPEC)
            lab.wait_until(lambda: policy.events("TryingSize"), "a trial", 120)
            (proof,) = lab.wait_until(lambda: policy.events("SizeChanged"), "its end", 60)
            lab.wait_until(lambda: len(load.limits()) <= 4, "the count to fall", 90)
            assert set(load.limits().values()) == {2000}
            assert load.fullest < 1
            assert "from 1000m to 2000m" in proof
            assert template_of(lab.get("deployment", "web", namespace)).record.limit == 2000
            lab.wait_until(lambda: policy.target()["cpu"]["decision"]["reason"] == "SizeChanged", "the status")
