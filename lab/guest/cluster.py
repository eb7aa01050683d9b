"""The lab's control plane and Prometheus, with the guest as their node.

QEMU's network is closed but for four forwarded ports, so neither side ever dials an address of the other.
"""

import json
import secrets
import shutil
from contextlib import ExitStack
from pathlib import Path
from urllib.parse import urlsplit

from lab.api import Json
from lab.certificates import issue
from lab.cluster import workspace
from lab.control_plane import ControlPlane
from lab.guest import needs
from lab.guest.machine import qemu
from lab.process import Daemon, free_port, tail
from lab.prometheus import Prometheus, cadvisor_job, pod_job
from lab.real_node import CPU_MANAGER, RealNode

# The API server finds a kubelet by its node's name, and this one leads to the forwarded port.
_NODE = "localhost"
# The guest's network is the Service range too, so QEMU stands in for kube-proxy. files/start.sh has the same addresses.
_NETWORK, _API_SERVER, _PROMETHEUS = "10.96.0.0/24", "10.96.0.1:443", "10.96.0.9:9090"
_SLOWER_SCRAPES = {"scrape_interval": "5s", "scrape_timeout": "5s"}
_BOOT_SECONDS = 900


class Guest(RealNode):
    """Starts on construction and stops when `stack` closes."""

    slowness = 4

    def __init__(self, stack: ExitStack) -> None:
        needs.check()
        folder = workspace(stack)
        settings = folder / "guest"
        settings.mkdir()
        kubelet_port, proxy_port, password = free_port(stack), free_port(stack), secrets.token_hex(16)

        authority = issue(folder / "kubelet-authority.crt", "/CN=kubelet-authority")
        client = issue(folder / "kubelet-client.crt", "/CN=kubelet-client", authority=authority)
        issue(settings / "server.crt", f"/CN={_NODE}", f"subjectAltName=DNS:{_NODE}", authority=authority)
        shutil.copy(authority, settings / "authority.crt")
        flags = [
            f"--service-cluster-ip-range={_NETWORK}",
            "--authorization-mode=Node",
            "--kubelet-preferred-address-types=Hostname",
            f"--kubelet-certificate-authority={authority}",
            f"--kubelet-client-certificate={client}",
            f"--kubelet-client-key={client.with_suffix('.key')}",
        ]
        plane = ControlPlane(stack, folder, api_flags=flags)
        issue(settings / "node.crt", f"/O=system:nodes/CN=system:node:{_NODE}", authority=plane.client_authority)
        shutil.copy(plane.certificate, settings / "api-server.crt")
        _write_settings(settings, kubelet_port, proxy_port, password)

        jobs = [
            pod_job(plane.kubeconfig)
            | _SLOWER_SCRAPES
            | {"proxy_url": f"http://prometheus:{password}@127.0.0.1:{proxy_port}"},
            cadvisor_job(
                static_configs=[{"targets": [f"127.0.0.1:{kubelet_port}"]}],
                tls_config={
                    "ca_file": str(authority),
                    "server_name": _NODE,
                    "cert_file": str(client),
                    "key_file": str(client.with_suffix(".key")),
                },
            ),
        ]
        prometheus = Prometheus(stack, folder, settings={"scrape_configs": jobs})
        prometheus.pod_url = f"http://{_PROMETHEUS}"
        super().__init__(stack, folder, plane.kubeconfig, prometheus)

        network = ["user", "id=net", "restrict=on", "ipv6=off", f"net={_NETWORK}"]
        network += [f"hostfwd=tcp:127.0.0.1:{port}-:{port}" for port in (kubelet_port, proxy_port)]
        for inside, url in ((_API_SERVER, plane.url), (_PROMETHEUS, prometheus.url)):
            network.append(f"guestfwd=tcp:{inside}-cmd:socat - TCP:{urlsplit(url).netloc}")
        devices = ["-netdev", ",".join(network), "-device", "virtio-net-pci,netdev=net,romfile="]
        self._api, self._console = plane.api, folder / "qemu.log"
        machine = Daemon([*qemu(settings), *devices], self._console, self._is_ready)
        stack.callback(machine.stop)
        machine.start(_BOOT_SECONDS)
        # The controller that would lift the taint of a new node is not running.
        plane.api.call("PATCH", f"/api/v1/nodes/{_NODE}", {"spec": {"taints": None}})

    def describe(self) -> str:
        return f"{super().describe()}\n--- the guest's console\n{tail(self._console)}"

    def _is_ready(self) -> bool:
        conditions = self._api.call("GET", f"/api/v1/nodes/{_NODE}")["status"]["conditions"]
        return any((each["type"], each["status"]) == ("Ready", "True") for each in conditions)


def _write_settings(folder: Path, kubelet_port: int, proxy_port: int, password: str) -> None:
    kubelet: Json = {
        "apiVersion": "kubelet.config.k8s.io/v1beta1",
        "kind": "KubeletConfiguration",
        "port": kubelet_port,
        "tlsCertFile": "server.crt",
        "tlsPrivateKeyFile": "server.key",
        "authentication": {"x509": {"clientCAFile": "authority.crt"}, "webhook": {"enabled": False}},
        "authorization": {"mode": "AlwaysAllow"},
        "cgroupDriver": "systemd",  # containerd 1.6 cannot name its own
        "imageGCHighThresholdPercent": 100,  # no image could be pulled again
        "makeIPTablesUtilChains": False,
        **CPU_MANAGER,
    }
    server = {"server": f"https://{_API_SERVER}", "certificate-authority": "api-server.crt"}
    kubeconfig = {
        "apiVersion": "v1",
        "kind": "Config",
        "clusters": [{"name": "lab", "cluster": server}],
        "users": [{"name": "node", "user": {"client-certificate": "node.crt", "client-key": "node.key"}}],
        "contexts": [{"name": "lab", "context": {"cluster": "lab", "user": "node"}}],
        "current-context": "lab",
    }
    (folder / "kubelet.json").write_text(json.dumps(kubelet))
    (folder / "kubeconfig").write_text(json.dumps(kubeconfig))
    (folder / "proxy.conf").write_text(
        f"Port {proxy_port}\nBasicAuth prometheus {password}\nLogLevel Error\nTimeout 30\n"
    )
