"""What the API server knows about a workload."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import datetime

from trimtab.kube.client.api import HPAS, PODS, Api, ApiError, Object, Resource
from trimtab.kube.workloads.cpu_signals import cores_requested
from trimtab.kube.workloads.template import Template, template_of
from trimtab.policy.spec import Target
from trimtab_cli.kubectl import get_named

WORKLOADS = {kind: Resource("apps/v1", f"{kind.lower()}s") for kind in ("Deployment", "StatefulSet")}
SCALED_OBJECTS = Resource("keda.sh/v1alpha1", "scaledobjects")
_SERVICES = Resource("v1", "services")
_ROUTES = (Resource("traefik.io/v1alpha1", "ingressroutes"), Resource("gateway.networking.k8s.io/v1", "httproutes"))
SURROUNDINGS = (PODS, HPAS, SCALED_OBJECTS, _SERVICES, *_ROUTES)


@dataclass(frozen=True)
class Survey:
    workload: Object
    hpa: Object | None = None
    keda: Object | None = None
    pods: list[Object] = field(default_factory=list)
    unseen: list[str] = field(default_factory=list)
    """The resources that the user may not list."""
    services: list[str] = field(default_factory=list)
    """The names of those that select its pods."""
    routes: list[str] = field(default_factory=list)
    """The names of the IngressRoutes and HTTPRoutes that lead to those Services alone."""

    @property
    def namespace(self) -> str:
        return str(self.workload["metadata"]["namespace"])

    @property
    def target(self) -> Target:
        return Target(name=self.workload["metadata"]["name"], kind=self.workload["kind"])

    @property
    def replicas(self) -> int:
        return int(self.workload["spec"].get("replicas", 1))

    @property
    def ready(self) -> int:
        return int(self.workload.get("status", {}).get("readyReplicas", 0))

    def containers(self) -> list[Object]:
        """A live pod's where there is one, since meshes inject their sidecars there and not into the template."""
        spec = (self.pods[0] if self.pods else self.workload["spec"]["template"])["spec"]
        return [*spec["containers"], *spec.get("initContainers", ())]

    @property
    def template(self) -> Template:
        return template_of(self.workload)

    @property
    def cpu_request(self) -> float | None:
        return cores_requested(self.template, {})

    def probes(self) -> list[Object]:
        """Those that keep sending it requests. A mesh rewrites them in the pod, but not in the template."""
        containers = self.workload["spec"]["template"]["spec"]["containers"]
        probes = (each.get(kind) or {} for each in containers for kind in ("readinessProbe", "livenessProbe"))
        return [probe for probe in probes if "httpGet" in probe or "grpc" in probe]

    def probe_rate(self) -> float:
        """Per second, in one pod."""
        return float(sum(1 / (probe.get("periodSeconds") or 10) for probe in self.probes()))

    def startup_times(self) -> list[float]:
        """From creation to readiness. After a restart, the time of readiness says nothing about the start."""
        times = []
        for pod in self.pods:
            status, created = pod.get("status", {}), datetime.fromisoformat(pod["metadata"]["creationTimestamp"])
            if not any(each.get("restartCount") for each in status.get("containerStatuses", ())):
                times += [
                    (datetime.fromisoformat(each["lastTransitionTime"]) - created).total_seconds()
                    for each in status.get("conditions", ())
                    if (each["type"], each["status"]) == ("Ready", "True") and each.get("lastTransitionTime")
                ]
        return times

    def replica_writers(self) -> list[str]:
        """Who applies a manifest that has `replicas`. Once an autoscaler has scaled, only the annotation shows it."""
        metadata = self.workload["metadata"]
        writers = [
            entry["manager"]
            for entry in metadata.get("managedFields", ())
            if not entry.get("subresource") and "f:replicas" in entry.get("fieldsV1", {}).get("f:spec", {})
            # Whoever creates a workload without the field owns its default, unless they apply on the server.
            if entry["operation"] == "Apply"
        ]
        applied = metadata.get("annotations", {}).get("kubectl.kubernetes.io/last-applied-configuration", "")
        return writers or ["kubectl apply"] * ('"replicas":' in applied)


async def survey(api: Api, namespace: str, kind: str, name: str) -> Survey:
    workload = await get_named(api, WORKLOADS[kind].path(namespace, name), f"{kind} {name}", namespace)
    labels = workload["spec"]["selector"].get("matchLabels", {})
    around: dict[Resource, list[Object] | None] = {}
    for resource in SURROUNDINGS:
        selector = ",".join(map("=".join, labels.items())) if resource == PODS else ""
        around[resource] = await listed(api, resource, namespace, selector)
    return survey_among(workload, around)


async def listed(api: Api, resource: Resource, namespace: str | None, selector: str = "") -> list[Object] | None:
    """None if the user may not list them."""
    try:
        return [
            item async for page in api.pages(resource.path(namespace), labelSelector=selector) for item in page["items"]
        ]
    except ApiError as error:
        if error.status not in (403, 404):  # 404: the kind is not installed
            raise
        return None if error.status == 403 else []


def survey_among(workload: Object, around: Mapping[Resource, list[Object] | None]) -> Survey:
    """`around` has what `listed` gave for each of the `SURROUNDINGS`, in the workload's namespace."""
    identity = workload["kind"], workload["metadata"]["name"]

    def scaling_it(resource: Resource) -> Object | None:
        return next((each for each in around[resource] or () if scaled_by(each) == identity), None)

    own = [
        pod for pod in around[PODS] or () if _owner_of(pod) == identity and not pod["metadata"].get("deletionTimestamp")
    ]
    pod_labels = workload["spec"]["template"].get("metadata", {}).get("labels", {}).items()
    services = [
        each["metadata"]["name"]
        for each in around[_SERVICES] or ()
        if (wanted := each["spec"].get("selector")) and wanted.items() <= pod_labels
    ]
    routes = [
        each["metadata"]["name"]
        for resource in _ROUTES
        for each in around[resource] or ()
        if (backends := _backends_of(each)) and backends <= set(services)
    ]
    unseen = [each.plural for each in (PODS, HPAS, SCALED_OBJECTS) if around[each] is None]
    return Survey(workload, scaling_it(HPAS), scaling_it(SCALED_OBJECTS), own, unseen, services, routes)


def scaled_by(autoscaler: Object) -> tuple[str, str]:
    """The kind and name of an HPA's or a ScaledObject's target."""
    target = autoscaler.get("spec", {}).get("scaleTargetRef", {})
    return target.get("kind") or "Deployment", target.get("name", "")


def _backends_of(route: Object) -> set[str]:
    spec = route.get("spec", {})
    rules = spec.get("routes") or spec.get("rules") or ()
    return {each.get("name") for rule in rules for each in rule.get("services") or rule.get("backendRefs") or ()}


def _owner_of(pod: Object) -> tuple[str, str] | None:
    """Labels are not enough: a Job or another Deployment may carry the same."""
    for owner in pod["metadata"].get("ownerReferences", ()):
        if owner["kind"] == "ReplicaSet":
            return "Deployment", owner["name"].rpartition("-")[0]
        if owner.get("controller"):
            return owner["kind"], owner["name"]
    return None
