"""cAdvisor's series for the pods that a crowd's services would have."""

import random
import time
from collections.abc import Sequence

_ALPHABET = "bcdfghjklmnpqrstvwxz2456789"


class CrowdCpu:
    def __init__(self, services: Sequence[tuple[str, str]]) -> None:
        self._services, self._rng = services, random.Random(0)
        self._pods: list[dict[str, float]] = [{} for _ in services]
        """For each service, the CPU seconds of each pod."""

    def series(self, ready: Sequence[int], seconds: Sequence[float]) -> str:
        """Shares the CPU seconds that each service has used since the last call among its ready pods."""
        lines, stamp = [], round(time.time() * 1000)
        for (namespace, name), pods, count, used in zip(self._services, self._pods, ready, seconds, strict=True):
            while len(pods) > count:
                pods.popitem()
            while len(pods) < count:
                pods[f"{name}-5d8f7c9b64-{''.join(self._rng.choices(_ALPHABET, k=5))}"] = 0.0
            for pod in pods:
                pods[pod] += used / count
                # As from a kubelet: the pod's own cgroup too, and a timestamp, which makes a gone pod's series linger.
                for container in ("app", ""):
                    labels = f'namespace="{namespace}",pod="{pod}",container="{container}",cpu="total"'
                    lines.append(f"container_cpu_usage_seconds_total{{{labels}}} {pods[pod]:.3f} {stamp}")
        return "\n".join(lines)
