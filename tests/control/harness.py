"""Drives `decide` by hand against a workload whose pods are ready one tick after they are asked for."""

from tests.builders import plan_with
from trimtab.control.decide import decide
from trimtab.control.observation import Note, Signals, TargetObservation, Workload
from trimtab.control.progress import progress
from trimtab.control.state import dump_state, load_state, new_state
from trimtab_sim.traffic import MONDAY

DOWN = Signals(problem=Note("Unreachable", "Prometheus does not answer."))
WITH_WAKE = {"preset": "envoy", "queries": {"wake": "queue_length"}}


def calm(rate, **others):
    """Each request takes 2 s and none waits, so at a concurrency of 2 the demand in replicas equals the rate."""
    usual = {"completions": rate, "in_flight": 2 * rate, "latency": 2.0 if rate else None, "rejected": 0.0}
    return Signals(rate, **{**usual, **others})


def overloaded(rate, ready):
    return calm(rate, completions=ready, in_flight=2 * ready + 30, latency=2 + 30 / ready)


class Harness:
    def __init__(self, replicas, **policy):
        self.plan, self.state = plan_with(**policy), new_state(0)
        self.replicas, self.now, self.counts = replicas, MONDAY, []

    def tick(self, signals, times=1, workload=None, **facts):
        for _ in range(times):
            seen = workload or Workload(self.replicas, **{"ready": self.replicas, **facts})
            decisions, self.state = decide(self.plan, self.state, {"web": TargetObservation(seen, signals)}, self.now)
            if decisions["web"].write:
                self.replicas = decisions["web"].replicas
            self.counts.append(self.replicas)
            self.now += self.plan.interval
        return decisions["web"]

    def restart(self, after):
        self.state, self.now = load_state(dump_state(self.state)), self.now + after

    @property
    def progress(self):
        return progress(self.plan, self.state, "web")

    @property
    def learned(self):
        own = self.state.targets["web"]
        return own.tuning.offset, own.tuning.replay_seconds, own.tuning.live_iterations, own.capacity.fit.mean
