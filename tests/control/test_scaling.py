from itertools import pairwise

import pytest

from tests.builders import plan_with
from tests.control.harness import Harness, calm, overloaded
from trimtab.control.observation import Signals

FROZEN = {"evidence": "None"}


def settled_on(rate, replicas, **pool):
    """A controller that has seen a rate for so long that it expects no error, and then finds `replicas` running."""
    web = Harness(replicas, pool=pool, learning=FROZEN, serviceTime="2s")
    web.tick(Signals(rate), times=500)
    web.replicas, web.state.targets["web"].level = replicas, None
    web.state.targets["web"].guard.expected = replicas
    return web


def test_the_pool_is_the_stock_times_the_square_root_of_demand():
    web = settled_on(32, 33, stock=1.9, idle=1)
    assert web.tick(calm(32)).replicas == 40  # 32 + 1.9 * √(32 / 2), rounded up


@pytest.mark.parametrize(("replicas", "after"), [(36, 36), (35, 40)])
def test_the_pool_is_refilled_only_below_the_idle_threshold(replicas, after):
    assert settled_on(32, replicas, stock=1.9, idle=0.5).tick(calm(32)).replicas == after


def test_a_surplus_drains_at_the_expiration_rate():
    web = settled_on(18, 118, stock=0, expiration="10m")
    web.tick(Signals(18), times=40)
    assert web.replicas == 55  # 18 + 100/e, rounded up


def test_a_new_policy_keeps_more_spare_until_it_knows_the_traffic():
    web = Harness(40, learning=FROZEN, serviceTime="2s")
    web.tick(Signals(32), times=300)
    assert web.counts[2] >= 48
    assert web.replicas == 40


@pytest.mark.parametrize("ticks", range(40, 56, 3))
def test_a_surge_is_met_in_one_tick_whatever_probe_is_running(ticks):
    web = Harness(14, learning={"window": "30s", "evidence": "Live"})
    web.tick(calm(10), times=ticks)
    decision = web.tick(calm(50))
    assert decision.replicas >= 50
    assert decision.why.reason in ("PoolRefilled", "Backlog")


def test_completions_that_flatten_do_not_hide_an_overload():
    web = Harness(14, metrics={"preset": "opentelemetry"})
    web.tick(calm(10)._replace(arrivals=None), times=20)
    assert web.tick(calm(14, in_flight=20 + 15 * 26)._replace(arrivals=None)).replicas >= 40


def test_a_demand_that_hovers_does_not_flap_the_count():
    web = Harness(6, pool={"stock": 0, "idle": 1}, learning=FROZEN)
    for _ in range(60):
        web.tick(calm(4.9))
        web.tick(calm(5.1))
    assert sum(a != b for a, b in pairwise(web.counts)) <= 1


@pytest.mark.parametrize(("tolerance", "grows"), [(0, True), (0.1, False)])
def test_growth_of_eight_percent_is_hidden_only_on_request(tolerance, grows):
    web = Harness(
        100, pool={"stock": 0, "idle": 1}, learning=FROZEN, serviceTime="2s", scaleUp={"tolerance": tolerance}
    )
    web.tick(Signals(99.5), times=400)
    before = web.replicas
    web.tick(Signals(107.5), times=40)
    assert (web.replicas > before) == grows


def test_changes_keep_to_the_rate_limits():
    limits = {"podsPerMinute": 3, "percentPerMinute": 0}
    web = Harness(10, scaleUp=limits, scaleDown=limits, pool={"expiration": "1s"})
    assert web.tick(overloaded(100, 10), times=8).limit.reason == "RateLimited"
    assert web.counts == [13] * 4 + [16] * 4
    web.tick(calm(0), times=200)
    assert web.replicas == 1
    assert max(a - b for a, b in zip(web.counts, web.counts[4:], strict=False)) == 3


def test_bounds_bind_a_step_size_that_is_far_too_large():
    web = Harness(20, min=15, max=25, learning={"step": 1000, "window": "15s"})
    for rate in (1, 40, 10, 0, 22):
        web.tick(calm(rate), times=40)
    assert (min(web.counts), max(web.counts)) == (15, 25)


def test_nothing_is_learned_live_from_a_probe_that_a_bound_overrode():
    web = Harness(10, max=10, learning={"window": "15s", "evidence": "Live"})
    assert web.tick(calm(9.5), times=100).limit.reason == "Maximum"
    assert web.progress.live_iterations == 0


def test_recommend_mode_follows_the_load_and_never_writes():
    web = Harness(40, mode="Recommend")
    decision = web.tick(calm(10), times=60)
    assert 10 < decision.replicas < 20
    assert set(web.counts) == {40}
    assert web.progress.replay_iterations > 0
    assert web.progress.experiment is None


def test_a_paused_policy_changes_nothing_and_keeps_what_it_learned():
    web = Harness(14)
    web.tick(calm(10), times=70)
    learned, replicas, web.plan = web.learned, web.replicas, plan_with(mode="Paused")
    assert web.tick(calm(90), times=5).hold.reason == "Paused"
    assert (web.learned, web.replicas) == (learned, replicas)


def test_a_restart_resumes_the_same_iteration_and_makes_no_cut_for_a_window():
    web = Harness(14, learning={"window": "60s"}, scaleDown={"window": "2m"})
    web.tick(calm(10), times=50)
    experiment, replicas = web.progress.experiment, web.replicas
    assert not experiment.startswith("iteration 1,")
    web.restart(after=60)
    web.tick(calm(10), times=2)
    assert web.progress.experiment == experiment
    web.tick(calm(1), times=6)
    assert web.replicas >= replicas
    web.tick(calm(1), times=4)
    assert web.replicas < replicas


def test_a_new_reset_text_discards_what_was_learned():
    web = Harness(14)
    web.tick(calm(10), times=70)
    web.plan = plan_with(learning={"reset": "1"})
    web.tick(calm(10))
    assert web.progress.replay_iterations == 0
    assert web.progress.learning.reason == "WarmingUp"


def test_an_edited_concurrency_replaces_the_fitted_one():
    web = Harness(10, concurrency=8, max=10)
    web.tick(calm(5))
    web.state.targets["web"].capacity.fit.scale(1, 0.4)
    web.plan = plan_with(concurrency=2)
    web.tick(calm(5))
    assert web.progress.concurrency == pytest.approx(2, rel=0.01)


def test_one_slow_first_request_does_not_set_the_service_time():
    web = Harness(30)
    web.tick(calm(1 / 15, latency=60))
    web.tick(calm(20), times=3)
    web.tick(calm(20.1), times=2)
    assert max(web.counts) < 80
    assert web.progress.service_seconds == pytest.approx(2, rel=0.2)


def test_even_the_first_burst_moves_the_pool_by_at_most_three_probes():
    web = Harness(
        12,
        objective={"weights": {"waiting": 1e4}},
        pool={"stock": 0.5},
        serviceTime="2s",
        learning={"evidence": "Replay"},
    )
    web.tick(Signals(10), times=10)
    web.tick(Signals(14), times=4)
    web.tick(Signals(10), times=10)
    assert web.progress.replay_iterations == 1
    assert max(map(abs, web.learned[0])) == 3


def test_the_stabilization_window_follows_a_scale_up_and_not_a_scale_down():
    web = Harness(14, scaleDown={"window": "10m"}, pool={"expiration": "15s"})
    web.tick(calm(10), times=60)
    web.tick(calm(40), times=2)
    peak = web.replicas
    web.counts.clear()
    web.tick(calm(10), times=60)
    assert min(web.counts[:37]) >= peak > 40
    assert web.replicas < 20
