"""The previous autoscaler's side, read from a real Prometheus."""

import time

import pytest

from lab.prometheus import standalone
from tests.cluster.series import samples, using
from trimtab.control.handover.baseline import baseline_of
from trimtab.control.handover.tally import total
from trimtab.control.plan import make_plan
from trimtab.kube.loop.past import read_past
from trimtab.policy.load import parse_spec

HOUR = 3600
END = time.time() // 60 * 60 - HOUR + 0.1234  # ticks do not fall on whole milliseconds
START = END // 1 - 4 * HOUR
TIMES = [START + 30 * index for index in range(-1, 481)]
OWN_UNTIL, BUSY = START + HOUR, START + 3 * HOUR
"""An earlier policy had the first hour. Then come two quiet ones, and a busy one."""


def counter(metric, labels, quiet, busy):
    return samples(metric, labels, [(t, quiet * (min(t, BUSY) - START + 60) + busy * max(t - BUSY, 0)) for t in TIMES])


def gauge(metric, labels, quiet, busy):
    return samples(metric, labels, [(when, busy if when > BUSY else quiet) for when in TIMES])


@pytest.fixture(scope="module")
def prometheus():
    envoy, state = {"namespace": "shop", "envoy_cluster_name": "web"}, {"namespace": "shop", "deployment": "web"}
    lines = [
        *counter("envoy_cluster_upstream_rq_total", envoy, 10, 40),
        *counter("envoy_cluster_upstream_rq", envoy | {"envoy_response_code": 200}, 10, 40),
        *counter("envoy_cluster_upstream_rq_time_count", envoy, 10, 40),
        *counter("envoy_cluster_upstream_rq_time_sum", envoy, 2000, 20000),
        *counter("envoy_cluster_upstream_rq_time_bucket", envoy | {"le": 1000}, 9.9, 36),
        *counter("envoy_cluster_upstream_rq_time_bucket", envoy | {"le": "+Inf"}, 10, 40),
        *gauge("kube_deployment_status_replicas", state, 3, 9),
        *gauge("kube_deployment_status_replicas_ready", state, 2, 2),
    ]
    for pod in ("web-5d8f7c9b64-x7k2b", "web-5d8f7c9b64-x7k2c"):
        for container, cores in (("app", (0.25, 1)), ("injected", (1, 1))):
            labels = {"namespace": "shop", "pod": pod, "container": container, "image": "any"}
            lines += counter("container_cpu_usage_seconds_total", labels, *cores)
    earlier = {"namespace": "shop", "policy": "earlier"}
    lines += gauge("trimtab_replicas", earlier | {"target": "web"}, 3, 9)
    for reason, in_charge in (("Scaling", True), ("Recommending", False)):
        times = [when for when in TIMES if (when <= OWN_UNTIL) == in_charge]
        lines += samples("trimtab_policy_ready", earlier | {"reason": reason}, [(when, 1) for when in times])
    with standalone("\n".join(lines)) as prometheus:
        yield prometheus


def bands_of(prometheus, preset, objective):
    policy = {"targets": [{"name": "web"}], "metrics": {"preset": preset}, "objective": objective}
    spec = parse_spec(policy | {"replicas": {"max": 20}})
    plan = make_plan(spec).targets["web"]
    past = using(
        prometheus, lambda reader: read_past(reader, spec.metrics, "shop", spec.targets[0], plan, END, ["app"])
    )
    baseline = baseline_of(plan, past, END, 1.0)
    assert not baseline.ready_only
    return [
        (each.seconds / HOUR, each.replicas / each.seconds, each.load / each.seconds, each.missed / (each.judged or 1))
        for _, each in sorted(baseline.bands.items())
    ], total(baseline.bands.values())


def test_requests_give_each_loads_replicas_misses_and_latency_without_trimtabs_own_hour(prometheus):
    (quiet, busy), whole = bands_of(prometheus, "envoy", {"latency": {"target": "1s"}})
    assert (quiet, busy) == (pytest.approx((2, 3, 10, 0.01)), pytest.approx((1, 9, 40, 0.1)))
    assert whole.latency / whole.timed == pytest.approx((20 * 0.2 + 40 * 0.5) / 60)


def test_cpu_use_leaves_out_injected_containers(prometheus):
    (quiet, busy), _ = bands_of(prometheus, "cpu", None)
    assert (quiet, busy) == (pytest.approx((2, 3, 0.5, 0), rel=0.01), pytest.approx((1, 9, 2, 1)))
