"""The preset `cpu`, from real pods' cgroups through Prometheus and the operator to the Deployment."""

from tests.cluster.operating import Policy, installed

SPEC = {
    "interval": "2s",
    "targets": [{"name": "sample"}],
    "metrics": {"preset": "cpu"},
    "objective": {"utilization": {"ceiling": 50}},
    "replicas": {
        "max": 8,
        "startupTime": "2s",
        "pool": {"expiration": "5s"},
        "scaleDown": {"window": "6s", "percentPerMinute": 100},
    },
}


def test_the_count_follows_cpu_use_alone_and_holds_without_it(lab, cadvisor, namespace, deploy_sample):
    sample = deploy_sample(burn=True, service_time=0.02, cpu="200m")
    with installed(lab):
        policy = Policy.apply(lab, namespace, "sample", SPEC)
        policy.wait_for("Scaling")

        def has_grown():
            target = policy.target()
            assert target["readyReplicas"] >= 2
            assert target["utilization"]["percent"] > 10
            return target

        # 160 millicores, of which a pod may have 100.
        with sample.load(8, seconds=600):
            assert "capacity" not in lab.wait_until(has_grown, "a second pod", 120)
            assert "of their CPU request" in policy.events("ScaledUp")[0]
            lab.prometheus.stop()
            policy.wait_for("SourceUnreachable")
        assert sample.replicas() >= 2
        lab.prometheus.start()
        lab.wait_until(lambda: sample.replicas() == 1, "the scale-down to the minimum", 240)
        policy.wait_for("Scaling")
