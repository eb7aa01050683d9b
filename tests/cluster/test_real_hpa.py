"""The simulator's HPA against Kubernetes' own controller, pass by pass.

The controller's period and window are shortened by its flags. TRIMTAB_HPA_PACE=real keeps them, and takes nine minutes.
"""

import os
import re
from contextlib import ExitStack
from typing import NamedTuple

import pytest

from lab import control_plane
from lab.binaries import binary
from lab.cluster import workspace
from lab.external_metrics import external_metrics
from lab.process import Daemon, run, tail, wait_until
from trimtab_sim.peers import hpa

pytestmark = pytest.mark.skipif(os.environ.get("TRIMTAB_TEST_CLUSTER") == "kind", reason="needs the controller's flags")

PERIOD, PASSES_IN_WINDOW = (15, 20) if os.environ.get("TRIMTAB_HPA_PACE") == "real" else (4, 3)
PERIOD_FLAG = "--horizontal-pod-autoscaler-sync-period"
WINDOW_FLAG = "--horizontal-pod-autoscaler-downscale-stabilization"
DEPLOYMENTS = "/apis/apps/v1/namespaces/default/deployments"
HPAS = "/apis/autoscaling/v2/namespaces/default/horizontalpodautoscalers"
MOST = 24

# In replicas' worth, one for each pass.
LOADS = [
    None,  # as in the simulator, the first pass comes before there is a rate
    9.5,  # more than one step can reach
    2,  # only without `behavior` does the earlier proposal keep the count growing
    10,
    10,
    11,  # the two edges of the tolerance
    9,
    11.1,
    40,  # above the maximum
    17,
    6.2,
    *[0] * PASSES_IN_WINDOW,  # the earlier proposals leave the window one by one
    7,
]


class Case(NamedTuple):
    first: int
    behavior: bool
    passes_in_window: int = PASSES_IN_WINDOW


CASES = {
    "plain": Case(1, behavior=False),
    "behavior": Case(1, behavior=True),
    "behavior-no-window": Case(1, behavior=True, passes_in_window=0),
    "plain-found-large": Case(16, behavior=False),
    "behavior-found-large": Case(16, behavior=True),
}


def simulated(case):
    settings = hpa.Hpa(window=case.passes_in_window * hpa.PERIOD, behavior=case.behavior)
    proposals, counts = hpa.first_proposals(settings, case.first), [case.first]
    for tick, load in enumerate(LOADS):
        wanted = counts[-1]
        if load is not None:
            wanted = hpa.settle(settings, proposals, tick, wanted, hpa.propose(settings, wanted, float(load), 1.0))
        counts.append(min(max(wanted, 1), MOST))
    return counts


def start_control_plane(stack, folder):
    """With no node, so that replicas cost nothing, and with an HPA controller at the test's pace."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(control_plane, "CONTROLLERS", ["deployment", "replicaset", "serviceaccount"])
        plane = control_plane.ControlPlane(stack, folder)
    flags = [f"--kubeconfig={plane.kubeconfig}", "--secure-port=0", "--leader-elect=false"]
    flags += ["--controllers=horizontal-pod-autoscaler-controller"]
    flags += [f"{PERIOD_FLAG}={PERIOD}s", f"{WINDOW_FLAG}={PASSES_IN_WINDOW * PERIOD}s"]
    controller = Daemon([binary("kube-controller-manager"), *flags], folder / "hpa.log")
    stack.callback(controller.stop)
    return plane.api, controller


def create_deployment(api, name, case):
    pod = {"schedulerName": "none", "containers": [{"name": "idle", "image": "none"}]}
    template = {"metadata": {"labels": {"app": name}}, "spec": pod}
    spec = {"replicas": case.first, "selector": {"matchLabels": {"app": name}}, "template": template}
    api.call("POST", DEPLOYMENTS, {"metadata": {"name": name}, "spec": spec})
    wait_until(lambda: api.call("GET", f"{DEPLOYMENTS}/{name}")["status"]["replicas"] == case.first, f"{name}'s pods")


def create_hpa(api, name, case):
    external = {"metric": {"name": name}, "target": {"type": "AverageValue", "averageValue": "1"}}
    spec = {
        "scaleTargetRef": {"apiVersion": "apps/v1", "kind": "Deployment", "name": name},
        "maxReplicas": MOST,
        "metrics": [{"type": "External", "external": external}],
    }
    body = {"metadata": {"name": name}, "spec": spec}
    if case.behavior:
        # The rate limits are the API server's own defaults, with their periods brought to the test's pace.
        spec["behavior"] = {"scaleDown": {"stabilizationWindowSeconds": case.passes_in_window * PERIOD}}
        spec["behavior"] = api.call("POST", f"{HPAS}?dryRun=All", body)["spec"]["behavior"]
        for direction in spec["behavior"].values():
            for policy in direction["policies"]:
                policy["periodSeconds"] = round(policy["periodSeconds"] / hpa.PERIOD * PERIOD)
    api.call("POST", HPAS, body)


@pytest.fixture(scope="module")
def real():
    """By case, the count that the controller found at each pass."""
    counts = {name: [] for name in CASES}
    with ExitStack() as stack:
        folder = workspace(stack)
        api, controller = start_control_plane(stack, folder)

        def next_load(name):
            counts[name].append(api.call("GET", f"{DEPLOYMENTS}/{name}")["spec"]["replicas"])
            return LOADS[min(len(counts[name]), len(LOADS)) - 1]

        stack.enter_context(external_metrics(api, folder, next_load))
        for name, case in CASES.items():
            create_deployment(api, name, case)
            create_hpa(api, name, case)
        controller.start()
        wait_until(
            lambda: min(map(len, counts.values())) > len(LOADS),
            "the controller to read every load",
            2 * PERIOD * len(LOADS) + 60,
            explain=lambda: f"{counts}\n{tail(controller.log)}",
        )
        stack.callback(controller.stop)  # before its metrics go
    return {name: found[: len(LOADS) + 1] for name, found in counts.items()}


@pytest.mark.parametrize("name", CASES)
def test_the_simulated_hpa_sets_the_same_count_at_every_pass(real, name):
    print(name, *real[name])
    assert simulated(CASES[name]) == real[name]


def test_the_simulated_hpa_has_the_controllers_default_period_and_window():
    usage = run([binary("kube-controller-manager"), "--help"])

    def default(flag):
        minutes, seconds = re.search(rf"{flag} duration.*?\(default (?:(\d+)m)?(\d+)s\)", usage, re.DOTALL).groups()
        return 60 * int(minutes or 0) + int(seconds)

    assert (default(PERIOD_FLAG), default(WINDOW_FLAG)) == (hpa.PERIOD, hpa.Hpa().window)
