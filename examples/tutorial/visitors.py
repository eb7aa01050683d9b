"""The tutorial's load: four requests a second, each to a ready pod of the service in turn, as a proxy would send them.

It finds the pods itself, since the lab has no cluster DNS and no kube-proxy.
"""

import contextlib
import itertools
import json
import os
import random
import signal
import ssl
import sys
import threading
import time
from pathlib import Path
from urllib.request import Request, urlopen

ACCOUNT = Path("/var/run/secrets/kubernetes.io/serviceaccount")
TRUST = ssl.create_default_context(cafile=ACCOUNT / "ca.crt")
addresses: list[str] = []


def url(scheme: str, host: str, port: object) -> str:
    return f"{scheme}://[{host}]:{port}" if ":" in host else f"{scheme}://{host}:{port}"


def ready_addresses() -> list[str]:
    server = url("https", os.environ["KUBERNETES_SERVICE_HOST"], os.environ["KUBERNETES_SERVICE_PORT"])
    path = f"/api/v1/namespaces/{(ACCOUNT / 'namespace').read_text()}/pods?labelSelector=app%3Dsample"
    request = Request(server + path, headers={"Authorization": f"Bearer {(ACCOUNT / 'token').read_text()}"})
    with urlopen(request, timeout=5, context=TRUST) as reply:
        pods = [pod for pod in json.load(reply)["items"] if "deletionTimestamp" not in pod["metadata"]]
    return [
        pod["status"]["podIP"] for pod in pods if any(c["ready"] for c in pod["status"].get("containerStatuses", ()))
    ]


def follow_pods() -> None:
    while True:
        try:
            addresses[:] = ready_addresses()
        except OSError as error:
            print(f"Cannot list the pods: {error}", flush=True)
        time.sleep(2)


def visit(address: str) -> None:
    with contextlib.suppress(OSError):
        urlopen(url("http", address, 8080), timeout=15).close()


signal.signal(signal.SIGTERM, lambda *_: sys.exit())
threading.Thread(target=follow_pods, daemon=True).start()
for number in itertools.count():
    time.sleep(random.expovariate(4))
    if ready := addresses.copy():
        threading.Thread(target=visit, args=[ready[number % len(ready)]], daemon=True).start()
