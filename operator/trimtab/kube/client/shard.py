"""The part of a cluster that one install serves."""

import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple, Self

from trimtab.errors import InputError

_WORD = "[A-Za-z0-9](?:[-A-Za-z0-9_.]{0,61}[A-Za-z0-9])?"
_KEY = f"(?:[a-z0-9](?:[-a-z0-9.]{{0,251}}[a-z0-9])?/)?{_WORD}"
_TERM = re.compile(f"!{_KEY}|{_KEY}(?:!?={_WORD})?")


def is_namespace(name: str) -> bool:
    return bool(re.fullmatch(r"[a-z0-9]([-a-z0-9]{0,61}[a-z0-9])?", name))


class Shard(NamedTuple):
    namespaces: tuple[str, ...] = ()
    """All, if empty."""
    selector: str = ""
    """For policies and workloads alike. Otherwise two shards could each set, or tidy up, the same workload."""

    @classmethod
    def parse(cls, namespaces: Sequence[str], selector: str) -> Self:
        for name in namespaces:
            if not is_namespace(name):
                raise InputError(f"--namespace: {name!r} is not a namespace's name; for several, repeat the option")
        terms = [term.strip() for term in selector.split(",")] if selector else []
        for term in terms:
            if not _TERM.fullmatch(term):
                raise InputError(f"--selector: {term!r} is not one of KEY=VALUE, KEY!=VALUE, KEY and !KEY")
        return cls(tuple(sorted(set(namespaces))), ",".join(terms))

    @property
    def scopes(self) -> Sequence[str | None]:
        return self.namespaces or [None]

    @property
    def query(self) -> dict[str, str]:
        return {"labelSelector": self.selector} if self.selector else {}

    def selects(self, labels: Mapping[str, str]) -> bool:
        return all(_holds(term, labels) for term in self.selector.split(",") if term)

    def __str__(self) -> str:
        places = ", ".join(self.namespaces) or "all namespaces"
        return f"{self.selector} in {places}" if self.selector else places


def _holds(term: str, labels: Mapping[str, str]) -> bool:
    key, _, value = term.replace("!", "").partition("=")
    return (labels.get(key) == value if value else key in labels) != ("!" in term)
