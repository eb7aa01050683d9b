"""Choosing a cluster and a user. tests/cluster/test_login.py compares the choice with kubectl's."""

import json

import pytest

from trimtab.errors import InputError
from trimtab.kube.client.credentials import Credentials
from trimtab.kube.client.login import access as access_module
from trimtab.kube.client.login.access import choose_access
from trimtab.kube.client.login.entries import Cluster
from trimtab.kube.client.login.route import proxy_of

SECRET = "czNjcmV0"
V1 = "client.authentication.k8s.io/v1"


def write(path, name, user=(), **cluster):
    """Nothing here connects to the server."""
    config = {
        "clusters": [{"name": name, "cluster": {"server": f"https://{name}.test"} | cluster}],
        "users": [{"name": "admin", "user": dict(user)}],
        "contexts": [{"name": name, "context": {"cluster": name, "user": "admin"}}],
        "current-context": name,
    }
    path.parent.mkdir(exist_ok=True)
    path.write_text(json.dumps(config))
    return path


def test_the_first_file_wins_each_entry_whole_and_paths_are_beside_their_file(tmp_path, monkeypatch):
    write(tmp_path / "a/dev", "dev", {"tokenFile": "token"})
    write(tmp_path / "b/prod", "prod", {"as": "root"}, **{"certificate-authority": "ca.crt"})
    (tmp_path / "empty").touch()
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("KUBECONFIG", "missing::empty:a/dev:b/prod")
    assert choose_access().cluster.server == "https://dev.test"
    prod = choose_access("prod")
    assert (prod.user.token_file, prod.user.as_user) == (str(tmp_path / "a/token"), "")
    assert prod.cluster.certificate_authority == str(tmp_path / "b/ca.crt")
    assert choose_access(None, tmp_path / "b/prod").user.as_user == "root"


def test_the_service_account_serves_only_where_no_context_is_chosen(tmp_path, monkeypatch):
    (tmp_path / "token").write_text("t")
    (tmp_path / "namespace").write_text("shop\n")
    monkeypatch.setattr(access_module, "SERVICE_ACCOUNT", tmp_path)
    for name in ("KUBECONFIG", "POD_NAMESPACE"):
        monkeypatch.delenv(name, raising=False)
    for name, value in {"HOME": tmp_path, "KUBERNETES_SERVICE_HOST": "::1", "KUBERNETES_SERVICE_PORT": 443}.items():
        monkeypatch.setenv(name, str(value))
    access = choose_access()
    assert (access.context, access.cluster.server, access.namespace) == (None, "https://[::1]:443", "shop")
    with pytest.raises(InputError, match="no kubeconfig is there"):
        choose_access("dev")
    with pytest.raises(InputError, match="No such file"):
        choose_access(None, tmp_path / "missing")
    write(tmp_path / ".kube/config", "dev")
    assert choose_access().context == "dev"


@pytest.mark.parametrize(
    ("old", "new", "token"),
    [
        ("", "", "new"),
        ('"current-context": "dev"', '"current-context": "prod"', "new"),
        ("dev.test", "prod.test", "old"),
        ("admin", "guest", "old"),
        ('"as": "reader"', '"as": "root"', "old"),
        ("{", "[", "old"),
    ],
)
def test_a_renewal_takes_a_new_token_only_for_the_same_cluster_and_user(tmp_path, old, new, token):
    path = write(tmp_path / "config", "dev", {"token": "old", "as": "reader"})
    access = choose_access(None, path)
    path.write_text(path.read_text().replace('"old"', '"new"').replace(old, new))
    renewed = access.with_new_secrets()
    assert (renewed.context, renewed.cluster, renewed.user.token) == ("dev", access.cluster, token)


def plugin(script, **more):
    return {"exec": {"apiVersion": V1, "command": "sh", "args": ["-c", script, SECRET]} | more}


def printing(version=V1, **status):
    return plugin(f"echo '{json.dumps({'apiVersion': version, 'status': status})}'")


@pytest.mark.parametrize(
    ("user", "cluster", "message"),
    [
        ({"token": [SECRET]}, {}, "not a valid kubeconfig: check users.0.user.token"),
        ({"client-key-data": f"{SECRET}!"}, {}, "check users.0.user.client-key-data"),
        ({"token": f"{SECRET}\nmore"}, {}, "one line of ASCII"),
        ({"tokenFile": SECRET}, {}, "tokenFile cannot be read: No such file"),
        ({"token": SECRET, "password": SECRET}, {}, "both a token and a username"),
        ({"client-certificate-data": SECRET}, {}, "no client-key"),
        ({"client-certificate-data": SECRET, "client-key-data": SECRET}, {}, "must be a pair"),
        ({"client-certificate-data": SECRET, "client-certificate": "a"}, {}, "keep one"),
        ({"as-groups": ["a"]}, {}, "no `as`"),
        ({"auth-provider": {"name": "gcp", "config": {"access-token": SECRET}}}, {}, "use its exec plugin"),
        ({}, {"certificate-authority-data": SECRET}, "no PEM certificate"),
        ({}, {"certificate-authority-data": SECRET, "insecure-skip-tls-verify": True}, "keep one"),
        ({}, {"proxy-url": f"socks5://me:{SECRET}@127.0.0.1"}, "SOCKS is not supported"),
        ({}, {"server": f"https://me:{SECRET}@127.0.0.1:port"}, "server must be an http or https address"),
        (plugin("", command="./absent", installHint="Ask\nAda."), {}, "absent is not installed. Ask Ada$"),
        (plugin("", apiVersion="v0"), {}, "needs a command, and the apiVersion"),
        (plugin("", interactiveMode="Always"), {}, "needs a terminal"),
        (plugin("echo $0; exit 3"), {}, "sh exited with 3"),
        (plugin("echo $0"), {}, "did not print an ExecCredential"),
        (plugin("exec sleep 60"), {}, "did not end within"),
        (printing(f"{V1}beta1", token=SECRET), {}, "did not answer in"),
        (printing(clientKeyData=SECRET), {}, "a certificate with its key"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
async def test_a_fault_is_named_and_no_secret_quoted(tmp_path, monkeypatch, user, cluster, message):
    if "did not end" in message:
        monkeypatch.setattr("trimtab.kube.client.login.plugin._DEADLINE", 0.1)
    path = write(tmp_path / "config", "dev", user, **cluster)
    with pytest.raises(InputError, match=message) as raised:
        await Credentials.load(choose_access(None, path), quiet=True)
    assert SECRET not in str(raised.value)


@pytest.mark.parametrize(
    ("host", "exempt", "direct"),
    [
        ("api.corp.test", "", False),
        ("127.0.0.1", "", True),
        ("[::1]", "", True),
        ("localhost", "", True),
        ("api.corp.test", "other.test, corp.test", True),
        ("api.corp.test", "*.corp.test", True),
        ("corp.test", ".corp.test", False),
        ("megacorp.test", "corp.test", False),
        ("corp.test", "corp.test:6443", True),
        ("corp.test", "corp.test:443", False),
        ("192.0.2.7", "192.0.2.0/24", True),
        ("192.0.2.7", "192.0.3.0/24", False),
        ("192.0.2.7", "*", True),
    ],
)
def test_the_proxy_variables_are_read_as_go_reads_them(monkeypatch, host, exempt, direct):
    monkeypatch.setenv("HTTPS_PROXY", "127.0.0.1:3128")
    for name in ("NO_PROXY", "no_proxy"):
        monkeypatch.setenv(name, exempt)
    assert (proxy_of(Cluster(server=f"https://{host}:6443")) is None) == direct
