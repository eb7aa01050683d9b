"""Scale to zero and scheduled minimums through the installed chart, with the gateway's series as `wake`."""

import asyncio
import math
import time
from concurrent.futures import ThreadPoolExecutor
from datetime import datetime
from urllib.parse import urlsplit
from zoneinfo import ZoneInfo

import pytest

from lab.workloads.web import fetch
from tests.cluster.operating import Policy, installed

GATEWAY = '{namespace="$namespace",service="$target"}'
HELD = f"sum(gateway_requests_in_flight{GATEWAY} + gateway_requests_waiting{GATEWAY})"
PATIENCE = 180
# 5:45 ahead of UTC, so neither UTC nor a whole number of hours can pass for it.
ZONE = "Asia/Kathmandu"


def spec_with(**replicas):
    queries = {"arrivals": f"sum(rate(gateway_requests_total{GATEWAY}[5s]))", "inFlight": HELD, "wake": HELD}
    quick = {"zeroAfter": "4s", "startupTime": "2s", "scaleDown": {"window": "2s", "podsPerMinute": 20}}
    return {
        "interval": "1s",
        "targets": [{"name": "sample"}],
        "metrics": {"queries": queries},
        "replicas": {"min": 0, "max": 6, **quick, **replicas},
    }


@pytest.fixture(scope="module")
def release(cluster):
    with installed(cluster) as release:
        yield release


def request(sample):
    """The status of one request, which the gateway holds until a pod is ready."""
    url = urlsplit(sample.url)
    return asyncio.run(asyncio.wait_for(fetch(url.hostname, url.port, "/"), PATIENCE + 10))


def falls_asleep(cluster, policy, sample):
    def asleep():
        target = policy.target()
        assert (target["replicas"], target["decision"]["reason"]) == (0, "Idle")
        return not cluster.items("pods", sample.namespace, "app=sample")

    cluster.wait_until(asleep, "the last pod to go", 120)
    policy.wait_for("Scaling")


def scale_operator(cluster, release, replicas):
    cluster.kubectl("scale", "deployment", "--all", f"--replicas={replicas}", "-n", release.namespace)
    cluster.wait_until(lambda: len(cluster.items("pods", release.namespace)) == replicas, f"{replicas} operators")


def test_an_idle_target_sleeps_and_a_request_wakes_it_even_across_a_restart(cluster, namespace, release, deploy_sample):
    sample = deploy_sample(startup=1, patience=PATIENCE)
    policy = Policy.apply(cluster, namespace, "sample", spec_with())
    falls_asleep(cluster, policy, sample)

    assert request(sample) == 200
    falls_asleep(cluster, policy, sample)

    # The new operator finds a zero that it did not write, and a request that is already waiting.
    scale_operator(cluster, release, 0)
    waiting = f'gateway_requests_waiting{{namespace="{namespace}"}}'
    with ThreadPoolExecutor() as pool:
        answer = pool.submit(request, sample)
        try:
            cluster.wait_until(lambda: cluster.prometheus.value(waiting) == 1, "the gateway to hold the request")
            assert sample.replicas() == 0
        finally:
            scale_operator(cluster, release, 1)
        assert answer.result() == 200
    policy.wait_for("Resumed", "StateLoaded")
    falls_asleep(cluster, policy, sample)

    assert sum("There is work again" in message for message in policy.events("ScaledUp")) == 2
    assert not policy.events("ScaledToZeroByOthers")


def test_a_scheduled_minimum_wakes_the_target_and_ends_by_its_zones_clock(cluster, namespace, release, deploy_sample):
    sample = deploy_sample(replicas=0)
    # Until the gateway has a rate, the operator would start a pod for want of metrics.
    rate = f'rate(gateway_requests_total{{namespace="{namespace}"}}[5s])'
    cluster.wait_until(lambda: cluster.prometheus.query(rate), "the gateway to be scraped")
    policy = Policy.apply(cluster, namespace, "sample", spec_with())
    falls_asleep(cluster, policy, sample)

    # Schedules name whole minutes, and the period must outlast the operator's first look at it.
    end = math.ceil((time.time() + 20) / 60) * 60
    opens, closes = (datetime.fromtimestamp(when, ZoneInfo(ZONE)) for when in (end - 3600, end))
    period = {"start": f"{opens:%H:%M}", "end": f"{closes:%H:%M}"}
    schedules = [{**period, "days": [f"{opens:%a}"], "timeZone": ZONE, "min": 2}, {**period, "min": 5}]
    policy.patch({"spec": {"replicas": {"schedules": schedules}}})

    cluster.wait_until(lambda: len(sample.ready_pods()) == 2, "the scheduled minimum")
    falls_asleep(cluster, policy, sample)
    assert datetime.fromisoformat(policy.target()["lastScaleTime"]) >= closes
    raised = policy.events("ScaledUp")
    assert sum("The minimum is" in message for message in raised) == 1, raised
    assert any("The minimum is 2" in message for message in raised), raised
