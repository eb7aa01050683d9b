"""A service that is slow to start and serves a few requests at a time. docs/reference/lab.md lists its settings."""

import asyncio
import hashlib
import os
import random
import time

from lab.workloads.metrics import Histogram, series
from lab.workloads.web import Reply, fetch, serve

REQUEST = 'http_request_method="GET",url_scheme="http"'
# The gateway hears of a pod's deletion at the same moment as the node, so a request may still be on its way.
LINGER_SECONDS = 1


def burn(seconds: float) -> None:
    """Uses CPU time, so that a quota stretches it. Hashing frees the GIL for probes and scrapes."""
    block = bytes(1 << 17)
    end = time.thread_time() + seconds
    while time.thread_time() < end:
        hashlib.sha256(block)


class Service:
    def __init__(self) -> None:
        self._ready_at = time.monotonic() + float(os.environ.get("STARTUP_SECONDS", "0"))
        self._mean = float(os.environ.get("SERVICE_SECONDS", "0.05"))
        self._exponential = os.environ.get("DISTRIBUTION") == "exponential"
        self._burns = os.environ.get("WORK") == "burn"
        self._slots = asyncio.Semaphore(int(os.environ.get("CONCURRENCY", "1")))
        self._next = os.environ.get("NEXT_HOST")
        self._arrivals = self._in_flight = self._queued = 0
        labels = f'{REQUEST},http_route="/",http_response_status_code="200"'
        self._durations = Histogram("http_server_request_duration_seconds", labels)

    async def handle(self, path: str) -> Reply:
        if path == "/metrics":
            return 200, self._metrics()
        if time.monotonic() < self._ready_at:
            return 503, "starting\n"
        if path == "/ready":
            return 200, "ok\n"
        arrived = time.monotonic()
        await self._work()
        # The slot is free meanwhile, so that each service of a chain is a queue of its own.
        status = await fetch(self._next, int(os.environ["PORT"]), "/") if self._next else 200
        self._durations.observe(time.monotonic() - arrived)
        return status, "ok\n"

    async def _work(self) -> None:
        self._arrivals += 1
        self._queued += 1
        async with self._slots:
            self._queued -= 1
            self._in_flight += 1
            seconds = self._mean * (random.expovariate(1) if self._exponential else 1)
            await (asyncio.to_thread(burn, seconds) if self._burns else asyncio.sleep(seconds))
            self._in_flight -= 1

    def _metrics(self) -> str:
        return (
            series("sample_requests_total", self._arrivals)
            + series("sample_requests_in_flight", self._in_flight)
            + series("sample_requests_queued", self._queued)
            + series("http_server_active_requests", self._in_flight + self._queued, REQUEST)
            + self._durations.text()
        )


if __name__ == "__main__":
    asyncio.run(serve(Service().handle, LINGER_SECONDS))
