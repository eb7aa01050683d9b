"""Sets the twins up in a lab, and sends both the same load."""

import time
from collections.abc import Sequence
from contextlib import ExitStack

from lab.cpu_meter import metering
from lab.envoy import METRICS_PATH, Envoy
from lab.lives import watching
from lab.load import Step, SteppedLoad
from lab.local import Lab
from lab.resource_metrics import resource_metrics
from lab.twins.figures import summarize
from lab.twins.measurement import Measurement, Twin
from lab.twins.setup import HPA, TRIMTAB, TWINS, Setup

IDLE_SECONDS = 5
METER_SECONDS = 0.25  # What a pod uses after its last reading is not counted.


def run_twins(lab: Lab, namespace: str, steps: Sequence[Step], setup: Setup) -> Measurement:
    """The operator must be installed. The Deployments and their autoscalers stay in `namespace` afterwards."""
    if lab.node.cgroups.unavailable:
        raise RuntimeError(lab.node.cgroups.unavailable)
    initial, seconds = setup.replicas_for(steps[0][1]), sum(length for length, _ in steps)
    with ExitStack() as stack:
        lives = {name: stack.enter_context(watching(lab.api, namespace, name)) for name in TWINS}
        readings = stack.enter_context(metering(lab.node.cpu_seconds, METER_SECONDS))
        stack.enter_context(resource_metrics(lab.api, lab.folder, lab.node.cpu_seconds))
        envoy = Envoy(stack, lab.folder, lab.api, namespace, TWINS, setup.balancer)
        lab.apply(*(setup.deployment(name, initial) for name in TWINS), namespace=namespace)
        lab.wait_until(
            lambda: all(envoy.endpoints(name) == initial for name in TWINS), "Envoy's first pods", 60 + setup.startup
        )

        # The pods' idle use is measured while Prometheus finds its targets.
        idle_until = time.monotonic() + IDLE_SECONDS
        labels = {"job": "envoy", "namespace": namespace}
        stack.enter_context(lab.prometheus.scraping_server(envoy.admin, [labels], setup.scrape_interval, METRICS_PATH))
        stack.enter_context(lab.prometheus.scraping(lab.node.cadvisor, ["kubelet"], setup.scrape_interval))
        time.sleep(max(0, idle_until - time.monotonic()))

        # Not sooner, or they would scale the idle pods down.
        lab.apply(setup.policy(), setup.hpa(), namespace=namespace)
        start = time.time()
        loads = {name: stack.enter_context(SteppedLoad(envoy.urls[name], steps, setup.seed)) for name in TWINS}
        for load in loads.values():
            load.wait()
        time.sleep(2 * METER_SECONDS)  # For a reading after the last answer.

    def twin(name: str) -> Twin:
        pods = [(life, readings.get((uid, "sample"), [])) for uid, life in list(lives[name].items())]
        return summarize(pods, loads[name].results, start, seconds)

    spec = setup.policy()["spec"]
    return Measurement(list(steps), setup, initial, spec, setup.hpa_settings(), twin(TRIMTAB), twin(HPA))
