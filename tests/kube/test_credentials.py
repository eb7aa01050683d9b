"""What a server on loopback is shown, and when that is renewed."""

import asyncio
import json
from datetime import UTC, datetime, timedelta
from types import SimpleNamespace

import pytest
from aiohttp import ClientRequest, web
from aiohttp.test_utils import RawTestServer
from yarl import URL

from lab.certificates import issue
from tests.kube.fakes import until
from trimtab.kube.client import api as api_module
from trimtab.kube.client import credentials
from trimtab.kube.client.api import ApiError
from trimtab.kube.client.login.access import Access
from trimtab.kube.client.login.entries import Cluster, User

V1 = "client.authentication.k8s.io/v1"


@pytest.fixture(autouse=True)
def _renew_at_once(monkeypatch):
    monkeypatch.setattr(credentials, "_SOONEST_RELOAD_SECONDS", 0)


async def shown(request):
    certificate = request.transport.get_extra_info("peercert")
    who = certificate["subject"][0][0][1] if certificate else request.headers.get("Authorization")
    return web.json_response({"who": who}, status=401 if request.query.get("refuse") == str(who) else 200)


async def who(api, **query):
    return (await api.get("/", **query))["who"]


class Plugin:
    """Prints the last answer that it was given, once the file `hold` is gone."""

    def __init__(self, folder):
        self.folder = folder
        script = 'cd "$0"; echo >> runs; while [ -e hold ]; do sleep 0.02; done; cat answer'
        self.user = {"exec": {"apiVersion": V1, "command": "sh", "args": ["-c", script, str(folder)]}}

    def answers(self, seconds=None, **status):
        if seconds is not None:
            status["expirationTimestamp"] = (datetime.now(UTC) + timedelta(seconds=seconds)).isoformat()
        (self.folder / "answer").write_text(json.dumps({"apiVersion": V1, "status": status}))

    def runs(self):
        return len((self.folder / "runs").read_text())


@pytest.fixture
def plugin(tmp_path):
    return Plugin(tmp_path)


@pytest.mark.parametrize(
    ("user", "header"),
    [
        ({"username": "ada", "password": "pw"}, "Basic YWRhOnB3"),
        ({"auth-provider": {"name": "oidc", "config": {"id-token": "id"}}}, "Bearer id"),
    ],
)
async def test_the_kinds_of_user_that_the_labs_server_does_not_know(connect, user, header):
    async with connect(shown, user=user) as api:
        assert await who(api) == header


async def test_no_token_goes_over_plain_http(connect):
    async with connect(shown, tls=None) as api:
        assert await who(api) is None


async def test_a_redirect_takes_no_token_elsewhere(connect):
    async def elsewhere(request):
        reached.append(request)
        return web.Response()

    async def handler(_):
        raise web.HTTPFound(other.make_url("/"))

    reached = []
    async with RawTestServer(elsewhere, host="127.0.0.1") as other, connect(handler) as api:
        with pytest.raises(ApiError, match="redirects to another address"):
            await anext(api.watch("/", "1"))
    assert not reached


@pytest.mark.parametrize("server", ["https://127.0.0.1:443", "https://[::1]:443", "https://LOCALHOST"])
async def test_the_default_port_is_the_same_server_whether_or_not_it_is_spelled_out(server):
    async def send(request):
        return SimpleNamespace(status=200, sent=request.headers["Authorization"])

    signer = await credentials.Credentials.load(Access(None, Cluster(server=server), User(token="t"), "default"))
    request = ClientRequest("GET", URL(f"{server.lower().removesuffix(':443')}/api"), loop=asyncio.get_running_loop())
    assert (await signer.sign(request, send)).sent == "Bearer t"


async def test_a_token_file_is_read_again_before_any_refusal(connect, tmp_path, monkeypatch):
    monkeypatch.setattr("trimtab.kube.client.login.proof._FILE_SECONDS", 0)
    async with connect(shown) as api:
        (tmp_path / "token").write_text("new")
        assert await who(api) == "Bearer new"
        (tmp_path / "token").unlink()
        assert await who(api) == "Bearer new"


async def test_a_plugin_runs_again_only_at_an_expiry_or_a_refusal(connect, plugin):
    plugin.answers(-1, token="expired")
    async with connect(shown, user=plugin.user) as api:
        plugin.answers(token="lasting")
        assert await asyncio.gather(*(who(api) for _ in range(5))) == ["Bearer lasting"] * 5
        plugin.answers(3600, token="next")
        assert (await who(api), plugin.runs()) == ("Bearer lasting", 2)
        assert await who(api, refuse="Bearer lasting") == "Bearer next"
        assert (await who(api), plugin.runs()) == ("Bearer next", 3)


async def test_a_slow_plugin_holds_up_no_request_while_the_token_lasts(connect, plugin, tmp_path, monkeypatch):
    monkeypatch.setattr(credentials, "_HEAD_START_SECONDS", 200)
    plugin.answers(100, token="old")
    async with connect(shown, user=plugin.user) as api:
        (tmp_path / "hold").touch()
        plugin.answers(token="new")
        assert await who(api) == "Bearer old"
        await until(lambda: plugin.runs() == 2)
        (tmp_path / "hold").unlink()
        assert await who(api, refuse="Bearer old") == "Bearer new"


async def test_a_plugin_outlasts_the_deadline_of_the_request_that_started_it(connect, plugin, tmp_path, monkeypatch):
    plugin.answers(-1, token="old")
    async with connect(shown, user=plugin.user) as api:
        (tmp_path / "hold").touch()
        plugin.answers(token="new")
        with monkeypatch.context() as patch:
            patch.setattr(api_module, "DEADLINE", 0.2)
            with pytest.raises(ApiError, match="in time"):
                await who(api)
        (tmp_path / "hold").unlink()
        assert (await who(api), plugin.runs()) == ("Bearer new", 2)


async def test_a_new_certificate_is_not_hidden_by_an_open_connection(connect, plugin, tmp_path, authority):
    def answer(name):
        path = issue(tmp_path / "client.crt", f"/CN={name}", authority=authority)
        plugin.answers(clientCertificateData=path.read_text(), clientKeyData=path.with_suffix(".key").read_text())

    answer("old")
    async with connect(shown, user=plugin.user) as api:
        assert await asyncio.gather(who(api), who(api), who(api)) == ["old"] * 3
        answer("new")
        assert await who(api, refuse="old") == "new"
