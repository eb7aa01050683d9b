"""Which pod gets a request."""

import math

from trimtab_sim.cluster.world import GATEWAY, RANDOM, READY, ROUND_ROBIN, ROUTING, SHARED, TWO_CHOICES, World
from trimtab_sim.compiled import inlined
from trimtab_sim.sampling import uniform


@inlined
def _below(world: World, count: int) -> int:
    return int(uniform(world.streams, ROUTING) * count)


@inlined
def _in_turn(world: World) -> int:
    at = world.registers[0]
    at.turn = at.turn + 1 if at.turn + 1 < at.ready else 0
    pod: int = world.lineup[at.turn]
    return pod


@inlined
def choose_pod(world: World, now: float) -> int:
    """The gateway keeps a request for which there is no pod or, where the queue is shared, no slot."""
    at, pods, lineup = world.registers[0], world.pods, world.lineup
    if not at.ready:
        return GATEWAY
    if at.balancer == SHARED:
        if not pods[GATEWAY].load:
            for _ in range(at.ready):
                pod = _in_turn(world)
                if pods[pod].load < at.concurrency:
                    return pod
        return GATEWAY
    if at.balancer == RANDOM:
        return int(lineup[_below(world, at.ready)])
    if at.balancer == ROUND_ROBIN:
        return _in_turn(world)
    if at.balancer == TWO_CHOICES:
        # With replacement, as Envoy draws them.
        one, other = lineup[_below(world, at.ready)], lineup[_below(world, at.ready)]
        return int(other if pods[other].load < pods[one].load else one)
    connection = world.connections[_below(world, len(world.connections))]
    held = pods[connection.pod]
    if held.phase != READY or held.ready_at > connection.opened or now > connection.closes:
        connection.pod, connection.opened = lineup[_below(world, at.ready)], now
        connection.closes = now - at.connection_life * math.log(uniform(world.streams, ROUTING))
    return int(connection.pod)
