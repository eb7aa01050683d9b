"""Choosing the cluster, the user and the namespace. Every command does it here, and only once."""

import os
from pathlib import Path
from typing import NamedTuple, Self

from trimtab.errors import InputError
from trimtab.kube.client.login.entries import Cluster, User
from trimtab.kube.client.login.kubeconfig import Kubeconfig, merge, read_kubeconfig

SERVICE_ACCOUNT = Path("/var/run/secrets/kubernetes.io/serviceaccount")
# What logging in again rewrites.
_SECRETS = {"token", "password", "client_certificate_data", "client_key_data", "auth_provider"}


class Access(NamedTuple):
    context: str | None
    """None stands for the pod's service account."""
    cluster: Cluster
    user: User
    namespace: str
    user_name: str = ""
    files: tuple[Path, ...] = ()

    def __str__(self) -> str:
        return "the pod's service account" if self.context is None else f"context {self.context}"

    def with_new_secrets(self) -> Self:
        """As the files are now, if only the user's secrets have changed. Any other edit could make us someone else."""
        if self.context is None:
            return self
        try:
            now = _in_context(merge(self.files), self.context)
        except InputError:
            return self
        same_user = now.user.model_dump(exclude=_SECRETS) == self.user.model_dump(exclude=_SECRETS)
        same = same_user and now.user_name == self.user_name and _address(now.cluster) == _address(self.cluster)
        return self._replace(user=now.user) if same else self


def choose_access(context: str | None = None, kubeconfig: Path | None = None) -> Access:
    config = read_kubeconfig(kubeconfig)
    if name := context or config.current:
        if config.files:
            return _in_context(config, name)
    elif in_pod := _service_account():
        return in_pod
    elif config.files:
        raise _no_context(config, "no context is current")
    place = kubeconfig or os.environ.get("KUBECONFIG") or "~/.kube/config"
    raise InputError(f"{place}: no kubeconfig is there: set KUBECONFIG, or give --kubeconfig")


def _in_context(config: Kubeconfig, name: str) -> Access:
    if (context := config.contexts.get(name)) is None:
        raise _no_context(config, f"there is no context {name!r}")
    cluster = config.clusters.get(context.cluster)
    if cluster is None or not cluster.server:
        raise InputError(f"{_place(config)}: context {name}: there is no cluster {context.cluster!r} with a server")
    # As with kubectl, no credentials go over plain HTTP, so such a cluster needs no user.
    if context.user and context.user not in config.users and cluster.server.lower().startswith("https:"):
        raise InputError(f"{_place(config)}: context {name}: there is no user {context.user!r}")
    user, namespace = config.users.get(context.user, User()), context.namespace or _usual_namespace()
    return Access(name, cluster, user, namespace, context.user, config.files)


def _service_account() -> Access | None:
    if not _in_pod():
        return None
    host, port = os.environ["KUBERNETES_SERVICE_HOST"], os.environ["KUBERNETES_SERVICE_PORT"]
    server = f"https://[{host}]:{port}" if ":" in host else f"https://{host}:{port}"
    cluster = Cluster.model_validate({"server": server, "certificate-authority": "ca.crt"}, context=SERVICE_ACCOUNT)
    user = User.model_validate({"tokenFile": "token"}, context=SERVICE_ACCOUNT)
    return Access(None, cluster, user, _usual_namespace())


def _in_pod() -> bool:
    addressed = all(os.environ.get(f"KUBERNETES_SERVICE_{part}") for part in ("HOST", "PORT"))
    return addressed and (SERVICE_ACCOUNT / "token").is_file()


def _usual_namespace() -> str:
    if not _in_pod():
        return "default"
    file = SERVICE_ACCOUNT / "namespace"
    return os.environ.get("POD_NAMESPACE") or (file.read_text().strip() if file.exists() else "") or "default"


def _address(cluster: Cluster) -> object:
    """Without the extensions, in which some tools note the time of each login."""
    return cluster.model_dump(exclude={"extensions"})


def _no_context(config: Kubeconfig, cause: str) -> InputError:
    known = ", ".join(config.contexts)
    return InputError(f"{_place(config)}: {cause}" + (f": choose with --context from {known}" if known else ""))


def _place(config: Kubeconfig) -> str:
    return os.pathsep.join(map(str, config.files))
