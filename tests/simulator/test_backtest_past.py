import math
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from benchmarks.histories import history_of
from benchmarks.replica_cases import TARGET, outcome_of
from benchmarks.service_cases import Service
from trimtab.control.observation import Histogram, Signals
from trimtab.control.plan import make_plan
from trimtab.errors import InputError
from trimtab.policy.load import parse_spec
from trimtab.prometheus.record import Record
from trimtab_sim.backtest import buckets
from trimtab_sim.backtest.from_past import quick_backtest, replay_of
from trimtab_sim.backtest.past import past_of
from trimtab_sim.backtest.report import render
from trimtab_sim.backtest.stated import Stated
from trimtab_sim.backtest.summary import as_json
from trimtab_sim.backtest.workload import Workload
from trimtab_sim.cluster.setup import draw_arrivals
from trimtab_sim.peers.field import Field
from trimtab_sim.peers.hpa import RATE, Hpa
from trimtab_sim.peers.planned import Fixed
from trimtab_sim.traffic import from_rates

HOURS = 9
SERVICES = {
    "workers": Service("10s", 8, {"service": {"mean": "2s"}, "concurrency": 2, "balancer": "random"}),
    "threads": Service(
        "5s",
        4,
        {"service": {"mean": "200ms"}, "io": {"mean": "800ms"}, "cores": 1, "concurrency": 200, "balancer": "random"},
    ),
    "batches": Service(
        "30s", 4, {"service": {"mean": "4s"}, "crowding": 0.05, "concurrency": 32, "balancer": "random"}
    ),
}
SERVICES["hidden"] = SERVICES["workers"]._replace(preset="opentelemetry")
SERVICES["released"] = SERVICES["workers"]._replace(
    scenario=SERVICES["workers"].scenario | {"releases": [{"at": "6h", "serviceFactor": 0.5}]}
)


def setup_of(kind):
    service, ends = SERVICES[kind], 60.0 * np.arange(1, 60 * HOURS + 1)
    waves = 1 + 0.5 * np.sin(2 * math.pi * ends / (3 * 3600))
    return service.setup(from_rates(ends, service.demand * service.capacity * waves))


@cache
def backtest(kind, scaler):
    return quick_backtest(SERVICES[kind].plan(), TARGET, history_of(setup_of(kind), scaler), seed=1)[0]


@pytest.mark.parametrize("balancer", ["random", "round-robin", "two-choices"])
@pytest.mark.parametrize("shape", [("workers", 2, 0, 0), ("threads", 1, 0.3, 0), ("batches", 32, 0, 0.05)])
def test_the_fits_formulas_agree_with_the_simulator(shape, balancer):
    kind, size, io, crowding = shape
    workload, plan = Workload(kind, balancer, size, 0.1, io, crowding), SERVICES["workers"].plan().targets[TARGET]
    rate = 0.8 * 5 * workload.capacity
    setup = workload.scenario(30, initialReplicas=5).setup(plan, from_rates(np.array([2e5 / rate]), np.array([rate])))
    figures = Field(setup, draw_arrivals(setup, 0, 0)).outcome(Fixed(5)).figures(plan.prices)
    predicted = io + 0.1 * workload.stretch(np.array(0.8), 5)
    assert predicted == pytest.approx(workload.unloaded_latency + figures["mean_wait_seconds"], rel=0.1)


@pytest.mark.parametrize(("kind", "count"), [("workers", 14), ("threads", 7), ("batches", 7)])
def test_a_history_that_shows_the_limit_gives_the_capacity_and_an_interval_around_the_truth(kind, count):
    found, setup = backtest(kind, count), setup_of(kind)
    assert found.setup.capacity == pytest.approx(setup.capacity, rel=0.12)
    assert found.evidence.check.fits
    assert found.figures("actual")["replica_hours"] == pytest.approx(count * HOURS)
    truth = 1 - outcome_of(SERVICES[kind].plan(), replace(setup, initial=count), 0).mean_replicas / count
    assert found.saving.low < truth < found.saving.high < found.saving.low + 0.6


def test_what_really_ran_is_scored_as_the_simulator_scores_it():
    setup, ours = replace(setup_of("workers"), initial=14), backtest("workers", 14).figures("actual")
    truth = Field(setup, draw_arrivals(setup, 0, 0)).outcome(Fixed(14))
    assert ours["worst_day_slow_share"] == pytest.approx(truth.slow_share, rel=0.03)
    assert 10 < truth.latency(95) < 30
    assert 10 < ours["latency_p95_seconds"] < 30, "the histogram shows only the bucket"
    assert ours["meets_objective"] is (truth.slow_share <= 0.05)


def test_a_load_that_was_never_seen_is_not_claimed():
    found = backtest("workers", Hpa(0.35, signal=RATE))
    ran, replayed = (found.figures(name)["replica_hours"] for name in ("actual", "trimtab"))
    assert 0 < found.saving.share < 0.2 < 0.4 < 1 - replayed / ran < found.saving.high
    assert "never shows a pod with more than 0.3" in as_json(found, [], None)["verdict"]


def test_a_model_that_does_not_predict_the_rest_claims_nothing():
    found = backtest("released", 14)
    said = as_json(found, [], 2.0)
    assert (said["saving"]["share"], said["saving"]["money"], said["check"]["fits"]) == (None, None, False)
    assert said["verdict"].startswith("No saving can be claimed against the 126.0 replica-hours")
    assert "The model does not fit" in said["verdict"]


def test_a_hidden_queue_is_not_called_met():
    found = backtest("hidden", 14)
    assert (found.figures("actual")["meets_objective"], found.saving.confidence) == (None, "low")
    assert "a queue does not show" in as_json(found, [], None)["verdict"]


@pytest.mark.parametrize("includes_queue", [False, True])
def test_an_applications_own_histogram_sees_the_queue_only_if_the_policy_says_so(includes_queue):
    histogram = {"name": "http_seconds", "includesQueue": includes_queue}
    plan = plan_of(metrics={"histogram": histogram}, objective={"latency": {"percentile": 95, "target": "30s"}})
    found = quick_backtest(plan, TARGET, history_of(setup_of("workers"), 14), seed=1)[0]
    assert found.figures("actual")["meets_objective"] is (True if includes_queue else None)
    assert found.setup.exporter.sees_queue is includes_queue


@pytest.mark.parametrize(("cores", "is_blind"), [(1.2, False), (1.4, True)])
def test_a_world_in_which_the_hpa_cannot_scale_up_says_so(cores, is_blind):
    found = backtest("workers", 14)
    found = replace(found, setup=replace(found.setup, cores=math.inf, cpu_busy=1, cpu_idle=0, cpu_request=cores))
    assert any("never scales up" in line for line in as_json(found, [], None)["assumptions"]) == is_blind


def test_the_money_is_against_what_ran_and_the_page_shows_the_check():
    found = backtest("workers", 14)
    saving = as_json(found, [], 0.5)["saving"]
    assert saving["money"] == pytest.approx(0.5 * 14 * HOURS * saving["share"])
    page = render(found, "<source>", [], 0.5)
    assert all(words in page for words in ("What really ran", "Predicted", "Measured", "&lt;source&gt;"))


def steady(minutes=120, **changes):
    signals = Signals(completions=6.0, latency=0.2, pods=3.0)._replace(**changes)
    return [(1.8e9 + 60 * minute, signals) for minute in range(1, minutes + 1)]


def test_three_replicas_with_no_queue_are_not_beaten_by_running_as_many_or_more():
    found, _ = quick_backtest(SERVICES["workers"].plan(), TARGET, past_of(Record(steady(), {}, {}, None)))
    assert found.figures("actual")["mean_replicas"] == 3
    assert found.figures("actual")["latency_p95_seconds"] is None
    assert found.saving.share <= 1e-9


def test_starting_pods_are_paid_for_and_uncounted_minutes_are_left_out():
    history = steady()
    history[50:60] = [(when, signals._replace(pods=None)) for when, signals in history[50:60]]
    past = past_of(Record(history, {when: 4.0 for when, _ in history[:30]}, {}, None))
    found, notes = quick_backtest(SERVICES["workers"].plan(), TARGET, past)
    assert found.figures("actual")["replica_hours"] == pytest.approx((30 * 4 + 80 * 3) / 60)
    assert "10m with no count of the pods are left out." in notes


def test_without_pod_counts_nothing_is_fitted():
    plan, past = SERVICES["workers"].plan(), past_of(Record(steady(pods=None), {}, {}, None))
    replay = replay_of(plan.targets[TARGET], past, Stated())
    assert (replay.past, replay.world.service.mean) == (None, "0.200000000s")
    with pytest.raises(InputError, match="no count of the pods"):
        quick_backtest(plan, TARGET, past)


def test_what_is_stated_is_not_fitted():
    plan, past = SERVICES["workers"].plan().targets[TARGET], history_of(setup_of("workers"), 14)
    world = replay_of(plan, past, Stated("threads", "round-robin", 1.8)).world
    assert world.balancer == "round-robin"
    assert world.cores
    assert world.setup(plan, past.trace().traffic).unloaded_latency == pytest.approx(1.8)


BOUNDS = (0.1, 0.25, 0.5, 1.0, 2.5, math.inf)


def histogram(samples):
    return Histogram(BOUNDS, tuple(float((samples <= bound).mean()) for bound in BOUNDS))


def test_an_exponential_tail_is_interpolated_exactly():
    exact = Histogram(BOUNDS, tuple(-math.expm1(-bound / 0.3) for bound in BOUNDS))
    assert buckets.percentile_of(exact, 95) == pytest.approx(0.3 * math.log(20), rel=1e-3)
    assert buckets.share_above_lies_within(exact, 0.7) == pytest.approx((math.exp(-1 / 0.3), math.exp(-0.5 / 0.3)))
    assert buckets.share_above_lies_within(exact, 0.5) == pytest.approx((math.exp(-0.5 / 0.3),) * 2)
    assert buckets.variation_of(exact, 0.3) is None


@pytest.mark.parametrize("variation", [0.2, 0.5, 2.5])
def test_the_variation_of_service_times_is_found(variation):
    sigma = math.sqrt(math.log1p(variation**2))
    samples = 0.3 * np.random.default_rng(0).lognormal(-(sigma**2) / 2, sigma, 10**5)
    assert buckets.variation_of(histogram(samples), 0.3) == pytest.approx(variation, rel=0.15)


def judged(history, replicas=None, histograms=None, plan=None, by_cpu=False):
    past = past_of(Record(history, replicas or {}, histograms or {}, None), by_cpu)
    return quick_backtest(plan or SERVICES["workers"].plan(), TARGET, past)[0]


def plan_of(**spec):
    return make_plan(parse_spec({"targets": [{"name": TARGET}], "metrics": {"preset": "istio"}, "replicas": {}} | spec))


def test_dropping_requests_under_weights_is_no_saving():
    found, _ = quick_backtest(plan_of(replicas={"max": 6}), TARGET, history_of(setup_of("workers"), 14))
    assert found.figures("trimtab")["replica_hours"] < 0.5 * found.figures("actual")["replica_hours"]
    assert found.saving.share is None


def test_a_larger_cpu_request_is_not_trimtabs_saving():
    history = steady(completions=None, cpu=3.0, pods=8.0, cpu_request=0.5)
    history[-10:] = [(when, signals._replace(cpu_request=2.0)) for when, signals in history[-10:]]
    found = judged(history, plan=plan_of(metrics={"preset": "cpu"}), by_cpu=True)
    assert found.saving.share < 0.1


def test_the_claim_is_not_held_below_a_load_that_the_pods_really_carried():
    history = steady(360)
    history[100:104] = [(when, signals._replace(completions=30.0)) for when, signals in history[100:104]]
    assert judged(history).saving.share > -0.001


def test_a_gap_does_not_fail_the_check():
    past = history_of(setup_of("workers"), 14)
    for column in (past.load, past.pods, past.replicas, past.latency):
        column[[*range(100, 130), *range(280, 310), *range(460, 490)]] = math.nan
    assert quick_backtest(SERVICES["workers"].plan(), TARGET, past)[0].evidence.check.fits


@pytest.mark.parametrize(
    ("minutes", "within", "rejected", "met", "slow"),
    [
        (120, {10.0: 0.96}, 0.0, True, 0.04),
        (120, {10.0: 0.9}, 0.0, False, 0.1),
        (1, {10.0: 0.96}, 0.0, None, None),
        (120, {10.0: 0.96}, 0.24, None, 0.04),
        (120, {5.0: 0.4}, 0.0, None, None),
    ],
    ids=["met", "missed", "hardly any histogram", "refusals that may be quick", "a target beyond the last bound"],
)
def test_what_ran_is_called_met_only_if_the_metrics_show_it(minutes, within, rejected, met, slow):
    history = steady(rejected=rejected)
    buckets = Histogram((*within, math.inf), (*within.values(), 1.0))
    ran = judged(history, histograms={when: buckets for when, _ in history[:minutes]}).figures("actual")
    assert (ran["meets_objective"], ran["worst_day_slow_share"]) == (met, slow and pytest.approx(slow))


def test_hours_with_no_pod_count_against_a_minimum_of_one():
    history = steady(240)
    asleep = {when: 0.0 for when, _ in history[60:180]}
    found = judged(history[:60] + history[180:], asleep)
    assert (found.setup.traffic.gap_seconds, found.figures("actual")["replica_hours"]) == (0, pytest.approx(6))
    assert found.figures("trimtab")["replica_hours"] >= 4


def test_a_history_with_no_requests_says_so():
    with pytest.raises(InputError, match="had no requests"):
        judged(steady(completions=0.0))
