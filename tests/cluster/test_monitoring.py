"""The chart's ServiceMonitor, alert rules and dashboard."""

import json
import re
import shutil
from functools import partial
from pathlib import Path

import pytest
import yaml

from lab.binaries import binary
from lab.cluster import ROOT
from lab.process import run
from tests.builders import trimtab
from tests.cluster.hand_over import NAME, SPEC, hand_over, lengthen
from tests.cluster.idle import OVERLOADED
from tests.cluster.operating import CHART, Policy, installed

RULE_TESTS = Path(__file__).with_name("alerts.test.yaml")
EVERYTHING = {"serviceMonitor": True, "alerts": True, "dashboard": True, "labels": {"release": "prometheus"}}


@pytest.fixture(scope="module")
def rendered():
    text = run(
        [binary("helm"), "template", "blue", CHART, "--values", "-"], stdin=json.dumps({"monitoring": EVERYTHING})
    )
    return {
        each["kind"]: each for each in yaml.safe_load_all(text) if each and "settings.yaml" not in each.get("data", {})
    }


def test_the_service_monitor_leads_to_the_pods_port(rendered):
    monitor, service = rendered["ServiceMonitor"], rendered["Service"]
    pod = rendered["Deployment"]["spec"]["template"]
    (endpoint,), (port,) = monitor["spec"]["endpoints"], service["spec"]["ports"]
    assert monitor["spec"]["selector"]["matchLabels"].items() <= service["metadata"]["labels"].items()
    assert service["spec"]["selector"].items() <= pod["metadata"]["labels"].items()
    assert endpoint == {"port": port["name"], "honorLabels": True}
    assert port["targetPort"] in [each["name"] for each in pod["spec"]["containers"][0]["ports"]]
    assert service["metadata"]["name"] == "blue-trimtab"  # the job that the rules select
    assert all(rendered[kind]["metadata"]["labels"]["release"] for kind in ("ServiceMonitor", "PrometheusRule"))


def test_each_alert_fires_when_it_should_and_only_then(rendered, tmp_path):
    rules = rendered["PrometheusRule"]["spec"]
    (tmp_path / "alerts.yaml").write_text(yaml.safe_dump(rules))
    run([binary("promtool"), "check", "rules", "--lint=all", "--lint-fatal", tmp_path / "alerts.yaml"])
    run([binary("promtool"), "test", "rules", shutil.copy(RULE_TESTS, tmp_path)])
    for rule in rules["groups"][0]["rules"]:
        assert f"alertname: {rule['alert']}\n" in RULE_TESTS.read_text()
        assert f"`{rule['alert']}`" in (ROOT / "docs/how-to/monitoring.md").read_text()


@pytest.fixture(scope="module")
def release(cluster):
    # The lab lacks the Prometheus Operator's kinds, so only the dashboard is installed.
    with installed(cluster, monitoring={"dashboard": True}) as release:
        yield release


@pytest.fixture(scope="module")
def handed(cluster, release):
    """A policy that has been in charge for ten hours, after as long in Recommend mode."""
    with cluster.namespace() as namespace:
        policy = hand_over(cluster, release, namespace)
        lengthen(cluster, release, policy, 10 * 3600)
        cluster.wait_until(lambda: policy.target()["handOver"]["likeLoad"], "the comparison")
        yield policy


def filled_in(query, namespace):
    for name, value in {"$namespace": namespace, "$policy": ".+", "$__rate_interval": "20s"}.items():
        query = query.replace(name, value)
    return query


def test_every_query_finds_data_from_a_running_operator(cluster, namespace, deploy_sample, release, handed):
    deploy_sample(cpu="500m")
    spec = {
        "mode": "Recommend",
        "interval": "1s",
        "targets": [{"name": "sample"}],
        "metrics": {"queries": OVERLOADED},
        "replicas": {"serviceTime": "1s"},
        "cpu": {},
    }
    Policy.apply(cluster, namespace, "sample", spec)
    (config_map,) = cluster.items("configmaps", release.namespace, "grafana_dashboard=1")
    dashboard = json.loads(config_map["data"]["trimtab.json"])

    def series(query, labels):
        query = filled_in(query, f"{namespace}|{handed.namespace}")
        found = [each["metric"] for each in cluster.prometheus.query(query) if each["value"][1] != "NaN"]
        return found and all(set(labels) <= each.keys() for each in found)

    queries = [(each["expr"], each["legendFormat"]) for panel in dashboard["panels"] for each in panel["targets"]]
    checks = [(query, re.findall(r"{{(\w+)}}", legend)) for query, legend in queries]
    for variable in dashboard["templating"]["list"][1:]:
        query, label = re.fullmatch(r"label_values\((.+), (\w+)\)", variable["query"]).groups()
        checks.append((query, [label]))
    alerts = (CHART / "monitoring/alerts.yaml").read_text()
    checks += [(metric, []) for metric in set(re.findall(r"\btrimtab_\w+", alerts))]
    for query, labels in checks:
        cluster.wait_until(partial(series, query, labels), f"{query} to give series with {labels}")


def test_the_dashboard_and_explain_show_the_hand_over_and_a_new_policy_knows_of_it(cluster, release, handed):
    def drawn():
        panels = json.loads((CHART / "monitoring/dashboard.json").read_text())["panels"]
        lines = {}
        for panel in (each for each in panels if each["title"].startswith("Since the hand-over")):
            for target in panel["targets"]:
                for series in cluster.prometheus.query(filled_in(target["expr"], handed.namespace)):
                    legend = re.sub(r"{{(\w+)}}", r"{\1}", target["legendFormat"]).format(**series["metric"])
                    lines.setdefault(legend.partition(" ")[2], []).append(float(series["value"][1]))
        return "saved" in lines and lines

    # Replica-hours, the share missed and the mean latency. The hours go on growing.
    ours, theirs = pytest.approx([20, 0.02, 1], rel=0.01), pytest.approx([30, 0.1, 1], rel=0.01)
    assert cluster.wait_until(drawn, "the panels to have data") == {
        "trimtab, all load": ours,
        "trimtab, like load": ours,
        "previous, like load": theirs,
        "saved": pytest.approx([1 / 3], rel=1e-4),
        "compared": pytest.approx([1], rel=1e-4),
    }

    explain = partial(trimtab, "explain", NAME, "-n", handed.namespace, "--kubeconfig", cluster.kubeconfig)
    print(text := explain().stdout)
    assert re.search(r"Previous +30(\.\d)? replica-hours; 10.00% of requests slow", text)
    assert json.loads(explain("--json").stdout)["targets"][0]["handOver"]["likeLoad"]["percentSaved"] == 33.33

    # Its state goes with the policy. Only the workload still shows whose the last days were.
    cluster.kubectl("delete", "asp", NAME, "-n", handed.namespace)
    again = Policy.apply(cluster, handed.namespace, NAME, SPEC)
    again.wait_for("Scaling")
    assert "History is not used" in again.target()["handOver"]["comparison"]["message"]
