"""The operator on one core, with a real API server and Prometheus, at several numbers of policies.

    python -m benchmarks.scale [--policies 1 100 1000] [--settle 150] [--seconds 300]

Every policy has a Deployment, Envoy series and cAdvisor series of its own (see lab/crowd.py) and the default 15 s
interval. The first `--settle` seconds, in which every count is corrected and every status written, are reported apart.
The run fails if the policies were not reading their CPU use.
"""

import argparse
import os
import signal
import statistics
import time
from collections import Counter
from contextlib import ExitStack
from pathlib import Path

from lab.api import Json
from lab.copies import Copy
from lab.crowd import CPU_SECONDS, Crowd
from lab.process import wait_until

INTERVAL = 15
_LATENESS = "trimtab_tick_lateness_seconds"
_DURATION = "trimtab_tick_duration_seconds"


def measure(size: int, settle: float, seconds: float) -> None:
    with ExitStack() as stack:
        crowd = Crowd(stack, size, cycle=3600, scrape_seconds=INTERVAL)
        for index in range(size):
            crowd.add_workload(index, {})
            crowd.add_policy(index, {}, INTERVAL)
        wait_until(lambda: crowd.prometheus.value("count(irate(envoy_cluster_upstream_rq_total[1m]))"), "two scrapes")
        copy = _start(stack, crowd, "leader")
        report(f"{size} policies, settling", crowd, copy, settle)
        report(f"{size} policies", crowd, copy, seconds)

        statuses = [each["status"] for each in crowd.policies() if "status" in each]
        steps = sum(each["targets"][0]["learning"]["replayIterations"] for each in statuses)
        print(f"  Ready: {dict(Counter(each['conditions'][0]['reason'] for each in statuses))}")
        print(f"  learning steps: {steps}; largest state: {max(len(each['state']['data']) for each in statuses)} bytes")
        _check_cpu_use(statuses)
        _take_over(stack, crowd, copy)


def report(title: str, crowd: Crowd, copy: Copy, seconds: float) -> None:
    before, changes, waited, started = copy.figures(), crowd.changes(), _waited(copy), time.monotonic()
    loads = []
    while time.monotonic() - started < seconds:
        time.sleep(INTERVAL)
        copy.get("/metrics")  # as a Prometheus would
        loads.append(os.getloadavg()[0])
    after, elapsed = copy.figures(), time.monotonic() - started
    grown = Counter({name: value - before.get(name, 0) for name, value in after.items()})
    ticks, minutes = grown[f"{_LATENESS}_count"], len(crowd.services) * elapsed / 60
    cpu = grown["process_cpu_seconds_total"]
    status = Path(f"/proc/{copy.process.pid}/status").read_text()
    peak = int(status.partition("VmHWM:")[2].split()[0]) / 1024
    print(
        f"{title}: {elapsed:.0f} s at a mean load of {statistics.mean(loads):.1f} on {os.cpu_count()} cores\n"
        f"  ticks: {ticks:.0f} of {minutes * 60 / INTERVAL:.0f} due;"
        f" under 1 s late: {grown[f'{_LATENESS}_bucket:1.0'] / ticks:.2%};"
        f" mean lateness {grown[f'{_LATENESS}_sum'] / ticks:.3f} s,"
        f" duration {grown[f'{_DURATION}_sum'] / ticks:.2f} s\n"
        f"  CPU: {cpu / elapsed:.1%} of a core, {1000 * cpu / ticks:.2f} ms per tick;"
        f" waiting for the core: {(_waited(copy) - waited) / elapsed:.1%} of the time\n"
        f"  memory: {after['process_resident_memory_bytes'] / 2**20:.0f} MiB, at most {peak:.0f} MiB\n"
        f"  per policy-minute: {grown['trimtab_kubernetes_requests_total'] / minutes:.2f} API requests,"
        f" {grown['trimtab_prometheus_requests_total'] / minutes:.2f} Prometheus requests,"
        f" {(crowd.changes() - changes) / minutes:.2f} changes of a count\n"
        f"  Prometheus requests that failed: "
        f"{grown['trimtab_prometheus_requests_total'] - grown['trimtab_prometheus_requests_total:Success']:.0f}",
        flush=True,
    )


def _check_cpu_use(statuses: list[Json]) -> None:
    """Not in every status: most are written as a count changes, when the use is unknown for a scrape or two."""
    values = [{query["signal"]: query.get("value") for query in each["targets"][0]["queries"]} for each in statuses]
    costs = [each["cpu"] / each["arrivals"] for each in values if each.get("cpu") and each.get("arrivals")]
    cost = statistics.median(costs) if costs else 0.0
    print(
        f"  CPU use: in {len(costs)} of {len(statuses)} statuses;"
        f" {1000 * cost:.1f} ms per request, of a true {1000 * CPU_SECONDS:.1f} ms"
    )
    if len(costs) < len(statuses) // 10 or (costs and abs(cost / CPU_SECONDS - 1) > 0.1):
        raise SystemExit("The policies did not read their CPU use, so these figures leave out its cost.")


def _take_over(stack: ExitStack, crowd: Crowd, leader: Copy) -> None:
    standby = _start(stack, crowd, "standby")
    wait_until(lambda: standby.get("/readyz"), "the standby")
    leader.end(signal.SIGKILL)
    killed, times = time.monotonic(), []
    for ticks in (1, len(crowd.services)):
        while standby.figures()[f"{_LATENESS}_count"] < ticks and time.monotonic() - killed < 180:
            time.sleep(1)
        times.append(time.monotonic() - killed)
    print(f"  after a kill, the standby's first tick ended at {times[0]:.0f} s and one per policy at {times[1]:.0f} s")


def _start(stack: ExitStack, crowd: Crowd, name: str) -> Copy:
    copy = Copy(stack, name, crowd.plane.kubeconfig, crowd.prometheus.url, ["--lease=default/trimtab"])
    # Before it has started any thread, so that all of them inherit this.
    os.sched_setaffinity(copy.process.pid, {max(os.sched_getaffinity(0))})
    wait_until(lambda: copy.get("/healthz"), "the operator to start")
    return copy


def _waited(copy: Copy) -> float:
    """Seconds for which the event loop could have run, but another process had the core."""
    return int(Path(f"/proc/{copy.process.pid}/schedstat").read_text().split()[1]) / 1e9


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--policies", type=int, nargs="+", default=[1, 100, 1000])
    parser.add_argument("--settle", type=float, default=150)
    parser.add_argument("--seconds", type=float, default=300)
    options = parser.parse_args()
    for count in options.policies:
        measure(count, options.settle, options.seconds)
