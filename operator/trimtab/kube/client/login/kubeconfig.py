"""Finding and merging kubeconfig files."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import yaml
from pydantic import ValidationError

from trimtab.errors import InputError
from trimtab.kube.client.login.entries import Cluster, Context, File, User


class Kubeconfig(NamedTuple):
    files: tuple[Path, ...]
    """Those that held anything."""
    current: str
    clusters: dict[str, Cluster]
    users: dict[str, User]
    contexts: dict[str, Context]


def read_kubeconfig(given: Path | None) -> Kubeconfig:
    """The given file, which must exist, or else those in KUBECONFIG, or else the usual one."""
    if given:
        return merge([given], required=True)
    if listed := os.environ.get("KUBECONFIG"):
        return merge([Path(each) for each in listed.split(os.pathsep) if each])
    return merge([Path(os.path.expanduser("~/.kube/config"))])  # noqa: PTH111  # pathlib's fails without a home


def merge(paths: Sequence[Path], required: bool = False) -> Kubeconfig:
    """The first file to set the current context, or to name an entry, wins. Entries are never mixed."""
    files = {path.absolute(): file for path in paths if (file := _read(path, required))}
    last_first = list(files.values())[::-1]
    return Kubeconfig(
        tuple(files),
        next((file.current_context for file in files.values() if file.current_context), ""),
        {each.name: each.entry for file in last_first for each in file.clusters},
        {each.name: each.entry for file in last_first for each in file.users},
        {each.name: each.entry for file in last_first for each in file.contexts},
    )


def _read(path: Path, required: bool) -> File | None:
    # The parsers' own messages quote the file, which holds secrets.
    try:
        if (content := next(yaml.safe_load_all(path.read_bytes()), None)) is None:
            return None
        file = File.model_validate(content, context=path.absolute().parent)
    except OSError as error:
        if isinstance(error, FileNotFoundError) and not required:
            return None
        raise InputError(f"{path}: {error.strerror}") from None
    except ValidationError as error:
        field = ".".join(map(str, error.errors()[0]["loc"]))
        raise InputError(f"{path}: not a valid kubeconfig" + (f": check {field}" if field else "")) from None
    except (yaml.YAMLError, ValueError, RecursionError) as error:
        mark = getattr(error, "problem_mark", None)
        raise InputError(f"{path}{f':{mark.line + 1}' if mark else ''}: not a valid kubeconfig") from None
    for kind in ("clusters", "users", "contexts"):
        names = [each.name for each in getattr(file, kind)]
        if len(set(names)) < len(names):
            raise InputError(f"{path}: not a valid kubeconfig: two {kind} are named {max(names, key=names.count)!r}")
    return file
