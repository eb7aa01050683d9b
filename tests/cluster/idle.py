"""Workloads that do nothing, and a policy whose constant load fills any count."""

from lab.cluster import WORKLOAD_IMAGE

# Pods are learned to carry whatever they complete, so it takes far more arrivals than that to fill any count.
OVERLOADED = {"arrivals": "vector(500)", "completions": "vector(5)", "latency": "vector(1)"}


def idle_pods(app, replicas):
    container = {"name": "idle", "image": WORKLOAD_IMAGE, "imagePullPolicy": "Never"}
    container["args"] = ["-c", "import signal; signal.pause()"]
    pod = {"containers": [container], "automountServiceAccountToken": False, "terminationGracePeriodSeconds": 1}
    template = {"metadata": {"labels": {"app": app}}, "spec": pod}
    return {"replicas": replicas, "selector": {"matchLabels": {"app": app}}, "template": template}


def spec_for(name, count):
    return {
        "interval": "1s",
        "targets": [{"name": name}],
        "metrics": {"queries": OVERLOADED},
        "replicas": {"max": count, "serviceTime": "1s", "learning": {"window": "1s", "evidence": "Replay"}},
    }


def deploy(cluster, namespace, name, **labels):
    spec = idle_pods(name, 1)
    spec["template"]["spec"]["containers"][0]["resources"] = {"limits": {"cpu": "500m"}}
    metadata = {"name": name, "labels": labels}
    cluster.apply(
        {"apiVersion": "apps/v1", "kind": "Deployment", "metadata": metadata, "spec": spec}, namespace=namespace
    )
    return lambda: cluster.get("deployment", name, namespace)["spec"]["replicas"]
