"""Runs docs/tutorial.md in a lab. With `--shell`, it opens a shell in which to type the steps instead."""

import argparse
import os
import re
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from pathlib import Path

from lab import binaries
from lab.cluster import ROOT, Cluster
from lab.local import Lab
from lab.past_services import Service, store_history
from lab.prometheus import Prometheus

_HISTORY_SECONDS = 2 * 86400 + 600
_AHEAD_SECONDS = 3 * 3600  # so that the history still reaches the present for a reader who takes their time


def prepare(stack: ExitStack, cluster: Cluster) -> dict[str, str]:
    """The environment that the tutorial has a reader set up on their own cluster."""
    folder, now = cluster.folder / "tutorial", int(time.time())
    folder.mkdir()
    services = [Service("shop", "checkout", hpa=40, most=30, demand=4), Service("shop", "search", most=12)]
    store_history(services, now - _HISTORY_SECONDS, now + _AHEAD_SECONDS, folder)
    cluster.kubectl("create", "namespace", "shop")
    stack.callback(cluster.kubectl, "delete", "namespace", "shop", "--wait=false")
    cluster.apply(*(manifest for each in services for manifest in each.manifests()))
    return cluster.env | {
        "PATH": os.pathsep.join([str(Path(sys.executable).parent), str(binaries.folder()), cluster.env["PATH"]]),
        "IMAGE": "trimtab",
        "PROMETHEUS": Prometheus(stack, folder).url,
        "PROMETHEUS_IN_CLUSTER": cluster.prometheus.pod_url,
        "NAMESPACE": "shop",
        "WORKLOAD": "checkout",
    }


def steps() -> Iterator[tuple[str, list[str]]]:
    """Each numbered heading, with the commands under it."""
    page = (ROOT / "docs/tutorial.md").read_text(encoding="utf-8")
    for heading, text in re.findall(r"^## (\d+\. [^\n]*)(.*?)(?=^## )", page, re.M | re.S):
        blocks = "".join(re.findall(r"^```sh\n(.*?)^```", text, re.M | re.S))
        yield heading, re.split(r"(?<!\\)\n", blocks.strip())


def run_command(command: str, env: dict[str, str]) -> str:
    """Prints it, and its output as that comes. Raises CalledProcessError."""
    print(f"$ {command}", flush=True)
    lines = []
    with subprocess.Popen(
        ["sh", "-ec", command], cwd=ROOT, env=env, text=True, stdout=subprocess.PIPE, stderr=subprocess.STDOUT
    ) as process:
        for line in process.stdout or ():
            print(line, end="", flush=True)
            lines.append(line)
    if process.returncode:
        raise subprocess.CalledProcessError(process.returncode, command)
    return "".join(lines)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m lab.tutorial", description=__doc__)
    parser.add_argument("--shell", action="store_true")
    by_hand = parser.parse_args().shell
    with suppress(KeyboardInterrupt), ExitStack() as stack:
        env = prepare(stack, Lab(stack))
        if by_hand:
            print("The lab is ready. Follow docs/tutorial.md from step 1, and `exit` when you are done.", flush=True)
            # A start-up file could point KUBECONFIG at a real cluster.
            subprocess.run(["bash", "--norc"], cwd=ROOT, env=env | {"PS1": "lab$ "}, check=False)
            return
        for heading, commands in steps():
            print(f"\n== {heading}")
            for command in commands:
                run_command(command, env)


if __name__ == "__main__":
    try:
        main()
    except subprocess.CalledProcessError as error:
        sys.exit(str(error))
