"""How many requests one replica can serve at once, from the best evidence that there is."""

import math
import re
from collections.abc import Iterator
from statistics import median
from typing import NamedTuple

from trimtab.control.replicas.history import typical_service_time
from trimtab.errors import InputError
from trimtab.kube.client.api import Object
from trimtab.policy.units import cores as amount
from trimtab.policy.units import spell_seconds
from trimtab_cli.draft.carried import autoscaler_of, triggers_of
from trimtab_cli.draft.lines import Entry
from trimtab_cli.draft.measure import Measured
from trimtab_cli.draft.survey import Survey

_IN_FLIGHT = re.compile(r"concurren|in_?flight|in_?progress|active_requests|requests_(active|running)|rq_active", re.I)
_QUEUEING = 2.0  # latency over service time, above which the replicas were full
_FURTHEST_EXTRAPOLATION = 5.0
_MOST = 10**6


class _Minute(NamedTuple):
    work: float
    """Requests being served in one replica, on average. It cannot exceed the concurrency."""
    stretch: float
    """Latency over service time."""
    time: float


def concurrency(found: Survey, measured: Measured | None) -> Entry:
    service = typical_service_time(measured.history) if measured else None
    minutes = sorted(_minutes(measured, service)) if measured and service else []
    estimates = list(_stated(found))
    if minutes and service:
        # Not the very busiest of many: counts of pods and of requests do not change at the same instant.
        busiest = minutes[math.ceil(0.99 * len(minutes)) - 1]
        seen = f"In its busiest minutes a replica served {busiest.work:.3g} at once, at {spell_seconds(service)} each"
        if busiest.stretch > _QUEUEING:
            return _entry(round(busiest.work), f"{seen}, and more had to wait.")
        lower = _entry(math.ceil(0.95 * busiest.work), f"CHECK: a lower bound. {seen}, with little waiting.")
        estimates += [*_at_hpa_target(found, minutes), lower]
    if not estimates:
        return _entry(1, "GUESS: nothing shows it. Leave the 1, which counts as no statement.")
    return max(estimates, key=lambda estimate: estimate.value)


def _entry(value: float, why: str) -> Entry:
    return Entry(
        "concurrency",
        int(min(max(value, 1), _MOST)),
        f"A first guess at the requests that one replica serves at once, which Trimtab learns. {why}",
    )


def _minutes(measured: Measured, service: float) -> Iterator[_Minute]:
    for when, signals in measured.history:
        if signals.completions and signals.latency and (pods := measured.pods.get(when)):
            yield _Minute(signals.completions * min(signals.latency, service) / pods, signals.latency / service, when)


def _stated(found: Survey) -> Iterator[Entry]:
    for container in found.containers():
        command = " ".join([*container.get("command", ()), *container.get("args", ())])
        if stated := re.search(r"--max[-_]num[-_]seqs[= ]+(\d{1,9})\b", command):
            yield _entry(int(stated[1]), "From vLLM's --max-num-seqs.")
    targets = [(each.get("query"), each.get("threshold")) for each in triggers_of(found, "prometheus")]
    for metric in map(_body, found.hpa["spec"].get("metrics", ()) if found.hpa else ()):
        targets.append((metric.get("metric", {}).get("name"), metric.get("target", {}).get("averageValue")))
    for measure, target in targets:
        if _IN_FLIGHT.search(str(measure)) and (value := _number(target)):
            yield _entry(value, f"CHECK: {autoscaler_of(found)} aims at {value:g} in flight, which may be cautious.")


def _at_hpa_target(found: Survey, minutes: list[_Minute]) -> Iterator[Entry]:
    """Today's load, scaled up to where the HPA would add a replica. Its owners already trust a replica with that."""
    if not found.hpa:
        return
    targets = {_identity(each): _body(each).get("target", {}) for each in found.hpa["spec"].get("metrics", ())}
    shares = {}
    for metric in found.hpa.get("status", {}).get("currentMetrics") or ():
        name = _identity(metric)
        for key in ("averageUtilization", "averageValue"):
            current, target = (
                _number(_body(metric).get("current", {}).get(key)),
                _number(targets.get(name, {}).get(key)),
            )
            if current and target and name != "memory":  # memory does not follow load
                shares[name] = current / target
    name = max(shares, key=shares.__getitem__, default="")
    if 1 / _FURTHEST_EXTRAPOLATION <= shares.get(name, 0) < 1:
        work = median(each.work for each in sorted(minutes, key=lambda each: each.time)[-3:])
        now = f"A replica now serves {work:.3g}, with {name} at {shares[name]:.0%} of the HPA's target"
        yield _entry(round(work / shares[name]), f"CHECK: {now}. This is the load at which the HPA would add one.")


def _body(metric: Object) -> Object:
    """An HPA's metric keeps its fields under its type's name."""
    kind = str(metric.get("type", ""))
    return metric.get(kind[:1].lower() + kind[1:]) or {}


def _identity(metric: Object) -> str:
    return str(_body(metric).get("name") or _body(metric).get("metric", {}).get("name"))


def _number(quantity: object) -> float | None:
    try:
        return amount(str(quantity))
    except InputError:
        return None
