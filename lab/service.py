"""Deploys the sample service behind its gateway."""

from dataclasses import dataclass
from functools import partial

from lab.api import Json
from lab.cluster import WORKLOAD_IMAGE, Cluster
from lab.load import Load

PORT = 8080
_POOL_METRICS_PORT = 9464


@dataclass(frozen=True)
class Sample:
    cluster: Cluster
    namespace: str
    name: str
    url: str  # The gateway's, or that of a chain's first pod.

    def replicas(self) -> int:
        """How many replicas the Deployment asks for."""
        return int(self.cluster.get("deployment", self.name, self.namespace)["spec"]["replicas"])

    def ready_pods(self) -> list[Json]:
        return self.cluster.ready_pods(self.namespace, f"app={self.name}")

    def load(self, rate: float, seconds: float = 300, seed: int = 0) -> Load:
        """Poisson traffic through the gateway, for use in a `with` block."""
        return Load(self.url, rate, seconds, seed)


def deploy_sample(
    cluster: Cluster,
    namespace: str,
    name: str = "sample",
    *,
    replicas: int = 1,
    startup: float = 0,
    service_time: float = 0.05,
    exponential: bool = False,
    burn: bool = False,
    concurrency: int = 1,
    patience: float = 30,
    cpu: str | None = None,
) -> Sample:
    """Returns once the replicas and the gateway are ready. Times are in seconds."""
    settings = {
        "STARTUP_SECONDS": startup,
        "SERVICE_SECONDS": service_time,
        "DISTRIBUTION": "exponential" if exponential else "fixed",
        "WORK": "burn" if burn else "sleep",
        "CONCURRENCY": concurrency,
    }
    gateway = f"gateway-{name}"  # Not a suffix, or a query for the pods `sample-.*` would match it.
    routing = {"SERVICE": name, "NAMESPACE": namespace, "CONCURRENCY": concurrency, "PATIENCE_SECONDS": patience}
    cluster.apply(
        *pod_reader("gateway", namespace),
        deployment(name, "sample", settings, replicas, cpu=cpu),
        deployment(gateway, "gateway", routing, 1, account="gateway"),
        namespace=namespace,
    )
    pod = cluster.wait_until(lambda: cluster.ready_pods(namespace, f"app={gateway}"), f"{gateway} to be ready")[0]
    sample = Sample(cluster, namespace, name, cluster.url(pod, PORT))
    cluster.wait_until(lambda: len(sample.ready_pods()) >= replicas, f"{replicas} ready pods of {name}", 60 + startup)
    return sample


def deploy_chain(cluster: Cluster, namespace: str, limits: dict[str, str], burn: float) -> Sample:
    """One pod for each name, which burns a mean of `burn` CPU seconds under its limit and calls the next."""
    settings: Json = {"SERVICE_SECONDS": burn, "WORK": "burn", "DISTRIBUTION": "exponential"}
    for name, cpu in reversed(limits.items()):
        cluster.apply(deployment(name, "sample", settings, 1, cpu=cpu), namespace=namespace)
        pod = cluster.wait_until(partial(cluster.ready_pods, namespace, f"app={name}"), f"{name} to be ready", 120)[0]
        settings["NEXT_HOST"] = pod["status"]["podIP"]
    return Sample(cluster, namespace, name, cluster.url(pod, PORT))


def worker_pool(name: str, replicas: int, workers: int, service_time: float) -> Json:
    """A Deployment of gunicorn, which serves on PORT. It needs the extra `lab`, so kind's image cannot run it."""
    settings = {"CONCURRENCY": workers, "SERVICE_SECONDS": service_time, "POOL_PORT": PORT}
    return deployment(name, "pool", settings, replicas, port=_POOL_METRICS_PORT)


def pod_reader(name: str, namespace: str, role: str = "Role") -> list[Json]:
    """A service account that may list and watch pods."""
    account = {"kind": "ServiceAccount", "name": name, "namespace": namespace}
    rbac = {"apiVersion": "rbac.authorization.k8s.io/v1", "metadata": {"name": name}}
    return [
        {"apiVersion": "v1", "kind": "ServiceAccount", "metadata": {"name": name}},
        {**rbac, "kind": role, "rules": [{"apiGroups": [""], "resources": ["pods"], "verbs": ["list", "watch"]}]},
        {
            **rbac,
            "kind": f"{role}Binding",
            "roleRef": {"apiGroup": "rbac.authorization.k8s.io", "kind": role, "name": name},
            "subjects": [account],
        },
    ]


def deployment(
    name: str,
    program: str,
    settings: Json,
    replicas: int,
    cpu: str | None = None,
    account: str | None = None,
    scraped: bool = True,
    port: int = PORT,
) -> Json:
    """Runs a module of `lab.workloads`, with `settings` as its environment."""
    container = {
        "name": program,
        "image": WORKLOAD_IMAGE,
        "imagePullPolicy": "Never",
        "args": ["-m", f"lab.workloads.{program}"],
        "env": [
            {"name": "POD_IP", "valueFrom": {"fieldRef": {"fieldPath": "status.podIP"}}},
            *({"name": key, "value": str(value)} for key, value in (settings | {"PORT": port}).items()),
        ],
        "ports": [{"name": "http", "containerPort": port}],
        "readinessProbe": {"httpGet": {"path": "/ready", "port": "http"}, "periodSeconds": 1},
        "resources": {"requests": {"cpu": cpu}, "limits": {"cpu": cpu}} if cpu else {},
    }
    identity = {"serviceAccountName": account} if account else {"automountServiceAccountToken": False}
    return {
        "apiVersion": "apps/v1",
        "kind": "Deployment",
        "metadata": {"name": name, "labels": {"app": name}},
        "spec": {
            "replicas": replicas,
            "selector": {"matchLabels": {"app": name}},
            "template": {
                "metadata": {"labels": {"app": name}, "annotations": {"prometheus.io/scrape": str(scraped).lower()}},
                "spec": {"containers": [container], **identity},
            },
        },
    }
