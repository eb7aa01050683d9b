"""The kernel's quota periods."""

import pytest

from benchmarks.quota_fidelity import Case, requests, simulated, started
from trimtab.control.cpu import quota
from trimtab_sim.network.kernel import advance, counters, create, set_load, set_quotas
from trimtab_sim.network.model import Call, Network, Service


def served(work, limit, rate, seconds, replicas=1, **options):
    world = create(Network((Service("a", **options),), {"job": Call("a", work)}), limit, replicas=replicas)
    set_load(world, rate)
    advance(world, seconds)
    return world, counters(world)


@pytest.mark.parametrize(
    ("case", "median", "p95", "throttled"),
    [
        (Case(1, 0.001, 150, 175, 15, 1), 1.1, 19.2, 0.32),
        (Case(1, 0.005, 20, 150, 30, 1), 5.8, 161.1, 0.37),
        (Case(1, 0.005, 20, 250, 30, 1), 4.3, 28.4, 0.07),
        (Case(1, 0.04, 4, 400, 60, 1), 40.1, 431.5, 0.36),
        (Case(4, 0.005, 20, 150, 30, 1), 5.7, 210.3, 0.41),
        (Case(4, 0.04, 4, 250, 60, 1), 111.8, 1243.8, 0.66),
    ],
)
def test_agrees_with_what_real_cgroups_did_to_the_same_requests(case, median, p95, throttled):
    found = simulated(case)
    assert (1000 * found.median, 1000 * found.p95) == pytest.approx((median, p95), rel=0.25)
    assert found.throttled == pytest.approx(throttled, abs=0.1)


def test_the_real_processes_are_given_the_simulators_requests():
    case = Case(4, 0.005, 20, 4000, 10, 3)
    world, (arrivals, works) = started(case), requests(case)
    advance(world, case.seconds)
    set_load(world, 0)
    advance(world, 2 * case.seconds)
    assert (counters(world).completed, counters(world).cpu_seconds[0]) == (len(arrivals), pytest.approx(works.sum()))


def test_a_call_within_the_quota_runs_at_full_speed():
    _, seen = served(0.005, 0.25, 0.5, 1000, deterministic=True)
    assert seen.latency_sum / seen.completed == pytest.approx(0.005)
    assert seen.throttled_periods[0] == 0
    assert seen.periods[0] == pytest.approx(2 * seen.completed, rel=0.1), "only its own period and the next count"


@pytest.mark.parametrize(("threads", "limit"), [(1, 0.01), (1, 0.25), (8, 0.25), (8, 3)])
def test_an_overloaded_pod_gets_its_limit_and_no_more(threads, limit):
    _, seen = served(0.05, limit, 200, 100, threads=threads)
    assert seen.cpu_seconds[0] == pytest.approx(100 * limit, rel=0.01)
    assert seen.throttled_periods[0] == pytest.approx(1000, abs=3)


def test_one_thread_is_never_throttled_at_one_core():
    _, seen = served(0.05, 1, 200, 100, threads=1)
    assert (seen.cpu_seconds[0], seen.throttled_periods[0]) == (pytest.approx(100, rel=0.001), 0)


def test_a_call_cannot_spend_the_quota_of_another_pod():
    one, ten = (served(0.05, 0.1, 0.05, 4000, replicas, deterministic=True)[1] for replicas in (1, 10))
    assert ten.latency_sum / ten.completed == pytest.approx(one.latency_sum / one.completed, rel=0.1)
    assert ten.latency_sum / ten.completed > 0.3


def test_a_cut_leaves_no_debt_for_what_the_old_quota_allowed():
    world, _ = served(0.05, 8, 400, 1)
    advance(world, world.pods["period_end"][0] + 0.09)
    before = counters(world)
    set_quotas(world, 0.1)
    advance(world, before.now + 5)
    assert (counters(world).cpu_seconds - before.cpu_seconds)[0] == pytest.approx(0.5, abs=0.04)


@pytest.mark.parametrize(
    ("work", "use", "limit"),
    [(0.0005, 1, 1.1), (0.001, 0.2, 0.3), (0.005, 0.1, 0.25), (0.01, 0.6, 0.9), (0.05, 0.2, 0.4), (0.2, 0.1, 0.2)],
)
def test_the_controllers_formulas_find_the_size_of_a_call_and_its_delay(work, use, limit):
    seconds = max(2e4 * work / use, 500)
    seen, free = (served(work, cores, use / work, seconds)[1] for cores in (limit, 100))
    grain = quota.grain(use, limit, seen.throttled_periods[0] / seen.periods[0])
    stalled = (seen.length_seconds - free.length_seconds)[0] / seconds
    assert quota.stalled(use, limit - use, grain) == pytest.approx(stalled, rel=0.35)
    if work < quota.PERIOD:  # the size of a longer call hardly shows, and hardly matters
        assert grain == pytest.approx(work, rel=0.35)
