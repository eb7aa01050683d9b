"""The CustomResourceDefinition, made from the models."""

import re
from typing import Any

from trimtab.policy.schema import Model
from trimtab.policy.spec import GROUP, KIND, PLURAL, VERSION, Spec
from trimtab.policy.status import Status

Schema = dict[str, Any]

_READY = '.status.conditions[?(@.type=="Ready")]'
# Name, type, path, and whether only `-o wide` shows it.
_COLUMNS = (
    ("Target", "string", ".spec.targets[0].name", False),
    ("Mode", "string", ".spec.mode", False),
    ("Replicas", "integer", ".status.replicas", False),
    ("Desired", "integer", ".status.desiredReplicas", False),
    ("Ready", "string", f"{_READY}.status", False),
    ("Reason", "string", f"{_READY}.reason", False),
    ("Age", "date", ".metadata.creationTimestamp", False),
    ("Message", "string", f"{_READY}.message", True),
)


def custom_resource_definition() -> dict[str, Any]:
    root = {
        "type": "object",
        "description": "Scales workloads by learning the cheapest capacity that meets an objective.",
        "required": ["spec"],
        "properties": {
            "apiVersion": {"type": "string"},
            "kind": {"type": "string"},
            "metadata": {"type": "object"},
            "spec": structural_schema(Spec),
            "status": structural_schema(Status),
        },
    }
    version = {
        "name": VERSION,
        "served": True,
        "storage": True,
        "subresources": {"status": {}},
        "additionalPrinterColumns": [
            # The API server drops a priority of 0, which GitOps tools would show as drift.
            {"name": name, "type": kind, "jsonPath": path} | ({"priority": 1} if wide else {})
            for name, kind, path, wide in _COLUMNS
        ],
        "schema": {"openAPIV3Schema": root},
    }
    return {
        "apiVersion": "apiextensions.k8s.io/v1",
        "kind": "CustomResourceDefinition",
        "metadata": {"name": f"{PLURAL}.{GROUP}"},
        "spec": {
            "group": GROUP,
            "scope": "Namespaced",
            "names": {"kind": KIND, "plural": PLURAL, "singular": KIND.lower(), "shortNames": ["asp"]},
            "versions": [version],
        },
    }


def structural_schema(model: type[Model]) -> Schema:
    """A model's JSON Schema in the subset that Kubernetes takes: no references, unions, nulls or constants."""
    schema = model.model_json_schema()
    return _structural(schema, schema.pop("$defs", {}))


def _structural(given: Schema, definitions: dict[str, Schema]) -> Schema:
    schema = {key: value for key, value in given.items() if key != "title" and value is not None}
    if "anyOf" in schema:
        (only,) = (option for option in schema.pop("anyOf") if option != {"type": "null"})
        return _structural(only | schema, definitions)
    if "$ref" in schema:
        return _structural(definitions[schema.pop("$ref").rpartition("/")[2]] | schema, definitions)
    if "const" in schema:
        schema["enum"] = [schema.pop("const")]
    if "description" in schema:
        schema["description"] = re.sub(r"\s+", " ", schema["description"])
    if "items" in schema:
        schema["items"] = _structural(schema["items"], definitions)
    if values := schema.pop("additionalProperties", None):
        schema["additionalProperties"] = _structural(values, definitions)
    if "properties" in schema:
        schema["properties"] = {
            name: _structural(field if name in schema.get("required", ()) else _defaulted(field), definitions)
            for name, field in schema["properties"].items()
        }
    return dict(sorted(schema.items(), key=lambda entry: (entry[0] == "properties", entry[0])))


def _defaulted(field: Schema) -> Schema:
    # Pydantic leaves out a default that a factory makes. The API server fills an empty object with its own defaults.
    return {"default": {}} | field if "$ref" in field else field
