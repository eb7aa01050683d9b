"""Visits per CPU second of the network kernel beside Ciw, on the same queues, routes and load.

    python -m venv out/bench && out/bench/bin/pip install -c constraints.txt -e . -r benchmarks/requirements.txt
    OPENBLAS_NUM_THREADS=1 out/bench/bin/python benchmarks/network_speed.py

Ciw is given only the queues and job types that the workload uses, since idle ones slow it down.
Exits 1 if the kernel is less than 100 times as fast, or more than 2% from Jackson's formula.
"""

import argparse
import sys
import time
from statistics import fmean, median
from typing import NamedTuple

from trimtab_cli.output import print_table
from trimtab_sim.network import kernel
from trimtab_sim.network.layouts import CASES, SPARE, Load, jackson_cost, jackson_optimum, queues
from trimtab_sim.network.model import Network
from trimtab_sim.sampling import Floats

ROUNDS, TARGET = 5, 100


class Measured(NamedTuple):
    speed: float
    latency: float


def with_kernel(network: Network, load: Load, quotas: Floats, seed: int) -> Measured:
    world = kernel.create(network, quotas, seed, max_replicas=1)
    kernel.set_load(world, *load)
    start = time.process_time()
    kernel.advance(world, 1e5)
    seconds, seen = time.process_time() - start, kernel.counters(world)
    return Measured(int(seen.completions.sum()) / seconds, seen.latency_sum / seen.completed)


def with_ciw(network: Network, load: Load, quotas: Floats, seed: int) -> Measured:
    import ciw

    shares = {job: share for job, share in zip(network.jobs, load.mix, strict=True) if share}
    routes = {job: [call.service for call, _ in network.jobs[job].walk()] for job in shares}
    used = [name for name in network.names if any(name in stops for stops in routes.values())]
    services = [ciw.dists.Exponential(float(quotas[network.names.index(name)]) + SPARE) for name in used]
    ciw.seed(seed)
    simulation = ciw.Simulation(
        ciw.create_network(
            arrival_distributions={
                job: [ciw.dists.Exponential(float(load.rate * share))] + [None] * (len(used) - 1)
                for job, share in shares.items()
            },
            service_distributions=dict.fromkeys(shares, services),
            number_of_servers=[1] * len(used),
            routing={
                job: ciw.routing.ProcessBased(lambda *_, stops=stops: [used.index(name) + 1 for name in stops[1:]])
                for job, stops in routes.items()
            },
        )
    )
    start = time.process_time()
    simulation.simulate_until_max_time(500)
    seconds, finished = (
        time.process_time() - start,
        [each.data_records for each in simulation.nodes[-1].all_individuals],
    )
    latency = fmean(visits[-1].exit_date - visits[0].arrival_date for visits in finished)
    return Measured(len(simulation.get_all_records()) / seconds, latency)


def main() -> None:
    argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter).parse_args()
    rows, met = [], True
    for name in ("15-fixed", "50-fixed", "50-mix"):
        network, load = queues(CASES[name].size), CASES[name].load(99)
        visits, _ = network.demands(load.mix)
        quotas = jackson_optimum(visits, load.rate)
        exact = jackson_cost(visits, load.rate, quotas) - quotas.sum()
        # Rounds take turns, so that a busy spell slows both alike. The first imports and compiles, and is dropped.
        rounds = [[run(network, load, quotas, seed) for run in (with_kernel, with_ciw)] for seed in range(ROUNDS + 1)]
        ours, theirs = (
            Measured(median(each.speed for each in runs), fmean(each.latency for each in runs))
            for runs in zip(*rounds[1:], strict=True)
        )
        speeds = [f"{each:,.0f}" for each in (ours.speed, theirs.speed, ours.speed / theirs.speed)]
        rows.append([name, *speeds, *(f"{each:.3f}" for each in (exact, ours.latency, theirs.latency))])
        met &= ours.speed >= TARGET * theirs.speed and abs(ours.latency / exact - 1) <= 0.02
    print_table(["Case", "Kernel", "Ciw", "Ratio", "Jackson's latency", "Kernel's", "Ciw's"], rows)
    sys.exit(0 if met else 1)


if __name__ == "__main__":
    main()
