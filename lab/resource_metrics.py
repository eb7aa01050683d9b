"""A stand-in for metrics-server, from which the real HPA controller reads the pods' real CPU use."""

from collections.abc import Iterator
from contextlib import contextmanager
from datetime import UTC, datetime
from pathlib import Path
from urllib.parse import urlencode

from lab.api import Api, Json
from lab.api_service import api_service
from lab.cpu_meter import Read, Reading, metering

API_VERSION = "metrics.k8s.io/v1beta1"
WINDOW_SECONDS = 15.0  # The resolution that metrics-server's manifests set.


@contextmanager
def resource_metrics(api: Api, folder: Path, read: Read, window: float = WINDOW_SECONDS) -> Iterator[None]:
    """Calls `read` once in each window, and lists each pod's mean use between its last two readings."""

    def find(namespace: str, rest: str, query: dict[str, str]) -> Json | None:
        if rest != "pods":
            return None
        # The HPA multiplies by the number of pods in the answer, so its selector must be applied.
        selector = urlencode({"labelSelector": query.get("labelSelector", "")})
        pods = api.call("GET", f"/api/v1/namespaces/{namespace}/pods?{selector}")["items"]
        items = [item for pod in pods if (item := _pod_metrics(pod, readings))]
        return {"apiVersion": API_VERSION, "kind": "PodMetricsList", "metadata": {}, "items": items}

    resource = {"name": "pods", "namespaced": True, "kind": "PodMetrics", "verbs": ["list"]}
    with metering(read, window) as readings, api_service(api, folder, API_VERSION, resource, find):
        yield


def _pod_metrics(pod: Json, readings: dict[tuple[str, str], list[Reading]]) -> Json | None:
    containers = []
    for container in pod["spec"]["containers"]:
        pair = readings.get((pod["metadata"]["uid"], container["name"]), [])[-2:]
        if len(pair) < 2 or pair[1].cpu_seconds < pair[0].cpu_seconds:  # It is new, or has restarted.
            return None
        before, last = pair
        cores = (last.cpu_seconds - before.cpu_seconds) / (last.at - before.at)
        containers.append({"name": container["name"], "usage": {"cpu": f"{round(cores * 1e9)}n"}})
    return {
        "metadata": {key: pod["metadata"][key] for key in ("name", "namespace")},
        # By these two the HPA leaves out a window that began before the pod was ready.
        "timestamp": f"{datetime.fromtimestamp(last.at, UTC):%Y-%m-%dT%H:%M:%SZ}",
        "window": f"{last.at - before.at:.3f}s",
        "containers": containers,
    }
