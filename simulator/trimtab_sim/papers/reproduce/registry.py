"""The list of experiments. It imports none of them, so that listing is quick."""

from typing import NamedTuple


class Entry(NamedTuple):
    module: str
    """Within this package. It defines `experiment(run: Run) -> Report`."""
    summary: str


EXPERIMENTS = {
    "cost-curve": Entry("cost_curve", "NSGD: the exact cost of each stock, under the printed and corrected settings"),
    "convergence": Entry("convergence", "NSGD: learning the stock from 1 and from 10"),
    "rate": Entry("rate", "NSGD: the fall of the squared error, against n^(-2/3)"),
    "fast-updates": Entry("fast_updates", "NSGD: updating every 100 or 1,000 events"),
    "three-parameters": Entry("three_parameters", "NSGD: stock, threshold and expiry; exponential and Pareto service"),
    "sensitivity": Entry("sensitivity", "NSGD: the best stock as the blocked and rejection weights change"),
    "quadratic": Entry("congo_quadratic", "CONGO: cumulative cost on sparse quadratics, without and with noise"),
    "measurements": Entry("congo_measurements", "CONGO: the gradient's error against the number of measurements"),
    "sparsity": Entry("congo_sparsity", "CONGO: less sparse, nearly sparse, and a wrongly guessed sparsity"),
    "dimension": Entry("congo_dimension", "CONGO: up to 5,000 dimensions from 24 measurements"),
    "jackson": Entry("congo_jackson", "CONGO: 15 and 50 queues under three workloads, with every method"),
    "product-form": Entry("product_form", "Product form: steering the paper's three examples to their targets"),
}
