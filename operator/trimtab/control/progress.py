"""The state, in terms that people can read."""

from trimtab.control.decision import Progress
from trimtab.control.observation import Note
from trimtab.control.plan import Plan, TargetPlan
from trimtab.control.replicas.estimates import prices_and_start
from trimtab.control.replicas.state import TargetState
from trimtab.control.replicas.tuning import settings_at
from trimtab.control.state import State


def progress(plan: Plan, state: State, name: str) -> Progress:
    own = plan.targets[name]
    known = state.of(name, own.replicas.learning.reset)
    curve = known.capacity.curve(own)
    prices, start = prices_and_start(own, known, curve)
    settings = settings_at(start, known.tuning.offset)
    stock = settings.stock * settings.scale * known.outlook.deviation if known.outlook else 0.0
    return Progress(
        demand=known.outlook.demand if known.outlook else None,
        stock=stock,
        idle=settings.idle * stock,
        expiration_seconds=settings.expiration,
        service_seconds=curve.service if curve else None,
        startup_seconds=known.startup.seconds(own),
        concurrency=(curve or own.replicas).concurrency,
        waiting_weight=prices.waiting,
        live_iterations=known.tuning.live_iterations,
        replay_iterations=known.tuning.replay_iterations,
        experiment=known.tuning.experiment(),
        forecasting=own.replicas.learning.forecast and known.forecast.trusts_cycles,
        learning=_learning(own, known),
        objective=known.steering.verdict(own.goal, known.budget) if own.goal else None,
        capacity=known.capacity.estimate(own),
    )


def _learning(plan: TargetPlan, state: TargetState) -> Note:
    if plan.replicas.learning.evidence == "None" or plan.mode == "Paused":
        return Note("Disabled", "The pool keeps its present settings.")
    if state.unobserved:
        return Note("Suspended", "Nothing is learned until the metrics are good again.")
    if not state.tuning.live_iterations + state.tuning.replay_iterations:
        return Note("WarmingUp", "The pool has its starting settings until the first iteration ends.")
    return Note("Learning", "The pool's settings follow the measured cost.")
