import json

import numpy as np
import pytest

from trimtab_sim.papers.reproduce import quadratics
from trimtab_sim.papers.reproduce.experiment import Run, perform
from trimtab_sim.papers.reproduce.jackson import Trial, as_published
from trimtab_sim.papers.reproduce.product_form import EXAMPLES, steer
from trimtab_sim.papers.reproduce.quadratics import EXACT, REFINED, Setting


def test_without_noise_congo_e_matches_exact_descent_and_spsa_does_not():
    exact, congo, spsa = (
        quadratics.repeat((Setting(), name, range(3), 100)).totals.mean() for name in (EXACT, REFINED, "SPSA")
    )
    assert congo == pytest.approx(exact, rel=0.02)
    assert spsa > exact + 0.2 * abs(exact)


def test_congo_e_cuts_the_cost_of_fifteen_queues():
    history = as_published(Trial("15-fixed", "E", priced=True, seed=0, rounds=60))
    assert history.costs[0][0] == pytest.approx(150.4, abs=0.3)
    assert history.costs[-1][0] < 50


def test_the_price_makes_no_difference_to_finite_differences():
    without, given = (
        as_published(Trial("15-mix", "finite-difference", priced, 0, rounds=3)) for priced in (False, True)
    )
    assert np.array(without.points) == pytest.approx(np.array(given.points))


@pytest.mark.parametrize("name", EXAMPLES)
def test_product_form_examples_approach_their_targets(name):
    _, errors = steer((name, "bounded", 0, 2e5))
    assert errors[-1] < 0.08


@pytest.mark.parametrize(("method", "count"), [("E", 10), ("B", 10), ("Z", 17), ("spsa", 9), ("finite-difference", 16)])
def test_a_round_takes_as_many_measurements_as_the_authors(method, count):
    assert len(as_published(Trial("15-fixed", method, True, 0, rounds=1)).costs[0]) == count


@pytest.mark.parametrize("name", ["quadratic", "measurements", "sparsity", "dimension", "jackson", "product-form"])
def test_a_quick_run_gives_a_table_and_json(name):
    report = perform(name, Run(quick=True))
    assert len(report.table()[1]) == len(json.loads(json.dumps(report.rows, allow_nan=False))) > 0
