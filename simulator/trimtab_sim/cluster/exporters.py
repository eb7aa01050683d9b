"""What each exporter can see from where it sits."""

from typing import NamedTuple

from trimtab.policy.metrics import Preset

_ENVOY = (0.0005, 0.001, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30, 60, 300, 600, 1800, 3600)
_LINKERD = tuple(digit * 10.0**power for power in range(-3, 2) for digit in range(1, 6))
_PROMETHEUS = (0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10)
_OPENTELEMETRY = (0.005, 0.01, 0.025, 0.05, 0.075, 0.1, 0.25, 0.5, 0.75, 1, 2.5, 5, 7.5, 10)
_VLLM = (0.3, 0.5, 0.8, 1, 1.5, 2, 2.5, 5, 10, 15, 20, 30, 40, 50, 60, 120, 240, 480, 960, 1920, 7680)
_QUICK_TOKENS = (0.001, 0.005, 0.01, 0.02, 0.04, 0.06, 0.08, 0.1, 0.25, 0.5, 0.75, 1)
FIRST_TOKEN_BOUNDS = (*_QUICK_TOKENS, 2.5, 5, 7.5, 10, 20, 40, 80, 160, 640, 2560)  # vLLM's


class Exporter(NamedTuple):
    bounds: tuple[float, ...] = _ENVOY
    """Its default latency buckets, in seconds."""
    sees_queue: bool = True
    """If not, a request exists for it only while it has a slot."""
    sees_refused: bool = True
    """Whether it counts a request that was dropped from a queue."""
    sees_abandoned: bool = True
    """Whether it counts one whose client hung up."""
    times_refused: bool = True
    """Whether a request that it counts as failed is in the latency."""


_EXPORTERS: dict[Preset, Exporter] = {
    "istio": Exporter(),
    "linkerd": Exporter(_LINKERD, sees_abandoned=False),
    # The preset adds up the requests that get a connection, wait for one or never get one: so it sees every arrival.
    "envoy": Exporter(sees_abandoned=False, times_refused=False),
    "traefik": Exporter((0.1, 0.3, 1.2, 5)),
    "ingress-nginx": Exporter(_PROMETHEUS),
    "opentelemetry": Exporter(_OPENTELEMETRY, sees_refused=False, sees_abandoned=False),
    "vllm": Exporter(_VLLM, sees_refused=False, sees_abandoned=False),
}


def exporter_of(preset: Preset | None, hides_queue: bool) -> Exporter:
    """A policy's own queries are taken to come from a proxy that sees everything, unless it says otherwise."""
    exporter = _EXPORTERS.get(preset, Exporter()) if preset else Exporter()
    return exporter._replace(sees_queue=False, sees_refused=False, sees_abandoned=False) if hides_queue else exporter
