"""A policy's status, for people. Any field may be absent, and a newer operator may add others."""

from collections.abc import Iterable, Iterator
from datetime import datetime
from textwrap import wrap
from typing import Any

from trimtab.policy.units import spell_seconds
from trimtab_cli.hand_over import hand_over_rows
from trimtab_cli.text import printable

Object = dict[str, Any]
Row = tuple[str, str]

_WIDTH, _LABEL_WIDTH = 112, 18
_SUSPICIOUS_AGE = 600.0  # a running operator writes every three minutes
_UNITS = {
    **dict.fromkeys(("arrivals", "completions", "rejected"), " requests/s"),
    **dict.fromkeys(("inFlight", "waiting"), " requests"),
    **dict.fromkeys(("latency", "age"), " s"),
    "latencyBuckets": " requests/s in all buckets",
    "cpu": " cores",
    "firstToken": " s",
    "firstTokenBuckets": " requests/s in all buckets",
    **dict.fromkeys(("promptTokens", "generatedTokens"), " tokens/s"),
    "kvCache": " pods' worth",
}


def summarise(policy: Object) -> Object:
    """What `--json` prints. Conditions and targets are as the status has them."""
    metadata, status = policy["metadata"], policy.get("status") or {}
    writes = (each.get("time") for each in metadata.get("managedFields", ()) if each.get("subresource") == "status")
    return {
        "name": metadata["name"],
        "namespace": metadata["namespace"],
        "mode": policy["spec"].get("mode", "Auto"),
        "upToDate": status.get("observedGeneration") == metadata["generation"],
        "writtenAt": max(filter(None, writes), default=None),
        "conditions": status.get("conditions", []),
        "targets": status.get("targets", []),
    }


def describe(summary: Object, now: datetime) -> Iterator[str]:
    written = f", status written {_ago(summary['writtenAt'], now)}" if summary["writtenAt"] else ""
    yield f"Policy {summary['namespace']}/{summary['name']}: {summary['mode']} mode{written}"
    yield from _block(_caveats(summary, now))
    yield from _block((each["type"], f"{each['status']}. {_cause(each)}") for each in summary["conditions"])
    verb = "recommends" if summary["mode"] == "Recommend" else "wants"
    for target in summary["targets"]:
        yield from ("", f"Target {printable(target['name'])}")
        if target.keys() - {"name", "cpu"}:
            yield from _block(
                [*_replicas(target, verb, now), *_capacity(target), *_utilization(target), *_learning(target)]
            )
        yield from _block(hand_over_rows(target, summary["conditions"]))
        if cpu := target.get("cpu"):
            yield from _block(_cpu(cpu, verb))
        if queries := target.get("queries"):
            yield "  Queries"
            yield from _block((f"  {each['signal']}", _answer(each)) for each in queries)


def _block(rows: Iterable[Row]) -> Iterator[str]:
    for label, text in rows:
        indent = label[: len(label) - len(label.lstrip())]
        start = f"  {indent + printable(label):<{_LABEL_WIDTH}}  "
        yield from wrap(printable(text), _WIDTH, initial_indent=start, subsequent_indent=" " * len(start))


def _caveats(summary: Object, now: datetime) -> Iterator[Row]:
    check = "Check that the operator is running and serves this namespace."
    if not summary["conditions"]:
        yield "Note", f"No operator has reported on this policy yet. {check}"
    elif not summary["upToDate"]:
        yield "Note", "The spec was changed after this status was written."
    if summary["writtenAt"] and _age(summary["writtenAt"], now) > _SUSPICIOUS_AGE and summary["mode"] != "Paused":
        yield "Note", f"This status is old. {check}"


def _replicas(target: Object, verb: str, now: datetime) -> Iterator[Row]:
    count = f"{target['replicas']}, with {target.get('readyReplicas', 0)} ready" if "replicas" in target else "unknown"
    recommended = f"; Trimtab {verb} {target['desiredReplicas']}" if "desiredReplicas" in target else ""
    yield "Replicas", count + recommended
    yield from _causes(target, "Decision", "Hold")
    if scaled := target.get("lastScaleTime"):
        yield "Last scaled", _ago(scaled, now)
    if "demand" not in target:
        yield "Demand", "not known"
        return
    yield "Demand", f"{target['demand']:g} replicas' worth of work"
    if (pool := target.get("pool", {})).keys() >= {"stock", "idle", "expirationSeconds"}:
        refill = f"{pool['stock']:.3g} replicas above demand, refilled when fewer than {pool['idle']:.3g} are spare"
        yield "Pool", f"{refill}; a surplus replica lasts about {spell_seconds(pool['expirationSeconds'])}"


def _capacity(target: Object) -> Iterator[Row]:
    capacity = target.get("capacity", {})
    if not capacity.keys() >= {"estimate", "low", "proven"}:
        return
    rate = {
        key: f"{float(f'{capacity[key]:.3g}'):g}" for key in capacity.keys() & {"estimate", "low", "high", "proven"}
    }
    carries = f"a pod can carry about {rate['estimate']} requests/s"
    if "high" in rate:
        carries += f", probably between {rate['low']} and {rate['high']}"
    else:
        carries += ", which is a guess: load has not yet raised the latency, so it may be far more"
    seen = f"it has been seen to keep up {rate['proven']}" if capacity["proven"] else "none has been measured yet"
    yield "Pod capacity", f"{carries}; {seen}"


def _utilization(target: Object) -> Iterator[Row]:
    if (use := target.get("utilization")) is None:
        return
    parts = [f"{use['percent']:.0f}% of the request" if "percent" in use else "not known"]
    if "percentOfTimeOverCeiling" in use:
        parts.append(f"over the ceiling for {use['percentOfTimeOverCeiling']:.1f}% of about the last day")
    if idle := round(1000 * use.get("idleCores", 0)):
        parts.append(f"a pod uses about {idle}m with no work")
    yield "CPU use", "; ".join(parts)


def _learning(target: Object) -> Iterator[Row]:
    if not (learning := target.get("learning")):
        return
    steps = f"{learning['replayIterations']} on replayed traffic, {learning['liveIterations']} on the workload itself"
    yield "Learning steps", steps
    yield "Experiment", learning.get("experiment") or "none under way"
    yield "Forecast", "anticipates daily and weekly cycles" if learning["forecasting"] else "follows recent traffic"
    for label, key in (("Service time", "serviceSeconds"), ("Start-up time", "startupSeconds")):
        if key in learning or "utilization" not in target:
            yield label, spell_seconds(learning[key]) if key in learning else "not known"


def _cpu(cpu: Object, verb: str) -> Iterator[Row]:
    recommended = f"; Trimtab {verb} {cpu['desiredLimit']}" if "desiredLimit" in cpu else ""
    good = f"; the last good limit is {cpu['lastGoodLimit']}" if "lastGoodLimit" in cpu else ""
    yield "CPU limit", cpu.get("limit", "unknown") + recommended + good
    use = f"{cpu['usedCores'] * 1000:.0f}m in the busiest pod" if "usedCores" in cpu else "not known"
    yield "CPU use", use + (f", throttled in {cpu['throttledShare']:.1%} of periods" if "throttledShare" in cpu else "")
    yield from _causes(cpu, "CPU decision", "CPU hold")


def _causes(part: Object, decision: str, hold: str) -> Iterator[Row]:
    if "decision" in part and part["decision"] != part.get("hold"):
        yield decision, _cause(part["decision"])
    if "hold" in part:
        yield hold, _cause(part["hold"])


def _cause(cause: Object) -> str:
    return f"{cause['reason']}: {cause['message']}"


def _answer(query: Object) -> str:
    # A value that is old or partial comes with an error.
    parts = [f"{query['value']:.4g}{_UNITS.get(query['signal'], '')}"] if "value" in query else []
    parts += [f"error: {query['error']}"] if "error" in query else []
    return "; ".join(parts) or "no value"


def _age(time: str, now: datetime) -> float:
    return (now - datetime.fromisoformat(time)).total_seconds()


def _ago(time: str, now: datetime) -> str:
    return f"{spell_seconds(max(round(_age(time, now)), 1))} ago"
