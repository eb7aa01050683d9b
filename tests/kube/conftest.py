import json
import ssl
from contextlib import asynccontextmanager

import pytest
from aiohttp.test_utils import RawTestServer

from lab.certificates import LOOPBACK, issue
from trimtab.kube.client.api import Api
from trimtab.kube.client.credentials import Credentials
from trimtab.kube.client.login.access import choose_access


@pytest.fixture(scope="session")
def authority(tmp_path_factory):
    """It has signed `server.crt`, which is beside it."""
    authority = issue(tmp_path_factory.mktemp("certificates") / "ca.crt", "/CN=ca")
    issue(authority.with_name("server.crt"), "/CN=server", LOOPBACK, authority=authority)
    return authority


@pytest.fixture
def connect(tmp_path, authority):
    """Serves a handler on loopback, and gives a client whose kubeconfig and token are in `tmp_path`."""
    usual = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH, cafile=authority)
    usual.load_cert_chain(authority.with_name("server.crt"), authority.with_name("server.key"))
    usual.verify_mode = ssl.CERT_OPTIONAL

    @asynccontextmanager
    async def connect(handler, fence=None, tls=usual, lax=False, user=None, **cluster):
        server = RawTestServer(handler, host="127.0.0.1")
        await server.start_server(ssl=tls)
        async with server:
            cluster = {"server": str(server.make_url("")), "certificate-authority": str(authority)} | cluster
            config = {
                "clusters": [{"name": "c", "cluster": cluster}],
                "users": [{"name": "u", "user": user or {"tokenFile": "token"}}],
                "contexts": [{"name": "x", "context": {"cluster": "c", "user": "u"}}],
                "current-context": "x",
            }
            (tmp_path / "config").write_text(json.dumps(config))
            (tmp_path / "token").write_text("old\n")
            async with Api(await Credentials.load(choose_access(None, tmp_path / "config"), lax), fence=fence) as api:
                yield api

    return connect
