"""When the previous autoscaler's history is read, and what a tick shows of it."""

import asyncio
from types import SimpleNamespace

import pytest

from tests.kube.fakes import SPEC, FakeApi, deployment, until, watching
from trimtab.control.decide import decide
from trimtab.control.handover.comparison import compare
from trimtab.control.observation import Signals, TargetObservation
from trimtab.control.plan import make_plan
from trimtab.control.state import new_state
from trimtab.errors import InputError
from trimtab.kube.loop import warm_start
from trimtab.kube.workloads.snapshots import of_deployment
from trimtab.policy.load import parse_spec

NOW = 1e9
STEADY = Signals(completions=5.0, latency=1.0)


class Source:
    """Two hours at four replicas, the last half hour of them under an earlier policy."""

    def __init__(self, failing=False):
        self.ends, self.failing = [], failing

    async def history(self, *_):
        return []

    async def record(self, metrics, namespace, target, start, end, *_, **__):
        self.ends.append(end)
        if self.failing:
            raise InputError("history: the source is down")
        times = [end - 300 * back for back in range(24)]
        return SimpleNamespace(history=[(when, STEADY) for when in times], replicas=dict.fromkeys(times, 4), buckets={})

    async def range(self, source, query, start, end, step):
        return [(end - 300 * back, 1.0) for back in range(6)]


async def ticked(source, monkeypatch, *managed_fields):
    monkeypatch.setattr(warm_start, "_RETRY_SECONDS", 0)
    monkeypatch.setattr(warm_start, "_REST_PER_SECOND", 0)
    warm_start._turn.cache_clear()
    found, spec = deployment(), parse_spec(SPEC)
    found["metadata"]["managedFields"] = managed_fields
    seen, plan, state = TargetObservation(of_deployment(found).workload, STEADY), make_plan(spec), new_state(0)
    start = warm_start.WarmStart(source, (await watching(FakeApi(found))).workloads, "shop")
    for tick in range(8):
        _, state = decide(plan, start.advance(spec, plan, state), {"web": seen}, NOW + tick)
        await until(lambda: not any("_try" in repr(task) for task in asyncio.all_tasks()))
    assert state.targets["web"].history_read
    return compare(plan.targets["web"], state.targets["web"].ledger), state.targets["web"].ledger


@pytest.mark.parametrize(
    ("manager", "subresource", "ends", "hours"),
    [("trimtab", "scale", [], 0), ("trimtab", "status", [NOW], 1.5), ("kube-controller-manager", "scale", [NOW], 1.5)],
)
async def test_history_is_read_once_up_to_the_first_tick_unless_trimtab_set_the_count(
    monkeypatch, manager, subresource, ends, hours
):
    source = Source()
    shown, _ = await ticked(source, monkeypatch, {"manager": manager, "subresource": subresource})
    assert (source.ends, shown.baseline_seconds) == (ends, 3600 * hours)


async def test_a_source_that_fails_is_asked_three_times_and_then_left_to_the_next_leader(monkeypatch):
    source = Source(failing=True)
    shown, ledger = await ticked(source, monkeypatch)
    assert (len(source.ends), shown.note.reason, ledger.wanted.end) == (3, "NoBaseline", NOW)
