import math

import pytest

from tests.control.harness import DOWN, Harness, calm
from trimtab.control.observation import Histogram

TRAEFIK, ENVOY = (0.1, 0.3, 1.2, 5, math.inf), (0.5, 1, 2.5, 5, 10, 30, math.inf)


def watching(target, preset="envoy"):
    return Harness(30, metrics={"preset": preset}, objective={"latency": {"percentile": 95, "target": target}})


def exponential(bounds, mean=2.0, rate=20):
    return calm(rate, latency_buckets=Histogram(bounds, tuple(rate * -math.expm1(-each / mean) for each in bounds)))


def always(bounds, seconds, rate=20):
    return calm(rate, latency_buckets=Histogram(bounds, tuple(rate * (each >= seconds) for each in bounds)))


@pytest.mark.parametrize(
    ("target", "signals", "reason"),
    [
        ("10s", exponential(ENVOY), "Met"),
        ("8s", exponential(ENVOY), "Met"),
        ("20s", exponential(ENVOY), "Met"),  # the bucket is wide, but holds too few to matter
        ("4500ms", always(TRAEFIK, 4.8), "CoarseBuckets"),
        ("4800ms", always(ENVOY, 4.9), "CoarseBuckets"),
        ("4500ms", exponential(TRAEFIK, mean=1.0), "CoarseBuckets"),
        ("5s", always(TRAEFIK, 4.8), "Met"),
        ("2s", always(TRAEFIK, 4.8), "Missed"),
    ],
)
def test_buckets_must_be_fine_enough_to_show_a_miss(target, signals, reason):
    harness = watching(target)
    harness.tick(signals, times=20)
    assert harness.progress.objective.reason == reason


def test_a_latency_from_behind_the_queue_never_confirms_the_objective():
    harness = watching("30s", "opentelemetry")
    harness.tick(exponential(ENVOY), times=20)
    assert harness.progress.objective.reason == "QueueHidden"


def met_for_hours():
    harness = watching("10s")
    harness.tick(exponential(ENVOY), times=800)
    assert harness.progress.objective.reason == "Met"
    return harness


def test_requests_that_pile_up_and_never_end_do_not_leave_it_met():
    harness = met_for_hours()
    for tick in range(1, 4):
        harness.tick(calm(20, completions=0.0, latency=None, in_flight=40 + 300 * tick))
    assert harness.progress.objective.reason == "RequestsNotEnding"


def test_nor_do_metrics_that_fail():
    harness = met_for_hours()
    harness.tick(DOWN, times=5)
    assert harness.progress.objective.reason == "NoMetrics"


@pytest.mark.parametrize("has_gauge", [True, False])
def test_requests_that_start_and_vanish_count_as_failed(has_gauge):
    harness = watching("10s")
    signals = exponential(ENVOY, rate=15.6)._replace(arrivals=20.0, in_flight=40.0 if has_gauge else None)
    harness.tick(signals, times=200)
    budget = harness.state.targets["web"].budget
    assert budget.slow / budget.requests == pytest.approx(0.22, abs=0.015)
    assert harness.progress.objective.reason in ("Missed", "Unreachable")


def test_a_queue_that_grows_and_drains_under_lagging_rates_is_not_counted_as_failed():
    harness, gauge = watching("30s"), [40] * 20 + [200, 400, 600, 400, 200] + [40] * 20
    for tick in range(4, len(gauge)):
        growth = (gauge[tick] - gauge[tick - 4]) / 60
        harness.tick(exponential(ENVOY)._replace(arrivals=20 + growth, in_flight=gauge[tick]))
        assert not harness.state.targets["web"].corrections.abandoned
