"""Steps 2 and 3 of Algorithm 2: the points nearest to targets beyond the front."""

import math
from typing import Any

from ...codegen.jit import helper, inlined
from ...codegen.vectors import largest_difference
from ...common.checks import Floats
from .partial_front import FEASIBLE, PartialFront, Plan, improve, move, normalised, solve_trial, trial_slot, value_of

_WIDE_GAP = 3.0  # times the spacing that evenly spread points would have
_CLEARLY_LOWER = 1 - 1e-6  # times the goal's value: another branch, and no rounding
_SMOOTH = 0.5  # the most that a difference of the controls may be of the one an order lower
_LEAST_JUMP, _JUMP_RATIO = 0.05, 3.0  # in a scaled control, beyond that many times the last change
_MARGIN = 0.02  # of a gap: how far its target lies beyond the chord, and a new point at least from both ends
_ATTAINED = 1e-6  # of the gap's square: a goal this low has reached its target


@helper
def aim(front: PartialFront, objective: int, target: float) -> None:
    """Set one component of the target, given in normalised units."""
    front.goal.weights[objective] = 0.0
    front.goal.scales[objective] = 1 / front.span[objective]
    front.goal.target[objective] = front.ideal[objective] + target * front.span[objective]


@helper
def predict(front: PartialFront, previous: int, last: int, stretch: float) -> None:
    """Start the trial on the line through two solutions, `stretch` of their distance beyond the last."""
    trial = trial_slot(front)
    move(front, last, trial)
    for j in range(front.controls.shape[1]):
        value = front.controls[last, j] + stretch * (front.controls[last, j] - front.controls[previous, j])
        front.controls[trial, j] = min(1.0, max(-1.0, value))
    for j in range(front.path_size):
        front.feedback[trial, j] += stretch * (front.feedback[last, j] - front.feedback[previous, j])


@helper
def _aim_at_slot(front: PartialFront, plan: Plan, slot: int) -> None:
    for i in range(len(front.ideal)):
        aim(front, i, plan.targets[slot, i])


@helper
def sweep(backend: Any, front: PartialFront, plan: Plan) -> None:
    """Solve for every target from its neighbour; then, backwards, from wherever another branch may lie."""
    trial, two = trial_slot(front), len(front.ideal) == 2
    for slot in plan.order:
        _aim_at_slot(front, plan, slot)
        parent = plan.parents[slot]
        _extrapolate(front, parent, _smooth_run(front, parent) if two else 1)
        move(front, parent, slot)
        front.statuses[slot] = FEASIBLE  # the neighbour stands in if the solve fails
        improve(backend, front, slot)

    for index in range(len(plan.order) - 1, -1, -1):
        slot = plan.order[index]
        _aim_at_slot(front, plan, slot)
        best, best_value = slot, value_of(front, slot) * _CLEARLY_LOWER
        for other in range(trial):
            if value_of(front, other) < best_value:
                best, best_value = other, value_of(front, other)
        if best == slot and two and _jumps(front, slot + 1, slot, slot - 1):
            best = slot + 1
        if best != slot:
            move(front, best, trial)
            improve(backend, front, slot)


@helper
def _smooth_run(front: PartialFront, last: int) -> int:
    """How many solutions up to `last`, at most four, lie on one smooth curve."""
    if last < 2 or _jumps(front, last, last - 1, last - 2):
        return 1
    run, controls = 2, front.controls
    for order in range(2, min(last, 3) + 1):
        # A further point helps if its difference is well below the one before; at a kink it is not.
        lower = higher = 0.0
        for j in range(controls.shape[1]):
            lower = max(lower, abs(_difference(controls, last, j, order - 1)))
            higher = max(higher, abs(_difference(controls, last, j, order)))
        if higher > _SMOOTH * lower:
            break
        run += 1
    return run


@inlined
def _difference(values: Floats, last: int, column: int, order: int) -> float:
    """The backward difference of that order, from 1 to 3, at row `last`."""
    first = values[last, column] - values[last - 1, column]
    if order == 1:
        return first
    before = values[last - 1, column] - values[last - 2, column]
    if order == 2:
        return first - before
    return first - 2 * before + (values[last - 2, column] - values[last - 3, column])


@helper
def _extrapolate(front: PartialFront, last: int, run: int) -> None:
    """Start the trial on the polynomial through the last `run` solutions, one step on."""
    trial = trial_slot(front)
    move(front, last, trial)
    for order in range(1, run):
        for j in range(front.controls.shape[1]):
            front.controls[trial, j] += _difference(front.controls, last, j, order)
        for j in range(front.path_size):
            front.feedback[trial, j] += _difference(front.feedback, last, j, order)
        for j in range(front.duals.shape[1]):
            if front.duals[last, j] * front.duals[last - run + 1, j] > 0:
                change = _difference(front.duals, last, j, order)
                front.duals[trial, j] += change if abs(change) < abs(front.duals[trial, j]) else 0.0
    for j in range(front.controls.shape[1]):
        before, clipped = front.controls[last, j], min(1.0, max(-1.0, front.controls[trial, j]))
        front.controls[trial, j] = before if abs(before) == 1 else clipped  # one on its bound stays there


@helper
def _jumps(front: PartialFront, slot: int, last: int, previous: int) -> bool:
    """Whether the controls change far more from `last` to `slot` than they did on the way to `last`."""
    change = largest_difference(front.controls[slot], front.controls[last])
    return change > _LEAST_JUMP + _JUMP_RATIO * largest_difference(front.controls[last], front.controls[previous])


@helper
def distance(front: PartialFront, a: int, b: int) -> float:
    return math.hypot(
        normalised(front, a, 0) - normalised(front, b, 0), normalised(front, a, 1) - normalised(front, b, 1)
    )


@helper
def solve_between(backend: Any, front: PartialFront, left: int, right: int, share: float) -> bool:
    """Solve the trial for a point about `share` of the way between two. Says whether one lies there.

    A target just beyond the chord reaches a concave front. If the front is convex there, that target can
    be attained, and the corner of the two points serves instead.
    """
    trial, gap = trial_slot(front), distance(front, left, right)
    for attempt in range(2):
        for i in range(2):
            a, b = normalised(front, left, i), normalised(front, right, i)
            aim(front, i, a + share * (b - a) - _MARGIN * gap if attempt == 0 else min(a, b))
        predict(front, right, left, -share)
        solve_trial(backend, front)
        if value_of(front, trial) > _ATTAINED * gap**2:
            break
    inside = front.objectives[left, 0] < front.objectives[trial, 0] < front.objectives[right, 0]
    inside &= front.objectives[left, 1] > front.objectives[trial, 1] > front.objectives[right, 1]
    new = min(distance(front, left, trial), distance(front, trial, right)) > _MARGIN * gap
    return front.statuses[trial] <= FEASIBLE and inside and new


@helper
def fill_gaps(backend: Any, front: PartialFront, count: int) -> int:
    """Distant targets all miss a concave stretch: spend free slots, then crowded points, on wide gaps.

    Returns the new count.
    """
    slots = trial_slot(front)
    wide = _WIDE_GAP * math.sqrt(2) / (slots - 1)
    for slot in range(slots):
        front.closed[slot] = False
    for _ in range(2 * slots):
        left, widest = -1, wide
        for slot in range(count - 1):
            if not front.closed[slot] and distance(front, slot, slot + 1) > widest:
                left, widest = slot, distance(front, slot, slot + 1)
        if left < 0:
            break
        if not solve_between(backend, front, left, left + 1, 0.5):
            front.closed[left] = True
            continue
        if count == slots:
            crowded = _most_crowded(front, count, wide)
            if crowded < 0:
                break
            for slot in range(crowded, count - 1):
                move(front, slot + 1, slot)
                front.closed[slot] = front.closed[slot + 1]
            left, count = left - (crowded < left), count - 1
        for slot in range(count, left + 1, -1):
            move(front, slot - 1, slot)
            front.closed[slot] = front.closed[slot - 1]
        move(front, slots, left + 1)
        front.closed[left + 1] = False
        count += 1
    return count


@helper
def _most_crowded(front: PartialFront, count: int, wide: float) -> int:
    """The inner point whose neighbours are closest together, if less than `wide` apart; else -1."""
    crowded = -1
    for slot in range(1, count - 1):
        if distance(front, slot - 1, slot + 1) < wide:
            crowded, wide = slot, distance(front, slot - 1, slot + 1)
    return crowded
