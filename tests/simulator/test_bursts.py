from dataclasses import replace

import numpy as np
import pytest

from benchmarks.burst_cases import CASES
from benchmarks.replica_cases import TARGET, plan_of, weights
from tests.builders import run
from trimtab.control.replicas.bursts import HOUR, Bursts
from trimtab.control.replicas.floor import Floor
from trimtab_sim.cluster.outcome import DAY
from trimtab_sim.cluster.setup import draw_arrivals
from trimtab_sim.cluster.world import REJECTED, WAITING
from trimtab_sim.peers.field import Field
from trimtab_sim.peers.planned import Fixed
from trimtab_sim.scenario import world_of
from trimtab_sim.traffic import from_rates


def with_bursts(plan, starts, seconds, duration, factor=5):
    ends = np.array([*(time for start in starts for time in (start, start + seconds)), duration], dtype=float)
    traffic = from_rates(ends, np.array([4, 4 * factor] * len(starts) + [4], dtype=float))
    return world_of(service_time=2, startup_time=60).setup(plan.targets[TARGET], traffic)


def test_rare_bursts_cost_about_what_the_best_fixed_count_does():
    plan = CASES["rare"].plan(weights(10))
    setup, prices = replace(CASES["rare"].setup(plan, seed=0, days=2), learning=DAY), plan.targets[TARGET].prices
    field = Field(setup, draw_arrivals(setup, 0, 0))
    best = min(field.outcome(Fixed(count)).cost(prices) for count in range(32, 39))
    assert run(plan, setup).outcome.cost(prices) < 1.1 * best


@pytest.mark.parametrize("period", [HOUR, HOUR / 2])
def test_bursts_that_come_by_the_clock_meet_ready_pods_which_do_not_stay(period):
    plan = plan_of(weights(1))
    setup = with_bursts(plan, np.arange(600, 8 * HOUR, period), 120, 8 * HOUR)
    outcome = run(plan, setup).outcome
    first, later = outcome.between(0, HOUR), outcome.between(4 * HOUR)
    assert first.per_request(WAITING) > 2
    assert later.per_request(WAITING) < 0.3
    assert not later.total(REJECTED)
    assert later.mean_replicas < 18  # a burst needs over 20


def test_one_freak_burst_buys_no_floor():
    plan = plan_of(weights(10))
    calm, freak = (run(plan, with_bursts(plan, [2 * HOUR], 900, DAY, factor)) for factor in (1, 20))
    assert not any(freak.state.targets[TARGET].floor)
    assert freak.outcome.between(0.75 * DAY).mean_replicas < 1.5 * calm.outcome.between(0.75 * DAY).mean_replicas


def test_a_lasting_rise_does_not_multiply_the_floor():
    floor = Floor(per_base=10.0, most=39.0)
    assert (floor.replicas(base=2, work=1.0), floor.replicas(base=15, work=1.0)) == (20, 39)


def test_a_burst_is_recorded_as_it_was_and_forgotten_within_two_weeks():
    bursts = Bursts()
    for now in range(0, int(14 * DAY + HOUR), 60):
        bursts.add(now, 50.0 if HOUR <= now < HOUR + 600 else 10.0, 60.0, 60.0, lead=120.0, pool=7.0)
        if now == 13 * DAY:
            assert bursts.past == ((HOUR, 600, 10, 50, 7),)
    assert not bursts.past


def test_bursts_at_odd_minutes_are_not_expected_again():
    bursts, starts = Bursts(), [hour * HOUR + 600 + 420 * hour for hour in range(6)]
    for now in range(0, int(7 * HOUR), 15):
        bursts.add(now, 50.0 if any(0 <= now - start < 120 for start in starts) else 10.0, 15.0, 15.0, 90.0, 7.0)
        assert not bursts.due(now, 90.0)
    assert len(bursts.past) == 6
