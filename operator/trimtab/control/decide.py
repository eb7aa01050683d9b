"""One tick. The operator and the simulator both call `decide`, and nothing else decides anything."""

from trimtab.control.cpu.limits import decide_limits
from trimtab.control.decision import CpuDecision, Decision, TargetDecision
from trimtab.control.observation import Observation
from trimtab.control.plan import Plan
from trimtab.control.replicas.count import decide_count
from trimtab.control.sizing.size import chooses_size, decide_size
from trimtab.control.state import State


def decide(plan: Plan, state: State, observation: Observation, now: float) -> tuple[Decision, State]:
    """Pure: the same arguments give the same result, and none of them is changed. `now` is Unix time."""
    decisions, limits, cpu = {}, dict[str, CpuDecision](), None
    targets = {name: state.of(name, own) for name, own in plan.targets.items()}
    sees_cpu = plan.cpu and all(name in observation and observation[name].cpu for name in plan.cpu.services)
    has_learned = bool(state.cpu and state.cpu.windows)
    for name, target in targets.items():
        if not (plan.cpu and sees_cpu and chooses_size(plan)):
            target.sizing = None
        elif size := decide_size(plan.cpu, plan.targets[name], target, observation[name], now, has_learned):
            limits[name] = size
    # CPU goes first, so that it can take its turn in the one tick between two iterations of replica probes.
    if plan.cpu and sees_cpu and not limits:
        cpu, replicas_probed = state.of_cpu(plan.cpu.reset), any(own.tuning.probe for own in state.targets.values())
        if plan.cpu.shares_objective and plan.cpu.entry in state.targets:
            cpu.budget = state.targets[plan.cpu.entry].budget.copy()
        limits = decide_limits(plan.cpu, cpu, observation, now, state.seed, replicas_probed)
    undisturbed = not (cpu and cpu.has_turn)
    for name, own in plan.targets.items():
        decisions[name] = decide_count(own, targets[name], observation[name], now, undisturbed)
    for name, limit in limits.items():
        decisions[name] = (decisions.get(name) or TargetDecision(None, False, limit.why))._replace(cpu=limit)
    return decisions, State(state.seed, targets, cpu=cpu)
