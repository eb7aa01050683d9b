"""What docs/how-to/migrating.md says about taking `replicas` from a manifest. `kubectl scale` plays the autoscaler."""

import json

import pytest

from lab.process import CommandError


def manifest(**spec):
    # Pods that no node takes: only the count matters here.
    pod = {"containers": [{"name": "web", "image": "none"}], "nodeSelector": {"no": "node"}}
    template = {"metadata": {"labels": {"app": "web"}}, "spec": pod}
    spec |= {"selector": {"matchLabels": {"app": "web"}}, "template": template}
    return json.dumps({"apiVersion": "apps/v1", "kind": "Deployment", "metadata": {"name": "web"}, "spec": spec})


@pytest.fixture
def kubectl(cluster, namespace):
    return lambda *arguments, stdin="": cluster.kubectl(*arguments, "-n", namespace, stdin=stdin)


@pytest.fixture
def count(cluster, namespace):
    return lambda: cluster.get("deployment", "web", namespace)["spec"]["replicas"]


@pytest.mark.parametrize(("forget_first", "left"), [(False, 1), (True, 3)])
def test_a_client_side_apply_resets_the_count_unless_it_forgets_the_field_first(kubectl, count, forget_first, left):
    kubectl("apply", "-f", "-", stdin=manifest(replicas=2))
    kubectl("scale", "deployment/web", "--replicas=3")
    if forget_first:
        kubectl("apply", "set-last-applied", "-f", "-", stdin=manifest())
    kubectl("apply", "-f", "-", stdin=manifest())
    assert count() == left


@pytest.mark.parametrize(("shared", "left"), [(False, 1), (True, 3)])
def test_a_server_side_apply_resets_the_count_unless_another_manager_owns_it(kubectl, count, shared, left):
    kubectl("apply", "--server-side", "-f", "-", stdin=manifest(replicas=3))
    if shared:
        claim = "{apiVersion: apps/v1, kind: Deployment, metadata: {name: web}, spec: {replicas: 3}}"
        kubectl("apply", "--server-side", "--field-manager=hand-over", "-f", "-", stdin=f"---\n{claim}")
    kubectl("apply", "--server-side", "-f", "-", stdin=manifest())
    assert count() == left


def test_helm_conflicts_with_an_autoscaler_until_the_chart_drops_the_field(
    cluster, namespace, kubectl, count, tmp_path
):
    def upgrade(text):
        (tmp_path / "templates/web.yaml").write_text(text)
        cluster.helm("upgrade", "--install", "web", tmp_path, "-n", namespace)

    (tmp_path / "templates").mkdir()
    (tmp_path / "Chart.yaml").write_text("{apiVersion: v2, name: web, version: 1.0.0}")
    upgrade(manifest(replicas=2))
    kubectl("scale", "deployment/web", "--replicas=3")
    with pytest.raises(CommandError, match="conflict"):
        upgrade(manifest(replicas=2))
    upgrade(manifest())
    assert count() == 3
