"""A backtest on real history, and then Trimtab under the same load. docs/explanation/backtest-method.md has the method.

Run as `python -m benchmarks.foresight`, after `make .venv/.has-lab`. It takes about an hour.
"""

import argparse
import json
import math
import subprocess
import sys
import time
from contextlib import ExitStack

from lab.api import Json
from lab.cluster import ROOT
from lab.envoy import METRICS_PATH, Envoy
from lab.lives import Life, replica_seconds, watching
from lab.load import Step, SteppedLoad
from lab.local import Lab
from lab.resource_metrics import resource_metrics
from lab.twins.setup import TRIMTAB, Setup
from trimtab_cli.output import print_table

LOW, HIGH, WAVES, STEP = 3.0, 11.0, 3, 15  # requests/s, in waves that stand in for days


def _waves(seconds: int) -> list[Step]:
    phases = (2 * math.pi * WAVES * start / seconds for start in range(0, seconds, STEP))
    return [(STEP, LOW + (HIGH - LOW) * (1 - math.cos(phase)) / 2) for phase in phases]


def _pod_counts(namespace: str, lives: dict[str, Life]) -> str:
    """As kube-state-metrics has them."""
    now, labels = time.time(), f'{{namespace="{namespace}",deployment="{TRIMTAB}"}}'
    alive = [life for life in list(lives.values()) if now < life.gone]
    counts = {"": len(alive), "_ready": sum(life.ready <= now for life in alive)}
    return "\n".join(f"kube_deployment_status_replicas{suffix}{labels} {count}" for suffix, count in counts.items())


def _backtest(lab: Lab, namespace: str, policy: Json, seconds: float) -> Json:
    (path := lab.folder / "policy.json").write_text(json.dumps(policy))
    source = "--prometheus", lab.prometheus.url, "-n", namespace, "--days", str(seconds / 86400)
    command = [sys.executable, "-c", "from trimtab_cli.main import main; main()", "backtest", str(path), *source]
    done = subprocess.run([*command, "--startup", "10s", "--json"], stdout=subprocess.PIPE, text=True, check=True)
    return dict(json.loads(done.stdout))


def run(stack: ExitStack, minutes: int, setup: Setup) -> None:
    lab, seconds = Lab(stack), 60 * minutes
    operator, namespace = stack.enter_context(lab.namespace("trimtab")), stack.enter_context(lab.namespace())
    values = lab.image_values | {"sources": {"default": {"url": lab.prometheus.pod_url}}, "replicas": 1}
    lab.helm("install", "trimtab", ROOT / "charts/trimtab", "-n", operator, "--wait", values=values)
    lives = stack.enter_context(watching(lab.api, namespace, TRIMTAB))
    stack.enter_context(resource_metrics(lab.api, lab.folder, lab.node.cpu_seconds))
    envoy = Envoy(stack, lab.folder, lab.api, namespace, (TRIMTAB,), setup.balancer)
    initial = setup.replicas_for(LOW)
    lab.apply(setup.deployment(TRIMTAB, initial), namespace=namespace)
    lab.wait_until(lambda: envoy.endpoints(TRIMTAB) == initial, "Envoy's first pods", 120)
    labels = {"job": "envoy", "namespace": namespace}
    stack.enter_context(lab.prometheus.scraping_server(envoy.admin, [labels], setup.scrape_interval, METRICS_PATH))
    stack.enter_context(lab.prometheus.scraping(lab.node.cadvisor, ["kubelet"], setup.scrape_interval))
    stack.enter_context(
        lab.prometheus.scraping(lambda: _pod_counts(namespace, lives), ["state"], setup.scrape_interval)
    )

    def under(autoscaler: Json) -> tuple[float, float]:
        """The replica-hours, and the share of slow requests."""
        time.sleep(-time.time() % 60)  # a backtest reads whole minutes
        lab.apply(autoscaler, namespace=namespace)
        start = time.time()
        with SteppedLoad(envoy.urls[TRIMTAB], _waves(seconds), setup.seed) as load:
            load.wait()
        slow = sum(each.status != 200 or each.latency > setup.latency_target for each in load.results)
        return replica_seconds(list(lives.values()), start, start + seconds) / 3600, slow / len(load.results)

    hpa = setup.hpa()
    hpa["spec"]["scaleTargetRef"]["name"] = TRIMTAB
    before = under(hpa)
    lab.kubectl("delete", "hpa", "--all", "-n", namespace)
    lab.kubectl("scale", "deployment", TRIMTAB, f"--replicas={initial}", "-n", namespace)
    time.sleep(2)
    said = _backtest(lab, namespace, setup.policy(), seconds)
    print(said["verdict"], json.dumps({key: said[key] for key in ("saving", "check")}), *said["assumptions"], sep="\n")
    sys.stdout.flush()
    after = under(setup.policy())

    def row(name: str, hours: float, slow: float) -> list[str]:
        return [name, f"{hours:.2f}", f"{slow:.1%}"]

    ran, predicted = (said["controllers"][name] for name in ("actual", "trimtab"))
    rows = [
        row("The HPA, by the API and the clients", *before),
        row("The HPA, by the backtest", ran["replica_hours"], ran["worst_day_slow_share"]),
        row("Trimtab, by the backtest", predicted["replica_hours"], predicted["worst_day_slow_share"]),
        row("Trimtab, by the API and the clients", *after),
    ]
    print_table(["", "Replica-hours", "Slow"], rows)
    print(f"The real saving is {1 - after[0] / before[0]:.1%}.")


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.foresight", description=__doc__)
    parser.add_argument("--minutes", type=int, default=30, help="of each of the two loads (default: %(default)s)")
    parser.add_argument("--utilization", type=float, default=0.55, help="the HPA's target (default: %(default)s)")
    options = parser.parse_args()
    with ExitStack() as stack:
        run(stack, options.minutes, Setup(utilization=options.utilization))


if __name__ == "__main__":
    main()
