"""The slides' sensitivity analysis, for the stock alone: the blocked and rejection weights at three loads."""

from trimtab_sim.papers.chain.exact import solve
from trimtab_sim.papers.chain.model import Means, Platform
from trimtab_sim.papers.reproduce.experiment import Report, Run, legend, panels
from trimtab_sim.papers.reproduce.serverless import Trial, learn_stock, setting, stocking

_TIE = 1e-5
_LOADS = (0.15, 0.3, 0.6)
_WEIGHTS = {"blocked": (50.0, 100.0, 500.0, 2000.0), "rejection": (1e2, 1e3, 1e5, 1e6)}
_COLUMNS = {
    "Weight": "{varied}",
    "Value": "{weight:,.0f}",
    "λ/N": "{load:g}",
    "Best stock": "{best_stock}",
    "Least cost": "{least_cost:.2f}",
    "Gain over 0": "{gain:.1%}",
    "Learned stock": "{learned_stock:.1f}",
    "Its excess": "{excess:.2%}",
}


def _means(job: tuple[Platform, float]) -> Means:
    return solve(job[0], stocking(job[1]))


def experiment(run: Run) -> Report:
    events = 2e4 if run.quick else 5e7
    cases = [(varied, load, weight) for varied, weights in _WEIGHTS.items() for load in _LOADS for weight in weights]
    worlds = [setting(run.quick, 50 * load, **{varied: weight}) for varied, load, weight in cases]
    # The learner's defaults, which need no knowledge of the cost's scale.
    options = {"window_scale": events / 400}
    trials = [Trial(world, 1.0, (run.seed, index), events, options) for index, world in enumerate(worlds)]
    learned = [path.stocks[-1] for path in run.each(learn_stock, trials)]
    # The means do not depend on the weights, so one curve for each load serves them all.
    most = worlds[0].platform.servers
    stocks = [*range(min(most, 21)), most]
    jobs = [(platform, float(stock)) for platform in dict(worlds) for stock in stocks]
    jobs += [(world.platform, stock) for world, stock in zip(worlds, learned, strict=True)]
    means = dict(zip(jobs, run.each(_means, jobs), strict=True))
    rows = []
    for (varied, load, weight), (platform, weights), stock in zip(cases, worlds, learned, strict=True):
        costs = {each: weights.cost(platform, means[platform, each]) for each in stocks}
        # Once a stock starts every cold server, a larger one changes nothing: of equals, take the smallest.
        best = next(each for each in stocks if costs[each] <= (1 + _TIE) * min(costs.values()))
        learned_cost = weights.cost(platform, means[platform, stock])
        rows.append(
            {
                "varied": varied,
                "weight": weight,
                "load": load,
                "best_stock": best,
                "least_cost": costs[best],
                "gain": 1 - costs[best] / costs[0],
                "learned_stock": stock,
                "learned_cost": learned_cost,
                "excess": learned_cost / costs[best] - 1,
            }
        )
    figure, axes = panels(2, len(_WEIGHTS), sharex="col")
    for column, (varied, values) in zip(axes.T, _WEIGHTS.items(), strict=True):
        for index, load in enumerate(_LOADS):
            line = [row for row in rows if (row["varied"], row["load"]) == (varied, load)]
            for panel, keys in zip(
                column, (("least_cost", "learned_cost"), ("best_stock", "learned_stock")), strict=True
            ):
                best_values, learned_values = ([row[key] for row in line] for key in keys)
                panel.semilogx(values, best_values, color=f"C{index}", label=f"Exact, λ/N = {load:g}")
                panel.semilogx(values, learned_values, "o", color=f"C{index}", fillstyle="none")
        column[0].set_ylim(bottom=0)
        column[1].set_xlabel(f"{varied.capitalize()} weight")
    axes[0, 0].plot([], [], "ko", fillstyle="none", label="Learned")
    axes[0, 0].set_ylabel("Cost")
    axes[1, 0].set_ylabel("Stock")
    legend(figure)
    caption = (
        f"Learned in {events:,.0f} events. The rejection weight is per unit of probability, as in the papers."
        "\nThe weight that is not varied is 500 (blocked) or 1,000 (rejection)."
    )
    return Report(caption, rows, _COLUMNS, figure)
