"""The services that could have made a history: each kind, size and balancer is tried.

See docs/explanation/backtest-method.md.
"""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from trimtab_sim.backtest.past import STEP, Past
from trimtab_sim.backtest.windows import Windows, quantile_by
from trimtab_sim.backtest.workload import Balancer, Kind, Workload
from trimtab_sim.cluster.world import Ints
from trimtab_sim.compiled import compiled
from trimtab_sim.sampling import Floats

_UTILIZATIONS = -np.expm1(np.linspace(0, math.log(0.005), 64))
_BALANCERS: tuple[Balancer, ...] = ("random", "round-robin", "two-choices", "shared")
_WORKERS = (1, 2, 3, 4, 5, 6, 8, 10, 12, 16, 20, 25, 32, 40, 50, 64, 80, 100, 128, 200, 400, 1000)
_CORES, _BATCHES, _CROWDINGS = (1, 2, 4), (8, 16, 32, 64, 128, 256), (0.006, 0.012, 0.025, 0.05, 0.1)
_CAPACITIES = np.append(np.geomspace(0.8, 3, 45), np.geomspace(3.2, 50, 12))  # times the load that was seen
_GROUPS = (0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.97, 0.993)  # quantiles of the load per pod
_TOLERANCE = 0.025  # of a group's latency, beside chance: no model is exact
_AS_GOOD = 6.0  # a misfit that much above the best, in squared tolerances
_PLAINNESS: dict[Kind, float] = {"workers": 0.0, "threads": 0.5, "batches": 1.5}
_USUAL_PEAK = 0.75  # of a pod's capacity
_GOLDEN = (math.sqrt(5) - 1) / 2


class Known(NamedTuple):
    """What is not left to the fit."""

    usual_balancer: Balancer
    sees_queue: bool
    patience: float
    variation: float | None = None
    kind: Kind | None = None
    balancer: Balancer | None = None
    unloaded_latency: float | None = None
    largest: float = math.inf
    """The most requests at once in a pod that the simulator can hold."""


class Fit(NamedTuple):
    best: Workload
    plausible: list[Workload]


@compiled
def _latencies(
    held: Floats, seen: Floats, sizes: Ints, rates: Floats, pods: Floats, pace: float, most: float
) -> Floats:
    """A fluid, in implicit steps. `rates` are shares of a pod's capacity, and `pace` is the requests that a full pod
    serves in a step. `held` and `seen` give, by size and utilization, a pod's requests and their measured latency."""
    latencies, total, level, last = np.empty(len(rates)), 0.0, 0, len(_UTILIZATIONS) - 1
    for step in range(len(rates)):
        row, size = held[sizes[step]], sizes[step]
        due = (total + rates[step] * pace) / pods[step]
        while level < last and row[level + 1] + pace * _UTILIZATIONS[level + 1] < due:
            level += 1
        while level > 0 and row[level] + pace * _UTILIZATIONS[level] > due:
            level -= 1
        low = row[level] + pace * _UTILIZATIONS[level]
        if level == last:
            own, latency = row[last] + due - low, seen[size, last] * (1 + (due - low) / row[last])
        else:
            part = (due - low) / (row[level + 1] + pace * _UTILIZATIONS[level + 1] - low)
            own = row[level] + part * (row[level + 1] - row[level])
            latency = seen[size, level] + part * (seen[size, level + 1] - seen[size, level])
        kept = min(1.0, most / max(own, 1e-12))
        total, latencies[step] = own * kept * pods[step], latency * kept
    return latencies


class _Judge:
    """Compares mean latencies in groups of like load per pod, so that chance averages out and rare loads count."""

    def __init__(self, past: Past, windows: Windows, unseen: slice, known: Known) -> None:
        self._known = known
        self._rates, self._pods = np.nan_to_num(past.load), np.fmax(past.pods, 1.0)
        sizes, self._sizes = np.unique(np.rint(4 * np.log(self._pods)), return_inverse=True)
        self._counts = np.exp(sizes / 4)[:, None]
        self._weights = self._rates * (past.latency > 0)
        self._starts = np.arange(0, len(self._rates), windows.steps)
        self._used = windows.known & ((self._starts < unseen.start) | (self._starts >= unseen.stop))
        self._totals = np.add.reduceat(self._weights, self._starts)[self._used]
        latency, per_pod = windows.latency[self._used], windows.per_pod[self._used]
        edges = np.quantile(per_pod, _GROUPS[:: 1 if len(per_pod) > 100 else 3])
        _, self._group, self._members = np.unique(edges.searchsorted(per_pod), return_inverse=True, return_counts=True)
        self._observed = self._means(np.log(latency))
        variance = self._means(np.square(np.log(latency) - self._observed[self._group]))
        self._variance = _TOLERANCE**2 + np.maximum(variance, np.median(variance)) / self._members
        self.quick = quantile_by(latency, self._totals, 0.3)
        self.pods = float(self._pods.mean())
        self.carried = float(np.quantile(per_pod, 0.98))

    @property
    def groups(self) -> int:
        return len(self._members)

    def _means(self, values: Floats) -> Floats:
        return np.asarray(np.bincount(self._group, values) / self._members)

    def predictor(self, shape: Workload) -> Callable[[float], Floats]:
        """For any `work`, each window's mean latency without `io`."""
        held = shape.stretch(_UTILIZATIONS, self._counts) * _UTILIZATIONS * shape.servers
        seen = shape.stretch(_UTILIZATIONS, self._counts, self._known.sees_queue)

        def predict(work: float) -> Floats:
            capacity = shape.servers / work
            most = shape.size + capacity * self._known.patience
            each = _latencies(held, seen, self._sizes, self._rates / capacity, self._pods, capacity * STEP, most)
            if not (self._known.sees_queue or shape.kind == "threads"):
                each = each.clip(seen[0, 0], seen[0, -1])
            return np.asarray(work * np.add.reduceat(each * self._weights, self._starts)[self._used] / self._totals)

        return predict

    def misfit(self, predicted: Floats) -> float:
        return float((np.square(self._means(np.log(predicted)) - self._observed) / self._variance).sum())

    def best_io(self, predicted: Floats) -> float:
        observed = np.exp(self._observed)
        rest = observed - np.exp(self._means(np.log(predicted)))
        return max(float(np.average(rest, weights=1 / (self._variance * observed**2))), 0.0)


def _shapes(known: Known) -> Iterator[Workload]:
    for balancer in (known.balancer,) if known.balancer else _BALANCERS:
        shapes = [Workload("workers", balancer, size, 1.0) for size in _WORKERS]
        shapes += [Workload("batches", balancer, size, 1.0, 0.0, each) for size in _BATCHES for each in _CROWDINGS]
        # Pods that take any number of requests leave nothing in a shared queue.
        shapes += [
            Workload("threads", balancer, size, 1.0) for size in _CORES if known.balancer or balancer != "shared"
        ]
        for shape in shapes:
            if known.kind in (None, shape.kind) and shape.slots <= known.largest:
                yield shape._replace(variation=known.variation)


def _least(cost: Callable[[float], float], low: float, high: float) -> float:
    """By golden sections of the logarithm."""
    low, high = math.log(low), math.log(high)
    inner = high - _GOLDEN * (high - low)
    best = cost(math.exp(inner))
    while high - low > 0.01:
        other = low + high - inner
        if (found := cost(math.exp(other))) < best:
            inner, other, best = other, inner, found
        low, high = (other, high) if other < inner else (low, other)
    return math.exp(inner)


def _scaled(shape: Workload, judge: _Judge, known: Known) -> Iterator[tuple[float, Workload]]:
    predict, stated = judge.predictor(shape), known.unloaded_latency
    # No pod has completed more than it can, but arrivals that are measured before a queue can be more.
    longest = shape.servers / (judge.carried * (0.5 if known.sees_queue else 1.0))
    if shape.kind == "threads":
        for work in (shape.servers / (judge.carried * _CAPACITIES)).tolist():
            if work <= min(longest, stated or 1.2 * judge.quick):
                predicted = predict(work)
                io = stated - work if stated else judge.best_io(predicted)
                yield judge.misfit(predicted + io), shape._replace(work=work, io=io)
    elif stated:
        yield judge.misfit(predict(stated)), shape._replace(work=stated)
    elif 0.05 * judge.quick < longest:
        work = _least(lambda each: judge.misfit(predict(each)), 0.05 * judge.quick, min(1.2 * judge.quick, longest))
        yield judge.misfit(predict(work)), shape._replace(work=work)


def fit(past: Past, windows: Windows, unseen: slice, known: Known) -> Fit | None:
    """Without the `unseen` steps' latencies. None if no service of the stated kind could have carried the load."""
    judge = _Judge(past, windows, unseen, known)
    scored = [each for shape in _shapes(known) for each in _scaled(shape, judge, known)]
    if not scored:
        return None
    least = min(misfit for misfit, _ in scored)
    unit = max(1.0, least / judge.groups)

    def preference(misfit: float, each: Workload) -> float:
        """Of those that fit alike: the plainest, behind the usual balancer, and the soonest to slow down.

        Where the queue is hidden, that would take every service for overloaded, so it is taken to have had room.
        """
        unusual = _PLAINNESS[each.kind] + (each.balancer != known.usual_balancer)
        if not known.sees_queue:
            return misfit / unit + unusual + 3 * abs(math.log(_USUAL_PEAK * each.capacity / judge.carried))
        return misfit / unit + unusual + math.log(each.rate_at(2 * judge.quick, judge.pods))

    plausible = [(misfit, each) for misfit, each in scored if misfit <= least + _AS_GOOD * unit]
    return Fit(min(plausible, key=lambda pair: preference(*pair))[1], [each for _, each in plausible])
