"""A real Prometheus: its scrape configuration, a client, and a server on loopback."""

import json
import secrets
import signal
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any
from urllib.parse import urlencode

import yaml

from lab.api import Json
from lab.binaries import binary
from lab.loopback import direct, start_server
from lab.process import Daemon, free_port, run, wait_until

GLOBAL = {"scrape_interval": "1s", "scrape_timeout": "1s"}


def pod_job(kubeconfig: Path | None = None) -> Json:
    """Scrapes each running pod's port `metrics`, or its port `http` if it has `prometheus.io/scrape: "true"`."""

    def rule(*sources: str, **fields: str) -> Json:
        return {"source_labels": [f"__meta_kubernetes_{source}" for source in sources], **fields}

    return {
        "job_name": "pods",
        "kubernetes_sd_configs": [{"role": "pod"} | ({"kubeconfig_file": str(kubeconfig)} if kubeconfig else {})],
        "relabel_configs": [
            rule("pod_phase", action="keep", regex="Running"),
            rule(
                "pod_container_port_name",
                "pod_annotation_prometheus_io_scrape",
                action="keep",
                regex="metrics;.*|http;true",
            ),
            rule("namespace", target_label="namespace"),
            rule("pod_name", target_label="pod"),
            rule("pod_label_app_kubernetes_io_name", target_label="app"),
            rule("pod_label_app", target_label="app", regex="(.+)"),
            {"source_labels": ["namespace", "app"], "separator": "/", "target_label": "job"},
        ],
        "honor_labels": True,
    }


def backfill(source: Path, folder: Path, promtool: Path | None = None) -> None:
    """Stores a file of OpenMetrics text for the Prometheus that will be started in `folder`."""
    command = ["tsdb", "create-blocks-from", "--max-block-duration=168h", "openmetrics"]
    run([promtool or binary("promtool"), *command, source, folder / "tsdb"])


def cadvisor_job(**access: object) -> Json:
    """Scrapes a real kubelet's cAdvisor. `access` says where it is and how to sign in."""
    pace = {"scrape_interval": "5s", "scrape_timeout": "5s"}
    return {"job_name": "kubelet", "scheme": "https", "metrics_path": "/metrics/cadvisor", **pace, **access}


class PrometheusClient:
    def __init__(self, url: str, pod_url: str | None = None) -> None:
        self.url = url
        self.pod_url = pod_url or url  # The address to give to a pod.

    def query(self, promql: str, at: float | None = None) -> list[Json]:
        """The series of an instant query, as the HTTP API gives them."""
        parameters: dict[str, Any] = {"query": promql} | ({} if at is None else {"time": at})
        with direct.open(f"{self.url}/api/v1/query?{urlencode(parameters)}", timeout=10) as response:
            series: list[Json] = json.load(response)["data"]["result"]
        return series

    def value(self, promql: str, at: float | None = None) -> float | None:
        """The value of a query with one series, or None if it has none."""
        series = self.query(promql, at)
        if len(series) > 1:
            raise ValueError(f"{promql} has {len(series)} series, not one: {series}")
        return float(series[0]["value"][1]) if series else None

    def ready(self) -> bool:
        with direct.open(f"{self.url}/-/ready", timeout=10):
            return True


class Prometheus(PrometheusClient):
    """Starts on construction and stops when `stack` closes. `history` is OpenMetrics text with timestamps.

    `settings` are sections of its configuration. Their jobs are added, and an `otlp` section turns that receiver on.
    """

    def __init__(
        self,
        stack: ExitStack,
        folder: Path,
        kubeconfig: Path | None = None,
        history: str = "",
        settings: Mapping[str, Any] = {},
    ) -> None:
        address = f"127.0.0.1:{free_port(stack)}"
        super().__init__(f"http://{address}")
        config, data, self._targets = folder / "prometheus.yaml", folder / "tsdb", folder / "targets"
        self._targets.mkdir()
        served = {"job_name": "served", "honor_labels": True, "file_sd_configs": [{"files": ["targets/*.json"]}]}
        jobs = [served, pod_job(kubeconfig)] if kubeconfig else [served]
        jobs += settings.get("scrape_configs", [])
        config.write_text(yaml.safe_dump({"global": GLOBAL, **settings, "scrape_configs": jobs}))
        if history:
            source = folder / "history.txt"
            source.write_text(history.rstrip().removesuffix("# EOF").rstrip() + "\n# EOF\n")
            backfill(source, folder, self._program("promtool"))
        command = [
            self._program("prometheus"),
            f"--config.file={config}",
            f"--web.listen-address={address}",
            f"--storage.tsdb.path={data}",
            "--storage.tsdb.retention.time=100y",  # History may be as old as its trace.
            "--scrape.discovery-reload-interval=500ms",
            *(["--web.enable-otlp-receiver"] if "otlp" in settings else []),
        ]
        self._daemon = Daemon(command, folder / "prometheus.log", self.ready, signal.SIGTERM)
        stack.callback(self.stop)
        self.start()

    def start(self) -> None:
        """Starts it again, with the same port and data."""
        self._daemon.start()

    def stop(self) -> None:
        self._daemon.stop()

    @property
    def pid(self) -> int:
        return self._daemon.pid

    def _program(self, name: str) -> Path:
        return binary(name)

    @contextmanager
    def scraping(
        self, text: str | Callable[[], str], jobs: Sequence[str] = ("served",), interval: int = 1
    ) -> Iterator[None]:
        """Has `text` scraped each `interval` seconds under each of `jobs`; a function is called for each scrape."""

        def answer(_path: str) -> tuple[int, str]:
            body = text if isinstance(text, str) else text()
            return 200, f"{body.strip()}\n"

        with ExitStack() as stack:
            port = start_server(stack, answer, "text/plain; version=0.0.4")
            with self.scraping_server(f"127.0.0.1:{port}", [{"job": job} for job in jobs], interval):
                yield

    @contextmanager
    def scraping_server(
        self, instance: str, labels: Sequence[dict[str, str]], interval: int = 1, path: str = "/metrics"
    ) -> Iterator[None]:
        """Has the server at `instance`, a host and port, scraped under each set of `labels`."""
        pace = dict.fromkeys(("__scrape_interval__", "__scrape_timeout__"), f"{interval}s")
        groups = [{"targets": [instance], "labels": each | pace | {"__metrics_path__": path}} for each in labels]
        draft = self._targets / secrets.token_hex(4)
        draft.write_text(json.dumps(groups))
        file = draft.replace(draft.with_suffix(".json"))
        try:
            wait_until(
                lambda: self.value(f'sum(up{{instance="{instance}"}})') == len(labels),
                f"Prometheus to scrape {instance}{path} (is it in the exposition format?)",
                60 + interval,
                interval=0.2,
            )
            yield
        finally:
            file.unlink()


@contextmanager
def standalone(history: str = "") -> Iterator[Prometheus]:
    """A Prometheus of its own, with no cluster."""
    with ExitStack() as stack:
        folder = Path(stack.enter_context(TemporaryDirectory(prefix="trimtab-prometheus-")))
        yield Prometheus(stack, folder, history=history)
