"""What kind and the guest have in common: a real kubelet, which serves logs and forwards ports."""

import socket
from contextlib import ExitStack
from pathlib import Path

from lab.api import Json
from lab.binaries import binary
from lab.cluster import Cluster
from lab.process import Daemon, free_port
from lab.prometheus import PrometheusClient

CPU_MANAGER = {"cpuManagerPolicy": "static", "systemReserved": {"cpu": "100m"}}
"""Settings under which the kubelet finds any resize of a Guaranteed pod infeasible."""


class RealNode(Cluster):
    def __init__(self, stack: ExitStack, folder: Path, kubeconfig: Path, prometheus: PrometheusClient) -> None:
        super().__init__(folder, kubeconfig, prometheus)
        self._stack = stack

    def logs(self, pod: Json) -> str:
        return self.kubectl("logs", "--all-containers", "-n", pod["metadata"]["namespace"], pod["metadata"]["name"])

    def url(self, pod: Json, port: int) -> str:
        local = free_port(self._stack)

        def listening() -> bool:
            with socket.create_connection(("127.0.0.1", local)):
                return True

        target = ["-n", pod["metadata"]["namespace"], pod["metadata"]["name"], f"{local}:{port}"]
        command = [binary("kubectl"), "--kubeconfig", self.kubeconfig, "port-forward", "--address=127.0.0.1", *target]
        forward = Daemon(command, self.folder / f"port-forward-{local}.log", listening)
        self._stack.callback(forward.stop)
        forward.start()
        return f"http://127.0.0.1:{local}"
