"""How true the comparison with the previous autoscaler is. docs/explanation/hand-over-comparison.md has the results.

python -m benchmarks.hand_over FOLDER_OF_TRACES

A peer runs for some days and then hands over. The truth is the same peer left to run on, under the same requests.
"""

import argparse
import math
from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from benchmarks.replica_cases import TARGET, plan_of, print_rows
from benchmarks.service_cases import SERVICES, Case
from trimtab.control.controller import Controller
from trimtab.control.handover.comparison import HandOver, compare
from trimtab.control.plan import Plan
from trimtab_sim.cluster.deployment import SimulatedDeployment
from trimtab_sim.cluster.outcome import DAY, Outcome
from trimtab_sim.cluster.setup import Setup, draw_arrivals

Peer = Callable[[dict[str, Any]], int]
"""From a tick's reading to a count."""


def fixed(count: int) -> Peer:
    return lambda reading: count


def hpa(utilisation: float = 0.7) -> Peer:
    """On CPU use, with the usual tolerance and window. The simulator's own HPA cannot be run beside a controller."""
    proposals: deque[int] = deque(maxlen=20)

    def count(reading: dict[str, Any]) -> int:
        current: int = reading["replicas"]
        if reading.get("cpu") is None:
            return current
        needed = reading["cpu"] / (utilisation * reading["cpuRequest"])
        proposals.append(current if abs(needed / current - 1) <= 0.1 else max(math.ceil(needed), 1))
        return min(max(proposals), max(2 * current, 4))

    return count


class Trial(NamedTuple):
    reported: HandOver
    trimtab: Outcome
    """The simulator's own books since the hand-over."""
    peer: Outcome
    """The same, had there been none."""


def trial(plan: Plan, setup: Setup, new_peer: Callable[[], Peer], hand_over: float, seed: int = 0) -> Trial:
    own = plan.targets[TARGET]
    watching = Controller(replace(plan, targets={TARGET: replace(own, mode="Recommend")}), seed)
    in_charge = Controller(plan, seed)
    handed, kept = (SimulatedDeployment(setup, draw_arrivals(setup, seed, 0), own.signals) for _ in range(2))
    peer, twin = new_peer(), new_peer()
    for tick in range(round(setup.traffic.duration / plan.interval) + 1):
        time = tick * plan.interval
        kept.scale(twin(kept.read_at(time)))
        reading, now = handed.read_at(time), setup.traffic.start + time
        if time < hand_over:
            watching.step(now, {TARGET: reading})
            in_charge.state = watching.state
            handed.scale(peer(reading))
        elif (decision := in_charge.step(now, {TARGET: reading})[TARGET]).write and decision.replicas is not None:
            handed.scale(decision.replicas)
    reported = compare(own, in_charge.state.targets[TARGET].ledger)
    return Trial(reported, handed.outcome().between(hand_over), kept.outcome().between(hand_over))


def _row(result: Trial) -> list[str]:
    like, total, (_, ours, theirs) = result.reported.like_load, result.reported.total, result
    if not (like and total) or like.saved is None:
        return [result.reported.note.reason]
    saved = 1 - ours.mean_replicas / theirs.mean_replicas
    shares = ((like.previous.missed_share, theirs.missed_share), (total.missed_share, ours.missed_share))
    misses = (f"{'none' if said is None else f'{said:.1%}'} / {true:.1%}" for said, true in shares)
    return [f"{like.share:.0%}", f"{like.saved:.1%} / {saved:.1%}", *misses]


def _rows(folder: Path, seed: int) -> Iterator[list[str]]:
    yield ["trace", "service", "before", "compared", "saved: shown / true", "its misses", "Trimtab's misses"]
    for trace in ("diurnal", "NASA", "bursty", "ServeGen"):
        case = Case("CPU", trace)
        plan, setup = case.plan(), case.setup(folder)
        cpu_plan = plan_of({}, {"preset": "cpu"})
        cpu_setup = replace(setup, ceiling=0.8)
        batches = Case("batches", trace)
        for service, before, terms, world, peer in (
            ("CPU", "HPA", plan, setup, hpa),
            ("CPU", "fixed", plan, setup, lambda: fixed(round(2 * SERVICES["CPU"].demand))),
            ("CPU, preset `cpu`", "HPA", cpu_plan, cpu_setup, hpa),
            ("batches", "HPA", batches.plan(), batches.setup(folder), hpa),
        ):
            world = replace(world, traffic=world.traffic.first(6 * DAY))
            yield [trace, service, before, *_row(trial(terms, world, peer, 3 * DAY, seed))]


def main() -> None:
    parser = argparse.ArgumentParser(description="Prints what is shown after a hand-over, beside the truth.")
    parser.add_argument("folder", type=Path, help="holds the traces, under the names in replica_cases.py")
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    print_rows(_rows(options.folder, options.seed))


if __name__ == "__main__":
    main()
