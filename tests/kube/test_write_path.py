"""Whole ticks and sweeps against an API server in memory: what is written, when, and what is never written."""

import asyncio
from copy import deepcopy

import pytest

from tests.cpu.test_cluster_faults import ready
from tests.cpu.test_pods import pod
from tests.kube.fakes import SPEC, FakeApi, deployment, until, watching
from trimtab.control.decision import CpuDecision, TargetDecision
from trimtab.control.observation import Note
from trimtab.control.plan import make_plan
from trimtab.kube.backend import ClusterBackend
from trimtab.kube.client.api import ApiError
from trimtab.kube.cpu import resizer
from trimtab.kube.workloads import scaled_to_zero
from trimtab.kube.workloads.conflicts import Claimant
from trimtab.kube.workloads.scaled_to_zero import ScaledToZero
from trimtab.kube.workloads.scaling import NotScalableError
from trimtab.kube.workloads.snapshots import ASLEEP
from trimtab.kube.workloads.template import RECORD, Record
from trimtab.policy.load import parse_spec
from trimtab.policy.spec import Target
from trimtab.prometheus.cadvisor import Usage

WHY, WEB = Note("Following", ""), Target(name="web")
OLDER, POLICY = Claimant("2025", "older", "older", "shop"), Claimant("2026", "web", "uid", "shop")
ON_CPU = {"type": "Resource", "resource": {"name": "cpu", "target": {"type": "Utilization"}}}
ON_MEMORY = {"type": "Resource", "resource": {"name": "memory", "target": {"type": "Utilization"}}}


class Server(FakeApi):
    """One Deployment of two pods, whose annotations and limits follow what is written."""

    def __init__(self, replicas=2, annotations=None, hpa=None):
        self.web = deployment(replicas=replicas)
        self.web["metadata"]["annotations"] = annotations or {}
        self.web["spec"] |= {"selector": {"matchLabels": {"app": "web"}}, "template": {"spec": pod()["spec"]}}
        super().__init__(self.web)
        self.objects["pods"] = [ready(metadata={"name": name}) for name in ("a", "b")]
        self.log, self.discovery = [], {"/api/v1": {"resources": [{"name": "pods/resize"}]}, "/apis": {"groups": []}}
        if hpa is not None:
            spec = {"scaleTargetRef": {"kind": "Deployment", "name": "web"}, "metrics": hpa}
            self.objects["horizontalpodautoscalers"] = [
                {"metadata": {"namespace": "shop", "name": "old"}, "spec": spec}
            ]

    @property
    def limits(self):
        return [each["spec"]["containers"][1]["resources"]["limits"]["cpu"] for each in self.objects["pods"]]

    @property
    def annotations(self):
        return self.web["metadata"]["annotations"]

    async def get(self, path):
        if isinstance(answer := self.discovery.get(path), ApiError):
            raise answer
        return answer or await super().get(path)

    async def write(self, method, path, body, *_):
        *_, name, kind = path.split("/")
        self.log.append(kind)
        if self.refusals.get(kind):
            raise self.refusals[kind].pop(0)
        if kind == "resize":
            (found,) = (each for each in self.objects["pods"] if each["metadata"]["name"] == name)
            found["spec"]["containers"][1] = found["status"]["containerStatuses"][0] = body["spec"]["containers"][0]
            return found
        if kind == "scale":
            self.web["spec"]["replicas"] = body["spec"]["replicas"]
        elif kind == "web":
            self.web["spec"]["template"]["spec"]["containers"][1] = body["spec"]["template"]["spec"]["containers"][0]
        else:
            merged = self.annotations | body["metadata"]["annotations"]
            self.web["metadata"]["annotations"] = {key: text for key, text in merged.items() if text}
            self.web["status"]["conditions"] = [c for c in body["status"]["conditions"] if "$patch" not in c]
        self.web["metadata"]["generation"] += 1
        self.changes.put_nowait(("MODIFIED", deepcopy(self.web)))
        return self.web


async def observed(cluster, **changes):
    async def usage(source, namespace, targets):
        return dict.fromkeys(targets, Usage(0.1, 0.0))

    cluster.reader.usage, spec = usage, parse_spec(SPEC | {"cpu": {"container": "app"}} | changes)
    backend = ClusterBackend(cluster, POLICY, spec, make_plan(spec))
    return backend, (await backend.observe())["web"]


async def apply(server, cluster, replicas=None, limit=500, write=True, may_retry=True, **cpu):
    backend, _ = await observed(cluster, cpu={"container": "app"} | cpu)
    decided = TargetDecision(replicas, replicas is not None, WHY, cpu=CpuDecision(limit, 500, write, WHY))
    applied = await backend.apply({"web": decided}, may_retry)
    await until(server.changes.empty)
    return applied


async def sweep(server, sweeper, times=1):
    for _ in range(times):
        await sweeper.sweep()
        await until(server.changes.empty)


async def test_a_trial_lasts_while_its_policy_holds_it_and_is_undone_once_it_lets_go():
    cluster = await watching(server := Server())
    await apply(server, cluster, limit=400)
    await apply(server, cluster, limit=400)
    await sweep(server, cluster.resizer)
    assert (server.limits, server.log) == (["400m"] * 2, ["status", "resize", "resize"])
    assert (await observed(cluster))[1].cpu.recorded == 500

    await apply(server, cluster, limit=300, write=False)
    assert server.limits == ["400m"] * 2
    await sweep(server, cluster.resizer)
    assert (server.limits, RECORD in server.annotations) == (["500m"] * 2, True)
    await sweep(server, cluster.resizer)
    assert not server.annotations


async def test_a_trial_that_a_dead_operator_left_is_undone_without_any_tick(monkeypatch):
    monkeypatch.setattr(resizer, "SWEEP_SECONDS", 0.01)
    server = Server(annotations={RECORD: Record("app", 800, False).text()})
    running = asyncio.create_task((await watching(server)).resizer.run())
    await until(lambda: not server.annotations)
    running.cancel()
    assert server.limits == ["800m"] * 2


async def test_a_restore_that_fails_keeps_its_record_and_does_not_hammer_the_server():
    server = Server(annotations={RECORD: Record("app", 800, False).text()})
    server.refusals["resize"] = [ApiError(500, "down")] * 2
    await sweep(server, (await watching(server)).resizer, times=3)
    assert (server.log, RECORD in server.annotations) == (["resize"] * 2, True)


async def test_a_record_for_another_container_is_not_this_ones_last_good_limit():
    cluster = await watching(Server(annotations={RECORD: Record("proxy", 50, False).text()}))
    assert (await observed(cluster))[1].cpu.recorded is None


async def test_limits_are_written_only_with_the_decision_that_stands():
    cluster = await watching(server := Server())
    server.refusals["scale"] = [ApiError(409, "modified")] * 2
    assert await apply(server, cluster, replicas=3, limit=600) is None
    assert server.log == ["scale"]
    applied = await apply(server, cluster, replicas=3, limit=600, may_retry=False)
    assert (list(applied.counts_refused), server.limits) == (["web"], ["600m"] * 2)


async def test_a_rollout_writes_the_template_once_and_needs_no_resizing():
    server = Server()
    server.discovery["/api/v1"] = {"resources": []}
    cluster = await watching(server)
    for _ in range(2):
        await apply(server, cluster, limit=600, resize="Rollout")
    assert (server.log, server.limits) == (["status", "web"], ["500m"] * 2)


async def test_a_trial_in_place_is_undone_before_rollouts_take_over():
    cluster = await watching(server := Server())
    await apply(server, cluster, limit=400)
    await apply(server, cluster, resize="Rollout")
    assert server.limits == ["500m"] * 2


async def test_a_vpa_stops_tuning_in_auto_mode():
    server = Server()
    server.discovery["/apis"] = {"groups": [{"name": "autoscaling.k8s.io"}]}
    target = {"apiVersion": "apps/v1", "kind": "Deployment", "name": "web"}
    server.objects["verticalpodautoscalers"] = [{"metadata": {"name": "old"}, "spec": {"targetRef": target}}]
    assert (await observed(await watching(server)))[1].cpu.reason == "RivalAutoscaler"


async def test_a_missing_right_names_the_charts_setting():
    cluster = await watching(server := Server())
    server.discovery["/api/v1"] = ApiError(403, "forbidden")
    assert (await observed(cluster))[1].cpu.reason == "ResizeForbidden"


async def test_a_mark_that_only_an_annotation_holds_is_made_to_survive_an_undo():
    server = Server(0, {ASLEEP: "uid"})
    server.web["status"]["conditions"] = [{"type": "Available", "status": "False"}]
    await sweep(server, ScaledToZero((await watching(server)).workloads, lambda *_: True), times=2)
    assert (server.log, server.web["status"]["conditions"][0]["message"]) == (["status"], "uid")


async def test_a_denied_limit_is_reported_with_the_one_in_force():
    cluster = await watching(server := Server())
    server.refusals["resize"] = [ApiError(403, "quota")] * 2
    in_force, cause = (await apply(server, cluster, limit=600)).limits_denied["web"]
    assert (in_force, cause.reason) == (500, "ResizeFailed")


async def test_pods_that_differ_show_the_lowest_limit_the_highest_granted_and_the_worst_obstacle():
    def waiting(name, limit, shown, reason):
        found = ready(limit=limit, shown=shown, metadata={"name": name})
        found["status"]["conditions"].append({"type": "PodResizePending", "status": "True", "reason": reason})
        return found

    cluster = await watching(server := Server())
    assert (await observed(cluster))[1].cpu.even
    server.objects["pods"] = [waiting("a", "2", "300m", "Deferred"), waiting("b", "2", "700m", "Infeasible")]
    seen = (await observed(cluster))[1].cpu
    assert (seen.limit, seen.granted, seen.even, seen.pending.reason) == (300, 700, False, "ResizeInfeasible")


@pytest.mark.parametrize("reason", ["QosClass", "NoCpuLimit", "RestartRequired"])
async def test_one_pod_that_a_resize_would_harm_stops_tuning(reason):
    cluster = await watching(server := Server())
    odd = server.objects["pods"][0]
    if reason == "QosClass":
        odd["status"]["qosClass"] = "BestEffort"
    elif reason == "NoCpuLimit":
        del odd["spec"]["containers"][1]["resources"]["limits"]
    else:
        odd["spec"]["containers"][1]["resizePolicy"] = [{"resourceName": "cpu", "restartPolicy": "RestartContainer"}]
    assert (await observed(cluster))[1].cpu.reason == reason


@pytest.mark.parametrize(("metrics", "stops_tuning"), [([], False), ([ON_MEMORY], False), ([ON_MEMORY, ON_CPU], True)])
async def test_any_hpa_stops_scaling_but_only_one_on_cpu_stops_tuning(metrics, stops_tuning):
    _, seen = await observed(await watching(Server(hpa=metrics)))
    assert seen.workload.conflict.reason == "RivalAutoscaler"
    assert isinstance(seen.cpu, Note) == stops_tuning


async def test_not_knowing_the_hpas_is_not_taken_for_having_none():
    async def pages(path, *_, **__):
        if path.endswith("horizontalpodautoscalers"):
            raise ApiError(403, "forbidden")
        async for page in FakeApi.pages(server, path):
            yield page

    server = Server()
    server.pages = pages
    assert (await observed(await watching(server)))[1].workload.reason == "TargetUnreadable"


async def test_an_older_policy_conflicts_only_for_what_it_claims_and_while_it_does():
    conflicts = (await watching(Server())).conflicts
    conflicts.claim(POLICY, [WEB], [WEB])
    for counts, limits in (([WEB], []), ([], [WEB]), ([], [])):
        conflicts.claim(OLDER, counts, limits)
        assert [bool(ask(POLICY, WEB)) for ask in (conflicts.of, conflicts.for_cpu)] == [bool(counts), bool(limits)]
        assert (conflicts.of(OLDER, WEB), conflicts.claims(OLDER, WEB)) == (None, bool(counts))


async def test_a_zero_is_marked_before_it_is_written_and_woken_once_no_policy_watches(monkeypatch):
    monkeypatch.setattr(scaled_to_zero, "SWEEP_SECONDS", 0.01)
    cluster, watchers = await watching(server := Server()), {"uid"}
    await apply(server, cluster, replicas=0, write=False)
    assert (server.log, server.annotations) == (["status", "scale"], {ASLEEP: "uid"})

    sweeper = ScaledToZero(cluster.workloads, lambda uid, *_: uid in watchers)
    await sweep(server, sweeper)
    assert len(server.log) == 2
    watchers.clear()
    running = asyncio.create_task(sweeper.run())
    await until(lambda: not server.annotations)
    running.cancel()
    assert server.web["spec"]["replicas"] == 1
    assert server.web["status"]["conditions"][0]["status"] == "False", "or an undo could bring the mark back"


@pytest.mark.parametrize(("status", "attempts"), [(409, 3), (500, 1)])
async def test_waking_is_tried_again_at_once_after_a_conflict_but_not_after_a_failure(status, attempts):
    cluster = await watching(server := Server(0, {ASLEEP: "gone"}))
    server.refusals["scale"] = [ApiError(status, "no")] * 3
    await sweep(server, ScaledToZero(cluster.workloads, lambda *_: False), times=3)
    assert server.log == ["scale"] * attempts


async def test_a_zero_of_somebody_elses_is_left_alone():
    cluster = await watching(server := Server(0))
    await sweep(server, ScaledToZero(cluster.workloads, lambda *_: False))
    assert not server.log


@pytest.mark.parametrize(
    ("answer", "error"),
    [
        (ApiError(404, "not found"), NotScalableError),
        (ApiError(503, "unavailable"), ApiError),
        ({"resources": [{"name": "widgets", "kind": "Widget", "namespaced": True}]}, NotScalableError),
    ],
)
async def test_a_kind_is_called_unscalable_only_if_the_server_says_so(answer, error):
    cluster = await watching(server := Server())
    server.discovery["/apis/example.test/v1"] = answer
    with pytest.raises(error):
        await cluster.workloads.read("shop", Target(name="web", kind="Widget", apiVersion="example.test/v1"))
