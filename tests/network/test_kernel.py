import math

import numpy as np
import pytest

from trimtab_sim.network.kernel import advance, counters, create, empty, set_load, set_quotas, set_replicas
from trimtab_sim.network.layouts import CASES, jackson_cost, jackson_optimum, queues
from trimtab_sim.network.layouts_social import MIX, RATE, social_network
from trimtab_sim.network.model import Call, Network, Service, route


def started(network, quotas, rate, mix=None, **options):
    world = create(network, quotas, **options)
    set_load(world, rate, mix)
    return world


def after(world, until):
    advance(world, until)
    return counters(world)


def latency(seen):
    return seen.latency_sum / seen.completed


def single(**options):
    return Network((Service("a", period=0, **options),), {"job": Call("a", 1.0)})


def tree(*stages, **options):
    return Network(tuple(Service(name, period=0, **options) for name in "abc"), {"job": Call("a", 1.0, stages)})


@pytest.mark.parametrize("name", CASES)
def test_agrees_with_jacksons_formula(name):
    network, (rate, mix) = queues(CASES[name].size), CASES[name].load(65)
    visits, _ = network.demands(mix)
    quotas = jackson_optimum(visits, rate)
    seen = after(started(network, quotas, rate, mix), 1e5)
    assert latency(seen) == pytest.approx(jackson_cost(visits, rate, quotas) - quotas.sum(), rel=0.03)
    assert seen.length_seconds / 1e5 == pytest.approx(rate * visits / (quotas + 0.1 - rate * visits), rel=0.1)


@pytest.mark.parametrize(("name", "start", "best"), [("15-fixed", 150.52, 31.81), ("50-fixed", 352.86, 85.40)])
def test_the_fixed_workloads_have_their_known_costs(name, start, best):
    case = CASES[name]
    visits, _ = queues(case.size).demands(case.load(0).mix)
    costs = [jackson_cost(visits, 5, quotas) for quotas in (case.start, jackson_optimum(visits, 5))]
    assert costs == pytest.approx([start, best], abs=0.005)


@pytest.mark.parametrize(
    ("options", "quota", "replicas", "rate", "expected"),
    [
        ({"threads": 1, "deterministic": True}, 1, 1, 0.5, 1.5),
        ({"threads": 1}, 8, 1, 0.5, 2),
        ({"threads": 2}, 8, 1, 1, 4 / 3),
        ({"threads": 1}, 0.5, 2, 0.5, 8 / 3),
        ({"threads": 99, "deterministic": True}, 0.5, 1, 0.3, 5),
    ],
    ids=["M/D/1", "one thread uses one core", "M/M/2", "two throttled replicas", "processor sharing"],
)
def test_agrees_with_single_queue_formulas(options, quota, replicas, rate, expected):
    seen = after(started(single(**options), quota, rate, replicas=replicas), 4e5)
    assert latency(seen) == pytest.approx(expected, rel=0.03)
    assert seen.cpu_seconds[0] == pytest.approx(seen.completed, rel=0.01)
    assert seen.length_seconds[0] == pytest.approx(seen.latency_sums[0], rel=1e-3)


@pytest.mark.parametrize(
    ("stages", "expected"),
    [
        (((Call("b", 1),), (Call("c", 1),)), 3),
        (((Call("b", 1), Call("c", 1)),), 2.5),
        (((Call("b", 1), Call("c", 5, awaited=False)),), 2),
        (((Call("b", 2, ((Call("c", 2),),), chance=0.25),),), 2),
        (((), (Call("a", 1),)), 2),
    ],
    ids=["in sequence", "in parallel", "off the critical path", "cache miss", "calling itself"],
)
def test_latency_follows_the_critical_path(stages, expected):
    network = tree(*stages, threads=50)
    seen = after(started(network, 50, 1), 5e4)
    assert latency(seen) == pytest.approx(expected, rel=0.02)
    assert seen.cpu_seconds / 5e4 == pytest.approx(network.demands([1])[1], rel=0.04)


def test_the_histogram_holds_the_exponential_law_of_one_queue():
    seen = after(started(single(threads=1), 1, 0.5, bounds=[2, 4]), 2e5)
    assert seen.buckets.cumsum() / seen.completed == pytest.approx([1 - math.exp(-1), 1 - math.exp(-2), 1], abs=0.01)


def test_stopping_changes_nothing_and_the_seed_does():
    whole, pieces, other = (started(social_network(), 2, RATE, MIX, seed=seed) for seed in (1, 1, 2))
    for until in np.linspace(0, 2, 50):
        advance(pieces, until)
    for one, two in zip(after(whole, 2), counters(pieces), strict=True):
        assert one == pytest.approx(two)
    assert after(other, 2).latency_sum != counters(whole).latency_sum


def test_arrivals_do_not_depend_on_the_quotas():
    assert len({after(started(social_network(), quota, RATE, MIX), 2).requests for quota in (0.3, 3)}) == 1


def test_a_quota_applies_to_work_under_way():
    world = started(single(threads=1, deterministic=True), 0, 100)
    assert after(world, 10).cpu_seconds[0] == 0
    set_quotas(world, 0.5)
    assert after(world, 11).completed == 0
    set_quotas(world, 1)
    assert [after(world, until).completed for until in (11.49, 11.51)] == [0, 1]


def test_replicas_take_their_start_up_time_and_starting_ones_go_first():
    world = started(single(threads=1, startup=10), 1, 100, replicas=0)
    set_replicas(world, 0, 2)
    advance(world, 5)
    set_replicas(world, 0, 4)
    set_replicas(world, 0, 3)
    seen = after(world, 12)
    assert (seen.ready[0], seen.starting[0], seen.cpu_seconds[0]) == (2, 1, pytest.approx(4))
    assert after(world, 20).cpu_seconds[0] == pytest.approx(25)
    set_replicas(world, 0, 0)
    assert counters(world).completed + 3 == after(world, 100).completed


def test_rate_and_mix_change():
    world = started(Network((Service("a"), Service("b")), {name: Call(name, 0.01) for name in "ab"}), 4, 100)
    first = after(world, 100).arrivals
    set_load(world, 0)
    assert after(world, 200).arrivals.tolist() == first.tolist()
    set_load(world, 200, [1, 3])
    assert first == pytest.approx([10_000, 0], rel=0.05)
    assert after(world, 300).arrivals - first == pytest.approx([5_000, 15_000], rel=0.05)


@pytest.mark.parametrize(("backlog", "max_calls"), [(20, 1000), (1000, 20)])
def test_overload_is_refused_and_every_request_is_accounted_for(backlog, max_calls):
    network = tree((Call("b", 1), Call("c", 1)), (Call("c", 1),), backlog=backlog)
    world = started(network, [8, 0.5, 8], 3, max_calls=max_calls)
    seen = after(world, 2000)
    assert seen.length.max() <= 20
    assert seen.failed > 4 * seen.completed > 0
    set_load(world, 0)
    seen = after(world, 3000)
    assert seen.requests == seen.completed + seen.failed
    assert (seen.arrivals == seen.completions + seen.rejected).all()


def test_a_refused_call_off_the_critical_path_fails_nothing():
    seen = after(started(tree((Call("b", 1, awaited=False),), backlog=50), [8, 0, 1], 1), 500)
    assert seen.failed == 0 < seen.rejected[1]


def test_emptying_forgets_the_backlog():
    world = started(single(), 0.1, 1)
    before = after(world, 100)
    empty(world)
    set_quotas(world, 8)
    seen = after(world, 200)
    assert (seen.latency_sum - before.latency_sum) / (seen.completed - before.completed) < 1.5


def test_the_social_network_uses_the_cpu_that_its_calls_imply():
    network = social_network()
    seen = after(started(network, 3, RATE, MIX), 30)
    assert (len(network.services), seen.failed) == (27, 0)
    assert seen.cpu_seconds / 30 == pytest.approx(RATE * network.demands(MIX)[1], rel=0.15)


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda: Network((Service("a"),), {"job": route(["a", "b"], 1)}), "calls b"),
        (lambda: Network((Service("a"),) * 2, {"job": Call("a", 1)}), "different name"),
        (lambda: Call("a", 0), "work must be positive"),
        (lambda: Service("a", threads=0), "threads"),
        (lambda: Service("a", cores_per_call=math.inf), "period of 0"),
        (lambda: create(single(), math.nan), "quotas"),
        (lambda: set_replicas(create(single(), 1), 0, 65), "between 0 and 64"),
        (lambda: started(single(), 1, 1, [1, 1]), "1 weights"),
        (lambda: started(single(), 1, -1), "rate"),
        (lambda: advance(create(single(), 1), math.inf), "finite"),
    ],
)
def test_mistakes_are_named(mistake, message):
    with pytest.raises(ValueError, match=message):
        mistake()
