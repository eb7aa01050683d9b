"""What the controller does when its inputs or its target are in trouble."""

import math

import pytest

from tests.builders import plan_with
from tests.control.harness import DOWN, Harness, calm, overloaded
from trimtab.control.observation import Histogram, Note, Signals
from trimtab.control.state import resumed, write_failed

PARTIAL = Note("PartialData", "A store is missing.")


@pytest.fixture
def web():
    harness = Harness(14)
    harness.tick(calm(10), times=45)
    harness.counts = [harness.replicas]
    return harness


@pytest.mark.parametrize(
    ("signals", "facts", "reason"),
    [
        (DOWN, {}, "Unreachable"),
        (Signals(), {}, "NoRequestRate"),
        (calm(1, problem=PARTIAL), {}, "PartialData"),
        (calm(1), {"rolling_out": True}, "RolloutInProgress"),
        (calm(1), {"workload": Note("TargetNotFound", "It is gone.")}, "TargetNotFound"),
    ],
)
def test_trouble_holds_the_count_teaches_nothing_and_says_why(web, signals, facts, reason):
    learned = web.learned
    assert web.tick(signals, times=40, **facts).hold.reason == reason
    assert len(set(web.counts)) == 1
    assert web.learned == learned
    assert web.tick(calm(10)).hold is None


@pytest.mark.parametrize(
    ("signals", "facts"),
    [
        (calm(40, problem=PARTIAL), {}),
        (Signals(in_flight=200, problem=PARTIAL), {}),
        (calm(40), {"rolling_out": True}),
        (calm(40), {"ready": 0}),
    ],
)
def test_an_overload_still_raises_the_count_during_a_hold(web, signals, facts):
    assert web.tick(signals, **facts).replicas >= 28


def test_no_replica_is_removed_while_none_is_ready(web):
    assert web.tick(calm(0), times=40, ready=0).hold.reason == "NoPodReady"
    assert min(web.counts) == web.counts[0]


def test_the_experiment_that_spanned_an_outage_is_discarded(web):
    assert "window 2" in web.progress.experiment
    web.tick(DOWN, times=40)
    web.tick(calm(10), times=2)
    assert web.progress.experiment == "iteration 1, window 1 of 4"


def test_a_failover_keeps_an_iteration_s_finished_windows_however_short_they_are():
    web = Harness(14, learning={"window": "4s"})
    web.tick(calm(10), times=9)
    assert web.progress.experiment == "iteration 1, window 2 of 4"
    web.restart(after=60)
    web.tick(calm(10), times=2)
    assert web.progress.experiment == "iteration 1, window 2 of 4"


@pytest.mark.parametrize(("replicas", "counts"), [(20, [20, 20, 20, 20]), (2, [2, 2, 5, 5])])
def test_the_fallback_comes_after_its_failures_and_never_lowers_the_count(replicas, counts):
    web = Harness(replicas, fallback={"replicas": 5, "afterFailures": 3})
    web.tick(DOWN, times=4)
    assert web.counts == counts


def test_a_raised_minimum_needs_no_metric(web):
    web.plan = plan_with(min=30)
    assert web.tick(DOWN).replicas == 30


def test_a_rival_is_named_and_nothing_is_written(web):
    conflict = Note("Rival", "HorizontalPodAutoscaler web also scales it.")
    assert web.tick(calm(80), times=3, conflict=conflict).hold == conflict
    assert len(set(web.counts)) == 1


def test_a_count_that_falls_once_is_restored_at_once():
    web = Harness(60, scaleUp={"podsPerMinute": 2, "percentPerMinute": 0})
    web.tick(calm(50), times=20)
    web.replicas = 1
    assert web.tick(calm(50)).replicas >= 55


@pytest.mark.parametrize("signals", [DOWN, calm(0.5, problem=PARTIAL)])
def test_a_count_that_falls_is_restored_without_good_metrics_too(web, signals):
    before, web.replicas = web.replicas, 1
    assert web.tick(signals).why.reason == "Restored"
    assert web.replicas == before


def test_the_latency_under_a_sync_does_not_steer_the_pool():
    web = Harness(14, objective={"latency": {"target": "5s"}})
    web.tick(calm(10, latency_buckets=Histogram((5, math.inf), (9.95, 10))), times=60)
    before = web.state.targets["web"].steering
    for _ in range(60):
        web.replicas = 1
        web.tick(overloaded(10, 1)._replace(latency_buckets=Histogram((5, math.inf), (0.1, 10))))
    after = web.state.targets["web"].steering
    assert (after.log_scale, after.overspend) == (before.log_scale, before.overspend)


def test_repeated_reverts_are_reported_and_backed_off_from(web):
    writes = []
    for _ in range(15):
        web.replicas = 1
        decision = web.tick(overloaded(10, 1))
        writes.append(decision.write)
    assert writes == [True, True] + [False, False, False, True] * 3 + [False], "a starved target gets a try a minute"
    assert decision.hold.reason == "OtherWriter"


def test_a_sync_that_restores_enough_replicas_is_not_fought(web):
    for _ in range(8):
        web.replicas = 40
        web.tick(calm(10), times=3)
    assert set(web.counts[-12:]) == {40}


def test_a_person_raising_the_count_several_times_is_no_revert(web):
    for replicas in (20, 30, 40):
        web.replicas = replicas
        assert web.tick(calm(10)).hold is None


def test_single_failed_reads_do_not_block_shrinking_for_ever():
    web = Harness(30, scaleDown={"window": "5m"})
    for _ in range(6):
        web.tick(calm(1), times=15)
        web.tick(DOWN)
    assert web.replicas < 6


def test_a_sudden_end_of_completions_is_held_for_a_while_as_a_possible_hang():
    web = Harness(26, metrics={"preset": "istio"})
    web.tick(Signals(completions=20, latency=2), times=60)
    before = web.replicas
    assert web.tick(Signals(completions=0), times=40).hold.reason == "NoCompletions"
    assert web.replicas == before
    web.tick(Signals(completions=0), times=60)
    assert web.replicas < 5


def test_without_metrics_the_recommendation_is_no_lower_than_the_live_count():
    web = Harness(12, mode="Recommend")
    web.tick(calm(8), times=30)
    web.replicas = 60
    assert web.tick(DOWN).replicas == 60


def test_writes_that_fail_are_not_taken_for_another_writer(web):
    for _ in range(10):
        before = web.replicas
        assert web.tick(calm(60)).write
        web.replicas, web.state = before, write_failed(web.state, "web")


def test_a_person_s_zero_is_left_alone():
    web = Harness(5, min=2)
    web.tick(calm(3), times=3)
    web.replicas = 0
    assert web.tick(calm(3), times=30).hold.reason == "ScaledToZeroByOthers"
    assert web.replicas == 0


def test_growth_stops_while_pods_stay_pending_and_shrinking_does_not():
    web = Harness(10, min=10)
    web.tick(calm(5), times=30, ready=6)
    web.plan = plan_with()
    assert web.tick(overloaded(40, 6), times=3, ready=6).limit.reason == "PodsNotReady"
    assert web.replicas == 10
    web.tick(calm(1), times=60, ready=6)
    assert web.replicas < 6


def test_one_broken_pod_does_not_stop_growth(web):
    for rate in [10] * 20 + [30] * 10:
        ready = web.replicas - 1
        web.tick(overloaded(rate, ready) if rate > ready else calm(rate), ready=ready)
    assert web.replicas > 30


def test_an_exceeded_quota_is_reported_and_stops_growth():
    quota = Note("ReplicaFailure", "exceeded quota")
    web = Harness(10)
    assert web.tick(calm(40), ready=6, stalled=quota).limit == quota
    assert web.replicas == 10


def test_growth_is_bounded_while_no_pod_is_ready(web):
    assert web.tick(calm(40), ready=0).write
    web.tick(calm(40), times=12, ready=0)
    raised = web.replicas
    assert web.tick(calm(150), times=8, ready=0).limit.reason == "PodsNotReady"
    assert web.replicas == raised


@pytest.mark.parametrize("facts", [{}, {"stalled": Note("ReplicaFailure", "exceeded quota")}])
def test_nothing_is_learned_from_a_count_that_is_not_running(web, facts):
    web.tick(calm(5), times=10, ready=2, **facts)
    learned = web.learned
    web.tick(overloaded(10, 2), times=40, ready=2, **facts)
    assert web.learned == learned


def test_no_live_probe_runs_while_a_sync_reverts_the_count():
    web = Harness(14, learning={"window": "15s", "evidence": "Live"})
    for _ in range(60):
        web.tick(calm(10))
        web.replicas = 40
    assert (web.progress.live_iterations, web.progress.experiment) == (0, None)


def test_a_pod_that_comes_and_goes_does_not_lift_the_cap_on_growth():
    web = Harness(6)
    web.tick(calm(4), times=30)
    for tick in range(120):
        ready = min(6 + (tick % 6 == 0), web.replicas)
        decision = web.tick(overloaded(10 + tick, ready), ready=ready)
    assert decision.limit.reason == "PodsNotReady"
    assert web.replicas == web.counts[60] < 100


def test_no_cut_comes_within_a_window_of_even_a_quick_restart():
    web = Harness(7, scaleDown={"window": "5m"}, pool={"expiration": "30s"})
    web.tick(calm(5), times=60)
    before, web.state = web.replicas, resumed(web.state)
    assert web.tick(calm(1), times=19).replicas == before
    assert web.tick(calm(1)).replicas < before
