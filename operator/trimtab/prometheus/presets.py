"""What each system calls its metrics, and which labels say whose they are."""

from collections.abc import Mapping
from typing import NamedTuple

from trimtab.policy.metrics import Preset, Signal


class Naming(NamedTuple):
    """One way in which a system's series name their workload. It depends on how they reach Prometheus."""

    namespace: str | None
    """The label that holds the namespace, or None where the name starts with `<namespace>-` instead."""
    name: str
    """The label that holds the name. `{kind}` stands for the workload's kind, and `pod` holds its pods' names."""
    suffix: str = ""
    """A pattern for what follows the name in that label."""
    only: str = ""
    """Further matchers."""


class System(NamedTuple):
    namings: tuple[Naming, ...]
    """The first under which a target has series is used."""
    completions: str
    histogram: str
    units_per_second: int = 1
    arrivals: str | None = None
    unsent: tuple[str, ...] = ()
    """Counters of requests that ended before `arrivals` counted them. Each may be absent."""
    pending: str | None = None
    """The gauge of requests that have arrived, but which `arrivals` has yet to count."""
    gauges: Mapping[Signal, tuple[str, ...]] = {}
    """The metrics whose sum is each signal."""
    rejections: str | None = None
    """The matcher that picks rejected requests among the completions."""
    timed: str = ""
    """The matchers that keep upgraded connections out of the histogram: a websocket's lifetime is no latency."""
    in_each_pod: bool = False
    """Whether the series come from the target's own pods, and not from a proxy in front of them."""


_TRAEFIK_PORT = "-(?:[a-z0-9]+@kubernetes(?:crd)?|http-[0-9]+@kubernetesgateway)"
# The proxy also counts the kubelet's probes and the scrapes of its own admin port.
_LINKERD_TRAFFIC = 'direction="inbound",target_port!="4191",srv_port!="4191",route_name!="probe"'

SYSTEMS: dict[Preset, System] = {
    "istio": System(
        # Both ends report a request. Only the destination also sees clients outside the mesh.
        namings=(Naming("destination_workload_namespace", "destination_workload", only='reporter="destination"'),),
        completions="istio_requests_total",
        histogram="istio_request_duration_milliseconds",
        units_per_second=1000,
        rejections='response_code=~"0|429|503|504"',  # 0: the client hung up
        timed='response_code!="101"',
        in_each_pod=True,
    ),
    "linkerd": System(
        namings=(Naming("namespace", "{kind}", only=_LINKERD_TRAFFIC),),
        arrivals="request_total",
        completions="response_total",
        histogram="response_latency_ms",
        units_per_second=1000,
        rejections='status_code=~"429|503|504"',
        timed='status_code!="101"',
        in_each_pod=True,
    ),
    "envoy": System(
        namings=(Naming("namespace", "envoy_cluster_name"),),
        arrivals="envoy_cluster_upstream_rq_total",  # counts a request only once it has a connection
        unsent=(
            "envoy_cluster_upstream_rq_pending_overflow",
            "envoy_cluster_upstream_rq_active_overflow",  # an older Envoy counts these as pending_overflow
            "envoy_cluster_upstream_rq_cancelled",
            "envoy_cluster_upstream_rq_pending_failure_eject",
            "envoy_cluster_upstream_cx_none_healthy",
        ),
        pending="envoy_cluster_upstream_rq_pending_active",
        completions="envoy_cluster_upstream_rq",
        histogram="envoy_cluster_upstream_rq_time",
        units_per_second=1000,
        gauges={"inFlight": ("envoy_cluster_upstream_rq_active", "envoy_cluster_upstream_rq_pending_active")},
        rejections='envoy_response_code=~"429|503|504"',
    ),
    "traefik": System(
        # A ServiceMonitor sets `service` itself, and Prometheus then renames the exporter's label.
        namings=(Naming(None, "service", _TRAEFIK_PORT), Naming(None, "exported_service", _TRAEFIK_PORT)),
        completions="traefik_service_requests_total",
        histogram="traefik_service_request_duration_seconds",
        rejections='code=~"429|499|503|504"',  # 499: the client hung up
        timed='code!="101",protocol!="websocket"',  # a connection that is taken over may have no code of its own
    ),
    "ingress-nginx": System(
        namings=(
            Naming("exported_namespace", "exported_service"),
            Naming("exported_namespace", "service", only='exported_service=""'),
            Naming("namespace", "service", only='exported_namespace=""'),
        ),
        completions="nginx_ingress_controller_requests",
        histogram="nginx_ingress_controller_request_duration_seconds",
        rejections='status=~"429|499|503|504"',
        timed='status!="101"',
    ),
    "opentelemetry": System(
        # Scraped from the pods, or pushed with the resource's attributes as labels.
        namings=(Naming("namespace", "pod"), Naming("k8s_namespace_name", "k8s_{kind}_name")),
        completions="http_server_request_duration_seconds_count",
        histogram="http_server_request_duration_seconds",
        gauges={"inFlight": ("http_server_active_requests",)},
        rejections='http_response_status_code=~"429|503|504"',
        timed='http_response_status_code!="101"',
        in_each_pod=True,
    ),
    "vllm": System(
        namings=(Naming("namespace", "pod"),),
        completions="vllm:request_success_total",
        histogram="vllm:e2e_request_latency_seconds",
        gauges={
            "inFlight": ("vllm:num_requests_running", "vllm:num_requests_waiting"),
            "waiting": ("vllm:num_requests_waiting",),
        },
        in_each_pod=True,
    ),
}
