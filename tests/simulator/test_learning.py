"""The whole controller in simulated worlds whose truth it is not told."""

from functools import cache

import numpy as np
import pytest

from tests.builders import HOUR, plan_with, run, setup_with, traffic_of
from trimtab_sim.cluster.setup import draw_arrivals
from trimtab_sim.cluster.world import REPLICAS, WAITING
from trimtab_sim.peers.field import Field
from trimtab_sim.peers.hpa import Hpa
from trimtab_sim.sampling import EXPONENTIAL, LOGNORMAL, PARETO, sampler

PRICES = plan_with().targets["web"].prices
PRESETS = [{"preset": name} for name in ("envoy", "istio", "vllm")]
GAUGES_ONLY = {"queries": {"arrivals": "a", "inFlight": "b"}}


def restless(hours, rate=10):
    return traffic_of(*((60, each) for each in rate * np.random.default_rng(1).lognormal(-0.02, 0.2, 60 * hours)))


@pytest.mark.parametrize("metrics", [*PRESETS, GAUGES_ONLY], ids=str)
def test_the_workload_is_fitted_from_whichever_signals_there_are(metrics):
    setup = setup_with(restless(4), service=sampler(PARETO, 2, 2.5), startup=sampler(LOGNORMAL, 90, 0.2))
    learned = run(plan_with(metrics=metrics), setup).progress[-1]
    assert learned.service_seconds == pytest.approx(2, rel=0.08)
    assert learned.concurrency == pytest.approx(2, rel=0.12)
    assert 80 < learned.startup_seconds < 110


@pytest.mark.parametrize("metrics", PRESETS, ids=str)
def test_an_overstated_concurrency_is_corrected_within_the_hour(metrics):
    result = run(plan_with(metrics=metrics, concurrency=6), setup_with(restless(3)))
    assert result.progress[-1].concurrency == pytest.approx(2, rel=0.1)
    assert result.outcome.between(HOUR).per_request(WAITING) < 0.1


@pytest.mark.parametrize(
    "signals",
    [
        "arrivals inFlight",
        "arrivals inFlight waiting",
        "completions inFlight",
        "arrivals latency",
        "completions latency",
    ],
)
def test_a_start_in_an_overload_proves_no_capacity(signals):
    plan = plan_with(metrics={"queries": dict.fromkeys(signals.split(), "q")})
    for seed in range(3):
        result = run(plan, setup_with(traffic_of((HOUR / 2, 10)), initial=2, patience=600.0), seed)
        assert result.progress[-1].capacity.most < 1.3
        assert result.outcome.between(HOUR / 4).per_request(WAITING) < 0.2


@pytest.mark.parametrize(("stated", "lowest", "highest"), [(2, 2.8, 4.5), (4, 3.6, 4.4)])
def test_concurrency_is_raised_only_if_it_was_understated(stated, lowest, highest):
    setup = setup_with(restless(8, 40), service=sampler(EXPONENTIAL, 0.5), concurrency=4)
    plan = plan_with(concurrency=stated, objective={"weights": {"waiting": 1}})
    assert lowest < run(plan, setup).progress[-1].concurrency < highest


@pytest.mark.parametrize("metrics", PRESETS, ids=str)
def test_a_slower_release_is_told_from_a_lower_concurrency(metrics):
    result = run(plan_with(metrics=metrics), setup_with(restless(4), releases=((2 * HOUR, 2.0),)))
    assert result.progress[-1].service_seconds == pytest.approx(4, rel=0.08)
    assert result.progress[-1].concurrency == pytest.approx(2, rel=0.15)
    # The pool is relearned meanwhile, so the wait varies by seed: 0.02 to 0.16 s over five, for requests of 4 s.
    assert result.outcome.between(2.25 * HOUR).per_request(WAITING) < 0.15


@pytest.mark.parametrize("metrics", PRESETS[:2], ids=str)
@pytest.mark.parametrize("factor", [0.005, 10], ids=["fast errors", "slow dependency"])
def test_an_incident_neither_starves_the_recovery_nor_lingers(metrics, factor):
    setup = setup_with(traffic_of((2 * HOUR, 10)), releases=((HOUR, factor), (1.25 * HOUR, 1.0)))
    outcome = run(plan_with(metrics=metrics), setup).outcome
    assert outcome.between(1.26 * HOUR).per_request(WAITING) < 0.2
    assert outcome.between(1.75 * HOUR).mean_replicas < 1.25 * outcome.between(HOUR / 2, HOUR).mean_replicas


def test_scrapes_a_minute_apart_do_not_turn_a_step_into_a_misfit():
    setup = setup_with(traffic_of((HOUR, 5), (HOUR, 20)), scrape_interval=60.0, scrape_lag=30.0)
    result = run(plan_with(metrics={"preset": "istio"}), setup)
    assert result.progress[-1].concurrency == pytest.approx(2, rel=0.2)
    assert result.outcome.between(1.75 * HOUR).mean_replicas < 36


@cache
def excess_cost(evidence, stock):
    """Over that of the best fixed count under a steady load: 30 slots, by Erlang C."""
    plan = plan_with(pool={"stock": stock}, learning={"evidence": evidence, "step": 4})
    return run(plan, setup_with(traffic_of((12 * HOUR, 10)))).outcome.between(8 * HOUR).cost(PRICES) - 15.499


@pytest.mark.parametrize(
    ("evidence", "stock"), [("Both", 0.3), ("Both", 5), ("Replay", 0.3), ("Replay", 5), ("Live", 0.3)]
)
def test_each_source_of_evidence_repairs_a_bad_start(evidence, stock):
    assert excess_cost(evidence, stock) < 0.15 * excess_cost("None", stock)


def test_live_probes_alone_shrink_too_large_a_pool_but_slowly():
    # Where nobody waits the cost's slope is slight, and half a day has only a few live iterations. They remove 13%.
    assert excess_cost("Live", 5) < 0.9 * excess_cost("None", 5)


def test_it_is_cheaper_than_a_default_hpa():
    setup, seeds = setup_with(restless(6)), range(6)
    hpa = np.array([Field(setup, draw_arrivals(setup, seed, 0)).outcome(Hpa()).cost(PRICES) for seed in seeds])
    ratios = np.array([run(plan_with(), setup, seed).outcome.cost(PRICES) for seed in seeds]) / hpa
    assert ratios.max() < 1
    assert ratios.mean() < 0.93


def test_concurrency_that_a_full_workload_has_shown_is_not_raised():
    # With long requests and a large pool, sampling noise alone looks like queueing that fails to appear.
    setup = setup_with(traffic_of((36 * HOUR, 8)), service=sampler(EXPONENTIAL, 5), concurrency=1)
    progress = run(plan_with(concurrency=1), setup).progress
    assert max(each.concurrency for each in progress[len(progress) // 2 :]) < 1.06


def test_a_latency_target_is_met_without_waste():
    plan = plan_with(objective={"latency": {"target": "7s"}})
    result = run(plan, setup_with(restless(36), slow_after=7.0))
    assert 0.04 < result.outcome.between(12 * HOUR).slow_share < 0.05
    assert result.progress[-1].objective.reason == "Met"


def test_a_target_below_the_service_time_is_reported_and_does_not_run_away():
    result = run(plan_with(objective={"latency": {"target": "3s"}}), setup_with(restless(12), slow_after=3.0))
    assert result.progress[-1].objective.reason == "Unreachable"
    assert max(piece.mean_replicas for piece in result.outcome.pieces(HOUR)) < 30


def test_it_sleeps_through_a_silence_and_serves_what_wakes_it():
    plan = plan_with(min=0, metrics={"preset": "envoy", "queries": {"wake": "pending"}}, startupTime="10s")
    traffic = traffic_of((600, 1), (2 * HOUR, 0), (600, 1))
    outcome = run(plan, setup_with(traffic, least=0, initial=2, startup=sampler(EXPONENTIAL, 1))).outcome
    assert outcome.between(1200, 2 * HOUR).total(REPLICAS) == 0
    assert outcome.figures(PRICES)["rejected_share"] == 0
