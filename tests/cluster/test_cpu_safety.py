"""Resizing against the real API server: what is touched, what is refused, and what is left behind."""

import json
import signal

import pytest

from tests.cluster.operating import Policy, installed
from trimtab.control.cpu.plan import millicores
from trimtab.kube.workloads.annotations import condition_of
from trimtab.kube.workloads.template import RECORD, template_of

pytestmark = pytest.mark.usefixtures("cadvisor")
VPA_CRD = """
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  name: verticalpodautoscalers.autoscaling.k8s.io
  annotations: {api-approved.kubernetes.io: "unapproved, for a test"}
spec:
  group: autoscaling.k8s.io
  scope: Namespaced
  names: {kind: VerticalPodAutoscaler, plural: verticalpodautoscalers}
  versions:
    - name: v1
      served: true
      storage: true
      schema: {openAPIV3Schema: {type: object, x-kubernetes-preserve-unknown-fields: true}}
"""


@pytest.fixture(scope="module")
def release(cluster):
    cluster.apply(VPA_CRD)
    with installed(cluster, cpu={"templates": True}) as release:
        yield release
    cluster.kubectl("delete", "-f", "-", stdin=VPA_CRD)


class Web:
    """Idle pods of two containers. The policy sees steady, fast traffic, so it keeps trying lower limits."""

    def __init__(self, cluster, namespace, kind="Deployment", whole=None, **app):
        self.cluster, self.namespace, self.kind = cluster, namespace, kind
        idle = {"image": "trimtab-lab", "imagePullPolicy": "Never", "args": ["-c", "import signal; signal.pause()"]}
        proxy = {"name": "proxy", "resources": {"limits": {"cpu": "200m"}}}
        app = {"name": "app", "resources": {"requests": {"cpu": "500m"}, "limits": {"cpu": "1"}}} | app
        pod = {"containers": [idle | proxy, idle | app], "terminationGracePeriodSeconds": 1}
        pod |= {"resources": whole} if whole else {}
        labels = {"app": "web"}
        spec = {"selector": {"matchLabels": labels}, "template": {"metadata": {"labels": labels}, "spec": pod}}
        self.create("apps/v1", kind, spec)
        cluster.wait_until(lambda: cluster.ready_pods(namespace), "the pod")

    def create(self, api_version, kind, spec):
        manifest = {"apiVersion": api_version, "kind": kind, "metadata": {"name": "web"}, "spec": spec}
        self.cluster.apply(manifest, namespace=self.namespace)

    def tune(self, window="1s", latency="vector(0.01)", **cpu):
        spec = {
            "interval": "1s",
            "targets": [{"name": "web", "kind": self.kind}],
            "metrics": {"queries": {"completions": "vector(100)", "latency": latency}},
            "objective": {"weights": {"waiting": 0.01}},
            "cpu": {"container": "app", "learning": {"window": window}} | cpu,
        }
        return Policy.apply(self.cluster, self.namespace, "web", spec)

    def resources(self, container=1):
        return [pod["spec"]["containers"][container]["resources"] for pod in self.cluster.ready_pods(self.namespace)]

    def limits(self):
        return [millicores(each["limits"]["cpu"]) for each in self.resources()]

    def workload(self):
        return self.cluster.get(self.kind, "web", self.namespace)

    def template_limit(self):
        return millicores(self.workload()["spec"]["template"]["spec"]["containers"][1]["resources"]["limits"]["cpu"])

    def record(self):
        text = self.workload()["metadata"].get("annotations", {}).get(RECORD)
        return text and millicores(json.loads(text)["limit"])

    def wait_for(self, *limits):
        self.cluster.wait_until(lambda: self.limits() == list(limits), f"the limits {limits}", 90)

    def start_trial(self, **cpu):
        """Cuts from 1000m to 750m, and then lengthens the window so that the trial lasts."""
        policy = self.tune(window="6s", **cpu)
        self.wait_for(750)
        policy.patch({"spec": {"cpu": {"learning": {"window": "1h"}}}})
        assert self.record() == 1000
        return policy

    def wait_until_restored(self):
        self.wait_for(1000)
        self.cluster.wait_until(lambda: not self.record(), "the record to be removed")


@pytest.fixture
def web(cluster, release, namespace):
    return Web(cluster, namespace)


def test_a_trial_touches_one_container_reaches_new_pods_and_ends_with_a_pause(cluster, release, namespace, web):
    policy = web.start_trial()
    assert web.resources() == [{"requests": {"cpu": "375m"}, "limits": {"cpu": "750m"}}]
    assert web.resources(0)[0]["limits"] == {"cpu": "200m"}
    assert web.workload()["metadata"]["generation"] == 1

    cluster.kubectl("scale", "deployment", "web", "--replicas=2", "-n", namespace)
    web.wait_for(750, 750)
    cluster.kubectl("scale", "deployment", "web", "--replicas=1", "-n", namespace)
    policy.patch({"spec": {"mode": "Paused"}})
    web.wait_until_restored()


def test_a_trial_is_undone_though_a_rollback_has_replaced_its_annotation(lab, release, namespace, web):
    # The stuck second revision leaves the first one's pod running, and the first ReplicaSet without the annotation.
    lab.kubectl("set", "image", "deployment/web", "proxy=broken", "-n", namespace)
    lab.wait_until(lambda: len(lab.items("replicasets", namespace)) == 2, "the second revision")
    lab.kubectl("rollout", "pause", "deployment/web", "-n", namespace)
    web.start_trial()
    operator = release.pod()
    lab.node.signal(operator, signal.SIGSTOP)
    try:
        lab.kubectl("delete", "asp", "web", "-n", namespace, "--timeout=30s")
        lab.kubectl("rollout", "resume", "deployment/web", "-n", namespace)
        lab.kubectl("rollout", "undo", "deployment/web", "-n", namespace)
        assert (web.limits(), web.record()) == ([750], None)
    finally:
        lab.node.signal(operator, signal.SIGCONT)
    web.wait_for(1000)
    lab.wait_until(lambda: not condition_of(web.workload(), RECORD), "the record to be removed")


def test_a_breach_restores_the_last_good_limit(web):
    policy = web.start_trial()
    policy.patch({"spec": {"metrics": {"queries": {"latency": "vector(5)"}}}})
    web.wait_for(1000)
    web.cluster.wait_until(lambda: policy.events("LatencyBreach"), "an Event")


def test_a_policy_deleted_while_the_operator_is_down_leaves_no_trial(lab, release, namespace, web):
    web.start_trial()
    operator = release.pod()
    lab.node.signal(operator, signal.SIGSTOP)
    try:
        lab.kubectl("delete", "asp", "web", "-n", namespace, "--timeout=30s")
        assert web.limits() == [750]
    finally:
        lab.node.signal(operator, signal.SIGKILL)
    web.wait_until_restored()
    assert "finalizers" not in web.workload()["metadata"]


def test_a_limit_range_bounds_the_cut_and_the_settled_limit_reaches_the_template(release, web):
    web.create("v1", "LimitRange", {"limits": [{"type": "Container", "min": {"cpu": "200m"}}]})
    policy = web.tune(persistEvery="10s")
    policy.wait_for("LimitRange", "Limited", timeout=90)
    web.cluster.wait_until(lambda: web.template_limit() == 400, "the template to be written", 90)
    web.wait_for(400)
    assert template_of(web.workload()).owners_share("app").limit == 1000
    web.cluster.wait_until(lambda: policy.events("CpuPersisted"), "an Event")


def test_a_container_that_restarts_on_resize_is_tuned_only_by_rollouts(cluster, release, namespace):
    web = Web(cluster, namespace, resizePolicy=[{"resourceName": "cpu", "restartPolicy": "RestartContainer"}])
    web.tune().wait_for("RestartRequired")
    web.start_trial(resize="Rollout")
    assert web.template_limit() == 750
    cluster.kubectl("delete", "asp", "web", "-n", namespace)
    web.wait_until_restored()
    assert web.template_limit() == 1000


def test_an_hpa_on_cpu_utilisation_or_a_vpa_stops_the_tuning_but_not_a_recommendation(web):
    policy = web.start_trial()
    target = {"apiVersion": "apps/v1", "kind": "Deployment", "name": "web"}
    web.create("autoscaling/v2", "HorizontalPodAutoscaler", {"scaleTargetRef": target, "maxReplicas": 1})
    policy.wait_for("RivalAutoscaler")
    web.wait_until_restored()
    policy.patch({"spec": {"mode": "Recommend"}})
    policy.wait_for("Recommending", "CpuTuning")
    web.cluster.kubectl("delete", "hpa", "web", "-n", web.namespace)
    web.create("autoscaling.k8s.io/v1", "VerticalPodAutoscaler", {"targetRef": target})
    policy.patch({"spec": {"mode": "Auto"}})
    assert "VerticalPodAutoscaler web" in policy.wait_for("RivalAutoscaler")["message"]


def test_a_stateful_set_is_tuned_and_restored(cluster, release, namespace):
    web = Web(cluster, namespace, "StatefulSet")
    web.start_trial()
    cluster.kubectl("delete", "asp", "web", "-n", namespace)
    web.wait_until_restored()


def test_a_guaranteed_pod_keeps_its_class(cluster, release, namespace):
    web = Web(cluster, namespace)
    whole = [
        {"name": name, "resources": {"limits": {"cpu": "1", "memory": "1Gi"}, "requests": None}}
        for name in ("proxy", "app")
    ]
    patch = json.dumps({"spec": {"template": {"spec": {"containers": whole}}}})
    cluster.kubectl("patch", "deployment", "web", "-n", namespace, "-p", patch)
    cluster.kubectl("rollout", "status", "deployment/web", "-n", namespace)
    web.start_trial()
    (pod,) = cluster.ready_pods(namespace)
    assert (pod["status"]["qosClass"], web.resources()[0]["requests"]["cpu"]) == ("Guaranteed", "750m")


@pytest.mark.parametrize("resize", ["InPlace", "Rollout"])
def test_a_pod_level_limit_bounds_a_raise_and_its_request_does_not(cluster, release, namespace, resize):
    stated = {"requests": {"cpu": "700m"}} if resize == "Rollout" else {}
    web = Web(cluster, namespace, whole={"limits": {"cpu": "3"}} | stated)
    web.tune(min="3500m", resize=resize).wait_for("PodLimit", "Limited")
    web.wait_for(3000)
    assert web.resources()[0]["requests"]["cpu"] == "500m"


def test_a_quota_bounds_a_raise_and_leaves_room_for_a_new_pod(cluster, release, namespace, web):
    web.create("v1", "ResourceQuota", {"hard": {"limits.cpu": "3"}})
    cluster.wait_until(lambda: cluster.get("resourcequota", "web", namespace)["status"]["used"], "the quota's use")
    web.tune(min="2500m", max="4").wait_for("ResourceQuota", "Limited")
    web.wait_for(3000 - 2 * 200 - 1000)
    cluster.kubectl("scale", "deployment", "web", "--replicas=2", "-n", namespace)
    cluster.wait_until(lambda: len(web.limits()) == 2, "a second pod")


def test_a_full_quota_and_a_ratio_do_not_block_the_way_back(cluster, release, namespace, web):
    web.create("v1", "ResourceQuota", {"hard": {"limits.cpu": "1200m"}})
    web.create("v1", "LimitRange", {"limits": [{"type": "Container", "maxLimitRequestRatio": {"cpu": "2"}}]})
    cluster.wait_until(lambda: cluster.get("resourcequota", "web", namespace)["status"]["used"], "the quota's use")
    policy = web.start_trial()
    assert [query["signal"] for query in policy.target()["queries"]] == ["completions", "latency"]
    policy.patch({"spec": {"metrics": {"queries": {"latency": "vector(5)"}}}})
    web.wait_for(1000)
    policy.patch({"spec": {"cpu": {"max": "333m"}}})
    web.wait_for(333)


def test_a_container_that_crashes_starts_again_under_the_template_s_limit(lab, release, namespace):
    slow_start = "import os, time; time.sleep(6); from http.server import *; address = os.environ['POD_IP'], 8080;"
    serve = slow_start + "HTTPServer(address, SimpleHTTPRequestHandler).serve_forever()"
    address = {"name": "POD_IP", "valueFrom": {"fieldRef": {"fieldPath": "status.podIP"}}}
    probe = {"httpGet": {"port": 8080}, "periodSeconds": 1}
    web = Web(lab, namespace, args=["-c", serve], env=[address], readinessProbe=probe)
    web.tune(min="300m")
    web.wait_for(300)
    (pod,) = lab.ready_pods(namespace)
    lab.node.signal(pod, signal.SIGKILL)

    def limit():
        return lab.get("pod", pod["metadata"]["name"], namespace)["spec"]["containers"][1]["resources"]["limits"]["cpu"]

    lab.wait_until(lambda: limit() == "1", "the template's limit")
    lab.wait_until(lambda: limit() != "1", "a cut, once it is ready", 90)


def test_an_uninstall_ends_a_trial(release, web):
    web.start_trial()
    release.uninstall()
    assert (web.limits(), web.record()) == ([1000], None)
