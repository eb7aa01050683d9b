"""The installed operator, on constant queries: modes, kinds, conflicts, stored state and clean-up."""

import json

import pytest

from tests.cluster.idle import OVERLOADED, idle_pods
from tests.cluster.operating import Policy, installed
from trimtab.control.state import load_state
from trimtab.policy.status import Status

WIDGET = {"apiVersion": "example.test/v1", "kind": "Widget"}


@pytest.fixture(scope="module")
def release(cluster):
    with installed(cluster, extraKinds=[{"apiGroup": "example.test", "resource": "widgets"}]) as release:
        yield release


@pytest.fixture
def apply(cluster, release, namespace):
    """Applies a policy whose load would fill any count, so that it wants exactly its maximum of 3."""

    def apply(name="web", target=None, **changes):
        spec = {
            "interval": "1s",
            "targets": [{"name": "web"} | (target or {})],
            "metrics": {"queries": OVERLOADED},
            "replicas": {"max": 3, "serviceTime": "1s", "learning": {"evidence": "None"}},
        }
        return Policy.apply(cluster, namespace, name, spec | changes)

    return apply


@pytest.fixture
def web(deploy_sample):
    return deploy_sample("web")


@pytest.fixture
def let_tick(cluster, release):
    def ticks():
        return release.series("trimtab_tick_duration_seconds_count")[0]

    def let_tick(count=6):
        start = ticks()
        cluster.wait_until(lambda: ticks() >= start + count, f"{count} ticks")

    return let_tick


def test_recommend_writes_only_status_and_auto_then_scales(cluster, namespace, apply, web, let_tick):
    policy = apply(mode="Recommend")
    policy.wait_for("Recommending")
    cluster.wait_until(lambda: policy.target()["desiredReplicas"] == 3, "a recommendation")
    let_tick()
    assert web.replicas() == 1
    assert not policy.events("ScaledUp")
    row = cluster.kubectl("get", "asp", "-n", namespace).splitlines()[1].split()
    assert row[:7] == ["web", "web", "Recommend", "1", "3", "True", "Recommending"]

    apply(mode="Auto")
    cluster.wait_until(lambda: policy.target()["readyReplicas"] == 3, "three ready replicas")
    (event,) = policy.events("ScaledUp")
    assert event.startswith("web: 1 to 3 replicas")
    assert policy.wait_for("Maximum", "Limited")["status"] == "True"
    shown = json.loads(cluster.kubectl("get", "deploy/web", "-n", namespace, "-ojson", "--show-managed-fields"))
    assert ("trimtab", "scale") in {(f["manager"], f.get("subresource")) for f in shown["metadata"]["managedFields"]}


def test_a_settled_policy_is_left_unwritten_and_unmarked(cluster, apply, web, let_tick):
    policy = apply()
    cluster.wait_until(lambda: policy.target()["readyReplicas"] == 3, "three ready replicas")

    def has_read_its_past():
        return not load_state(policy.get()["status"]["state"]["data"]).targets["web"].ledger.wanted

    cluster.wait_until(has_read_its_past, "the previous autoscaler's record, which is saved once")
    let_tick(3)
    settled = policy.get()
    let_tick()
    assert policy.get() == settled
    assert "finalizers" not in settled["metadata"]
    assert settled["metadata"]["annotations"].keys() == {"kubectl.kubernetes.io/last-applied-configuration"}
    status = Status.model_validate(settled["status"])
    assert status.observed_generation == 1
    values = {query.signal: query.value for query in status.targets[0].queries}
    assert values == {"arrivals": 500, "completions": 5, "latency": 1}


def test_paused_touches_nothing(apply, web, let_tick):
    policy = apply(mode="Paused")
    policy.wait_for("Paused")
    let_tick()
    assert web.replicas() == 1
    assert len(policy.events("Paused")) == 1


def test_a_stateful_set_is_scaled(cluster, namespace, apply):
    cluster.apply(
        {"apiVersion": "apps/v1", "kind": "StatefulSet", "metadata": {"name": "web"}, "spec": idle_pods("web", 1)},
        namespace=namespace,
    )
    policy = apply(target={"kind": "StatefulSet"})
    cluster.wait_until(lambda: policy.target()["readyReplicas"] == 3, "three ready replicas")
    policy.wait_for("Scaling")


def test_a_custom_kind_is_scaled_and_its_pods_are_counted_by_selector(cluster, namespace, apply):
    policy = apply(target=WIDGET)
    policy.wait_for("TargetNotScalable")
    cluster.apply(widget_crd())
    try:
        widget = WIDGET | {"metadata": {"name": "web"}, "spec": {"size": 1}, "status": {"selector": "app=parts"}}
        parts = {"apiVersion": "apps/v1", "kind": "Deployment", "metadata": {"name": "parts"}}
        cluster.wait_until(lambda: cluster.apply(widget, namespace=namespace), "the kind to be served")
        cluster.apply(parts | {"spec": idle_pods("parts", 2)}, namespace=namespace)
        cluster.wait_until(lambda: cluster.get("widget", "web", namespace)["spec"]["size"] == 3, "a size of 3")
        cluster.wait_until(lambda: policy.target()["readyReplicas"] == 2, "two pods to be counted")
    finally:
        cluster.kubectl("delete", "crd", "widgets.example.test")


@pytest.mark.parametrize(
    ("target", "reason"),
    [
        ({}, "TargetNotFound"),
        ({"kind": "DaemonSet"}, "TargetNotScalable"),
        ({"kind": "ReplicaSet"}, "TargetForbidden"),
    ],
)
def test_a_target_that_cannot_be_read_is_reported(apply, target, reason):
    assert apply(target=target).wait_for(reason)["status"] == "False"


def test_an_hpa_and_then_an_older_policy_are_named_as_conflicts(cluster, namespace, apply, web):
    cluster.kubectl("autoscale", "deployment", "web", "--name=incumbent", "--max=5", "-n", namespace)
    older = apply("a-older", replicas={"max": 2, "serviceTime": "1s"})
    younger = apply("b-younger")
    assert "incumbent" in older.wait_for("RivalAutoscaler")["message"]
    assert web.replicas() == 1

    cluster.kubectl("delete", "hpa", "incumbent", "-n", namespace)
    assert "a-older" in younger.wait_for("RivalPolicy")["message"]
    cluster.wait_until(lambda: web.replicas() == 2, "the older policy's count")

    older.patch({"spec": {"mode": "Recommend"}})
    cluster.wait_until(lambda: web.replicas() == 3, "the younger policy's count")

    cluster.kubectl("autoscale", "deployment", "web", "--name=latecomer", "--max=5", "-n", namespace)
    assert "latecomer" in younger.wait_for("RivalAutoscaler")["message"]


def test_a_rollout_holds_until_it_ends(cluster, namespace, apply, web):
    policy = apply()
    policy.wait_for("Scaling")
    cluster.wait_until(lambda: policy.target()["readyReplicas"] == 3, "three ready replicas")
    assert not policy.events("RolloutInProgress")
    cluster.kubectl("set", "env", "deployment/web", "STARTUP_SECONDS=2", "-n", namespace)
    policy.wait_for("RolloutInProgress")
    policy.wait_for("Scaling", timeout=120)


def test_an_exceeded_quota_is_reported(cluster, namespace, apply, web):
    cluster.kubectl("create", "quota", "few", "--hard=pods=2", "-n", namespace)
    cluster.wait_until(lambda: cluster.get("quota", "few", namespace)["status"]["used"], "the quota to be counted")
    policy = apply(replicas={"max": 50, "serviceTime": "1s"})
    assert "exceeded quota" in policy.wait_for("ReplicaFailure", "Limited")["message"]


def test_an_invalid_stored_spec_marks_the_policy_and_touches_nothing(apply, web):
    schedule = {"start": "08:00", "end": "09:00", "min": 2, "timeZone": "Mars/Olympus"}
    policy = apply(replicas={"min": 2, "schedules": [schedule]})
    assert "Mars/Olympus" in policy.wait_for("InvalidSpec")["message"]
    assert web.replicas() == 1
    apply().wait_for("Scaling")


def test_replicas_are_scaled_though_cpu_cannot_be_tuned(apply, web):
    policy = apply(cpu={"max": 2})
    assert policy.wait_for("QosClass", "CpuTuning")["status"] == "False"
    policy.wait_for("Scaling")


def test_a_deleted_policy_takes_its_series_and_leaves_the_count(cluster, release, namespace, apply, web):
    apply()
    cluster.wait_until(lambda: release.series("trimtab_replicas", namespace=namespace) == [3], "the policy's series")
    cluster.kubectl("delete", "asp", "web", "-n", namespace)
    cluster.wait_until(lambda: namespace not in release.get("/metrics").text, "the series to go")
    assert web.replicas() == 3


def test_newer_state_is_kept_until_a_reset(cluster, release, apply, web):
    newer = '{"version": 1000}'
    policy = apply()
    policy.wait_for("Scaling")
    cluster.kubectl("scale", "deployment/trimtab", "--replicas=0", "-n", release.namespace)
    cluster.wait_until(lambda: not cluster.items("pods", release.namespace), "the operator to stop")
    policy.patch({"status": {"state": {"data": newer}}}, "--subresource=status")
    cluster.kubectl("scale", "deployment/trimtab", "--replicas=1", "-n", release.namespace)

    assert "version 1000" in policy.wait_for("Unreadable", "StateLoaded", 120)["message"]
    policy.patch({"spec": {"replicas": {"max": 2}}})
    cluster.wait_until(lambda: policy.target()["replicas"] == 2, "scaling to carry on")
    assert policy.get()["status"]["state"]["data"] == newer

    policy.patch({"spec": {"replicas": {"learning": {"reset": "again"}}}})
    policy.wait_for("Fresh", "StateLoaded")
    assert policy.get()["status"]["state"]["data"] != newer


def test_it_recovers_from_a_restart_of_the_api_server(lab, release, apply, web):
    policy = apply()
    policy.wait_for("Scaling")
    pod, before = release.pod(), len(release.log())
    lab.api_server.stop()
    lab.wait_until(lambda: "Cannot write the status" in lab.logs(pod).rpartition("ScaledUp")[2], "a tick in the outage")
    lab.api_server.start()
    policy.patch({"spec": {"replicas": {"max": 4}}})
    lab.wait_until(lambda: web.replicas() == 4, "the edit to take effect", 120)
    # kopf logs each retry as an error, and a server that has just started refuses everyone until it has read the roles.
    meanwhile, provoked = lab.logs(pod).splitlines()[before:], ("failed; will retry", "cannot create resource")
    release.excused |= {line for line in meanwhile if any(part in line for part in provoked)}
    assert release.pod()["status"]["containerStatuses"][0]["restartCount"] == 0


def widget_crd():
    paths = {"specReplicasPath": ".spec.size", "statusReplicasPath": ".status.size"}
    version = {
        "name": "v1",
        "served": True,
        "storage": True,
        "schema": {"openAPIV3Schema": {"type": "object", "x-kubernetes-preserve-unknown-fields": True}},
        "subresources": {"scale": paths | {"labelSelectorPath": ".status.selector"}},
    }
    names = {"kind": "Widget", "plural": "widgets"}
    return {
        "apiVersion": "apiextensions.k8s.io/v1",
        "kind": "CustomResourceDefinition",
        "metadata": {"name": "widgets.example.test"},
        "spec": {"group": "example.test", "scope": "Namespaced", "names": names, "versions": [version]},
    }
