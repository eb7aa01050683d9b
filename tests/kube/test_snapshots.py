"""Reading manifests."""

import pytest

from tests.kube.fakes import deployment
from trimtab.control.observation import Workload
from trimtab.kube.workloads.snapshots import ASLEEP, count_ready, of_deployment, of_scale, of_stateful_set


@pytest.mark.parametrize(
    ("revision", "reason", "updated", "paused", "rolling_out"),
    [
        pytest.param("2", "NewReplicaSetAvailable", 4, False, False, id="a plain scale-up"),
        pytest.param("1", "ReplicaSetUpdated", 4, False, False, id="the first start"),
        pytest.param("2", "ReplicaSetUpdated", 1, False, True, id="old pods remain"),
        pytest.param("2", "ReplicaSetUpdated", 4, False, True, id="the new pods are starting"),
        pytest.param("2", "ProgressDeadlineExceeded", 1, False, True, id="a failed rollout"),
        pytest.param("2", "DeploymentPaused", 1, True, False, id="paused"),
    ],
)
def test_a_deployments_rollout(revision, reason, updated, paused, rolling_out):
    conditions = [{"type": "Progressing", "reason": reason}]
    found = deployment(replicas=4, readyReplicas=2, updatedReplicas=updated, conditions=conditions)
    found["metadata"]["annotations"] = {"deployment.kubernetes.io/revision": revision}
    found["spec"]["paused"] = paused
    assert of_deployment(found).workload == Workload(4, 2, rolling_out, old=4 - updated)


@pytest.mark.parametrize(
    ("strategy", "rolling_out"),
    [
        ({"type": "RollingUpdate"}, True),
        ({"type": "RollingUpdate", "rollingUpdate": {"partition": 1}}, True),
        ({"type": "RollingUpdate", "rollingUpdate": {"partition": 2}}, False),
        ({"type": "OnDelete"}, False),
    ],
)
def test_a_stateful_sets_rollout(strategy, rolling_out):
    found = deployment(replicas=4, updatedReplicas=2, currentRevision="a", updateRevision="b")
    found["spec"]["updateStrategy"] = strategy
    assert of_stateful_set(found).workload.rolling_out == rolling_out


@pytest.mark.parametrize(
    ("spec", "status", "rolling_out", "old"),
    [
        pytest.param({}, {"stableRS": "a"}, True, 16, id="an Argo Rollout under way"),
        pytest.param({}, {"stableRS": "a", "pauseConditions": None}, True, 16, id="promoted"),
        pytest.param({}, {"stableRS": "a", "pauseConditions": [{"reason": "CanaryPauseStep"}]}, False, 16, id="a step"),
        pytest.param({"paused": True}, {"stableRS": "a"}, False, 16, id="paused by hand"),
        pytest.param({}, {"stableRS": "a", "abort": True}, False, 16, id="aborted"),
        pytest.param({}, {}, True, 0, id="a kind that may add only new pods"),
    ],
)
def test_another_kinds_rollout(spec, status, rolling_out, old):
    scale = {"metadata": {"uid": "a", "resourceVersion": "1"}, "spec": {"replicas": 20}, "status": {"replicas": 20}}
    owner = {"spec": spec, "status": {"updatedReplicas": 4} | status}
    assert of_scale(scale, owner, 20).workload == Workload(20, 20, rolling_out, old=old)


def test_a_scale_without_a_count_is_at_zero():
    assert of_scale({"metadata": {"uid": "a", "resourceVersion": "1"}, "spec": {}}, {}, 0).workload.replicas == 0


def test_only_a_workloads_own_ready_and_lasting_pods_count():
    def pod(kind, uid, ready="True", **metadata):
        metadata["ownerReferences"] = [{"controller": True, "kind": kind, "uid": uid}]
        return {"metadata": metadata, "status": {"conditions": [{"type": "Ready", "status": ready}]}}

    others = [pod("Job", "job"), pod("ReplicaSet", "set"), pod("ReplicaSet", "set")]
    own = [pod("Widget", "own"), pod("Widget", "own", "False"), pod("Widget", "own", deletionTimestamp="now")]
    assert count_ready(own + others, "own") == 1
    assert count_ready(others, "own") == 2


def test_a_rollouts_surge_is_not_the_baseline():
    found = deployment(replicas=100, updatedReplicas=25)
    found["status"]["replicas"] = 125
    assert of_deployment(found).workload == Workload(100, 100, rolling_out=True, old=100)


@pytest.mark.parametrize(
    ("annotation", "condition", "marked", "at_risk"),
    [
        pytest.param("a", None, "a", True, id="by an earlier release"),
        pytest.param(None, {"status": "True", "message": "a"}, "a", False, id="an undo has removed the annotation"),
        pytest.param("b", {"status": "True", "message": "a"}, "a", False, id="an undo has replaced it"),
        pytest.param("a", {"status": "False"}, None, False, id="an undo has brought it back"),
        pytest.param(None, None, None, False, id="never"),
    ],
)
def test_who_scaled_a_deployment_to_zero(annotation, condition, marked, at_risk):
    found = deployment(replicas=0, conditions=[{"type": ASLEEP} | condition] if condition else [])
    found["metadata"]["annotations"] = {ASLEEP: annotation} if annotation else {}
    snapshot = of_deployment(found)
    assert (snapshot.scaled_to_zero_by, snapshot.mark_at_risk) == (marked, at_risk)
