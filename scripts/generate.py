"""Writes the files that are made from other files: the chart's CRD, deploy/, schemas/ and the field reference."""

import json
from collections.abc import Iterator
from pathlib import Path

import yaml

from lab.binaries import binary
from lab.process import run
from scripts.schemas import policy_schema, scenario_schema
from trimtab.policy.crd import Schema, custom_resource_definition, structural_schema
from trimtab.policy.spec import Spec
from trimtab.policy.status import Status
from trimtab.policy.units import DURATION_PATTERN

ROOT = Path(__file__).resolve().parent.parent
CHART = ROOT / "charts/trimtab"

_INTRODUCTION = """\
<!-- Made from operator/trimtab/policy by `make generate`. Do not edit. -->

# AutoscalerPolicy

Every field of `trimtab.dev/v1alpha1`. `kubectl explain autoscalerpolicy.spec` shows the same text, and
`trimtab validate FILE` checks a policy without a cluster.
[Conditions and reasons](conditions.md) lists what the status can say.

```yaml
{example}```

A duration is a number and a unit, such as `300ms`, `30s` or `1h30m`. A quantity is CPU, such as `2`, `500m` or `"0.5"`:
a fraction needs its quotes.
"""


class _Dumper(yaml.SafeDumper):
    def ignore_aliases(self, data: object) -> bool:
        return True


def _crd_yaml() -> str:
    crd = custom_resource_definition()
    # Deleting the CRD would delete every policy, and all that they have learned.
    crd["metadata"]["annotations"] = {"helm.sh/resource-policy": "keep"}
    return yaml.dump(crd, Dumper=_Dumper, sort_keys=False, width=110, allow_unicode=True)


def chart_crd() -> str:
    text = _crd_yaml().replace("{{", '{{ "{{" }}')
    notice = "{{- /* Made from operator/trimtab/policy by `make generate`. Do not edit. */}}"
    return f"{notice}\n{{{{- if .Values.crd.install }}}}\n{text}{{{{- end }}}}\n"


def deploy_crd() -> str:
    return f"# Made from operator/trimtab/policy by `make generate`. Do not edit.\n{_crd_yaml()}"


def deploy_operator() -> str:
    options = ("--namespace=trimtab-system", "--set=crd.install=false")
    rendered = run([binary("helm"), "template", "trimtab", CHART, "--no-hooks", *options])
    lines = (line for line in rendered.splitlines() if line.strip() and not line.startswith("# Source:"))
    labels = {"pod-security.kubernetes.io/enforce": "restricted"}
    namespace = {"apiVersion": "v1", "kind": "Namespace", "metadata": {"name": "trimtab-system", "labels": labels}}
    notice = "# Made from charts/trimtab by `make generate`. To change it, see docs/how-to/install.md."
    return "\n".join([notice, yaml.safe_dump(namespace).rstrip(), *lines, ""])


def field_reference() -> str:
    example = (ROOT / "examples/policies/minimal.yaml").read_text(encoding="utf-8")
    sections = (*_sections("spec", structural_schema(Spec)), *_sections("status", structural_schema(Status)))
    return "\n".join([_INTRODUCTION.format(example=example), *sections])


def _sections(path: str, schema: Schema) -> Iterator[str]:
    lines = [f"## {path}", "", *([schema["description"], ""] if "description" in schema else [])]
    is_spec = path.startswith("spec")
    rows = [["Field", "Type", *["Default"] * is_spec, "Meaning"], ["---"] * (3 + is_spec)]
    nested = []
    for name, field in schema["properties"].items():
        inner, inner_path = field.get("items", field), f"{path}.{name}{'[]' * ('items' in field)}"
        kind, meaning = _type_of(field), field.get("description", "")
        # A target's overrides have the fields of the section that they override.
        if "properties" in inner and path != "spec.targets[]":
            nested.append((inner_path, inner))
            kind = f"[{kind}](#{''.join(filter(str.isalnum, inner_path)).lower()})"
        default = "required" if name in schema.get("required", ()) else _default_of(field)
        rows.append([f"`{name}`", kind, *[default] * is_spec, meaning])
    lines += [f"| {' | '.join(row)} |" for row in rows]
    if rules := schema.get("x-kubernetes-validations"):
        lines += ["", "Rules:", "", *(f"- `{rule['fieldPath'][1:]}`: {rule['message']}." for rule in rules)]
    yield "\n".join([*lines, ""])
    for inner_path, inner in nested:
        yield from _sections(inner_path, inner)


def _default_of(field: Schema) -> str:
    default = field.get("default")
    if default in (None, "", [], {}):
        return ""
    return f"`{default if isinstance(default, str) else json.dumps(default)}`"


def _type_of(field: Schema) -> str:
    if "enum" in field:
        return ", ".join(f"`{option}`" for option in field["enum"])
    if "x-kubernetes-int-or-string" in field:
        return "quantity"
    if field.get("pattern") == DURATION_PATTERN:
        bounds = field["x-kubernetes-validations"][0]["message"].removeprefix("must be between ")
        return f"duration, {bounds.replace(' and ', ' to ')}"
    if "maximum" in field:
        return f"{field['type']}, {field['minimum']:,.10g} to {field['maximum']:,.10g}"
    if "items" in field:
        most = f" (up to {field['maxItems']})" if "maxItems" in field else ""
        return f"list{most} of {_type_of(field['items']).replace('object', 'objects')}"
    if "additionalProperties" in field:
        return f"map of up to {field['maxProperties']} strings"
    return "time" if "format" in field else str(field["type"])


FROM_MODELS = {
    CHART / "templates/crd.yaml": chart_crd,
    ROOT / "deploy/crd.yaml": deploy_crd,
    ROOT / "docs/reference/policy.md": field_reference,
    ROOT / "schemas/policy.json": policy_schema,
    ROOT / "schemas/scenario.json": scenario_schema,
}
FROM_CHART = {ROOT / "deploy/operator.yaml": deploy_operator}

if __name__ == "__main__":
    for file, make in (FROM_MODELS | FROM_CHART).items():
        file.write_text(make(), encoding="utf-8")
