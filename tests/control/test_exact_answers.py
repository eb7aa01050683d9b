"""Formulas that whole simulations check only loosely, against answers worked out by hand."""

import math

import numpy as np
import pytest

from tests.builders import plan_with
from tests.control.harness import Harness, calm
from trimtab.control.observation import Signals
from trimtab.control.replicas import floor
from trimtab.control.replicas.curve import Curve
from trimtab.control.replicas.load import Meter


def curve_of_two_slots():
    """A request takes 2 s, so a pod completes one a second."""
    web = Harness(14)
    web.tick(calm(10), times=5)
    return web.state.targets["web"].curve(web.plan.targets["web"])


def test_a_burst_queues_until_patience_runs_out_and_then_loses_its_excess():
    plan, curve = plan_with(objective={"latency": {"target": "6s"}}), curve_of_two_slots()
    own = plan.targets["web"]
    # So many requests that chance does not matter: twice what the pods can serve, for 100 s.
    rate, alone, patience = 2e6, 100.0, floor.PATIENCE
    waited, rejected, slow = floor._replay(own, curve, *np.array([[1e6 * curve.work], [rate], [alone]]))
    # The queue grows by 1e6 a second until its requests are as old as their patience, and then drains at their rate.
    full, queue = 2 * patience, 2e6 * patience
    assert full < alone
    assert rejected == pytest.approx(1e6 * (alone - full), rel=1e-3)
    assert waited == pytest.approx(queue * full / 2 + queue * (alone - full) + queue * patience / 2, rel=1e-3)
    in_time = own.goal.seconds - own.goal.mean_seconds
    assert slow == pytest.approx(rate * (alone - in_time) * (1 + patience / alone), rel=1e-3)


@pytest.mark.parametrize(("arrivals", "offered"), [(None, 13.0), (11.0, 11.0)])
def test_without_a_count_of_arrivals_they_are_the_completions_and_the_growth_in_flight(arrivals, offered):
    meter = Meter()
    meter.in_flight = 20.0
    assert meter._offered(Signals(arrivals, in_flight=65.0, latency=2.0), 10.0, 2.0, 15.0)[0] == offered


def test_pods_with_one_worker_and_a_queue_each_are_mm1_queues():
    curve = Curve(service=0.5, concurrency=1.0, slots=1.0, pooling=0.0)
    # Each of four pods gets 1.2 requests a second and can serve 2, so the latency is exponential at the rate 0.8.
    # The curve uses a bound on Erlang C that holds for any real number of slots, and is 2.3% high here.
    assert curve.wait(0.6, 4) == pytest.approx(0.6 / 0.4, rel=0.03)
    assert curve.use_holding(0.6 / 0.4, 4) == pytest.approx(0.6, rel=0.03)
    assert curve.share_delayed(4.8, 4, 3.0) == pytest.approx(math.exp(-0.8 * 3) - math.exp(-2 * 3), rel=0.03)
