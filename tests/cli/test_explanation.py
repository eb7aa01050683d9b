import re
from datetime import UTC, datetime

from trimtab.policy.status import Status
from trimtab_cli.explanation import describe, summarise

NOW = datetime(2026, 1, 1, 12, tzinfo=UTC)
READY = {
    "type": "Ready",
    "status": "False",
    "reason": "BadQuery",
    "message": "web: no\x1b[2J\ngood",
    "observedGeneration": 2,
    "lastTransitionTime": "2026-01-01T11:00:00Z",
}
STEADY = {"reason": "Steady", "message": "All is well."}
CPU = {"limit": "500m", "desiredLimit": "400m", "lastGoodLimit": "500m", "usedCores": 0.21, "throttledShare": 0.015}


def explained(*targets, generation=2, written="2026-01-01T11:59:20Z", condition=READY):
    status = {"observedGeneration": 2, "conditions": [condition], "targets": list(targets)}
    Status.model_validate(status)  # so that these examples cannot drift from what the operator writes
    metadata = {"name": "web", "namespace": "shop", "generation": generation}
    metadata["managedFields"] = [{"time": "2026-01-01T11:59:59Z"}, {"subresource": "status", "time": written}]
    policy = {"metadata": metadata, "spec": {"mode": "Auto"}, "status": status | {"fromANewerOperator": 1}}
    return re.sub(" +", " ", " ".join(describe(summarise(policy), NOW)))


def test_it_tells_demand_pool_decision_experiment_learning_and_queries():
    target = {
        "name": "web",
        "replicas": 6,
        "readyReplicas": 5,
        "desiredReplicas": 7,
        "demand": 4.2,
        "lastScaleTime": "2026-01-01T11:30:00Z",
        "decision": STEADY,
        "pool": {"stock": 2.5, "idle": 1.0, "expirationSeconds": 90.0},
        "learning": {"liveIterations": 3, "replayIterations": 40, "forecasting": True, "experiment": "window 2 of 4"},
        "queries": [{"signal": "arrivals", "value": 0.0}, {"signal": "age", "value": 400.0, "error": "too old"}],
    }
    text = explained(target)
    for part in (
        "Auto mode, status written 40s ago Ready False. BadQuery: web: no\\x1b[2J good",
        "6, with 5 ready; Trimtab wants 7 Decision Steady: All is well. Last scaled 30m ago Demand 4.2",
        "2.5 replicas above demand, refilled when fewer than 1 are spare; a surplus replica lasts about 90s",
        "40 on replayed traffic, 3 on the workload itself Experiment window 2 of 4",
        "arrivals 0 requests/s age 400 s; error: too old",
    ):
        assert part in text


def test_a_target_with_only_cpu_limits_says_nothing_of_replicas():
    text = explained({"name": "db", "cpu": CPU | {"decision": STEADY, "hold": STEADY}})
    assert text.endswith(
        "Target db CPU limit 500m; Trimtab wants 400m; the last good limit is 500m"
        " CPU use 210m in the busiest pod, throttled in 1.5% of periods CPU hold Steady: All is well."
    )


def test_what_is_unknown_is_not_shown_as_zero():
    assert "Replicas unknown Hold Steady: All is well. Demand not known" in explained({"name": "a", "hold": STEADY})


def test_a_status_that_is_missing_behind_or_old_says_so():
    bare = {"metadata": {"name": "web", "namespace": "shop", "generation": 1}, "spec": {}}
    assert "No operator has reported" in " ".join(describe(summarise(bare), NOW))
    assert "The spec was changed" in explained(generation=3)
    assert "This status is old" in explained(written="2026-01-01T09:00:00Z")


def test_it_says_what_a_pod_can_carry_and_how_sure_that_is():
    capacity = {"estimate": 1234.0, "low": 1100.0, "proven": 987.6}
    sure = explained({"name": "web", "capacity": capacity | {"high": 1402.0}})
    assert "about 1230 requests/s, probably between 1100 and 1400; it has been seen to keep up 988" in sure
    assert "which is a guess: load has not yet raised the latency" in explained({"name": "web", "capacity": capacity})


def test_a_target_on_cpu_alone_is_explained_without_requests():
    use = {"percent": 71.2, "percentOfTimeOverCeiling": 3.94, "idleCores": 0.02}
    learning = {"liveIterations": 3, "replayIterations": 40, "forecasting": True, "startupSeconds": 30.0}
    text = explained({"name": "web", "replicas": 6, "utilization": use, "learning": learning})
    assert "71% of the request; over the ceiling for 3.9% of about the last day; a pod uses about 20m with" in text
    assert "Service time" not in text


OURS = {"replicaHours": 1234.0, "percentMissed": 3.1, "meanLatencySeconds": 0.25}
HAND_OVER = {"time": "2025-12-25T12:00:00Z", "hours": 167.5, "baselineHours": 72.0, "total": OURS}
COMPARED = {"reason": "Compared", "message": "Both sides count alike."}


def compared(saved, **others):
    like = {"percentOfTime": 96.4, "percentSaved": saved, "trimtab": OURS, "previous": {"replicaHours": 1500.0}}
    return {"name": "web", "handOver": HAND_OVER | {"comparison": COMPARED, "likeLoad": like}, **others}


def test_the_time_since_the_hand_over_stands_beside_the_previous_autoscalers():
    figures = "1,234 replica-hours; 3.10% of requests slow or refused; mean latency 250ms"
    assert explained(compared(17.73)).endswith(
        f"Hand-over at 2025-12-25T12:00:00Z; in charge for 168 hours since In all {figures}"
        f" At like load 96.4% of that time, against 72 hours of the previous autoscaler Trimtab {figures}"
        " Previous 1,500 replica-hours Result Trimtab used 17.7% fewer replica-hours. Both sides count alike."
    )
    assert "used 4.0% more replica-hours" in explained(compared(-4.0))
    assert "Result Both sides" in explained(compared(None))
    assert "3.10% of the time over the ceiling" in explained(compared(1.0, utilization={}))


def test_a_comparison_that_cannot_be_made_says_why():
    early = {"comparison": {"reason": "TooEarly", "message": "Wait."}}
    assert explained({"name": "web", "handOver": HAND_OVER | early}).endswith("no figures. TooEarly: Wait.")
    assert "not yet; 5.5 hours of the present" in explained({"name": "web", "handOver": early | {"baselineHours": 5.5}})


def test_a_doubt_about_the_objective_is_repeated_beside_its_targets_figures():
    coarse = READY | {"type": "ObjectiveMet", "reason": "CoarseBuckets"}
    assert "slow requests are rough" in explained(compared(1.0), condition=coarse)
    assert "slow requests are rough" not in explained(compared(1.0, name="api"), condition=coarse)
