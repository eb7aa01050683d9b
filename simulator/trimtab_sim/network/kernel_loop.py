"""The network's event loop. Events are an arrival, a replica turning ready, and whatever a pod has due."""

import math

from trimtab_sim.compiled import inlined, unmanaged
from trimtab_sim.network.kernel_pods import begin_work, end_work, reschedule, settle
from trimtab_sim.network.kernel_state import CLIENT, FINISH, NOBODY, World
from trimtab_sim.sampling import uniform


@inlined
def _count_length(world: World, index: int, now: float) -> None:
    station = world.stations[index]
    station.length_seconds += (now - station.settled) * station.length
    station.settled = now


@inlined
def _least_busy(world: World, index: int) -> int:
    """Of the ready pods that have a free thread, if any. Equals take turns."""
    station, first = world.stations[index], index * world.ready_at.shape[1]
    best, fewest, place = NOBODY, station.threads, station.turn
    for _ in range(station.ready):
        place = place + 1 if place + 1 < station.ready else 0
        if world.pods[first + place].serving < fewest:
            best, fewest, station.turn = first + place, world.pods[first + place].serving, place
            if not fewest:
                break
    return best


@inlined
def _dispatch(world: World, index: int, now: float) -> None:
    station = world.stations[index]
    while station.serving < station.length:
        number = _least_busy(world, index)
        if number == NOBODY:
            return
        frame = station.head
        station.head = world.frames[frame].next
        station.serving += 1
        settle(world, number, now)
        begin_work(world, number, frame)
        reschedule(world, number, now)


@inlined
def _admit(world: World, call: int, parent: int, now: float) -> bool:
    at, index = world.registers[0], world.calls[call].station
    station = world.stations[index]
    station.arrivals += 1
    if station.length >= station.backlog or (at.free == NOBODY and at.fresh == len(world.frames)):
        station.rejected += 1
        return False
    if at.free == NOBODY:
        number = at.fresh
        at.fresh += 1
    else:
        number = at.free
        at.free = world.frames[number].next
    frame = world.frames[number]
    frame.call, frame.parent, frame.stage = call, parent, world.calls[call].first_stage
    frame.pending, frame.failed, frame.began = 0, 0, now
    _count_length(world, index, now)
    if station.length == station.serving:
        station.head = number
    else:
        world.frames[station.tail].next = number
    station.tail = number
    station.length += 1
    _dispatch(world, index, now)
    return True


@inlined
def _answer_client(world: World, latency: float, failed: int) -> None:
    at = world.registers[0]
    if failed:
        at.failed += 1
        return
    at.completed += 1
    at.latency_sum += latency
    bucket = 0
    for bound in world.bounds:
        bucket += bound < latency
    world.buckets[bucket] += 1


@inlined
def _proceed(world: World, number: int, now: float) -> None:
    """Makes a frame's next calls, or answers its caller, who may then go on in turn."""
    at = world.registers[0]
    while not world.frames[number].pending:
        frame = world.frames[number]
        call = world.calls[frame.call]
        if frame.stage < call.end_stage and not frame.failed:
            for child in range(world.stages[frame.stage, 0], world.stages[frame.stage, 1]):
                chance, awaited = world.calls[child].chance, world.calls[child].awaited
                if chance == 1 or uniform(world.streams, call.station) < chance:
                    admitted = _admit(world, child, number if awaited else NOBODY, now)
                    frame.pending += awaited * admitted
                    frame.failed |= awaited * (not admitted)
            frame.stage += 1
            continue
        world.stations[call.station].completions += 1
        world.stations[call.station].latency_sum += now - frame.began
        frame.next, at.free = at.free, number
        number = frame.parent
        if number < 0:
            if number == CLIENT:
                _answer_client(world, now - frame.began, frame.failed)
            return
        world.frames[number].pending -= 1
        world.frames[number].failed |= frame.failed


@inlined
def _arrive(world: World, now: float) -> None:
    at, stream = world.registers[0], len(world.stations)
    chance, job = uniform(world.streams, stream), 0
    for share in world.mix:
        job += share < chance
    at.next_arrival = now - math.log(uniform(world.streams, stream)) / at.rate
    at.requests += 1
    at.failed += not _admit(world, job, CLIENT, now)


@inlined
def _attend(world: World, number: int, now: float) -> None:
    pod = world.pods[number]
    station = world.stations[pod.station]
    settle(world, number, now)
    if pod.event != FINISH:
        reschedule(world, number, now)
        return
    _count_length(world, pod.station, now)
    station.length -= 1
    station.serving -= 1
    frame = end_work(world, number)
    reschedule(world, number, now)
    _dispatch(world, pod.station, now)
    _proceed(world, frame, now)


@unmanaged
def _refresh(world: World) -> None:
    """Takes in the replicas that are ready by now, and whatever was changed from outside."""
    at = world.registers[0]
    at.next_ready = math.inf
    for index in range(len(world.stations)):
        station, ready_at = world.stations[index], world.ready_at[index]
        _count_length(world, index, at.now)
        while station.starting and ready_at[0] <= at.now:
            station.ready += 1
            station.starting -= 1
            for place in range(station.starting):
                ready_at[place] = ready_at[place + 1]
        if station.starting:
            at.next_ready = min(at.next_ready, ready_at[0])
        # A pod that is no longer ready still finishes its calls.
        station.most_ready = max(station.most_ready, station.ready)
        for number in range(index * len(ready_at), index * len(ready_at) + station.most_ready):
            settle(world, number, at.now)
            if world.pods[number].serving:
                reschedule(world, number, at.now)
        _dispatch(world, index, at.now)


@unmanaged
def run(world: World, until: float) -> None:
    at = world.registers[0]
    if math.isnan(at.next_arrival):
        at.next_arrival = at.now - math.log(uniform(world.streams, len(world.stations))) / at.rate
    _refresh(world)
    while at.now < until:
        stop = min(until, at.next_ready)
        while True:
            now = min(world.due[1], at.next_arrival)
            if now > stop:
                break
            if now == at.next_arrival:
                _arrive(world, now)
            else:
                _attend(world, world.winners[1], now)
        at.now = stop
        _refresh(world)
