"""`emptyIsZero` counts, and is advised, only where series have been seen."""

import asyncio
import threading

import pytest

from tests.prometheus.bodies import CUSTOM, success, vector
from trimtab.policy.metrics import Metrics
from trimtab.policy.spec import Target
from trimtab.prometheus import sightings

NEVER, ONCE = success("matrix", []), success("matrix", [{"metric": {}, "values": [[1700000000, "3"]]}])
BOTH = ["arrivals", "inFlight"]


class Store:
    """The queries in `live` match now, and `past` answers every look back."""

    def __init__(self, serve, *live, past=lambda: NEVER):
        self.live = set(live)
        self.server = serve(lambda asked: past() if "step" in asked.form else vector(*[7] * (asked.query in self.live)))

    @property
    def searches(self):
        return sum("step" in request.form for request in self.server.requests)


def read(reader, zero=(), more=(), **facts):
    queries = CUSTOM["queries"] | {name: name for name in more}
    metrics = Metrics.model_validate({"queries": queries, "emptyIsZero": list(zero)})
    return reader.read(metrics, "shop", Target(name="api"), **facts)


@pytest.mark.parametrize("zero", [[], BOTH])
@pytest.mark.parametrize("live", [[], ["arrivals"], ["inFlight"]])
async def test_a_load_that_has_never_matched_is_unknown_and_zero_is_not_advised(serve, zero, live):
    async with Store(serve, *live).server.reader() as reader:
        reading = await read(reader, zero)
    assert (reading.signals.arrivals, reading.signals.in_flight) == tuple(7 if name in live else None for name in BOTH)
    assert reading.signals.problem.reason == "EmptyResult"
    assert "emptyIsZero" not in repr(reading)


async def test_series_that_end_get_the_advice_and_it_works(serve):
    store = Store(serve, *BOTH)
    async with store.server.reader() as reader:
        await read(reader)
        store.live.clear()
        assert "emptyIsZero" in (await read(reader)).signals.problem.message
        signals = (await read(reader, BOTH)).signals
    assert (signals.arrivals, signals.in_flight, signals.problem, store.searches) == (0, 0, None, 0)


@pytest.mark.parametrize(("live", "value"), [(BOTH, 0), ([], None)])
async def test_the_request_rate_vouches_for_what_may_never_have_happened(serve, live, value):
    rare = ["rejected", "waiting", "wake"]
    async with Store(serve, *live).server.reader() as reader:
        signals = (await read(reader, rare, rare)).signals
    assert (signals.rejected, signals.waiting, signals.wake) == (value,) * 3


async def test_a_target_that_the_policy_scaled_to_zero_needs_no_past(serve):
    store = Store(serve)
    async with store.server.reader() as reader:
        signals = (await read(reader, [*BOTH, "wake"], ["wake"], idle=True)).signals
    assert (signals.arrivals, signals.wake, signals.problem, store.searches) == (0, 0, None, 0)


@pytest.mark.parametrize(("past", "value", "searches"), [(ONCE, 0, 1), (NEVER, None, 3), ((503, b""), None, 1)])
async def test_the_past_is_not_searched_at_every_tick(serve, past, value, searches):
    store = Store(serve, "inFlight", past=lambda: past)
    async with store.server.reader() as reader:
        assert [(await read(reader, BOTH)).signals.arrivals for _ in range(3)] == [value] * 3
    assert store.searches == searches


async def test_a_failed_search_is_repeated(serve, monkeypatch):
    monkeypatch.setattr(sightings, "_AFTER_FAILURE", 0)
    async with Store(serve, "inFlight", past=[ONCE, (503, b"")].pop).server.reader() as reader:
        assert [(await read(reader, BOTH)).signals.arrivals for _ in range(2)] == [None, 0]


async def test_a_slow_search_serves_a_later_tick(serve, monkeypatch):
    monkeypatch.setattr(sightings, "_PATIENCE", 0.01)
    answered = threading.Event()
    async with Store(serve, "inFlight", past=lambda: answered.wait(20) and ONCE).server.reader() as reader:
        assert (await read(reader, BOTH)).signals.arrivals is None
        answered.set()
        async with asyncio.timeout(20):
            while (signals := (await read(reader, BOTH)).signals).problem:  # noqa: ASYNC110
                await asyncio.sleep(0.01)
    assert signals.arrivals == 0
