"""`trimtab explain`"""

from typing import TYPE_CHECKING, Annotated, Any

import typer

from trimtab_cli.completion import Context, KubeconfigFile, Namespace, names_of
from trimtab_cli.kubectl import get_named, in_cluster, kind_and_name
from trimtab_cli.output import Json, print_json

if TYPE_CHECKING:
    from trimtab.kube.client.api import Api

_KINDS = dict.fromkeys(("autoscalerpolicy", "autoscalerpolicies", "asp"), "AutoscalerPolicy")


def explain(
    policy: Annotated[
        str,
        typer.Argument(
            metavar="POLICY",
            help="NAME or asp/NAME.",
            autocompletion=names_of("trimtab.dev/v1alpha1", "autoscalerpolicies"),
        ),
    ],
    namespace: Namespace = None,
    context: Context = None,
    kubeconfig: KubeconfigFile = None,
    as_json: Json = False,
) -> None:
    """Show what a live policy is doing, and why. Reads only the policy."""
    from datetime import UTC, datetime

    from trimtab.kube.client.api import POLICIES
    from trimtab_cli.explanation import describe, summarise

    kind, name = kind_and_name(policy, _KINDS)

    async def fetch(api: "Api", within: str) -> dict[str, Any]:
        return await get_named(api, POLICIES.path(within, name), f"{kind} {name}", within)

    summary = summarise(in_cluster(fetch, namespace, context, kubeconfig))
    if as_json:
        print_json(summary)
    else:
        print("\n".join(describe(summary, datetime.now(UTC))))
