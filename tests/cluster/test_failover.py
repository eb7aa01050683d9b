"""The Lease: who leads, what a deposed leader can still do, and installs side by side."""

import asyncio
import json
import signal
from contextlib import ExitStack

import pytest

from lab.copies import relayed
from tests.cluster.idle import deploy, spec_for
from tests.cluster.operating import DEPOSED, Policy, installed
from trimtab.kube.client import fence as fence_module
from trimtab.kube.client.api import POLICIES, Api, ApiError
from trimtab.kube.client.credentials import Credentials
from trimtab.kube.client.fence import Fence, clock
from trimtab.kube.client.login.access import choose_access

MERGE = "application/merge-patch+json"


def test_the_standby_resumes_after_a_freeze_a_kill_and_an_upgrade(lab, namespace):
    def iterations():
        return policy.target()["learning"]["replayIterations"]

    def takes_over(harm, count):
        leader, learned = release.pod(), iterations()
        lab.wait_until(lambda: len(lab.ready_pods(release.namespace)) == 2, "a standby", 120)
        harm(leader)
        policy.patch({"spec": {"replicas": {"max": count}}})
        lab.wait_until(lambda: replicas() == count, "the standby to act", 120)
        policy.wait_for("Resumed", "StateLoaded")
        assert iterations() >= learned
        return leader

    replicas = deploy(lab, namespace, "web")
    with installed(lab, replicas=2) as release:
        policy = Policy.apply(lab, namespace, "web", spec_for("web", 2))
        lab.wait_until(lambda: iterations() >= 3, "some learning")

        release.excused.add(DEPOSED)  # what the frozen leader finds when it wakes
        frozen = takes_over(lambda pod: lab.node.signal(pod, signal.SIGSTOP), 3)
        assert release.pod()["metadata"]["name"] != frozen["metadata"]["name"]
        lab.node.signal(frozen, signal.SIGCONT)
        lab.wait_until(lambda: "Standing by" in lab.logs(frozen).partition("Leading")[2], "it to stand by", 120)

        takes_over(lambda pod: lab.node.signal(pod, signal.SIGKILL), 4)
        takes_over(lambda _: release.upgrade(replicas=2, logLevel="debug"), 5)
        assert len(policy.events("ScaledUp")) == 4


class Stalling(Fence):
    """Has the network stall at the worst moment: just after a write's last look at the Lease."""

    def __init__(self, relay):
        super().__init__()
        self.held_until, self.looks_left, self._relay = clock() + 600, 2, relay

    @property
    def open(self):
        self.looks_left -= 1
        if self.looks_left == 0:
            self._relay.hold()
        return super().open


def test_a_write_that_is_held_up_past_its_time_does_not_land(lab, namespace):
    def written():
        limits = lab.get("pod", pod, namespace)["spec"]["containers"][0]["resources"]["limits"]
        return replicas(), limits["cpu"], lab.get("asp", "web", namespace).get("status")

    async def send(kubeconfig, relay, method, path, body, patch_type):
        fence = Stalling(relay) if relay else Fence()
        fence.held_until = clock() + 600
        async with Api(await Credentials.load(choose_access(None, kubeconfig)), fence=fence) as api:
            write = asyncio.create_task(api.write(method, path, body, patch_type))
            if relay:
                # The client still waits for its answer, as one that was frozen would on waking.
                while fence.looks_left > 0 and not write.done():  # noqa: ASYNC110
                    await asyncio.sleep(0.01)
                await asyncio.sleep(fence_module.WRITE_SECONDS + fence_module.MARGIN_SECONDS)
                relay.resume()
            await write

    replicas = deploy(lab, namespace, "web")
    pod = lab.wait_until(lambda: lab.ready_pods(namespace), "a pod")[0]["metadata"]["name"]
    resize = {"spec": {"containers": [{"name": "idle", "resources": {"limits": {"cpu": "600m"}}}]}}
    scale = {"apiVersion": "autoscaling/v1", "kind": "Scale", "metadata": {"name": "web"}, "spec": {"replicas": 2}}
    # None has a precondition, so only the fence stands in their way.
    writes = [
        ("PUT", f"/apis/apps/v1/namespaces/{namespace}/deployments/web/scale", scale, ""),
        (
            "PATCH",
            f"/api/v1/namespaces/{namespace}/pods/{pod}/resize",
            resize,
            MERGE.replace("merge", "strategic-merge"),
        ),
        ("PATCH", POLICIES.path(namespace, "web", "status"), {"status": {"replicas": 7}}, MERGE),
    ]
    with installed(lab, replicas=0), ExitStack() as stack:
        lab.wait_until(lambda: Policy.apply(lab, namespace, "web", spec_for("web", 2)), "the CRD to be served")
        relay, kubeconfig = relayed(stack, lab.kubeconfig, namespace)
        for write in writes:
            with pytest.raises(ApiError):
                asyncio.run(send(kubeconfig, relay, *write))
        assert written() == (1, "500m", None)
        for write in writes:
            asyncio.run(send(kubeconfig, None, *write))
        assert written() == (2, "600m", {"replicas": 7})


def test_two_shards_lead_side_by_side_and_keep_to_their_own(cluster, namespace):
    def apply(name, target, shard, count):
        body = {"apiVersion": "trimtab.dev/v1alpha1", "kind": "AutoscalerPolicy", "spec": spec_for(target, count)}
        cluster.apply(body | {"metadata": {"name": name, "labels": {"shard": shard}}}, namespace=namespace)
        return Policy(cluster, namespace, name)

    def served(release):
        return [name for name in ("a", "b", "stray") if release.series("trimtab_policy_ready", policy=name)]

    a, b = deploy(cluster, namespace, "a", shard="a"), deploy(cluster, namespace, "b")
    with (
        installed(cluster, selector="shard=a") as first,
        installed(cluster, selector="shard!=a", namespaces=[namespace], crd={"install": False}) as second,
    ):
        moving, _, stray = apply("a", "a", "a", 2), apply("b", "b", "b", 3), apply("stray", "a", "b", 4)
        assert "shard!=a" in stray.wait_for("TargetNotFound")["message"]
        cluster.wait_until(lambda: (a(), b()) == (2, 3), "each shard's count")
        cluster.wait_until(lambda: (served(first), served(second)) == (["a"], ["b", "stray"]), "each shard's series")
        assert first.series("trimtab_leader") == second.series("trimtab_leader") == [1]

        cluster.kubectl("delete", "asp", "stray", "-n", namespace)
        cluster.kubectl("label", "deployment/a", "asp/a", "shard=b", "--overwrite", "-n", namespace)
        moving.wait_for("Resumed", "StateLoaded")
        cluster.wait_until(lambda: (served(first), served(second)) == ([], ["a", "b"]), "the policy to move")
        assert json.loads(moving.get()["status"]["state"]["data"])["targets"]
