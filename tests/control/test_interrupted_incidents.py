"""An incident or a flood must not outlast what it was judged by."""

from tests.builders import plan_with
from tests.control.harness import Harness, calm, overloaded
from trimtab.control.observation import Note

PARTIAL = Note("PartialResponse", "One query failed.")


def grown(rate=10):
    harness = Harness(14)
    for tick in range(80):
        harness.tick(calm(rate + tick % 2 / 10))
    return harness


def test_partial_metrics_still_lift_the_ceiling():
    harness = grown()
    harness.tick(calm(10, latency=8.0))
    assert harness.state.targets["web"].incident
    harness.tick(calm(80, problem=PARTIAL), times=20)
    assert harness.replicas >= 80


def test_partial_metrics_end_the_discount_for_quick_answers():
    harness = grown()
    harness.tick(calm(110, latency=20 / 110, in_flight=20), times=3)
    assert harness.replicas < 20
    harness.tick(calm(105, problem=PARTIAL), times=20)
    assert harness.replicas >= 100


def test_a_new_concurrency_does_not_leave_the_incident_open():
    harness = grown()
    for _ in range(10):
        harness.tick(overloaded(10, 4))
    assert harness.state.targets["web"].corrections.abandoned
    harness.plan = plan_with(concurrency=3)
    for tick in range(20):
        harness.tick(calm(10 + tick % 2 / 10))
    own = harness.state.targets["web"]
    assert not own.incident
    assert not own.corrections.abandoned
