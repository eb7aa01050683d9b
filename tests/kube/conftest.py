import json
from contextlib import asynccontextmanager

import pytest
from aiohttp.test_utils import RawTestServer

from trimtab.kube.api import Api
from trimtab.kube.credentials import Credentials


@pytest.fixture
def connect(tmp_path, monkeypatch):
    """Serves a handler on loopback, and gives a client whose token is in `tmp_path`."""

    @asynccontextmanager
    async def connect(handler, fence=None, tls=None, lax=False, **cluster):
        server = RawTestServer(handler, host="127.0.0.1")
        await server.start_server(ssl=tls)
        async with server:
            config = {
                "clusters": [{"name": "c", "cluster": {"server": str(server.make_url("")), **cluster}}],
                "users": [{"name": "u", "user": {"tokenFile": str(tmp_path / "token")}}],
                "contexts": [{"name": "x", "context": {"cluster": "c", "user": "u"}}],
                "current-context": "x",
            }
            (tmp_path / "config").write_text(json.dumps(config))
            (tmp_path / "token").write_text("old\n")
            monkeypatch.setenv("KUBECONFIG", str(tmp_path / "config"))
            async with Api(await Credentials.load(None, lax), fence=fence) as api:
                yield api

    return connect
