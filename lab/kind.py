"""The same cluster interface on kind. Needs `docker` and `kind` on PATH."""

import json
import secrets
import shutil
from contextlib import ExitStack

from lab.cluster import OPERATOR_IMAGE, RELEASED_IMAGE, ROOT, WORKLOAD_IMAGE, workspace
from lab.process import run
from lab.prometheus import GLOBAL, PrometheusClient, cadvisor_job, pod_job
from lab.real_node import CPU_MANAGER, RealNode
from lab.release import unpack_release
from lab.service import pod_reader

PROMETHEUS = """
apiVersion: v1
kind: Pod
metadata: {name: prometheus, labels: {app: prometheus}}
spec:
  serviceAccountName: prometheus
  containers:
    - name: prometheus
      image: prom/prometheus:v3.16.0
      readinessProbe: {httpGet: {path: /-/ready, port: 9090}, periodSeconds: 1}
      volumeMounts: [{name: config, mountPath: /etc/prometheus}]
  volumes: [{name: config, configMap: {name: prometheus}}]
---
apiVersion: v1
kind: Service
metadata: {name: prometheus}
spec: {selector: {app: prometheus}, ports: [{port: 9090}]}
"""


class Kind(RealNode):
    """Creates a cluster on construction and deletes it when `stack` closes."""

    def __init__(self, stack: ExitStack) -> None:
        if missing := [tool for tool in ("docker", "kind") if shutil.which(tool) is None]:
            raise RuntimeError(f"Not on PATH: {', '.join(missing)}. `make test-cluster` needs neither Docker nor kind.")
        folder = workspace(stack)
        name, kubeconfig = f"trimtab-{secrets.token_hex(3)}", folder / "kubeconfig"
        super().__init__(stack, folder, kubeconfig, PrometheusClient("", "http://prometheus.default.svc:9090"))
        run(["docker", "build", "--target", "operator", "--tag", OPERATOR_IMAGE, ROOT])
        run(["docker", "build", "--tag", RELEASED_IMAGE, unpack_release(folder / "release")])
        run(["docker", "build", "--tag", WORKLOAD_IMAGE, ROOT / "lab"])
        stack.callback(run, ["kind", "delete", "cluster", "--name", name, "--kubeconfig", kubeconfig])
        patch = json.dumps({"kind": "KubeletConfiguration", **CPU_MANAGER})
        layout = json.dumps(
            {"apiVersion": "kind.x-k8s.io/v1alpha4", "kind": "Cluster", "kubeadmConfigPatches": [patch]}
        )
        create = ["kind", "create", "cluster", "--name", name, "--kubeconfig", kubeconfig, "--wait", "5m"]
        run([*create, "--config", "-"], stdin=layout)
        run(["kind", "load", "docker-image", "--name", name, OPERATOR_IMAGE, RELEASED_IMAGE, WORKLOAD_IMAGE])

        cadvisor = cadvisor_job(
            kubernetes_sd_configs=[{"role": "node"}],
            authorization={"credentials_file": "/var/run/secrets/kubernetes.io/serviceaccount/token"},
            tls_config={"insecure_skip_verify": True},  # kind's kubelet signs its own certificate
        )
        config = {"prometheus.yml": json.dumps({"global": GLOBAL, "scrape_configs": [pod_job(), cadvisor]})}
        config_map = {"apiVersion": "v1", "kind": "ConfigMap", "metadata": {"name": "prometheus"}, "data": config}
        account, role, binding = pod_reader("prometheus", "default", "ClusterRole")
        role["rules"].append(
            {"apiGroups": [""], "resources": ["nodes", "nodes/metrics"], "verbs": ["get", "list", "watch"]}
        )
        self.apply(account, role, binding, config_map, PROMETHEUS, namespace="default")
        pods = self.wait_until(lambda: self.ready_pods("default", "app=prometheus"), "Prometheus to be ready", 300)
        self.prometheus.url = self.url(pods[0], 9090)
