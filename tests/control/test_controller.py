"""`trimtab.Controller`, in front of a world that shares no code with Trimtab's simulator."""

import math
import random
import re

import numpy as np
import pytest

import trimtab
from tests.builders import ROOT
from trimtab.errors import InputError

BOUNDS = (0.1, 0.25, 0.5, 1, 2.5, 5, math.inf)
STEADY = {"replicas": 4, "ready": 4, "completions": 20.0, "latency": 0.2, "rejected": 0.0}


def manifest(**changes):
    spec = {
        "targets": [{"name": "web"}],
        "metrics": {"preset": "istio"},
        "objective": {"latency": {"percentile": 95, "target": "1s"}},
        "replicas": {"min": 1, "max": 50},
    }
    kind = {"apiVersion": "trimtab.dev/v1alpha1", "kind": "AutoscalerPolicy", "metadata": {"name": "web"}}
    return kind | {"spec": spec | changes}


def counts(readings):
    controller, sizes = trimtab.Controller(manifest()), [readings[0]["replicas"]]
    for tick, each in enumerate(readings):
        sizes.append(
            controller.step(15 * tick, {"web": each | dict.fromkeys(("replicas", "ready"), sizes[-1])})["web"].replicas
        )
    return sizes


@pytest.mark.parametrize("first", [1, 30])
def test_a_target_and_bounds_find_the_size_that_queueing_theory_gives(first):
    """Single workers of 100 ms behind a random balancer just meet the target at 70% use: 28 requests/s need 4."""
    controller, rng = trimtab.Controller(manifest()), random.Random(0)
    free_at, now, sizes, slow, pending = [0.0] * first, 0.0, [], [], []
    for tick in range(1, 721):
        while (now := now + rng.expovariate(28)) < 15 * tick:
            pod = rng.randrange(len(free_at))
            free_at[pod] = max(free_at[pod], now) + rng.expovariate(10)
            pending.append((free_at[pod], free_at[pod] - now))
        latencies = [latency for ends, latency in pending if ends <= 15 * tick]
        pending = [each for each in pending if each[0] > 15 * tick]
        seen = {"replicas": len(free_at), "ready": len(free_at), "completions": len(latencies) / 15}
        seen["latency"] = np.mean(latencies)
        seen["latencyBuckets"] = {bound: sum(each <= bound for each in latencies) / 15 for bound in BOUNDS}
        replicas = controller.step(15 * tick, {"web": seen})["web"].replicas
        free_at = (free_at + [now] * replicas)[:replicas]
        sizes.append(replicas)
        slow.append(np.mean(np.array(latencies) > 1))
    assert 4 <= np.mean(sizes[360:]) < 4.7
    assert np.mean(slow[360:]) < 0.055


def test_signals_that_the_policy_does_not_read_are_ignored():
    assert counts([STEADY | {"arrivals": 900, "inFlight": "many", "colour": "red"}] * 20) == counts([STEADY] * 20)


@pytest.mark.parametrize("unknown", [{}, {"completions": None}, {"completions": math.nan}])
def test_what_is_absent_is_unknown_and_not_zero(unknown):
    assert set(counts([{"replicas": 9, "ready": 9} | unknown] * 60)) == {9}
    assert counts([{"replicas": 9, "ready": 9, "completions": 0}] * 60)[-1] < 9


@pytest.mark.parametrize("buckets", [{"+Inf": 20, "1": 16, "0.5": 12}, {0.5: 12, 1: 16, math.inf: 20}])
def test_bucket_bounds_may_be_numbers_or_spelled_as_prometheus_does_and_in_any_order(buckets):
    controller = trimtab.Controller(manifest())
    controller.step(0, {"web": STEADY | {"latencyBuckets": buckets}})
    budget = controller.state.targets["web"].budget
    assert budget.slow / budget.requests == pytest.approx(4 / 20)


def test_a_target_without_a_reading_is_left_alone():
    decisions = trimtab.Controller(manifest(targets=[{"name": "web"}, {"name": "api"}])).step(0, {"web": STEADY})
    assert (decisions["api"].replicas, decisions["web"].replicas >= 4) == (None, True)


@pytest.mark.parametrize(
    ("now", "readings", "message"),
    [
        (0, {"wbe": STEADY}, "wbe: is not a target of the policy, which has web"),
        (0, {"web": {"ready": 1}}, "web.replicas: must be a whole number"),
        (0, {"web": STEADY | {"ready": -1}}, "web.ready: must be a whole number"),
        (0, {"web": STEADY | {"latency": "slow"}}, "web.latency: must be a number"),
        (0, {"web": STEADY | {"latencyBuckets": [1, 2]}}, "web.latencyBuckets: must map each bound"),
        (0, {"web": STEADY | {"latencyBuckets": {1: 2}}}, "needs the bound +Inf"),
        (math.nan, {"web": STEADY}, "now: must be a time"),
    ],
)
def test_a_bad_step_names_its_fault_and_changes_nothing(now, readings, message):
    controller = trimtab.Controller(manifest())
    with pytest.raises(InputError, match=re.escape(message)):
        controller.step(now, readings)
    assert controller.step(0, {"web": STEADY}) == trimtab.Controller(manifest()).step(0, {"web": STEADY})


@pytest.mark.parametrize(
    ("policy", "message"), [(manifest()["spec"], "whole manifest"), (manifest(mode="On"), "spec.mode")]
)
def test_a_bad_policy_names_its_fault(policy, message):
    with pytest.raises(InputError, match=message):
        trimtab.Controller(policy)


def test_the_manual_s_example_prints_what_it_says(capsys):
    example = re.search(
        r"```python\n(import math\n\nimport trimtab.*?)```", (ROOT / "docs/explanation/learning.md").read_text(), re.S
    )[1]
    exec(example, {})
    assert capsys.readouterr().out.strip() == example.rsplit("# ", 1)[1].strip()
