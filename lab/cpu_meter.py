"""Reads every container's CPU time at a steady pace."""

import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import NamedTuple

Read = Callable[[], dict[tuple[str, str], float]]
"""The CPU seconds that each running container has used, by its pod's UID and its name."""


class Reading(NamedTuple):
    at: float
    cpu_seconds: float


@contextmanager
def metering(read: Read, interval: float) -> Iterator[dict[tuple[str, str], list[Reading]]]:
    """The readings so far, in Unix time, under the keys of `read`."""
    readings: dict[tuple[str, str], list[Reading]] = {}
    stop = threading.Event()

    def meter() -> None:
        while not stop.is_set():
            now = time.time()
            for key, seconds in read().items():
                readings.setdefault(key, []).append(Reading(now, seconds))
            stop.wait(interval)

    thread = threading.Thread(target=meter, daemon=True)
    thread.start()
    try:
        yield readings
    finally:
        stop.set()
        thread.join()
