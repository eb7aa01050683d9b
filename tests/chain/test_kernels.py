import numpy as np
import pytest

from trimtab.errors import InputError
from trimtab_sim.papers.chain.exact import solve
from trimtab_sim.papers.chain.model import Platform, Rule
from trimtab_sim.papers.chain.system import System
from trimtab_sim.sampling import DETERMINISTIC, EMPIRICAL, EXPONENTIAL, LOGNORMAL, PARETO, Sampler, sampler
from trimtab_sim.stats import estimate

PLATFORM, RULE = Platform(8, 6, 1, 0.2), Rule(2, 1, 0.1)
UNIT_MEANS = {
    "deterministic": sampler(DETERMINISTIC, 1),
    "lognormal": sampler(LOGNORMAL, 1, 1.5),
    "Pareto": sampler(PARETO, 1, 2.5),
    "empirical": Sampler(EMPIRICAL, 1.0, 0.0, np.array([0.0, 0.5, 2.5])),
}


def random_chain(seed):
    random = np.random.default_rng(seed)
    servers = int(random.integers(1, 8))
    platform = Platform(servers, servers * random.uniform(0.4, 1.2), random.uniform(0.7, 1.5), random.uniform(0.1, 2))
    stock, idle = random.uniform(0, servers, 2)
    return platform, Rule(stock, idle * (seed % 4 > 0), random.uniform(0.05, 1), servers * (seed % 3 == 0))


@pytest.mark.parametrize("general", [False, True])
def test_agrees_with_the_solver_within_its_confidence_intervals(general):
    misses = []
    for seed in range(30):
        platform, rule = random_chain(seed)
        system = System(platform, seed, sampler(EXPONENTIAL, 1 / platform.service_rate) if general else None)
        system.hold(rule, 200)
        batches = [system.hold(rule, 1000) for _ in range(20)]
        for values, exact in zip(zip(*batches, strict=True), solve(platform, rule), strict=True):
            mean, margin = estimate(values)
            misses.append(abs(mean - exact) / margin)
    assert np.mean(np.array(misses) <= 1) > 0.85
    assert max(misses) < 2.5


@pytest.mark.parametrize("times", UNIT_MEANS.values(), ids=UNIT_MEANS)
def test_littles_law_holds_for_service_and_start_up(times):
    means = System(PLATFORM, 0, times, times._replace(scale=5 * times.scale)).hold(RULE, 1e5)
    assert means.mean_busy == pytest.approx(6 * (1 - means.p_reject), rel=0.01)
    assert means.mean_starting == pytest.approx(5 * RULE.expiration_rate * means.mean_idle, rel=0.05)


@pytest.mark.parametrize("times", UNIT_MEANS.values(), ids=UNIT_MEANS)
def test_with_instant_start_up_losses_depend_only_on_the_mean_service_time(times):
    means = System(PLATFORM, 0, times, sampler(DETERMINISTIC, 0)).hold(RULE, 1e5)
    assert means.p_reject == pytest.approx(solve(Platform(8, 6, 1, 1e9), RULE).p_reject, rel=0.03)


@pytest.mark.parametrize("service", [None, sampler(EXPONENTIAL, 1)])
def test_windows_shorter_than_a_request_lose_nothing(service):
    system = System(PLATFORM, 0, service)
    means = np.mean([system.hold(RULE, 0.5) for _ in range(20_000)], axis=0)
    assert means == pytest.approx(solve(PLATFORM, RULE), rel=0.12)
    assert system.requests == pytest.approx(60_000, rel=0.02)


def test_a_seed_repeats_exactly():
    first, again, other = (System(PLATFORM, seed).hold(RULE, 100) for seed in (1, 1, 2))
    assert first == again != other


@pytest.mark.parametrize("seconds", [0, -1, float("nan"), float("inf")])
def test_refuses_a_window_that_would_never_end(seconds):
    with pytest.raises(InputError, match="positive, finite time"):
        System(PLATFORM, 0).hold(RULE, seconds)
