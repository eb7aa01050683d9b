"""Caches and conditional writes."""

from tests.kube.fakes import SPEC, FakeApi, deployment, until, watching
from trimtab.control.backend import tick
from trimtab.control.plan import make_plan
from trimtab.control.state import new_state
from trimtab.kube.backend import ClusterBackend
from trimtab.kube.client.api import ApiError
from trimtab.kube.workloads.conflicts import Claimant
from trimtab.kube.workloads.snapshots import ASLEEP
from trimtab.policy.load import parse_spec


async def one_tick(cluster, state=None, **changes):
    spec = parse_spec(SPEC | changes)
    backend = ClusterBackend(cluster, Claimant("2026", "web", "uid", "shop"), spec, make_plan(spec))
    return backend, *await tick(backend, make_plan(spec), state or new_state(0))


def cached(cluster):
    return cluster.workloads.caches["apps/v1", "Deployment"].items


async def test_a_conflict_is_read_again_and_a_write_that_landed_is_not_repeated():
    api = FakeApi(deployment("web"), deployment("db"))
    cluster = await watching(api)
    api.objects["deployments"][0] = deployment("web", replicas=2, version=2)
    backend, _, state = await one_tick(cluster, targets=[{"name": "web"}, {"name": "db"}])
    assert api.written["scale"] == [("db", 3), ("web", 3)]
    assert {name: change[:2] for name, change in backend.changes.items()} == {"db": (1, 3), "web": (2, 3)}
    assert [len(target.guard.changes) for target in state.targets.values()] == [1, 1]


async def test_endless_conflicts_end_the_tick_and_are_not_recorded_as_a_change():
    api = FakeApi(deployment())
    api.refusals["scale"] = [ApiError(409, "modified")] * 100
    backend, _, state = await one_tick(await watching(api))
    assert len(api.refusals["scale"]) == 96
    assert not backend.changes
    guard = state.targets["web"].guard
    guard.notice(make_plan(parse_spec(SPEC)).targets["web"], backend.workloads["web"], 1.0)
    assert not guard.changes


async def test_a_zero_is_ours_only_if_the_workload_says_so_when_the_state_does_not():
    api = FakeApi(deployment("web", replicas=0), deployment("db", replicas=0))
    for each, uid in zip(api.objects["deployments"], ("uid", "another"), strict=True):
        each["metadata"]["annotations"] = {ASLEEP: uid}
    _, decision, _ = await one_tick(await watching(api), targets=[{"name": "web"}, {"name": "db"}])
    assert api.written["scale"] == [("web", 3)]
    assert decision["db"].hold.reason == "ScaledToZeroByOthers"


async def test_a_late_event_does_not_undo_our_write_in_the_cache():
    api = FakeApi(deployment())
    cluster = await watching(api)
    await one_tick(cluster)
    api.changes.put_nowait(("MODIFIED", deployment()))
    await until(api.changes.empty)
    assert cached(cluster)["shop", "web"].workload.replicas == 3

    api.changes.put_nowait(("MODIFIED", deployment(replicas=2, generation=3)))
    await until(lambda: cached(cluster)["shop", "web"].workload.replicas == 2)


async def test_a_deletion_during_a_gap_in_the_watch_is_noticed():
    api = FakeApi(deployment())
    cluster = await watching(api)
    api.objects["deployments"].clear()
    api.changes.put_nowait(ApiError(410, "too old"))
    await until(lambda: not cached(cluster))
    _, decision, _ = await one_tick(cluster)
    assert decision["web"].hold.reason == "TargetNotFound"


async def test_nothing_is_written_from_a_cache_whose_watch_is_broken():
    api = FakeApi(deployment())
    cluster = await watching(api)
    api.changes.put_nowait(ApiError(403, "forbidden"))
    await until(api.changes.empty)
    _, decision, _ = await one_tick(cluster)
    assert decision["web"].hold.reason == "TargetUnreadable"
    assert not api.written["scale"]
