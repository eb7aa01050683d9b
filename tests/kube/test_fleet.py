"""Policies' loops: when they start, what they survive, and what they save."""

import asyncio
import gc
import threading
import uuid
from concurrent.futures import ThreadPoolExecutor

from tests.kube.fakes import FakeApi, deployment, policy, until, watching
from trimtab.control.replicas.state import TargetState
from trimtab.control.replicas.tuning import Tuning
from trimtab.control.state import dump_state, new_state
from trimtab.kube.client.api import ApiError
from trimtab.kube.client.shard import Shard
from trimtab.kube.loop import fleet as fleet_module
from trimtab.kube.loop.fleet import Fleet
from trimtab.kube.loop.runner import Runner, next_slot
from trimtab.kube.status.telemetry import Telemetry


async def started(*policies):
    api, telemetry = FakeApi(deployment()), Telemetry()
    api.objects["autoscalerpolicies"] = list(policies)
    cluster = await watching(api)
    fleet = Fleet(cluster, telemetry, Shard())
    await fleet.resync()
    return api, cluster, fleet, telemetry.registry.get_sample_value


def reasons(api, kind="Ready"):
    return [each["reason"] for status in api.written["status"] for each in status["conditions"] if each["type"] == kind]


def test_ticks_fall_into_a_few_slots_and_never_early():
    slots = {round(next_slot(str(uuid.UUID(int=n)), 15, 1000), 6) for n in range(500)}
    assert len(slots) == 8
    assert all(1000 <= slot < 1015 for slot in slots)


async def test_no_policy_acts_until_its_elders_are_known():
    elder, younger = policy("a", replicas={"max": 2, "serviceTime": "1s"}), policy("b")
    api, _, fleet, _ = await started(elder, younger)
    fleet.notice(younger)
    assert not fleet.complete.is_set()
    fleet.notice(elder)
    await until(lambda: {"Scaling", "RivalPolicy"} <= set(reasons(api)))
    assert api.written["scale"] == [("web", 2)]


async def test_a_loop_survives_a_bug_and_a_refused_status_and_shows_no_error_text():
    api, cluster, fleet, value = await started(policy())
    cluster.reader.faults.append(RuntimeError("password=secret"))
    api.refusals["status"] = [ApiError(500, "down")]
    fleet.notice(policy())
    await until(lambda: "Scaling" in reasons(api))
    assert [event["reason"] for event in api.written["events"]] == ["InternalError", "ScaledUp"]
    assert "secret" not in str(api.written)
    assert value("trimtab_tick_errors_total") == 1


async def test_a_status_write_that_hangs_delays_no_tick():
    async def write(method, path, body):
        if path.endswith("status"):
            await released.wait()
        return await usual(method, path, body)

    api, _, fleet, _ = await started(policy())
    usual, api.write, released = api.write, write, asyncio.Event()
    fleet.notice(policy())
    await until(lambda: api.written["scale"])
    fleet.notice(policy(generation=2, replicas={"max": 2, "serviceTime": "1s"}))
    await until(lambda: api.written["scale"] == [("web", 3), ("web", 2)])
    released.set()
    await until(lambda: [status["observedGeneration"] for status in api.written["status"]] == [1, 2])


async def test_a_refused_scale_is_reported_once_and_tried_again():
    api, _, fleet, _ = await started(policy())
    api.refusals["scale"] = [ApiError(403, "denied by a webhook")] * 2
    fleet.notice(policy())
    await until(lambda: "Scaling" in reasons(api))
    assert [event["reason"] for event in api.written["events"]] == ["ScaleFailed", "HoldEnded", "ScaledUp"]


async def test_a_stored_spec_that_the_crd_would_refuse_touches_nothing():
    broken = policy(replicas={"min": 50, "max": 10})
    api, _, fleet, _ = await started(broken)
    fleet.notice(broken)
    await until(lambda: reasons(api) == ["InvalidSpec"])
    assert "spec.replicas.min" in api.written["status"][0]["conditions"][0]["message"]
    assert not api.written["scale"]


async def test_quiet_ticks_are_saved_only_at_shutdown_and_a_copy_does_not_resume_them():
    api, _, fleet, value = await started(policy())
    fleet.notice(policy())
    await until(lambda: value("trimtab_tick_duration_seconds_count") >= 3)
    assert len(api.written["status"]) == 1
    await fleet.stop()
    _, saved = api.written["status"]

    for name, origin in (("web", "Resumed"), ("copy", "Fresh")):
        api, _, fleet, _ = await started(policy(name))
        fleet.notice(policy(name) | {"status": saved})
        await until(lambda api=api: api.written["status"])
        assert reasons(api, "StateLoaded") == [origin]
        assert api.written["status"][0]["conditions"][0] == saved["conditions"][0]


async def test_unreadable_state_is_kept_until_it_is_cleared():
    state = {"uid": policy()["metadata"]["uid"], "data": "{"}
    api, _, fleet, _ = await started(policy())
    fleet.notice(policy() | {"status": {"state": state}})
    await until(lambda: reasons(api, "StateLoaded") == ["Unreadable"])
    assert api.written["status"][0]["state"] == state
    fleet.notice(policy())
    await until(lambda: "Fresh" in reasons(api, "StateLoaded"))
    assert api.written["status"][-1]["state"] != state


async def test_state_that_makes_every_tick_fail_is_kept_and_scaling_goes_on():
    broken = new_state(0)
    broken.targets["web"] = TargetState(tuning=Tuning(offset=()))
    state = {"uid": policy()["metadata"]["uid"], "data": dump_state(broken)}
    api, _, fleet, _ = await started(policy())
    fleet.notice(policy() | {"status": {"state": state}})
    await until(lambda: "Scaling" in reasons(api))
    assert (reasons(api)[0], reasons(api, "StateLoaded")[-1]) == ("InternalError", "Unreadable")
    assert api.written["scale"] == [("web", 3)]
    assert api.written["status"][-1]["state"] == state


async def test_the_resync_ends_a_policy_whose_deletion_was_missed():
    api, _, fleet, value = await started(policy())
    labels = {"namespace": "shop", "policy": "web", "target": "web"}
    fleet.notice(policy())
    await until(lambda: value("trimtab_replicas", labels))
    api.objects["autoscalerpolicies"].clear()
    await fleet.resync()
    assert value("trimtab_replicas", labels) is None


async def test_a_deleted_policy_whose_target_never_existed_leaves_nothing_and_disturbs_no_other():
    def remains():
        gc.collect()
        return any(type(each) is Runner and each.policy.name == "orphan" for each in gc.get_objects())

    orphan = policy("orphan", targets=[{"name": "missing"}])
    api, _, fleet, _ = await started(orphan, policy())
    fleet.notice(orphan)
    fleet.notice(policy())
    await until(lambda: "TargetNotFound" in reasons(api))
    assert remains()
    fleet.forget(orphan["metadata"]["uid"])
    await until(lambda: not remains())
    fleet.notice(policy(generation=2, replicas={"min": 4, "max": 4}))
    await until(lambda: ("web", 4) in api.written["scale"])


async def test_liveness_fails_when_an_edit_is_not_delivered_between_two_resyncs():
    api, _, fleet, _ = await started(policy())
    fleet.notice(policy())
    api.objects["autoscalerpolicies"] = [policy(generation=2)]
    await fleet.resync()
    assert fleet.ailment() is None
    await fleet.resync()
    assert "watch" in fleet.ailment()


async def test_liveness_fails_when_a_tick_hangs(monkeypatch):
    monkeypatch.setattr(fleet_module, "OVERDUE_SECONDS", 0.1)
    _, cluster, fleet, _ = await started(policy())
    cluster.reader.read = lambda *_, **__: asyncio.Event().wait()
    fleet.notice(policy())
    await until(fleet.ailment)
    assert fleet.ailment() == "1 of 1 policies have stopped ticking"


async def test_a_hundred_policies_are_served_while_every_thread_is_busy():
    names = [f"web-{number}" for number in range(100)]
    policies = [policy(name, targets=[{"name": name}]) for name in names]
    api = FakeApi(*map(deployment, names))
    api.objects["autoscalerpolicies"] = policies
    fleet, released, loop = (
        Fleet(await watching(api), Telemetry(), Shard()),
        threading.Event(),
        asyncio.get_running_loop(),
    )
    loop.set_default_executor(ThreadPoolExecutor(1))
    loop.run_in_executor(None, released.wait)
    try:
        await fleet.resync()
        for each in policies:
            fleet.notice(each)
        await until(lambda: len(api.written["scale"]) == len(names))
    finally:
        released.set()
