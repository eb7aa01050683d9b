"""A target's CPU use and request, as the replica controller gets them."""

import pytest

from tests.kube.fakes import FakeApi, deployment, watching
from tests.kube.test_backend import one_tick
from trimtab.kube.workloads.cpu_signals import cores_requested, cores_used
from trimtab.kube.workloads.snapshots import of_deployment
from trimtab.prometheus.cpu_use import ContainerUse, CpuUse


def resources(request=None, limit=None):
    return {"resources": {kind: {"cpu": cpu} for kind, cpu in (("requests", request), ("limits", limit)) if cpu}}


def container(name="app", request=None, limit=None, **more):
    return {"name": name, **resources(request, limit), **more}


def workload(*containers, replicas=2, status=None, **pod):
    found = deployment(replicas=replicas, **status or {})
    found["spec"]["template"] = {"spec": {"containers": list(containers), **pod}}
    return found


def use(**pods):
    return CpuUse(tuple(ContainerUse(name, 0.5 * count, count) for name, count in pods.items()))


APP = container(request="500m")
INIT = [container("setup", "8"), container("proxy", "250m", restartPolicy="Always")]


@pytest.mark.parametrize(
    ("found", "cores"),
    [
        (workload(APP, container("logs", "1")), 1.5),
        (workload(APP, initContainers=INIT), 0.75),
        (workload(container(limit="2")), 2),
        (workload(container(request="0", limit="2")), None),
        (workload(APP, container("logs")), None),
        (workload(container(request="1e102")), None),
        (workload(APP, container("logs"), **resources("3")), 3),
        (workload(APP, container("logs"), **resources(limit="3")), 0.5),
        (workload(container(), **resources(limit="3")), 3),
    ],
)
def test_the_request_is_what_a_pod_would_get(found, cores):
    assert cores_requested(of_deployment(found).template, {}) == cores


def test_a_resized_containers_real_request_replaces_the_templates():
    assert cores_requested(of_deployment(workload(APP, initContainers=INIT)).template, {"app": 1000}) == 1.25


@pytest.mark.parametrize(
    ("found", "seen", "cores"),
    [
        (workload(APP), use(app=2, injected=2), 1),
        (workload(APP, **resources("3")), use(app=2, injected=2, debugger=1), 2.5),
        (workload(APP, initContainers=INIT), use(app=2, proxy=2, setup=1), 2),
        (workload(APP, initContainers=INIT), use(app=2, proxy=1), None),
        (workload(APP, initContainers=INIT), use(app=2), None),
        (workload(APP), use(app=3), None),
        (workload(APP, status={"updatedReplicas": 1}), use(app=3), 1.5),
        (workload(APP, status={"readyReplicas": 1}), use(app=1), 0.5),
        (workload(APP), None, None),
    ],
)
def test_the_use_covers_the_same_containers_in_the_present_pods(found, seen, cores):
    assert cores_used(seen, of_deployment(found)) == cores


def test_a_kind_without_a_template_has_a_use_but_no_request():
    assert cores_used(use(app=2, proxy=2), of_deployment(workload(APP))._replace(template=None)) == 2
    assert cores_requested(None, {}) is None


@pytest.mark.parametrize(("replicas", "cores"), [(2, 1), (3, None), (0, None)])
async def test_a_tick_has_both_signals_and_shows_the_use_only_if_known(replicas, cores):
    cluster = await watching(FakeApi(workload(APP, replicas=replicas)))
    cluster.reader.cpu_use = use(app=2)
    reading = (await one_tick(cluster))[0].readings["web"]
    assert (reading.signals.cpu, reading.signals.cpu_request, reading.signals.problem) == (cores, 0.5, None)
    assert [(each.name, each.value) for each in reading.queries] == ([("cpu", cores)] if cores else [])
    assert bool(reading.cpu_use) == bool(replicas)
