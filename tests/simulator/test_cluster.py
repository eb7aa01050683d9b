"""The simulated Deployment against queueing theory."""

import math

import numpy as np
import pytest

from tests.builders import HOUR, setup_with, traffic_of
from trimtab.control.queueing import chance_of_waiting
from trimtab_sim.cluster.deployment import SimulatedDeployment
from trimtab_sim.cluster.kernel import advance
from trimtab_sim.cluster.outcome import Outcome
from trimtab_sim.cluster.setup import draw_arrivals, new_world
from trimtab_sim.cluster.world import ARRIVED, BUSY_SLOTS, REPLICAS, SECONDS, STARTING, WAITING
from trimtab_sim.sampling import DETERMINISTIC, EMPIRICAL, EXPONENTIAL, LOGNORMAL, PARETO, Sampler, sampler
from trimtab_sim.stats import estimate
from trimtab_sim.traffic import Traffic

SIGNALS = frozenset({"arrivals", "completions", "inFlight", "waiting", "latency", "rejected"})


def erlang_c(load, slots):
    blocked = 1.0
    for server in range(1, slots + 1):
        blocked = load * blocked / (server + load * blocked)
    return blocked / (1 - load / slots * (1 - blocked))


def left_alone(setup, seed=0):
    world = new_world(setup, draw_arrivals(setup, seed))
    advance(world, math.inf)
    return Outcome.of(setup, world), world.registers[0]


def deployment(setup, signals=SIGNALS):
    return SimulatedDeployment(setup, draw_arrivals(setup, 0), signals)


def assert_agrees(values, exact):
    mean, margin = estimate(values)
    assert abs(mean - exact) < 1.6 * margin  # 99.3% or more
    assert margin < 0.05 * exact


@pytest.mark.parametrize(("rate", "replicas", "concurrency"), [(0.35, 1, 1), (10, 12, 2), (40, 9, 10)])
def test_the_mean_wait_is_erlang_c(rate, replicas, concurrency):
    setup = setup_with(traffic_of((4e5 / rate, rate)), initial=replicas, concurrency=concurrency, patience=1e4)
    slots, load = replicas * concurrency, 2 * rate
    waits = [left_alone(setup, seed)[0].per_request(WAITING) for seed in range(32)]
    assert_agrees(waits, erlang_c(load, slots) * 2 / (slots - load))


@pytest.mark.parametrize(("load", "slots"), [(0.3, 1), (0.9, 1), (1, 2), (20, 24), (20, 34), (900, 950)])
def test_the_replay_model_s_closed_form_is_close_to_erlang_c(load, slots):
    assert chance_of_waiting(load, slots) == pytest.approx(erlang_c(load, slots), rel=0.1 if slots < 3 else 0.01)


@pytest.mark.parametrize(
    ("service", "second_moment"),
    [
        (sampler(EXPONENTIAL, 2), 8),
        (sampler(DETERMINISTIC, 2), 4),
        (sampler(LOGNORMAL, 2, 0.5), 5),
        (sampler(PARETO, 2, 5), 5 * 1.6**2 / 3),
        (Sampler(EMPIRICAL, 1.0, 0.0, np.array([1.0, 1.0, 4.0])), 6),
    ],
)
def test_each_distribution_gives_the_pollaczek_khinchine_wait(service, second_moment):
    setup = setup_with(traffic_of((4e5, 0.25)), service=service, initial=1, concurrency=1, patience=1e4)
    assert service.mean == pytest.approx(2)
    assert_agrees([left_alone(setup, seed)[0].per_request(WAITING) for seed in range(8)], 0.25 * second_moment)


def test_little_s_law_holds_exactly_through_an_overload():
    outcome, totals = left_alone(setup_with(traffic_of((600, 10), (120, 60), (600, 5), (300, 0))))
    assert totals["rejected"] > 1000
    assert totals["ended"] == totals["arrived"] == outcome.requests
    assert outcome.total(BUSY_SLOTS) + outcome.total(WAITING) == pytest.approx(totals["latency_sum"], rel=1e-9)


def test_percentiles_are_those_of_the_service_time_when_nothing_waits():
    outcome, _ = left_alone(setup_with(traffic_of((10 * HOUR, 10)), initial=100, slow_after=4.0))
    assert outcome.latency(95) == pytest.approx(2 * math.log(20), rel=0.01)
    assert outcome.slow_share == pytest.approx(math.exp(-2), rel=0.02)


def test_replicas_start_late_and_drain_before_they_go():
    burst = Traffic(np.array([1e-6, 300.0]), np.array([4.0, 0.0]), exact=True)
    web = deployment(setup_with(burst, service=sampler(DETERMINISTIC, 100), initial=2))
    web.read_at(10)
    web.scale(5)
    web.read_at(20)
    web.scale(3)
    seen = web.read_at(39)
    assert (seen["replicas"], seen["ready"]) == (3, 2)
    web.scale(0)
    web.read_at(300)
    assert web.outcome().total(STARTING) == pytest.approx(2 * 10 + 29)
    assert web.outcome().total(REPLICAS) == pytest.approx(2 * 10 + 29 + 2 * 100)


def test_the_controller_sees_only_old_scrapes_of_the_exported_signals():
    web = deployment(setup_with(traffic_of((100, 0), (100, 1000)), scrape_lag=20.0), frozenset({"arrivals"}))
    assert web.read_at(134)["arrivals"] == 0
    seen = web.read_at(135)
    assert seen["arrivals"] == pytest.approx(1000, rel=0.05)
    assert seen.keys() == {"replicas", "ready", "arrivals", "cpu", "cpuRequest"}


def test_a_recording_is_replayed_exactly_and_its_gaps_are_not_scored():
    recording = Traffic(np.array([90.0, 200.0, 290.0]), np.array([900, np.nan, 450]), exact=True)
    outcome, totals = left_alone(setup_with(recording))
    assert (outcome.total(ARRIVED), outcome.total(SECONDS)) == (1350, 180)
    assert totals["arrived"] > 1350 + 600, "the gap was read as no traffic"


def test_every_controller_meets_the_same_requests():
    setup = setup_with(traffic_of((600, 10), (100, 0)))
    work = []
    for replicas in (25, 60):
        web = deployment(setup)
        web.read_at(100)
        web.scale(replicas)
        web.read_at(700)
        work.append(web.outcome().total(BUSY_SLOTS))
    assert work[0] == pytest.approx(work[1], rel=1e-9)
