"""Which series are a target's."""

import re
from collections.abc import Collection
from typing import NamedTuple

from trimtab.policy.metrics import Preset
from trimtab.policy.spec import Target
from trimtab.prometheus.escaping import literal_pattern, quoted
from trimtab.prometheus.failures import Failure, Reason
from trimtab.prometheus.presets import SYSTEMS, Naming

# Kubernetes makes pod names from this alphabet, which keeps `api` from claiming the pods of `api-worker`.
_GENERATED = "[bcdfghjklmnpqrstvwxz2456789]"
_REPLICA_SET_POD, _STATEFUL_SET_POD = f"-{_GENERATED}{{5,10}}-{_GENERATED}{{5}}", "-[0-9]+"
_LABEL = re.compile(r"(?!__|trimtab_|le$)[a-zA-Z_][a-zA-Z0-9_]*")
_NAME_LABEL = "trimtab_name"

Key = tuple[str, ...]
"""A target's values for the labels of a shape."""


class Shape(NamedTuple):
    """The labels that pick a target. Targets of one shape can share a query."""

    preset: Preset | None
    """None for series that every pod has, whatever it runs."""
    labels: tuple[str, ...]
    suffix: str
    """A pattern for what follows the value in the last label."""
    only: str

    @property
    def key_labels(self) -> tuple[str, ...]:
        """Where a target's key stands, in series that went through `named`."""
        return (*self.labels[:-1], _NAME_LABEL) if self.suffix else self.labels

    def named(self, series: str) -> str:
        """Cuts the suffix off on the server, so that the reply does not grow with the number of pods."""
        if not self.suffix:
            return series
        return f'label_replace({series}, "{_NAME_LABEL}", "$1", "{self.labels[-1]}", {quoted(f"(.+){self.suffix}")})'

    def matchers(self, keys: Collection[Key]) -> str:
        """Selects all of these targets, and perhaps other combinations of their values."""
        matchers = []
        for label, column in zip(self.labels, zip(*keys, strict=True), strict=True):
            values = sorted(set(column))
            pattern = "|".join(map(literal_pattern, values))
            if self.suffix and label == self.labels[-1]:
                matchers.append(f"{label}=~{quoted(f'(?:{pattern}){self.suffix}')}")
            else:
                matchers.append(f"{label}=~{quoted(pattern)}" if values[1:] else f"{label}={quoted(values[0])}")
        return ",".join(filter(None, [*matchers, self.only]))


class Selection(NamedTuple):
    shape: Shape
    key: Key
    namespace: str


def selections(preset: Preset, namespace: str, target: Target) -> list[Selection]:
    """The ways to look for a target's series, in the order to try them."""
    if not all(map(_LABEL.fullmatch, target.metric_labels)):
        cause = "may hold only Prometheus label names, other than le and those that start with __ or trimtab_"
        raise Failure(Reason.INVALID_LABELS, f"metricLabels {cause}")
    return list(dict.fromkeys(_selection(preset, naming, namespace, target) for naming in SYSTEMS[preset].namings))


def pods_by_name(namespace: str, target: Target, only: str) -> Selection:
    """By the pods' names alone: `metricLabels` describe a preset's series."""
    return Selection(Shape(None, ("namespace", "pod"), _pod_suffix(target), only), (namespace, target.name), namespace)


def _pod_suffix(target: Target) -> str:
    return _STATEFUL_SET_POD if target.kind == "StatefulSet" else _REPLICA_SET_POD


def _selection(preset: Preset, naming: Naming, namespace: str, target: Target) -> Selection:
    labels = dict(sorted(target.metric_labels.items()))
    name = naming.name.format(kind=target.kind.lower())
    if name == "exported_service" and "service" in labels:
        labels[name] = labels.pop("service")

    if naming.namespace:
        if labels.pop(naming.namespace, namespace) != namespace:
            raise Failure(Reason.INVALID_LABELS, f"metricLabels cannot set {naming.namespace} to another namespace")
        derive, value = not labels, target.name
        labels = {naming.namespace: namespace} | labels
    else:
        # Only this label ties the series to the namespace, so it is never left out.
        derive, value = name not in labels, f"{namespace}-{target.name}"
        if not labels.get(name, value).startswith(f"{namespace}-"):
            raise Failure(Reason.INVALID_LABELS, f"in metricLabels, {name} must start with {namespace}-")

    suffix = ""
    if derive:
        labels[name], suffix = value, naming.suffix
        if name == "pod":
            suffix = _pod_suffix(target)
    return Selection(Shape(preset, tuple(labels), suffix, naming.only), tuple(labels.values()), namespace)
