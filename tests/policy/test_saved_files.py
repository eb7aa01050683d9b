"""Policies and scenarios that have been through editors, shells and chat."""

import json

import pytest
import yaml

from tests.builders import ROOT
from trimtab.errors import InputError
from trimtab.policy.load import read_policy
from trimtab.policy.units import cores, seconds
from trimtab_sim.scenario import read_scenario

POLICY = (ROOT / "examples/policies/latency.yaml").read_text()
SCENARIO = (ROOT / "examples/scenarios/launch.yaml").read_text()
SAVINGS = {
    "bom": lambda text: text.encode("utf-8-sig"),
    "powershell": lambda text: text.replace("\n", "\r\n").encode("utf-16"),
    "cr": lambda text: text.replace("\n", "\r").encode(),
    "markers": lambda text: f"---\n{text}...\n---\n# the end\n".encode(),
    "json with tabs": lambda text: json.dumps(yaml.safe_load(text), indent="\t").encode(),
    "tabs after colons": lambda text: text.replace(": ", ":\t").encode(),
    "trailing tabs": lambda text: text.replace("\n", "\t\n").encode(),
}


@pytest.fixture
def saved(tmp_path):
    def write(content):
        (tmp_path / "file.yaml").write_bytes(content if isinstance(content, bytes) else content.encode())
        return tmp_path / "file.yaml"

    return write


@pytest.mark.parametrize("saving", SAVINGS)
@pytest.mark.parametrize(
    ("read", "text"), [(read_policy, POLICY), (read_scenario, SCENARIO)], ids=["policy", "scenario"]
)
def test_how_a_file_was_saved_does_not_change_it(saved, read, text, saving):
    assert read(saved(SAVINGS[saving](text))) == read(saved(text))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (POLICY.replace("apiVersion: ", "apiVersion:\xa0"), r"line 2 has a no-break or wide space \(U\+00A0\)"),
        (POLICY.replace("    min: 2", "\xa0\xa0\xa0\xa0min: 2"), "line 13 has a no-break"),
        (POLICY.replace("    min: 2", "\tmin: 2"), "line 13 is indented with a tab"),
        (POLICY.replace("max: 50", "max\u200b: 50"), r"line 14 has an invisible character \(U\+200B\)"),
        (POLICY.replace('"08:00"', "\u201c08:00\u201d"), "line 16 has a typographic quote"),
        (POLICY.replace("- name", "\u2013 name"), "line 8 has a typographic dash"),
        (POLICY.replace("max: 50", "max: {{ .Values.max }}"), "line 14 is a template"),
        (f"```yaml\n{POLICY}```\n", "line 1 is a Markdown fence"),
        (f"{POLICY}---\n\ufeff{POLICY.partition(chr(10))[2]}", r"line 18 has an invisible character \(U\+FEFF\)"),
        (POLICY.encode() + "---\n".encode("utf-16-le"), "yaml:17: .* part of the file may be UTF-16"),
        (POLICY + "\x1a", r"yaml:17: has the control character U\+001A"),
    ],
    ids=lambda value: "" if len(value) > 80 else value,
)
def test_what_cannot_be_seen_is_named(saved, text, cause):
    with pytest.raises(InputError, match=cause):
        read_policy(saved(text))


def test_a_comment_is_not_blamed(saved):
    with pytest.raises(InputError, match=r"not 'many'$"):
        read_policy(saved(POLICY.replace("max: 50", "max: many  # \u201cfor now\u201d")))


@pytest.mark.parametrize(
    ("text", "cause"),
    [("7d", "a day is 24h"), ("0", "a number and a unit"), ("-5s", "a number and a unit"), ("5\u03bcs", r"\\u03bc")],
)
def test_a_duration_that_the_api_server_would_refuse_says_why(text, cause):
    with pytest.raises(InputError, match=cause):
        seconds(text)


@pytest.mark.parametrize("text", ["500 m", "0,5", "500mc", "1K", "-1"])
def test_a_quantity_that_the_api_server_would_refuse_says_why(text):
    with pytest.raises(InputError, match="write cores or millicores"):
        cores(text)
