"""Installing the chart, and reading what the operator reports."""

import json
from contextlib import contextmanager
from dataclasses import dataclass, field

import requests
from prometheus_client.parser import text_string_to_metric_families

from lab.cluster import ROOT, Cluster

CHART = ROOT / "charts/trimtab"
CRD = "autoscalerpolicies.trimtab.dev"
DEPOSED = "Lost the Lease to"


def is_trouble(line):
    """An error, a traceback, anything printed past the logger, or a warning that points at a fault of ours."""
    try:
        entry = json.loads(line)
    except ValueError:
        return True
    if not isinstance(entry, dict) or entry.get("level") not in ("debug", "info", "warning") or "exception" in entry:
        return True
    # The server warns of a status field that it prunes, and calls a status that it refuses invalid.
    signs = ("API server warns", "is invalid", "Traceback", "cannot create resource")
    return any(sign in line for sign in signs) and "is being terminated" not in line


@dataclass
class Release:
    cluster: Cluster
    namespace: str
    excused: set[str] = field(default_factory=set)
    """Parts of the log lines that a test has provoked."""

    def upgrade(self, chart=CHART, **values):
        sources = {"default": {"url": self.cluster.prometheus.pod_url}}
        # One copy, unless a test is about the standby.
        values = self.cluster.image_values | {"sources": sources, "replicas": 1} | values
        self._helm("upgrade", "--install", "trimtab", chart, values=values)

    def uninstall(self, *options):
        if "--no-hooks" not in options:
            self.excused.add(DEPOSED)  # the clean-up takes the Lease
        self._helm("uninstall", "trimtab", "--ignore-not-found", *options)

    def _helm(self, *words, values=None):
        self.cluster.helm(
            *words, "-n", self.namespace, "--wait", f"--timeout={5 * self.cluster.slowness}m", values=values
        )

    def pod(self):
        """The leader."""

        def find():
            holder = self.cluster.get("lease", "trimtab", self.namespace)["spec"]["holderIdentity"]
            ready = {pod["metadata"]["name"]: pod for pod in self.cluster.ready_pods(self.namespace)}
            return ready[holder.partition("_")[0]]

        return self.cluster.wait_until(find, "the operator", 120)

    def get(self, path):
        with requests.Session() as session:
            session.trust_env = False
            return session.get(self.cluster.url(self.pod(), 8080) + path, timeout=10)

    def series(self, name, **labels):
        samples = (s for family in text_string_to_metric_families(self.get("/metrics").text) for s in family.samples)
        return [sample.value for sample in samples if sample.name == name and labels.items() <= sample.labels.items()]

    def log(self):
        return [json.loads(line) for line in self.cluster.logs(self.pod()).splitlines()]

    def assert_nothing_went_wrong(self):
        """In the log of any copy, standby and replaced ones included, or of the uninstall hook."""
        pods = self.cluster.pods_with_logs(self.namespace)
        wrong = [
            f"{pod['metadata']['name']}: {line}"
            for pod in pods
            for line in self.cluster.logs(pod).splitlines()
            if is_trouble(line) and not any(part in line for part in self.excused)
        ]
        assert not wrong, "\n".join(wrong)


@contextmanager
def installed(cluster, **values):
    """A release under restricted pod security, whose logs are checked at the end. The CRD goes with it."""
    with cluster.namespace("trimtab") as namespace:
        cluster.kubectl("label", "namespace", namespace, "pod-security.kubernetes.io/enforce=restricted")
        release = Release(cluster, namespace)
        try:
            release.upgrade(**values)
            yield release
            release.assert_nothing_went_wrong()
        finally:
            release.uninstall("--no-hooks")
            cluster.kubectl("delete", "crd", CRD, "--ignore-not-found")


def manifest(name, spec):
    return {"apiVersion": "trimtab.dev/v1alpha1", "kind": "AutoscalerPolicy", "metadata": {"name": name}, "spec": spec}


@dataclass
class Policy:
    cluster: Cluster
    namespace: str
    name: str

    @classmethod
    def apply(cls, cluster, namespace, name, spec):
        cluster.apply(manifest(name, spec), namespace=namespace)
        return cls(cluster, namespace, name)

    def get(self):
        return self.cluster.get("asp", self.name, self.namespace)

    def patch(self, change, *options):
        self.cluster.kubectl(
            "patch", "asp", self.name, "-n", self.namespace, "--type=merge", "-p", json.dumps(change), *options
        )

    def target(self):
        return self.get()["status"]["targets"][0]

    def wait_for(self, reason, kind="Ready", timeout=60):
        """The condition, once it has that reason for the present spec."""

        def check():
            found = self.get()
            condition = {each["type"]: each for each in found["status"]["conditions"]}[kind]
            assert condition["observedGeneration"] == found["metadata"]["generation"]
            assert condition["reason"] == reason, condition
            return condition

        return self.cluster.wait_until(check, f"{self.name} to have {kind} with the reason {reason}", timeout)

    def events(self, reason):
        events = self.cluster.items("events", self.namespace)
        about_it = (event for event in events if event["involvedObject"]["kind"] == "AutoscalerPolicy")
        return [e["message"] for e in about_it if (e["involvedObject"]["name"], e["reason"]) == (self.name, reason)]
