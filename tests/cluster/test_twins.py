"""Trimtab and the real HPA on CPU, under one load from a real Envoy. `python -m benchmarks.twins` is the long form."""

import pytest

from lab.lives import replica_seconds
from lab.local import Lab
from lab.twins.measurement import Measurement
from lab.twins.run import run_twins
from lab.twins.setup import Setup
from tests.cluster.operating import installed

SETUP = Setup(scrape_interval=3, interval=3)
# A pod serves just under 4 requests a second, so the first three cannot carry the peak. A steeper jump would make
# the HPA a poor yardstick: it sees at most 100% of a pod whose request is its limit, so it would lag.
STEPS = [(15, 6), (70, 12), (95, 2)]
RISE, FALL, END = 15, 85, 180


@pytest.fixture(scope="module")
def namespace(cluster):
    if not isinstance(cluster, Lab):
        pytest.skip("needs the lab's Envoy and its stand-in for metrics-server")
    if cluster.node.cgroups.unavailable:
        pytest.skip(cluster.node.cgroups.unavailable)
    with cluster.namespace() as name:
        yield name


@pytest.fixture(scope="module")
def run(cluster, namespace):
    with installed(cluster):
        return run_twins(cluster, namespace, STEPS, SETUP)


@pytest.fixture(params=["trimtab", "hpa"])
def twin(run, request):
    return getattr(run, request.param)


def most_ready(twin):
    return max(twin.ready_at(second) for second in range(END))


def test_both_get_the_same_arrivals(run):
    assert len(run.trimtab.results) == pytest.approx(sum(seconds * rate for seconds, rate in STEPS), rel=0.1)
    assert [each.sent for each in run.trimtab.results] == pytest.approx([each.sent for each in run.hpa.results], abs=1)


def test_no_request_is_lost(twin):
    assert not twin.failures


def test_a_pods_cpu_goes_to_its_requests(twin):
    assert 0.85 * SETUP.burn < twin.cpu_per_request < 1.25 * SETUP.burn
    assert 0 < twin.idle_cpu < 0.05 * SETUP.quota


def test_it_follows_the_load_up(run, twin):
    assert twin.ready_at(0) == run.initial_replicas == 3
    assert twin.ready_at(FALL) >= 4


def test_the_hpa_scales_on_its_own_pods_cpu(cluster, namespace, run):
    events = cluster.items("events", namespace)
    rescales = [each["message"] for each in events if each["reason"] == "SuccessfulRescale"]
    assert any("cpu resource utilization (percentage of request) above target" in each for each in rescales), rescales
    # The peak is 4.5 pods at the target. Working off the backlog can add some.
    assert 4 <= most_ready(run.hpa) <= 8


def test_trimtab_comes_down_again(run):
    assert run.trimtab.ready_at(END) < most_ready(run.trimtab)


def test_trimtabs_slow_share_is_bounded(run):
    # The objective is for a day and nothing foretells the jump, so the run may miss it. The queues must then clear.
    assert run.trimtab.slow_share(SETUP.latency_target) < 0.35
    assert run.trimtab.slow_share(SETUP.latency_target, start=RISE + 50) < 0.15


def test_trimtab_costs_little_more_than_the_hpa(run):
    assert replica_seconds(run.trimtab.lives, 0, END) < 1.5 * replica_seconds(run.hpa.lives, 0, END)


def test_a_saved_run_loads_unchanged(run, tmp_path):
    run.save(tmp_path / "twins.json")
    assert Measurement.load(tmp_path / "twins.json") == run
