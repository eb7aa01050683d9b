"""Fixtures of the cluster tests; docs/reference/lab.md describes them. TRIMTAB_TEST_CLUSTER selects the cluster."""

import os
from contextlib import ExitStack
from functools import partial

import pytest

from lab import service
from lab.guest.cluster import Guest
from lab.kind import Kind
from lab.local import Lab
from lab.prometheus import standalone
from lab.store_programs import Unavailable, old_prometheus_programs, victoria_metrics_program
from lab.stores import old_prometheus, victoria_metrics


@pytest.fixture(scope="session")
def cluster():
    """The lab, the guest or kind, as a `lab.cluster.Cluster`."""
    kinds = {"lab": Lab, "node": Guest, "kind": Kind}
    name = os.environ.get("TRIMTAB_TEST_CLUSTER", "lab")
    if name not in kinds:
        pytest.exit(f"TRIMTAB_TEST_CLUSTER must be lab, node or kind, not {name!r}", returncode=2)
    with ExitStack() as stack:
        yield kinds[name](stack)


@pytest.fixture
def lab(cluster):
    """The same cluster, for a test that stops a server, signals a pod or serves its own series."""
    if not isinstance(cluster, Lab):
        pytest.skip("needs the lab's control over servers and pod processes, which a real node does not give")
    yield cluster
    # A test that fails with a server stopped must not fail the next one too.
    cluster.api_server.start()
    cluster.prometheus.start()


@pytest.fixture
def cpu_quotas(cluster):
    """Skips the test where CPU limits would not bind."""
    if isinstance(cluster, Lab) and cluster.node.cgroups.unavailable:
        pytest.skip(cluster.node.cgroups.unavailable)


@pytest.fixture
def cadvisor(lab):
    """Has Prometheus scrape each container's CPU use and throttling."""
    with lab.prometheus.scraping(lab.node.cadvisor, jobs=["kubelet", "kubelet-again"]):
        yield


@pytest.fixture
def namespace(cluster):
    """The name of a fresh namespace."""
    with cluster.namespace() as name:
        yield name
        if isinstance(cluster, Lab):
            cluster.api_server.start()  # This fixture may be torn down before `lab`.


@pytest.fixture
def deploy_sample(cluster, namespace):
    """`lab.service.deploy_sample`, in the test's namespace."""
    return partial(service.deploy_sample, cluster, namespace)


@pytest.fixture(scope="module", params=[standalone, old_prometheus, victoria_metrics])
def store(request):
    """In turn each store that answers PromQL, as a function of its history."""
    try:
        {old_prometheus: old_prometheus_programs, victoria_metrics: victoria_metrics_program}.get(request.param, str)()
    except Unavailable as error:
        pytest.skip(str(error))
    return request.param
