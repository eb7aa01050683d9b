"""A real Envoy on loopback, which balances requests over each Deployment's ready pods."""

import json
import sys
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from tempfile import mkdtemp
from typing import Literal

from lab.api import Api, Json, is_ready
from lab.lives import following
from lab.loopback import direct
from lab.process import Daemon, free_port
from lab.service import PORT

Balancer = Literal["RANDOM", "ROUND_ROBIN", "LEAST_REQUEST"]
METRICS_PATH = "/stats/prometheus"
_TYPES = "type.googleapis.com/envoy"


class Envoy:
    """Starts on construction and stops when `stack` closes.

    Each of `apps` gets a listener in `urls`, and a cluster of its name with the pods that have it as their `app` label.
    `breakers` has the circuit breaker's thresholds for some of them, such as `{"max_connections": 2}`.
    """

    def __init__(
        self,
        stack: ExitStack,
        folder: Path,
        api: Api,
        namespace: str,
        apps: Sequence[str],
        balancer: Balancer = "RANDOM",
        breakers: Mapping[str, Json] = {},
    ) -> None:
        program = Path(sys.executable).with_name("envoy")
        if not program.exists():
            raise RuntimeError(f"There is no {program}. `make .venv/.has-lab` installs it.")
        folder = Path(mkdtemp(prefix="envoy-", dir=folder))
        admin, ports = free_port(stack), {app: free_port(stack) for app in apps}
        self.admin = f"127.0.0.1:{admin}"
        self.urls = {app: f"http://127.0.0.1:{port}" for app, port in ports.items()}
        files = {app: folder / f"endpoints-{app}.json" for app in apps}
        for app, file in files.items():
            _write_endpoints(file, app, {})
            stack.enter_context(following(api, namespace, app, partial(_write_endpoints, file, app)))
        bootstrap = {
            "node": {"id": "lab", "cluster": "lab"},
            "admin": {"address": _address("127.0.0.1", admin)},
            # Histograms move only at a flush, and the default of 5 s would leave some short scrape intervals empty.
            "stats_flush_interval": "1s",
            "static_resources": {
                "listeners": [_listener(app, port) for app, port in ports.items()],
                "clusters": [_cluster(app, file, balancer, breakers.get(app, {})) for app, file in files.items()],
            },
        }
        config = folder / "envoy.json"
        config.write_text(json.dumps(bootstrap))
        command = [program, "--config-path", config, "--disable-hot-restart", "--concurrency", 1]
        daemon = Daemon(command, folder / "envoy.log", partial(self._get, "/ready"))
        stack.callback(daemon.stop)
        daemon.start()

    def endpoints(self, app: str) -> int:
        """How many pods Envoy sends to."""
        stats = dict(line.split(": ", 1) for line in self._get("/stats?filter=membership_healthy").splitlines())
        return int(stats[f"cluster.{app}.membership_healthy"])

    def _get(self, path: str) -> str:
        with direct.open(f"http://{self.admin}{path}", timeout=10) as response:
            return str(response.read().decode())


def _address(host: str, port: int) -> Json:
    return {"socket_address": {"address": host, "port_value": port}}


def _listener(app: str, port: int) -> Json:
    # No timeout and no retries: the client sees every delay and every failure.
    route = {"match": {"prefix": "/"}, "route": {"cluster": app, "timeout": "0s"}}
    router = {"name": "router", "typed_config": {"@type": f"{_TYPES}.extensions.filters.http.router.v3.Router"}}
    manager = {
        "@type": f"{_TYPES}.extensions.filters.network.http_connection_manager.v3.HttpConnectionManager",
        "stat_prefix": app,
        "delayed_close_timeout": "0s",  # The lab's client reads until the connection closes.
        "route_config": {"virtual_hosts": [{"name": app, "domains": ["*"], "routes": [route]}]},
        "http_filters": [router],
    }
    chain = {"filters": [{"name": "http", "typed_config": manager}]}
    return {"name": app, "address": _address("127.0.0.1", port), "filter_chains": [chain]}


def _cluster(app: str, endpoints: Path, balancer: Balancer, breaker: Json) -> Json:
    source = {"eds_config": {"path_config_source": {"path": str(endpoints)}}}
    cluster = {"name": app, "type": "EDS", "eds_cluster_config": source, "lb_policy": balancer}
    return cluster | {"circuit_breakers": {"thresholds": [breaker]}}


def _write_endpoints(file: Path, app: str, pods: dict[str, Json]) -> None:
    ready = [
        {"endpoint": {"address": _address(pod["status"]["podIP"], PORT)}} for pod in pods.values() if is_ready(pod)
    ]
    assignment = {
        "@type": f"{_TYPES}.config.endpoint.v3.ClusterLoadAssignment",
        "cluster_name": app,
        "endpoints": [{"lb_endpoints": ready}],
    }
    # Envoy watches for a rename, not for a write.
    draft = file.with_suffix(".draft")
    draft.write_text(json.dumps({"resources": [assignment]}))
    draft.replace(file)
