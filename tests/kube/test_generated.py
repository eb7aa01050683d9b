"""Files that must agree with the code."""

import ast
import re
from importlib.metadata import version

import pytest
import yaml

from scripts.generate import CHART, FROM_MODELS, ROOT
from trimtab.kube.status.telemetry import Telemetry
from trimtab.prometheus.failures import Reason


@pytest.mark.parametrize("path", FROM_MODELS, ids=lambda path: str(path.relative_to(ROOT)))
def test_a_generated_file_is_current(path):
    assert path.read_text(encoding="utf-8") == FROM_MODELS[path](), "run `make generate`"


def test_the_chart_has_the_packages_version():
    assert yaml.safe_load((CHART / "Chart.yaml").read_text())["appVersion"] == version("trimtab")


def test_the_docs_list_every_value_and_metric_of_the_operator():
    pages = ("how-to/install.md", "reference/operator.md", "how-to/monitoring.md")
    docs = "".join((ROOT / "docs" / page).read_text(encoding="utf-8") for page in pages)
    names = [
        *yaml.safe_load((CHART / "values.yaml").read_text()),
        *(family.name for family in Telemetry().registry.collect() if family.name.startswith("trimtab")),
    ]
    assert not [name for name in names if f"`{name}" not in docs]


def reasons_in(path):
    """The words that a Note is given as its reason, whether outright or by a choice."""
    for call in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(call, ast.Call) and getattr(call.func, "id", None) == "Note":
            words = (node.value for node in ast.walk(call.args[0]) if isinstance(node, ast.Constant))
            yield from (word for word in words if isinstance(word, str))


def test_the_conditions_page_lists_every_reason_in_the_source():
    listed = set(re.findall(r"`(\w+)`", (ROOT / "docs/reference/conditions.md").read_text(encoding="utf-8")))
    reasons = {reason for path in (ROOT / "operator/trimtab").rglob("*.py") for reason in reasons_in(path)}
    # This one is completed by the kubelet's own reason.
    reasons = reasons - {"Resize"} | {"ResizeDeferred", "ResizeInfeasible", "ResizeError", *Reason}
    assert len(reasons) > 50
    assert not reasons - listed
