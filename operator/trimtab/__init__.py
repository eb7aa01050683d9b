"""Trimtab: a Kubernetes operator that learns how to scale a service. `Controller` and `trimtab.learn` are public."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from trimtab.control.controller import Controller

__all__ = ["Controller"]


def __getattr__(name: str) -> object:
    # Loaded on first use, so that `trimtab --help` does not wait for numpy.
    if name == "Controller":
        from trimtab.control.controller import Controller

        return Controller
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
