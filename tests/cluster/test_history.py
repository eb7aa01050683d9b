"""The operator's warm start and `trimtab backtest`, against a real Prometheus that holds eight days of traffic."""

import json
import re
import time
from contextlib import ExitStack

import numpy as np
import pytest
import yaml

from lab.process import free_port
from lab.prometheus import standalone
from tests.builders import trimtab
from tests.cluster.operating import Policy, installed, manifest

NAMESPACE = "history"
DAY = 1440  # minutes, each with one scrape
MINUTES = 8 * DAY - 30  # more than one page, and inside `--days 8` however long the tests take
GAP = range(2 * DAY, 2 * DAY + 180)
SERVICE_TIME, LIVE_RATE = 2, 0.5


def requests_by_minute():
    """`shop` is busy for eight hours of each day, and `steady` has no cycle."""
    rng, busy = np.random.default_rng(0), np.arange(MINUTES) % DAY < 480
    return {"shop": rng.poisson(np.where(busy, 90, 15)), "steady": rng.poisson(40, MINUTES)}


REQUESTS = requests_by_minute()


def series_of(name, total):
    labels = f'namespace="{NAMESPACE}",envoy_cluster_name="{name}",job="envoy",instance="gateway"'
    values = {"": total, "_total": total, "_time_count": total, "_time_sum": total * SERVICE_TIME * 1000}
    values |= {"_active": 1, "_pending_active": 0}
    lines = [f"envoy_cluster_upstream_rq{suffix}{{{labels}}} {value}" for suffix, value in values.items()]
    # Replay needs a pod's capacity, which history shows only where it has the pod counts.
    lines.append(f'kube_deployment_status_replicas_ready{{namespace="{NAMESPACE}",deployment="{name}"}} 4')
    buckets = {1000: 0, 2500: total, 5000: total, "+Inf": total} if name == "shop" else {}
    return lines + [f'envoy_cluster_upstream_rq_time_bucket{{{labels},le="{le}"}} {n}' for le, n in buckets.items()]


@pytest.fixture(scope="module")
def prometheus():
    """The counters go on after the history, since the operator needs live data too."""
    end = time.time() // 60 * 60
    lines = [
        f"{series} {end - 60 * (MINUTES - 1 - minute):.0f}"
        for name, counts in REQUESTS.items()
        for minute, total in enumerate(counts.cumsum().tolist())
        if minute not in GAP
        for series in series_of(name, total)
    ]

    def present():
        since = int((time.time() - end) * LIVE_RATE)
        return "\n".join(line for name, each in REQUESTS.items() for line in series_of(name, each.sum() + since))

    with standalone("\n".join(lines)) as prometheus, prometheus.scraping(present):
        prometheus.end = end
        yield prometheus


def spec_for(*names, **changes):
    targets = [{"name": name} for name in names]
    return {"targets": targets, "metrics": {"preset": "envoy"}, "replicas": {"max": 20}, **changes}


def test_a_new_policy_starts_from_the_history_and_trusts_only_a_real_cycle(lab, prometheus):
    lab.kubectl("create", "namespace", NAMESPACE)
    with ExitStack() as stack:
        stack.callback(lab.kubectl, "delete", "namespace", NAMESPACE, "--wait=false")
        release = stack.enter_context(installed(lab, sources={"default": {"url": prometheus.pod_url}}))
        for name in REQUESTS:
            lab.kubectl("create", "deployment", name, "--image=none", "--replicas=0", "-n", NAMESPACE)
        created = time.monotonic()
        spec = spec_for(*REQUESTS, mode="Recommend", interval="5s")
        policy = Policy.apply(lab, NAMESPACE, "both", spec)

        def learned():
            found = {target["name"]: target["learning"] for target in policy.get()["status"]["targets"]}
            # Live ticks alone would need hours for as many.
            assert all(each["replayIterations"] >= 20 for each in found.values()), found
            return found

        learning = lab.wait_until(learned, "iterations on the history", 120)
        print(f"after {time.monotonic() - created:.0f} s: {learning}")
        assert {name: each["forecasting"] for name, each in learning.items()} == {"shop": True, "steady": False}
        policy.wait_for("Learning", "Learning")
        messages = [line["message"] for line in release.log()]
        assert sum(message.startswith("Learned from 188.") for message in messages) == 2, messages
        lab.wait_until(lambda: 71.9 < policy.target()["handOver"]["baselineHours"] < 72.1, "three days of baseline")


@pytest.fixture
def backtest(tmp_path):
    def run(*options, **changes):
        policy = tmp_path / "policy.yaml"
        policy.write_text(yaml.safe_dump(manifest("shop", spec_for("shop", interval="1m", **changes))))
        return trimtab("backtest", policy, *options)

    return run


def test_a_backtest_reads_eight_days_in_pages_and_reports_the_gap(prometheus, backtest):
    done = backtest("--prometheus", prometheus.url, "-n", NAMESPACE, "--days", 8, "--json")
    assert done.returncode == 0, done.stderr
    found = json.loads(done.stdout)
    extent, gap = (next(note for note in found["notes"] if word in note) for word in ("Intervals", "gap"))
    print(*found["notes"], sep="\n")

    # A rate needs two samples, and the last rate before a gap stands for the source's maxAge of two minutes.
    counts = REQUESTS["shop"]
    expected = counts[1 : GAP.start].sum() + 2 * counts[GAP.start - 1] + counts[GAP.stop + 1 :].sum()
    read = int(re.search(r"with ([\d,]+) requests", extent)[1].replace(",", ""))
    assert 0 <= read - expected <= (time.time() - prometheus.end) * LIVE_RATE
    assert found["requests"] == pytest.approx(read, rel=0.01)
    assert found["gap_seconds"] == 60 * (len(GAP) + 1 - 2)
    assert gap.startswith("1 gap, not read as zero")
    assert any(f"takes {SERVICE_TIME}s on average (lognormal)" in line for line in found["assumptions"])
    assert found["controllers"]["actual"]["mean_replicas"] == 4, "for all eight days"
    assert 1 < found["controllers"]["actual"]["latency_p95_seconds"] <= 2.5
    assert found["check"]["typical_error"] < 0.05
    assert any(note.startswith("Prometheus has no request rate for the first") for note in found["notes"])


def test_a_backtest_takes_the_policys_source_from_the_settings(prometheus, backtest, tmp_path):
    settings = tmp_path / "settings.yaml"
    settings.write_text(yaml.safe_dump({"sources": {"archive": {"url": prometheus.url}}}))
    options = "--settings", settings, "-n", NAMESPACE, "--days", 0.25

    done = backtest(*options, metrics={"preset": "envoy", "source": "archive"})
    assert done.returncode == 0, done.stderr
    assert "Intervals of 60s cover 6h" in done.stdout

    assert_refused(backtest(*options), "none is named default")


def test_a_backtest_says_when_no_series_matches(prometheus, backtest):
    assert_refused(backtest("--prometheus", prometheus.url), "no request rate for default/shop", "--namespace")


def test_a_backtest_says_when_the_server_is_unreachable(backtest):
    with ExitStack() as stack:
        done = backtest("--prometheus", f"http://127.0.0.1:{free_port(stack)}")
    assert_refused(done, "default/shop", "the connection to the source failed")


def assert_refused(done, *words):
    assert (done.returncode, done.stdout) == (2, ""), done.stderr
    (line,) = done.stderr.splitlines()
    assert all(word in line for word in words), line
