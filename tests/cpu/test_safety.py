"""What ends a trial, and what keeps one from starting."""

import pytest

from tests.cpu.graph import RATE, Graph
from trimtab.control.observation import Bound, Histogram, Note, Workload
from trimtab.control.state import resize_refused

PROBLEM = Note("SourceUnreachable", "No answer.")
ALL_SLOW = Histogram((0.3, float("inf")), (0.0, RATE))


@pytest.mark.parametrize(
    ("objective", "signals", "reason"),
    [
        ({"weights": {"waiting": 0.2}}, {"latency": 5.0}, "LatencyBreach"),
        ({"latency": {"target": "300ms"}}, {"latency_buckets": ALL_SLOW}, "LatencyBreach"),
        ({"weights": {"waiting": 0.2}}, {"rejected": 5.0}, "LatencyBreach"),
        ({"weights": {"waiting": 0.2}}, {"problem": PROBLEM}, "SourceUnreachable"),
    ],
)
def test_harm_or_blindness_ends_a_trial_in_one_tick(objective, signals, reason):
    graph = Graph(objective=objective)
    good = graph.until_trial()
    graph.signals = signals
    assert graph.tick()["front"].hold.reason == reason
    assert graph.limits == good
    graph.tick(50)
    assert all(graph.limits[name] >= good[name] for name in good)


def test_a_breach_ends_a_round_of_probes():
    graph = Graph(cpu={"learning": {}})
    good = {name: each.good for name, each in graph.until(lambda d: d["cart"].why.reason == "Probing").items()}
    graph.signals = {"latency": 5.0}
    graph.tick()
    assert graph.limits == good
    assert not graph.state.cpu.probing.names


def test_a_rollout_a_restart_or_a_reset_ends_a_trial():
    for disturb in (
        lambda graph: setattr(graph, "workload", Workload(1, 1, rolling_out=True)),
        lambda graph: setattr(graph, "workload", Workload(1, 0)),
        lambda graph: graph.containers["front"].update(restarts=1),
        lambda graph: setattr(graph, "now", graph.now + 600),
        lambda graph: graph.edit(cpu={"learning": {"reset": "again"}}),
    ):
        graph = Graph()
        good = graph.until_trial()
        disturb(graph)
        graph.tick()
        assert graph.limits == good


def test_after_a_crash_the_record_outranks_the_pods():
    graph = Graph(limit=900)
    graph.containers["cart"]["recorded"] = 1500
    assert graph.tick()["cart"].limit == 1500


def test_a_spike_after_a_quiet_night_is_met_by_raises():
    graph = Graph({"web": 0.002})
    assert graph.tick(200)["web"].limit == 100
    graph.uses["web"] = 1.0
    assert graph.tick()["web"].limit == 150
    assert graph.tick(30)["web"].limit > 1200


def test_a_service_that_is_starved_from_the_start_is_raised():
    graph = Graph({"web": 1.0}, limit=300)
    graph.signals = {"completions": 0.0, "latency": None, "latency_buckets": None}
    assert graph.tick(30)["web"].limit > 1000


def test_throttling_raises_a_limit_even_when_the_request_metrics_fail():
    graph = Graph({"web": 1.0}, limit=300)
    graph.signals = {"problem": PROBLEM}
    assert graph.tick(30)["web"].limit > 1000


def test_without_requests_nothing_is_cut():
    graph = Graph()
    graph.signals = {"completions": 0.0, "latency": None, "latency_buckets": None}
    assert graph.tick(100)["cart"].hold.reason == "TooFewRequests"
    assert set(graph.limits.values()) == {2000}


@pytest.mark.parametrize("unfit", [{"even": False}, {"warming": 1}, {"used": None}, {"pending": Note("Resizing", "")}])
def test_nothing_is_measured_on_mixed_or_starting_pods(unfit):
    graph = Graph()
    graph.containers["cart"] = unfit
    graph.tick(60)
    assert graph.state.cpu.windows == 0


@pytest.mark.parametrize(
    ("reason", "waits"), [("ResizeInfeasible", False), ("ResizeDeferred", True), ("ResizeError", True)]
)
def test_a_raise_that_is_not_granted_is_withdrawn_and_tried_later(reason, waits):
    graph = Graph({"web": 0.8}, limit=1000)
    graph.applies = False
    graph.until(lambda decided: decided["web"].limit > 1000)
    graph.containers["web"]["pending"] = Note(reason, "No room.")
    assert (graph.tick(3)["web"].limit > 1000) == waits
    assert graph.until(lambda decided: decided["web"].limit == 1000, most=15)["web"].bound.reason == reason
    graph.containers["web"] = {}
    assert graph.tick(12)["web"].limit == 1000
    graph.until(lambda decided: decided["web"].limit > 1000, most=30)


def test_a_refused_cut_teaches_nothing_and_is_not_repeated_at_once():
    graph = Graph()
    graph.applies = False
    good = graph.until_trial()
    graph.state = resize_refused(graph.plan.cpu, graph.state, "cart", 2000, Note("ResizeFailed", "No."))
    for _ in range(15):
        assert {name: each.limit for name, each in graph.tick().items()} == good


def test_the_namespaces_bounds_apply_and_are_named():
    graph = Graph(limit=1000)
    graph.containers["front"]["least"] = Bound(600, Note("LimitRange", ""))
    graph.containers["cart"]["most"] = Bound(1100, Note("ResourceQuota", ""))
    decided = graph.tick(100)
    assert graph.limits == {"front": 600, "cart": 1100}
    assert [each.bound.reason for each in decided.values()] == ["LimitRange", "ResourceQuota"]


def test_a_pause_writes_nothing_and_resumes_from_the_last_good_limits():
    graph = Graph()
    good = graph.until_trial()
    graph.edit(mode="Paused")
    assert not any(each.write for each in graph.tick().values())
    graph.edit(mode="Auto")
    graph.tick()
    assert graph.limits == good


@pytest.mark.parametrize("reason", ["ResizeInfeasible", "ResizeDeferred"])
def test_one_pod_that_cannot_be_raised_does_not_drag_the_others_down(reason):
    graph = Graph({"web": 1.5})
    good = graph.tick(60)["web"].good
    graph.containers["web"] = {"limit": 250, "highest": good, "even": False, "pending": Note(reason, "Full.")}
    assert {graph.tick()["web"].limit for _ in range(40)} == {good}


@pytest.mark.parametrize("facts", [{"template": 4000}, {"identity": "another container"}, None], ids=str)
def test_a_limit_that_the_owner_raised_is_not_undone_at_a_stroke(facts):
    graph = Graph({"web": 0.05})
    assert graph.tick(200)["web"].limit < 300
    if facts is None:
        graph.edit(mode="Paused")
        graph.tick()
        graph.edit(mode="Auto")
    graph.limits["web"], graph.uses["web"], graph.containers["web"] = 4000, 3, facts or {}
    assert graph.tick()["web"].limit == 4000


def test_a_lasting_breach_that_cpu_does_not_cause_gives_its_raises_back():
    graph = Graph({"web": 3})
    graph.signals = {"rejected": 1.5}
    assert graph.tick(40)["web"].limit == 4000
    graph.uses["web"] = 0.2
    assert graph.tick(60)["web"].limit == 2000, "the template's"


def test_without_metrics_a_low_limit_returns_to_the_template_s_after_five_minutes():
    graph = Graph({"web": 0.002})
    graph.tick(200)
    graph.containers["web"] = {"used": None, "problem": Note("SourceUnreachable", "Down.")}
    assert graph.tick(20)["web"].limit == 100
    assert graph.tick()["web"].limit == 2000


def test_a_release_s_new_pods_get_the_tuned_limit_and_no_window_spans_it():
    graph = Graph({"web": 0.05})
    tuned = graph.tick(200)["web"].good
    windows, graph.applies = graph.state.cpu.windows, False
    graph.workload, graph.containers["web"] = Workload(2, 2, rolling_out=True), {"highest": 2000, "even": False}
    graph.tick(10)
    graph.workload, graph.containers["web"], graph.limits["web"] = Workload(1, 1), {}, 2000
    decided = graph.tick()["web"]
    assert (decided.limit, decided.write) == (tuned, True)
    assert (graph.state.cpu.windows, graph.state.cpu.window.seconds) == (windows, 0)


def test_a_new_maximum_of_the_namespace_starves_no_pod():
    graph = Graph({"web": 1.5})
    before = graph.tick(60)["web"].limit
    graph.containers["web"] = {"most": Bound(50, Note("LimitRange", "It has a max of 50m."))}
    assert {graph.tick()["web"].limit for _ in range(40)} == {before}
    assert graph.decided["web"].bound.reason == "LimitRange"


def test_an_alarm_s_raises_are_not_given_back_on_stale_metrics():
    graph = Graph({"web": 3})
    graph.signals = {"rejected": 1.5}
    raised = graph.tick(40)["web"].limit
    graph.uses["web"], graph.signals["problem"] = 0.2, Note("StaleMetrics", "The data is old.")
    assert graph.tick(40)["web"].limit == raised > 2000


def test_only_a_maximum_that_was_written_cuts_a_large_limit():
    for cpu, first in (({}, 12000), ({"max": "8"}, 8000)):
        graph = Graph({"web": 7.0}, limit=12000, cpu=cpu)
        graph.containers["web"] = {"template": 12000}
        assert graph.tick()["web"].limit == first
        assert min(graph.tick()["web"].limit for _ in range(200)) > 7000


@pytest.mark.parametrize("source", ["a LimitRange's default", "a template that Trimtab lowered"])
def test_the_safe_limit_is_the_owner_s_wherever_it_came_from(source):
    lowered = "lowered" in source
    graph = Graph({"web": 0.002}, cpu={"persistEvery": "1h"} if lowered else {})
    graph.containers["web"] = {} if lowered else {"template": None}
    assert graph.tick(200)["web"].limit == 100
    graph.containers["web"] = {"template": 100, "owners": 2000} if lowered else {"template": None}
    assert graph.tick()["web"].recovery == 2000
    graph.containers["web"] |= {"used": None, "problem": PROBLEM}
    assert graph.tick(25)["web"].limit == 2000


def test_an_owner_who_lowers_the_template_lowers_the_safe_limit():
    graph = Graph({"web": 0.002})
    graph.tick(200)
    graph.containers["web"] = {"template": 700}
    assert graph.tick()["web"].recovery == 700


def test_a_lowered_template_does_not_turn_the_default_maximum_into_a_cut():
    graph = Graph({"web": 7.0}, limit=12000)
    graph.containers["web"] = {"template": 12000}
    before = graph.tick(200)["web"].limit
    graph.containers["web"] = {"template": 4000}
    assert graph.tick()["web"].limit == before > 7000


def test_a_slow_start_under_a_higher_limit_is_no_failed_resize():
    graph = Graph({"web": 0.05})
    graph.tick(200)
    graph.workload, graph.containers["web"] = Workload(1, 0), {"limit": 2000, "used": None}
    graph.tick(40)
    graph.workload = Workload(1, 1)
    assert graph.tick()["web"].hold is None


def test_a_minimum_above_the_quota_is_not_recorded_as_good():
    graph = Graph({"web": 0.2}, limit=1000, cpu={"min": "2500m"})
    graph.containers["web"]["most"] = Bound(1600, Note("ResourceQuota", ""))
    assert graph.tick()["web"].good == 1000
    for _ in range(30):
        decided = graph.tick()["web"]
        assert (decided.limit, decided.good, decided.bound.reason) == (1600, 1600, "ResourceQuota")


@pytest.mark.parametrize("cpu", [{"min": "3"}, {}], ids=["a minimum", "saturation"])
@pytest.mark.parametrize("reason", ["ResizeDeferred", "ResizeInfeasible"])
def test_only_a_limit_that_was_in_force_is_ever_good(cpu, reason):
    graph = Graph({"web": 1.0}, limit=250, cpu=cpu)
    graph.applies, graph.containers["web"] = False, {"pending": Note(reason, "No room.")}
    assert {graph.tick()["web"].good for _ in range(80)} == {250}
    graph.applies, graph.containers["web"] = True, {}
    raised = graph.until(lambda decided: decided["web"].limit > 250)["web"].limit
    assert graph.tick()["web"].good == raised


@pytest.mark.parametrize("signals", [{}, {"rejected": 5.0}], ids=["saturated", "breached"])
def test_one_sample_of_cpu_use_causes_one_raise(signals):
    graph = Graph({"web": 0.3}, limit=200, interval="5s")
    graph.signals = {"latency": 0.01} | signals
    assert graph.until(lambda decided: decided["web"].limit > 200)["web"].limit == 300
    for tick in range(1, 12):
        graph.containers["web"] = {"used": 0.3, "throttled": 1.0, "age": 20 + 5 * tick}
        assert graph.tick()["web"].limit == 300
    graph.containers["web"]["age"] = 30
    assert graph.tick(6)["web"].limit > 300


def test_a_window_starts_with_the_first_samples_taken_after_a_raise_was_granted():
    graph = Graph({"web": 0.1}, limit=250, cpu={"min": "500m"}, interval="5s")
    graph.applies, graph.containers["web"] = False, {"age": 42}
    graph.tick(10)
    graph.limits["web"] = 500
    graph.tick(8)
    assert graph.state.cpu.window.seconds == 0
    graph.tick()
    assert graph.state.cpu.window.seconds == 5


def test_a_starved_start_does_not_inflate_the_first_guess():
    def first_guess(limit):
        graph = Graph({"web": 0.3}, limit=limit, objective={"latency": {"target": "300ms"}})
        return graph.until(lambda _: graph.state.cpu.windows)["web"].limit

    # The guard takes the first from 100m to 507m.
    assert first_guess(100) == first_guess(507)
