"""The peers on one case of the service benchmark. Tuning takes minutes, so each result is kept in a file."""

import json
from pathlib import Path
from typing import NamedTuple

from benchmarks.replica_cases import TARGET
from benchmarks.service_cases import Case
from trimtab_sim.cluster.outcome import DAY, Outcome
from trimtab_sim.cluster.setup import draw_arrivals
from trimtab_sim.peers.field import Field
from trimtab_sim.peers.hpa import CPU, Hpa
from trimtab_sim.peers.tuning import Tuner
from trimtab_sim.scoring import worst_day

KEPT = Path("out/service-peers")


class Result(NamedTuple):
    replicas: float
    """The mean over the scored days."""
    slow: float
    """The share on the worst of them."""
    settings: str = ""

    @classmethod
    def of(cls, outcome: Outcome, settings: str = "") -> "Result":
        return cls(outcome.between(DAY).mean_replicas, worst_day(outcome), settings)

    @property
    def meets_target(self) -> bool:
        return self.slow <= 0.05

    def __str__(self) -> str:
        return f"{self.replicas:.2f}" + ("" if self.meets_target else f" (misses: {self.slow:.1%})")


def peers_on(folder: Path, week: int, seed: int, case: Case) -> dict[str, Result]:
    kept = KEPT / f"{case.trace}-{week}-{seed}-{case.service.replace('/', '')}.json"
    if not kept.exists():
        setup = case.setup(folder, week)
        field = Field(setup, draw_arrivals(setup, seed, 0))
        tuner = Tuner(field, case.plan().targets[TARGET])
        peers = {"hpa-cpu": Hpa(signal=CPU), "hpa-tuned": tuner.hpa(), "kpa-tuned": tuner.kpa()}
        peers["clairvoyant"] = tuner.clairvoyant()
        KEPT.mkdir(parents=True, exist_ok=True)
        kept.write_text(json.dumps({name: Result.of(field.outcome(peer), str(peer)) for name, peer in peers.items()}))
    return {name: Result(*values) for name, values in json.loads(kept.read_text()).items()}


def best_tuned(peers: dict[str, Result]) -> Result | None:
    """None if no peer can meet the target."""
    return min((each for name, each in peers.items() if name.endswith("-tuned") and each.meets_target), default=None)
