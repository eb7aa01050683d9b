"""Requests to the API server, as plain JSON. The official client's models would double the operator's memory."""

import asyncio
import json
import logging
import ssl
from collections.abc import AsyncIterator, Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any, NamedTuple, Self

import aiohttp

from trimtab.kube.client.concurrency import ConcurrencyLimit
from trimtab.kube.client.credentials import Credentials
from trimtab.kube.client.fence import WRITE_SECONDS, Fence, FencedBody
from trimtab.policy.spec import GROUP, PLURAL, VERSION

log = logging.getLogger(__name__)

Object = dict[str, Any]

MANAGER = "trimtab"
DEADLINE = 10.0
# A quiet kind may get no bookmarks, so only the server's ending each watch tells a live connection from a dead one.
WATCH_SECONDS = 60
WATCH_DEADLINE = WATCH_SECONDS + 15
_LONGEST_QUEUEING = 20.0
# OpenSSL's codes for the checks of X509_STRICT, which Python turns on from 3.13.
_STRICT_CHECKS = range(78, 95)
_PAGE = 250
_METADATA_ONLY = "application/json;as=PartialObjectMetadataList;g=meta.k8s.io;v=v1,application/json"


class Resource(NamedTuple):
    api_version: str
    plural: str

    def path(self, namespace: str | None, *rest: str) -> str:
        scope = ("namespaces", namespace) if namespace else ()
        return "/".join((group_path(self.api_version), *scope, self.plural, *rest))


POLICIES = Resource(f"{GROUP}/{VERSION}", PLURAL)
PODS = Resource("v1", "pods")
HPAS = Resource("autoscaling/v2", "horizontalpodautoscalers")


def group_path(api_version: str) -> str:
    return f"/apis/{api_version}" if "/" in api_version else f"/api/{api_version}"


class ApiError(Exception):
    """A refusal with its HTTP status, or no answer, with the status 0."""

    def __init__(self, status: int, message: str) -> None:
        super().__init__(message)
        self.status = status


class Api:
    def __init__(
        self,
        credentials: Credentials,
        on_request: Callable[[int], None] = lambda status: None,
        fence: Fence | None = None,
    ) -> None:
        self.server = credentials.server
        self._credentials = credentials
        self._on_request, self._fence = on_request, fence
        # Watches hold their connections, so calls have a concurrency limit and the pool has none.
        self._connector = aiohttp.TCPConnector(limit=0)
        self._concurrency = ConcurrencyLimit()
        self._session = self.new_session()

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self._session.close()
        await self._connector.close()

    def new_session(self) -> aiohttp.ClientSession:
        """The same connections and credentials, in a handle that can be closed without closing them."""
        return aiohttp.ClientSession(
            connector=self._connector,
            connector_owner=False,
            headers={"User-Agent": MANAGER},
            middlewares=(self._count, self._credentials.sign),
            proxy=self._credentials.proxy,
        )

    async def get(self, path: str, **query: str) -> Object:
        return await self._call("GET", path, query, {})

    async def write(self, method: str, path: str, body: Any, patch_type: str = "application/json-patch+json") -> Object:
        """POST or PUT an object, or PATCH one."""
        headers = {"Content-Type": patch_type if method == "PATCH" else "application/json"}
        return await self._call(method, path, {"fieldManager": MANAGER}, headers, json.dumps(body, allow_nan=False))

    async def at_once(self, method: str, path: str, deadline: float, body: Object | None = None) -> Object:
        """For the Lease, which can neither wait for a turn nor be behind its own fence."""
        with _as_api_error():
            async with asyncio.timeout(deadline):
                return await self._exchange(method, path, params={"timeout": f"{deadline:g}s"}, json=body)

    async def pages(self, path: str, metadata_only: bool = False, **query: str) -> AsyncIterator[Object]:
        query["limit"] = str(_PAGE)
        while True:
            page = await self._call("GET", path, query, {"Accept": _METADATA_ONLY} if metadata_only else {})
            page["items"] = page.get("items") or []
            yield page
            query["continue"] = page["metadata"].get("continue")
            if not query["continue"]:
                return

    async def watch(self, path: str, since: str, **query: str) -> AsyncIterator[tuple[str, Object]]:
        """Changes after a resource version, until the server ends the watch."""
        query |= {
            "watch": "1",
            "allowWatchBookmarks": "1",
            "resourceVersion": since,
            "timeoutSeconds": str(WATCH_SECONDS),
        }
        timeout = aiohttp.ClientTimeout(total=WATCH_DEADLINE, connect=DEADLINE)
        with _as_api_error():
            async with self._session.get(self.server + path, params=query, timeout=timeout) as response:
                await _check(response)
                # An object can be longer than aiohttp's limit on a line.
                rest = b""
                async for chunk in response.content.iter_any():
                    *lines, rest = (rest + chunk).split(b"\n")
                    for event in map(json.loads, lines):
                        if event["type"] == "ERROR":
                            raise ApiError(event["object"].get("code", 0), event["object"].get("message", ""))
                        yield event["type"], event["object"]

    async def _call(
        self, method: str, path: str, query: Mapping[str, str], headers: Mapping[str, str], body: str | None = None
    ) -> Object:
        with _as_api_error():
            async with (
                asyncio.timeout(_LONGEST_QUEUEING + DEADLINE),
                self._concurrency.take(),
                asyncio.timeout(DEADLINE),
            ):
                if body is None or self._fence is None:
                    return await self._exchange(method, path, params=query, headers=headers, data=body)
                options = {"params": {**query, "timeout": f"{WRITE_SECONDS}s"}, "headers": headers}
                try:
                    return await self._fenced(self._fence, method, path, body, **options)
                except ApiError as error:
                    if error.status != 401:
                        raise
                # The token has been read again by now.
                return await self._fenced(self._fence, method, path, body, **options)

    async def _fenced(self, fence: Fence, method: str, path: str, text: str, **options: Any) -> Object:
        if not fence.open:
            raise ApiError(0, "this copy of the operator does not hold the Lease")
        body = FencedBody(fence, text)
        try:
            return await self._exchange(method, path, data=body, expect100=True, **options)
        except BaseException as error:
            if body.sent and not (isinstance(error, ApiError) and error.status < 500):
                fence.note_unanswered()
            raise

    async def _exchange(self, method: str, path: str, **options: Any) -> Object:
        async with self._session.request(method, self.server + path, allow_redirects=False, **options) as response:
            await _check(response)
            # This is the only sign that a field was dropped because the installed CRD is older than we are.
            for warning in response.headers.getall("Warning", ()):
                log.warning("The API server warns about %s: %s", path, warning)
            answer: Object = json.loads(await response.read())
            return answer

    async def _count(self, request: aiohttp.ClientRequest, send: aiohttp.ClientHandlerType) -> aiohttp.ClientResponse:
        status = 0
        try:
            response = await send(request)
            status = response.status
            return response
        finally:
            self._on_request(status)


async def _check(response: aiohttp.ClientResponse) -> None:
    if response.status >= 300:
        try:
            message = json.loads(await response.read())["message"]
        except (ValueError, KeyError, TypeError):
            message = f"the API server answered {response.status}"
        raise ApiError(response.status, message)


@contextmanager
def _as_api_error() -> Iterator[None]:
    try:
        yield
    except TimeoutError:
        raise ApiError(0, "the API server did not answer in time") from None
    except aiohttp.ClientConnectorCertificateError as error:
        raise ApiError(0, _distrust(error.certificate_error)) from None
    except (aiohttp.ClientResponseError, aiohttp.InvalidURL) as error:
        # Their text has the address, and a proxy's can hold a password.
        raise ApiError(0, f"the API server cannot be reached: {type(error).__name__}") from None
    except (aiohttp.ClientError, OSError) as error:
        raise ApiError(0, f"the API server cannot be reached: {error}") from None
    except json.JSONDecodeError:
        raise ApiError(0, "the API server's answer is not JSON") from None


def _distrust(error: Exception) -> str:
    if not isinstance(error, ssl.SSLCertVerificationError):
        return f"the API server's certificate is not trusted: {error}"
    cause = f"the API server's certificate is not trusted: {error.verify_message}"
    if error.verify_code in _STRICT_CHECKS:
        return f"{cause}. To accept an older cluster's, use --lax-certificates, or the chart's laxCertificates"
    return cause
