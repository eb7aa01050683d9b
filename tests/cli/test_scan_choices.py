"""Which workloads `trimtab scan` finds, which policy it backtests for each, and what a replica costs."""

from dataclasses import replace

import pytest
import yaml

from tests.cli.test_draft import CPU, day, hpa, keda, workload
from trimtab.errors import InputError
from trimtab.kube.client.api import ApiError
from trimtab_cli.draft.measure import Measured
from trimtab_cli.draft.survey import Survey
from trimtab_cli.scan.candidate import drafted, own_policy
from trimtab_cli.scan.footprint import footprint_of
from trimtab_cli.scan.inventory import Workload, take_inventory
from trimtab_cli.scan.results import Amount, Assumed, Prices, Skip

REQUEST = {"requests": {"cpu": "500m"}}
BUSY, ONLY_CPU = day((60, 40, 0.2, 4)), Measured("default", has_cpu=True)


class Cluster:
    """Lists objects by plural. `forbidden` has pairs of a plural and a namespace, where None is the whole cluster."""

    def __init__(self, forbidden=(), **objects):
        self.objects, self.forbidden, self.calls = objects, forbidden, 0

    async def pages(self, path, **query):
        *scope, plural = path.split("/")
        namespace = scope[-1] if "namespaces" in scope else None
        self.calls += 1
        if (plural, namespace) in self.forbidden:
            raise ApiError(403, "forbidden")
        if plural not in self.objects:
            raise ApiError(404, "not found")
        yield {
            "items": [each for each in self.objects[plural] if namespace in (None, each["metadata"].get("namespace"))]
        }


def item(namespace, name, **spec):
    return {"metadata": {"namespace": namespace, "name": name}, "spec": spec or workload()["spec"]}


def scaling(namespace, name, kind="Deployment"):
    return item(namespace, f"{namespace}-hpa", scaleTargetRef={"kind": kind, "name": name})


async def test_each_kind_is_listed_once_and_an_hpa_belongs_to_its_own_namespace_and_kind():
    api = Cluster(
        deployments=[item("a", "web"), *(item(f"b{n}", "web") for n in range(50))],
        statefulsets=[item("a", "web")],
        horizontalpodautoscalers=[scaling("a", "web"), scaling("c", "canary", "Rollout")],
    )
    inventory = await take_inventory(api, None, "")
    assert (api.calls, len(inventory.workloads)) == (9, 52)
    assert [str(each.place) for each in inventory.workloads if each.found.hpa] == ["a/web"]
    assert [str(each.place) for each in inventory.skipped] == ["c/rollout/canary"]


async def test_without_rights_across_the_cluster_each_namespace_is_tried():
    kinds = ("deployments", "statefulsets", "horizontalpodautoscalers")
    api = Cluster(
        forbidden=[*((kind, None) for kind in kinds), ("deployments", "secret"), ("horizontalpodautoscalers", "b")],
        namespaces=[{"metadata": {"name": name}} for name in ("a", "b", "secret")],
        deployments=[item(namespace, "web") for namespace in ("a", "b", "secret")],
        horizontalpodautoscalers=[scaling("a", "web"), scaling("b", "web")],
    )
    inventory = await take_inventory(api, None, "")
    seen = [(str(each.place), bool(each.found.hpa), each.found.unseen) for each in inventory.workloads]
    assert seen == [("a/web", True, []), ("b/web", False, ["horizontalpodautoscalers"])]
    assert [str(each.place) for each in inventory.skipped] == ["secret/deployment/*"]


async def test_with_no_right_at_all_the_error_says_what_to_do():
    api = Cluster(forbidden=[(kind, None) for kind in ("deployments", "statefulsets", "namespaces")])
    with pytest.raises(InputError, match=r"across the cluster: .* name a namespace with -n"):
        await take_inventory(api, None, "")


async def test_applying_a_draft_would_replace_no_other_policy():
    api = Cluster(
        deployments=[item("a", "web"), item("a", "api"), item("b", "api")],
        statefulsets=[item("a", "web")],
        autoscalerpolicies=[item("a", "api", targets=[{"name": "other"}])],
    )
    names = [each.draft_name for each in (await take_inventory(api, None, "")).workloads]
    assert names == ["web", "api-deployment", "api", "web-statefulset"]


def subject(*policies, of=None, **found):
    return Workload(Survey(of or workload(resources=REQUEST), **found), list(policies), "drafted")


@pytest.mark.parametrize(
    ("measured", "found", "objective", "doubt"),
    [
        (BUSY, {}, Assumed("p95 480ms", "measured"), None),
        (day((60, 40, 0.2, 4), bucket=(0.1, 1)), {}, Assumed("p95 1s", "bucket"), "wide bucket"),
        (ONLY_CPU, {"hpa": hpa(metrics=[CPU])}, Assumed("p95 CPU 80%", "autoscaler"), None),
        (ONLY_CPU, {}, Assumed("p95 CPU 80%", "default"), "ceiling is a guess"),
        (BUSY, {"keda": keda(("kafka", {}))}, Assumed("p95 480ms", "measured"), "kafka"),
        (BUSY, {"unseen": ["horizontalpodautoscalers"]}, Assumed("p95 480ms", "measured"), "may not list"),
        (BUSY, {"of": workload(kind="StatefulSet")}, Assumed("p95 480ms", "measured"), "quorum"),
    ],
)
def test_a_draft_says_where_its_objective_came_from_and_what_is_doubtful(measured, found, objective, doubt):
    candidate = drafted(subject(**found), measured)
    assert candidate.objective == objective
    assert [doubt in each for each in candidate.doubts] == ([True] if doubt else [])
    policy = yaml.safe_load(candidate.draft.text)
    assert (policy["metadata"]["name"], policy["spec"]["mode"]) == ("drafted", "Recommend")


@pytest.mark.parametrize(
    ("resources", "measured", "cause"),
    [
        (REQUEST, Measured("default"), "no series of its CPU use"),
        ({}, ONLY_CPU, "no CPU request"),
        ({}, replace(ONLY_CPU, passed_over="the metric has no buckets"), "no buckets, and no CPU request"),
        (REQUEST | {"limits": {"nvidia.com/gpu": "1"}}, ONLY_CPU, "does not show a GPU's work"),
    ],
)
def test_a_workload_with_nothing_to_aim_at_is_skipped(resources, measured, cause):
    with pytest.raises(Skip, match=cause):
        drafted(subject(of=workload(resources=resources)), measured)


def policy(**changes):
    spec = {"mode": "Recommend", "targets": [{"name": "other"}, {"name": "web"}], "replicas": {"max": 7}}
    spec |= {"metrics": {"preset": "vllm", "source": "main"}, "objective": {"latency": {"target": "2s"}}}
    return item("shop", "mine", **spec | changes)


def test_a_policy_that_only_recommends_is_backtested_as_it_is():
    candidate = own_policy(subject(policy()), "default")
    assert (candidate.objective, candidate.draft) == (Assumed("p95 2s", "policy"), None)
    assert (candidate.target.name, candidate.spec.metrics.source, candidate.spec.replicas.max) == ("web", "default", 7)


@pytest.mark.parametrize(
    "changes", [{"targets": [{"name": "web", "kind": "StatefulSet"}]}, {"mode": "Auto", "replicas": None, "cpu": {}}]
)
def test_a_policy_for_a_namesake_or_for_cpu_limits_does_not_count(changes):
    assert own_policy(subject(policy(**changes)), "default") is None


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"mode": "Auto"}, "already scales it"),
        ({"objective": {"timeToFirstToken": {"target": "1s"}}}, "first token"),
        ({"replicas": {"max": 0}}, "mine is not valid: spec.replicas.max"),
    ],
)
def test_a_policy_that_cannot_be_backtested_is_a_cause_to_skip(changes, cause):
    with pytest.raises(Skip, match=cause):
        own_policy(subject(policy(**changes)), "default")


@pytest.mark.parametrize(
    ("resources", "amount"),
    [
        (REQUEST, Amount(2, 1, 0, 730)),
        ({"limits": {"cpu": "2", "nvidia.com/gpu": "4", "memory": "1Gi"}}, Amount(2, 4, 8, 730 * (4 + 80))),
        ({"limits": {"nvidia.com/mig-7g.80gb": "1"}}, Amount(2, None, 2, 730 * 20)),
        ({}, Amount(2, None, 0, None)),
    ],
)
def test_replicas_become_cores_gpus_and_money(resources, amount):
    assert footprint_of(Survey(workload(resources=resources))).times(2, Prices(1, 10)) == amount


def test_an_injected_sidecar_is_paid_for():
    containers = [{"name": "app", "resources": REQUEST}, {"name": "proxy", "resources": {"requests": {"cpu": "100m"}}}]
    assert footprint_of(Survey(workload(resources=REQUEST), pods=[{"spec": {"containers": containers}}])).cores == 0.6
