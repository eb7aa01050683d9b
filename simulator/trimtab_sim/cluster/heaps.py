"""Binary heaps in a stretch of two arrays, which begins at `base`."""

from trimtab_sim.cluster.world import Ints
from trimtab_sim.compiled import inlined
from trimtab_sim.sampling import Floats


@inlined
def push(keys: Floats, values: Ints, base: int, size: int, key: float, value: int) -> None:
    place = size
    while place and keys[base + ((place - 1) >> 1)] > key:
        parent = (place - 1) >> 1
        keys[base + place], values[base + place] = keys[base + parent], values[base + parent]
        place = parent
    keys[base + place], values[base + place] = key, value


@inlined
def pop(keys: Floats, values: Ints, base: int, size: int) -> int:
    """`size` is the number that remain."""
    first: int = values[base]
    key, value, place = keys[base + size], values[base + size], 0
    # The key that moves stays in its old place meanwhile, which saves a test of bounds.
    while 2 * place + 1 < size:
        child = 2 * place + 1
        child += keys[base + child + 1] < keys[base + child]
        if keys[base + child] >= key:
            break
        keys[base + place], values[base + place] = keys[base + child], values[base + child]
        place = child
    keys[base + place], values[base + place] = key, value
    return first
