"""Latency against load per pod. Slots, a shared CPU, batches and balancers are all shapes of this one curve."""

import math
from collections.abc import Callable
from typing import NamedTuple

from trimtab.control.queueing import chance_of_waiting, mean_wait, random_queue

_FEWEST_SLOTS = 0.25  # below 1, it stands for service times that vary more than exponential ones
_BISECTIONS = 12


class Curve(NamedTuple):
    service: float
    """The mean latency of a pod that has nothing else to do, in seconds."""
    concurrency: float
    """The pod's highest throughput times `service`."""
    slots: float
    """One pod queues as this many servers would."""
    pooling: float
    """0 if each pod has its own queue and a random share of the requests, and 1 if they share a queue."""

    @property
    def work(self) -> float:
        """Replica-seconds per request."""
        return self.service / self.concurrency

    def queue_slots(self, pods: float) -> float:
        return max(self.slots * math.pow(max(pods, 1.0), self.pooling), _FEWEST_SLOTS)

    def wait(self, use: float, pods: float) -> float:
        """In service times. `use` is the load per pod as a share of the most, and is below 1."""
        return mean_wait(use, self.queue_slots(pods))

    def use_holding(self, in_flight: float, pods: float) -> float:
        """The use at which a pod holds that many requests on average."""
        held = in_flight / self.concurrency
        most = min(held, 1.0)
        return most * crossing(lambda part: part * most * (1 + self.wait(part * most, pods)) > held)

    def pods_for(self, demand: float, wait: float) -> float:
        """The count at which a steady demand waits that many service times."""
        return demand / crossing(lambda use: self.wait(use, demand / use) > wait)

    def deviation(self, demand: float) -> float:
        """How far chance alone moves a steady demand, as the queues meet it: a standard deviation in replicas."""
        # However well the pods share it, the number of requests in service is Poisson.
        return math.sqrt(demand * max(max(demand, 1.0) / self.queue_slots(demand), 1 / self.concurrency))

    def queue(self, rate: float, pods: float, seconds: float) -> float:
        """The requests that chance keeps waiting, over all the pods, if the load lasts that long."""
        slots = self.queue_slots(pods)
        queues = max(pods, 1e-9) * self.concurrency / slots
        return queues * random_queue(rate * self.service / queues, slots, rate * seconds / queues)

    def share_delayed(self, rate: float, pods: float, seconds: float) -> float:
        """The share of requests that take longer than `seconds` only because they wait."""
        use, slots, span = rate * self.work / max(pods, 1e-9), self.queue_slots(pods), seconds / self.service
        alone, draining = math.exp(-span), slots * (1 - use)
        if draining <= 0:
            return 1 - alone
        both = (math.exp(-draining * span) - alone) / (1 - draining) if abs(1 - draining) > 1e-6 else span * alone
        return chance_of_waiting(use * slots, slots) * both


def crossing(is_past: Callable[[float], bool]) -> float:
    """Where between 0 and 1 the test turns true."""
    middle, step = 0.5, 0.25
    for _ in range(_BISECTIONS):
        middle, step = middle - step if is_past(middle) else middle + step, step / 2
    return middle
