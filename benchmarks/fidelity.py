"""One load pattern under one policy, through the lab and through the simulator.

docs/explanation/fidelity.md has the method.

Run as `python -m benchmarks.fidelity`. It takes six minutes, and fails if replica-seconds differ by more than 10%.
"""

import sys
import time
from contextlib import ExitStack
from dataclasses import dataclass

import numpy as np

from lab.cluster import ROOT
from lab.lives import Life, replica_seconds, watching
from lab.load import Result
from lab.local import Lab
from lab.process import wait_until
from lab.service import deploy_sample
from trimtab.control.plan import make_plan
from trimtab.policy.load import parse_spec
from trimtab_cli.output import print_table
from trimtab_sim.cluster.run import run_policy
from trimtab_sim.cluster.world import REJECTED, REPLICAS
from trimtab_sim.scenario import Scenario
from trimtab_sim.traffic import Traffic

RATES, STEP_SECONDS = (3, 10, 5, 12, 2), 60
DURATION = len(RATES) * STEP_SECONDS
SERVICE_TIME, CONCURRENCY, STARTUP, PATIENCE, FIRST_REPLICAS = 1, 2, 5, 30, 3
SEEDS, TOLERANCE = range(20), 0.1
PERCENTILES = (50, 95, 99)

GATEWAY = '{namespace="$namespace",service="$target"}'
SPEC = {
    "interval": "2s",
    "targets": [{"name": "sample"}],
    "metrics": {
        # As in the presets and the simulator, a rate is that between the last two scrapes.
        "queries": {
            "arrivals": f"sum(irate(gateway_requests_total{GATEWAY}[1m]))",
            "inFlight": f"sum(gateway_requests_in_flight{GATEWAY} + gateway_requests_waiting{GATEWAY})",
            "waiting": f"sum(gateway_requests_waiting{GATEWAY})",
            "rejected": f"sum(irate(gateway_requests_rejected_total{GATEWAY}[1m]))",
        }
    },
    "replicas": {
        "max": 20,
        "concurrency": CONCURRENCY,
        "startupTime": f"{STARTUP}s",
        "scaleDown": {"window": "10s", "percentPerMinute": 100},
    },
}

Figures = dict[str, float]


@dataclass(frozen=True)
class LabRun:
    start: float
    lives: list[Life]
    results: list[Result]
    startups: list[float]
    """Of pods that were started before the run."""


def run_in_lab(stack: ExitStack) -> LabRun:
    lab = Lab(stack)
    operator, namespace = stack.enter_context(lab.namespace("trimtab")), stack.enter_context(lab.namespace())
    values = lab.image_values | {"sources": {"default": {"url": lab.prometheus.pod_url}}}
    lab.helm("install", "trimtab", ROOT / "charts/trimtab", "-n", operator, "--wait", values=values)
    sample = deploy_sample(
        lab,
        namespace,
        replicas=0,
        startup=STARTUP,
        service_time=SERVICE_TIME,
        exponential=True,
        concurrency=CONCURRENCY,
        patience=PATIENCE,
    )
    lives = stack.enter_context(watching(lab.api, namespace, sample.name))

    # A pod takes longer than its setting, by scheduling, Python's start and the probe. The first replicas time that.
    lab.kubectl("scale", "deployment", sample.name, f"--replicas={FIRST_REPLICAS}", "-n", namespace)
    wait_until(lambda: sum(life.ready < np.inf for life in list(lives.values())) == FIRST_REPLICAS, "the first pods")
    startups = [life.ready - life.created for life in lives.values()]
    lab.wait_until(lambda: lab.prometheus.value("gateway_ready_pods") == FIRST_REPLICAS, "the gateway to have them")

    policy = {"apiVersion": "trimtab.dev/v1alpha1", "kind": "AutoscalerPolicy", "metadata": {"name": "sample"}}
    lab.apply({**policy, "spec": SPEC}, namespace=namespace)
    start = time.time()
    with sample.load(RATES[0], seconds=DURATION) as load:
        for step, rate in enumerate(RATES, start=1):
            load.rate = rate
            time.sleep(start + step * STEP_SECONDS - time.time())
    return LabRun(start, list(lives.values()), load.results, startups)


def figures_of(by_step: list[float], latencies: list[float], failed: float) -> Figures:
    steps = {f"  minute {n}, at {RATES[n - 1]}/s": each for n, each in enumerate(by_step, start=1)}
    tail = {f"Latency p{percentile} (s)": each for percentile, each in zip(PERCENTILES, latencies, strict=True)}
    return {"Replica-seconds": sum(by_step), **steps, **tail, "Failed requests": failed}


def measured(run: LabRun) -> Figures:
    starts = run.start + STEP_SECONDS * np.arange(len(RATES))
    by_step = [replica_seconds(run.lives, start, start + STEP_SECONDS) for start in starts.tolist()]
    latencies = np.percentile([result.latency for result in run.results], PERCENTILES).tolist()
    return figures_of(by_step, latencies, sum(result.status != 200 for result in run.results))


def simulated(run: LabRun, seed: int) -> Figures:
    """Takes from the lab only what went into it: the requests sent in each second, and the first pods' start-ups."""
    scenario = Scenario.model_validate(
        {
            "arrivals": {"constant": 0},
            "service": {"mean": f"{SERVICE_TIME}s"},
            "startup": {"distribution": "empirical", "samples": [f"{each:.3f}s" for each in run.startups]},
            "patience": f"{PATIENCE}s",
            "initialReplicas": FIRST_REPLICAS,
            "scrape": {"interval": "1s"},
        }
    )
    sent = np.clip([result.sent - run.start for result in run.results], 0, DURATION)
    counts, edges = np.histogram(sent, DURATION, (0, DURATION))
    plan = make_plan(parse_spec(SPEC))
    setup = scenario.setup(plan.targets["sample"], Traffic(edges[1:], counts.astype(float), exact=True))
    outcome = run_policy(plan, {"sample": setup}, seed)["sample"].outcome
    by_step = [piece.total(REPLICAS) for piece in outcome.pieces(STEP_SECONDS)]
    return figures_of(by_step, [outcome.latency(each) for each in PERCENTILES], outcome.total(REJECTED))


def main() -> None:
    with ExitStack() as stack:
        run = run_in_lab(stack)
    real, seeds = measured(run), [simulated(run, seed) for seed in SEEDS]
    rows = []
    for name, value in real.items():
        values, digits = [each[name] for each in seeds], 2 if name.startswith("Latency") else 0
        shown = (f"{each:.{digits}f}" for each in (value, np.mean(values), min(values), max(values)))
        rows.append([name, *shown])
    print_table(["", "Lab", f"Simulator, mean of {len(SEEDS)} seeds", "Least", "Most"], rows)

    later = [life.ready - life.created for life in run.lives if run.start < life.created and life.ready < np.inf]
    print(f"\n{len(run.results):,} requests. A start-up took {np.mean(run.startups):.1f} s before the run,", end=" ")
    print(f"and {np.mean(later):.1f} s for the {len(later)} pods in it.")
    error = np.mean([each["Replica-seconds"] for each in seeds]) / real["Replica-seconds"] - 1
    print(f"The simulator's replica-seconds differ from the lab's by {error:+.1%}.")
    sys.exit(int(abs(error) > TOLERANCE))


if __name__ == "__main__":
    main()
