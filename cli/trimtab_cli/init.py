"""`trimtab init`"""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from trimtab.errors import InputError
from trimtab_cli.completion import Context, KubeconfigFile, Namespace, names_of
from trimtab_cli.kubectl import in_cluster, kind_and_name

if TYPE_CHECKING:
    from trimtab.kube.client.api import Api

_KINDS = {
    **dict.fromkeys(("deployment", "deployments", "deploy"), "Deployment"),
    **dict.fromkeys(("statefulset", "statefulsets", "sts"), "StatefulSet"),
}


def init(
    workload: Annotated[
        str,
        typer.Argument(
            metavar="DEPLOYMENT",
            help="NAME, deployment/NAME or statefulset/NAME.",
            autocompletion=names_of("apps/v1", "deployments"),
        ),
    ],
    prometheus: Annotated[
        str | None, typer.Option(metavar="URL", help="Find the preset and the estimates in these metrics.")
    ] = None,
    settings: Annotated[
        Path | None, typer.Option(metavar="FILE", help="As --prometheus, with credentials: operator settings.")
    ] = None,
    namespace: Namespace = None,
    context: Context = None,
    kubeconfig: KubeconfigFile = None,
) -> None:
    """Draft a policy from a live workload, its HPA or KEDA object, and its metrics. Changes nothing."""
    from trimtab_cli.draft.measure import measure
    from trimtab_cli.draft.policy import draft_policy
    from trimtab_cli.draft.survey import survey
    from trimtab_cli.sources import chosen_source

    kind, name = kind_and_name(workload, _KINDS)
    if prometheus is not None and settings:
        raise InputError("give --prometheus or --settings, not both")
    source = chosen_source(prometheus, settings, None) if prometheus is not None or settings else None

    async def draft(api: "Api", within: str) -> str:
        found = await survey(api, within, kind, name)
        return draft_policy(found, await measure(*source, found) if source else None)

    print(in_cluster(draft, namespace, context, kubeconfig), end="")
