"""CPU use and the history of capacity, on a real Prometheus. Series are backfilled so that values are exact."""

import asyncio
import time

import pytest

from lab.prometheus import standalone
from tests.cluster.series import requests, samples, using
from tests.cluster.test_presets import PAST
from trimtab.policy.metrics import Metrics
from trimtab.policy.spec import Target
from trimtab.prometheus import cpu_polling
from trimtab.prometheus.cadvisor import Pods

CUSTOM = Metrics.model_validate({"queries": {"arrivals": "vector(1)", "latency": "vector(1)"}})
TEN_MINUTES = range(PAST, PAST + 601, 15)


def pod(name, number):
    return f"{name}-5d8f7c9b64-x7k2{'bcd'[number]}"


def used(pod, cores, times, container="app", **more):
    labels = {"job": "kubelet", "instance": "node", "namespace": "shop", "pod": pod, "container": container}
    points = [(when, 64 + cores * (when - times[0])) for when in times]
    return samples("container_cpu_usage_seconds_total", labels | {"cpu": "total", "id": "a"} | more, points)


def present(now):
    def until(age):
        return [now - age - 32, now - age - 16, now - age]

    lines = samples("up", {"job": "kubelet", "instance": "node"}, [(now, 1)])
    for number, cores in enumerate((0.5, 0.25)):
        for job in ("kubelet", "again"):
            for container, rate in {"app": cores, "proxy": 0.125, "POD": 8, "": 8}.items():
                lines += used(pod("api", number), rate, until(8 * number + len(job)), container, job=job)
    lines += used(pod("api", 0), 8, until(0), cpu="cpu00") + used(pod("api", 2), 8, until(40))
    lines += used(pod("api-worker", 0), 2, until(0)) + used(pod("api", 0), 4, until(0), namespace="bank")
    lines += used("api-0", 1, until(0)) + used("api-0-0", 8, until(0))
    lines += used(pod("a.b", 0), 1, until(0)) + used(pod("axb", 1), 8, until(0))
    lines += used(pod("restarted", 0), 8, until(24)) + used(pod("restarted", 0), 0.5, [now - 16, now], id="b")
    lines += used(pod("restarting", 0), 8, until(16)) + used(pod("restarting", 0), 0.5, [now], id="b")
    # A node that is scraped each minute, and one that has no `up`.
    lines += samples("up", {"job": "kubelet", "instance": "slow"}, [(now - 40, 1)])
    lines += used(pod("slow", 0), 1, until(56), instance="slow")
    return lines + used(pod("stale", 0), 1, until(130), instance="other")


def past():
    def ready(metric, kind, name, points):
        return [
            line
            for job in ("one", "two")
            for line in samples(f"kube_{kind}_status_{metric}", {"namespace": "shop", kind: name, "job": job}, points)
        ]

    def served(name, rate=2, **more):
        return requests(name, [(when, rate * (when - PAST)) for when in TEN_MINUTES], **more)

    lines = [line for name in ("shrunk", "counted", "holed", "old", "db", "bursty", "seldom") for line in served(name)]
    lines += served("shrunk", 1, response_code=503)
    for name in ("shrunk", "counted", "holed"):
        for job in ("kubelet", "again"):
            lines += used(pod(name, 0), 0.5, TEN_MINUTES, job=job) + used(pod(name, 0), 8, TEN_MINUTES, "", job=job)
        lines += used(pod(name, 0), 0.125, TEN_MINUTES, "proxy") + used(pod(name, 1), 0.25, TEN_MINUTES[:21])
    lines += ready("replicas_ready", "deployment", "shrunk", [(t, 2 if t <= PAST + 330 else 1) for t in TEN_MINUTES])
    lines += ready("replicas_ready", "deployment", "holed", [(t, 2) for t in TEN_MINUTES])
    lines += ready("replicas_available", "deployment", "old", [(t, 3) for t in TEN_MINUTES])
    lines += ready("replicas_ready", "statefulset", "db", [(t, 5) for t in TEN_MINUTES])
    lines += used(pod("seldom", 0), 0.5, range(PAST - 110, PAST + 700, 60))
    # 30 CPU seconds at the very start of each minute.
    labels = {"namespace": "shop", "pod": pod("bursty", 0), "container": "app"}
    bursts = [(when, 30 * ((when - PAST + 45) // 60)) for when in TEN_MINUTES]
    return lines + samples("container_cpu_usage_seconds_total", labels, bursts)


@pytest.fixture(scope="module")
def prometheus():
    with standalone("\n".join(present(int(time.time())) + past())) as server:
        yield server


@pytest.fixture(autouse=True)
def patient(monkeypatch):
    monkeypatch.setattr(cpu_polling, "GRACE", 30)


def uses(prometheus, *places, kind="Deployment", outcomes=None):
    def together(reader):
        targets = [(namespace, Target(name=name, kind=kind)) for namespace, name in places]
        return asyncio.gather(*(reader.read(CUSTOM, *target, cpu=True) for target in targets))

    readings = using(prometheus, together, outcomes)
    assert not any(reading.signals.problem for reading in readings)
    return [reading.cpu_use and sorted(reading.cpu_use.containers) for reading in readings]


def history(prometheus, name, kind="Deployment", containers=None, **metrics):
    policy, target = Metrics.model_validate({"preset": "istio", **metrics}), Target(name=name, kind=kind)
    span = PAST + 60, PAST + 600, 60
    found = using(prometheus, lambda reader: reader.history(policy, "shop", target, *span, containers))
    return [signals for _, signals in found]


def test_each_running_container_counts_once_and_targets_share_a_request(prometheus):
    places, outcomes = [("shop", "api"), ("shop", "api-worker"), ("bank", "api"), ("bank", "api-worker")], []
    expected = [[("app", 0.75, 2), ("proxy", 0.25, 2)], [("app", 2, 1)], [("app", 4, 1)], None]
    assert uses(prometheus, *places, outcomes=outcomes) == expected
    assert outcomes == ["Success"] * (2 * len(places) + 1)


@pytest.mark.parametrize(
    ("name", "kind", "cores"),
    [
        ("api", "StatefulSet", 1),
        ("a.b", "Deployment", 1),
        ("restarted", "Deployment", 0.5),
        ("restarting", "Deployment", None),
        ("slow", "Deployment", 1),
        ("stale", "Deployment", None),
    ],
)
def test_only_the_targets_own_live_series_count(prometheus, name, kind, cores):
    assert uses(prometheus, ("shop", name), kind=kind) == [cores and [("app", cores, 1)]]


def test_limits_go_by_the_running_container_and_by_the_times_of_its_samples(store):
    def container(name, cores, share, times, **more):
        labels = {"job": "kubelet", "namespace": "shop", "pod": name, "container": "app", "id": "a"} | more
        lines = used(name, cores, times, **more)
        for metric, rate in (("periods", 10), ("throttled_periods", 10 * share)):
            lines += samples(f"container_cpu_cfs_{metric}_total", labels, [(t, rate * (t - now + 200)) for t in times])
        return lines

    now = int(time.time())
    dead, new = [now - 112, now - 96, now - 80], [now - 72, now - 56, now - 40]
    lines = container("a-0", 8, 1, dead) + container("a-0", 0.5, 0.25, new, id="b") + container("b-0", 0, 0, new)
    targets = {name: Pods("app", (f"{name}-0",)) for name in "ab"}
    with store("\n".join(lines)) as server:
        usages = using(server, lambda reader: reader.usage("default", "shop", targets))
    assert [usage[:3] for usage in usages.values()] == [(0.5, 0.25, None), (0, 0, None)]
    late = time.time() - now
    assert 56 <= usages["a"].age <= 57 + late
    assert usages["a"].age - usages["b"].age == pytest.approx(16)


def test_history_has_the_ready_pods_their_cpu_and_the_rejections(prometheus):
    found = history(prometheus, "shrunk")
    assert [each.pods for each in found] == [2] * 5 + [1.5] + [1] * 4
    assert [each.cpu for each in found] == [0.875] * 5 + [0.625] * 5
    assert [(each.completions, each.rejected) for each in found] == [(3, 1)] * 10
    assert [each.cpu for each in history(prometheus, "shrunk", containers=["app"])] == [0.75] * 5 + [0.5] * 5


def test_pods_come_from_the_best_series_that_exists(prometheus):
    assert [each.pods for each in history(prometheus, "counted")] == [2] * 5 + [1] * 5
    assert {(each.pods, each.cpu) for each in history(prometheus, "old")} == {(3, None)}
    assert {each.pods for each in history(prometheus, "db", "StatefulSet")} == {5}
    assert {each.pods for each in history(prometheus, "db")} == {1}
    assert {each.pods for each in history(prometheus, "db", preset="envoy", queries={"arrivals": "1"})} == {None}


def test_past_cpu_that_lacks_a_ready_pod_is_left_out(prometheus):
    assert [each.cpu for each in history(prometheus, "holed")] == [0.875] * 5 + [None] * 5


@pytest.mark.parametrize("name", ["bursty", "seldom"])
def test_past_cpu_loses_nothing_between_points_or_scrapes(prometheus, name):
    assert [each.cpu for each in history(prometheus, name)] == [0.5] * 10


@pytest.mark.parametrize(
    ("query", "zero", "rejected"),
    [("vector(7)", [], 7), ("nothing", [], None), ("nothing", ["rejected"], 0), ("sum(", ["rejected"], None)],
)
def test_past_rejections_follow_a_custom_query(prometheus, query, zero, rejected):
    found = history(prometheus, "bursty", queries={"rejected": query}, emptyIsZero=zero)
    assert [(each.rejected, each.cpu) for each in found] == [(rejected, 0.5)] * 10
