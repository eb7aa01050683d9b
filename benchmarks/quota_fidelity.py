"""The simulated CPU quota beside real processes in a real cgroup, on the same requests.

See docs/explanation/cpu-limits.md.

Needs a writable cgroup with the cpu controller. Exits 1 if a median or 95th percentile is over 25% from the real one,
or a throttled share over 10 points.
"""

import argparse
import itertools
import multiprocessing
import os
import sys
import time
from contextlib import ExitStack
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from lab.node.cgroups import Cgroups
from trimtab_cli.output import print_table
from trimtab_sim.network import kernel
from trimtab_sim.network.model import Call, Network, Service
from trimtab_sim.sampling import Floats, streams, uniform

# Mean CPU seconds, requests per second, the limits in millicores, and the seconds to run at each.
LOADS = ((0.001, 150, (175, 200, 300), 15), (0.005, 20, (150, 250, 500), 30), (0.04, 4, (250, 400, 800), 60))
THREADS = (1, 4)
BOUNDS = np.geomspace(1e-4, 100, 1400)
LONGEST_STEP = 2e-4  # seconds between two readings of the clock; over a longer one the process was off the CPU
DRAIN = 1.0  # seconds


class Case(NamedTuple):
    threads: int
    work: float
    rate: float
    limit: int
    seconds: float
    seed: int


class Figures(NamedTuple):
    median: float
    p95: float
    throttled: float


def started(case: Case, period: float = Service.period) -> kernel.World:
    network = Network((Service("a", case.threads, period),), {"job": Call("a", case.work)})
    world = kernel.create(network, case.limit / 1000, case.seed, bounds=BOUNDS, max_replicas=1)
    kernel.set_load(world, case.rate)
    return world


def simulated(case: Case, period: float = Service.period) -> Figures:
    world = started(case, period)
    kernel.advance(world, case.seconds)
    kernel.set_load(world, 0)
    kernel.advance(world, 2 * case.seconds)
    seen = kernel.counters(world)
    median, p95 = np.interp([0.5, 0.95], seen.buckets.cumsum()[:-1] / seen.completed, BOUNDS).tolist()
    return Figures(median, p95, seen.throttled_periods[0] / max(seen.periods[0], 1))


def requests(case: Case) -> tuple[Floats, Floats]:
    """The arrival times and the work that the simulator draws: it follows each gap with a draw for the type of job."""
    source, most = streams(case.seed, 2), int(2 * case.rate * case.seconds) + 100
    works, gaps = (-np.log([uniform(source, stream) for _ in range(2 * most)]) for stream in range(2))
    arrivals = gaps[::2].cumsum() / case.rate
    arrivals = arrivals[arrivals < case.seconds]
    return arrivals, case.work * works[: len(arrivals)]


def burn(seconds: float) -> None:
    """Asking for the CPU time would make the kernel charge the quota at once, which it does for no ordinary program."""
    last = time.monotonic()
    while seconds > 0:
        now = time.monotonic()
        seconds -= now - last if now - last < LONGEST_STEP else 0.0
        last = now


def serve(arrivals: list[float], works: list[float], taken: Any, latencies: Any) -> None:
    """A process stands for a thread, since Python's own threads take turns."""
    used = time.process_time()
    while True:
        with taken.get_lock():
            index, taken.value = taken.value, taken.value + 1
        if index >= len(arrivals):
            return
        time.sleep(max(arrivals[index] - time.monotonic(), 0))
        # Taking a request and waking for it are part of its work.
        burn(works[index] - (time.process_time() - used))
        latencies[index], used = time.monotonic() - arrivals[index], time.process_time()


def period_end(cgroups: Cgroups, group: Path) -> float:
    """Setting a quota starts the timer, so its first count shows when periods end."""
    while not cgroups.counters(group.name)["cfs_periods"]:
        time.sleep(2e-4)
    return time.monotonic()


def real(case: Case, cgroups: Cgroups) -> Figures:
    arrivals, works = requests(case)
    group = cgroups.limit("service", f"{case.limit}m")
    assert group
    # Other work on the machine must not delay these processes, or the model would be blamed for it.
    weight = group.parent / "cpu.weight"
    (weight.write_text("10000") if weight.exists() else weight.with_name("cpu.shares").write_text("262144"))
    start = period_end(cgroups, group) + DRAIN - started(case).pods["period_end"][0]
    context = multiprocessing.get_context("fork")
    shared = (context.Value("l", 0), context.RawArray("d", len(arrivals)))
    given = ((start + arrivals).tolist(), works.tolist(), *shared)
    workers = [context.Process(target=serve, args=given) for _ in range(case.threads)]
    for worker in workers:
        worker.start()
        (group / "cgroup.procs").write_text(str(worker.pid))
    time.sleep(max(start - time.monotonic(), 0))
    before = cgroups.counters(group.name)
    while not all(shared[1]) and any(worker.is_alive() for worker in workers):
        time.sleep(0.25)
    after = cgroups.counters(group.name)
    for worker in workers:
        worker.join()
    cgroups.remove(group.name)
    periods, throttled = (after[key] - before[key] for key in ("cfs_periods", "cfs_throttled_periods"))
    median, p95 = np.percentile(list(shared[1]), [50, 95], method="inverted_cdf").tolist()
    return Figures(median, p95, throttled / periods)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--work", type=float, help="only the cases with calls of this many milliseconds")
    given = parser.parse_args()
    loads = [load for load in LOADS if given.work in (None, 1000 * load[0])]
    rows, met = [], True
    with ExitStack() as stack:
        cgroups = Cgroups(stack)
        if cgroups.unavailable:
            sys.exit(cgroups.unavailable)
        for threads, (work, rate, limits, seconds) in itertools.product(THREADS, loads):
            for limit in limits:
                case = Case(threads, work, rate, limit, seconds, given.seed)
                truth, model, steady = real(case, cgroups), simulated(case), simulated(case, 0)
                medians, tails, shares = zip(truth, model, steady, strict=True)
                times = [" / ".join(f"{1000 * each:.1f}" for each in three) for three in (medians, tails)]
                name = f"{threads} x {1000 * work:g} ms, {rate}/s, {limit}m"
                rows.append([name, *times, f"{shares[0]:.0%} / {shares[1]:.0%}", f"{os.getloadavg()[0]:.1f}"])
                met &= all(abs(three[1] / three[0] - 1) <= 0.25 for three in (medians, tails))
                met &= abs(shares[1] - shares[0]) <= 0.1
    print_table(["Real / simulated / as a steady rate", "Median, ms", "95th, ms", "Throttled", "Load"], rows)
    sys.exit(0 if met else 1)


if __name__ == "__main__":
    main()
