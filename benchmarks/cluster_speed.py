"""Speed and memory of the simulated cluster and of start-up, each beside a reference from the same run.

pip install -r benchmarks/requirements.txt && python -m benchmarks.cluster_speed
"""

import math
import resource
import statistics
import subprocess
import sys
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.chain_speed import simfaas
from benchmarks.replica_cases import outcome_of, plan_of, setup_of, weights
from benchmarks.service_cases import SERVICES
from trimtab_sim.cluster.kernel import advance
from trimtab_sim.cluster.outcome import DAY
from trimtab_sim.cluster.setup import Setup, draw_arrivals, new_world
from trimtab_sim.traffic import from_rates

POLICY = Path(__file__).parent.parent / "examples/policies/minimal.yaml"
PLAN = plan_of(weights(10))


def cycle(days: float, mean_rate: float = 10) -> Setup:
    ends = np.arange(60, days * DAY + 1, 60)
    return setup_of(PLAN, from_rates(ends, mean_rate * (1 + 0.5 * np.cos(2 * np.pi * ends / DAY))))


def without_a_controller(setup: Setup) -> None:
    advance(new_world(setup, draw_arrivals(setup, 0)), math.inf)


def cpu_seconds(work: Callable[[], object]) -> float:
    started = time.process_time()
    work()
    return time.process_time() - started


def command_seconds(*command: str | Path) -> float:
    def once() -> float:
        started = time.perf_counter()
        subprocess.run(command, check=True, capture_output=True)
        return time.perf_counter() - started

    return statistics.median(once() for _ in range(9))


def peak_memory_after(setup: Setup) -> int:
    without_a_controller(setup)
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


def against_simfaas() -> None:
    simfaas()  # for its imports
    started = time.process_time()
    theirs = simfaas() / (time.process_time() - started)
    for name, service in SERVICES.items():
        rate = service.demand * service.capacity
        setup = service.setup(from_rates(np.array([5e6 / rate]), np.array([rate])))
        ours = setup.traffic.requests / cpu_seconds(partial(without_a_controller, setup))
        print(f"The kernel on {name}: {ours / 1e6:.1f} million requests/s, {ours / theirs:.0f} times SimFaaS")


def main() -> None:
    outcome_of(PLAN, cycle(0.01), 0)  # compiles, or loads what was compiled
    few, many = peak_memory_after(cycle(1, 1)), peak_memory_after(cycle(1, 100))
    print(f"Peak memory with 100 times the requests: {many / few:.3f} times")

    against_simfaas()
    week = cycle(7)
    kernel, whole = cpu_seconds(lambda: without_a_controller(week)), cpu_seconds(lambda: outcome_of(PLAN, week, 0))
    print(f"The kernel alone: {week.traffic.requests / kernel / 1e6:.1f} million requests/s")
    print(
        f"A week under the controller: {whole:.1f} s, {whole / kernel:.0f} times the kernel, {whole / 15:.2f} of 15 s"
    )

    python, trimtab = command_seconds(sys.executable, "-c", "pass"), Path(sys.executable).with_name("trimtab")
    for name, arguments in (("--help", ["--help"]), ("validate", ["validate", str(POLICY)])):
        took = command_seconds(trimtab, *arguments)
        print(f"trimtab {name}: {took:.2f} s, {took / python:.0f} times a bare Python, {took / 0.5:.2f} of 0.5 s")


if __name__ == "__main__":
    main()
