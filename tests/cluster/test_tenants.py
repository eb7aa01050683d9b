"""A release that is confined to its own namespace, and what is left when a policy goes."""

import pytest

from tests.cluster.idle import deploy, spec_for
from tests.cluster.operating import Policy, Release, installed
from trimtab.kube.workloads.snapshots import ASLEEP

SECRET = "s3cret-of-the-source"
IDLE = {
    "metrics": {"queries": {"arrivals": "vector(0)", "inFlight": "vector(0)", "wake": "vector(0)"}},
    "replicas": {"min": 0, "zeroAfter": "1s", "scaleDown": {"window": "0s"}},
}


@pytest.fixture(scope="module")
def release(cluster):
    """The administrator has installed the CRD, and the release lives in the one namespace that it serves."""
    with installed(cluster, replicas=0), cluster.namespace() as namespace:
        cluster.kubectl("create", "secret", "generic", "reader", f"--from-literal=value={SECRET}", "-n", namespace)
        key, url = {"secret": "reader", "key": "value"}, cluster.prometheus.pod_url
        sources = {
            "default": {"url": url},
            "presets": {"url": url, "allowQueries": False},
            "token": {"url": f"{url}/wrong", "bearerToken": key},
            "password": {"url": f"{url}/wrong", "basicAuth": {"username": "trimtab", "password": key}},
        }
        release = Release(cluster, namespace)
        release.upgrade(namespaces=[namespace], crd={"install": False}, sources=sources, logLevel="debug")
        yield release
        release.assert_nothing_went_wrong()
        release.uninstall("--no-hooks")


def apply(release, name, **changes):
    replicas = deploy(release.cluster, release.namespace, name)
    return Policy.apply(release.cluster, release.namespace, name, spec_for(name, 2) | changes), replicas


def test_it_creates_nothing_and_has_no_right_outside_its_namespace(cluster, release, namespace):
    manifest = cluster.helm("get", "manifest", "trimtab", "-n", release.namespace)
    assert "ClusterRole" not in manifest
    assert "CustomResourceDefinition" not in manifest
    account = f"--as=system:serviceaccount:{release.namespace}:trimtab"
    assert "deployments" in cluster.kubectl("auth", "can-i", "--list", account, "-n", release.namespace)
    assert "deployments" not in cluster.kubectl("auth", "can-i", "--list", account, "-n", namespace)


def test_refused_and_failing_policies_show_no_credential_and_stop_no_other(cluster, release):
    reasons = {
        "presets": "QueriesForbidden",
        "unlisted": "UnknownSource",
        "token": "SourceUnreachable",
        "password": "SourceUnreachable",
    }
    for source, reason in reasons.items():
        policy, replicas = apply(release, source, metrics=spec_for(source, 2)["metrics"] | {"source": source})
        policy.wait_for(reason)
        assert replicas() == 1
    _, replicas = apply(release, "sound")
    cluster.wait_until(lambda: replicas() == 2, "the sound policy's count")
    shown = cluster.kubectl("get", "asp,events", "-n", release.namespace, "-o", "yaml")
    assert SECRET not in shown + str(release.log()) + release.get("/metrics").text


def test_a_workload_at_zero_is_woken_when_its_policy_stops_scaling_it(cluster, release):
    applied = {name: apply(release, name, **IDLE) for name in ("paused", "advised", "taken")}
    cluster.wait_until(lambda: not any(count() for _, count in applied.values()), "all to be at zero")
    applied["paused"][0].patch({"spec": {"mode": "Paused"}})
    applied["advised"][0].patch({"spec": {"mode": "Recommend"}})
    cluster.kubectl("autoscale", "deployment", "taken", "--max=3", "-n", release.namespace)
    cluster.wait_until(lambda: all(count() == 1 for _, count in applied.values()), "all to be woken")


def test_a_policy_deleted_at_zero_wakes_its_workload_even_if_no_operator_ran(cluster, release):
    def scale(name, count):
        cluster.kubectl("scale", "deployment", name, f"--replicas={count}", "-n", release.namespace)

    def marked(name):
        return ASLEEP in cluster.get("deployment", name, release.namespace)["metadata"]["annotations"]

    counts = {name: apply(release, name, **IDLE)[1] for name in ("live", "unseen", "kept")}
    parked, counts["parked"] = apply(release, "parked")
    parked.wait_for("Scaling")
    scale("parked", 0)
    parked.wait_for("ScaledToZeroByOthers")
    cluster.wait_until(lambda: not any(count() for count in counts.values()), "all to be at zero")

    cluster.kubectl("delete", "asp", "live", "parked", "-n", release.namespace)
    cluster.wait_until(lambda: counts["live"]() == 1 and not marked("live"), "the workload to be woken")

    scale("trimtab", 0)
    operators = "app.kubernetes.io/name=trimtab"
    cluster.wait_until(lambda: not cluster.items("pods", release.namespace, operators), "the operator to stop")
    assert not cluster.get("lease", "trimtab", release.namespace)["spec"].get("holderIdentity")
    cluster.kubectl("delete", "asp", "unseen", "-n", release.namespace, "--timeout=30s")
    scale("trimtab", 1)
    cluster.wait_until(lambda: counts["unseen"]() == 1 and not marked("unseen"), "the workload to be woken", 120)
    assert (counts["kept"](), counts["parked"]()) == (0, 0)


def test_an_uninstall_wakes_what_is_at_zero(cluster, release):
    _, count = apply(release, "last", **IDLE)
    cluster.wait_until(lambda: count() == 0, "the scale to zero")
    release.uninstall()
    assert count() == 1
    operators = "app.kubernetes.io/name=trimtab"
    cluster.wait_until(lambda: not cluster.items("pods", release.namespace, operators), "the operator to be gone")
    assert count() == 1
