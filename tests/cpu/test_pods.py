"""Reading pods, templates and a namespace's bounds."""

import pytest

from trimtab.kube.cpu.bounds import Rules
from trimtab.kube.cpu.pods import own_pods
from trimtab.kube.workloads.template import RECORD, Record, Share, template_of


def pod(limit="500m", shown=None, owner=("ReplicaSet", "web-abc"), metadata=None, **status):
    def container(cpu):
        return {"name": "app", "resources": {"requests": {"cpu": "250m"}, "limits": {"cpu": cpu}}}

    owners = [{"kind": owner[0], "name": owner[1], "uid": "other", "controller": True}]
    identity = {"name": "web-abc-x", "generation": 2, "labels": {"pod-template-hash": "abc"}, "ownerReferences": owners}
    return {
        "metadata": identity | (metadata or {}),
        "spec": {"containers": [{"name": "proxy", "resources": {"limits": {"cpu": "100m"}}}, container(limit)]},
        "status": {"phase": "Running", "qosClass": "Burstable", "containerStatuses": [container(shown or limit)]}
        | status,
    }


def read(*pods):
    return own_pods(pods, "Deployment", "web", "uid", "app")


def workload(*names, annotations=None, **pod_metadata):
    template = {"metadata": pod_metadata, "spec": {"containers": [{"name": name} for name in names]}}
    selector = {"matchLabels": {"a": "b"}, "matchExpressions": [{"key": "c", "operator": "In", "values": ["d", "e"]}]}
    return {"metadata": {"annotations": annotations or {}}, "spec": {"selector": selector, "template": template}}


def test_only_the_workloads_own_live_pods_count():
    others = (
        pod(owner=("Job", "web-abc")),
        pod(owner=("ReplicaSet", "web-canary-abc")),
        pod(metadata={"ownerReferences": []}),
        pod(metadata={"deletionTimestamp": "2026"}),
        pod(phase="Failed"),
    )
    assert len(read(pod(), *others)) == 1


@pytest.mark.parametrize(
    ("limit", "millicores"), [("0.5", 500), ("500m", 500), (1, 1000), ("0", 0), ("1e-1", 100), ("1e102", 0)]
)
def test_every_spelling_of_a_limit_is_read(limit, millicores):
    assert read(pod(limit))[0].share.limit == millicores


def test_a_limit_is_in_force_once_the_status_shows_it_to_within_the_kernels_rounding():
    assert [each.shown for each in read(pod("333m", "340m"), pod("333m", "500m"))] == [333, 500]


@pytest.mark.parametrize(
    ("kind", "reason", "generation", "expected"),
    [
        ("PodResizePending", "Deferred", 2, "ResizeDeferred"),
        ("PodResizePending", "Infeasible", 2, "ResizeInfeasible"),
        ("PodResizePending", "Infeasible", 1, "Resizing"),
        ("PodResizeInProgress", "Error", 2, "ResizeError"),
        ("PodResizeInProgress", None, 2, "Resizing"),
    ],
)
def test_the_kubelets_verdict_is_read(kind, reason, generation, expected):
    condition = {"type": kind, "status": "True", "reason": reason, "observedGeneration": generation}
    assert read(pod(conditions=[condition]))[0].pending.reason == expected


def test_requests_keep_their_ratio_and_pods_their_class():
    (burstable,), (guaranteed,) = read(pod()), read(pod(qosClass="Guaranteed"))
    assert burstable.resized(Share("app", 100, 400), 200) == Share("app", 50, 200)
    assert burstable.resized(Share("app", 999, 1000), 200) == Share("app", 199, 200)
    assert burstable.resized(Share("app", 0, 0), 200) == Share("app", 100, 200)
    assert guaranteed.resized(Share("app", 100, 400), 200) == Share("app", 200, 200)


@pytest.mark.parametrize("ratio", [2, 4, 10])
def test_no_limit_is_further_from_its_request_than_the_template_s(ratio):
    shares = (read(pod())[0].resized(Share("app", 2000 // ratio, 2000), limit) for limit in range(10, 2000))
    assert all(share.request < share.limit <= ratio * share.request for share in shares)


def test_a_pod_that_has_failed_starts_under_the_owner_s_limit():
    (starting,) = read(pod())
    trimmed, persisted = Share("app", 1000, 2000), Share("app", 250, 500)
    assert starting.due(400, 2000, trimmed) == 1000
    assert starting.due(400, 800, trimmed) == 800
    assert starting.due(600, 2000, trimmed) == 600
    assert read(pod("1", shown="500m"))[0].due(400, 2000, trimmed) == 1000, "no further until the node grants it"
    assert starting.due(400, 2000, persisted) == 500
    assert starting._replace(restarts=1).due(400, 2000, persisted) == 1000
    assert starting._replace(restarts=1, ready_since=0.0).due(400, 2000, trimmed) == 400


@pytest.mark.parametrize(("free", "most"), [(0, 500), (300, 800), (500, 1000), (1600, 1000), (1700, 1100)])
def test_the_room_for_a_new_pod_never_blocks_the_way_back(free, most):
    status = {"hard": {"limits.cpu": f"{600 + free}m"}, "used": {"limits.cpu": "600m"}}
    rules = Rules([], [{"metadata": {"name": "q"}, "spec": {}, "status": status}])
    assert rules.most(0.5, read(pod()), new_pod=1000, safe=1000).millicores == most


def test_a_quota_on_requests_allows_for_their_rounding():
    status = {"hard": {"requests.cpu": "1"}, "used": {"requests.cpu": "750m"}}
    pods = read(pod("1"), pod("1"), pod("1"))
    most = Rules([], [{"metadata": {"name": "q"}, "spec": {}, "status": status}]).most(0.25, pods, 2000, 2000)
    assert pods[0].resized(Share("app", 500, 2000), most.millicores) == Share("app", 333, 1332)


def test_the_main_container_is_never_guessed():
    marked = workload("proxy", "app")
    marked["spec"]["template"]["metadata"]["annotations"] = {"kubectl.kubernetes.io/default-container": "app"}
    cases = (workload("app"), marked, workload("proxy", "web"), workload("proxy", "app"))
    assert [template_of(each).main_container("web") for each in cases] == ["app", "app", "web", None]
    assert template_of(marked).selector == "a=b,c in (d,e)"


@pytest.mark.parametrize("text", ["", "[]", "{}", '{"container": "a", "limit": "-1", "resize": "InPlace"}'])
def test_a_damaged_record_is_ignored(text):
    assert template_of(workload("app", annotations={RECORD: text})).record is None


def test_a_record_is_read_as_it_was_written():
    record = Record("app", 750, True)
    assert template_of(workload("app", annotations={RECORD: record.text()})).record == record


def test_limit_ranges_and_quotas_bound_the_limit():
    def most(items=(), **hard):
        quota = {"metadata": {"name": "q"}, "spec": {}, "status": {"hard": hard, "used": dict.fromkeys(hard, "1")}}
        return Rules([{"metadata": {"name": "r"}, "spec": {"limits": items}}], [quota]).most(0.5, read(pod(), pod()))

    assert most() is None
    assert most([{"type": "Container", "max": {"cpu": "1"}}]).millicores == 1000
    assert most([{"type": "Pod", "max": {"cpu": "1"}}]).millicores == 900
    assert most(**{"limits.cpu": "1200m"}).millicores == 550  # 100m stay free for a new pod's proxy
    assert most(**{"requests.cpu": "1200m"}).millicores == 700


def test_under_pod_level_figures_the_limit_rises_without_the_request_and_only_they_bound_it():
    found = pod()
    found["spec"]["resources"] = {"requests": {"cpu": "300m"}, "limits": {"cpu": "4"}}
    (own,), model = read(found), Share("app", 250, 500)
    assert [own.resized(model, limit).request for limit in (400, 2000)] == [200, 300]
    full = dict.fromkeys(("limits.cpu", "requests.cpu"), "4")
    quota = {"metadata": {"name": "q"}, "spec": {}, "status": {"hard": full, "used": full}}
    most = Rules([], [quota]).most(0.5, [own])
    assert (most.millicores, most.note.reason) == (4000, "PodLimit")
