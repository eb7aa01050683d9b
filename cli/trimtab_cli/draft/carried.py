"""What an HPA or a KEDA ScaledObject says that a policy can say too."""

import re
from collections.abc import Iterator
from typing import Any, get_args

from trimtab.control.schedule import periods_of
from trimtab.kube.client.api import Object
from trimtab.policy.replicas import MOST_REPLICAS, Day, Schedule
from trimtab.policy.units import cores
from trimtab_cli.draft.lines import Entry, remark
from trimtab_cli.draft.survey import Survey

_MOST_SCHEDULES, _HIGHEST_CEILING = 16, 10_000
_CRON_DAYS = ("sun", "mon", "tue", "wed", "thu", "fri", "sat")
_LOAD_TRIGGERS = ("cpu", "memory", "prometheus", "cron")


def autoscaler_of(found: Survey) -> str | None:
    """KEDA makes an HPA of its own, so its object comes first."""
    if found.keda:
        return f"the ScaledObject {found.keda['metadata']['name']}"
    return f"the HPA {found.hpa['metadata']['name']}" if found.hpa else None


def triggers_of(found: Survey, kind: str) -> list[Object]:
    """The settings of KEDA's triggers of one type."""
    triggers = found.keda["spec"].get("triggers", ()) if found.keda else ()
    return [each.get("metadata") or {} for each in triggers if each.get("type") == kind]


def foreign_triggers(found: Survey) -> list[str]:
    """The types of KEDA's triggers that a policy has no counterpart for."""
    triggers = found.keda["spec"].get("triggers", ()) if found.keda else ()
    return sorted({str(each.get("type")) for each in triggers} - set(_LOAD_TRIGGERS))


def cpu_target(found: Survey) -> int | None:
    """As a percentage of the request. KEDA's CPU trigger is in the HPA that KEDA makes."""
    for metric in found.hpa["spec"].get("metrics", ()) if found.hpa else ():
        resource = metric.get("resource") or metric.get("containerResource") or {}
        target = resource.get("target", {}) if resource.get("name") == "cpu" else {}
        if percent := target.get("averageUtilization"):
            return min(int(percent), _HIGHEST_CEILING)
        if target.get("averageValue") and found.cpu_request:
            return min(max(round(100 * cores(target["averageValue"]) / found.cpu_request), 1), _HIGHEST_CEILING)
    return None


def range_of(found: Survey) -> tuple[int, int] | None:
    """The fewest and the most replicas that its autoscaler allows."""
    if found.keda:
        return found.keda["spec"].get("minReplicaCount", 0), found.keda["spec"].get("maxReplicaCount", 100)
    return (found.hpa["spec"].get("minReplicas", 1), found.hpa["spec"]["maxReplicas"]) if found.hpa else None


def bounds(found: Survey) -> Iterator[Entry]:
    if not (allowed := range_of(found)):
        today = f"GUESS: no HPA or ScaledObject was found for it, and its count is {found.replicas}."
        yield Entry("min", 2 if found.replicas > 1 else 1, f"{today} Keep what availability needs.")
        yield Entry("max", _count(max(10, 4 * found.replicas)), "GUESS: four times that count, and at least 10.")
        return
    least, most = allowed
    why = f"The bounds of {autoscaler_of(found)}."
    if least == 0:
        why += " It scales to zero: for that, set min to 0 and give metrics.queries.wake."
    elif least > 2:
        why += " If this minimum is there for bursts and not for availability, lower it: the pool does that job."
    yield Entry("min", _count(least), why)
    yield Entry("max", _count(max(least, most)))


def _count(count: int) -> int:
    return min(max(count, 1), MOST_REPLICAS)


def behaviour(found: Survey) -> Iterator[Entry]:
    given = (found.hpa["spec"].get("behavior") if found.hpa else None) or {}
    if given.get("scaleDown", {}).get("selectPolicy") == "Disabled":
        why = f"Scaling down is disabled in {autoscaler_of(found)}."
        yield Entry("scaleDown", {"podsPerMinute": 0, "percentPerMinute": 0}, why)
    elif given:
        yield remark("The HPA's `behavior` is not carried over. For hard limits, see scaleUp and scaleDown.")


def keda_extras(found: Survey) -> Iterator[Entry]:
    if not found.keda:
        return
    spec, schedules = found.keda["spec"], list[Object]()
    for trigger in triggers_of(found, "cron"):
        if (schedule := _schedule(trigger)) and len(schedules) < _MOST_SCHEDULES:
            schedules.append(schedule)
        else:
            period = f"{trigger.get('start')!r} to {trigger.get('end')!r} in {trigger.get('timezone')!r}"
            yield remark(f"CHECK: the cron trigger from {period} is not carried over. See schedules.")
    if schedules:
        yield Entry("schedules", schedules, "The ScaledObject's cron triggers.")
    if fallback := spec.get("fallback"):
        failures = min(max(fallback.get("failureThreshold", 3), 0) + 1, 10_000)  # KEDA waits for one more than it says
        value = {"replicas": _count(fallback.get("replicas", 1)), "afterFailures": failures}
        yield Entry("fallback", value, "The ScaledObject's fallback. Trimtab only ever raises the count to it.")
    if spec.get("advanced", {}).get("restoreToOriginalReplicaCount"):
        yield remark("CHECK: turn restoreToOriginalReplicaCount off, or deleting the ScaledObject resets the count.")
    if others := foreign_triggers(found):
        yield remark(f"CHECK: these triggers have no counterpart, as Trimtab follows requests: {', '.join(others)}.")


def _schedule(trigger: Object) -> dict[str, Any] | None:
    """Only a period that starts and ends at fixed times, within a day, on whole weekdays."""
    try:
        (start, days), (end, end_days) = _moment(trigger["start"]), _moment(trigger["end"])
        if end_days != (days if start < end else {(day + 1) % 7 for day in days}):
            return None
        names = [name for index, name in enumerate(get_args(Day)) if (index + 1) % 7 in days]
        schedule: dict[str, Any] = {"days": names} if len(names) < 7 else {}
        schedule |= {"start": start, "end": end, "timeZone": trigger["timezone"]}
        schedule["min"] = int(trigger["desiredReplicas"])
        periods_of([Schedule.model_validate(schedule)])
    except (KeyError, ValueError):
        return None
    return schedule


def _moment(cron: str) -> tuple[str, set[int]]:
    """The time of day and the weekdays, with Sunday as 0."""
    if not (parts := re.fullmatch(r"(\d+) (\d+) [*?] \* (\S+)", " ".join(str(cron).lower().split()))):
        raise ValueError(cron)
    days: set[int] = set()
    for span in re.sub(r"^[*?]$", "0-6", parts[3]).split(","):
        ends = [int(each) if each.isdigit() else _CRON_DAYS.index(each) for each in span.split("-", 1)]
        if not ends[0] <= ends[-1] <= 7:
            raise ValueError(cron)
        days |= {day % 7 for day in range(ends[0], ends[-1] + 1)}
    return f"{int(parts[2]):02}:{int(parts[1]):02}", days
