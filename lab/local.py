"""The lab: the control plane, Prometheus and the stand-in node as one cluster."""

from contextlib import ExitStack

from lab.api import Json
from lab.cluster import Cluster, workspace
from lab.control_plane import ControlPlane
from lab.node.agent import Node
from lab.prometheus import Prometheus


class Lab(Cluster):
    """Starts on construction and stops when `stack` closes."""

    prometheus: Prometheus

    def __init__(self, stack: ExitStack) -> None:
        folder = workspace(stack)
        plane = ControlPlane(stack, folder)
        super().__init__(folder, plane.kubeconfig, Prometheus(stack, folder, plane.kubeconfig))
        self.api = plane.api
        self.api_server = plane.api_server
        self.node = Node(stack, folder / "pods", plane.api)

    def logs(self, pod: Json) -> str:
        return self.node.logs(pod)

    def pods_with_logs(self, namespace: str) -> list[Json]:
        return self.node.pods_ever_in(namespace)

    def url(self, pod: Json, port: int) -> str:
        return f"http://{pod['status']['podIP']}:{port}"
