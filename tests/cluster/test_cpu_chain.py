"""CPU limits on a chain of real services under real quotas."""

import time

import pytest

from lab.service import deploy_chain
from tests.cluster.operating import Policy, installed
from trimtab.control.cpu.plan import millicores

RATE, BURN = 6, 0.01
pytestmark = pytest.mark.usefixtures("cpu_quotas", "cadvisor")


@pytest.fixture(scope="module")
def release(cluster):
    with installed(cluster) as release:
        yield release


def containers(cluster, namespace):
    pods = cluster.items("pods", namespace)
    return {pod["metadata"]["labels"]["app"]: pod["status"]["containerStatuses"][0] for pod in pods}


def limits(cluster, namespace):
    return {app: millicores(each["resources"]["limits"]["cpu"]) for app, each in containers(cluster, namespace).items()}


def assert_undisturbed(cluster, namespace, pods):
    assert [pod["metadata"]["uid"] for pod in cluster.items("pods", namespace)] == pods
    assert not any(each["restartCount"] for each in containers(cluster, namespace).values())


def test_congo_raises_the_starved_service_and_trims_the_rest(cluster, release, namespace):
    def cost(seconds):
        began, cores = time.time(), []
        while time.time() < began + seconds:
            cores.append(sum(limits(cluster, namespace).values()) / 1000)
            time.sleep(1)
        latencies = [result.latency for result in load.results if result.sent > began]
        return sum(cores) / len(cores) + waiting * RATE * sum(latencies) / len(latencies)

    def tuned():
        now = limits(cluster, namespace)
        assert now.pop("cart") > 120
        assert max(now.values()) < 500
        return True

    start, waiting = {"front": "1", "cart": "80m", "stock": "1", "price": "1"}, 0.3
    chain = deploy_chain(cluster, namespace, start, BURN)
    pods = [pod["metadata"]["uid"] for pod in cluster.items("pods", namespace)]
    spec = {
        "interval": "1s",
        "targets": [{"name": name} for name in start],
        "metrics": {"preset": "opentelemetry"},
        "objective": {"weights": {"waiting": waiting}},
        "cpu": {"min": "50m", "max": 1, "learning": {"window": "4s"}},
    }
    with chain.load(RATE, seconds=400) as load:
        before = cost(10)
        policy = Policy.apply(cluster, namespace, "shop", spec)
        cluster.wait_until(tuned, "the limits to be tuned", 180)
        cluster.wait_until(lambda: policy.target()["cpu"]["decision"]["reason"] == "Probing", "a probe", 120)
        after = cost(10)
        print(f"cost {before:.2f} to {after:.2f}, limits {limits(cluster, namespace)}")
        assert after < 0.8 * before
        assert release.series("trimtab_cpu_limit_cores", namespace=namespace, target="cart")
    assert not load.failures
    assert_undisturbed(cluster, namespace, pods)


def test_product_form_reaches_its_queue_targets(cluster, release, namespace):
    def reached():
        own = f'{{namespace="{namespace}"}}'
        means = f"avg_over_time((sample_requests_in_flight{own} + sample_requests_queued{own})[40s:1s])"
        found = {each["metric"]["app"]: float(each["value"][1]) for each in cluster.prometheus.query(means)}
        # A queue of mean L has the variance L(1 + L), so the mean of forty samples has a standard error of a quarter
        # of these targets. Half the target is two such errors away; the sum's bound is as tight.
        assert all(target / 2 < found[name] < 2 * target for name, target in targets.items()), found
        assert sum(found.values()) == pytest.approx(sum(targets.values()), rel=0.25)
        return found

    targets = {"front": 0.6, "cart": 0.6, "stock": 0.8, "price": 0.8}
    chain = deploy_chain(cluster, namespace, dict(zip(targets, ("300m", "80m", "300m", "300m"), strict=True)), BURN)
    pods = [pod["metadata"]["uid"] for pod in cluster.items("pods", namespace)]
    own = '{namespace="$namespace",app="$target"}'
    queue = f"sum(sample_requests_in_flight{own} + sample_requests_queued{own})"
    spec = {
        "interval": "1s",
        "targets": [{"name": name, "cpu": {"queue": target}} for name, target in targets.items()],
        "metrics": {"preset": "opentelemetry", "queries": {"inFlight": queue}},
        "objective": {"weights": {"waiting": 0.01}},
        "cpu": {"algorithm": "ProductForm", "min": "50m", "max": 1, "learning": {"window": "5s"}},
    }
    with chain.load(RATE, seconds=400):
        Policy.apply(cluster, namespace, "shop", spec)
        cluster.wait_until(lambda: max(limits(cluster, namespace).values()) < 200, "the limits to fall", 120)
        found = cluster.wait_until(reached, "the queues to reach their targets", 180)
        print(f"queues {found}, limits {limits(cluster, namespace)}")
    assert_undisturbed(cluster, namespace, pods)
