"""`trimtab simulate`"""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from trimtab.errors import InputError
from trimtab.policy.units import spell_seconds
from trimtab_cli.output import Json, Seed, estimate_cell, print_json, print_table, progress_bar

if TYPE_CHECKING:
    from trimtab_sim.network.scenario import NetworkScenario
    from trimtab_sim.scenario import Scenario

_MOST_LIMITS = 8
_ROWS = {
    "requests": ("Requests", "{:,.0f}"),
    "cost": ("Cost, in replicas", "{:.2f}"),
    "mean_replicas": ("Mean replicas", "{:.2f}"),
    "replica_hours": ("Replica-hours", "{:,.1f}"),
    "mean_cores": ("Mean requested cores", "{:.2f}"),
    "core_hours": ("Core-hours", "{:,.1f}"),
    "mean_wait_seconds": ("Mean wait, s", "{:.3g}"),
    "latency_p95_seconds": ("95th percentile latency, s", "{:.3g}"),
    "rejected_share": ("Gave up", "{:.3%}"),
    "slow_share": ("Slower than the target", "{:.2%}"),
    "over_ceiling_share": ("Time over the CPU ceiling", "{:.2%}"),
}


def simulate(
    policy: Annotated[Path, typer.Argument(metavar="POLICY")],
    scenario: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The world to run in. By default, a day sized to the policy.")
    ] = None,
    seed: Seed = 0,
    seeds: Annotated[int, typer.Option(min=1, max=1000, help="Run this many seeds, for confidence intervals.")] = 1,
    as_json: Json = False,
) -> None:
    """Run a policy, under the operator's own controller, against a simulated cluster."""
    from trimtab.control.plan import make_plan
    from trimtab.policy.load import read_policy
    from trimtab_sim import simulation
    from trimtab_sim.scenario import built_in_scenario, read_scenario

    spec = read_policy(policy).spec
    plan = make_plan(spec)
    if plan.cpu:
        from trimtab_cli.simulate_cpu import simulate_cpu
        from trimtab_sim.network.scenario import built_in_network, read_network_scenario

        if network := read_network_scenario(scenario, plan) if scenario else built_in_network(plan):
            _say_how_it_was_read(network, scenario)
            simulate_cpu(plan, spec.metrics.signals, network, scenario, range(seed, seed + seeds), as_json)
            return
        if not plan.targets:
            raise InputError(f"{scenario}: a policy with only spec.cpu needs a scenario with jobs or a layout")
    world = read_scenario(scenario) if scenario else built_in_scenario(next(iter(plan.targets.values())))
    if plan.cpu and not simulation.resizes_pods(plan, world):
        needs = "jobs or a layout or, for a single target, cores without resizes and with their use exported"
        typer.echo(f"spec.cpu is left out: it needs {scenario} to have {needs}.", err=True)
    _say_how_it_was_read(world, scenario)
    with progress_bar("Simulating") as on_progress:
        folder = scenario.parent if scenario else Path()
        summaries = simulation.simulate(plan, world, folder, range(seed, seed + seeds), on_progress)
    if as_json:
        print_json({"seeds": seeds, "targets": summaries})
        return
    print(f"Scenario: {scenario or 'built in (a day with a cycle and bursts)'}")
    if seeds > 1:
        print(f"Means of {seeds} seeds, with 95% confidence intervals.")
    for name, summary in summaries.items():
        print()
        print_table(
            [name, ""],
            [[label, estimate_cell(summary, key, form)] for key, (label, form) in _ROWS.items() if key in summary],
        )
        if plan.targets[name].first_token:
            print("Latency is the time to the first token.")
        print(_learned(summary["learned"]))


def _say_how_it_was_read(world: "Scenario | NetworkScenario", file: Path | None) -> None:
    if file and (recording := world.arrivals.recording(file.parent, world.duration)):
        typer.echo("\n".join(recording.notes), err=True)


def _learned(learned: dict[str, Any]) -> str:
    lines = [
        f"Learned in {learned['replay_iterations']} replay and {learned['live_iterations']} live iterations:",
        f"  at the final load, refill the pool to {learned['stock']:.1f} replicas when it falls below"
        f" {learned['idle']:.1f}; a surplus replica lasts {spell_seconds(learned['expiration_seconds'])}",
    ]
    if learned["service_seconds"]:
        lines.append(
            f"  service takes {spell_seconds(learned['service_seconds'])}, start-up"
            f" {spell_seconds(learned['startup_seconds'])}; a replica serves {learned['concurrency']:.1f} at once"
        )
    if learned["objective"]:
        lines.append(f"  objective: {learned['objective']}")
    if limits := learned.get("cpu_limits"):
        lines.append("CPU limits:" if len(limits) <= _MOST_LIMITS else f"The last of {len(limits)} CPU limits:")
        lines += [
            f"  {each['seconds'] / 3600:5.1f} h  {1000 * each['cores']:.0f}m  {each['reason']}: {each['message']}"
            for each in limits[-_MOST_LIMITS:]
        ]
    return "\n".join(lines)
