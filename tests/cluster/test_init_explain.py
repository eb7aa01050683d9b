"""From an HPA to Trimtab, as docs/how-to/migrating.md tells it."""

import json
import subprocess
import sys
from pathlib import Path

import pytest
import yaml

from lab.binaries import binary
from tests.cluster.operating import Policy, installed

BIN = Path(sys.executable).parent
HPA = """
apiVersion: autoscaling/v2
kind: HorizontalPodAutoscaler
metadata: {name: old}
spec:
  scaleTargetRef: {apiVersion: apps/v1, kind: Deployment, name: sample}
  minReplicas: 2
  maxReplicas: 3
  metrics: [{type: Resource, resource: {name: memory, target: {type: AverageValue, averageValue: 1Gi}}}]
"""
KEDA = """
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata: {name: scaledobjects.keda.sh}
spec:
  group: keda.sh
  scope: Namespaced
  names: {kind: ScaledObject, plural: scaledobjects}
  versions:
    - name: v1alpha1
      served: true
      storage: true
      schema: {openAPIV3Schema: {type: object, x-kubernetes-preserve-unknown-fields: true}}
"""
SCALED_OBJECT = """
apiVersion: keda.sh/v1alpha1
kind: ScaledObject
metadata: {name: events}
spec: {scaleTargetRef: {name: web}, maxReplicaCount: 7, triggers: [{type: kafka, metadata: {}}]}
"""


@pytest.fixture
def shell(cluster):
    def call(*command, **variables):
        env = cluster.env | {"PATH": f"{BIN}:{cluster.env['PATH']}"} | variables
        return subprocess.run(
            list(map(str, command)), capture_output=True, text=True, env=env, timeout=120, check=False
        )

    return call


def output(result):
    assert (result.returncode, result.stderr) == (0, "")
    return result.stdout


def idle_deployment(cluster, namespace, name):
    cluster.kubectl("create", "deployment", name, "--image=none", "--replicas=0", "-n", namespace)


def test_a_draft_recommends_beside_the_hpa_and_then_takes_over(cluster, namespace, deploy_sample, shell, tmp_path):
    def draft():
        text = output(shell("trimtab", "init", "deployment/sample", "-n", namespace, "--prometheus", url))
        assert "latency" in yaml.safe_load(text)["spec"]["objective"], text
        assert "lower bound" in " ".join(text.replace("#", "").split()), text
        return text

    def explained(*options):
        return output(shell("trimtab", "explain", "asp/sample", "-n", namespace, *options))

    sample, url = deploy_sample(replicas=2, service_time=0.2, concurrency=4, cpu="1"), cluster.prometheus.url
    cluster.apply(HPA, namespace=namespace)
    with sample.load(rate=5), installed(cluster, replicas=1):
        text = cluster.wait_until(draft, "a draft from the metrics", 120)
        spec = yaml.safe_load(text)["spec"]
        assert (spec["mode"], spec["metrics"]) == ("Recommend", {"preset": "opentelemetry"})
        assert (spec["replicas"]["min"], spec["replicas"]["max"]) == (2, 3)
        assert "delete the HPA old" in " ".join(text.replace("#", "").split())
        (tmp_path / "policy.yaml").write_text(text)
        output(shell("trimtab", "validate", tmp_path / "policy.yaml"))

        cluster.apply(text)
        policy = Policy(cluster, namespace, "sample")
        policy.patch({"spec": {"interval": "1s", "cpu": {}}})
        policy.wait_for("Recommending")
        cluster.wait_until(lambda: policy.target()["cpu"]["limit"], "the CPU limit to be read")
        text = explained()
        assert "CPU limit 1000m" in " ".join(text.split()), text
        assert all(part in text for part in ("Recommend mode, status written", "Trimtab recommends", "completions"))
        summary = json.loads(explained("--json"))
        assert list(summary) == ["name", "namespace", "mode", "upToDate", "writtenAt", "conditions", "targets"]
        assert summary["upToDate"]

        (tmp_path / "saved.yaml").write_text(cluster.kubectl("get", "asp", "-n", namespace, "-o", "yaml"), "utf-16")
        output(shell("trimtab", "validate", tmp_path / "saved.yaml"))

        policy.patch({"spec": {"mode": "Auto", "cpu": None, "replicas": {"min": 3}}})
        policy.wait_for("RivalAutoscaler")
        assert "HorizontalPodAutoscaler old" in explained()
        assert sample.replicas() == 2
        cluster.kubectl("delete", "hpa", "old", "-n", namespace)
        cluster.wait_until(lambda: sample.replicas() == 3, "Trimtab to take over")
        cluster.apply(HPA, namespace=namespace)
        policy.wait_for("RivalAutoscaler")

        # A user who may only get the policy.
        cluster.kubectl(
            "create", "role", "r", "--verb=get", "--resource=autoscalerpolicies.trimtab.dev", "-n", namespace
        )
        cluster.kubectl(
            "create", "rolebinding", "r", "--role=r", f"--serviceaccount={namespace}:default", "-n", namespace
        )
        reader = config_for(cluster, namespace, tmp_path)
        assert "Target sample" in output(shell("trimtab", "explain", "sample", "--kubeconfig", reader))
        refused = shell("trimtab", "init", "sample", "--kubeconfig", reader)
        assert (refused.returncode, refused.stderr.count("\n")) == (2, 1)
        assert "forbidden" in refused.stderr


def config_for(cluster, namespace, folder):
    """A kubeconfig for the namespace's default service account, with that namespace in its context."""
    config = json.loads(cluster.kubectl("config", "view", "--raw", "-o", "json"))
    config["users"][0]["user"] = {"token": cluster.kubectl("create", "token", "default", "-n", namespace).strip()}
    config["contexts"][0]["context"]["namespace"] = namespace
    (folder / "reader").write_text(json.dumps(config))
    return folder / "reader"


def test_init_reads_keda_and_says_what_it_lacks(cluster, namespace, shell, tmp_path):
    idle_deployment(cluster, namespace, "web")
    cluster.apply(KEDA)
    try:
        cluster.wait_until(lambda: cluster.apply(SCALED_OBJECT, namespace=namespace), "KEDA's kind to be served")
        text = output(shell("trimtab", "init", "web", "-n", namespace, "--prometheus", cluster.prometheus.url))
        assert yaml.safe_load(text)["spec"]["replicas"]["max"] == 7
        assert "no preset finds series" in text

        cluster.kubectl("create", "role", "r", "--verb=get", "--resource=deployments", "-n", namespace)
        cluster.kubectl(
            "create", "rolebinding", "r", "--role=r", f"--serviceaccount={namespace}:default", "-n", namespace
        )
        reader = config_for(cluster, namespace, tmp_path)
        text = cluster.wait_until(
            lambda: output(shell("trimtab", "init", "web", KUBECONFIG=reader)), "the role to apply"
        )
        assert "you may not list scaledobjects" in text
    finally:
        cluster.kubectl("delete", "crd", "scaledobjects.keda.sh")


def test_the_plugin_chooses_context_and_namespace_as_kubectl_does(cluster, namespace, shell, tmp_path):
    idle_deployment(cluster, namespace, "web")
    (usual,) = json.loads(cluster.kubectl("config", "view", "-o", "json"))["contexts"]
    mine = {"name": "mine", "context": usual["context"] | {"namespace": namespace}}
    (tmp_path / "first").write_text(json.dumps({"contexts": [mine], "current-context": "mine"}))
    (tmp_path / "empty").touch()
    files = ":".join(map(str, (tmp_path / "empty", tmp_path / "missing", tmp_path / "first", cluster.kubeconfig)))

    def kubectl(*arguments):
        return shell(binary("kubectl"), *arguments, KUBECONFIG=files)

    name = output(kubectl("get", "deployments", "-o", "name")).strip()
    assert yaml.safe_load(output(kubectl("trimtab", "init", name)))["metadata"]["namespace"] == namespace
    missing = kubectl("trimtab", "init", "web", "--context", usual["name"])
    assert (missing.returncode, missing.stderr) == (2, "there is no Deployment web in the namespace default\n")
    assert kubectl("__complete", "trimtab", "init", "deploy/w").stdout.split() == ["deploy/web", ":0"]
    elsewhere = ("--context", usual["name"], "-n", namespace)
    assert kubectl("__complete", "trimtab", "init", *elsewhere, "").stdout.split() == ["web", ":0"]
