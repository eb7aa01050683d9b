"""Telling people what happened, once: as an Event on the policy and as a line in the log."""

import asyncio
import logging
from collections.abc import Mapping

from trimtab.control.observation import Note
from trimtab.kube.backend import Change
from trimtab.kube.client.api import MANAGER, POLICIES, Api, ApiError, Object, Resource
from trimtab.kube.status.report import clip
from trimtab.kube.status.writer import timestamp
from trimtab.kube.workloads.conflicts import Claimant
from trimtab.policy.spec import KIND

log = logging.getLogger(__name__)

_EVENTS = Resource("v1", "events")
WHOLE_POLICY = ""
"""In place of a target's name."""


def about_cpu(target: str) -> str:
    """In place of a target's name, for its CPU limit, which holds apart from its count."""
    return f"{target} (CPU)"


def about_scaling(target: str) -> str:
    """In place of a target's name, for an incident that replicas do not help with, which is no hold."""
    return f"{target} (scaling)"


class Announcer:
    def __init__(self, api: Api, policy: Claimant, stored: Object) -> None:
        self._api, self._policy = api, policy
        # Taken from the status, so that a restart repeats nothing.
        self._holds = {each["name"]: each["hold"]["reason"] for each in stored.get("targets", ()) if "hold" in each}
        for each in stored.get("targets", ()):
            if hold := each.get("cpu", {}).get("hold"):
                self._holds[about_cpu(each["name"])] = hold["reason"]
        for each in stored.get("conditions", ()):
            if (each["type"], each["status"]) == ("Ready", "False") and not stored.get("targets"):
                self._holds[WHOLE_POLICY] = each["reason"]
            if (each["type"], each["status"]) == ("ScalingIneffective", "True"):
                self._holds[about_scaling(each["message"].partition(":")[0])] = each["reason"]

    async def announce(
        self,
        holds: Mapping[str, Note | None],
        changes: Mapping[str, Change],
        persisted: Mapping[str, int],
        sizes: Mapping[str, Note],
    ) -> None:
        before, self._holds = self._holds, {name: hold.reason for name, hold in holds.items() if hold}
        posts = []
        for name, hold in holds.items():
            if hold and hold.reason != before.get(name):
                posts.append(self._post("Normal" if hold.reason == "Paused" else "Warning", name, hold))
            elif not hold and name in before:
                posts.append(self._post("Normal", name, Note("HoldEnded", f"{before[name]} no longer applies.")))
        for name, (old, new, why) in changes.items():
            change = Note(
                "ScaledUp" if new > old else "ScaledDown", f"{old} to {new} replicas ({why.reason}). {why.message}"
            )
            posts.append(self._post("Normal", name, change))
        for name, limit in persisted.items():
            posts.append(self._post("Normal", name, Note("CpuPersisted", f"The template's CPU limit is now {limit}m.")))
        posts += [self._post("Normal", name, note) for name, note in sizes.items()]
        # Together, so that a silent API server costs a tick one deadline and not one per target.
        await asyncio.gather(*posts)

    async def _post(self, kind: str, target: str, note: Note) -> None:
        policy, now = self._policy, timestamp()
        context = {"namespace": policy.namespace, "policy": policy.name, "target": target, "reason": note.reason}
        log.log(logging.INFO if kind == "Normal" else logging.WARNING, "%s", note.message, extra=context)
        event = {
            "metadata": {"generateName": f"{policy.name[:48].rstrip('.-')}-"},
            "involvedObject": {
                "apiVersion": POLICIES.api_version,
                "kind": KIND,
                "namespace": policy.namespace,
                "name": policy.name,
                "uid": policy.uid,
            },
            "type": kind,
            "reason": note.reason,
            "message": clip(f"{target}: {note.message}" if target else note.message),
            "source": {"component": MANAGER},
            "firstTimestamp": now,
            "lastTimestamp": now,
            "count": 1,
        }
        try:
            await self._api.write("POST", _EVENTS.path(policy.namespace), event)
        except ApiError as error:
            log.warning("Cannot post an Event: %s", error, extra=context)
