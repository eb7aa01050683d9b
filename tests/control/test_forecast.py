import math

import numpy as np
import pytest

from tests.builders import plan_with
from tests.control.harness import Harness, calm
from trimtab.control.budget import share_slower
from trimtab.control.observation import Histogram, Signals
from trimtab.control.replicas.history import adopt, learn_from_history
from trimtab.control.replicas.state import TargetState
from trimtab_sim.traffic import MONDAY

DAY, NINE = 86400, 9 * 3600


def with_history(rate_at, days, **policy):
    """A controller that has read `days` of history, up to ten minutes before nine."""
    rng, now = np.random.default_rng(0), days * DAY + NINE - 600
    history = [
        (MONDAY + time, Signals(rng.poisson(rate_at(time - 30) * 60) / 60, latency=2.0)) for time in range(60, now, 60)
    ]
    web = Harness(10, **policy)
    web.now = MONDAY + now
    web.tick(calm(rate_at(now)))
    adopt(web.state.targets["web"], learn_from_history(web.plan.targets["web"], history, 0))
    return web


def replicas_a_start_up_before_nine(web):
    web.tick(calm(5), times=38)
    assert web.now % DAY == NINE - 15
    return web.replicas


def every_morning(time):
    return 30 if NINE <= time % DAY < NINE + 3600 else 5


def on_tuesday_mornings(time):
    return every_morning(time) if time // DAY % 7 == 1 else 5


def test_a_daily_step_is_met_one_start_up_early():
    web = with_history(every_morning, 3)
    assert web.progress.forecasting
    assert replicas_a_start_up_before_nine(web) >= 25


@pytest.mark.parametrize(("days", "expected"), [(22, True), (24, False)], ids=["tuesday", "thursday"])
def test_a_weekly_step_is_expected_on_its_own_day_only(days, expected):
    assert (replicas_a_start_up_before_nine(with_history(on_tuesday_mornings, days)) >= 20) == expected


def test_traffic_that_wanders_has_no_cycle_to_trust():
    hourly = np.random.default_rng(3).uniform(5, 15, 100)
    assert not with_history(lambda time: np.interp(time / 3600, range(100), hourly), 3).progress.forecasting


def test_a_step_seen_once_is_not_expected_again():
    web = with_history(lambda time: every_morning(time) if 2 * DAY < time < 3 * DAY else 5, 3)
    assert replicas_a_start_up_before_nine(web) < 13


def test_the_forecast_can_be_turned_off():
    assert replicas_a_start_up_before_nine(with_history(every_morning, 3, learning={"forecast": False})) < 15


def test_history_gives_replay_a_day_s_head_start():
    web = with_history(lambda time: 5, 1, pool={"stock": 6})
    web.tick(calm(5))
    assert web.progress.replay_iterations > 150
    assert web.progress.stock < 0.9 * 6 * math.sqrt(5 / 2)


def test_too_little_history_teaches_nothing():
    assert learn_from_history(plan_with().targets["web"], [(MONDAY, calm(5))] * 5, 0) is None


@pytest.mark.parametrize("seconds", [0.5, 1, 5, 7])
def test_the_slow_share_is_exact_for_an_exponential_tail(seconds):
    bounds = (1, 2.5, 5, 10, math.inf)
    histogram = Histogram(bounds, tuple(40 * (1 - math.exp(-bound / 2)) for bound in bounds))
    assert share_slower(histogram, seconds) == pytest.approx(math.exp(-seconds / 2))


def test_history_with_pod_counts_teaches_what_a_pod_can_carry():
    """Single workers of 100 ms behind a random balancer, whose latency is 1 / (10 - the load per pod)."""
    plan, history = plan_with(concurrency=1, metrics={"preset": "istio"}).targets["web"], []
    for minute in range(1440):
        rate = 40 + 25 * math.sin(minute / 100)
        history.append((MONDAY + 60 * minute, Signals(completions=rate, latency=1 / (10 - rate / 8), pods=8)))
    live = TargetState()
    adopt(live, learn_from_history(plan, history, 0))
    assert live.capacity.estimate(plan).most == pytest.approx(10, rel=0.1)
    assert live.capacity.proven == pytest.approx(65 / 8, rel=0.1)
