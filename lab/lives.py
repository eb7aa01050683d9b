"""When each of a workload's pods appeared, became ready and was gone."""

import math
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from lab.api import Api, Json, is_ready


@dataclass
class Life:
    """A time is infinite until it comes."""

    created: float
    ready: float = math.inf
    gone: float = math.inf


def replica_seconds(lives: Iterable[Life], start: float, end: float) -> float:
    """A pod counts for as long as it exists, so also while it starts and while it stops."""
    return sum(max(0.0, min(life.gone, end) - max(life.created, start)) for life in lives)


@contextmanager
def following(api: Api, namespace: str, app: str, changed: Callable[[dict[str, Json]], None]) -> Iterator[None]:
    """Calls `changed` from another thread with the pods labelled `app`, by UID, at each change."""
    stop = threading.Event()
    watch = (f"/api/v1/namespaces/{namespace}/pods", {"labelSelector": f"app={app}"}, changed, stop)
    threading.Thread(target=api.follow, args=watch, daemon=True).start()
    try:
        yield
    finally:
        stop.set()


@contextmanager
def watching(api: Api, namespace: str, app: str) -> Iterator[dict[str, Life]]:
    """The lives by UID, in Unix time, kept up to date. The API's own timestamps have only whole seconds."""
    lives: dict[str, Life] = {}

    def changed(pods: dict[str, Json]) -> None:
        now = time.time()
        for uid, pod in pods.items():
            life = lives.setdefault(uid, Life(now))
            life.ready = min(life.ready, now if is_ready(pod) else math.inf)
        for uid in lives.keys() - pods.keys():
            lives[uid].gone = min(lives[uid].gone, now)

    with following(api, namespace, app, changed):
        yield lives
