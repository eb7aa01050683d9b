"""Each option that the papers describe, against their formulas or against the exact solver."""

import math
from itertools import islice

import numpy as np
import pytest

from trimtab.learn import Nsgd
from trimtab.learn.smooth import penalty, smooth_clamp
from trimtab_sim.papers.chain.exact import Sweep
from trimtab_sim.papers.chain.model import Platform, Rule, Weights
from trimtab_sim.papers.chain.search import best_rule
from trimtab_sim.papers.chain.system import System
from trimtab_sim.papers.chain.training import train, window_cost
from trimtab_sim.stats import estimate

PLATFORM, WEIGHTS = Platform(12, 1.0, 1.0, 0.2), Weights(1, 1, 3, 100, 10)
PLAIN = {"step": "plain", "gain_delay": 0, "probe": 1}
exact_cost = Sweep(PLATFORM, WEIGHTS).cost


@pytest.mark.parametrize(("schedule", "exponent"), [("proof", -1 / 6), ("printed", -2 / 3)])
def test_follows_algorithm_2(schedule, exponent):
    learner, theta = Nsgd(3, -9, 9, schedule=schedule, gain=0.1, windows=2, window_scale=7, **PLAIN), 3
    for n in range(1, 6):
        delta = n**exponent
        assert learner.window_length == pytest.approx(7 * math.log(n + 1))
        for sign, noise in ((1, 0.5), (1, -0.5), (-1, 2), (-1, -2)):
            assert learner.ask() == pytest.approx(theta + sign * delta)
            learner.tell(learner.ask() ** 3 + noise)
        theta -= 0.1 / n * ((theta + delta) ** 3 - (theta - delta) ** 3) / (2 * delta)
        assert learner.x == pytest.approx(theta)


@pytest.mark.parametrize("step", ["adam", "rmsprop"])
def test_adaptive_steps_follow_their_textbook_form(step):
    learner = Nsgd(3, -9, 9, step=step, gain=0.5, gain_floor=1, probe=1)
    theta, mean, square = 3, 0, 0
    for n in range(1, 6):
        for _ in range(2):
            learner.tell(learner.ask() ** 2)
        gradient = 2 * theta
        mean, square = 0.9 * mean + 0.1 * gradient, 0.95 * square + 0.05 * gradient**2
        theta -= 0.5 * (mean / (1 - 0.9**n) if step == "adam" else gradient) / math.sqrt(square / (1 - 0.95**n))
        assert learner.x == pytest.approx(theta)


def test_the_smooth_clamp_and_penalty_are_those_of_section_iv():
    clamped = [smooth_clamp(theta, 0, 10, 0.5) for theta in (-1, 0, 0.25, 4, 10, 11)]
    psi = math.exp(-0.25)
    blend = math.exp(0.5) / 6 * (1 - psi) + 0.25 * psi
    assert clamped == pytest.approx([math.exp(-2) / 6, 1 / 6, blend, 4, 10 - 1 / 6, 10 - math.exp(-2) / 6])
    assert [penalty(theta, 0, 10, 0.5) for theta in (-1, 4, 12)] == pytest.approx([1.5**2, 0, 2.5**2])


def test_the_penalty_brings_back_an_estimate_that_left_the_bounds():
    learner = Nsgd(5, 0, 10, gain=1, smooth_edge=0.5, **PLAIN)
    for cost in (40, 0):
        learner.tell(cost)
    assert 0 < learner.x < 1e-6
    for _ in range(4):
        learner.tell(0)
    assert learner.x > 0.1


@pytest.mark.parametrize("measure", ["average", "endpoint"])
@pytest.mark.parametrize("trials", [0, 8], ids=["simple", "binomial"])
def test_a_window_measures_the_exact_cost_without_bias(measure, trials):
    system, rule = System(PLATFORM, 0), Rule(2.5, 0, 0.05, trials)
    mean, margin = estimate([window_cost(system, rule, WEIGHTS, 100, measure) for _ in range(10_000)])
    assert mean == pytest.approx(exact_cost(rule), abs=2 * margin)
    assert margin < 0.1 * mean


@pytest.mark.parametrize("start", [0, 8])
@pytest.mark.parametrize("trials", [0, 8], ids=["simple", "binomial"])
@pytest.mark.parametrize("options", [PLAIN | {"gain": 5}, {"step": "adam"}, {"step": "rmsprop"}], ids=str)
def test_learns_a_stock_near_the_exact_optimum(options, trials, start):
    def rule_at(stock):
        return Rule(stock, 0, 0.05, trials)

    learner = Nsgd(start, 0, 8, windows=2, window_scale=2000, **options)
    list(islice(train(learner, System(PLATFORM, 0), rule_at, WEIGHTS), 60))
    assert exact_cost(rule_at(learner.x)) < 1.02 * min(exact_cost(rule_at(stock)) for stock in np.arange(0, 8, 0.5))


def test_simultaneous_perturbation_learns_three_parameters():
    def rule_at(point):
        return Rule(point[0], point[1], 10 ** point[2])

    learner = Nsgd([1, 1, -1], [0, 0, -4], [6, 6, 0], window_scale=5000)
    list(islice(train(learner, System(PLATFORM, 0), rule_at, WEIGHTS), 150))
    assert exact_cost(rule_at(learner.x)) < 1.03 * exact_cost(best_rule(exact_cost, PLATFORM, Rule(1, 1, 0.1)))
