"""A pod's processor, which its working requests share equally: threads on a CPU, or a batch on a GPU."""

import math

from trimtab_sim.cluster import heaps
from trimtab_sim.cluster.world import BOOTING, World
from trimtab_sim.compiled import inlined, unmanaged


@inlined
def _settle(world: World, pod: int, now: float) -> None:
    at, own = world.registers[0], world.pods[pod]
    own.attained += (now - own.updated) * own.speed
    at.throttled_seconds += (now - own.updated) * (own.working > own.cores)
    own.updated = now
    at.burning -= min(own.working, own.cores)
    at.slowed -= own.working * (1 - own.speed)


@inlined
def _resume(world: World, pod: int, now: float) -> None:
    at, own, when = world.registers[0], world.pods[pod], math.inf
    if own.working:
        stretch = max(1.0, own.working / own.cores) * (1 + at.crowding * (own.working - 1))
        own.speed = 1 / stretch
        at.burning += min(own.working, own.cores)
        at.slowed += own.working * (1 - own.speed)
        when = now + max(world.work_marks[pod * at.concurrency] - own.attained, 0.0) * stretch
    set_due(world, pod, when)


@inlined
def set_due(world: World, pod: int, when: float) -> None:
    at, due = world.registers[0], world.pod_due
    due[pod] = when
    if pod == at.next_pod:
        first, soonest = 0, math.inf
        for other in range(1, at.pods_used):
            first, soonest = other if due[other] < soonest else first, min(due[other], soonest)
        at.next_pod = first
    elif due[pod] < due[at.next_pod]:
        at.next_pod = pod


@inlined
def interrupt(world: World, pod: int, now: float) -> None:
    """Has a model server look at its queue as soon as the present step ends."""
    own = world.pods[pod]
    if own.steps:
        own.steps = min(own.steps, math.floor((now - own.updated) / own.step_seconds) + 1)
    set_due(world, pod, max(own.updated + own.steps * own.step_seconds, now))


@inlined
def start_work(world: World, pod: int, index: int, work: float, now: float) -> None:
    own, base = world.pods[pod], pod * world.registers[0].concurrency
    _settle(world, pod, now)
    heaps.push(world.work_marks, world.work_requests, base, own.working, own.attained + work, index)
    own.working += 1
    _resume(world, pod, now)


@inlined
def finish_work(world: World, now: float) -> int:
    """Gives the request that was due first."""
    at = world.registers[0]
    pod = at.next_pod
    _settle(world, pod, now)
    world.pods[pod].working -= 1
    index = heaps.pop(world.work_marks, world.work_requests, pod * at.concurrency, world.pods[pod].working)
    _resume(world, pod, now)
    return index


@inlined
def resize(world: World, cores: float) -> None:
    at = world.registers[0]
    for pod in range(1, at.pods_used):
        _settle(world, pod, at.now)
        world.pods[pod].cores = cores
    at.cores = cores
    for pod in range(1, at.pods_used):
        _resume(world, pod, at.now)


@unmanaged
def resize_in_place(world: World, cores: float) -> None:
    """As the operator does it: the template stays, and a pod that is starting is not cut."""
    at = world.registers[0]
    for place in range(at.ready + at.starting):
        pod = world.lineup[place]
        if world.pods[pod].cores < cores or (world.pods[pod].cores > cores and world.pods[pod].phase != BOOTING):
            _settle(world, pod, at.now)
            world.pods[pod].cores = cores
            _resume(world, pod, at.now)
