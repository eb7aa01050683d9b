"""A real gunicorn with sync workers, measured from inside them. What waits in its socket's backlog is in no metric.

The workers report through a pipe to this process, which answers scrapes and probes however busy they are.
"""

import asyncio
import os
import subprocess
import sys
import time
from collections.abc import Callable

from lab.workloads.metrics import Histogram, series
from lab.workloads.sample import LINGER_SECONDS, REQUEST
from lab.workloads.web import Reply, serve

_STARTED, _BEGAN = "started", "began"
StartResponse = Callable[[str, list[tuple[str, str]]], object]


def _report(event: object) -> None:
    os.write(int(os.environ["EVENTS_FD"]), f"{event}\n".encode())


def worker() -> Callable[[object, StartResponse], list[bytes]]:
    """The WSGI application. gunicorn calls this in each worker."""

    def application(environ: object, start_response: StartResponse) -> list[bytes]:
        began = time.monotonic()
        _report(_BEGAN)
        time.sleep(float(os.environ["SERVICE_SECONDS"]))
        _report(time.monotonic() - began)
        start_response("200 OK", [("Content-Length", "3")])
        return [b"ok\n"]

    _report(_STARTED)
    return application


class Exporter:
    def __init__(self) -> None:
        self._workers = self._active = 0
        labels = f'{REQUEST},http_response_status_code="200"'
        self._durations = Histogram("http_server_request_duration_seconds", labels)

    def take(self, pipe: int) -> None:
        # Short writes to a pipe are atomic, and one read empties it.
        for event in os.read(pipe, 1 << 20).decode().split():
            if event == _STARTED:
                self._workers += 1
            elif event == _BEGAN:
                self._active += 1
            else:
                self._active -= 1
                self._durations.observe(float(event))

    async def handle(self, path: str) -> Reply:
        if path == "/metrics":
            return 200, series("http_server_active_requests", self._active, REQUEST) + self._durations.text()
        return (200, "ok\n") if self._workers else (503, "starting\n")


async def _export(pipe: int) -> None:
    exporter = Exporter()
    asyncio.get_running_loop().add_reader(pipe, exporter.take, pipe)
    await serve(exporter.handle, LINGER_SECONDS)


def main() -> None:
    events, reports = os.pipe()
    address = f"{os.environ['POD_IP']}:{os.environ['POOL_PORT']}"
    options = ["--bind", address, "--workers", os.environ["CONCURRENCY"], "--no-control-socket"]
    command = [sys.executable, "-m", "gunicorn", *options, "lab.workloads.pool:worker()"]
    with subprocess.Popen(command, pass_fds=[reports], env=os.environ | {"EVENTS_FD": str(reports)}) as gunicorn:
        try:
            asyncio.run(_export(events))
        finally:
            gunicorn.terminate()


if __name__ == "__main__":
    main()
