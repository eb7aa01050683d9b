"""Converts the stored state of each earlier version, as parsed JSON, into that of the next."""

import math
from collections.abc import Callable
from dataclasses import asdict
from typing import Any

from trimtab.control.budget import DAY
from trimtab.control.handover.ledger import LONG_AGO
from trimtab.control.queueing import square_root_staffing
from trimtab.control.replicas.capacity import Capacity
from trimtab.control.replicas.estimates import LATENCY_STOCK

Stored = dict[str, Any]


def _from_first(state: Stored) -> None:
    """Cycles, forecast, pool and guardrails stay as they are. The fitted concurrency becomes a first guess."""
    for target in state["targets"].values():
        fit, budget, capacity = target.pop("fit"), target["budget"], Capacity()
        if fit["log_service"] is not None:
            service = math.exp(fit["log_service"])
            capacity.start_from(fit["stated"], service, fit["stated"] * math.exp(fit["log_concurrency"]))
            # Only then had the service time settled. Where the policy stated one, the fitted one was never updated.
            if fit["log_usual"] is not None and fit["service_variance"]:
                capacity.seconds, capacity.usual_service = DAY, math.exp(fit["log_usual"])
                capacity.proven = fit["proven"] / service
            elif not fit["service_variance"]:
                capacity = Capacity()
        target["capacity"] = asdict(capacity)
        target["meter"] = {"ended": target["meter"]["ended"], "silence": target["meter"]["silence"]}
        target["budget"] = {key: budget.pop(key) for key in ("seconds", "requests", "slow")}
        # Version 1 steered the stock through the weight of waiting.
        stock = square_root_staffing(math.exp(budget.pop("log_weight")))
        budget.pop("overrun")
        budget["assumed_worst"] = budget.pop("worst_overrun")
        budget["overspend"] = budget.pop("debt")
        target["steering"] = budget | {"log_scale": math.log(stock / LATENCY_STOCK)}
        # Unless it was recommending, its history may be Trimtab's own.
        target["ledger"] = {"first_own": LONG_AGO if target["recommended"] is None else None}
    if cpu := state.get("cpu"):
        cpu["steering"] = cpu.pop("allowance")
        requests, slow = cpu["steering"].pop("day_requests"), cpu["steering"].pop("day_slow")
        cpu["budget"] = {"seconds": DAY if requests else 0.0, "requests": requests, "slow": slow}
        for service in cpu["services"].values():
            service["recommended"] = service.pop("wish")
            del service["slack"]  # the next window's throttling gives the grain, which replaces it


MIGRATIONS: dict[int, Callable[[Stored], None]] = {1: _from_first}
"""By the version that each converts from."""
