"""The installed operator in situations where a wrong move would make things worse."""

import json
import time
from contextlib import ExitStack
from statistics import median

import pytest

from lab.envoy import Envoy
from lab.load import Load
from lab.service import worker_pool
from tests.cluster.idle import deploy
from tests.cluster.operating import Policy, installed
from trimtab.kube.workloads.annotations import condition_of
from trimtab.kube.workloads.snapshots import ASLEEP

QUICK = {"startupTime": "1s", "scaleUp": {"podsPerMinute": 100}, "scaleDown": {"window": "2s", "podsPerMinute": 100}}
ROLLOUT = {"apiVersion": "argoproj.io/v1alpha1", "kind": "Rollout"}


@pytest.fixture(scope="module")
def release(cluster):
    with installed(cluster, extraKinds=[{"apiGroup": "argoproj.io", "resource": "rollouts"}]) as release:
        yield release


@pytest.fixture
def apply(cluster, release, namespace):
    def apply(metrics, name="web", target=None, objective=None, **replicas):
        spec = {"interval": "1s", "targets": [{"name": name} | (target or {})], "metrics": metrics}
        spec |= {"replicas": {"max": 60, "concurrency": 4, **QUICK, **replicas}}
        return Policy.apply(cluster, namespace, name, spec | ({"objective": objective} if objective else {}))

    return apply


def steady(rate, **more):
    """At a concurrency of 4, the demand is an eighth of the rate."""
    return {"queries": {"arrivals": f"vector({rate})", "latency": "vector(0.5)", **more}}


def test_the_old_replica_set_grows_with_the_traffic_while_a_rollout_is_stuck(cluster, namespace, apply):
    def ready():
        return cluster.get("deployment", "web", namespace)["status"].get("readyReplicas", 0)

    replicas = deploy(cluster, namespace, "web")
    cluster.kubectl("scale", "deployment/web", "--replicas=9", "-n", namespace)
    cluster.wait_until(lambda: ready() == 9, "the first revision")
    cluster.kubectl("set", "image", "deployment/web", "idle=broken", "-n", namespace)
    cluster.wait_until(lambda: ready() == 7, "the rollout to take its two pods")
    policy = apply(steady(40))
    policy.wait_for("PodsNotReady", "Limited")

    apply(steady(120))
    cluster.wait_until(lambda: ready() > 15, "more ready pods than the demand", 40)
    cluster.wait_until(lambda: 1.2 * ready() < replicas() < 1.5 * ready(), "the old revision's share to be ready")
    settled = replicas()
    time.sleep(4)
    assert replicas() <= 1.25 * settled
    assert replicas() < 60
    policy.wait_for("RolloutInProgress")


def test_a_flood_of_quick_answers_adds_no_replicas_and_is_reported(cluster, release, namespace, apply):
    def traffic(quick):
        rate = f"vector({40 + quick} + time() % 7 / 100)"  # as from new scrapes
        return {"queries": {"completions": rate, "latency": f"vector(20 / {40 + quick})"}}

    replicas = deploy(cluster, namespace, "web")
    policy = apply(traffic(0))
    policy.wait_for("NoSign", "ScalingIneffective")
    time.sleep(50)
    before = replicas()

    apply(traffic(400))
    policy.wait_for("QuickAnswers", "ScalingIneffective", timeout=90)
    assert replicas() <= before + 1
    assert release.series("trimtab_scaling_ineffective", target="web", reason="QuickAnswers")
    cluster.wait_until(lambda: len(policy.events("QuickAnswers")) == 1, "one Event")
    policy.wait_for("Scaling")

    apply(traffic(0))
    policy.wait_for("NoSign", "ScalingIneffective")


def test_an_argo_rollout_is_scaled_down_only_while_it_rests(cluster, namespace, apply):
    def replicas():
        return cluster.get("rollout", "web", namespace)["spec"]["replicas"]

    cluster.apply(rollout_crd())
    try:
        status = {"HPAReplicas": 20, "readyReplicas": 20, "updatedReplicas": 4, "stableRS": "5d8f7c9b64"}
        rollout = ROLLOUT | {"metadata": {"name": "web"}, "spec": {"replicas": 20}, "status": status}
        cluster.wait_until(lambda: cluster.apply(rollout, namespace=namespace), "the kind to be served")
        policy = apply(steady(8), target=ROLLOUT, pool={"expiration": "30s"})
        policy.wait_for("RolloutInProgress")
        time.sleep(3)
        assert replicas() == 20

        pause = json.dumps({"status": {"pauseConditions": [{"reason": "CanaryPauseStep"}]}})
        cluster.kubectl("patch", "rollout", "web", "--type=merge", "-p", pause, "-n", namespace)
        policy.wait_for("Scaling")
        cluster.wait_until(lambda: replicas() < 20, "a scale-down")
    finally:
        cluster.kubectl("delete", "crd", "rollouts.argoproj.io")


def test_empty_is_zero_holds_until_a_series_has_matched(lab, namespace, apply):
    replicas = deploy(lab, namespace, "web")
    lab.kubectl("scale", "deployment/web", "--replicas=4", "-n", namespace)
    rate = 'sum(web_rate{namespace="$namespace"})'
    metrics = steady(0, arrivals=rate) | {"emptyIsZero": ["arrivals"]}
    policy = apply(metrics, pool={"expiration": "30s"})
    held = policy.wait_for("EmptyResult")
    assert (held["status"], "emptyIsZero" in held["message"]) == ("False", False)
    time.sleep(4)
    assert replicas() == 4

    with lab.prometheus.scraping(f'web_rate{{namespace="{namespace}"}} 1'):
        policy.wait_for("Scaling")
    lab.wait_until(lambda: not lab.prometheus.query(rate.replace("$namespace", namespace)), "the series to end")
    lab.wait_until(lambda: replicas() < 4, "a scale-down")
    policy.wait_for("Scaling")


def test_a_rollback_neither_loses_a_scale_to_zero_nor_invents_one(cluster, namespace, apply):
    def kubectl(*words):
        cluster.kubectl(*words, "-n", namespace)

    def found(name):
        return cluster.get("deployment", name, namespace)

    def annotated(name):
        return ASLEEP in found(name)["metadata"].get("annotations", {})

    def release_another(name):
        kubectl("set", "env", f"deployment/{name}", "VERSION=2")
        kubectl("rollout", "status", f"deployment/{name}")

    counts = {name: deploy(cluster, namespace, name) for name in ("lost", "earlier", "parked")}
    release_another("lost")
    release_another("earlier")
    kubectl("scale", "deployment/earlier", "--replicas=0")
    policies = {name: apply(steady(0, wake="vector(0)"), name, min=0, zeroAfter="2s") for name in counts}
    kubectl("annotate", "deployment/earlier", f"{ASLEEP}={policies['earlier'].get()['metadata']['uid']}")
    cluster.wait_until(lambda: not any(count() for count in counts.values()), "all to be at zero")
    cluster.wait_until(lambda: condition_of(found("earlier"), ASLEEP), "an earlier release's mark to be copied")

    # Its first revision keeps a copy of the annotation.
    kubectl("delete", "asp", "parked")
    cluster.wait_until(lambda: counts["parked"]() == 1 and not annotated("parked"), "the workload to be woken")
    release_another("parked")
    kubectl("scale", "deployment/parked", "--replicas=0")

    for name in counts:
        kubectl("rollout", "undo", f"deployment/{name}")
    assert {name: annotated(name) for name in counts} == {"lost": False, "earlier": False, "parked": True}
    kubectl("delete", "asp", "lost", "earlier")
    cluster.wait_until(lambda: counts["lost"]() == counts["earlier"]() == 1, "both to be woken", 20)
    assert counts["parked"]() == 0


def test_a_saturated_gunicorn_is_scaled_up_though_its_own_latency_is_perfect(lab, namespace, apply):
    """Two pods of two workers serve 20 requests a second, and get 26."""
    counts, own = [], f'{{namespace="{namespace}"}}[3s]'
    inside = " / ".join(f"sum(rate(http_server_request_duration_seconds_{part}{own}))" for part in ("sum", "count"))

    def waits(load):
        return [result.latency for result in load.results[-60:]] or [0]

    def recovered(load):
        counts.append(lab.get("deployment", "web", namespace)["spec"]["replicas"])
        return max(waits(load)) < 1

    with ExitStack() as stack:
        envoy = Envoy(stack, lab.folder, lab.api, namespace, ["web"], "ROUND_ROBIN")
        lab.apply(worker_pool("web", replicas=2, workers=2, service_time=0.2), namespace=namespace)
        lab.wait_until(lambda: envoy.endpoints("web") == 2, "the pods")
        load = stack.enter_context(Load(envoy.urls["web"], 26))
        lab.wait_until(lambda: median(waits(load)) > 1, "a queue")
        assert lab.wait_until(lambda: lab.prometheus.value(inside), "a latency") < 0.25

        apply({"preset": "opentelemetry"}, objective={"latency": {"target": "1s"}}, concurrency=2, max=12)
        lab.wait_until(lambda: recovered(load), "the queue to clear", 60)
        calm = time.time()
        while time.time() < calm + 10:
            recovered(load)
            time.sleep(0.5)
    assert min(counts) >= 2
    assert min(counts[counts.index(max(counts)) :]) >= 3
    assert not load.failures
    late = [result.latency > 1 for result in load.results if result.sent > calm]
    assert sum(late) < 0.05 * len(late)


def rollout_crd():
    """The fields of Argo's kind that are read, without its controller."""
    version = {
        "name": "v1alpha1",
        "served": True,
        "storage": True,
        "schema": {"openAPIV3Schema": {"type": "object", "x-kubernetes-preserve-unknown-fields": True}},
        "subresources": {"scale": {"specReplicasPath": ".spec.replicas", "statusReplicasPath": ".status.HPAReplicas"}},
    }
    names = {"kind": "Rollout", "plural": "rollouts"}
    return {
        "apiVersion": "apiextensions.k8s.io/v1",
        "kind": "CustomResourceDefinition",
        "metadata": {"name": "rollouts.argoproj.io"},
        "spec": {"group": "argoproj.io", "scope": "Namespaced", "names": names, "versions": [version]},
    }
