"""Reaching a cluster, and naming its objects, as kubectl does."""

import re
from collections.abc import Awaitable, Callable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

from trimtab.errors import InputError

if TYPE_CHECKING:
    from trimtab.kube.client.api import Api

Result = TypeVar("Result")

_LABEL = r"[a-z0-9]([-a-z0-9]*[a-z0-9])?"


def in_cluster(
    work: Callable[["Api", str], Awaitable[Result]],
    namespace: str | None,
    context: str | None,
    kubeconfig: Path | None,
    patience: float | None = None,
) -> Result:
    """Calls `work` with a client and the namespace. A refusal that it leaves unhandled is bad input.

    With `patience`, nobody is asked to log in, and TimeoutError is raised after so many seconds.
    """
    import asyncio

    from trimtab.kube.client.api import Api, ApiError
    from trimtab.kube.client.credentials import Credentials
    from trimtab.kube.client.login.access import choose_access
    from trimtab_cli.text import printable

    access = choose_access(context, kubeconfig)
    chosen = namespace or access.namespace
    if len(chosen) > 63 or not re.fullmatch(_LABEL, chosen):
        raise InputError(f"--namespace: {chosen!r} is not a namespace's name")

    async def connect() -> Result:
        # Chain and host are checked, but not the extensions that Python 3.13 demands and kubectl does not.
        credentials = await Credentials.load(access, lax_certificates=True, quiet=patience is not None)
        async with Api(credentials) as api:
            try:
                return await work(api, chosen)
            except ApiError as error:
                cause = "the API server refused your credentials: log in again" if error.status == 401 else str(error)
                raise InputError(printable(f"{access}: {cause}")) from None

    return asyncio.run(asyncio.wait_for(connect(), patience))


def kind_and_name(reference: str, spellings: Mapping[str, str]) -> tuple[str, str]:
    """From `NAME` or `KIND/NAME`, where the kind may carry its group. Without one, it is the first in `spellings`."""
    spelling, slash, name = reference.rpartition("/")
    kind = spellings.get(spelling.lower().partition(".")[0]) if slash else next(iter(spellings.values()))
    if kind is None:
        forms = " or ".join(f"{each.lower()}/NAME" for each in dict.fromkeys(spellings.values()))
        raise InputError(f"{reference!r}: expected NAME or {forms}; give a namespace with -n")
    if len(name) > 253 or not re.fullmatch(rf"{_LABEL}(\.{_LABEL})*", name):
        raise InputError(f"{name!r} is not the name of a Kubernetes object")
    return kind, name


async def get_named(api: "Api", path: str, what: str, namespace: str) -> dict[str, Any]:
    from trimtab.kube.client.api import ApiError

    try:
        return await api.get(path)
    except ApiError as error:
        if error.status != 404:
            raise
        raise InputError(f"there is no {what} in the namespace {namespace}") from None
