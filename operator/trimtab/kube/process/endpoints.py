"""/metrics, /healthz and /readyz."""

import asyncio
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager, suppress
from ipaddress import ip_address
from typing import NamedTuple, Self

from aiohttp import web
from prometheus_client import CollectorRegistry, generate_latest

from trimtab.errors import InputError

Check = Callable[[], str | None]
"""Says what is wrong, if anything."""


class Address(NamedTuple):
    host: str
    port: int

    @classmethod
    def parse(cls, text: str) -> Self:
        host, _, port = text.rpartition(":")
        host = host.removeprefix("[").removesuffix("]")
        if not (host and port.isdecimal() and len(port) <= 5 and 0 < int(port) < 1 << 16):
            raise InputError(f"--listen: {text!r} is not HOST:PORT, such as 127.0.0.1:8080 or [::1]:8080")
        return cls(host, int(port))

    @property
    def lacks_loopback(self) -> bool:
        """`kubectl port-forward` arrives on the pod's loopback, which the pod's own address does not cover."""
        try:
            address = ip_address(self.host)
        except ValueError:
            return False
        return not (address.is_loopback or address.is_unspecified)


@asynccontextmanager
async def serving(address: Address, registry: CollectorRegistry, live: Check, ready: Check) -> AsyncIterator[None]:
    async def metrics(_: web.Request) -> web.Response:
        body = await asyncio.to_thread(generate_latest, registry)
        return web.Response(body=body, headers={"Content-Type": "text/plain; version=0.0.4; charset=utf-8"})

    app = web.Application()
    app.add_routes([web.get("/metrics", metrics), web.get("/healthz", _probe(live)), web.get("/readyz", _probe(ready))])
    server = web.AppRunner(app, access_log=None, shutdown_timeout=1)
    await server.setup()
    try:
        try:
            await web.TCPSite(server, *address).start()
        except OSError as error:
            raise InputError(f"--listen: cannot listen on {address.host}:{address.port}: {error.strerror}") from None
        if address.lacks_loopback:
            with suppress(OSError):  # a sidecar may have that port
                await web.TCPSite(server, "127.0.0.1", address.port).start()
        yield
    finally:
        await server.cleanup()


def _probe(check: Check) -> Callable[[web.Request], Awaitable[web.Response]]:
    async def answer(_: web.Request) -> web.Response:
        fault = check()
        return web.Response(status=503 if fault else 200, text=f"{fault or 'ok'}\n")

    return answer
