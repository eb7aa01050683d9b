"""The end of a window: what it teaches, and the limits to try next."""

import math
from collections.abc import Sequence

from trimtab.control.cpu import model, probing, steering
from trimtab.control.cpu.plan import CpuPlan
from trimtab.control.cpu.state import CpuState, Service
from trimtab.learn import product_form

_DEAD_BAND = 0.1  # of the headroom: smaller changes are not worth a resize
_CAUTION_KEPT = 0.97  # from one window to the next
_STEADY = 0.1  # of the limit
_LEAST_QUEUE_HEADROOM = 0.05  # of the use


def end_window(plan: CpuPlan, state: CpuState, services: Sequence[Service], seed: int, may_cut: bool) -> None:
    window, probed = state.window, [each for each in services if each.plan.probed]
    was_probe, acting = bool(state.probing.names), plan.mode == "Auto"
    if was_probe:
        probing.tell(plan, state, probed, seed)
    # Smoothed like the demands, so that their ratio is the work that one request brings.
    earlier_demand = sum(each.state.demand for each in services)
    for each in services:
        model.track_demand(each, state)
        model.track_grain(each, state)
        each.state.caution *= _CAUTION_KEPT
    state.rate = _tracked_rate(state, services, earlier_demand)
    met = plan.latency_target is None or _steer(plan, state, probed, may_cut)
    state.windows += 1
    if not was_probe:
        state.probing.rest -= 1
        if not state.cooling:
            state.usual_latency = window.latency_sum / window.requests
        for each in services:
            _note_good(each, passed=met and not state.cooling)

    wanted = model.headrooms(plan, state, probed, steering.allowed_latency(plan, state.steering))
    for each, headroom in zip(probed, wanted, strict=True):
        each.state.recommended = math.ceil(1000 * min(each.use + headroom, 1e6))
    for each in services:
        if not each.plan.probed:
            each.state.recommended = _by_queue(plan, state, each)
    state.descending = any(each.bounded(each.state.recommended)[0] < _lowest(plan, each) for each in probed)
    if acting:
        _move(plan, state, services, seed, may_cut and not state.cooling)
    state.new_window()


def _tracked_rate(state: CpuState, services: Sequence[Service], earlier_demand: float) -> float:
    window, demand = state.window, sum(each.state.demand for each in services)
    measured, used = window.requests / window.seconds, sum(each.state.sums.used for each in services) / window.seconds
    if not (state.rate and earlier_demand and used and demand):
        return measured
    work = earlier_demand / state.rate
    return demand / (work + max(1 / (state.windows + 1), 0.3) * (used / measured - work))


def _steer(plan: CpuPlan, state: CpuState, probed: Sequence[Service], may_cut: bool) -> bool:
    acting = plan.mode == "Auto"  # otherwise the latency is not that of the limits that are recommended
    can_cut = any(each.bounded(each.state.recommended)[0] <= each.state.recommended for each in probed)
    can_raise = any(each.bounded(each.state.recommended)[0] >= each.state.recommended for each in probed)
    # While the replicas pay back an overspent budget, the good minutes are their doing and not for the limits to spend.
    owed = plan.shares_objective and state.budget.overspent(plan.slow_share)
    following = acting and may_cut and not (state.descending or state.cooling or owed)
    can_raise = can_raise and (acting or not state.windows)
    return steering.steer(plan, state, following and can_cut, can_raise, model.leverage(probed))


def _note_good(service: Service, passed: bool) -> None:
    own = service.state
    own.good = own.limit if passed else max(own.good, own.limit)
    if abs(own.good - own.anchor) > _STEADY * own.anchor:
        own.anchor, own.steady_windows = own.good, 0
    own.steady_windows += 1


def _by_queue(plan: CpuPlan, state: CpuState, service: Service) -> int:
    own, target = service.state, service.plan.cpu.queue
    options = product_form.Options(
        (target,),
        (0.0,),
        (math.inf,),
        # A queue's length L falls by L(1 + L) for each e-fold of its service rate.
        gain=(1 / (target * (1 + target)),),
        gain_delay=6.0,
        gain_floor=0.15,
        largest_step=-math.log(1 - plan.step),
    )
    length = own.sums.queue / own.sums.queue_seconds if own.sums.queue_seconds else math.nan
    (rate,) = product_form.tell(options, product_form.Tracker((float(own.limit),), state.windows), [length]).rates
    return round(max(rate, 1000 * (1 + _LEAST_QUEUE_HEADROOM) * service.use))


def _lowest(plan: CpuPlan, service: Service) -> int:
    return math.floor((1 - plan.step) * service.state.good)


def _move(plan: CpuPlan, state: CpuState, services: Sequence[Service], seed: int, may_cut: bool) -> None:
    if round_is_due(plan, state) and may_cut and not state.descending:
        probing.begin(plan, state, [each for each in services if each.plan.probed])
    factors = probing.factors(plan, state.probing, seed)
    for each in services:
        own, use = each.state, 1000 * each.use
        wanted, bound = each.bounded(own.recommended)
        if each.plan.probed and not bound and abs(wanted - own.good) < _DEAD_BAND * (wanted - use):
            wanted = own.good
        # More CPU needs no trial.
        own.good = max(own.good, wanted)
        if each.name in factors:
            wanted = round(use + (own.recommended - use) * factors[each.name])
        each.ask_for(max(wanted, _lowest(plan, each) if may_cut else own.good))
        if own.limit == wanted:
            own.bound = own.bound or bound


def round_is_due(plan: CpuPlan, state: CpuState) -> bool:
    return plan.probe > 0 and state.probing.rest <= 0 and not state.probing.names
