"""What a run measured, as plain data. Times are seconds since the load began, and CPU use is in cores."""

import json
import math
from dataclasses import asdict, dataclass
from pathlib import Path

from pydantic import TypeAdapter

from lab.api import Json
from lab.cpu_meter import Reading
from lab.lives import Life
from lab.load import Result, Step
from lab.twins.setup import HpaSettings, Setup


@dataclass(frozen=True)
class Twin:
    lives: list[Life]
    cpu: list[list[Reading]]
    """For each of `lives`, the CPU time that the pod had used."""
    results: list[Result]
    sent_per_second: list[int]
    startups: list[float]
    """From creation to ready, for each pod that got there."""
    startup_cpu_seconds: float
    """What a pod had used when it became ready, with the node's launcher, which runs outside the quota."""
    idle_cpu: float
    """Of one ready pod, before the load."""
    cpu_per_request: float
    """CPU seconds, with the server's overhead and without the idle use."""

    def ready_at(self, moment: float) -> int:
        """Pods that are finishing their last requests still count."""
        return sum(life.ready <= moment < life.gone for life in self.lives)

    def slow_share(self, target: float, start: float = -math.inf, end: float = math.inf) -> float:
        """Of the requests sent in that time, those that failed or took longer than `target`. NaN if there were none."""
        slow = [each.status != 200 or each.latency > target for each in self.results if start <= each.sent < end]
        return sum(slow) / len(slow) if slow else math.nan

    @property
    def failures(self) -> list[Result]:
        return [result for result in self.results if result.status != 200]


@dataclass(frozen=True)
class Measurement:
    steps: list[Step]
    setup: Setup
    initial_replicas: int
    policy_spec: Json
    hpa_settings: HpaSettings
    trimtab: Twin
    hpa: Twin

    @property
    def seconds(self) -> float:
        return sum(seconds for seconds, _ in self.steps)

    def save(self, path: Path) -> None:
        path.write_text(json.dumps(asdict(self)))

    @classmethod
    def load(cls, path: Path) -> "Measurement":
        return TypeAdapter(cls).validate_python(json.loads(path.read_text()))
