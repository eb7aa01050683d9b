"""`trimtab run` with bad input."""

import subprocess
import sys

import pytest

from trimtab.errors import InputError
from trimtab.kube.client.shard import Shard
from trimtab.kube.process.endpoints import Address
from trimtab_cli.run import run


@pytest.fixture(autouse=True)
def kubeconfig(tmp_path, monkeypatch):
    monkeypatch.setenv("KUBECONFIG", str(tmp_path / "config"))
    monkeypatch.setattr("trimtab.kube.process.logs.configure", lambda level: None)
    return tmp_path / "config"


@pytest.mark.parametrize("listen", ["8080", ":8080", "localhost", "localhost:0", "localhost:70000", "localhost:http"])
def test_a_bad_address_names_the_option(listen):
    with pytest.raises(InputError, match="--listen"):
        run(listen=listen)


def test_brackets_suit_both_families():
    assert Address.parse("[::1]:80") == ("::1", 80)
    assert Address.parse("[127.0.0.1]:80") == ("127.0.0.1", 80)


def test_only_a_pod_s_own_address_needs_loopback_beside_it():
    hosts = ("10.244.0.5", "fd00::5", "127.1.0.5", "::1", "0.0.0.0", "::", "localhost")
    assert [host for host in hosts if Address(host, 80).lacks_loopback] == ["10.244.0.5", "fd00::5"]


def test_a_container_s_first_process_ends_at_sigterm_while_it_still_imports():
    first = "import os, signal; os.getpid = lambda: 1; signal.signal(signal.SIGTERM, signal.SIG_IGN)"
    program = f"{first}; import trimtab_cli; signal.raise_signal(signal.SIGTERM); import trimtab_cli.main"
    assert subprocess.run([sys.executable, "-c", program], check=False).returncode == 143


def test_a_list_of_namespaces_is_refused_with_a_hint():
    with pytest.raises(InputError, match="repeat the option"):
        run(namespace=["a,b"])


@pytest.mark.parametrize("lease", ["", "trimtab", "/trimtab", "a/b/c", "a/../b", "A/b"])
def test_a_bad_lease_names_the_option(lease):
    with pytest.raises(InputError, match="--lease"):
        run(lease=lease)


@pytest.mark.parametrize("selector", ["shard in (a)", "shard=", "a=b,", "!a=b", "a==b", " "])
def test_a_bad_selector_names_the_option(selector):
    with pytest.raises(InputError, match="--selector"):
        run(selector=selector)


def test_a_selector_matches_as_the_api_server_does():
    matching = ["", "x.test/shard=a", "x.test/shard", "x.test/shard!=b", "tier!=web", "!tier", "x.test/shard, !tier"]
    others = ["x.test/shard=b", "tier", "x.test/shard!=a", "!x.test/shard", "x.test/shard,tier"]
    assert [each for each in matching + others if Shard.parse([], each).selects({"x.test/shard": "a"})] == matching


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("source: {}", r"settings.yaml:1: source: unknown field; did you mean sources\?"),
        ("sources:\n  a: {url: 'http://u:secret@127.0.0.1'}", r"settings.yaml:2: sources.a.url: must not hold"),
        ("sources: {}\n---\nsources: {}", r"settings.yaml:3: settings are one YAML document"),
    ],
)
def test_bad_settings_name_the_place(tmp_path, text, message):
    (tmp_path / "settings.yaml").write_text(text)
    with pytest.raises(InputError, match=message) as error:
        run(settings=tmp_path / "settings.yaml")
    assert "secret" not in str(error.value)


@pytest.mark.parametrize("text", [None, "", "token: [secret", "just secret text"])
def test_a_missing_or_broken_kubeconfig_is_named_and_not_quoted(kubeconfig, text):
    if text is not None:
        kubeconfig.write_text(text)
    with pytest.raises(InputError, match=str(kubeconfig)) as error:
        run()
    assert "secret" not in str(error.value)
