"""Faults that the lab's API server and Prometheus cannot be made to show."""

import asyncio
from types import SimpleNamespace

import pytest

from tests.cpu.test_pods import pod, workload
from trimtab.control.cpu.plan import plan_cpu
from trimtab.control.decision import CpuDecision, TargetDecision
from trimtab.control.observation import Note, Workload
from trimtab.kube.client.api import ApiError
from trimtab.kube.cpu.backend import CpuBackend
from trimtab.kube.cpu.resizer import Place, Resizer
from trimtab.kube.cpu.vertical import conflicting_vpa
from trimtab.kube.status.writer import timestamp
from trimtab.kube.workloads.conflicts import Claimant
from trimtab.kube.workloads.snapshots import Snapshot
from trimtab.kube.workloads.template import Record, Share, template_of
from trimtab.policy.load import parse_spec
from trimtab.policy.spec import Target
from trimtab.prometheus.cadvisor import Pods, Usage, read_usage
from trimtab.prometheus.replies import Reply, Series
from trimtab.prometheus.sources import Source

WHY = Note("Following", "")


def ready(**fields):
    return pod(conditions=[{"type": "Ready", "status": "True", "lastTransitionTime": "2020-01-01T00:00:00Z"}], **fields)


class World:
    """The API server, the conflicts and the reader in one."""

    def __init__(self, pods, refusing=None, served=("pods/resize",)):
        self.conflict = None
        self.pods, self.refusing, self.served, self.written = pods, refusing or {}, served, []

    async def get(self, path):
        return {"resources": [{"name": name} for name in self.served], "groups": []}

    async def pages(self, path, *_, **__):
        yield {"items": self.pods if path.endswith("pods") else []}

    async def write(self, method, path, *_):
        if status := self.refusing.get(kind := path.rpartition("/")[2]):
            raise ApiError(status, "refused")
        self.written.append(kind)

    def for_cpu(self, policy, target):
        return self.conflict

    async def usage(self, source, namespace, targets):
        return dict.fromkeys(targets, Usage(0.1, 0.0))

    def tick(self, limit=None, good=None, container="app", recovery=0, mode="Auto"):
        spec = {"targets": [{"name": "web"}], "metrics": {"preset": "istio"}, "cpu": {"container": container}}
        spec, policy = parse_spec(spec | {"mode": mode}), Claimant("2026", "web", "uid", "shop")
        backend = CpuBackend(Resizer(self, None), self, self, policy, spec, plan_cpu(spec))
        asyncio.run(backend.observe({"web": Snapshot("uid", "1", 1, Workload(1, 1), template_of(workload("app")))}))
        if limit:
            asyncio.run(
                backend.apply(
                    {
                        "web": TargetDecision(
                            None, False, WHY, cpu=CpuDecision(limit, good, True, WHY, recovery=recovery)
                        )
                    }
                )
            )
        return backend


def test_the_record_comes_before_the_trial():
    world = World([ready()])
    world.tick(400, good=500)
    assert world.written == ["status", "resize"]


def test_without_a_record_there_is_no_trial_but_still_a_way_back():
    world = World([ready()], refusing={"status": 500})
    assert world.tick(400, good=500).refusals["web"].reason == "ResizeFailed"
    assert not world.written
    world.tick(800, good=800)
    world.tick(800, good=500)
    assert world.written == ["resize"] * 2


@pytest.mark.parametrize(("status", "denied"), [(403, {"web": 500}), (422, {"web": 500}), (503, {}), (404, {})])
def test_only_a_firm_refusal_causes_a_back_off(status, denied):
    assert World([ready()], refusing={"resize": status}).tick(600, good=600).denied == denied


def test_a_starting_pod_is_raised_but_not_cut():
    world = World([pod()])
    world.tick(400, good=400)
    assert "resize" not in world.written
    world.tick(600, good=600)
    assert "resize" in world.written


def test_what_cannot_be_tuned_says_why():
    assert World([ready()], served=()).tick().containers["web"].reason == "ResizeUnsupported"
    assert World([ready()]).tick(container="typo").containers["web"].reason == "ContainerNotFound"
    assert World([ready(limit="0")]).tick().containers["web"].reason == "NoCpuLimit"
    assert World([ready(qosClass="BestEffort")]).tick().containers["web"].reason == "QosClass"


def test_a_conflicting_autoscaler_stops_tuning_but_not_recommending():
    world = World([ready()])
    world.conflict = Note("RivalAutoscaler", "")
    assert world.tick().containers["web"] == world.conflict
    assert world.tick(mode="Recommend").containers["web"].limit == 500


def containers(*policies):
    return {"resourcePolicy": {"containerPolicies": policies}}


@pytest.mark.parametrize(
    ("spec", "conflicts"),
    [
        ({}, True),
        ({"updatePolicy": {"updateMode": "Initial"}}, True),
        ({"updatePolicy": {"updateMode": "Off"}}, False),
        ({"targetRef": {"kind": "StatefulSet", "name": "web"}}, False),
        (containers({"containerName": "*", "controlledResources": ["memory"]}), False),
        (containers({"containerName": "app", "mode": "Off"}), False),
        (containers({"containerName": "proxy", "mode": "Off"}), True),
        (containers({"containerName": "*", "mode": "Off"}, {"containerName": "app"}), True),
    ],
)
def test_a_vpa_conflicts_if_it_sets_the_container_s_cpu(spec, conflicts):
    vpa = {"metadata": {"name": "v"}, "spec": {"targetRef": {"kind": "Deployment", "name": "web"}} | spec}
    assert bool(conflicting_vpa([vpa], Target(name="web"), "app")) == conflicts


def test_use_is_the_busiest_warm_pod_s_and_missing_is_not_zero():
    async def preset(query, namespace):
        values = [("used", "a", 0.2), ("used", "b", 0.4), ("used", "warming", 2.0), ("throttled", "a", float("nan"))]
        series = [Series({"trimtab_signal": s, "pod": name, "container": "app"}, [(0, v)]) for s, name, v in values]
        return Reply(series, False)

    targets = {"web": Pods("app", ("a", "b")), "db": Pods("app", ("c",))}
    usages = asyncio.run(
        read_usage(SimpleNamespace(preset=preset, max_age=120, source=Source(url="http://127.0.0.1")), "shop", targets)
    )
    assert usages["web"] == Usage(0.4, None)
    assert (usages["db"].used, usages["db"].problem.reason) == (None, "EmptyResult")


@pytest.mark.parametrize(("limit", "resized"), [("300m", True), ("600m", True), ("4", False)])
def test_a_record_undoes_a_trial_but_a_stale_one_cuts_nothing(limit, resized):
    world, place = World([ready(limit=limit)]), Place("Deployment", "shop", "web", "uid")
    asyncio.run(Resizer(world, None)._restore(place, template_of(workload("app")), Record("app", 500, False)))
    assert world.written == ["resize"] * resized


@pytest.mark.parametrize(("shown", "restored"), [("250m", "500m"), ("500m", "500m"), ("2", "2000m")])
def test_a_raise_that_was_never_granted_is_withdrawn_however_high(shown, restored):
    async def write(method, path, patch, *_):
        limits.append(patch["spec"]["containers"][0]["resources"]["limits"]["cpu"])

    deferred = [{"type": "PodResizePending", "status": "True", "reason": "Deferred"}]
    world, limits = World([pod("4", shown, conditions=deferred)]), []
    world.write, place = write, Place("Deployment", "shop", "web", "uid")
    assert asyncio.run(Resizer(world, None)._restore(place, template_of(workload("app")), Record("app", 500, False)))
    assert limits == [restored]


def test_a_pod_that_has_only_just_become_ready_is_not_measured():
    async def usage(source, namespace, targets):
        asked.extend(targets["web"].names)
        return {"web": Usage(0.1, 0.0)}

    conditions = [{"type": "Ready", "status": "True", "lastTransitionTime": timestamp()}]
    world, asked = (
        World([ready(), pod(metadata={"name": "new"}, conditions=conditions), pod(metadata={"name": "starting"})]),
        [],
    )
    world.usage = usage
    assert world.tick().containers["web"].warming == 1
    assert asked == ["web-abc-x"]


def test_a_container_that_restarted_warms_up_again_though_its_pod_stayed_ready():
    restarted = ready()
    restarted["status"]["containerStatuses"][0]["state"] = {"running": {"startedAt": timestamp()}}
    assert World([restarted]).tick().containers["web"].warming == 1


def test_a_refused_recovery_is_no_refusal_of_the_limit():
    crashed = pod(metadata={"name": "crashed"})
    crashed["status"]["containerStatuses"][0]["restartCount"] = 1
    world = World([ready(), crashed], refusing={"resize": 403})
    backend = world.tick(500, good=500, recovery=2000)
    assert (backend.denied, backend.refusals) == ({}, {})
    world.refusing = {}
    world.tick(500, good=500, recovery=2000)
    assert world.written.count("resize") == 1


def test_the_owner_s_figures_outlive_any_number_of_rollouts_but_not_their_own_edit():
    manifest = workload("app")
    (container,) = manifest["spec"]["template"]["spec"]["containers"]
    container["resources"] = {"requests": {"cpu": "100m"}, "limits": {"cpu": "1"}}

    async def write(method, path, patch, *_):
        manifest["metadata"]["annotations"] |= patch["metadata"]["annotations"]
        container.update(patch["spec"]["template"]["spec"]["containers"][0])

    resizer, place = Resizer(SimpleNamespace(write=write), None), Place("Deployment", "shop", "web", "uid")
    for limit in (*range(101, 4000, 97), 500):
        asyncio.run(resizer.write_template(place, template_of(manifest), "app", limit))
    assert template_of(manifest).share_of("app") == Share("app", 50, 500)
    assert template_of(manifest).owners_share("app") == Share("app", 100, 1000)
    container["resources"]["limits"]["cpu"] = "400m"
    assert template_of(manifest).owners_share("app") == Share("app", 50, 400)


def test_the_real_request_is_that_of_the_ready_pods():
    starting = pod()
    starting["spec"]["containers"][1]["resources"]["requests"]["cpu"] = "400m"
    backend = World([ready(), starting]).tick()
    assert (backend.requests("web"), backend.requests("other")) == ({"app": 250}, {})
