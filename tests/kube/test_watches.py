"""Both kinds of watch, ours and kopf's, against a server on loopback that refuses them or falls silent."""

import asyncio
import json

import pytest
from aiohttp import web

from tests.kube.fakes import policy, until
from trimtab.kube.client import api as api_module
from trimtab.kube.client import credentials
from trimtab.kube.client.api import POLICIES
from trimtab.kube.client.cache import Cache
from trimtab.kube.client.shard import Shard
from trimtab.kube.loop import watcher

GROUP = {"name": "trimtab.dev", "versions": [{"version": "v1alpha1"}], "preferredVersion": {"version": "v1alpha1"}}
RESOURCE = {"name": POLICIES.plural, "singularName": "", "kind": "AutoscalerPolicy", "namespaced": True}
DISCOVERY = {
    "/api": {"versions": ["v1"]},
    "/api/v1": {"resources": [{"name": "namespaces", "singularName": "", "kind": "Namespace", "namespaced": False}]},
    "/apis": {"groups": [GROUP]},
    "/apis/trimtab.dev/v1alpha1": {"resources": [RESOURCE | {"verbs": ["list", "watch", "patch"]}]},
}


class Server:
    """The policy is delivered only by a watch, and only after the first two have met the fault."""

    def __init__(self, fault, token):
        self.fault, self.token, self.watches = fault, token, 0

    async def handle(self, request):
        if request.path in DISCOVERY:
            return web.json_response(DISCOVERY[request.path])
        if "watch" not in request.query:
            return web.json_response({"items": [], "metadata": {"resourceVersion": "1"}})
        assert request.query["timeoutSeconds"]
        self.watches += 1
        if self.fault == 401:
            self.token.write_text("new")
        if self.fault != "silence" and self.watches <= 2 and request.headers["Authorization"] != "Bearer new":
            return web.json_response({"kind": "Status", "code": self.fault, "message": "no"}, status=self.fault)
        stream = web.StreamResponse()
        await stream.prepare(request)
        if self.fault != "silence" or self.watches > 2:
            body = policy()
            body["metadata"]["resourceVersion"] = "2"
            await stream.write(json.dumps({"type": "ADDED", "object": body}).encode() + b"\n")
        await asyncio.Event().wait()
        return stream


class Listener:
    def __init__(self):
        self.items = []

    def notice(self, body):
        self.items.append(body)

    async def stop(self):
        pass


@pytest.mark.parametrize("fault", [401, 403, 429, 500, "silence"])
@pytest.mark.parametrize("kind", ["cache", "kopf"])
async def test_a_watch_comes_back(connect, tmp_path, monkeypatch, kind, fault):
    monkeypatch.setattr(credentials, "_SOONEST_RELOAD_SECONDS", 0)
    for module in (api_module, watcher):
        monkeypatch.setattr(module, "WATCH_DEADLINE", 0.5)
    async with connect(Server(fault, tmp_path / "token").handle) as api:
        heard = Cache(api, POLICIES, Shard(), dict) if kind == "cache" else Listener()
        task = asyncio.create_task(heard.run() if kind == "cache" else watcher.watch_policies(api, heard, Shard()))
        await until(lambda: heard.items or task.done())
        assert heard.items
        task.cancel()
        await asyncio.wait([task])
