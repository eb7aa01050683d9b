"""The election, against a Lease in memory and a clock that the tests turn."""

import asyncio
from copy import deepcopy
from types import SimpleNamespace

import pytest

from trimtab.kube import election as lease_module
from trimtab.kube.client import fence as fence_module
from trimtab.kube.client.api import ApiError
from trimtab.kube.client.fence import Fence
from trimtab.kube.election import LEASE_SECONDS, DeposedError, Lease, LeaseName


class Time:
    """Moves only when a test says so."""

    def __init__(self):
        self.now = 0.0

    async def sleep(self, seconds):
        end = self.now + seconds
        while self.now < end:  # noqa: ASYNC110
            await asyncio.sleep(0)

    async def run(self, seconds, *copies):
        for _ in range(int(seconds * 4)):
            self.now += 0.25
            for _ in range(5):
                await asyncio.sleep(0)
            # Whoever may have a write under way counts, not only whoever may begin one.
            assert sum(copy.fence.held_until > self.now for copy in copies) <= 1


@pytest.fixture
def time(monkeypatch):
    time = Time()
    for module in (fence_module, lease_module):
        monkeypatch.setattr(module, "clock", lambda: time.now)
    monkeypatch.setattr(lease_module, "asyncio", SimpleNamespace(sleep=time.sleep))
    return time


class Copy:
    def __init__(self, store):
        self.store, self.cut_off, self.fence = store, False, Fence()
        self.lease = Lease(self, LeaseName("shop", "trimtab"), self.fence)
        self.task = asyncio.create_task(self.run())

    async def run(self):
        await self.lease.acquire()
        await self.lease.keep()

    async def at_once(self, method, path, deadline, body=None):
        await asyncio.sleep(0)
        if self.cut_off:
            raise ApiError(0, "no answer")
        if method != "POST" and not self.store:
            raise ApiError(404, "not found")
        if method != "GET":
            if self.store and body["metadata"] != self.store["metadata"]:
                raise ApiError(409, "modified")
            self.store.update(body, metadata={"resourceVersion": body["metadata"].get("resourceVersion", 0) + 1})
        return deepcopy(self.store)


async def elected(time):
    store = {}
    copies = Copy(store), Copy(store)
    await time.run(2 * LEASE_SECONDS, *copies)
    assert [copy.fence.open for copy in copies] == [True, False]
    assert [copy.lease.fault for copy in copies] == [None, None]
    return copies


async def test_a_leader_that_is_cut_off_stops_before_the_standby_starts_and_then_ends(time):
    leader, standby = await elected(time)
    leader.cut_off = True
    await time.run(LEASE_SECONDS + 3, leader, standby)
    assert (leader.fence.open, standby.fence.open) == (False, True)
    leader.cut_off = False
    await time.run(3, leader, standby)
    assert isinstance(leader.task.exception(), DeposedError)


async def test_the_leader_keeps_its_term_through_an_outage_of_the_server(time):
    leader, standby = await elected(time)
    leader.cut_off = standby.cut_off = True
    await time.run(60, leader, standby)
    assert not leader.fence.open
    assert "cannot be used" in standby.lease.fault
    standby.cut_off = False
    await time.run(1, leader, standby)
    leader.cut_off = False
    await time.run(30, leader, standby)
    assert (leader.fence.open, standby.fence.open) == (True, False)


async def test_a_release_waits_for_a_write_in_doubt_and_no_longer(time):
    leader, standby = await elected(time)
    leader.task.cancel()
    leader.fence.note_unanswered()
    release = asyncio.create_task(leader.lease.release())
    await time.run(5.5, leader, standby)
    assert (leader.fence.open, standby.fence.open) == (False, False)
    await time.run(3.5, leader, standby)
    assert release.done()
    assert standby.fence.open


async def test_deleting_the_lease_does_not_make_two_leaders(time):
    leader, standby = await elected(time)
    leader.cut_off = True
    leader.store.clear()
    await time.run(LEASE_SECONDS + 3, leader, standby)
    assert standby.fence.open


async def test_a_copy_that_was_deposed_unawares_does_not_release_its_successors_lease(time):
    leader, standby = await elected(time)
    leader.task.cancel()
    await time.run(LEASE_SECONDS + 3, leader, standby)
    await leader.lease.release()
    assert (leader.store["spec"]["holderIdentity"], leader.store["spec"]["leaseTransitions"]) == (
        standby.lease.identity,
        1,
    )


async def test_a_standby_waits_out_a_longer_term_than_its_own(time):
    store = {"metadata": {"resourceVersion": 1}, "spec": {"holderIdentity": "other", "leaseDurationSeconds": 60}}
    standby = Copy(store)
    await time.run(58)
    assert not standby.fence.open
    await time.run(5)
    assert standby.fence.open


async def test_a_leader_that_cannot_renew_says_so_and_shuts_its_fence_a_write_early(time):
    leader, _ = await elected(time)
    leader.cut_off = True
    # A write may take five seconds to land, and a commit one more.
    await time.run(leader.fence.held_until - time.now - 6.5)
    assert leader.fence.open
    await time.run(1)
    assert not leader.fence.open
    assert "cannot be used" in leader.lease.fault


def test_an_unanswered_write_is_in_doubt_until_it_can_no_longer_land(time):
    fence = Fence()
    fence.note_unanswered()
    assert fence.in_doubt_until == time.now + 6
