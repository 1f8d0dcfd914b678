"""Steps 2 and 3 of Algorithm 2: the points nearest to targets beyond the front."""

import math
from typing import Any

from .._checks import Floats
from ..codegen.jit import helper, inlined
from .sheet import FEASIBLE, Plan, Sheet, improve, move, normalised, solve_trial, trial_slot, value_of
from .vectors import largest_difference

_WIDE_GAP = 3.0  # times the spacing that evenly spread points would have


@helper
def aim(sheet: Sheet, objective: int, target: float) -> None:
    """Set one component of the target, given in normalised units."""
    sheet.goal.weights[objective] = 0.0
    sheet.goal.scales[objective] = 1 / sheet.span[objective]
    sheet.goal.target[objective] = sheet.ideal[objective] + target * sheet.span[objective]


@helper
def predict(sheet: Sheet, previous: int, last: int, stretch: float) -> None:
    """Start the trial on the line through two solutions, `stretch` of their distance beyond the last."""
    trial = trial_slot(sheet)
    move(sheet, last, trial)
    for j in range(sheet.controls.shape[1]):
        value = sheet.controls[last, j] + stretch * (sheet.controls[last, j] - sheet.controls[previous, j])
        sheet.controls[trial, j] = min(1.0, max(-1.0, value))


@helper
def _aim_at_slot(sheet: Sheet, plan: Plan, slot: int) -> None:
    for i in range(len(sheet.ideal)):
        aim(sheet, i, plan.targets[slot, i])


@helper
def sweep(backend: Any, sheet: Sheet, plan: Plan) -> None:
    """Solve for every target from its neighbour; then, backwards, from wherever another branch may lie."""
    trial, two = trial_slot(sheet), len(sheet.ideal) == 2
    for slot in plan.order:
        _aim_at_slot(sheet, plan, slot)
        parent = plan.parents[slot]
        _extrapolate(sheet, parent, _smooth_run(sheet, parent) if two else 1)
        move(sheet, parent, slot)
        sheet.statuses[slot] = FEASIBLE  # the neighbour stands in if the solve fails
        improve(backend, sheet, slot)

    for index in range(len(plan.order) - 1, -1, -1):
        slot = plan.order[index]
        _aim_at_slot(sheet, plan, slot)
        best, best_value = slot, value_of(sheet, slot) * (1 - 1e-6)
        for other in range(trial):
            if value_of(sheet, other) < best_value:
                best, best_value = other, value_of(sheet, other)
        if best == slot and two and _jumps(sheet, slot + 1, slot, slot - 1):
            best = slot + 1
        if best != slot:
            move(sheet, best, trial)
            improve(backend, sheet, slot)


@helper
def _smooth_run(sheet: Sheet, last: int) -> int:
    """How many solutions up to `last`, at most four, lie on one smooth curve."""
    if last < 2 or _jumps(sheet, last, last - 1, last - 2):
        return 1
    run, controls = 2, sheet.controls
    for order in range(2, min(last, 3) + 1):
        # A further point helps if its difference is well below the one before; at a kink it is not.
        lower = higher = 0.0
        for j in range(controls.shape[1]):
            lower = max(lower, abs(_difference(controls, last, j, order - 1)))
            higher = max(higher, abs(_difference(controls, last, j, order)))
        if higher > 0.5 * lower:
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
def _extrapolate(sheet: Sheet, last: int, run: int) -> None:
    """Start the trial on the polynomial through the last `run` solutions, one step on."""
    trial = trial_slot(sheet)
    move(sheet, last, trial)
    for order in range(1, run):
        for j in range(sheet.controls.shape[1]):
            sheet.controls[trial, j] += _difference(sheet.controls, last, j, order)
        for j in range(sheet.duals.shape[1]):
            if sheet.duals[last, j] * sheet.duals[last - run + 1, j] > 0:
                change = _difference(sheet.duals, last, j, order)
                sheet.duals[trial, j] += change if abs(change) < abs(sheet.duals[trial, j]) else 0.0
    for j in range(sheet.controls.shape[1]):
        on_bound = abs(sheet.controls[last, j]) == 1
        sheet.controls[trial, j] = (
            sheet.controls[last, j] if on_bound else min(1.0, max(-1.0, sheet.controls[trial, j]))
        )


@helper
def _jumps(sheet: Sheet, slot: int, last: int, previous: int) -> bool:
    """Whether the controls change far more from `last` to `slot` than they did on the way to `last`."""
    change = largest_difference(sheet.controls[slot], sheet.controls[last])
    return change > 0.05 + 3 * largest_difference(sheet.controls[last], sheet.controls[previous])


@helper
def distance(sheet: Sheet, a: int, b: int) -> float:
    return math.hypot(
        normalised(sheet, a, 0) - normalised(sheet, b, 0), normalised(sheet, a, 1) - normalised(sheet, b, 1)
    )


@helper
def solve_between(backend: Any, sheet: Sheet, left: int, right: int, share: float) -> bool:
    """Solve the trial for a point about `share` of the way between two. Says whether one lies there.

    A target just beyond the chord reaches a concave front. If the front is convex there, that target can
    be attained, and the corner of the two points serves instead.
    """
    trial, gap = trial_slot(sheet), distance(sheet, left, right)
    for attempt in range(2):
        for i in range(2):
            a, b = normalised(sheet, left, i), normalised(sheet, right, i)
            aim(sheet, i, a + share * (b - a) - 0.02 * gap if attempt == 0 else min(a, b))
        predict(sheet, right, left, -share)
        solve_trial(backend, sheet)
        if value_of(sheet, trial) > 1e-6 * gap**2:
            break
    inside = sheet.objectives[left, 0] < sheet.objectives[trial, 0] < sheet.objectives[right, 0]
    inside &= sheet.objectives[left, 1] > sheet.objectives[trial, 1] > sheet.objectives[right, 1]
    new = min(distance(sheet, left, trial), distance(sheet, trial, right)) > 0.02 * gap
    return sheet.statuses[trial] <= FEASIBLE and inside and new


@helper
def fill_gaps(backend: Any, sheet: Sheet, count: int) -> int:
    """Distant targets all miss a concave stretch: spend free slots, then crowded points, on wide gaps.

    Returns the new count.
    """
    slots = trial_slot(sheet)
    wide = _WIDE_GAP * math.sqrt(2) / (slots - 1)
    for slot in range(slots):
        sheet.closed[slot] = False
    for _ in range(2 * slots):
        left, widest = -1, wide
        for slot in range(count - 1):
            if not sheet.closed[slot] and distance(sheet, slot, slot + 1) > widest:
                left, widest = slot, distance(sheet, slot, slot + 1)
        if left < 0:
            break
        if not solve_between(backend, sheet, left, left + 1, 0.5):
            sheet.closed[left] = True
            continue
        if count == slots:
            crowded = _most_crowded(sheet, count, wide)
            if crowded < 0:
                break
            for slot in range(crowded, count - 1):
                move(sheet, slot + 1, slot)
                sheet.closed[slot] = sheet.closed[slot + 1]
            left, count = left - (crowded < left), count - 1
        for slot in range(count, left + 1, -1):
            move(sheet, slot - 1, slot)
            sheet.closed[slot] = sheet.closed[slot - 1]
        move(sheet, slots, left + 1)
        sheet.closed[left + 1] = False
        count += 1
    return count


@helper
def _most_crowded(sheet: Sheet, count: int, wide: float) -> int:
    """The inner point whose neighbours are closest together, if less than `wide` apart; else -1."""
    crowded = -1
    for slot in range(1, count - 1):
        if distance(sheet, slot - 1, slot + 1) < wide:
            crowded, wide = slot, distance(sheet, slot - 1, slot + 1)
    return crowded
