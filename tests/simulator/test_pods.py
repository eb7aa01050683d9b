"""Pods with queues of their own, against closed forms, and what each exporter makes of them."""

import math

import numpy as np
import pytest

from tests.builders import HOUR, setup_with, traffic_of
from tests.simulator.test_cluster import SIGNALS, assert_agrees, deployment, erlang_c, left_alone
from trimtab_sim.cluster.exporters import exporter_of
from trimtab_sim.cluster.setup import Dependency
from trimtab_sim.cluster.world import PINNED, RANDOM, REJECTED, ROUND_ROBIN, TWO_CHOICES, WAITING
from trimtab_sim.sampling import DETERMINISTIC, EXPONENTIAL, LOGNORMAL, sampler
from trimtab_sim.traffic import Traffic


def mean_latencies(rate, **world):
    setup = setup_with(traffic_of((2e5 / rate, rate)), patience=1e4, **world)
    return [totals["latency_sum"] / totals["ended"] for _, totals in (left_alone(setup, seed) for seed in range(8))]


def test_a_random_balancer_makes_each_pod_an_erlang_queue():
    assert_agrees(mean_latencies(7, initial=10, balancer=RANDOM), 2 + erlang_c(1.4, 2) * 2 / 0.6)


def test_round_robin_gives_each_pod_erlang_arrivals():
    root = 0.5  # of x = A(μ(1 - x)), where A is the transform of the time between a pod's arrivals
    for _ in range(200):
        root = (1.6 / (1.6 + 0.5 * (1 - root))) ** 4
    assert_agrees(mean_latencies(1.6, initial=4, concurrency=1, balancer=ROUND_ROBIN), 2 / (1 - root))


def test_two_choices_among_many_pods_give_the_supermarket_model():
    limit = 2 * sum(0.8 ** (2**length - 2) for length in range(1, 10))
    latencies = mean_latencies(80, initial=200, concurrency=1, balancer=TWO_CHOICES)
    assert np.mean(latencies) == pytest.approx(limit, rel=0.02)


def test_one_pinned_connection_leaves_the_other_pods_idle():
    assert_agrees(mean_latencies(0.3, initial=5, concurrency=1, balancer=PINNED, connections=1), 2 / (1 - 0.6))


@pytest.mark.parametrize("service", [sampler(DETERMINISTIC, 0.1), sampler(LOGNORMAL, 0.1, 2)])
@pytest.mark.parametrize("cores", [1, 0.5])
def test_threads_share_a_cpu_whatever_the_distribution_and_then_wait_for_io(service, cores):
    world = {"service": service, "cores": cores, "wait": sampler(EXPONENTIAL, 0.9), "concurrency": 500}
    assert_agrees(mean_latencies(21 * cores, initial=3, balancer=RANDOM, **world), 0.1 / cores / 0.3 + 0.9)


def test_a_batch_slows_down_as_it_grows():
    # A birth-and-death chain: with n in the batch, each takes 6 s + 0.15 s (n - 1).
    weights = np.cumprod([1, *(3.5 * (6 + 0.15 * (min(n, 64) - 1)) / min(n, 64) for n in range(1, 400))])
    world = {"service": sampler(EXPONENTIAL, 6), "crowding": 0.025, "concurrency": 64, "balancer": RANDOM}
    assert_agrees(mean_latencies(3.5, initial=1, **world), weights @ np.arange(400) / weights.sum() / 3.5)


def test_a_shared_dependency_queues_however_many_pods_there_are():
    world = {"service": sampler(EXPONENTIAL, 0.1), "dependency": Dependency(4, 0.3), "concurrency": 50}
    assert_agrees(mean_latencies(10, initial=40, balancer=RANDOM, **world), 0.1 + 0.3 + erlang_c(3, 4) * 0.3)


def test_a_new_pod_is_slow_until_it_has_warmed_up():
    three = Traffic(np.array([30, 30.001, 80, 80.001, 200, 200.001, 300]), np.array([0, 1, 0, 1, 0, 1, 0]), exact=True)
    world = {"service": sampler(DETERMINISTIC, 2), "cold_factor": 5.0, "warm_up": 100.0, "initial": 0}
    web = deployment(setup_with(three, **world))
    web.scale(1)
    web.read_at(300)
    assert web.outcome().busy_replicas * 2 * 300 == pytest.approx(10 + 6 + 2, abs=0.01)


def test_a_client_that_gives_up_tries_again_and_the_pod_does_all_the_work():
    world = {"service": sampler(DETERMINISTIC, 2), "timeout": 1.0, "retries": 2, "initial": 100, "balancer": RANDOM}
    outcome, totals = left_alone(setup_with(traffic_of((600, 1), (60, 0)), concurrency=50, **world))
    assert totals["offered"] == 3 * outcome.requests == 3 * outcome.total(REJECTED)
    assert totals["cpu_seconds"] == pytest.approx(totals["offered"] * 2 / 50)


def test_the_share_that_times_out_is_the_tail_of_the_latency():
    setup = setup_with(traffic_of((1e6, 0.25)), initial=1, concurrency=1, balancer=RANDOM, timeout=8.0, patience=1e4)
    assert left_alone(setup)[0].per_request(REJECTED) == pytest.approx(math.exp(-8 * 0.25), rel=0.04)


def overloaded(preset, **world):
    """Four pods that serve 4 requests/s between them get 6, and are scraped once in an hour."""
    timing = {"scrape_interval": float(HOUR), "scrape_lag": 0.0}
    setup = setup_with(
        traffic_of((2 * HOUR, 6)),
        initial=4,
        balancer=RANDOM,
        exporter=exporter_of(preset, hides_queue=preset == "opentelemetry"),
        **timing,
        **world,
    )
    web = deployment(setup, SIGNALS)
    return web.read_at(2 * HOUR), web.outcome()


def test_a_proxy_sees_the_queue_and_those_that_give_up():
    seen, _ = overloaded("istio")
    assert (seen["completions"], seen["rejected"]) == pytest.approx((6, 2), rel=0.05)
    assert seen["latency"] > 28


def test_a_worker_pool_s_own_metrics_look_perfect_in_an_overload():
    seen, truth = overloaded("opentelemetry")
    assert (seen["completions"], seen["latency"]) == pytest.approx((4, 2), rel=0.03)
    assert (seen["rejected"], seen["inFlight"]) == (0, 8)
    assert truth.per_request(WAITING) > 25


def test_cpu_use_is_the_work_done_plus_what_idle_pods_burn():
    seen, _ = overloaded("istio", service=sampler(EXPONENTIAL, 0.1), cores=0.5, cpu_idle=0.01, concurrency=100)
    assert (seen["cpu"], seen["cpuRequest"]) == pytest.approx((0.6 + 0.04, 0.5), rel=0.03)
