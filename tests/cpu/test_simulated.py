"""Policies with a `cpu` section on the simulated network."""

import json

import numpy as np
import pytest

from tests.builders import ROOT, trimtab
from trimtab.control.plan import make_plan
from trimtab.errors import InputError
from trimtab.policy.load import parse_spec, read_policy
from trimtab_sim.network.run import run_network
from trimtab_sim.network.scenario import NetworkScenario, built_in_network, read_network_scenario

SHOP = ROOT / "examples/scenarios/shop.yaml"


def plan_of(example):
    return make_plan(read_policy(ROOT / f"examples/policies/{example}.yaml").spec)


def run(example, scenario=None, seed=0):
    spec = read_policy(ROOT / f"examples/policies/{example}.yaml").spec
    plan = make_plan(spec)
    scenario = scenario or read_network_scenario(SHOP, plan)
    return run_network(plan, spec.metrics.signals, scenario.setup(plan, ROOT, seed), seed)


def test_the_command_meets_the_objective_with_less_cpu():
    result = json.loads(trimtab("simulate", "examples/policies/cpu.yaml", "--scenario", SHOP, "--json").stdout)
    assert result["end_to_end"]["slow_share"] < 0.05
    assert result["end_to_end"]["mean_cores"] < 4.5
    assert result["targets"]["cart"]["final_limit_cores"] > 0.8 > result["targets"]["front"]["final_limit_cores"]


def test_one_thread_near_a_whole_core_meets_an_objective_that_leaves_little_to_spend():
    # Its throttling ends abruptly at one core, and 2.7% of requests are slow even there.
    spec = parse_spec(
        {
            "targets": [{"name": "web"}],
            "metrics": {"preset": "istio"},
            "objective": {"latency": {"target": "180ms"}},
            "cpu": {},
        }
    )
    plan, job = make_plan(spec), {"service": "web", "work": "20ms"}
    scenario = {"duration": "8h", "arrivals": {"constant": 30}, "jobs": {"a": job}, "services": {"web": {"threads": 1}}}
    whole = run_network(plan, spec.metrics.signals, NetworkScenario.model_validate(scenario).setup(plan, ROOT, 0), 0)
    assert whole.slow_share < 0.05
    assert whole.cores < 1


def test_product_form_reaches_its_queue_targets():
    # Scrapes a whole number of quota periods apart would always find a queue at the same point of its period.
    shop = read_network_scenario(SHOP, plan_of("cpu-queues")).model_dump(by_alias=True, exclude_none=True)
    late = run("cpu-queues", NetworkScenario.model_validate(shop | {"scrape": {"interval": "14987ms"}})).since(0.5)
    assert late.change("length_seconds") / late.change("now") == pytest.approx([1.5, 1.5, 1.5, 1.5, 4], rel=0.2)


def test_replicas_and_limits_settle_together():
    usual = built_in_network(plan_of("replicas-and-cpu")).model_dump(by_alias=True, exclude_none=True)
    steady = NetworkScenario.model_validate(usual | {"arrivals": {"constant": 80}, "duration": "12h"})
    whole = run("replicas-and-cpu", steady)
    half, quarter = whole.since(0.5), whole.since(0.75)
    assert half.slow_share < 0.05
    assert quarter.cores == pytest.approx(half.cores, rel=0.1)
    assert half.cores < 1.6 * half.change("cpu_seconds") / half.change("now")
    assert np.ptp([row.replicas for row in half.rows]) <= 3


@pytest.mark.parametrize("seed", range(2))
def test_limits_and_replicas_do_not_chase_each_other_to_many_small_pods(seed):
    whole = run("replicas-and-cpu", built_in_network(plan_of("replicas-and-cpu")), seed)
    assert whole.slow_share < 0.05
    assert max(row.replicas for row in whole.rows) <= 6


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("jobs: {a: {service: front, work: 1ms}}", "no service for the policy's targets audit"),
        ("layout: queues-15\njobs: {a: {service: front, work: 1ms}}", "exactly one of layout and jobs"),
        ("layout: social-network\nservices: {nobody: {}}", "no job calls nobody"),
        ("layout: social-network\nmix: [{weights: {nothing: 1}}]", "weights must be for the jobs"),
        ("jobs: {a: {service: front, work: fast}}", "jobs.a.work"),
    ],
)
def test_a_bad_scenario_is_named_with_its_cause(tmp_path, text, cause):
    path = tmp_path / "world.yaml"
    path.write_text(f"arrivals: {{constant: 1}}\n{text}\n")
    with pytest.raises(InputError, match=f"world.yaml.*{cause}"):
        read_network_scenario(path, plan_of("cpu"))
