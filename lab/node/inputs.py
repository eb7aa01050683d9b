"""What a pod's spec gives to its containers: command, environment and volumes."""

import base64
import re
import sys
import sysconfig
from pathlib import Path

from lab.api import Api, ApiError, Json
from lab.cluster import ROOT

SCRIPTS = sysconfig.get_path("scripts")
# The last part of an image's name: its entrypoint and environment.
IMAGES: dict[str, tuple[list[str], dict[str, str]]] = {
    "trimtab": (["trimtab"], {"USER": "trimtab"}),
    "trimtab-lab": ([sys.executable], {"PYTHONPATH": str(ROOT)}),
    "python": ([sys.executable], {}),
}
IMAGE_FOLDERS = [str(ROOT), sys.prefix, sys.base_prefix]


class Unsupported(Exception):
    """The pod asks for something that the stand-in node cannot do."""


def expand(text: str, env: dict[str, str]) -> str:
    """Kubernetes' $(VAR): an unknown name stays as it is, and $$ is a dollar sign."""
    return re.sub(r"\$\$|\$\(([^)]*)\)", lambda match: "$" if match[0] == "$$" else env.get(match[1], match[0]), text)


class Inputs:
    def __init__(self, api: Api, pod: Json, address: str, folder: Path) -> None:
        self._api = api
        self._pod: Json = pod | {"status": {"podIP": address, "hostIP": "127.0.0.1"}}
        self._folder = folder
        self._namespace = f"/api/v1/namespaces/{pod['metadata']['namespace']}"

    def process(self, container: Json) -> tuple[list[str], dict[str, str]]:
        """A container's command and its whole environment; nothing is inherited from the test."""
        image = re.split("[:@]", container["image"].rpartition("/")[2])[0]
        if image not in IMAGES:
            raise Unsupported(f"the image {container['image']}; the lab has {', '.join(IMAGES)}")
        entrypoint, image_env = IMAGES[image]
        env = {"KUBERNETES_SERVICE_HOST": self._api.host, "KUBERNETES_SERVICE_PORT": str(self._api.port)}
        for source in container.get("envFrom", []):
            kind = "secret" if "secretRef" in source else "configMap"
            data = self._data(kind, source[f"{kind}Ref"])
            env |= {source.get("prefix", "") + key: value.decode() for key, value in data.items()}
        for variable in container.get("env", []):
            source = variable.get("valueFrom")
            value = self._value(source) if source else expand(variable.get("value", ""), env)
            if value is not None:
                env[variable["name"]] = value
        command = [expand(word, env) for word in container.get("command", entrypoint) + container.get("args", [])]
        base = {
            "PATH": f"{SCRIPTS}:/usr/local/bin:/usr/bin:/bin",
            "HOSTNAME": self._pod["metadata"]["name"],
            "HOME": "/nonexistent",  # Keeps the user's own kubeconfig out of reach.
            "PYTHONUNBUFFERED": "1",
        }
        return command, base | image_env | env

    def mounts(self, container: Json) -> list[tuple[str, str, bool]]:
        """Writes a container's volumes. Returns each one's folder, its mount path and whether it is read-only."""
        volumes = {volume["name"]: volume for volume in self._pod["spec"].get("volumes", [])}
        mounts = []
        for mount in container.get("volumeMounts", []):
            volume, folder = volumes[mount["name"]], self._folder / "volumes" / mount["name"]
            folder.mkdir(parents=True, exist_ok=True)
            for name, content in self._files(volume).items():
                (folder / name).parent.mkdir(parents=True, exist_ok=True)
                (folder / name).write_bytes(content)
            source = folder / mount.get("subPath", "")
            if not source.exists():
                source.mkdir(parents=True)
            mounts.append((str(source), mount["mountPath"], mount.get("readOnly", False) or "emptyDir" not in volume))
        return mounts

    def _files(self, volume: Json) -> dict[str, bytes]:
        kind = next(key for key in volume if key != "name")
        source = volume[kind]
        match kind:
            case "emptyDir":
                return {}
            case "projected":
                return {name: content for part in source["sources"] for name, content in self._files(part).items()}
            case "configMap" | "secret":
                data = self._data(kind, source)
                items = source.get("items", [{"key": key, "path": key} for key in data])
                wanted = [item for item in items if item["key"] in data or not source.get("optional")]
                return {item["path"]: data[item["key"]] for item in wanted}
            case "downwardAPI":
                return {item["path"]: (self._value(item) or "").encode() for item in source["items"]}
            case "serviceAccountToken":
                return {source["path"]: self._token(source).encode()}
        raise Unsupported(f"{kind} volumes")

    def _value(self, source: Json) -> str | None:
        if "fieldRef" in source:
            section, field = source["fieldRef"]["fieldPath"].split(".", 1)
            if entry := re.fullmatch(r"(\w+)\['(.*)'\]", field):
                return str(self._pod[section].get(entry[1], {}).get(entry[2], ""))
            return str(self._pod[section][field])
        for kind in ("secret", "configMap"):
            if reference := source.get(f"{kind}KeyRef"):
                data = self._data(kind, reference)
                if reference.get("optional") and reference["key"] not in data:
                    return None
                return data[reference["key"]].decode()
        raise Unsupported(f"the value {source}")

    def _data(self, kind: str, reference: Json) -> dict[str, bytes]:
        name = reference.get("name") or reference["secretName"]
        try:
            found = self._api.call("GET", f"{self._namespace}/{kind.lower()}s/{name}")
        except ApiError as error:
            if error.status == 404 and reference.get("optional"):
                return {}
            raise
        plain = {} if kind == "secret" else found.get("data", {})
        encoded = found.get("data" if kind == "secret" else "binaryData", {})
        data = {key: base64.b64decode(value) for key, value in encoded.items()}
        return data | {key: value.encode() for key, value in plain.items()}

    def _token(self, source: Json) -> str:
        metadata = self._pod["metadata"]
        request = {
            "audiences": [source["audience"]] if "audience" in source else [],
            "expirationSeconds": source["expirationSeconds"],
            "boundObjectRef": {"apiVersion": "v1", "kind": "Pod", "name": metadata["name"], "uid": metadata["uid"]},
        }
        path = f"{self._namespace}/serviceaccounts/{self._pod['spec']['serviceAccountName']}/token"
        return str(self._api.call("POST", path, {"spec": request})["status"]["token"])
