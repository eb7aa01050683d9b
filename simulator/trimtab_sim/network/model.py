"""What a network is made of: services, and for each type of job a tree of calls."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from trimtab_sim.sampling import Floats


@dataclass(frozen=True)
class Service:
    """Replicas share one first-come queue, from which each call goes to the least busy. Each has its own quota."""

    name: str
    threads: int = 8
    """How many calls a replica works on at once. With 1, a quota above one core is of no use."""
    period: float = 0.1
    """As in Linux, calls run at full speed until the period's quota is spent, and then stall until the next period.
    With 0 they share the quota evenly, as a steady rate of work."""
    cores_per_call: float = 1.0
    """Infinite for a textbook queue, whose one server is as fast as its quota."""
    spare: float = 0.0
    """Cores that a replica gets on top of its quota."""
    deterministic: bool = False
    """Whether every call takes exactly its mean work. Otherwise work is exponential."""
    backlog: int = 10_000
    """With this many calls present, further ones are refused."""
    startup: float = 0.0
    """Seconds until a new replica is ready."""

    def __post_init__(self) -> None:
        if not (self.threads >= 1 and self.backlog >= 1 and self.cores_per_call > 0):
            raise ValueError(f"{self.name}: threads, backlog and cores_per_call must be positive")
        if not all(0 <= each < math.inf for each in (self.period, self.spare, self.startup)):
            raise ValueError(f"{self.name}: period, spare and startup must be finite and not negative")
        if self.period and self.cores_per_call == math.inf:
            raise ValueError(f"{self.name}: cores_per_call can be infinite only with a period of 0")


@dataclass(frozen=True)
class Call:
    """The service does its own work, then makes its calls. It holds no thread while it waits for them."""

    service: str
    work: float
    """Mean CPU seconds."""
    stages: tuple[tuple["Call", ...], ...] = ()
    """One after another. The calls within a stage run in parallel."""
    chance: float = 1.0
    """That the call is made at all: a cache's miss rate, say."""
    awaited: bool = True
    """False takes it off the critical path: the caller neither waits for it nor fails with it."""

    def __post_init__(self) -> None:
        if not (0 < self.work < math.inf and 0 <= self.chance <= 1):
            raise ValueError(f"call to {self.service}: work must be positive, and chance between 0 and 1")

    def walk(self, chance: float = 1.0) -> Iterator[tuple["Call", float]]:
        """Every call in the tree, with the chance that it is reached."""
        yield self, chance
        for stage in self.stages:
            for call in stage:
                yield from call.walk(chance * call.chance)


def route(services: Sequence[str], work: float) -> Call:
    """A chain in which each service calls the next."""
    return Call(services[0], work, ((route(services[1:], work),),) if len(services) > 1 else ())


@dataclass(frozen=True)
class Network:
    services: tuple[Service, ...]
    jobs: dict[str, Call]

    def __post_init__(self) -> None:
        if not self.jobs or len(set(self.names)) < len(self.services):
            raise ValueError("a network needs a job, and a different name for each service")
        for job, root in self.jobs.items():
            if unknown := {call.service for call, _ in root.walk()} - set(self.names):
                raise ValueError(f"job {job} calls {', '.join(sorted(unknown))}, which is not a service")
            if root.chance != 1 or not root.awaited:
                raise ValueError(f"job {job}: its first call is always made and awaited")

    @property
    def names(self) -> list[str]:
        return [service.name for service in self.services]

    def shares(self, mix: ArrayLike) -> Floats:
        """From a weight for each job, in the order of `jobs`."""
        weights = np.asarray(mix, dtype=float)
        if weights.shape != (len(self.jobs),) or not (weights.min() >= 0 and 0 < weights.sum() < math.inf):
            raise ValueError(f"the mix needs {len(self.jobs)} weights, none negative and not all zero")
        shares: Floats = weights / weights.sum()
        return shares

    def demands(self, mix: ArrayLike) -> tuple[Floats, Floats]:
        """For each service, the mean visits and the mean CPU seconds that one request brings it."""
        visits, work = np.zeros((2, len(self.services)))
        place = {name: index for index, name in enumerate(self.names)}
        for share, root in zip(self.shares(mix), self.jobs.values(), strict=True):
            for call, chance in root.walk(share):
                visits[place[call.service]] += chance
                work[place[call.service]] += chance * call.work
        return visits, work
