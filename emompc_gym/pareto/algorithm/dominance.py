"""Step 4 of Algorithm 2: removing what is not properly Pareto optimal."""

from ...codegen.jit import helper
from .partial_front import FEASIBLE, PartialFront, move, normalised, trial_slot

_SAME = 1e-5  # normalised objectives closer than this are one point


@helper
def keep_undominated(front: PartialFront, count: int) -> int:
    """Two objectives: pack the distinct undominated points among `count` into the first slots, by J1."""
    spare = trial_slot(front)
    kept = 0
    for _ in range(count):
        # The next point of the front is the one with the least J1 of those that improve on J2.
        best = -1
        for slot in range(kept, count):
            improves = kept == 0 or front.objectives[slot, 1] < front.objectives[kept - 1, 1]
            if front.statuses[slot] <= FEASIBLE and improves and (best < 0 or _before(front, slot, best)):
                best = slot
        if best < 0:
            break
        if kept > 0 and _same(front, best, kept - 1):
            # The first stays first, and the last last: those are the scalar minima.
            if kept > 1:
                move(front, best, kept - 1)
            front.statuses[best] = FEASIBLE + 1
            continue
        if best != kept:
            move(front, kept, spare)
            move(front, best, kept)
            move(front, spare, best)
        kept += 1
    return kept


@helper
def _before(front: PartialFront, a: int, b: int) -> bool:
    first, second = front.objectives[a], front.objectives[b]
    return first[0] < second[0] or (first[0] == second[0] and first[1] < second[1])


@helper
def _same(front: PartialFront, a: int, b: int) -> bool:
    apart = 0.0
    for i in range(len(front.ideal)):
        apart = max(apart, abs(normalised(front, a, i) - normalised(front, b, i)))
    return apart < _SAME


@helper
def remove_tails(front: PartialFront, count: int, first_rate: float, last_rate: float) -> int:
    """Two objectives: drop each end for as long as it gains less than its rate times what it gives up."""
    first, last = 0, count - 1
    while first < last and _is_tail(front, first, first + 1, 0, first_rate):
        first += 1
    while first < last and _is_tail(front, last, last - 1, 1, last_rate):
        last -= 1
    for slot in range(first, last + 1):
        move(front, slot, slot - first)
    return last + 1 - first


@helper
def _is_tail(front: PartialFront, end: int, inner: int, objective: int, epsilon: float) -> bool:
    gain = normalised(front, inner, objective) - normalised(front, end, objective)
    return gain < epsilon * (normalised(front, end, 1 - objective) - normalised(front, inner, 1 - objective))


@helper
def replace_improper(front: PartialFront, epsilon: float) -> None:
    """More objectives: replace each point that another beats, once ε of the others is added to each objective.

    That order is the one of ε-proper efficiency. It is transitive, so one pass leaves no point beaten.
    """
    objectives = len(front.ideal)
    for slot in range(trial_slot(front)):
        for other in range(trial_slot(front)):
            total, worst = 0.0, -1.0
            for i in range(objectives):
                change = normalised(front, other, i) - normalised(front, slot, i)
                total, worst = total + change, max(worst, change)
            beaten = total < 0 and (1 - epsilon) * worst + epsilon * total <= 0
            if beaten or (other < slot and _same(front, other, slot)):
                move(front, other, slot)
