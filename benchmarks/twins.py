"""Trimtab against Kubernetes' own HPA on CPU, on twin Deployments behind a real Envoy.

docs/explanation/fidelity.md has the method.

Run as `python -m benchmarks.twins`, after `make .venv/.has-lab`. It takes about 20 minutes.
"""

import argparse
import math
import sys
from contextlib import ExitStack
from pathlib import Path
from typing import get_args

import numpy as np

from benchmarks.twins_prediction import Prediction, predict
from lab.cluster import ROOT
from lab.envoy import Balancer
from lab.lives import replica_seconds
from lab.local import Lab
from lab.twins.measurement import Measurement, Twin
from lab.twins.run import run_twins
from lab.twins.setup import Setup
from trimtab_cli.output import print_table

# In steps of equal length: a climb, a lull that outlasts the HPA's window at the default length, and a jump.
# At the peak both twins together burn about 0.65 core.
RATES = (4, 6, 9, 12, 8, 4, 3, 3, 9, 5)
TOLERANCE = 0.1


def measure(minutes: float, setup: Setup) -> Measurement:
    with ExitStack() as stack:
        lab = Lab(stack)
        operator, namespace = stack.enter_context(lab.namespace("trimtab")), stack.enter_context(lab.namespace())
        values = lab.image_values | {"sources": {"default": {"url": lab.prometheus.pod_url}}, "replicas": 1}
        lab.helm("install", "trimtab", ROOT / "charts/trimtab", "-n", operator, "--wait", values=values)
        return run_twins(lab, namespace, [(60 * minutes / len(RATES), rate) for rate in RATES], setup)


def _spell(values: list[float], form: str) -> str:
    return f"{np.mean(values):{form}} ({min(values):{form}} to {max(values):{form}})"


def column_of(run: Measurement, twin: Twin, predicted: Prediction) -> dict[str, str]:
    target, percentile = run.setup.latency_target, run.setup.percentile
    latencies = [result.latency for result in twin.results] or [math.nan]
    return {
        "Replica-seconds": f"{replica_seconds(twin.lives, 0, run.seconds):,.0f}",
        "  simulated": _spell(predicted.replica_seconds, ",.0f"),
        "  the simulator's error": f"{error_of(run, twin, predicted):+.1%}",
        f"Slow share (over {target:g} s; {100 - percentile:g}% allowed)": f"{twin.slow_share(target):.1%}",
        "  simulated share": _spell(predicted.slow_shares, ".1%"),
        f"Latency p{percentile:g} (s)": f"{np.percentile(latencies, percentile):.2f}",
        "Requests": f"{len(twin.results):,}",
        "Failed requests": f"{len(twin.failures):,}",
        "Pods started": f"{len(twin.lives)}",
        "Mean start-up (s)": f"{np.mean(twin.startups):.1f}",
        "CPU to start (ms)": f"{1000 * twin.startup_cpu_seconds:.0f}",
        "CPU per request (ms)": f"{1000 * twin.cpu_per_request:.1f}",
        "Idle CPU per pod (millicores)": f"{1000 * twin.idle_cpu:.1f}",
    }


def error_of(run: Measurement, twin: Twin, predicted: Prediction) -> float:
    return float(np.mean(predicted.replica_seconds)) / replica_seconds(twin.lives, 0, run.seconds) - 1


def report(run: Measurement) -> None:
    """Fails if the simulator is too far off for either twin."""
    twins = (run.trimtab, run.hpa)
    predicted = [(twin, predict(run, twin)) for twin in twins]
    columns = [column_of(run, *each) for each in predicted]
    header = ["", "Trimtab", f"HPA at {run.hpa_settings.utilization:.0%}"]
    print_table(header, [[name, *(column[name] for column in columns)] for name in columns[0]])

    rows, start = [], 0.0
    for seconds, rate in run.steps:
        end = start + seconds
        replicas = (f"{replica_seconds(twin.lives, start, end) / seconds:.1f}" for twin in twins)
        slow = (f"{twin.slow_share(run.setup.latency_target, start, end):.1%}" for twin in twins)
        rows.append([f"{start:.0f} to {end:.0f} s", f"{rate:g}", *replicas, *slow])
        start = end
    print()
    print_table(["Step", "Requests/s", "Replicas: Trimtab", "HPA", "Slow: Trimtab", "HPA"], rows)
    sys.exit(int(any(abs(error_of(run, *each)) > TOLERANCE for each in predicted)))


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.twins", description=__doc__)
    parser.add_argument("--minutes", type=float, default=20, help="the length of the load (default: %(default)s)")
    parser.add_argument("--balancer", choices=get_args(Balancer), default=Setup.balancer, help="Envoy's lb_policy")
    parser.add_argument("--seed", type=int, default=Setup.seed, help="of the arrival times")
    files = parser.add_mutually_exclusive_group()
    files.add_argument("--save", type=Path, metavar="FILE", help="write the raw measurements as JSON")
    files.add_argument("--load", type=Path, metavar="FILE", help="report on saved measurements, without the lab")
    options = parser.parse_args()
    if not 0 < options.minutes < math.inf:
        parser.error("--minutes must be above 0")
    try:
        if options.load:
            report(Measurement.load(options.load))
            return
        if options.save:  # A bad path should fail before the run, not after it.
            options.save.parent.mkdir(parents=True, exist_ok=True)
            options.save.open("a").close()
    except (OSError, ValueError) as error:
        parser.error(f"cannot use {options.load or options.save}: {error}")
    run = measure(options.minutes, Setup(balancer=options.balancer, seed=options.seed))
    if options.save:
        run.save(options.save)
    report(run)


if __name__ == "__main__":
    main()
