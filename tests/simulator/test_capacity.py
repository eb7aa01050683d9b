"""What a pod can carry is learned, for each kind of service, from a target and bounds alone."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks.service_cases import SERVICES
from tests.builders import HOUR, run, traffic_of
from trimtab_sim.sampling import EXPONENTIAL, sampler


def result(name, stated=None, hours=4, seed=0, **world):
    service = SERVICES[name]
    rates = 6 * service.capacity * np.random.default_rng(1).lognormal(0, 0.15, 60 * hours)
    setup = replace(service.setup(traffic_of(*((60, rate) for rate in rates))), **{"initial": 15, **world})
    guess = {"concurrency": stated * setup.capacity * setup.unloaded_latency} if stated else {}
    return run(service.plan(**guess), setup, seed)


@pytest.mark.parametrize("name", SERVICES)
def test_a_pod_s_capacity_is_found_and_the_target_is_met(name):
    learned = result(name, shows_cpu=False)
    assert learned.progress[-1].capacity.most == pytest.approx(SERVICES[name].capacity, rel=0.2)
    assert learned.outcome.between(HOUR).slow_share < 0.0525


@pytest.mark.parametrize("name", SERVICES)
@pytest.mark.parametrize("stated", [0.1, 10])
def test_a_concurrency_that_is_ten_times_off_costs_little_after_the_first_hour(name, stated):
    def outcomes(factor):
        return [result(name, factor, seed=seed, shows_cpu=False).outcome.between(HOUR) for seed in range(3)]

    wrong, right = outcomes(stated), outcomes(1)
    ratio = sum(each.mean_replicas for each in wrong) / sum(each.mean_replicas for each in right)
    # Behind a hidden queue only busy workers show their number. Too few are seen for hours, and too many are believed
    # until an overload, which the error budget then makes up for.
    assert ratio < (1.1 if name == "hidden queue" else 1.05)
    assert max(each.slow_share for each in wrong) < 0.0525


@pytest.mark.parametrize("seed", range(6))
def test_queueing_under_an_overstated_concurrency_is_not_taken_for_a_slow_service(seed):
    service = SERVICES["random"]
    setup = replace(service.setup(traffic_of((120, 7.5), (HOUR / 2, 9))), shows_cpu=False, initial=11)
    learned = run(service.plan(concurrency=20), setup, seed).progress[-1]
    assert learned.service_seconds < 2 * setup.unloaded_latency


@pytest.mark.parametrize("name", SERVICES)
def test_a_start_in_an_overload_is_not_taken_for_a_slow_service(name):
    outcome = result(name, shows_cpu=False, initial=1).outcome.between(HOUR)
    assert outcome.slow_share < 0.0525
    assert outcome.mean_replicas < 1.15 * result(name, shows_cpu=False).outcome.between(HOUR).mean_replicas


def test_a_target_far_below_the_service_time_is_reported_and_does_not_run_away():
    learned = result(
        "random", service=sampler(EXPONENTIAL, 0.5), wait=sampler(EXPONENTIAL, 60), concurrency=40, initial=14
    )
    assert learned.progress[-1].objective.reason == "Unreachable"
    assert learned.outcome.between(HOUR).mean_replicas < 25


@pytest.mark.parametrize("factor", [0.5, 1.5])
def test_a_release_is_followed(factor):
    learned = result("CPU and I/O", releases=((HOUR, factor),))
    assert learned.progress[-1].capacity.most == pytest.approx(10 / factor, rel=0.15)


@pytest.mark.parametrize("cores", [0.6, 2])
def test_a_change_of_the_cpu_limit_is_followed(cores):
    learned = result("CPU and I/O", resizes=((HOUR, cores),))
    assert learned.progress[-1].capacity.most == pytest.approx(10 * cores, rel=0.15)
    always = result("CPU and I/O", cores=cores).outcome.between(2 * HOUR)
    assert learned.outcome.between(2 * HOUR).mean_replicas < 1.1 * always.mean_replicas


def test_the_range_has_no_upper_end_until_load_has_shown_in_the_latency():
    progress = result("CPU and I/O", shows_cpu=False, initial=40).progress
    assert progress[2].capacity.high is None
    assert progress[-1].capacity.low < 10 < progress[-1].capacity.high < 13


def test_behind_a_hidden_queue_flat_latency_earns_no_capacity():
    assert max(each.capacity.most for each in result("hidden queue", shows_cpu=False).progress[10:]) < 8.5
