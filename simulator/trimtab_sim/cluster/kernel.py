"""The event loop of one Deployment. It stops at any time and goes on from there, so a controller can act between."""

import math

from trimtab_sim.cluster import batching, flow, heaps, processor, serving
from trimtab_sim.cluster.world import (
    BOOTING,
    CLUSTER,
    CORES,
    DRAINING,
    NOBODY,
    OVER_CEILING,
    READY,
    TRAFFIC,
    UNUSED,
    World,
)
from trimtab_sim.compiled import inlined, unmanaged
from trimtab_sim.sampling import draw, uniform


@inlined
def _next_arrival(world: World, now: float) -> float:
    """The earliest of the interval's remaining arrivals, which are spread uniformly over what is left of it."""
    at = world.registers[0]
    if at.left == 0:
        return math.inf
    end: float = world.ends[at.interval]
    gap = -math.log(uniform(world.streams, TRAFFIC)) * (1 / at.left)
    # 1 - exp(-gap). The series is exact to 1e-10 here, and cheaper.
    share = gap * (1 - gap * (1 / 2 - gap * (1 / 6 - gap * (1 / 24)))) if gap < 0.01 else 1 - math.exp(-gap)
    return min(end, now + (end - now) * share)


@inlined
def _arrive(world: World, now: float) -> None:
    at, streams, wait, call = world.registers[0], world.streams, 0.0, 0.0
    at.left -= 1
    if at.batches:
        row, factors = int(uniform(streams, TRAFFIC) * len(world.lengths)), world.length_factors
        prompt = float(math.ceil(world.lengths[row, 0] * factors[at.interval, 0]))
        generated = float(math.ceil(world.lengths[row, 1] * factors[at.interval, 1]))
        at.next_arrival = _next_arrival(world, now)
        serving.send(world, now, prompt, generated, 0.0, 0, now)
        return
    work = draw(at.service_kind, at.service_scale, at.service_shape, world.service_samples, streams, TRAFFIC)
    if at.wait_scale:
        wait = draw(at.wait_kind, at.wait_scale, at.wait_shape, world.wait_samples, streams, TRAFFIC)
    if at.dependency_mean:
        call = -at.dependency_mean * world.dependency_slowdowns[at.interval] * math.log(uniform(streams, TRAFFIC))
    at.next_arrival = _next_arrival(world, now)
    serving.send(world, now, work * world.slowdowns[at.interval], wait, call, 0, now)


@unmanaged
def _turn_ready(world: World, now: float) -> None:
    """Those that are due. The others keep their order."""
    at, lineup = world.registers[0], world.lineup
    at.next_ready = math.inf
    for place in range(at.ready, at.ready + at.starting):
        pod = lineup[place]
        if world.pods[pod].ready_at > now:
            at.next_ready = min(at.next_ready, world.pods[pod].ready_at)
            continue
        for later in range(place, at.ready, -1):
            lineup[later] = lineup[later - 1]
        lineup[at.ready], world.pods[pod].phase = pod, READY
        at.ready, at.starting = at.ready + 1, at.starting - 1
        serving.hand_out(world, pod, now)


@inlined
def _use_cpu(world: World, used: float, ready_seconds: float) -> None:
    at = world.registers[0]
    at.cpu_seconds += used
    at.window_excess += used - at.cpu_ceiling * ready_seconds * (at.cores if at.cores < math.inf else 1.0)


@unmanaged
def _flow_within_interval(world: World, until: float) -> None:
    at = world.registers[0]
    while at.now < until:
        if at.next_ready <= at.now:
            _turn_ready(world, at.now)
        before = at.ready_seconds
        used = flow.step(world, min(until, at.next_ready))
        _use_cpu(world, used, at.ready_seconds - before)
    if at.next_ready <= at.now:
        _turn_ready(world, at.now)


@unmanaged
def _run_within_interval(world: World, until: float) -> None:
    at = world.registers[0]
    now, began, left = at.now, at.now, at.left
    replicas = starting = busy = waiting = in_flight = ready = 0.0
    while True:
        gives_up = world.requests[at.oldest].arrival + at.patience if at.queued else math.inf
        scheduled, worked = world.event_times[0] if at.events else math.inf, world.pod_due[at.next_pod]
        event = min(min(at.next_arrival, scheduled), min(min(gives_up, at.next_ready), min(worked, until)))
        span, now = event - now, event
        replicas += span * (at.ready + at.starting + at.draining)
        starting += span * at.starting
        ready += span * at.ready
        busy += span * at.burning
        waiting += span * (at.queued + at.slowed)
        in_flight += span * (at.queued + at.serving - at.abandoned)
        index, kind = NOBODY, serving.WORKED
        if event == at.next_arrival:
            _arrive(world, now)
        elif event == scheduled:
            at.events -= 1
            index, kind = divmod(heaps.pop(world.event_times, world.event_codes, 0, at.events), serving.EVENT_KINDS)
            at.burning -= kind == serving.WORKED
        elif event == worked and at.batches:
            batching.step(world, now)
        elif event == worked:
            index = processor.finish_work(world, now)
        elif event == at.next_ready:
            _turn_ready(world, now)
        elif event == gives_up:
            serving.drop_oldest(world, now)
        else:
            break
        if kind == serving.TIMED_OUT:
            serving.time_out(world, index, now)
        elif index != NOBODY and (kind == serving.ANSWERED or not serving.waits_for_others(world, index, now)):
            serving.answer(world, index, now)
    at.now = now
    at.in_flight_seconds += in_flight
    at.ready_seconds += ready
    at.starting_seconds += starting
    _use_cpu(world, at.cpu_per_slot * busy + at.cpu_idle * ready, ready)
    for column, amount in enumerate((now - began, replicas, starting, busy, waiting, float(left - at.left))):
        world.ledger[at.row, column] += amount
    world.ledger[at.row, CORES] += replicas * at.mean_request


@unmanaged
def advance(world: World, until: float) -> None:
    """Runs to `until`, or to the end of the traffic."""
    at = world.registers[0]
    while at.now < min(until, world.ends[-1]):
        if at.interval < 0 or at.now >= world.ends[at.interval]:
            at.interval += 1
            at.left, at.row = world.counts[at.interval], world.rows[at.interval]
            at.next_arrival = _next_arrival(world, at.now)
            if at.cores != world.cores[at.interval]:
                processor.resize(world, world.cores[at.interval])
        stop = min(until, world.ends[at.interval], at.window_end)
        if len(world.levels):
            _flow_within_interval(world, stop)
        else:
            _run_within_interval(world, stop)
        if at.now >= at.window_end:
            world.ledger[at.row, OVER_CEILING] += at.cpu_window * (at.window_excess > 1e-9)
            at.window_end, at.window_excess = at.window_end + at.cpu_window, 0.0


@unmanaged
def scale(world: World, replicas: int) -> None:
    """As in Kubernetes, the newest replicas go first, and a ready one finishes its requests."""
    at, pods = world.registers[0], world.pods
    for pod in range(1, len(pods)):
        if at.ready + at.starting >= replicas:
            break
        if pods[pod].phase == UNUSED:
            delay = draw(
                at.startup_kind, at.startup_scale, at.startup_shape, world.startup_samples, world.streams, CLUSTER
            )
            pods[pod].phase, pods[pod].ready_at, pods[pod].cores = BOOTING, at.now + delay, at.cores
            world.lineup[at.ready + at.starting] = pod
            at.starting, at.pods_used = at.starting + 1, max(at.pods_used, pod + 1)
    while at.ready + at.starting > replicas:
        last = pods[world.lineup[at.ready + at.starting - 1]]
        at.ready, at.starting = at.ready - (last.phase == READY), at.starting - (last.phase == BOOTING)
        last.phase = DRAINING if last.load else UNUSED
        at.draining += last.load > 0
    while pods[at.pods_used - 1].phase == UNUSED and at.pods_used > 1:
        at.pods_used -= 1
    _turn_ready(world, at.now)
