import numpy as np
import pytest

from tests.builders import HOUR, plan_with, setup_with, traffic_of
from trimtab_sim.cluster.setup import draw_arrivals
from trimtab_sim.cluster.world import REPLICAS
from trimtab_sim.peers import hpa, kpa
from trimtab_sim.peers.field import Field
from trimtab_sim.peers.hpa import Hpa
from trimtab_sim.peers.kpa import Kpa
from trimtab_sim.peers.planned import Fixed
from trimtab_sim.peers.tuning import Tuner
from trimtab_sim.scoring import score

PLAN = plan_with().targets["web"]
PRICES = PLAN.prices


def hpa_counts(settings, current, loads):
    proposals, counts = hpa.first_proposals(settings, current), []
    for tick, load in enumerate(loads):
        current = hpa.settle(settings, proposals, tick, current, hpa.propose(settings, current, float(load), 1.0))
        counts.append(current)
    return counts


def field_of(*pieces, **changes):
    setup = setup_with(traffic_of(*pieces), **changes)
    return Field(setup, draw_arrivals(setup, 0))


@pytest.mark.parametrize(
    ("behavior", "load", "counts"),
    [(False, 100, [4, 8, 16]), (True, 100, [5, 10, 20]), (False, 12, [4, 8, 12]), (True, 12, [5, 10, 12])],
)
def test_the_hpa_grows_at_kubernetes_rates(behavior, load, counts):
    assert hpa_counts(Hpa(behavior=behavior), 1, [load] * 3) == counts


@pytest.mark.parametrize(("load", "count"), [(110, 100), (110.5, 111), (90, 100), (89, 89)])
def test_the_hpa_ignores_a_tenth(load, count):
    assert hpa_counts(Hpa(window=0.0, behavior=True), 100, [load]) == [count]


@pytest.mark.parametrize("behavior", [False, True])
def test_the_hpa_shrinks_five_minutes_after_its_last_high_proposal(behavior):
    assert hpa_counts(Hpa(behavior=behavior), 10, [10] + [2] * 20) == [10] * 20 + [2]


def test_only_without_behavior_does_an_old_proposal_keep_the_hpa_growing():
    assert hpa_counts(Hpa(), 1, [12, 1, 1]) == [4, 8, 12]
    assert hpa_counts(Hpa(behavior=True), 1, [12, 1, 1]) == [5, 5, 5]


def test_the_hpa_s_tolerance_and_scale_up_policy_can_be_set():
    assert hpa_counts(Hpa(behavior=True, tolerance=0.0), 100, [101]) == [101]
    assert hpa_counts(Hpa(behavior=True, growth=10), 20, [100, 100]) == [22, 25]
    assert hpa_counts(Hpa(behavior=True, up_window=30.0), 10, [20, 15, 15]) == [10, 15, 15]


@pytest.mark.parametrize(("use", "count"), [(1.4, 10), (2.1, 15), (0.35, 3), (0.72, 10)])
def test_on_cpu_the_pods_that_are_starting_count_as_idle_against_growth_alone(use, count):
    assert hpa.propose_by_cpu(Hpa(), 10, 5, use, 0.7) == count


def test_the_kpa_panics_at_double_and_never_falls_for_a_minute():
    memory = kpa.first_memory(1)

    def propose(now, ready, stable, panic):
        return kpa.propose(Kpa(), memory, float(now), ready, 70.0 * stable, 70.0 * panic, 70.0)

    assert propose(2, 10, 10, 19) == 10
    assert propose(4, 10, 11, 20) == 20
    assert propose(64, 20, 1, 1) == 20
    assert propose(66, 20, 1, 1) == 10, "at most half go at once"


def test_a_restarted_kpa_begins_in_panic():
    assert kpa.propose(Kpa(), kpa.first_memory(8), 2.0, 8, 0.0, 0.0, 70.0) == 8


@pytest.mark.parametrize(
    "peer", [Hpa(0.7, 0.0, True, hpa.RATE), Hpa(0.7, 0.0, True, hpa.CPU), Kpa(), Kpa(on_rate=True)], ids=str
)
def test_a_peer_holds_a_large_steady_load_at_its_target(peer):
    outcome = field_of((HOUR, 70), initial=100).outcome(peer)
    assert outcome.mean_replicas == pytest.approx(100, rel=0.04)


@pytest.mark.parametrize(("peer", "earliest", "latest"), [(Kpa(), 60, 110), (Hpa(), 300, 400)], ids=["kpa", "keda"])
def test_with_a_minimum_of_zero_the_peers_get_there(peer, earliest, latest):
    outcome = field_of((600, 1), (1200, 0), least=0, concurrency=100, initial=1).outcome(peer)
    assert earliest < outcome.total(REPLICAS) - 600 < latest


def test_tuning_is_as_good_as_a_full_grid_and_the_clairvoyant_is_better():
    rates = 10 * np.random.default_rng(0).lognormal(0, 0.3, 120)
    field = field_of(*((60, rate) for rate in rates))

    def cost(peer):
        return field.outcome(peer).cost(PRICES)

    grid = [(target, window) for target in np.arange(0.4, 1, 0.05).tolist() for window in (0.0, 60.0, 300.0, 1200.0)]
    tuner = Tuner(field, PLAN)
    tuned = [
        (tuner.hpa(), [Hpa(*each, True, signal) for each in grid for signal in (hpa.RATE, hpa.CPU)]),
        (tuner.kpa(), [Kpa(*each, on_rate) for each in grid for on_rate in (False, True)]),
        (tuner.fixed(), [Fixed(count) for count in range(10, 40)]),
    ]
    for best, others in tuned:
        assert cost(tuner.clairvoyant()) < cost(best) <= 1.02 * min(map(cost, others))


def test_under_a_latency_target_tuning_on_the_hardest_day_is_as_good_as_a_grid_over_all_days():
    plan = plan_with(objective={"latency": {"target": "8s"}}).targets["web"]
    rates = np.random.default_rng(0).lognormal(0.5, 0.3, 3 * 144)
    field = field_of(*((600, rate) for rate in rates), slow_after=8.0, initial=3)
    grid = [Hpa(target / 100, window, True, hpa.RATE) for target in range(60, 100, 4) for window in (60.0, 300.0)]
    best = min(score(plan, field.outcome(peer)) for peer in grid)
    assert score(plan, field.outcome(Tuner(field, plan).hpa())) <= best < 10


def test_tuning_keeps_a_replica_through_the_lulls_where_cold_starts_are_dear():
    field = field_of(*[(60, 2), (420, 0)] * 8, least=0, concurrency=100, initial=1)
    best = Tuner(field, PLAN).hpa()
    assert field.outcome(Hpa()).mean_replicas < field.outcome(best).mean_replicas == pytest.approx(1)
    assert field.outcome(best).figures(PRICES)["rejected_share"] == 0
