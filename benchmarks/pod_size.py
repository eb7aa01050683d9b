"""Pod size and count together, against an HPA on the pods that the service starts with.

See docs/explanation/pod-size.md.

python -m benchmarks.pod_size FOLDER_OF_TRACES [--services NAME ...] [--traces NAME ...]
"""

import argparse
import json
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from benchmarks.replica_cases import TARGET, print_rows, week_of
from benchmarks.service_peers import Result
from trimtab.control.plan import Plan, make_plan
from trimtab.policy.load import parse_spec
from trimtab_sim.cluster.calibration import as_fluid
from trimtab_sim.cluster.outcome import DAY
from trimtab_sim.cluster.run import run_policy
from trimtab_sim.cluster.setup import Setup, draw_arrivals
from trimtab_sim.peers.field import Field
from trimtab_sim.peers.hpa import CPU, Hpa
from trimtab_sim.peers.tuning import Tuner
from trimtab_sim.scenario import Scenario
from trimtab_sim.scoring import worst_day

KEPT = Path("out/pod-size-peers")
TRACES = ("diurnal", "NASA", "ServeGen", "bursty")
CORES_IN_USE, WORK, DAYS = 20, 0.2, 3


class Service(NamedTuple):
    workers: int
    target: str
    balancer: str = "random"
    cores: float = 1
    startup: str = "30s"

    def plan(self) -> Plan:
        spec = {
            "targets": [{"name": TARGET}],
            "metrics": {"preset": "istio"},
            "objective": {"latency": {"percentile": 95, "target": self.target}},
            "replicas": {"min": 2, "max": 400},
            "cpu": {"max": 8},
        }
        return make_plan(parse_spec(spec))

    def setup(self, folder: Path, trace: str) -> Setup:
        scenario = {
            "arrivals": {"constant": 0},
            "service": {"mean": f"{WORK}s"},
            "startup": {"distribution": "deterministic", "mean": self.startup},
            "scrape": {"interval": "30s"},
            "concurrency": self.workers,
            "balancer": self.balancer,
            "cores": self.cores,
        }
        traffic = week_of(folder, trace).first(DAYS * DAY).scaled_to(CORES_IN_USE / WORK)
        return Scenario.model_validate(scenario).setup(self.plan().targets[TARGET], traffic)


SERVICES = {
    "threads": Service(64, "1s"),
    "lax target": Service(64, "2s"),
    "quick start": Service(64, "1s", startup="5s"),
    "three workers": Service(3, "1s"),
    "one thread": Service(1, "2s"),
    "one thread, four cores": Service(1, "2s", cores=4),
    "shared queue": Service(2, "1s", "shared"),
}


def tuned_hpa(name: str, trace: str, setup: Setup, seed: int) -> Result:
    """As in a backtest, the knobs are tuned on the fluid and the target on single requests. Results are kept."""
    kept, plan = KEPT / f"{trace}-{seed}-{name}.json", SERVICES[name].plan().targets[TARGET]
    if not kept.exists():
        fluid = as_fluid(setup)
        found = Tuner(Field(fluid, draw_arrivals(fluid, seed, 0)), plan).hpa()
        field = Field(setup, draw_arrivals(setup, seed, 0))
        best = Tuner(field, plan).adjusted(found, [Hpa(signal=CPU)])
        KEPT.mkdir(parents=True, exist_ok=True)
        kept.write_text(json.dumps(Result.of(field.outcome(best), str(best))))
    return Result(*json.loads(kept.read_text()))


def rows(options: argparse.Namespace) -> Iterator[list[Any]]:
    yield ["service", "trace", "HPA", "worst day", "Trimtab", "worst day", "saved", "limits", "the last at"]
    for name in options.services:
        for trace in options.traces:
            service = SERVICES[name]
            setup = service.setup(options.folder, trace)
            hpa = tuned_hpa(name, trace, setup, options.seed)
            run = run_policy(service.plan(), {TARGET: replace(setup, resizable=True)}, options.seed)[TARGET]
            theirs, ours = hpa.replicas * service.cores, run.outcome.between(DAY).mean_cores
            figures = f"{theirs:.1f}", f"{hpa.slow:.1%}", f"{ours:.1f}", f"{worst_day(run.outcome):.1%}"
            limits = ", ".join(f"{each.limit / 1000:g}" for each in run.resizes)
            yield [name, trace, *figures, f"{1 - ours / theirs:.0%}", limits, f"{run.resizes[-1].time / 3600:.1f} h"]


def main() -> None:
    parser = argparse.ArgumentParser(description="Prints the mean requested cores after the first day.")
    parser.add_argument("folder", type=Path, help="holds the traces, under the names in replica_cases.py")
    parser.add_argument("--services", nargs="+", choices=SERVICES, default=list(SERVICES))
    parser.add_argument("--traces", nargs="+", choices=TRACES, default=TRACES)
    parser.add_argument("--seed", type=int, default=0)
    print_rows(rows(parser.parse_args()))


if __name__ == "__main__":
    main()
