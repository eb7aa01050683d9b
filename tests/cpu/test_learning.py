"""Where the limits go when nothing goes wrong."""

import math

import pytest

from tests.cpu.graph import Graph
from trimtab.control.observation import Histogram
from trimtab.control.progress import progress
from trimtab.control.state import dump_state, load_state

PROBING = {"learning": {}}


def test_limits_reach_the_square_root_allocation_in_bounded_cuts():
    graph = Graph()
    for _ in range(150):
        before = dict(graph.limits)
        graph.tick()
        assert all(graph.limits[name] >= 0.75 * before[name] - 1 for name in before)
    best = {name: 1000 * (use + math.sqrt(0.2 * use)) for name, use in graph.uses.items()}
    assert graph.limits == pytest.approx(best, rel=0.05)


def test_probes_find_the_service_that_nobody_waits_for():
    graph = Graph(dict.fromkeys("abcde", 0.5), cpu=PROBING)
    graph.importance["d"] = 0.0
    good = {name: each.good for name, each in graph.tick(900).items()}
    assert good.pop("d") < 620
    assert good == pytest.approx(dict.fromkeys(good, 816), rel=0.08)


def test_a_latency_objective_is_just_met():
    graph = Graph(objective={"latency": {"target": "300ms"}})
    decided = graph.tick(600)
    mean = sum(use / (graph.limits[name] / 1000 - use) for name, use in graph.uses.items()) / 20
    assert 0.025 < math.exp(-0.3 / mean) <= 0.05
    assert decided["front"].objective.reason == "Met"


def test_an_objective_that_cpu_cannot_meet_is_called_unreachable():
    graph = Graph(cpu={"max": 1}, limit=1000, objective={"latency": {"target": "300ms"}})
    decided = graph.tick(300)
    assert decided["cart"].objective.reason == "Unreachable"
    assert decided["cart"].bound.reason == "Maximum"


def test_a_limit_that_is_never_reached_is_trimmed_below_the_models():
    graph = Graph({"web": 0.2}, objective={})
    graph.containers["web"]["throttled"] = 0.0
    assert 220 < graph.tick(400)["web"].limit < 500


def test_of_two_equally_busy_services_the_more_throttled_gets_more():
    graph = Graph({"smooth": 0.5, "bursty": 0.5}, limit=700, mode="Recommend")
    graph.containers = {"smooth": {"throttled": 0.01}, "bursty": {"throttled": 0.3}}
    decided = graph.tick(30)
    assert 550 <= decided["smooth"].limit < 650 < decided["bursty"].limit < 816


@pytest.mark.parametrize("throttled", [0.95, 1.0])
def test_a_saturated_window_is_no_evidence_of_small_calls(throttled):
    graph = Graph({"web": 0.5}, limit=500, mode="Recommend")
    graph.containers["web"]["throttled"] = throttled
    assert graph.tick(30)["web"].limit == pytest.approx(1000 * (0.5 + math.sqrt(0.2 * 0.5)), abs=1)


def test_under_an_objective_probes_blame_only_the_service_that_nobody_waits_for():
    graph = Graph(dict.fromkeys("abcde", 0.5), cpu=PROBING, objective={"latency": {"target": "1s"}})
    graph.importance["d"] = 0.0
    graph.tick(900)
    corrections = {name: own.correction for name, own in graph.state.cpu.services.items()}
    assert corrections.pop("d") < -0.6
    assert corrections == pytest.approx(dict.fromkeys(corrections, 0), abs=0.2)


def test_product_form_steers_each_queue_to_its_own_target():
    targets = [{"name": "front"}, {"name": "cart", "cpu": {"queue": 4}}]
    graph = Graph(cpu={"algorithm": "ProductForm"}, targets=targets)
    graph.tick(300)
    assert graph.limits == pytest.approx({"front": 400, "cart": 1000}, rel=0.02)


def test_recommend_mode_names_the_limit_and_writes_nothing():
    decided = Graph(mode="Recommend").tick(30)["cart"]
    assert (decided.limit, decided.write) == (pytest.approx(1200, abs=1), False)


def test_a_settled_limit_is_persisted_at_a_bounded_rate_or_never():
    def times(**cpu):
        graph = Graph(cpu=cpu)
        return [graph.now for _ in range(500) if graph.tick()["cart"].persist]

    assert times(persistEvery="1h") == [3615, 7215]
    assert not times()


def test_the_stored_state_continues_exactly():
    one, other = Graph(cpu=PROBING), Graph(cpu=PROBING)
    for _ in range(200):
        other.state = load_state(dump_state(other.state))
        assert one.tick() == other.tick()
    assert one.state.cpu.probing.number > 1


def test_replica_and_cpu_probes_take_turns():
    graph = Graph({"web": 0.8}, cpu=PROBING, replicas={"max": 1, "pool": {"stock": 0}, "learning": {"window": "1m"}})
    for _ in range(800):
        before, waiting = graph.limits["web"], graph.state.targets and graph.state.targets["web"].tuning.probe
        graph.tick()
        assert not (graph.state.targets["web"].tuning.probe and graph.state.cpu.probing.names)
        assert graph.limits["web"] >= before or not waiting
    assert graph.state.cpu.probing.number > 2
    assert graph.state.targets["web"].tuning.live_iterations > 2


def test_replicas_and_limits_spend_one_error_budget_and_give_one_verdict():
    objective = {"latency": {"target": "300ms", "percentile": 95}}
    graph = Graph({"web": 0.8}, replicas={"max": 3}, objective=objective)
    graph.tick(30)
    graph.state.targets["web"].budget.slow += 5000  # as an incident that only the replicas' side had counted
    limit, allowed = graph.limits["web"], graph.state.cpu.steering.log_scale
    graph.signals = {"latency_buckets": Histogram((0.3, math.inf), (20, 20))}
    assert graph.tick(100)["web"].objective == progress(graph.plan, graph.state, "web").objective
    assert graph.decided["web"].objective.reason == "Missed"
    assert graph.state.cpu.steering.log_scale == allowed, f"the limit of {limit} was cut on an overspent budget"
