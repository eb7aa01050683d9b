"""What one replica reserves, and so what it costs."""

import re
from typing import NamedTuple

from trimtab.kube.workloads.template import template_of
from trimtab.policy.units import cores as quantity
from trimtab_cli.draft.survey import Survey
from trimtab_cli.scan.results import HOURS_PER_MONTH, Amount, Prices

_GPU = re.compile(r".+/gpu|gpu\.intel\.com/(i915|xe)")
_MIG = re.compile(r"nvidia\.com/mig-(\d)g\..+")
_MIG_SLICES = 7  # in an A100 or an H100


class Footprint(NamedTuple):
    cores: float | None
    """None if nothing is requested."""
    gpus: float

    def price(self, prices: Prices) -> float | None:
        """Per hour."""
        if self.cores is None and not self.gpus:
            return None
        return (self.cores or 0) * prices.core_hour + self.gpus * prices.gpu_hour

    def times(self, replicas: float, prices: Prices) -> Amount:
        price = self.price(prices)
        money = None if price is None else replicas * price * HOURS_PER_MONTH
        return Amount(replicas, self.cores and replicas * self.cores, self.gpus and replicas * self.gpus, money)


def footprint_of(found: Survey) -> Footprint:
    """From a live pod where there is one, which also has the injected sidecars and a LimitRange's defaults."""
    pod = found.pods[0] if found.pods else found.workload["spec"]["template"]
    template = template_of({"metadata": {}, "spec": {"template": pod}})
    limits = (each.get("resources", {}).get("limits", {}) for each in pod["spec"]["containers"])
    gpus = sum(share * quantity(count) for each in limits for name, count in each.items() if (share := _gpus_in(name)))
    return Footprint((template.pod_request or sum(template.requests)) / 1000 or None, gpus)


def _gpus_in(resource: str) -> float:
    if sliced := _MIG.fullmatch(resource):
        return int(sliced[1]) / _MIG_SLICES
    return 1.0 if _GPU.fullmatch(resource) else 0.0
