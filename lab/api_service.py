"""Serves an API group on loopback, and has the API server pass that group's requests on to it."""

import base64
import json
import ssl
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from urllib.parse import parse_qsl, urlsplit

from lab.api import Api, Json
from lab.loopback import start_server
from lab.process import run, wait_until

_NAMESPACE = "default"
_SERVICES = f"/api/v1/namespaces/{_NAMESPACE}/services"
_API_SERVICES = "/apis/apiregistration.k8s.io/v1/apiservices"

Find = Callable[[str, str, dict[str, str]], Json | None]
"""The object for a namespace, the rest of the path and the query, or None for a 404."""


@contextmanager
def api_service(api: Api, folder: Path, api_version: str, resource: Json, find: Find) -> Iterator[None]:
    """`resource` is the group's one namespaced resource, as discovery lists it. `folder` receives a certificate."""
    root, service = f"/apis/{api_version}", api_version.partition("/")[0].replace(".", "-")
    discovery = {"apiVersion": "v1", "kind": "APIResourceList", "groupVersion": api_version, "resources": [resource]}

    def answer(target: str) -> tuple[int, str]:
        url = urlsplit(target)
        found: Json | None = discovery if url.path == root else None
        if url.path.startswith(prefix := f"{root}/namespaces/"):
            namespace, _, rest = url.path.removeprefix(prefix).partition("/")
            found = find(namespace, rest, dict(parse_qsl(url.query)))
        return 200 if found else 404, json.dumps(found or {})

    certificate, key = _self_signed(folder, service)
    tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    tls.load_cert_chain(certificate, key)
    with ExitStack() as stack:
        _register(stack, api, api_version, service, start_server(stack, answer, "application/json", tls), certificate)
        wait_until(lambda: api.call("GET", root), f"the API server to reach {api_version}")
        yield


def _self_signed(folder: Path, service: str) -> tuple[Path, Path]:
    certificate, key = folder / f"{service}.crt", folder / f"{service}.key"
    names = ["-subj", f"/CN={service}", "-addext", f"subjectAltName=DNS:{service}.{_NAMESPACE}.svc"]
    curve = ["-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:prime256v1"]
    run(["openssl", "req", "-x509", "-nodes", *curve, *names, "-keyout", key, "-out", certificate])
    return certificate, key


def _register(stack: ExitStack, api: Api, api_version: str, service: str, port: int, certificate: Path) -> None:
    # Endpoints refuse loopback addresses, but the API server follows an ExternalName itself.
    alias = {"metadata": {"name": service}, "spec": {"type": "ExternalName", "externalName": "localhost"}}
    wait_until(lambda: api.call("GET", f"/api/v1/namespaces/{_NAMESPACE}"), "the default namespace")
    api.call("POST", _SERVICES, alias)
    stack.callback(api.call, "DELETE", f"{_SERVICES}/{service}")
    group, version = api_version.split("/")
    spec = {
        "group": group,
        "version": version,
        "groupPriorityMinimum": 100,
        "versionPriority": 100,
        "service": {"name": service, "namespace": _NAMESPACE, "port": port},
        "caBundle": base64.b64encode(certificate.read_bytes()).decode(),
    }
    api.call("POST", _API_SERVICES, {"metadata": {"name": f"{version}.{group}"}, "spec": spec})
    stack.callback(api.call, "DELETE", f"{_API_SERVICES}/{version}.{group}")
