"""Leader election. Copies compare no clocks: each times, by its own, how long the Lease has been unchanged."""

import asyncio
import logging
import math
import os
import re
import secrets
import socket
from datetime import UTC, datetime
from typing import NamedTuple, Self

from trimtab.errors import InputError
from trimtab.kube.client.api import Api, ApiError, Object, Resource
from trimtab.kube.client.fence import Fence, clock
from trimtab.kube.client.shard import is_namespace

log = logging.getLogger(__name__)

LEASE_SECONDS = 15
RENEW_SECONDS = 2.0
_CALL_SECONDS = 4.0
_LEASES = Resource("coordination.k8s.io/v1", "leases")


class LeaseName(NamedTuple):
    namespace: str
    name: str

    @classmethod
    def parse(cls, text: str) -> Self:
        namespace, _, name = text.partition("/")
        if not (is_namespace(namespace) and re.fullmatch(r"[a-z0-9]([-a-z0-9.]{0,251}[a-z0-9])?", name)):
            raise InputError(f"--lease: {text!r} is not NAMESPACE/NAME, such as trimtab-system/trimtab")
        return cls(namespace, name)


class DeposedError(Exception):
    """Another copy has led since we did, so what we remember is out of date."""


class Lease:
    def __init__(self, api: Api, name: LeaseName, fence: Fence) -> None:
        self.identity = f"{os.environ.get('POD_NAME') or socket.gethostname()}_{secrets.token_hex(4)}"
        self.leading = False
        self.fault: str | None = "the Lease has not been read yet"
        self._api, self._name, self._fence = api, name, fence
        self._term = 0

    async def acquire(self) -> None:
        seen: Object | None = None
        free_at = -math.inf
        while not self.leading:
            try:
                found = await self._read()
                holder = _holder_of(found)
                if found and holder and found["spec"] != seen:
                    if not seen or seen["holderIdentity"] != holder:
                        log.info("Standing by while %s leads", holder)
                    seen = found["spec"]
                    free_at = clock() + max(found["spec"].get("leaseDurationSeconds", 0), LEASE_SECONDS)
                # A Lease that was deleted, and not released, may still have a leader.
                released = found is not None and not holder
                if released or holder == self.identity or not seen or clock() >= free_at:
                    await self._take(found)
                self.fault = None
            except ApiError as error:
                if error.status != 409:
                    self._report(error)
                    # After an outage the leader gets the first turn, since it knows more than it has saved.
                    free_at = max(free_at, clock() + 3 * RENEW_SECONDS)
            if not self.leading:
                remaining = free_at - clock()
                await asyncio.sleep(remaining if 0 < remaining < RENEW_SECONDS else RENEW_SECONDS)
        log.info("Leading as %s", self.identity)

    async def seize(self) -> float:
        """Deposes the leader, and gives the seconds for which its writes may still land. Raises ApiError."""
        while True:
            found = await self._read()
            try:
                await self._take(found)
                return LEASE_SECONDS if _holder_of(found) else 0
            except ApiError as error:
                if error.status != 409:
                    raise

    async def keep(self) -> None:
        """Raises DeposedError. An outage only closes the fence: if nobody took over meanwhile, the term goes on."""
        while True:
            await asyncio.sleep(RENEW_SECONDS)
            try:
                found = await self._read()
                if found and not self._is_ours(found):
                    self.leading, self._fence.held_until = False, -math.inf
                    raise DeposedError(f"Lost the Lease to {_holder_of(found) or 'a copy that has since left'}")
                if found is None and not self._fence.open:
                    self.leading = False
                    raise DeposedError("The Lease was deleted while it could not be renewed")
                await self._renew(found, found["spec"] if found else {"leaseTransitions": self._term})
                self.fault = None
            except ApiError as error:
                self._report(error)

    async def release(self) -> None:
        """Spares the next leader the wait."""
        if not self.leading:
            return
        self.leading, self._fence.held_until = False, -math.inf
        await asyncio.sleep(max(0.0, self._fence.in_doubt_until - clock()))
        try:
            if (found := await self._read()) and self._is_ours(found):
                await self._write(found, found["spec"] | {"holderIdentity": ""})
        except ApiError as error:
            self._report(error)

    def _is_ours(self, found: Object) -> bool:
        return _holder_of(found) == self.identity

    async def _take(self, found: Object | None) -> None:
        self._term = found["spec"].get("leaseTransitions", 0) + 1 if found else 0
        await self._renew(found, {"acquireTime": _now(), "leaseTransitions": self._term})
        self.leading = True

    async def _renew(self, found: Object | None, spec: Object) -> None:
        # From before the request: a standby may see the change long before its answer gets here.
        asked = clock()
        ours = {"holderIdentity": self.identity, "leaseDurationSeconds": LEASE_SECONDS, "renewTime": _now()}
        await self._write(found, spec | ours)
        self._fence.held_until = asked + LEASE_SECONDS

    async def _read(self) -> Object | None:
        try:
            return {"spec": {}} | await self._api.at_once("GET", _LEASES.path(*self._name), _CALL_SECONDS)
        except ApiError as error:
            if error.status != 404:
                raise
            return None

    async def _write(self, found: Object | None, spec: Object) -> None:
        """Lands only if the Lease is still as it was found."""
        if found:
            await self._api.at_once("PUT", _LEASES.path(*self._name), _CALL_SECONDS, found | {"spec": spec})
        else:
            lease = {"metadata": {"name": self._name.name}, "spec": spec}
            await self._api.at_once("POST", _LEASES.path(self._name.namespace), _CALL_SECONDS, lease)

    def _report(self, error: ApiError) -> None:
        fault = f"the Lease {'/'.join(self._name)} cannot be used: {error}"
        if fault != self.fault:
            log.warning("Writes depend on the Lease, and %s", fault)
        self.fault = fault


def _holder_of(found: Object | None) -> str:
    return str(found["spec"].get("holderIdentity") or "") if found else ""


def _now() -> str:
    return datetime.now(UTC).strftime("%Y-%m-%dT%H:%M:%S.%fZ")
