"""Given the same kubeconfig, Trimtab and the real kubectl are the same user of the same real API server."""

import asyncio
import base64
import json
import socket
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import pytest

from lab.binaries import binary
from lab.certificates import issue
from lab.control_plane import ControlPlane
from lab.process import CommandError, free_port, run, wait_until
from trimtab.errors import InputError
from trimtab.kube.client.api import Api, ApiError
from trimtab.kube.client.credentials import Credentials
from trimtab.kube.client.login.access import choose_access

V1 = "client.authentication.k8s.io/v1"
ROOT = Path(__file__).parents[2]
CRD = ROOT / "deploy/crd.yaml"


class Site:
    """An API server, and a folder of what its users need."""

    def __init__(self, stack, folder):
        plane, self.folder = ControlPlane(stack, folder, controllers=False), folder
        config = json.loads(plane.kubeconfig.read_text())
        self.admin, self.cluster = config["users"][0]["user"], config["clusters"][0]["cluster"]
        self.kubectl = lambda *words: run([binary("kubectl"), "--kubeconfig", plane.kubeconfig, *words])
        wait_until(lambda: self.kubectl("create", "serviceaccount", "robot"), "the default namespace")
        (folder / "token").write_text(self.kubectl("create", "token", "robot") + "\n")
        issue(folder / "ada.crt", "/CN=ada/O=engineers", authority=plane.client_authority)
        (folder / "plugin").write_text('#!/bin/sh\necho $KUBERNETES_EXEC_INFO >> "$0.log"\nprintf %s "$ANSWER$1"\n')
        (folder / "plugin").chmod(0o700)

    def text(self, name):
        return (self.folder / name).read_text()

    def data(self, name):
        return base64.b64encode(self.text(name).encode()).decode()

    def plugin(self, version=V1, **status):
        """Half of the answer comes by the environment, and half as an argument."""
        answer = json.dumps({"kind": "ExecCredential", "apiVersion": version, "status": status})
        given = {"env": [{"name": "ANSWER", "value": answer[:20]}], "args": [answer[20:]], "provideClusterInfo": True}
        return {"exec": {"apiVersion": version, "command": "./plugin", "interactiveMode": "Never"} | given}

    def write(self, user, cluster=(), name="dev"):
        config = {
            "clusters": [{"name": name, "cluster": self.cluster | dict(cluster)}],
            "users": [{"name": name, "user": user}],
            "contexts": [{"name": name, "context": {"cluster": name, "user": name}}],
            "current-context": name,
        }
        (self.folder / name).write_text(json.dumps(config))
        return self.folder / name


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    with ExitStack() as stack:
        yield Site(stack, tmp_path_factory.mktemp("site"))


@pytest.fixture
def use(monkeypatch):
    return lambda *paths: monkeypatch.setenv("KUBECONFIG", ":".join(map(str, paths)))


def kubectl_is(*flags):
    return json.loads(run([binary("kubectl"), "auth", "whoami", "-o", "json", *flags]))["status"]["userInfo"]


async def review(context=None):
    async with Api(await Credentials.load(choose_access(context))) as api:
        body = {"apiVersion": "authentication.k8s.io/v1", "kind": "SelfSubjectReview"}
        return (await api.write("POST", "/apis/authentication.k8s.io/v1/selfsubjectreviews", body))["status"][
            "userInfo"
        ]


def trimtab_is(context=None):
    return asyncio.run(review(context))


ROBOT = "system:serviceaccount:default:robot"
ADA = {"client-certificate": "ada.crt", "client-key": "ada.key"}
ACTING = {"as": "grace", "as-uid": "7", "as-groups": ["a", "b"], "as-user-extra": {"acme.test/team": ["x", "y"]}}
USERS = {
    "token": ("admin", lambda site: site.admin | {"exec": None, "as": ""}),
    "token file": (ROBOT, lambda site: {"tokenFile": "token"}),
    "token file before token": (ROBOT, lambda site: site.admin | {"tokenFile": "token"}),
    "token for a missing file": ("admin", lambda site: site.admin | {"tokenFile": "missing"}),
    "certificate files": ("ada", lambda site: ADA),
    "certificate data": ("ada", lambda site: {f"{key}-data": site.data(name) for key, name in ADA.items()}),
    "certificate and token": ("ada", lambda site: ADA | site.admin),
    "impersonation": ("grace", lambda site: site.admin | ACTING),
    "plugin's token": (ROBOT, lambda site: site.plugin(token=site.text("token").strip())),
    "beta plugin, impersonating": ("grace", lambda site: site.plugin(f"{V1}beta1", **site.admin) | ACTING),
    "plugin's certificate": (
        "ada",
        lambda site: site.plugin(clientCertificateData=site.text("ada.crt"), clientKeyData=site.text("ada.key")),
    ),
    "token before plugin": ("admin", lambda site: site.admin | site.plugin(token=site.text("token").strip())),
}


@pytest.mark.parametrize("case", USERS)
def test_each_kind_of_user(site, use, case):
    name, user = USERS[case]
    use(site.write(user(site)))
    assert trimtab_is() == kubectl_is()
    assert trimtab_is()["username"] == name


def test_a_plugin_is_told_what_kubectl_tells_it(site, use):
    extension = {"name": "client.authentication.k8s.io/exec", "extension": {"audience": "shop"}}
    for cluster in ({}, {"tls-server-name": "kubernetes", "extensions": [extension]}):
        use(site.write(site.plugin(**site.admin), cluster))
        assert trimtab_is() == kubectl_is()
        ours, theirs = map(json.loads, site.text("plugin.log").splitlines()[-2:])
        assert ours == theirs
    assert ours["spec"]["cluster"]["config"] == {"audience": "shop"}


def test_ways_to_trust_the_server(site, use):
    for cluster in (
        {"certificate-authority": "certs/apiserver.crt", "server": site.cluster["server"] + "/"},
        {"certificate-authority": None, "certificate-authority-data": site.data("certs/apiserver.crt")},
        {"certificate-authority": None, "insecure-skip-tls-verify": True},
    ):
        use(site.write(site.admin, cluster))
        assert trimtab_is() == kubectl_is()


@pytest.mark.parametrize(
    ("user", "cluster"),
    [
        ({}, {"tls-server-name": "other.test"}),
        ({}, {"certificate-authority": None}),
        ({}, {"insecure-skip-tls-verify": True}),
        ({"as-groups": ["a"]}, {}),
        ({"username": "ada", "password": "pw"}, {}),
        ({"client-certificate": "ada.crt"}, {}),
    ],
    ids=str,
)
def test_what_kubectl_refuses(site, use, user, cluster):
    use(site.write(site.admin | user, cluster))
    with pytest.raises(CommandError):
        kubectl_is()
    with pytest.raises((InputError, ApiError)):
        trimtab_is()


async def test_a_proxy_carries_the_connection(site, use):
    async def pipe(reader, writer):
        while chunk := await reader.read(1 << 16):
            writer.write(chunk)
        writer.close()

    async def tunnel(reader, writer):
        heads.append(await reader.readuntil(b"\r\n\r\n"))
        answers, questions = await asyncio.open_connection("127.0.0.1", site.cluster["server"].rpartition(":")[2])
        writer.write(b"HTTP/1.1 200 OK\r\n\r\n")
        await asyncio.gather(pipe(reader, questions), pipe(answers, writer), return_exceptions=True)

    heads = []
    async with await asyncio.start_server(tunnel, "127.0.0.1") as proxy:
        address = f"http://me:pw@127.0.0.1:{proxy.sockets[0].getsockname()[1]}"
        use(site.write(ADA, {"proxy-url": address, "tls-server-name": "kubernetes"}))
        ours = await review()
        assert b"Proxy-Authorization: Basic bWU6cHc=" in heads[0]
        assert ours == await asyncio.to_thread(kubectl_is)


def test_several_files(site, use, tmp_path):
    dev, prod = site.write(ADA), site.write(site.admin, name="prod")
    (tmp_path / "empty").touch()
    shadow = tmp_path / "shadow"
    (tmp_path / "robot").write_text(site.text("token"))
    shadow.write_text("current-context: ''\nusers: [{name: prod, user: {tokenFile: robot}}]\nclusters: null")
    for files, name in (
        ((dev, prod), "ada"),
        ((prod, dev), "admin"),
        ((tmp_path / "missing", "", tmp_path / "empty", dev, prod, dev), "ada"),
        ((shadow, prod, dev), ROBOT),
        ((prod, shadow), "admin"),
    ):
        use(*files)
        assert trimtab_is() == kubectl_is()
        assert trimtab_is()["username"] == name
        assert trimtab_is("prod") == kubectl_is("--context", "prod")


def test_run_and_hand_back_reach_the_first_files_cluster(site, use, tmp_path):
    """The second cluster is a socket that would show any connection."""
    trimtab = [sys.executable, "-c", "from trimtab_cli.main import main; main()", "run"]
    site.kubectl("apply", "-f", CRD)
    site.kubectl("wait", "--for=condition=Established", "-f", CRD)
    policy = ROOT / "examples/policies/minimal.yaml"
    site.kubectl("apply", "-f", policy)
    with ExitStack() as stack, socket.create_server(("127.0.0.1", 0)) as prod:
        second = site.write(site.admin, {"server": f"https://127.0.0.1:{prod.getsockname()[1]}"}, "prod")
        # Only a plugin's certificate and `as` together give any rights, so kopf's watch must use both.
        site.kubectl("create", "clusterrole", "act", "--verb=impersonate", "--resource=users,groups")
        site.kubectl("create", "clusterrolebinding", "act", "--clusterrole=act", "--user=ada")
        user = USERS["plugin's certificate"][1](site) | {"as": "grace", "as-groups": ["system:masters"]}
        use(site.write(user), second)
        with subprocess.Popen([*trimtab, f"--listen=127.0.0.1:{free_port(stack)}"]) as operator:
            try:
                wait_until(lambda: site.kubectl("get", "-f", policy, "-o", "jsonpath={.status}"), "a status")
            finally:
                operator.terminate()
        run([*trimtab, "--hand-back", "--lease=default/trimtab"])
        assert site.kubectl("get", "lease", "trimtab", "-o", "jsonpath={.spec.holderIdentity}")
        prod.setblocking(False)
        with pytest.raises(BlockingIOError):
            prod.accept()
