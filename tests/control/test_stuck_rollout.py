"""A rollout whose new pods never become ready, while the old ones still serve."""

import math

import pytest

from tests.control.harness import Harness, calm, overloaded
from trimtab.control.observation import Note


def signals_of(rate, pods):
    """Metrics lag, so `pods` are those that were ready a tick ago."""
    return calm(rate) if rate <= pods else overloaded(rate, pods)


class Stuck(Harness):
    """Like the Deployment controller, it splits the count and its surge between the revisions in their first ratio."""

    def __init__(self, unavailable=0.25, room=math.inf, **policy):
        super().__init__(9, **policy)
        self.tick(calm(6), times=60)
        self.first, self._room = self.replicas, room
        self._share = (self.first - int(unavailable * self.first)) / math.ceil(1.25 * self.first)
        self._served = self.ready

    @property
    def old(self):
        return round(self._share * math.ceil(1.25 * self.replicas))

    @property
    def ready(self):
        return min(self.old, self._room)

    def serve(self, rate, ticks, **facts):
        for _ in range(ticks):
            signals, self._served = signals_of(rate, self._served), self.ready
            decision = self.tick(signals, **{"ready": self.ready, "old": self.old, "rolling_out": True} | facts)
        return decision


def without_a_rollout(rate):
    web = Harness(9)
    web.tick(calm(6), times=100)
    for _ in range(40):
        web.tick(signals_of(rate, web.counts[-2]))
    return web


@pytest.mark.parametrize("unavailable", [0, 0.25, 0.5])
@pytest.mark.parametrize("paused", [False, True])
def test_the_old_revision_grows_with_the_traffic(unavailable, paused):
    web, healthy = Stuck(unavailable), without_a_rollout(18)
    web.serve(6, 40, rolling_out=not paused)
    web.serve(18, 12, rolling_out=not paused)
    assert web.ready > 18
    web.serve(18, 28, rolling_out=not paused)
    assert healthy.replicas - 1 <= web.ready <= 1.25 * max(healthy.counts)


def test_steady_traffic_gets_its_pods_back_and_no_more():
    web = Stuck()
    decision = web.serve(6, 400)
    assert web.first <= web.ready <= web.first + 1
    assert len(set(web.counts[-350:])) == 1
    assert (decision.hold.reason, decision.limit.reason) == ("RolloutInProgress", "PodsNotReady")
    assert "Only the old revision's pods start" in decision.why.message


def test_a_count_that_a_person_sets_is_not_multiplied():
    web = Stuck()
    web.serve(6, 40)
    web.replicas = 30
    web.serve(6, 40)
    assert web.replicas == 30


def test_growth_stops_when_the_old_revisions_pods_stay_pending_too():
    web = Stuck(room=10)
    web.serve(6, 40)
    web.serve(60, 200)
    assert web.ready == 10
    assert web.replicas <= 3 * 12


def test_the_old_revision_grows_when_the_new_ones_pods_are_refused():
    web, refused = Stuck(), Note("ReplicaFailure", "an admission webhook denied the image")
    web.serve(18, 40, stalled=refused)
    assert web.ready > 18


def test_the_extra_replicas_go_once_the_rollout_is_undone():
    web = Stuck()
    web.serve(6, 40)
    web.serve(18, 40)
    needed = web.ready
    assert web.replicas > 1.25 * needed
    web.tick(calm(18), times=20)
    assert 18 < web.replicas <= needed
