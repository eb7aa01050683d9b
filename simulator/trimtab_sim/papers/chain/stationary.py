"""The stationary law of a Markov chain whose states lie on a grid, with small probabilities as accurate as large.

States are eliminated a block at a time, and the flow through each block is passed on to its neighbours. The order is
nested dissection, which keeps the blocks dense and small. As in the Grassmann-Taksar-Heyman algorithm, a state's total
rate is always summed from its parts, so nothing cancels. A general sparse LU is slower here, and does cancel.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Integers = NDArray[np.intp]

_LEAF = 96
_LAPACK_BLOCK = 48
_TOLERANCE = 1e-13


class Transitions(NamedTuple):
    source: Integers
    target: Integers
    rate: Floats


class _Block(NamedTuple):
    states: Integers
    children: int


class _Flow(NamedTuple):
    """The rates between remaining states by way of eliminated ones."""

    sources: Integers
    targets: Integers
    rates: Floats


def stationary(transitions: Transitions, coordinates: Integers, anchor: int) -> Floats:
    """`coordinates` has a row for each direction in which the grid may be cut, and a column for each state.

    Every state must lead to `anchor`. Raises OverflowError if that is too unlikely for floating point.
    """
    blocks = _dissect(transitions, coordinates, anchor)
    order = np.concatenate([*(block.states for block in blocks), [anchor]])
    rank = np.empty_like(order)
    rank[order] = np.arange(len(order))
    ranked = Transitions(rank[transitions.source], rank[transitions.target], transitions.rate)
    law = np.ones(len(order))
    with np.errstate(all="ignore"):
        end = len(order) - 1
        for sources, sojourns in reversed(_eliminate(ranked, blocks)):
            start = end - sojourns.shape[1]
            law[start:end] = law[sources] @ sojourns
            end = start
        total = law.sum()
    if not total < 1e250:
        raise OverflowError("the anchor is too unlikely")
    result: Floats = law[rank] / total
    return result


def _dissect(transitions: Transitions, coordinates: Integers, anchor: int) -> list[_Block]:
    """Children come before their parent, whose states are all that joins them."""
    lowest_neighbour = coordinates.copy()
    for lowest, along in zip(lowest_neighbour, coordinates, strict=True):
        np.minimum.at(lowest, transitions.source, along[transitions.target])
        np.minimum.at(lowest, transitions.target, along[transitions.source])
    blocks: list[_Block] = []

    def split(states: Integers) -> None:
        children = []
        if len(states) > _LEAF:
            places = coordinates.take(states, axis=1)
            cuts = places.mean(axis=1, keepdims=True).round().astype(np.intp)
            below = places < cuts
            above = lowest_neighbour.take(states, axis=1) >= cuts
            low, high = below.sum(axis=1), above.sum(axis=1)
            best = np.argmax(low * high / (len(states) - low - high + 1))
            if low[best] and high[best]:
                children = [states[below[best]], states[above[best]]]
                states = states[~(below[best] | above[best])]
        for child in children:
            split(child)
        blocks.append(_Block(states, len(children)))

    split(np.delete(np.arange(coordinates.shape[1]), anchor))
    return blocks


def _eliminate(transitions: Transitions, blocks: list[_Block]) -> list[tuple[Integers, Floats]]:
    """For each block: the later states that feed it, and the time spent in each of its states per second in those."""
    first = np.minimum(transitions.source, transitions.target)
    by_first = np.argsort(first)
    ends = np.cumsum([len(block.states) for block in blocks]).tolist()
    groups = np.split(by_first, np.searchsorted(first[by_first], ends[:-1]))
    pending: list[_Flow] = []
    factors = []
    for block, end, group in zip(blocks, ends, groups, strict=True):
        size = len(block.states)
        direct = Transitions(transitions.source[group], transitions.target[group], transitions.rate[group])
        sources, targets, rates = _gather(
            np.arange(end - size, end), direct, [pending.pop() for _ in range(block.children)]
        )
        leaving = rates[:size, size:]
        sojourns = rates[size:, :size] @ _sojourns(rates[:size, :size], leaving.sum(axis=1))
        onward = sojourns @ leaving
        onward += rates[size:, size:]
        pending.append(_Flow(sources[size:], targets[size:], onward))
        factors.append((sources[size:], sojourns))
    return factors


def _gather(own: Integers, direct: Transitions, flows: list[_Flow]) -> _Flow:
    """One dense matrix of every rate that touches a block. The block's own states come first."""
    sources = _union(own, direct.source, *(flow.sources for flow in flows))
    targets = _union(own, direct.target, *(flow.targets for flow in flows))
    rates = np.zeros((len(sources), len(targets)))
    flat = rates.reshape(-1)
    np.add.at(
        flat, sources.searchsorted(direct.source) * len(targets) + targets.searchsorted(direct.target), direct.rate
    )
    for flow in flows:
        places = (sources.searchsorted(flow.sources) * len(targets))[:, None] + targets.searchsorted(flow.targets)
        np.add.at(flat, places.reshape(-1), flow.rates.reshape(-1))
    return _Flow(sources, targets, rates)


def _union(*parts: Integers) -> Integers:
    """Several times as fast as `np.unique` at these sizes."""
    merged = np.sort(np.concatenate(parts))
    keep = np.ones(len(merged), dtype=bool)
    keep[1:] = merged[1:] != merged[:-1]
    return merged[keep]


def _sojourns(rates: Floats, exits: Floats) -> Floats:
    """The mean time spent in each state before leaving the block, from each state. Ignores the diagonal of `rates`."""
    size = len(exits)
    if size <= 1:
        return (1 / exits).reshape(size, size)
    if size <= _LAPACK_BLOCK and (times := _invert(rates, exits)) is not None:
        return times
    half = size // 2
    forth, back = rates[:half, half:], rates[half:, :half]
    first = _sojourns(rates[:half, :half], exits[:half] + forth.sum(axis=1))
    entering, returning = first @ forth, back @ first
    times = np.empty((size, size))
    times[half:, half:] = second = _sojourns(
        rates[half:, half:] + returning @ forth, exits[half:] + returning @ exits[:half]
    )
    times[:half, half:] = entering @ second
    times[half:, :half] = second @ returning
    times[:half, :half] = first + times[:half, half:] @ returning
    return times


def _invert(rates: Floats, exits: Floats) -> Floats | None:
    """LAPACK is quick but subtracts. Its answer stands only if the chances of leaving still add up to one."""
    matrix = -rates
    np.fill_diagonal(matrix, 0.0)
    np.fill_diagonal(matrix, exits - matrix.sum(axis=1))
    try:
        # Transposed, the matrix is dominant by columns, so no rows are swapped and only the diagonal can cancel.
        times = np.linalg.inv(matrix.T).T.astype(np.float64, copy=False)
    except np.linalg.LinAlgError:
        return None
    return times if np.abs(times @ exits - 1).max() < _TOLERANCE and times.min() >= 0 else None
