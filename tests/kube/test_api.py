"""The client, against a server on loopback."""

import asyncio
import json
import math
import ssl

import pytest
from aiohttp import web

from lab.certificates import LOOPBACK, issue
from tests.kube.fakes import until
from trimtab.kube.client import api as api_module
from trimtab.kube.client import credentials
from trimtab.kube.client.api import ApiError
from trimtab.kube.client.concurrency import caller
from trimtab.kube.client.fence import WRITE_SECONDS, Fence


async def test_a_rotated_token_is_read_after_a_refusal_by_every_session(connect, tmp_path, monkeypatch):
    async def handler(request):
        if request.headers["Authorization"] != f"Bearer {(tmp_path / 'token').read_text()}":
            return web.json_response({"message": "Unauthorized"}, status=401)
        return web.json_response(await request.json())

    monkeypatch.setattr(credentials, "_SOONEST_RELOAD_SECONDS", 0)
    async with connect(handler) as api:
        (tmp_path / "token").write_text("new")
        async with api.new_session() as session, session.put(api.server, json={}) as response:
            assert response.status == 200
        (tmp_path / "token").write_text("newer")
        assert await api.write("PUT", "/", {"a": 1}) == {"a": 1}


async def test_a_call_that_is_never_answered_has_a_deadline(connect, monkeypatch):
    monkeypatch.setattr(api_module, "DEADLINE", 0.05)
    async with connect(lambda _: asyncio.Event().wait()) as api:
        with pytest.raises(ApiError, match="did not answer in time"):
            await api.get("/")


@pytest.mark.parametrize(("status", "message"), [(502, "answered 502"), (200, "not JSON")])
async def test_a_proxys_page_is_an_error_that_does_not_quote_it(connect, status, message):
    async def handler(_):
        return web.Response(status=status, text="<html>")

    async with connect(handler) as api:
        with pytest.raises(ApiError, match=message):
            await api.get("/")


async def test_a_list_is_followed_through_its_pages(connect):
    async def handler(request):
        page = int(request.query.get("continue", 0))
        return web.json_response({"items": [page], "metadata": {"continue": "" if page == 2 else str(page + 1)}})

    async with connect(handler) as api:
        assert [page["items"] async for page in api.pages("/")] == [[0], [1], [2]]


async def test_a_watch_takes_a_large_object_and_raises_the_servers_error(connect):
    large = {"text": "x" * 1_000_000}

    async def handler(_):
        events = [{"type": "ADDED", "object": large}, {"type": "ERROR", "object": {"code": 410, "message": "too old"}}]
        return web.Response(text="".join(json.dumps(event) + "\n" for event in events))

    async with connect(handler) as api:
        watch = api.watch("/", "1")
        assert await anext(watch) == ("ADDED", large)
        with pytest.raises(ApiError) as error:
            await anext(watch)
        assert error.value.status == 410


def open_fence():
    fence = Fence()
    fence.held_until = math.inf
    return fence


async def echo(request):
    await request.writer.write(b"HTTP/1.1 100 Continue\r\n\r\n")
    request.writer.output_size = 0
    return web.json_response(await request.json())


async def test_a_write_looks_at_the_lease_again_once_the_servers_clock_runs(connect):
    async def handler(request):
        timeouts.append(request.query["timeout"])
        fence.held_until = -math.inf
        bodies.append(await echo(request))

    fence, timeouts, bodies = open_fence(), [], []
    async with connect(handler, fence) as api:
        for message in ("cannot be reached", "does not hold the Lease"):
            with pytest.raises(ApiError, match=message):
                await api.write("PATCH", "/", {})
    assert (timeouts, bodies) == ([f"{WRITE_SECONDS}s"], [])


async def test_a_fenced_write_survives_a_rotated_token(connect, tmp_path, monkeypatch):
    async def handler(request):
        if request.headers["Authorization"] == "Bearer new":
            return await echo(request)
        refusal = web.json_response({"message": "Unauthorized"}, status=401)
        refusal.force_close()
        return refusal

    monkeypatch.setattr(credentials, "_SOONEST_RELOAD_SECONDS", 0)
    async with connect(handler, open_fence()) as api:
        (tmp_path / "token").write_text("new")
        assert await api.write("PUT", "/", {"a": 1}) == {"a": 1}


async def test_calls_that_hang_delay_no_other_policy_or_namespace(connect):
    async def handler(request):
        if request.path == "/slow":
            hanging.append(request)
            await released.wait()
        return web.json_response({})

    async def call(namespace, policy, path):
        caller.set((namespace, policy))
        return await api.get(path)

    hanging, released = [], asyncio.Event()
    async with connect(handler) as api:
        slow = [asyncio.create_task(call("a", "wide", "/slow")) for _ in range(64)]
        slow += [asyncio.create_task(call("b", f"p{number}", "/slow")) for number in range(64)]
        await until(lambda: len(hanging) >= 24)
        await asyncio.gather(call("a", "other", "/"), call("c", "other", "/"))
        assert not any(task.done() for task in slow)
        released.set()
        await asyncio.gather(*slow)


@pytest.fixture
def old_cluster(tmp_path, monkeypatch):
    """A server whose certificate has no authority key identifier, and a client as strict as Python 3.13."""

    def strict(**options):
        context = usual(**options)
        context.verify_flags |= ssl.VERIFY_X509_STRICT
        return context

    authority = issue(tmp_path / "ca.crt", "/CN=ca")
    issue(tmp_path / "stranger.crt", "/CN=stranger")
    issue(tmp_path / "server.crt", "/CN=server", LOOPBACK, "authorityKeyIdentifier=none", authority=authority)
    tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    tls.load_cert_chain(tmp_path / "server.crt", tmp_path / "server.key")
    usual = ssl.create_default_context
    monkeypatch.setattr(ssl, "create_default_context", strict)
    return {"tls": tls, "certificate-authority": str(tmp_path / "ca.crt")}


async def test_lax_certificates_lift_the_strictness_and_nothing_else(connect, old_cluster, tmp_path):
    async def handler(_):
        return web.json_response({})

    async def get(**options):
        async with connect(handler, **old_cluster | options) as api:
            return await api.get("/")

    with pytest.raises(ApiError, match=r"Authority Key Identifier.*--lax-certificates"):
        await get()
    assert await get(lax=True) == {}
    with pytest.raises(ApiError, match="not trusted: Hostname mismatch"):
        await get(lax=True, **{"tls-server-name": "other.test"})
    with pytest.raises(ApiError, match="not trusted: unable to get local issuer"):
        await get(lax=True, **{"certificate-authority": str(tmp_path / "stranger.crt")})
