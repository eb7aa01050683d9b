"""Signals that look like a lack of capacity, and are not."""

import random

import pytest

from tests.control.harness import Harness
from trimtab.control.observation import Signals
from trimtab.control.queueing import mean_wait

ISTIO = {"metrics": {"preset": "istio"}, "concurrency": 8}
HOUR = 240  # ticks


def serve(web, ticks, service=0.2, slots=8, errors=0.0, **others):
    """200 requests/s on one queue. As it is, that keeps five pods busy. Gives the counts."""
    rng = random.Random(len(web.counts))
    for _ in range(ticks):
        rate = rng.gauss(200, 4)
        use = min(rate * service / slots / web.replicas, 0.995)
        latency = service * (1 + mean_wait(use, slots * web.replicas)) * rng.gauss(1, 0.02)
        web.tick(Signals(completions=rate, latency=latency, rejected=errors * rate, **others))
    return web.counts[-ticks:]


def test_a_stated_service_time_that_is_too_short_is_not_read_as_a_queue():
    assert max(serve(Harness(7, serviceTime="150ms", **ISTIO), 3 * HOUR)[HOUR:]) <= 8


def test_rejections_that_more_pods_do_not_stop_get_one_bounded_try():
    web = Harness(7, **ISTIO)
    usual = serve(web, 3 * HOUR)[-1]
    during = serve(web, HOUR, errors=0.03)
    assert max(during) <= 2 * usual
    assert during[-1] <= usual + 2


def test_the_end_of_a_slow_dependency_does_not_scale_below_the_demand():
    web = Harness(7, **ISTIO)
    serve(web, HOUR)
    serve(web, 60, service=1.0, slots=40)
    assert min(serve(web, HOUR)) >= 6


@pytest.mark.parametrize("request_", [0.1, 0.45])
def test_a_cpu_request_that_falls_without_a_limit_is_seen_through(request_):
    web = Harness(7, **ISTIO)
    usual = serve(web, HOUR, cpu=4.0, cpu_request=1.0)[-1]
    assert serve(web, 2 * HOUR, cpu=4.0, cpu_request=request_)[-1] <= usual + 1


@pytest.mark.parametrize(("pods", "in_flight", "workers"), [(1, 1, 32), (3, 12, 4)], ids=["one client", "all full"])
def test_a_steady_gauge_shows_the_workers_only_if_it_is_more_than_one_client(pods, in_flight, workers):
    web = Harness(pods, metrics={"preset": "opentelemetry"}, concurrency=32, min=pods, max=pods)
    for tick in range(8):
        web.tick(Signals(completions=2 * in_flight + tick / 1000, in_flight=in_flight, latency=0.5, rejected=0.0))
    assert web.state.targets["web"].capacity.hidden.workers == workers
