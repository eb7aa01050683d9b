"""etcd, the API server, the controller manager and the scheduler."""

import json
import secrets
from collections.abc import Sequence
from contextlib import ExitStack
from functools import cached_property
from pathlib import Path

from lab.api import Api
from lab.binaries import binary
from lab.certificates import issue
from lab.process import Daemon, free_port, run

# Without node-lifecycle the node needs no heartbeat, and a stopped API server evicts nothing.
CONTROLLERS = [
    "clusterrole-aggregation",
    "deployment",
    "garbage-collector",
    "horizontal-pod-autoscaler",
    "namespace",
    "replicaset",
    "resourcequota",
    "root-ca-certificate-publisher",
    "serviceaccount",
    "statefulset",
]


class ControlPlane:
    """Starts on construction and stops when `stack` closes."""

    def __init__(self, stack: ExitStack, folder: Path, controllers: bool = True, api_flags: Sequence[str] = ()) -> None:
        self._port = free_port(stack)
        self._token = secrets.token_hex(16)
        self.certificate = folder / "certs" / "apiserver.crt"
        self.url = f"https://127.0.0.1:{self._port}"
        self.kubeconfig = folder / "kubeconfig"
        self._write_kubeconfig()
        self.client_authority = issue(folder / "clients.crt", "/CN=clients")
        tokens, key = folder / "tokens.csv", folder / "service-accounts.key"
        tokens.write_text(f"{self._token},admin,admin,system:masters\n")
        run(["openssl", "ecparam", "-name", "prime256v1", "-genkey", "-noout", "-out", key])

        def start(name: str, *flags: str) -> Daemon:
            ready = self._ready if name == "kube-apiserver" else lambda: True
            daemon = Daemon([binary(name), *flags], folder / f"{name}.log", ready)
            stack.callback(daemon.stop)
            daemon.start()
            return daemon

        etcd, peer = (f"http://127.0.0.1:{free_port(stack)}" for _ in range(2))
        start(
            "etcd",
            f"--data-dir={folder / 'etcd'}",
            f"--listen-client-urls={etcd}",
            f"--advertise-client-urls={etcd}",
            f"--listen-peer-urls={peer}",
            f"--initial-advertise-peer-urls={peer}",
            f"--initial-cluster=default={peer}",
            "--unsafe-no-fsync",
        )
        self.api_server = start(
            "kube-apiserver",
            f"--etcd-servers={etcd}",
            f"--secure-port={self._port}",
            "--bind-address=127.0.0.1",
            "--advertise-address=127.0.0.1",
            "--endpoint-reconciler-type=none",  # Endpoints refuse loopback addresses.
            "--service-cluster-ip-range=127.2.0.0/24",
            "--authorization-mode=RBAC",
            f"--token-auth-file={tokens}",
            f"--client-ca-file={self.client_authority}",
            f"--cert-dir={self.certificate.parent}",
            f"--service-account-key-file={key}",
            f"--service-account-signing-key-file={key}",
            f"--service-account-issuer={self.url}",
            *api_flags,  # They replace a single value above, and add to a list.
        )
        if not controllers:
            return
        client = (f"--kubeconfig={self.kubeconfig}", "--secure-port=0", "--leader-elect=false")
        names = ",".join(f"{name}-controller" for name in CONTROLLERS)
        start("kube-controller-manager", *client, f"--controllers={names}", f"--root-ca-file={self.certificate}")
        start("kube-scheduler", *client)

    @cached_property
    def api(self) -> Api:
        """The administrator's client."""
        return Api("127.0.0.1", self._port, self.certificate, lambda: self._token)

    def _ready(self) -> object:
        return self.api.call("GET", "/readyz")

    def _write_kubeconfig(self) -> None:
        config = {
            "apiVersion": "v1",
            "kind": "Config",
            "clusters": [
                {"name": "lab", "cluster": {"server": self.url, "certificate-authority": str(self.certificate)}}
            ],
            "users": [{"name": "admin", "user": {"token": self._token}}],
            "contexts": [{"name": "lab", "context": {"cluster": "lab", "user": "admin"}}],
            "current-context": "lab",
        }
        self.kubeconfig.touch(0o600)
        self.kubeconfig.write_text(json.dumps(config))
