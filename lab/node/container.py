"""One container: a process that is probed, restarted and terminated."""

import json
import math
import os
import signal
import subprocess
import sys
import threading
import time
from contextlib import ExitStack, suppress
from pathlib import Path

from lab.api import Json
from lab.node.cgroups import Cgroups
from lab.node.inputs import IMAGE_FOLDERS, Inputs, Unsupported
from lab.node.probes import Probe

SANDBOX = Path(__file__).with_name("sandbox.py")
MAX_BACKOFF_SECONDS = 10  # The kubelet's five minutes would outlast a test.


def timestamp() -> str:
    return time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime())


class Container:
    def __init__(self, spec: Json, address: str, folder: Path, cgroups: Cgroups, wake: threading.Event) -> None:
        self.name: str = spec["name"]
        self.state: Json = {"waiting": {"reason": "ContainerCreating"}}
        self._spec = spec
        self._address = address
        self._folder = folder
        self._cgroups = cgroups
        self._cgroup_name = f"{folder.name}-{self.name}"
        self._wake = wake
        self._process: subprocess.Popen[bytes] | None = None
        self._probes: dict[str, Probe] = {}
        self._last_state: Json = {}
        self._starts = 0
        self._start_at = 0.0
        self._kill_at = math.inf

    @property
    def running(self) -> bool:
        return self._process is not None

    @property
    def ready(self) -> bool:
        readiness = self._probes.get("readiness")
        return self.running and "startup" not in self._probes and (readiness is None or readiness.passing is True)

    def sync(self, pod: Json, inputs: Inputs) -> float:
        """Takes the next step towards what `pod` asks for. Returns the monotonic time of the one after."""
        self._resize(next(spec for spec in pod["spec"]["containers"] if spec["name"] == self.name))
        deleting = "deletionTimestamp" in pod["metadata"]
        if self._process and self._process.returncode is not None:
            self._exited(self._process.returncode, "Never" if deleting else pod["spec"]["restartPolicy"])
        if not self.running and not deleting and time.monotonic() >= self._start_at:
            self._try_start(pod, inputs)
        if not self.running:
            return math.inf if deleting else self._start_at
        if deleting:
            self._terminate(pod["metadata"].get("deletionGracePeriodSeconds", 0))
        elif self._kill_at == math.inf and not self._healthy():
            self._terminate(pod["spec"]["terminationGracePeriodSeconds"])
        if time.monotonic() >= self._kill_at:
            self.signal(signal.SIGKILL)
            return math.inf
        if self._kill_at < math.inf:
            return self._kill_at
        return min((probe.due for probe in self._active_probes()), default=math.inf)

    def signal(self, number: int) -> None:
        if process := self._process:
            process.send_signal(number)

    def cpu_counters(self) -> dict[str, float]:
        """By the middle of cAdvisor's name for each. Empty unless it runs."""
        if not (process := self._process):
            return {}
        try:
            # The id that clock_getcpuclockid(3) gives. /proc counts in steps of 10 ms, too coarse for an idle pod.
            own = {"usage_seconds": time.clock_gettime(~process.pid << 3 | 2)}
            return own | self._cgroups.counters(self._cgroup_name)
        except OSError:
            return {}

    def close(self) -> None:
        if self._process:
            self._process.kill()
            self._process.wait()
        self._cgroups.remove(self._cgroup_name)

    def status(self) -> Json:
        resources = self._spec.get("resources", {})
        return {
            "name": self.name,
            "image": self._spec["image"],
            "imageID": self._spec["image"],
            "state": self.state,
            "lastState": self._last_state,
            "ready": self.ready,
            "started": self.running and "startup" not in self._probes,
            "restartCount": max(0, self._starts - 1),
            "resources": resources,
            "allocatedResources": resources.get("requests", {}),
        }

    def _resize(self, spec: Json) -> None:
        changed = spec.get("resources") != self._spec.get("resources")
        self._spec = spec
        if changed:
            self._limit()

    def _limit(self) -> Path | None:
        return self._cgroups.limit(self._cgroup_name, self._spec.get("resources", {}).get("limits", {}).get("cpu"))

    def _try_start(self, pod: Json, inputs: Inputs) -> None:
        try:
            if "initContainers" in pod["spec"] or "lifecycle" in self._spec:
                raise Unsupported("init containers or lifecycle hooks")
            self._start(inputs)
        except (OSError, KeyError, ValueError, Unsupported) as error:
            prefix = {Unsupported: "the lab does not support ", KeyError: "missing key "}.get(type(error), "")
            self.state = {"waiting": {"reason": "CreateContainerConfigError", "message": f"{prefix}{error}"}}
            self._start_at = time.monotonic() + 1

    def _start(self, inputs: Inputs) -> None:
        command, env = inputs.process(self._spec)
        kinds = [kind for kind in ("startup", "liveness", "readiness") if f"{kind}Probe" in self._spec]
        self._probes = {kind: Probe(self._spec, kind, self._address) for kind in kinds}
        root = self._folder / "root"
        root.mkdir(exist_ok=True)
        with ExitStack() as files:
            log = files.enter_context((self._folder / f"{self.name}.log").open("ab"))
            # The process joins its cgroup last, so that the quota does not slow the mounts.
            cgroup = self._limit()
            procs = [files.enter_context((cgroup / "cgroup.procs").open("wb")).fileno()] if cgroup else []
            plan = {
                "command": command,
                "directory": self._spec.get("workingDir", "/"),
                "cgroup": procs[0] if procs else None,
                "root": str(root),
                "volumes": inputs.mounts(self._spec),
                "image": IMAGE_FOLDERS,
                "read_only": self._spec.get("securityContext", {}).get("readOnlyRootFilesystem", False),
            }
            self._process = subprocess.Popen(
                [sys.executable, "-I", "-S", SANDBOX, json.dumps(plan)],
                env=env,
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                pass_fds=procs,
                start_new_session=True,
            )
        threading.Thread(target=self._reap, args=(self._process,), daemon=True).start()
        self._starts += 1
        self.state = {"running": {"startedAt": timestamp()}}

    def _reap(self, process: subprocess.Popen[bytes]) -> None:
        # A container's other processes end with its first. Until that is reaped, its group's id cannot be reused.
        with suppress(ChildProcessError, ProcessLookupError):
            os.waitid(os.P_PID, process.pid, os.WEXITED | os.WNOWAIT)
            os.killpg(process.pid, signal.SIGKILL)
        process.wait()
        self._wake.set()

    def _exited(self, code: int, restart_policy: str) -> None:
        ending = {"exitCode": code if code >= 0 else 128 - code, "reason": "Error" if code else "Completed"}
        self.state = {"terminated": self.state["running"] | ending | {"finishedAt": timestamp()}}
        self._process, self._kill_at, self._start_at = None, math.inf, math.inf
        if restart_policy == "Always" or (restart_policy == "OnFailure" and code):
            self._last_state, self.state = self.state, {"waiting": {"reason": "CrashLoopBackOff"}}
            self._start_at = time.monotonic() + min(self._starts, MAX_BACKOFF_SECONDS)

    def _active_probes(self) -> list[Probe]:
        return [self._probes["startup"]] if "startup" in self._probes else list(self._probes.values())

    def _healthy(self) -> bool:
        for probe in self._active_probes():
            probe.run_if_due()
        if "startup" in self._probes and self._probes["startup"].passing:
            del self._probes["startup"]
        return not any(probe.passing is False for kind, probe in self._probes.items() if kind != "readiness")

    def _terminate(self, grace_seconds: float) -> None:
        if self._kill_at == math.inf:
            self.signal(signal.SIGTERM)
        self._kill_at = min(self._kill_at, time.monotonic() + grace_seconds)
