"""One pod in the event loop: its calls in service, and the quota that they spend."""

import math

from trimtab_sim.compiled import inlined
from trimtab_sim.network.kernel_state import FINISH, REFILL, STALL, World
from trimtab_sim.sampling import uniform

_TICK = 0.004  # seconds, at 250 Hz: the kernel notices a spent quota only at a tick, or when a call begins or ends
_CRUMB = 1e-7  # seconds that rounding may be out by


@inlined
def settle(world: World, number: int, now: float) -> None:
    """A pod is brought up to date only when something happens to it. While it has calls, each period's end does."""
    pod = world.pods[number]
    station = world.stations[pod.station]
    work, pod.settled = (now - pod.settled) * pod.pace, now
    pod.progress += work
    pod.spent += work * pod.serving
    station.cpu_seconds += work * pod.serving
    while now >= pod.period_end:
        allowance, active = (station.quota + station.spare) * station.period, pod.spent > 0 or pod.serving > 0
        if not (active or pod.was_active):  # the kernel's timer counts one idle period, and then stops
            pod.period_end += (int((now - pod.period_end) / station.period) + 1) * station.period
            break
        station.periods += 1
        station.throttled_periods += pod.spent > allowance + _CRUMB or (pod.serving > 0 and pod.pace == 0)
        pod.was_active, pod.spent = active, max(pod.spent - allowance, 0.0)  # an overrun is paid back
        pod.period_end += station.period


@inlined
def begin_work(world: World, number: int, frame: int) -> None:
    pod, heap = world.pods[number], world.slots[number]
    work = world.calls[world.frames[frame].call].work
    if not world.stations[pod.station].deterministic:
        work *= -math.log(uniform(world.streams, pod.station))
    finish, place = pod.progress + work, pod.serving
    while place and heap[(place - 1) >> 1].finish > finish:
        heap[place].finish, heap[place].frame = heap[(place - 1) >> 1].finish, heap[(place - 1) >> 1].frame
        place = (place - 1) >> 1
    heap[place].finish, heap[place].frame = finish, frame
    pod.serving += 1


@inlined
def end_work(world: World, number: int) -> int:
    pod, heap = world.pods[number], world.slots[number]
    frame: int = heap[0].frame
    pod.serving -= 1
    size, place = pod.serving, 0
    while 2 * place + 1 < size:
        child = 2 * place + 1
        child += heap[child + 1].finish < heap[child].finish
        if heap[child].finish >= heap[size].finish:
            break
        heap[place].finish, heap[place].frame = heap[child].finish, heap[child].frame
        place = child
    heap[place].finish, heap[place].frame = heap[size].finish, heap[size].frame
    return frame


@inlined
def reschedule(world: World, number: int, now: float) -> None:
    """Sets a settled pod's pace, and enters its next event."""
    pod = world.pods[number]
    station = world.stations[pod.station]
    pod.pace, due = 0.0, math.inf
    if pod.serving:
        cores, pod.event, due = station.quota + station.spare, REFILL, pod.period_end
        left = cores * station.period - pod.spent
        if not station.period:
            pod.pace = min(cores / pod.serving, station.cores_per_call)
        elif left > 0:
            pod.pace = station.cores_per_call
            stall = (math.floor((now + max(left / (pod.pace * pod.serving), _CRUMB)) / _TICK) + 1) * _TICK
            if stall < due:
                pod.event, due = STALL, stall
        if pod.pace > 0:
            finish = now + max(0.0, world.slots[number, 0].finish - pod.progress) / pod.pace
            if finish <= due:
                pod.event, due = FINISH, finish
    node, winner = (len(world.due) >> 1) + number, number
    world.due[node] = due
    while node > 1:
        rival = node ^ 1
        winner += (world.winners[rival] - winner) * (world.due[rival] < due)  # a branch here would be a coin toss
        due = min(due, world.due[rival])
        node >>= 1
        world.due[node], world.winners[node] = due, winner
