"""The operator's image under a real kubelet, reading the real cAdvisor. These run in the guest and on kind."""

import json
import time

import pytest

from lab.cluster import OPERATOR_IMAGE, RELEASED_IMAGE
from lab.process import CommandError
from lab.real_node import RealNode
from lab.release import unpack_release
from tests.cluster.idle import idle_pods, spec_for
from tests.cluster.operating import Policy, installed
from trimtab.control.cpu.plan import millicores
from trimtab.control.state import VERSION
from trimtab.kube.workloads.template import RECORD

IDLE = "exec sleep infinity"
BUSY = "while :; do :; done"


@pytest.fixture(scope="module", autouse=True)
def real_node(cluster):
    if not isinstance(cluster, RealNode):
        pytest.skip("needs a real kubelet: run `make test-node` or `make test-kind`")


class Shell:
    """A Deployment of one pod that runs a script, with a request equal to its limit."""

    def __init__(self, cluster, namespace, script=IDLE, **limits):
        self.cluster, self.namespace = cluster, namespace
        spec = idle_pods("web", 1)
        pod = spec["template"]["spec"]
        pod["volumes"] = [{"name": "kept", "emptyDir": {}}]
        pod["containers"][0] |= {
            "command": ["sh"],
            "args": ["-c", script],
            "resources": {"limits": {"cpu": "200m"} | limits},
            "volumeMounts": [{"name": "kept", "mountPath": "/kept"}],
        }
        manifest = {"apiVersion": "apps/v1", "kind": "Deployment", "metadata": {"name": "web"}, "spec": spec}
        cluster.apply(manifest, namespace=namespace)
        cluster.wait_until(self.pod, "the pod")

    def pod(self):
        return self.cluster.ready_pods(self.namespace)[0]

    def run(self, *command):
        return self.cluster.kubectl("exec", "-n", self.namespace, self.pod()["metadata"]["name"], "--", *command)

    def tune(self, window="10s", **cpu):
        """The policy sees steady, fast traffic, so only CPU use moves the limit."""
        spec = {
            "interval": "5s",
            "targets": [{"name": "web"}],
            "metrics": {"queries": {"completions": "vector(100)", "latency": "vector(0.01)"}},
            "objective": {"weights": {"waiting": 0.01}},
            "cpu": {"learning": {"window": window}} | cpu,
        }
        return Policy.apply(self.cluster, self.namespace, "web", spec)

    def limits(self):
        """What the spec asks for, and what is in force."""
        pod = self.pod()
        both = pod["spec"]["containers"][0], pod["status"]["containerStatuses"][0]
        return tuple(millicores(each["resources"]["limits"]["cpu"]) for each in both)

    def wait_for(self, limit):
        self.cluster.wait_until(lambda: self.limits() == (limit, limit), f"a limit of {limit}m", 120)

    def restarts(self):
        return self.pod()["status"]["containerStatuses"][0]["restartCount"]

    def record(self):
        text = self.cluster.get("deployment", "web", self.namespace)["metadata"]["annotations"].get(RECORD)
        return text and millicores(json.loads(text)["limit"])

    def replicas(self):
        return self.cluster.get("deployment", "web", self.namespace)["spec"]["replicas"]


def iterations(policy):
    return policy.target()["learning"]["replayIterations"]


def learning_policy(cluster, namespace):
    spec = spec_for("web", 1) | {"interval": "5s"}
    policy = cluster.wait_until(lambda: Policy.apply(cluster, namespace, "web", spec), "the CRD to be served")
    cluster.wait_until(lambda: iterations(policy) >= 2, "some learning")
    return policy


def assert_resumes(web, policy, learned):
    policy.wait_for("Resumed", "StateLoaded")
    assert iterations(policy) >= learned
    policy.patch({"spec": {"replicas": {"max": 2}}})
    web.cluster.wait_until(lambda: web.replicas() == 2, "the new leader to act")


def test_an_upgrade_from_the_last_release_keeps_what_it_learned(cluster, namespace, tmp_path):
    def version():
        return json.loads(policy.get()["status"]["state"]["data"])["version"]

    web, chart = Shell(cluster, namespace), unpack_release(tmp_path / "release") / "charts/trimtab"
    image = cluster.image_values["image"] | {"tag": RELEASED_IMAGE.partition(":")[2]}
    with installed(cluster, chart=chart, image=image) as release:
        policy = learning_policy(cluster, namespace)
        assert version() == 1
        learned = iterations(policy)
        release.upgrade()
        assert_resumes(web, policy, learned)
        cluster.wait_until(lambda: version() == VERSION, "the state to be stored in its new form")


def test_an_operator_that_is_deleted_as_it_starts_is_not_left_to_be_killed(cluster, namespace):
    def state(name):
        return cluster.get("pod", "early", namespace)["status"]["containerStatuses"][0]["state"][name]

    # The low limit draws its imports out, and the finalizer keeps its exit code.
    container = {"name": "early", "image": OPERATOR_IMAGE, "resources": {"limits": {"cpu": "200m"}}}
    metadata = {"name": "early", "finalizers": ["trimtab.dev/test"]}
    pod = {"containers": [container], "restartPolicy": "Never"}
    cluster.apply({"apiVersion": "v1", "kind": "Pod", "metadata": metadata, "spec": pod}, namespace=namespace)
    try:
        cluster.wait_until(lambda: state("running"), "it to start")
        time.sleep(2 * cluster.slowness)
        cluster.kubectl("delete", "pod", "early", "-n", namespace, "--wait=false")
        assert cluster.wait_until(lambda: state("terminated"), "it to end")["exitCode"] == 143
    finally:
        cluster.kubectl("patch", "pod", "early", "-n", namespace, "-p", '{"metadata": {"finalizers": null}}')


@pytest.fixture(scope="class")
def release(cluster):
    with installed(cluster) as release:
        yield release


class TestOneRelease:
    def test_the_image_runs_unprivileged_answers_port_forward_and_has_no_simulator(self, cluster, release):
        inside = ("exec", "-n", release.namespace, release.pod()["metadata"]["name"], "--")
        assert cluster.kubectl(*inside, "id").split()[:2] == ["uid=65532", "gid=65532"]
        assert release.series("trimtab_leader") == [1]
        with pytest.raises(CommandError, match="which the operator's image lacks"):
            cluster.kubectl(*inside, "trimtab", "reproduce", "rate", "--out=/dev/shm/rate.png")

    def test_replicas_follow_requests_up_and_down(self, cluster, release, namespace, deploy_sample):
        gateway = '{namespace="$namespace",service="$target"}'
        queries = {
            "arrivals": f"sum(rate(gateway_requests_total{gateway}[20s]))",
            "inFlight": f"sum(gateway_requests_in_flight{gateway})",
            "waiting": f"sum(gateway_requests_waiting{gateway})",
        }
        quickly = {"pool": {"expiration": "10s"}, "scaleDown": {"window": "15s", "percentPerMinute": 100}}
        spec = {"interval": "5s", "targets": [{"name": "sample"}], "metrics": {"queries": queries}}
        sample = deploy_sample(service_time=3, concurrency=2, patience=120)
        policy = Policy.apply(cluster, namespace, "sample", spec | {"replicas": {"max": 3, "concurrency": 2} | quickly})
        with sample.load(1, seconds=1200) as load:
            cluster.wait_until(lambda: len(sample.ready_pods()) >= 2, "replicas to rise with the load", 120)
        assert load.latencies
        cluster.wait_until(lambda: sample.replicas() == 1, "the scale-down to the minimum", 240)
        assert policy.events("ScaledUp")
        assert policy.events("ScaledDown")

    def test_replicas_follow_cpu_use_alone(self, cluster, release, namespace):
        web = Shell(cluster, namespace, BUSY, cpu="100m")
        spec = {"interval": "5s", "targets": [{"name": "web"}], "metrics": {"preset": "cpu"}, "replicas": {"max": 2}}
        policy = Policy.apply(cluster, namespace, "web", spec | {"objective": {"utilization": {"ceiling": 50}}})
        cluster.wait_until(lambda: web.replicas() == 2, "a second pod", 120)
        assert "of their CPU request" in cluster.wait_until(lambda: policy.events("ScaledUp"), "an Event")[0]

    def test_a_saturated_container_is_raised_in_place(self, cluster, release, namespace):
        web = Shell(cluster, namespace, BUSY, cpu="100m")
        policy = web.tune(window="1h", max="150m")
        web.wait_for(150)
        assert (web.run("cat", "/sys/fs/cgroup/cpu.max").split(), web.restarts()) == (["15000", "100000"], 0)
        cluster.wait_until(lambda: web.record() == 150, "the raise to become the last good limit")
        assert policy.target()["cpu"]["throttledShare"] > 0.5

    def test_a_saturated_container_that_restarts_and_idles_is_not_raised(self, cluster, release, namespace):
        script = f"[ -e /kept/stop ] && {IDLE}; until [ -e /kept/stop ]; do :; done; sleep 3"
        web = Shell(cluster, namespace, script, cpu="100m")
        used = f'irate(container_cpu_usage_seconds_total{{namespace="{namespace}",container="idle"}}[5m])'
        cluster.wait_until(lambda: cluster.prometheus.query(f"{used} > 0.08"), "cAdvisor to show the load")
        web.run("sh", "-c", "touch /kept/stop")
        cluster.wait_until(web.restarts, "a restart")
        policy = web.tune(window="1h")
        first = cluster.wait_until(lambda: [policy.target()["cpu"]["usedCores"]], "the first reading")[0]
        assert first < 0.05
        assert web.limits() == (100, 100)

    @pytest.mark.parametrize("reason", ["ResizeDeferred", "ResizeInfeasible", "ResizeFailed"])
    def test_a_raise_that_is_not_granted_goes_with_its_policy(self, cluster, release, namespace, reason):
        (node,) = cluster.items("nodes")
        room = millicores(node["status"]["allocatable"]["cpu"])
        # The operator has 100m of the node. The API server itself refuses more than the whole of it.
        wanted = {"ResizeDeferred": room - 50, "ResizeInfeasible": 300, "ResizeFailed": room + 1000}[reason]
        web = Shell(cluster, namespace, **{"memory": "64Mi"} if reason == "ResizeInfeasible" else {})
        policy = web.tune(window="1h", min=f"{wanted}m", max=f"{wanted}m")
        cluster.wait_until(lambda: policy.events(reason), f"an Event with the reason {reason}")
        assert (web.record(), web.limits()[1]) == (200, 200)
        cluster.kubectl("delete", "asp", "web", "-n", namespace)
        cluster.wait_until(lambda: not web.record(), "the record to be removed")
        assert web.limits() == (200, 200)

    def test_the_standby_resumes_when_the_leader_is_deleted(self, cluster, release, namespace):
        web, policy = Shell(cluster, namespace), learning_policy(cluster, namespace)
        leader = release.pod()["metadata"]["name"]
        release.upgrade(replicas=2)
        (standby,) = {pod["metadata"]["name"] for pod in cluster.ready_pods(release.namespace)} - {leader}
        learned = iterations(policy)
        cluster.kubectl("delete", "pod", leader, "-n", release.namespace)
        assert_resumes(web, policy, learned)
        assert release.pod()["metadata"]["name"] == standby
        release.upgrade()

    def test_an_uninstall_ends_a_trial(self, cluster, release, namespace):
        web = Shell(cluster, namespace)
        policy = web.tune()
        web.wait_for(150)
        policy.patch({"spec": {"cpu": {"learning": {"window": "1h"}}}})
        assert web.record() == 200
        release.uninstall()
        web.wait_for(200)
        assert (web.record(), web.restarts()) == (None, 0)
