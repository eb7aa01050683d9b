"""The table of requests, and the lists that run through it: each pod's queue, and all that wait, by age."""

from trimtab_sim.cluster.world import NOBODY, World
from trimtab_sim.compiled import inlined


@inlined
def allocate(world: World) -> int:
    at = world.registers[0]
    index: int = at.free_request
    if index != NOBODY:
        at.free_request = world.requests[index].next
    elif at.requests_used < len(world.requests):
        index = at.requests_used
        at.requests_used += 1
    return index


@inlined
def release(world: World, index: int) -> None:
    at, request = world.registers[0], world.requests[index]
    request.next, request.pod, at.free_request = at.free_request, NOBODY, index


@inlined
def join(world: World, pod: int, index: int) -> None:
    own = world.pods[pod]
    world.requests[index].next = NOBODY
    if own.head == NOBODY:
        own.head = index
    else:
        world.requests[own.tail].next = index
    own.tail = index


@inlined
def leave(world: World, pod: int) -> int:
    own = world.pods[pod]
    index: int = own.head
    own.head = world.requests[index].next
    return index


@inlined
def begin_waiting(world: World, index: int) -> None:
    at, request = world.registers[0], world.requests[index]
    request.older, request.newer = at.newest, NOBODY
    if at.queued:
        world.requests[at.newest].newer = index
    else:
        at.oldest = index
    at.newest = index
    at.queued += 1


@inlined
def end_waiting(world: World, index: int) -> None:
    at, request = world.registers[0], world.requests[index]
    if request.older == NOBODY:
        at.oldest = request.newer
    else:
        world.requests[request.older].newer = request.newer
    if request.newer == NOBODY:
        at.newest = request.older
    else:
        world.requests[request.newer].older = request.older
    at.queued -= 1
