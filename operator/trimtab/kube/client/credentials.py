"""Signing each request to the API server, with a proof of identity that is kept fresh."""

import asyncio
import logging
import math
import ssl
import time
from typing import Self

import aiohttp
from yarl import URL

from trimtab.errors import InputError
from trimtab.kube.client.login.access import Access
from trimtab.kube.client.login.plugin import plugin_proof
from trimtab.kube.client.login.proof import Proof, impersonation, stored_proof
from trimtab.kube.client.login.route import proxy_of, server_of, tls_context

log = logging.getLogger(__name__)

_SOONEST_RELOAD_SECONDS = 1.0
# Renewing starts this long before the expiry, so that a slow plugin need not hold up the Lease.
_HEAD_START_SECONDS = 10.0


def _origin(url: URL) -> tuple[str, str | None, int | None]:
    """Not `URL.origin`: in a pod the address spells out port 443, and a request's URL leaves it out."""
    return url.scheme, url.host, url.port


class Credentials:
    """Made by `load`. The cluster, the route to it and the user are settled then, and only the proof is renewed."""

    def __init__(self, access: Access, lax_certificates: bool, quiet: bool) -> None:
        self._access, self._lax, self._quiet = access, lax_certificates, quiet
        self._url = server_of(access.cluster)
        self.server = str(self._url).rstrip("/")
        # A proxy that is set for a pod is meant for the world outside its cluster.
        self.proxy = None if access.context is None else proxy_of(access.cluster)
        self._impersonation = impersonation(access.user)
        self._proof = Proof(math.inf)
        self._tls: ssl.SSLContext | None = None
        self._renewal: asyncio.Task[None] | None = None
        self._tried_at = -math.inf

    @classmethod
    async def load(cls, access: Access, lax_certificates: bool = False, quiet: bool = False) -> Self:
        """`quiet` keeps an exec plugin off the terminal."""
        try:
            credentials = cls(access, lax_certificates, quiet)
            await credentials._prove()
        except InputError as error:
            raise InputError(f"{access}: {error}") from None
        log.info("Using %s, at %s", access, credentials._url.origin())
        return credentials

    async def sign(self, request: aiohttp.ClientRequest, send: aiohttp.ClientHandlerType) -> aiohttp.ClientResponse:
        """An aiohttp middleware. A proof is kept until it expires or the server refuses it."""
        if _origin(request.url) != _origin(self._url):
            raise aiohttp.ClientConnectionError("it redirects to another address")
        request.headers.extend(self._impersonation)
        if (left := self._proof.expires - time.time()) < _HEAD_START_SECONDS:
            await self._renew(wait=left <= 0)
        used = self._show_proof(request)
        response = await send(request)
        if response.status == 401:
            await self._renew(wait=True)
            # A request that waits for "100 Continue" cannot be sent twice, so its caller makes a new one.
            if self._show_proof(request) != used and "Expect" not in request.headers:
                response.close()
                return await send(request)
        return response

    def _show_proof(self, request: aiohttp.ClientRequest) -> tuple[str, bytes]:
        if self._proof.authorization:
            request.headers["Authorization"] = self._proof.authorization
        if self._tls:
            request.server_hostname = self._access.cluster.tls_server_name or None
            # There is no setter. Connections are pooled by this, so none with an old certificate is used again.
            request._ssl = self._tls
        return self._proof.authorization, self._proof.certificate

    async def _renew(self, wait: bool) -> None:
        """All requests share one attempt, which outlasts their deadlines."""
        if self._renewal is None or self._renewal.done():
            if time.monotonic() - self._tried_at < _SOONEST_RELOAD_SECONDS:
                return
            self._renewal = asyncio.create_task(self._try_again())
        if wait:
            await asyncio.shield(self._renewal)

    async def _try_again(self) -> None:
        self._access = self._access.with_new_secrets()
        try:
            await self._prove()
        except InputError as error:
            log.warning("Keeping the present credentials: %s", error)

    async def _prove(self) -> None:
        # Like kubectl, send nothing secret in the clear.
        if self._url.scheme != "https":
            return
        cluster, user = self._access.cluster, self._access.user
        try:
            proof = stored_proof(user)
            if user.plugin and not (proof.authorization or proof.certificate):
                proof = await plugin_proof(user.plugin, cluster, self._quiet)
        finally:
            self._tried_at = time.monotonic()
        if self._tls is None or proof.certificate != self._proof.certificate:
            self._tls = tls_context(cluster, proof.certificate, self._lax)
        self._proof = proof
