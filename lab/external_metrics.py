"""An external metrics API on loopback, from which the real HPA controller reads its load."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from datetime import UTC, datetime
from pathlib import Path

from lab.api import Api, Json
from lab.api_service import api_service

API_VERSION = "external.metrics.k8s.io/v1beta1"

Read = Callable[[str], float | None]
"""A metric's value by its name, or None while it has none."""


def external_metrics(api: Api, folder: Path, read: Read) -> AbstractContextManager[None]:
    """Calls `read` once for each request, so a test can give each pass of the controller its own value."""

    def find(_namespace: str, name: str, _query: dict[str, str]) -> Json:
        value, now = read(name), f"{datetime.now(UTC):%Y-%m-%dT%H:%M:%SZ}"
        items = [] if value is None else [{"metricName": name, "timestamp": now, "value": f"{round(value * 1000)}m"}]
        return {"apiVersion": API_VERSION, "kind": "ExternalMetricValueList", "metadata": {}, "items": items}

    resource = {"name": "*", "namespaced": True, "kind": "ExternalMetricValueList", "verbs": ["get"]}
    return api_service(api, folder, API_VERSION, resource, find)
