"""What the preset reads from a real Envoy in an overload, against what its clients lived through."""

import asyncio
import time
from contextlib import ExitStack
from itertools import chain, pairwise

import pytest

from lab.envoy import METRICS_PATH, Envoy
from lab.load import Load
from lab.local import Lab
from lab.service import deployment
from trimtab.policy.metrics import Metrics
from trimtab.policy.spec import Target
from trimtab.prometheus.reader import Reader
from trimtab.prometheus.sources import Source
from trimtab_sim.cluster.exporters import exporter_of

# A pod serves 10 requests a second, one at a time. By app: each group of clients' rate and patience; the breaker.
CASES = {
    "queued": ([(16, 60)], {"max_connections": 1}),
    "overflowing": ([(25, 60)], {"max_connections": 1, "max_pending_requests": 3}),
    "capped": ([(25, 60)], {"max_requests": 2}),
    "cancelled": ([(11, 60), (12, 1)], {"max_connections": 1}),
    "podless": ([(16, 60)], {}),
    "impatient": ([(12, 1)], {}),
}
SECONDS = 16
PRESET = Metrics(preset="envoy")


class Run:
    def __init__(self, lab, namespace, loads, began):
        self.lab, self.namespace = lab, namespace
        self.results = {app: [each for load in own for each in load.results] for app, own in loads.items()}
        ((_, scrapes),) = (each.values() for each in lab.prometheus.query(f'up{{namespace="{namespace}"}}[5m]'))
        # A status code's series counts only from its second scrape.
        self.loaded = [when for when, _ in scrapes if began + 3 < when < began + SECONDS]
        self.after = [when for when, _ in scrapes if began + SECONDS + 0.5 < when]
        self.start, self.end = self.loaded[0], self.loaded[-1]

    def using(self, use):
        async def run():
            async with Reader({"default": Source(url=self.lab.prometheus.url)}) as reader:
                return await use(reader)

        return asyncio.run(run())

    def query(self, app, signal):
        reading = self.using(lambda reader: reader.read(PRESET, self.namespace, Target(name=app)))
        return next(each.query for each in reading.queries if each.name == signal)

    def count(self, query, scrapes=None):
        """Adds up what a tick just after each scrape would have read."""
        spans = pairwise(scrapes or self.loaded)
        return sum((self.lab.prometheus.value(query, now + 0.01) or 0) * (now - before) for before, now in spans)

    def raw(self, app, metric):
        return f'irate(envoy_cluster_{metric}{{namespace="{self.namespace}",envoy_cluster_name="{app}"}}[1m])'

    def sent(self, app):
        return sum(self.start < result.sent <= self.end for result in self.results[app])

    def ended(self, app, status):
        results = self.results[app]
        return sum(self.start < each.sent + each.latency <= self.end for each in results if each.status == status)


@pytest.fixture(scope="module")
def run(cluster):
    if not isinstance(cluster, Lab):
        pytest.skip("needs the lab's Envoy")
    with cluster.namespace() as namespace, ExitStack() as stack:
        breakers = {app: breaker for app, (_, breaker) in CASES.items()}
        envoy = Envoy(stack, cluster.folder, cluster.api, namespace, list(CASES), breakers=breakers)
        served = [app for app in CASES if app != "podless"]
        pods = (deployment(app, "sample", {"SERVICE_SECONDS": 0.1}, 1, scraped=False) for app in served)
        cluster.apply(*pods, namespace=namespace)
        cluster.wait_until(lambda: all(map(envoy.endpoints, served)), "Envoy's pods")
        labels = [{"job": "envoy", "namespace": namespace}]
        stack.enter_context(cluster.prometheus.scraping_server(envoy.admin, labels, path=METRICS_PATH))
        began = time.time()
        loads = {
            app: [
                stack.enter_context(Load(envoy.urls[app], rate, SECONDS, seed, patience))
                for seed, (rate, patience) in enumerate(groups)
            ]
            for app, (groups, _) in CASES.items()
        }
        for load in chain(*loads.values()):
            load.wait()
        yield Run(cluster, namespace, loads, began)


@pytest.mark.parametrize("app", [app for app in CASES if app != "impatient"])
def test_arrivals_are_what_clients_sent_though_many_never_got_a_connection(run, app):
    assert run.count(run.raw(app, "upstream_rq_total")) < 0.8 * run.sent(app)
    assert run.count(run.query(app, "arrivals")) == pytest.approx(run.sent(app), rel=0.04)


@pytest.mark.parametrize("app", CASES)
def test_history_has_the_same_arrivals(run, app):
    end, step = run.end + 0.01, run.end - run.start
    ((_, past),) = run.using(lambda reader: reader.history(PRESET, run.namespace, Target(name=app), end, end, step))
    assert past.arrivals * step == pytest.approx(run.sent(app), rel=0.04)


def test_a_queue_that_drains_is_no_arrivals(run):
    connected = run.count(run.raw("queued", "upstream_rq_total"), run.after)
    assert connected > 20
    # A scrape reads the counter and the gauge at different moments, so it can be off by a request.
    assert run.count(run.query("queued", "arrivals"), run.after) < 0.1 * connected


@pytest.mark.parametrize("app", ["impatient", "cancelled"])
def test_clients_that_give_up_show_only_as_arrivals_that_never_complete(run, app):
    arrived, completed, rejected = (run.count(run.query(app, each)) for each in ("arrivals", "completions", "rejected"))
    first, last = (run.lab.prometheus.value(run.query(app, "inFlight"), when + 0.01) for when in (run.start, run.end))
    abandoned = run.ended(app, 0) / run.sent(app)
    assert abandoned > 0.2
    assert rejected == 0
    assert (arrived - completed - (last - first)) / arrived == pytest.approx(abandoned, abs=0.04)


def test_refused_requests_complete_but_have_no_latency(run):
    refused, answered = run.ended("overflowing", 503), run.ended("overflowing", 200)
    assert refused > answered > 0
    assert run.count(run.query("overflowing", "rejected")) == pytest.approx(refused, rel=0.04)
    assert run.count(run.query("overflowing", "completions")) == pytest.approx(refused + answered, rel=0.04)
    # The histogram moves only at a flush, so it may be a second behind.
    assert run.count(run.raw("overflowing", "upstream_rq_time_count")) == pytest.approx(answered, rel=0.15)


def test_the_simulators_buckets_are_envoys(run):
    buckets = run.lab.prometheus.query(run.query("queued", "latencyBuckets"), run.end)
    bounds = sorted(float(each["metric"]["le"]) / 1000 for each in buckets)
    assert bounds[:-1] == pytest.approx(exporter_of("envoy", hides_queue=False).bounds)
