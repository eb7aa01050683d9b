"""What the simulator predicts for a run of the twins, from what went into that run and none of its scaling."""

from typing import NamedTuple

import numpy as np

from lab.twins.measurement import Measurement, Twin
from lab.twins.setup import TRIMTAB
from trimtab.control.plan import make_plan
from trimtab.policy.load import parse_spec
from trimtab_sim.cluster.outcome import Outcome
from trimtab_sim.cluster.run import run_policy
from trimtab_sim.cluster.setup import draw_arrivals
from trimtab_sim.cluster.world import REPLICAS
from trimtab_sim.peers.field import Field
from trimtab_sim.peers.hpa import CPU, Hpa
from trimtab_sim.scenario import Scenario
from trimtab_sim.traffic import Traffic

SEEDS = range(20)
_BALANCERS = {"RANDOM": "random", "ROUND_ROBIN": "round-robin", "LEAST_REQUEST": "two-choices"}


class Prediction(NamedTuple):
    """One of each for each seed."""

    replica_seconds: list[float]
    slow_shares: list[float]


def predict(run: Measurement, twin: Twin) -> Prediction:
    outcomes = [_simulate(run, twin, seed) for seed in SEEDS]
    return Prediction([each.total(REPLICAS) for each in outcomes], [each.slow_share for each in outcomes])


def _simulate(run: Measurement, twin: Twin, seed: int) -> Outcome:
    lab, plan = run.setup, make_plan(parse_spec(run.policy_spec))
    scenario = {
        "arrivals": {"constant": 0},
        "service": {"mean": f"{twin.cpu_per_request:.6f}s"},
        "concurrency": 1,
        "cores": lab.quota - twin.idle_cpu,
        "cpu": {"request": lab.quota, "idle": twin.idle_cpu},
        "balancer": _BALANCERS[lab.balancer],
        "startup": {"distribution": "empirical", "samples": [f"{each:.3f}s" for each in twin.startups]},
        "patience": "10m",
        "initialReplicas": run.initial_replicas,
        "scrape": {"interval": f"{lab.scrape_interval}s"},
    }
    counts = np.array(twin.sent_per_second, dtype=float)
    traffic = Traffic(np.arange(1.0, len(counts) + 1), counts, exact=True)
    setup = Scenario.model_validate(scenario).setup(plan.targets[TRIMTAB], traffic)
    if twin is run.trimtab:
        return run_policy(plan, {TRIMTAB: setup}, seed)[TRIMTAB].outcome
    return Field(setup, draw_arrivals(setup, seed, 0)).outcome(Hpa(run.hpa_settings.utilization, signal=CPU))
