"""The chart and the manifests that are rendered from it."""

import json
import shutil
from importlib.metadata import version

import pytest
import yaml

from lab.cluster import ROOT
from lab.process import CommandError
from scripts.generate import FROM_CHART
from tests.cluster.idle import OVERLOADED, deploy
from tests.cluster.operating import CHART, CRD, Policy, installed
from trimtab.kube.process.settings import Settings

SPEC = {
    "interval": "1s",
    "targets": [{"name": "sample"}],
    "metrics": {"queries": OVERLOADED},
    "replicas": {"max": 2, "serviceTime": "1s", "learning": {"window": "1s", "evidence": "Replay"}},
}
KEY = {"secret": "reader", "key": "value"}
URL = "http://127.0.0.1:9"


def render(cluster, **values):
    return [found for found in yaml.safe_load_all(cluster.helm("template", "trimtab", CHART, values=values)) if found]


def only(kind, rendered):
    (found,) = (each for each in rendered if each["kind"] == kind)
    return found


def test_the_chart_passes_helms_lint(cluster):
    cluster.helm("lint", "--strict", CHART)


@pytest.mark.parametrize("path", FROM_CHART, ids=lambda path: path.name)
def test_deploy_is_what_the_chart_renders(path):
    assert path.read_text() == FROM_CHART[path](), "run `make generate`"


def test_the_api_server_keeps_every_field_of_the_crd(cluster):
    crd = ROOT / "deploy/crd.yaml"
    stored = json.loads(cluster.kubectl("apply", "--dry-run=server", "-o", "json", "-f", crd))
    assert stored["spec"]["versions"] == yaml.safe_load(crd.read_text())["spec"]["versions"]


def test_no_container_runs_in_the_root_group(cluster):
    rendered = render(cluster)
    pods = only("Deployment", rendered)["spec"]["template"]["spec"], only("Pod", rendered)["spec"]
    assert [pod["containers"][0]["securityContext"]["runAsGroup"] for pod in pods] == [65532, 65532]


def test_deploy_installs_a_ready_operator(cluster):
    image = cluster.image_values["image"]
    rendered = cluster.kubectl("kustomize", ROOT / "deploy")
    rendered = rendered.replace(f"trimtab:{version('trimtab')}", f"{image['repository']}:{image['tag']}")
    try:
        cluster.apply(rendered)
        cluster.wait_until(lambda: cluster.ready_pods("trimtab-system"), "the operator to be ready", 120)
    finally:
        cluster.kubectl("delete", "--ignore-not-found", "-f", "-", stdin=rendered)


def test_the_role_has_no_wildcard_no_secrets_and_writes_only_subresources_and_events(cluster):
    rules = only("ClusterRole", render(cluster, extraKinds=[{"apiGroup": "a.test", "resource": "bs"}]))["rules"]
    assert "*" not in str(rules)
    assert "secrets" not in str(rules)
    written = {name for rule in rules if set(rule["verbs"]) - {"get", "list", "watch"} for name in rule["resources"]}
    for_replicas = {"autoscalerpolicies/status", "deployments/scale", "statefulsets/scale", "bs/scale", "events"}
    assert written == for_replicas | {"pods/resize", "deployments/status", "statefulsets/status"}


def test_the_rights_for_cpu_limits_follow_their_values(cluster):
    def patched(**cpu):
        rules = only("ClusterRole", render(cluster, cpu=cpu))["rules"]
        return {name for rule in rules if "patch" in rule["verbs"] for name in rule["resources"]}

    assert patched() - patched(resize=False) == {"pods/resize"}
    assert patched(templates=True) - patched() == {"deployments", "statefulsets"}


def test_each_secret_is_mounted_where_the_settings_look_for_it(cluster):
    sources = {
        "a": {"url": URL, "bearerToken": KEY, "ca": KEY, "tenant": "t", "timeout": "2s", "maxAge": "1m"},
        "b": {"url": URL, "basicAuth": {"username": "u", "password": KEY}, "allowQueries": False},
    }
    rendered = render(cluster, sources=sources)
    settings = Settings.model_validate(yaml.safe_load(only("ConfigMap", rendered)["data"]["settings.yaml"]))
    a, b = settings.sources.values()
    _, *secrets = only("Deployment", rendered)["spec"]["template"]["spec"]["volumes"][0]["projected"]["sources"]
    mounted = {f"/etc/trimtab/{each['secret']['items'][0]['path']}" for each in secrets}
    assert mounted == {a.bearer_token_file, a.ca_file, b.basic_auth.password_file}
    assert not b.allow_queries


@pytest.mark.parametrize(
    ("values", "named"),
    [
        ({"replicaCount": 2}, "replicaCount"),
        ({"logLevel": "loud"}, "logLevel"),
        ({"sources": {"default": {}}}, "url"),
        ({"sources": {"default": {"url": "http://user:password@127.0.0.1"}}}, "url"),
        ({"sources": {"default": {"url": URL, "bearerToken": "text"}}}, "bearerToken"),
        ({"extraKinds": [{"apiGroup": "*", "resource": "things"}]}, "apiGroup"),
    ],
)
def test_bad_values_are_refused_by_name(cluster, values, named):
    with pytest.raises(CommandError, match=named):
        render(cluster, **values)


def test_a_namespaced_release_upgrades_and_uninstalls_without_loss(cluster, namespace, deploy_sample):
    def iterations():
        return policy.target()["learning"]["replayIterations"]

    sample = deploy_sample()
    with installed(cluster, namespaces=[namespace]) as release, cluster.namespace() as elsewhere:
        assert "kind: ClusterRole" not in cluster.helm("get", "manifest", "trimtab", "-n", release.namespace)
        unserved = Policy.apply(cluster, elsewhere, "sample", SPEC)
        policy = Policy.apply(cluster, namespace, "sample", SPEC)
        before = cluster.wait_until(lambda: iterations() >= 3 and iterations(), "some learning")

        cluster.kubectl("create", "secret", "generic", "reader", "--from-literal=value=s3cret", "-n", release.namespace)
        sources = {"default": {"url": cluster.prometheus.pod_url, "bearerToken": KEY}}
        release.upgrade(namespaces=[namespace], sources=sources, logLevel="debug")
        policy.wait_for("Resumed", "StateLoaded")
        assert iterations() >= before
        policy.wait_for("Scaling")
        assert "s3cret" not in str(release.log())
        assert "status" not in unserved.get()

        release.uninstall()
        assert cluster.get("crd", CRD)
        assert iterations() >= before
        cluster.kubectl("delete", "asp", "sample", "-n", namespace, "--timeout=30s")
        assert sample.replicas() == 2


def test_an_upgrade_adds_a_field_and_a_namespace_can_go_after_the_operator(cluster, tmp_path):
    older = shutil.copytree(CHART, tmp_path / "older")
    crd = older / "templates/crd.yaml"
    crd.write_text(crd.read_text().replace(" fallback:\n", " unused:\n"))
    newer = SPEC | {"metrics": {"preset": "envoy"}, "replicas": {"fallback": {"replicas": 3}}}
    with installed(cluster, chart=older, replicas=0) as release, cluster.namespace() as namespace:
        replicas = deploy(cluster, namespace, "sample")
        policy = cluster.wait_until(lambda: Policy.apply(cluster, namespace, "sample", SPEC), "the CRD to be served")
        with pytest.raises(CommandError, match="fallback"):
            Policy.apply(cluster, namespace, "sample", newer)

        release.upgrade()
        policy.wait_for("Scaling")
        Policy.apply(cluster, namespace, "sample", newer)
        cluster.wait_until(lambda: replicas() == 3, "the new field to take effect")

        release.uninstall()
        assert replicas() == 3
        cluster.kubectl("delete", "namespace", namespace, "--timeout=120s")
