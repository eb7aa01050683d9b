"""A target for the time to the first token, against KEDA. docs/explanation/scaling-model-servers.md has the method.

python -m benchmarks.model_servers FOLDER_OF_TRACES
"""

import argparse
import json
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from benchmarks.replica_cases import TARGET, outcome_of, print_rows, week_of
from benchmarks.service_peers import KEPT, Result
from trimtab.control.plan import make_plan
from trimtab.policy.load import parse_spec
from trimtab_sim.cluster.outcome import DAY
from trimtab_sim.cluster.setup import Setup, draw_arrivals
from trimtab_sim.parallel import in_parallel
from trimtab_sim.peers.field import Field
from trimtab_sim.peers.hpa import IN_FLIGHT, RATE, WAITING, Hpa
from trimtab_sim.peers.tuning import descend_ladder
from trimtab_sim.scenario import Scenario
from trimtab_sim.scoring import score

DAYS, DEMAND, MOST = 4, 5, 40
_LOG = "AzureLLMInferenceTrace_code.csv"
_SPEC = {"targets": [{"name": TARGET}], "metrics": {"preset": "vllm"}, "replicas": {"max": MOST}}
PLAN = make_plan(parse_spec(_SPEC | {"objective": {"timeToFirstToken": {"percentile": 95, "target": "2500ms"}}}))
_LONGER_EACH_DAY = [
    {"at": f"{24 * day + hour}h", "promptFactor": factor} for day in range(DAYS) for hour, factor in ((6, 1.5), (12, 1))
]
SERVERS: dict[str, dict[str, Any]] = {
    "as logged": {},
    "small cache": {"cacheTokens": 40_000},
    "longer prompts": {"shifts": _LONGER_EACH_DAY},
}
_PACED = [
    Hpa(1.0, 300.0, True, WAITING, up_window=wait, up_period=up, down_period=down)
    for wait in (0.0, 60.0)
    for up in (60.0, 180.0)
    for down in (300.0, 900.0)
]
PEERS = {
    "waiting": [*_PACED, Hpa(1.0, 3600.0, True, WAITING, growth=10, up_window=60.0)],
    "others": [
        Hpa(target, window, True, signal, tolerance=0.03, growth=10)
        for signal, target in ((RATE, 0.8), (IN_FLIGHT, 0.3))
        for window in (120.0, 600.0)
    ],
}
"""Each with a first guess at its threshold."""
USUAL = Hpa(5.0, signal=WAITING)


class Case(NamedTuple):
    trace: str
    server: str

    def setup(self, folder: Path) -> Setup:
        scenario = Scenario.model_validate(
            {
                "arrivals": {"constant": 0},
                "modelServer": {"lengths": {"file": _LOG}, **SERVERS[self.server]},
                "balancer": "two-choices",
                "startup": {"distribution": "deterministic", "mean": "240s"},
                "patience": "120s",
                "scrape": {"interval": "30s"},
            }
        )
        traffic, plan = week_of(folder, self.trace).first(DAYS * DAY), PLAN.targets[TARGET]
        return scenario.setup(
            plan, traffic.scaled_to(DEMAND * scenario.setup(plan, traffic.first(60), folder).capacity), folder
        )


CASES = [*(Case("diurnal", server) for server in SERVERS), Case("ServeGen", "as logged")]


def _best_threshold(field: Field, peer: Hpa, step: float) -> Hpa:
    """A higher threshold on waiting requests is not always cheaper, so this descends where `Tuner` would bisect."""

    def at(rung: int) -> Hpa:
        return peer._replace(utilisation=round(peer.utilisation * step**rung, 3))

    return at(descend_ladder(lambda rung: _score(field, at(rung)), 0, range(-40, 40), 2))


def _score(field: Field, peer: Hpa) -> float:
    return score(PLAN.targets[TARGET], field.outcome(peer))


def _tuned(field: Field, peers: list[Hpa]) -> Hpa:
    """Each gets its best threshold for the first scored day, and the best two then for all the days."""
    day, step = field.on_day(1), 1.2 if peers[0].signal == WAITING else 1.05
    found = sorted((_best_threshold(day, peer, step) for peer in peers), key=partial(_score, day))
    return min((_best_threshold(field, peer, step**0.4) for peer in found[:2]), key=partial(_score, field))


def peer_on(folder: Path, seed: int, case: Case, peer: str) -> Result:
    """Tuning takes minutes, so the result is kept in a file."""
    kept = KEPT / f"model-{case.trace}-{seed}-{case.server}-{peer}.json"
    if not kept.exists():
        setup = case.setup(folder)
        field = Field(setup, draw_arrivals(setup, seed, 0))
        best = _tuned(field, PEERS[peer]) if peer in PEERS else USUAL
        KEPT.mkdir(parents=True, exist_ok=True)
        kept.write_text(json.dumps(Result.of(field.outcome(best), str(best))))
    return Result(*json.loads(kept.read_text()))


def _row(folder: Path, seed: int, case: Case) -> list[Any]:
    ours = Result.of(outcome_of(PLAN, case.setup(folder), seed))
    waiting, others, usual = (peer_on(folder, seed, case, peer) for peer in (*PEERS, "usual"))
    against = [str(waiting), ours.replicas / waiting.replicas, str(others), ours.replicas / others.replicas]
    return [*case, str(ours), f"{ours.slow:.2%}", *against, str(usual), waiting.settings, others.settings]


def rows(folder: Path, seed: int) -> Iterator[list[Any]]:
    peers = ["KEDA on waiting, tuned", "ratio", "on other signals, tuned", "ratio", "on 5 waiting"]
    yield ["trace", "server", "Trimtab", "worst day", *peers, "settings on waiting", "on others"]
    yield from in_parallel(partial(_row, folder, seed), CASES)


def main() -> None:
    parser = argparse.ArgumentParser(description="Prints the table of docs/explanation/scaling-model-servers.md.")
    parser.add_argument("folder", type=Path, help=f"holds {_LOG}, and the traces of replica_cases.py")
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    print_rows(rows(options.folder, options.seed))


if __name__ == "__main__":
    main()
