"""Requests per CPU second of the chain's kernels beside SimFaaS, and the solver against every reference row.

    python -m venv out/bench && out/bench/bin/pip install -c constraints.txt -e . -r benchmarks/requirements.txt
    OPENBLAS_NUM_THREADS=1 out/bench/bin/python benchmarks/chain_speed.py

SimFaaS has no prewarm pool, a fixed idle timeout, and binds a blocked request to its own server. It gets the same
rates and about as many events per request. Exits 1 if a target is missed.
"""

import argparse
import csv
import resource
import sys
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from statistics import median

from trimtab_cli.output import print_table
from trimtab_sim.papers.chain.exact import solve
from trimtab_sim.papers.chain.model import Platform, Rule
from trimtab_sim.papers.chain.system import System
from trimtab_sim.sampling import LOGNORMAL, PARETO, Sampler, sampler

PLATFORM, RULE = Platform(50, 7.5, 1.0, 0.1), Rule(5.0, 0.0, 0.01)
REFERENCE = Path(__file__).parents[1] / "tests/chain/ctmc-reference.csv"
ROUNDS = 5


def simfaas() -> int:
    from simfaas.ServerlessSimulator import ServerlessSimulator

    simulator = ServerlessSimulator(
        arrival_rate=PLATFORM.arrival_rate,
        warm_service_rate=PLATFORM.service_rate,
        cold_service_rate=1 / (1 / PLATFORM.service_rate + 1 / PLATFORM.startup_rate),
        expiration_threshold=1 / RULE.expiration_rate,
        maximum_concurrency=PLATFORM.servers,
        max_time=2000,
    )
    simulator.generate_trace()
    return int(simulator.total_req_count)


def chain(service: Sampler | None = None, startup: Sampler | None = None, seconds: float = 5e5) -> int:
    system = System(PLATFORM, 0, service, startup)
    system.hold(RULE, seconds)
    return system.requests


def speed(work: Callable[[], int]) -> float:
    start = time.process_time()
    return work() / (time.process_time() - start)


def compare_speeds() -> bool:
    contenders: dict[str, tuple[Callable[[], int], int]] = {
        "SimFaaS": (simfaas, 1),
        "Markov kernel": (chain, 400),
        "General kernel, Pareto service": (partial(chain, sampler(PARETO, 1, 2.5)), 100),
        "General kernel, lognormal times": (partial(chain, sampler(LOGNORMAL, 1, 1), sampler(LOGNORMAL, 10, 0.5)), 100),
    }
    # Rounds take turns, so that a busy spell slows all alike. The first imports and compiles, and is dropped.
    rounds = [[speed(work) for work, _ in contenders.values()] for _ in range(ROUNDS + 1)][1:]
    speeds = [median(each) for each in zip(*rounds, strict=True)]
    results = [(name, each, target) for (name, (_, target)), each in zip(contenders.items(), speeds, strict=True)]
    print_table(
        ["", "Requests per CPU second", "Times SimFaaS", "Target"],
        [[name, f"{each:,.0f}", f"{each / speeds[0]:,.0f}", str(target)] for name, each, target in results],
    )
    return all(each >= target * speeds[0] for _, each, target in results)


def check_memory() -> bool:
    growth = 0
    for service in (None, sampler(PARETO, 1, 2.5)):
        chain(service, seconds=1)
        before = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
        requests = chain(service, seconds=2e6)
        growth += resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - before
    print(f"Peak memory grew by {growth} KiB over {requests:,} requests in each kernel.")
    return growth < 1024


def check_solver() -> bool:
    with REFERENCE.open() as file:
        rows = [list(map(float, row)) for row in list(csv.reader(file))[1:]]
    errors, seconds = [], []
    for servers, arrival, service, startup, stock, idle, expiration, *expected in rows:
        start = time.process_time()
        means = solve(Platform(int(servers), arrival, service, startup), Rule(stock, idle, expiration))
        seconds.append(time.process_time() - start)
        errors.append(max(abs(found / wanted - 1) for found, wanted in zip(means, expected, strict=True)))
    print(
        f"Solver: {len(rows)} rows, largest relative error {max(errors):.1e};"
        f" median {median(seconds):.2f} and slowest {max(seconds):.2f} CPU seconds."
    )
    return max(errors) <= 1e-6 and max(seconds) <= 2


def main() -> None:
    # Memory comes first: the others raise the peak, which would hide growth.
    parts = {"memory": check_memory, "speed": compare_speeds, "solver": check_solver}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--only", choices=parts)
    only = parser.parse_args().only
    met = [check() for name, check in parts.items() if only in (None, name)]
    sys.exit(0 if all(met) else 1)


if __name__ == "__main__":
    main()
