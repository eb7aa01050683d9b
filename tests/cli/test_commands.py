import json
import subprocess
import sys

import pytest

from tests.builders import ROOT, trimtab

POLICY = "examples/policies/minimal.yaml"


def test_validate_reports_every_file_and_exits_2_on_a_fault(tmp_path):
    bad = tmp_path / "bad.yaml"
    bad.write_text((ROOT / POLICY).read_text().replace("preset", "presets"))
    result = trimtab("validate", bad, POLICY, "missing.yaml")
    assert result.returncode == 2
    assert result.stdout == f"{POLICY}: checkout is valid\n"
    assert result.stderr.splitlines() == [
        f"{bad}:9: spec.metrics.presets: unknown field; did you mean preset?",
        "missing.yaml: No such file or directory",
    ]


def test_validate_warns_of_settings_that_cannot_take_effect():
    policy = (ROOT / "examples/policies/latency.yaml").read_text().replace("min: 2", "min: 0\n    serviceTime: 2s")
    command = [sys.executable, "-c", "from trimtab_cli.main import app; app(['validate', '-', '--json'])"]
    (verdict,) = json.loads(subprocess.check_output(command, input=policy, text=True))["files"]
    wake, service = verdict["warnings"]
    assert verdict["valid"]
    assert "wake query" in wake
    assert "serviceTime" in service


def test_validating_loads_no_numeric_or_cluster_library():
    script = f"import sys; from trimtab_cli.main import app; app(['validate', '{POLICY}'], standalone_mode=False);"
    script += "print(sorted({'numpy', 'numba', 'kopf', 'aiohttp'} & set(sys.modules)))"
    assert subprocess.check_output([sys.executable, "-c", script], cwd=ROOT, text=True).endswith("[]\n")


@pytest.mark.parametrize("name", ["steady", "launch", "bad-release", "recorded"])
def test_each_example_scenario_runs_and_is_served(name):
    result = trimtab("simulate", POLICY, "--scenario", f"examples/scenarios/{name}.yaml", "--json")
    figures = json.loads(result.stdout)["targets"]["checkout"]
    assert figures["rejected_share"] < 0.01
    assert 5 < figures["mean_replicas"] < 25


def test_seeds_repeat_exactly_and_give_confidence_intervals():
    arguments = ("simulate", POLICY, "--scenario", "examples/scenarios/steady.yaml", "--json")
    alone = [json.loads(trimtab(*arguments, "--seed", seed).stdout)["targets"]["checkout"]["cost"] for seed in (3, 4)]
    both = json.loads(trimtab(*arguments, "--seed", 3, "--seeds", 2).stdout)["targets"]["checkout"]
    assert both["cost"] == sum(alone) / 2
    assert both["margins"]["cost"] == pytest.approx(12.706 * abs(alone[0] - alone[1]) / 2, rel=1e-3)
