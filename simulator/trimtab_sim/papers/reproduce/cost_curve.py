"""Figure 3 (left): the cost of each stock. Only the last pair of settings gives the paper's optimum and gain."""

from trimtab_sim.papers.reproduce.experiment import Report, Run, legend, panels
from trimtab_sim.papers.reproduce.serverless import exact_cost, setting, stocking

_SETTINGS = {
    "As printed": ((0.15, 0.3), 100.0),
    "λ per server": ((7.5, 15.0), 100.0),
    "λ per server, blocked weight 500": ((7.5, 15.0), 500.0),
}
_COLUMNS = {
    "Settings": "{settings}",
    "λ": "{arrival_rate:g}",
    "Blocked weight": "{blocked_weight:g}",
    "Best stock": "{best_stock:g}",
    "Cost at 0": "{cost_at_zero:.3f}",
    "Least cost": "{least_cost:.3f}",
    "Gain": "{gain:.1%}",
}


def experiment(run: Run) -> Report:
    stocks = [0.0, 1.0, 2.0, 4.0] if run.quick else [step / 2 for step in range(21)]
    cases = [
        (name, setting(run.quick, rate, blocked)) for name, (rates, blocked) in _SETTINGS.items() for rate in rates
    ]
    solved = iter(run.each(exact_cost, [(world, stocking(stock)) for _, world in cases for stock in stocks]))
    curves = [[next(solved) for _ in stocks] for _ in cases]
    figure, axes = panels(1, len(_SETTINGS))
    rows = []
    for index, ((name, (platform, weights)), costs) in enumerate(zip(cases, curves, strict=True)):
        least, best = min(zip(costs, stocks, strict=True))
        rows.append(
            {
                "settings": name,
                "arrival_rate": platform.arrival_rate,
                "blocked_weight": weights.waiting,
                "best_stock": best,
                "cost_at_zero": costs[0],
                "least_cost": least,
                "gain": 1 - least / costs[0],
                "stocks": stocks,
                "costs": costs,
            }
        )
        panel = axes[0, index // 2]
        changes = [100 * (cost / costs[0] - 1) for cost in costs]
        panel.plot(stocks, changes, ".-", color=f"C{index % 2}", label=("Lower λ", "Higher λ")[index % 2])
        panel.plot(best, min(changes), "k*", markersize=10, label="Least cost")
        panel.set(title=name, xlabel="Stock")
    for panel in axes.flat:
        panel.axvspan(5, 6, color="0.88", zorder=0, label="The paper's optimum")
    axes[0, 0].set_ylabel("Cost against stock 0, %")
    legend(figure)
    return Report("Exact costs. The paper has a best stock of 5 to 6, and a gain of 5 to 8%.", rows, _COLUMNS, figure)
