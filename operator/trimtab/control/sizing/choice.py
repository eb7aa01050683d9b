"""Which change of size to begin: one that cannot wait, or else one that is expected to save cores."""

import math

from trimtab.control.budget import DAY
from trimtab.control.observation import Note
from trimtab.control.sizing import proof
from trimtab.control.sizing.model import cores_needed, next_larger, smaller_sizes
from trimtab.control.sizing.moves import POD_LEFT_SMALL, Tick
from trimtab.control.sizing.state import Move, Sizing

REST = 6  # windows after a move, in which the count settles and the curve is learned again
_WORTH_GROWING, _WORTH_SHRINKING, _WORTH_A_DOUBT = 0.02, 0.05, 0.15  # of the cores


def needed_move(at: Tick) -> Move | None:
    """It takes the place of any move that is under way."""
    sizing, service = at.sizing, at.service
    size, container, cpu = sizing.size, service.container, service.plan.cpu
    reason, for_maximum = "ChangingSize", False
    if service.workload.ready and container.limit < sizing.counted and (denial := at.denial):
        # The balancer gives that pod as many requests as any other.
        wanted, reason = container.limit, POD_LEFT_SMALL
        cause = f"A pod is left with {container.limit}m. {denial.message}"
    elif size > service.most:
        wanted, cause, for_maximum = service.most, f"The maximum is {cpu.max}.", True
    elif sizing.owners and container.owners > max(sizing.owners, size):
        wanted, cause = max(service.bounded(container.owners)[0], size), "The template's limit was raised."
    elif size < service.plan.least and (sizing.age > at.patience or not sizing.no_larger):
        wanted, cause = max(service.bounded(size)[0], size), f"The minimum is {cpu.min}."
    elif at.is_pressed and sizing.age > at.patience:
        wanted = max(service.bounded(next_larger(size))[0], size)
        cause = "Pods are at their limit, and the count is at its maximum or cannot relieve them."
    elif at.restarted and _can_go_back(at):
        wanted = min(service.bounded(sizing.previous)[0], size)
        cause = "A pod restarted. Larger pods hold more requests, and may have run out of memory."
    else:
        return None
    move = sizing.move
    if wanted == size or (move and not move.on_trial and (move.size <= wanted or move.size > size < wanted)):
        return None
    needed = _move(at, wanted, Note(reason, cause), on_trial=False)
    needed.for_maximum = for_maximum
    return needed


def _move(at: Tick, size: int, why: Note, on_trial: bool) -> Move:
    queue, before = at.queue, at.sizing.size
    return Move(size, why, on_trial, queue.cores(size) / queue.cores(before) if queue else size / before, queue)


def _can_go_back(at: Tick) -> bool:
    """From a larger size that was chosen within the last day."""
    sizing, workload = at.sizing, at.service.workload
    is_recent = 0 < sizing.previous < sizing.size and sizing.age < DAY and not sizing.no_smaller
    fits = workload.replicas * sizing.size <= at.plan.replicas.max * sizing.previous
    return is_recent and fits and not workload.rolling_out


def worthwhile_move(at: Tick) -> Move | None:
    """Also notes what the neighbouring sizes would need."""
    sizing, service, size = at.sizing, at.service, at.sizing.size
    if not (queue := at.queue):
        return None

    def saving_at(other: int) -> float:
        return 1 - cores_needed(at.plan, queue, other, sizing.hours) / cores_needed(at.plan, queue, size, sizing.hours)

    larger, bound = service.bounded(next_larger(size))
    others = [each for each in (service.bounded(each)[0] for each in smaller_sizes(size)) if each < size]
    others, words = [max(others, key=saving_at)] if others else [], []
    if queue.usable:
        words.append("The process does not use up its limit, so more would not help.")
    elif larger > size:
        others.append(larger)
    elif bound:
        words.append(bound.message)
    moves = []
    for other in others:
        saving = saving_at(other)
        words.append(f"Pods of {other}m would need {_saving_in_words(saving)} cores.")
        if saving >= _least_saving(sizing, other):
            moves.append((saving, _move(at, other, Note("TryingSize", words[-1]), on_trial=True)))
    sizing.outlook = " ".join(words) or "The bounds allow no other size."
    return max(moves, key=lambda each: each[0])[1] if moves and proof.is_enough(sizing.baseline) else None


def _saving_in_words(saving: float) -> str:
    if abs(saving) < 0.005:
        return "about as many"
    return f"about {abs(saving):.0%} {'fewer' if saving > 0 else 'more'}" if saving > -1 else "over twice the"


def _least_saving(sizing: Sizing, size: int) -> float:
    if sizing.no_larger if size > sizing.size else sizing.no_smaller:
        return math.inf
    # The curve wanders, and until a day has been seen this may be the night.
    if (sizing.undoes(size) and sizing.age < 7 * DAY) or (size < sizing.size and not sizing.knows_a_day):
        return _WORTH_A_DOUBT
    return _WORTH_GROWING if size > sizing.size else _WORTH_SHRINKING
