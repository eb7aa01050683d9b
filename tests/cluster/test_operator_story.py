"""From `helm install` to scale-down, with real requests, a real Prometheus and only the chart's service account."""

import signal

import pytest

from lab.process import CommandError
from tests.cluster.operating import Policy, installed

GATEWAY = '{namespace="$namespace",service="$target"}'
SPEC = {
    "interval": "2s",
    "targets": [{"name": "sample"}],
    "metrics": {
        "queries": {
            "arrivals": f"sum(rate(gateway_requests_total{GATEWAY}[10s]))",
            "inFlight": f"sum(gateway_requests_in_flight{GATEWAY})",
            "waiting": f"sum(gateway_requests_waiting{GATEWAY})",
            "rejected": f"sum(rate(gateway_requests_rejected_total{GATEWAY}[10s]))",
        }
    },
    "replicas": {
        "max": 12,
        "concurrency": 2,
        "startupTime": "4s",
        "pool": {"expiration": "10s"},
        "learning": {"window": "4s"},
        "scaleDown": {"window": "6s", "percentPerMinute": 100},
    },
}
RATE, SERVICE_TIME = 10, 0.5
DEMAND = RATE * SERVICE_TIME / SPEC["replicas"]["concurrency"]


def test_a_policy_scales_learns_survives_a_kill_and_an_outage_and_scales_down(lab, namespace, deploy_sample):
    sample = deploy_sample(startup=3, service_time=SERVICE_TIME, concurrency=2)
    with installed(lab) as release:
        with pytest.raises(CommandError, match=r"spec\.replicas\.min.*must not be above max"):
            Policy.apply(lab, namespace, "sample", SPEC | {"replicas": {"min": 50, "max": 10}})
        policy = Policy.apply(lab, namespace, "sample", SPEC)

        with sample.load(RATE, seconds=1200) as load:
            follows_the_load(lab, policy, sample)
            learns(lab, policy)
            resumes_after_a_kill(lab, release, policy)
            assert len(load.failures) < 0.02 * len(load.results)
            # The load ends during the outage, so only missing data is what keeps the replicas.
            lab.prometheus.stop()
            hold = policy.wait_for("SourceUnreachable")
        holds_without_metrics(lab, release, policy, sample, hold)

        lab.prometheus.start()
        lab.wait_until(lambda: sample.replicas() == 1, "the scale-down to the minimum", 240)
        policy.wait_for("Scaling")
        assert policy.events("ScaledDown")
        # No HPA changed in all this time, and a quiet watch must not be taken for a broken one.
        assert not policy.events("TargetUnreadable")
        assert release.series("process_resident_memory_bytes")[0] < 150 << 20


def follows_the_load(lab, policy, sample):
    def has_a_pool():
        target = policy.target()
        assert 0.6 * DEMAND < target["demand"] < 1.6 * DEMAND
        return target["readyReplicas"] >= max(target["demand"], DEMAND) + 0.5 and target["pool"]["stock"] > 0

    lab.wait_until(lambda: len(sample.ready_pods()) > DEMAND, "replicas to rise with the load", 120)
    lab.wait_until(has_a_pool, "a pool above demand", 120)
    assert policy.events("ScaledUp")


def learns(lab, policy):
    def has_iterated():
        learning = policy.target()["learning"]
        return learning["liveIterations"] >= 1 and learning["replayIterations"] >= 1

    lab.wait_until(has_iterated, "a live and a replayed iteration", 300)
    policy.wait_for("Learning", "Learning")


def resumes_after_a_kill(lab, release, policy):
    def experiment():
        return policy.target()["learning"]["experiment"]

    # In window 2, one window's cost is in hand, which a fresh start would lose. The iteration has two more to go.
    pod = release.pod()
    before = lab.wait_until(lambda: "window 2 of" in (found := experiment()) and found, "a second window", 300)
    lab.node.signal(pod, signal.SIGKILL)

    policy.wait_for("Resumed", "StateLoaded", 120)
    after = lab.wait_until(experiment, "the experiment to go on", 120)
    assert after.partition(",")[0] == before.partition(",")[0]
    assert after >= before
    assert release.pod()["status"]["containerStatuses"][0]["restartCount"] == 1


def holds_without_metrics(lab, release, policy, sample, hold):
    def ticks():
        return release.series("trimtab_tick_duration_seconds_count")[0]

    assert hold["status"] == "False"
    assert "source default" in hold["message"]
    held, start = sample.replicas(), ticks()
    # Twice the scale-down window and more than the pool's expiration.
    lab.wait_until(lambda: ticks() >= start + 7, "seven ticks without metrics")
    assert sample.replicas() == held > 1
    assert len(policy.events("SourceUnreachable")) == 1
    assert policy.wait_for("SourceUnreachable")["lastTransitionTime"] == hold["lastTransitionTime"]
