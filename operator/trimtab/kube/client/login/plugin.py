"""Running a kubeconfig's `exec` plugin."""

import asyncio
import base64
import json
import math
import os
import subprocess
from contextlib import suppress
from typing import Any

from pydantic import AwareDatetime, Field, ValidationError

from trimtab.errors import InputError
from trimtab.kube.client.login.entries import Cluster, Entry, Plugin
from trimtab.kube.client.login.proof import Proof, bearer, file_or_data

_VERSIONS = ("client.authentication.k8s.io/v1", "client.authentication.k8s.io/v1beta1")
_EXTENSION = "client.authentication.k8s.io/exec"
_DEADLINE = 30.0
_HUMAN_DEADLINE = 300.0


class _Status(Entry):
    token: str = ""
    certificate: str = Field("", alias="clientCertificateData")
    key: str = Field("", alias="clientKeyData")
    expires: AwareDatetime | None = Field(None, alias="expirationTimestamp")


class _Answer(Entry):
    api_version: str = Field(alias="apiVersion")
    status: _Status


async def plugin_proof(plugin: Plugin, cluster: Cluster, quiet: bool) -> Proof:
    """Unless `quiet`, the plugin may use the terminal to have someone log in."""
    if not plugin.command or plugin.api_version not in _VERSIONS:
        raise InputError(f"the exec plugin needs a command, and the apiVersion {' or '.join(_VERSIONS)}")
    interactive = not quiet and plugin.interactive_mode != "Never" and os.isatty(0)
    if plugin.interactive_mode == "Always" and not interactive:
        raise _fault(plugin, "needs a terminal")
    spec = {"interactive": interactive} | ({"cluster": _described(cluster)} if plugin.provide_cluster_info else {})
    request = json.dumps({"kind": "ExecCredential", "apiVersion": plugin.api_version, "spec": spec}, default=str)
    env = os.environ | {each.name: each.value for each in plugin.env} | {"KUBERNETES_EXEC_INFO": request}
    return _proof_in(await _output(plugin, env, interactive, quiet), plugin)


def _described(cluster: Cluster) -> dict[str, Any]:
    authority = file_or_data("certificate-authority", cluster.certificate_authority, cluster.certificate_authority_data)
    fields = cluster.model_dump(by_alias=True, exclude={"certificate_authority", "extensions"})
    fields["certificate-authority-data"] = base64.b64encode(authority).decode()
    config = next((each.extension for each in cluster.extensions if each.name == _EXTENSION), None)
    return {key: value for key, value in fields.items() if value} | {"config": config}


async def _output(plugin: Plugin, env: dict[str, str], interactive: bool, quiet: bool) -> bytes:
    try:
        process = await asyncio.create_subprocess_exec(
            plugin.command,
            *plugin.args,
            env=env,
            stdin=None if interactive else subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL if quiet else None,
        )
    except FileNotFoundError:
        raise _fault(plugin, " ".join(["is not installed.", *plugin.install_hint.split()]).removesuffix(".")) from None
    except (OSError, ValueError) as error:
        raise _fault(plugin, f"cannot be run: {getattr(error, 'strerror', 'check its args and env')}") from None
    deadline = _HUMAN_DEADLINE if interactive else _DEADLINE
    try:
        async with asyncio.timeout(deadline):
            output, _ = await process.communicate()
    except TimeoutError:
        raise _fault(plugin, f"did not end within {deadline:g} s") from None
    finally:
        if process.returncode is None:
            with suppress(ProcessLookupError, TimeoutError):
                process.kill()
                # A child of the plugin may keep its output open, and wait() would wait for that too.
                await asyncio.wait_for(process.wait(), 1)
    if process.returncode:
        raise _fault(plugin, f"exited with {process.returncode}")
    return output


def _proof_in(output: bytes, plugin: Plugin) -> Proof:
    try:
        answer = _Answer.model_validate_json(output)
    except ValidationError:
        raise _fault(plugin, "did not print an ExecCredential") from None
    status = answer.status
    if answer.api_version != plugin.api_version:
        raise _fault(plugin, f"did not answer in {plugin.api_version}, which the kubeconfig asks for")
    if bool(status.certificate) != bool(status.key) or not (status.token or status.key):
        raise _fault(plugin, "must give a token, or a certificate with its key")
    certificate = f"{status.certificate}\n{status.key}".encode() if status.key else b""
    return Proof(status.expires.timestamp() if status.expires else math.inf, bearer(status.token), certificate)


def _fault(plugin: Plugin, what: str) -> InputError:
    """Its arguments, environment and output may hold secrets, so only its name is given."""
    return InputError(f"the exec plugin {plugin.command} {what}")
