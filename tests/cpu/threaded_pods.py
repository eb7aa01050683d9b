"""Pods behind a random balancer, as formulas. Each has its own limit, and a test can make anything happen to them."""

import math
from dataclasses import dataclass
from typing import NamedTuple

from trimtab.control.decide import decide
from trimtab.control.observation import Container, Histogram, Note, Signals, TargetObservation, Workload
from trimtab.control.plan import make_plan
from trimtab.control.queueing import chance_of_waiting, mean_wait
from trimtab.control.state import new_state
from trimtab.policy.load import parse_spec

WORK, TARGET = 0.1, 0.6
DEFERRED = Note("ResizeDeferred", "The node is full.")


class Served(NamedTuple):
    use: float
    """Of what the pod can do. Above 1, it is overloaded."""
    latency: float
    throttled: float


def served(limit, rate, threads=64):
    cores = min(limit / 1000, threads)
    use = rate * WORK / cores
    latency = WORK / min(cores, 1) * (1 + mean_wait(min(use, 0.97), max(cores, 1)))
    return Served(use, latency, chance_of_waiting(use * cores, cores) if threads > cores else 0.0)


@dataclass
class Pod:
    limit: int
    starting: int = 0
    """Ticks until it is ready."""
    room: float = math.inf
    """The highest limit that its node can give it."""


class Pods:
    def __init__(self, limit=1000, count=40, threads=64, cpu=None, replicas=None, **spec):
        self.pods, self.template, self.threads = [Pod(limit) for _ in range(count)], limit, threads
        self.spec = {
            "interval": "1m",
            "targets": [{"name": "web"}],
            "metrics": {"preset": "istio"},
            "objective": {"latency": {"percentile": 95, "target": f"{TARGET}s"}},
            "replicas": {"min": 2, "max": 100, "learning": {"evidence": "None"}} | (replicas or {}),
            "cpu": {"max": 4, "learning": {"window": "6m"}} | (cpu or {}),
        }
        self.edit(**spec)
        self.state, self.ticks, self.asked, self.recorded = new_state(0), 0, limit, None
        self.rate, self.room, self.container, self.signals = 200.0, math.inf, {}, {}
        self.workload = {}
        self.news, self.limits, self.fullest = [], [limit], 0.0

    def edit(self, **changes):
        self.spec |= changes
        self.plan = make_plan(parse_spec(self.spec))

    @property
    def cores(self):
        return sum(pod.limit for pod in self.pods) / 1000

    def tick(self, count=1):
        for _ in range(count):
            self.ticks += 1
            decision, self.state = decide(self.plan, self.state, self._observe(), self.ticks * self.plan.interval)
            self._apply(decision["web"])
        return self.decided

    def until(self, reason, most=400):
        """Until there is news with that reason."""
        for _ in range(most):
            if (news := self.tick().news) and news.reason == reason:
                return news
        raise AssertionError(f"there was no {reason}: {self.decided}")

    def _apply(self, decision):
        self.decided = cpu = decision.cpu
        self.asked, self.recorded = (cpu.limit, cpu.good) if cpu.write else (self.recorded or self.asked, None)
        self.news += [cpu.news] if cpu.news else []
        self.limits += [self.asked] if self.asked != self.limits[-1] else []
        for pod in self.pods:
            pod.limit, pod.starting = self.asked if self.asked <= pod.room else pod.limit, max(pod.starting - 1, 0)
        if decision.write:
            new = [Pod(self.template, 1, self.room) for _ in range(decision.replicas - len(self.pods))]
            self.pods = self.pods[: decision.replicas] + new

    def _observe(self):
        ready, rate = [pod for pod in self.pods if not pod.starting], self.rate * (1 + 0.02 * math.sin(self.ticks))
        limits = [pod.limit for pod in ready]
        each = [served(limit, rate / len(ready), self.threads) for limit in limits]
        self.use = max(pod.use for pod in each)
        self.fullest = max(self.fullest, self.use)
        slow = sum(math.exp(-TARGET / pod.latency) for pod in each) / len(each)
        done = sum(rate / len(each) / max(pod.use, 1) for pod in each)
        signals = Signals(
            completions=rate,
            rejected=max(rate - done, 0.0),
            latency=sum(pod.latency for pod in each) / len(each),
            latency_buckets=Histogram((TARGET, math.inf), (rate * (1 - slow), rate)),
            cpu=done * WORK,
        )
        container = Container(
            min(limits),
            even=len(set(limits)) == 1,
            used=done * WORK / len(ready),
            throttled=max(pod.throttled for pod in each),
            template=self.template,
            owners=self.template,
            recorded=self.recorded,
            pending=DEFERRED if any(pod.room < self.asked for pod in ready) else None,
            highest=max(limits),
        )
        workload = Workload(len(self.pods), len(ready))._replace(**self.workload)
        return {
            "web": TargetObservation(workload, signals._replace(**self.signals), container._replace(**self.container))
        }
