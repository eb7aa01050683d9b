"""The workloads to scan. Each kind is listed once, however many workloads there are."""

from collections import defaultdict
from collections.abc import Collection, Iterator
from typing import NamedTuple

from trimtab.errors import InputError
from trimtab.kube.client.api import HPAS, POLICIES, Api, ApiError, Object, Resource
from trimtab_cli.draft.survey import SURROUNDINGS, WORKLOADS, Survey, listed, scaled_by, survey_among
from trimtab_cli.scan.results import Place, Skipped

_NAMESPACES = Resource("v1", "namespaces")

_ByNamespace = dict[str, list[Object] | None]
"""None where the user may not list them."""


class Workload(NamedTuple):
    found: Survey
    policies: list[Object]
    """All those of its namespace."""
    draft_name: str
    """A name that no other policy or draft has, since applying the draft would replace that one."""

    @property
    def place(self) -> Place:
        metadata = self.found.workload["metadata"]
        return Place(metadata["namespace"], self.found.workload["kind"], metadata["name"])


class Inventory(NamedTuple):
    scope: str
    workloads: list[Workload]
    skipped: list[Skipped]


async def take_inventory(api: Api, namespace: str | None, selector: str) -> Inventory:
    """Without a `namespace`, of the whole cluster."""
    objects, skipped = await _workloads(api, namespace, selector)
    if namespace and not objects:
        await _check_exists(api, namespace)
    occupied = {each["metadata"]["namespace"] for each in objects}
    around = {each: await _everywhere(api, each, namespace, occupied) for each in (*SURROUNDINGS, POLICIES)}
    workloads, taken = [], defaultdict[str, set[str]](set)
    for each in objects:
        home = each["metadata"]["namespace"]
        own = {resource: found.get(home, []) for resource, found in around.items()}
        policies = own[POLICIES] or []
        name = _free_name(each, taken[home] | {policy["metadata"]["name"] for policy in policies})
        taken[home].add(name)
        workloads.append(Workload(survey_among(each, own), policies, name))
    if not selector:  # their labels are not known
        skipped += _other_kinds(around[HPAS])
    scope = f"the namespace {namespace}" if namespace else "all namespaces"
    return Inventory(f"{scope}, with {selector}" if selector else scope, workloads, skipped)


async def _workloads(api: Api, namespace: str | None, selector: str) -> tuple[list[Object], list[Skipped]]:
    objects: list[Object] = []
    skipped, allowed = [], False
    for kind, resource in WORKLOADS.items():
        found = [(namespace, await _selected(api, resource, namespace, selector))]
        if not namespace and found[0][1] is None:
            # Rights are often given namespace by namespace.
            names = [each["metadata"]["name"] for each in await listed(api, _NAMESPACES, None) or ()]
            found = [(name, await _selected(api, resource, name, selector)) for name in names] or found
        for home, items in found:
            allowed |= items is not None
            objects += [{"kind": kind, **each} for each in items or ()]  # a list's items do not state their kind
            if items is None:
                cure = f"Ask for the right to list {resource.plural}, as the role `view` gives."
                skipped.append(Skipped(Place(home, kind), f"You may not list {resource.plural} there.", cure))
    if not allowed:
        where = f"in the namespace {namespace}" if namespace else "across the cluster"
        advice = "ask for the role `view`" + ("" if namespace else ", or name a namespace with -n")
        raise InputError(f"you may list neither deployments nor statefulsets {where}: {advice}")
    return objects, skipped


async def _selected(api: Api, resource: Resource, namespace: str | None, selector: str) -> list[Object] | None:
    try:
        return await listed(api, resource, namespace, selector)
    except ApiError as error:
        if selector and error.status == 400:
            raise InputError(f"--selector: {str(error)!r}") from None
        raise


async def _check_exists(api: Api, namespace: str) -> None:
    try:
        await api.get(_NAMESPACES.path(None, namespace))
    except ApiError as error:
        if error.status == 404:
            raise InputError(f"there is no namespace {namespace}") from None


async def _everywhere(api: Api, resource: Resource, namespace: str | None, occupied: Collection[str]) -> _ByNamespace:
    if namespace:
        return {namespace: await listed(api, resource, namespace)}
    if (items := await listed(api, resource, None)) is None:
        return {name: await listed(api, resource, name) for name in occupied}
    grouped = defaultdict(list)
    for item in items:
        grouped[item["metadata"]["namespace"]].append(item)
    return dict(grouped)


def _free_name(workload: Object, taken: set[str]) -> str:
    name: str = workload["metadata"]["name"]
    while name in taken:
        name += f"-{workload['kind'].lower()}"
    return name


def _other_kinds(hpas: _ByNamespace) -> Iterator[Skipped]:
    """Such as an Argo Rollout: only its HPA shows that there is something to scale."""
    for namespace, items in hpas.items():
        for kind, name in dict.fromkeys(map(scaled_by, items or ())):
            if kind not in WORKLOADS:
                cause = "An HPA scales it, but a scan drafts only for Deployments and StatefulSets."
                yield Skipped(Place(namespace, kind, name), cause, "Write its policy, and run `trimtab backtest`.")
