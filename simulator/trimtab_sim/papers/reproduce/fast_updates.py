"""Section IV-E of the revised paper: updating the stock without waiting for the chain to mix.

Scenario 1 keeps the steps of 10/n. Scenario 2 multiplies them by the period over τ, which leaves them too small to
go anywhere, whatever the windows. So we add a control that moves as far per event as the slow learner does.
"""

from typing import Any

from trimtab_sim.papers.reproduce.experiment import Report, Run, legend, panels
from trimtab_sim.papers.reproduce.serverless import PUBLISHED, STARTS, Trial, learn_stock, optimum, setting, stocking

_PERIODS = (100, 1000)
_TAU = 1e6
_SCENARIOS = ("Scenario 1: same steps", "Scenario 2: scaled steps", "Control: same pace per event")
_COLUMNS = {
    "Scenario": "{scenario}",
    "Events per update": "{period}",
    "Start": "{start:g}",
    "Stock in the last half": "{lowest_stock:.2f} to {highest_stock:.2f}",
    "Final stock": "{final_stock:.2f}",
    "Excess cost": "{excess:.1%}",
}


def _options(scenario: str, period: int) -> dict[str, Any]:
    if scenario == _SCENARIOS[2]:
        # Constant probes, as shrinking ones would add their own noise.
        per_slow_iteration = 2 * PUBLISHED["windows"] * _TAU / period
        gain = PUBLISHED["gain"] / per_slow_iteration
        return PUBLISHED | {"windows": 1, "schedule": "constant", "gain": gain, "gain_delay": per_slow_iteration}
    gain = PUBLISHED["gain"] * (period / _TAU if scenario == _SCENARIOS[1] else 1)
    return PUBLISHED | {"windows": 1, "schedule": "printed", "gain": gain}


def experiment(run: Run) -> Report:
    world, events = setting(run.quick), 1e4 if run.quick else 2e7
    cases = [(scenario, period, start) for period in _PERIODS for scenario in _SCENARIOS for start in STARTS]
    trials = [
        Trial(world, start, (run.seed, int(start)), events, _options(scenario, period), window_events=period / 2)
        for scenario, period, start in cases
    ]
    paths = run.each(learn_stock, trials)
    sweep = world.sweep()
    best = optimum(sweep)
    figure, axes = panels(len(_PERIODS), len(_SCENARIOS), sharex=True)
    rows = []
    for (scenario, period, start), path in zip(cases, paths, strict=True):
        late = path.stocks[len(path.stocks) // 2 :]
        rows.append(
            {
                "scenario": scenario,
                "period": period,
                "start": start,
                "lowest_stock": min(late),
                "highest_stock": max(late),
                "final_stock": late[-1],
                "excess": sweep.cost(stocking(late[-1])) / sweep.cost(best) - 1,
            }
        )
        panel = axes[_PERIODS.index(period), _SCENARIOS.index(scenario)]
        panel.plot(path.events, path.stocks, linewidth=0.8, label=f"From {start:g}")
    for panel in axes.flat:
        panel.axhline(best.stock, color="k", linestyle="--", linewidth=1, label="Exact optimum")
    for top, bottom, scenario in zip(axes[0], axes[-1], _SCENARIOS, strict=True):
        top.set_title(scenario)
        bottom.set_xlabel("Events")
    for panel, period in zip(axes[:, 0], _PERIODS, strict=True):
        panel.set_ylabel(f"Stock, updated every {period:,}")
    legend(figure)
    caption = f"After {events:,.0f} events. The excess is over the exact least cost, at stock {best.stock:g}."
    return Report(caption, rows, _COLUMNS, figure)
