"""kubectl's options, and completing the names of contexts and of the cluster's objects."""

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from trimtab.errors import InputError
from trimtab_cli.kubectl import in_cluster

if TYPE_CHECKING:
    from trimtab.kube.client.api import Api

_PATIENCE = 3.0  # the shell is frozen meanwhile


def _kubeconfig_in(ctx: typer.Context) -> Path | None:
    return Path(given) if (given := ctx.params.get("kubeconfig")) else None


def names_of(api_version: str, plural: str) -> Callable[[typer.Context, str], list[str]]:
    """A completer that follows the options typed so far, and offers nothing if it cannot list the objects."""

    async def fetch(api: "Api", namespace: str) -> list[str]:
        from trimtab.kube.client.api import Resource

        path = Resource(api_version, plural).path(None if plural == "namespaces" else namespace)
        pages = api.pages(path, metadata_only=True)
        return [item["metadata"]["name"] async for page in pages for item in page["items"]]

    def complete(ctx: typer.Context, incomplete: str) -> list[str]:
        namespace, context = ctx.params.get("namespace"), ctx.params.get("context")
        try:
            names = in_cluster(fetch, namespace, context, _kubeconfig_in(ctx), _PATIENCE)
        except (InputError, TimeoutError):
            return []
        kind, slash, _ = incomplete.rpartition("/")
        return [f"{kind}{slash}{name}" for name in names]

    return complete


def _contexts(ctx: typer.Context) -> list[str]:
    from trimtab.kube.client.login.kubeconfig import read_kubeconfig

    try:
        return list(read_kubeconfig(_kubeconfig_in(ctx)).contexts)
    except InputError:
        return []


Namespace = Annotated[
    str | None,
    typer.Option(
        "--namespace", "-n", metavar="NS", help="Default: the context's.", autocompletion=names_of("v1", "namespaces")
    ),
]
Context = Annotated[
    str | None, typer.Option(metavar="NAME", help="The kubeconfig context to use.", autocompletion=_contexts)
]
KubeconfigFile = Annotated[
    Path | None, typer.Option(metavar="FILE", help="Default: the files in KUBECONFIG, or ~/.kube/config.")
]
