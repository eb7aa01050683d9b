import csv
import math
from pathlib import Path

import numpy as np
import pytest

from trimtab_sim.papers.chain.exact import Sweep, count_states, solve
from trimtab_sim.papers.chain.model import Means, Platform, Rule, Weights
from trimtab_sim.papers.chain.search import best_rule, best_stock
from trimtab_sim.papers.chain.stationary import Transitions, stationary

with Path(__file__).with_name("ctmc-reference.csv").open() as file:
    REFERENCE = [
        (Platform(int(row[0]), *map(float, row[1:4])), Rule(*map(float, row[4:7])), Means(*map(float, row[7:])))
        for row in list(csv.reader(file))[1:]
    ]
SMALL = Platform(8, 2.0, 1.0, 0.2)
WEIGHTS = Weights(1, 1, 5, 50, 20)


# A row of 50 servers takes a second, so this takes one of each kind. benchmarks/chain_speed.py checks them all.
@pytest.mark.parametrize("row", [17, 26, 35, 36, 37, 38])
def test_matches_the_reference_even_in_the_smallest_probabilities(row):
    platform, rule, expected = REFERENCE[row]
    assert solve(platform, rule) == pytest.approx(expected, rel=1e-7, abs=0)


def test_a_sweep_matches_the_reference_with_fewer_servers():
    for platform, rule, expected in REFERENCE[22:32]:
        assert Sweep(platform, WEIGHTS).means(rule) == pytest.approx(expected, abs=1e-5)


def test_a_sweep_keeps_the_servers_that_a_heavy_rejection_weight_needs():
    platform, rule, weights = Platform(20, 0.15, 1.0, 0.1), Rule(0, 0, 0.01), Weights(rejected=1e15)
    assert Sweep(platform, weights).cost(rule) == pytest.approx(weights.cost(platform, solve(platform, rule)))


def test_instant_start_up_gives_erlangs_loss_formula():
    terms = [6**k / math.factorial(k) for k in range(13)]
    assert solve(Platform(12, 6, 1, 1e9), Rule(0, 0, 1)).p_reject == pytest.approx(terms[-1] / sum(terms), rel=1e-7)


@pytest.mark.parametrize("rates", [(1e-9, 1, 1, 1e9), (1e9, 1e-9, 1, 1), (1, 1e9, 1e9, 1e-9), (1e9, 1, 1e-9, 1e9)])
def test_flows_balance_at_extreme_rates(rates):
    arrival, service, startup, expiration = rates
    means = solve(Platform(20, arrival, service, startup), Rule(2.5, 1, expiration))
    assert startup * means.mean_starting == pytest.approx(expiration * means.mean_idle, rel=1e-9, abs=0)
    assert service * means.mean_busy / arrival + means.p_reject == pytest.approx(1, rel=1e-9)


def test_every_probability_of_a_steep_birth_and_death_chain_is_accurate():
    low = np.arange(299)
    steps = Transitions(np.r_[low, low + 1], np.r_[low + 1, low], np.repeat([1.0, 4.0], 299))
    assert stationary(steps, np.arange(300)[None], 299) == pytest.approx(0.75 / 4.0 ** np.arange(300), rel=1e-10, abs=0)


def test_counts_the_states():
    assert [count_states(servers) for servers in (1, 50)] == [5, 45_526]


def test_the_search_does_as_well_as_a_grid():
    cost = Sweep(SMALL, WEIGHTS).cost
    start = Rule(0, 0, 0.1)
    assert cost(best_stock(cost, SMALL, start)) <= min(cost(Rule(half / 2, 0, 0.1)) for half in range(17))
    grid = [Rule(s, i, rate) for s in range(6) for i in range(s + 1) for rate in np.geomspace(1e-4, 0.1, 7)]
    assert cost(best_rule(cost, SMALL, start)) <= min(map(cost, grid)) * (1 + 1e-5)
