"""One point of the front, followed from one problem to the next: the solver of online MPC.

It selects as a library does, but solves only the scalar minima and the point itself, each from its last solution.
"""

from typing import Any, NamedTuple

from .._checks import Floats
from ..codegen.jit import helper, jit
from ..codegen.reference import by_reference
from .minima import aim_at_minimum, aim_at_weights, find_feasible, normalise
from .newton import Newton
from .reference_points import aim
from .scales import measure_scales
from .sheet import EMPTY, FEASIBLE, Plan, Sheet, improve, move, normalised, trial_slot
from .vectors import copy, fill

_CHOSEN = 1  # the slot of the selected point
_DEPTH = 0.6  # of the line of targets, below the line between the two minima


class Trail(NamedTuple):
    """The last solutions: a row for each objective's minimum, then one for the selected point."""

    controls: Floats
    duals: Floats
    search: Floats  # the last target's place on its line, less the position asked for


@helper
def follow(backend: Any, sheet: Sheet, plan: Plan, trail: Trail, goal: Floats) -> int:
    """Update `trail` for the backend's present node, and return the status of the selected point.

    `goal` holds weights if the plan is weighted; else with two objectives a position, and with more a target.
    """
    last = len(plan.minima)
    measure_scales(backend, sheet)
    copy(trail.controls[last], sheet.first_start)
    if not find_feasible(backend, sheet, plan):
        copy(sheet.controls[0], trail.controls[last])
        return sheet.statuses[0]
    for slot in range(1, trial_slot(sheet)):
        sheet.statuses[slot] = EMPTY
    move(sheet, 0, _CHOSEN)

    if plan.weighted:
        aim_at_weights(sheet, goal)
        _resume(backend, sheet, trail, last, _CHOSEN)
    else:
        for objective in range(last):
            aim_at_minimum(sheet, objective)
            move(sheet, _CHOSEN, plan.minima[objective])
            _resume(backend, sheet, trail, objective, plan.minima[objective])
        only = normalise(sheet, plan)
        if only >= 0 or (last == 2 and goal[0] in (0.0, 1.0)):
            move(sheet, only if only >= 0 else plan.minima[int(goal[0])], _CHOSEN)
            _remember(sheet, trail, last, _CHOSEN)
        elif last == 2:
            _find_position(backend, sheet, trail, goal[0])
        else:
            for objective in range(last):
                aim(sheet, objective, goal[objective])
            _resume(backend, sheet, trail, last, _CHOSEN)
    return sheet.statuses[_CHOSEN]


@helper
def _resume(backend: Any, sheet: Sheet, trail: Trail, row: int, slot: int) -> None:
    """Solve the present goal from a row of the trail, or failing that from the feasible control in `slot`."""
    trial = trial_slot(sheet)
    copy(trail.controls[row], sheet.controls[trial])
    copy(trail.duals[row], sheet.duals[trial])
    sheet.statuses[slot] = FEASIBLE
    if not improve(backend, sheet, slot):
        move(sheet, slot, trial)
        fill(sheet.duals[trial], 0.0)
        improve(backend, sheet, slot)
    _remember(sheet, trail, row, slot)


@helper
def _remember(sheet: Sheet, trail: Trail, row: int, slot: int) -> None:
    copy(sheet.controls[slot], trail.controls[row])
    copy(sheet.duals[slot], trail.duals[row])


@helper
def _find_position(backend: Any, sheet: Sheet, trail: Trail, position: float) -> None:
    """Slide the target along its line, by the secant rule within a bracket, until the point is at `position`."""
    low, high = -_DEPTH, 1 + _DEPTH
    place = min(high, max(low, position + trail.search[0]))
    previous, previous_error = (low, -position) if position < 0.5 else (high, 1 - position)
    for _ in range(6):
        aim(sheet, 0, place - _DEPTH)
        aim(sheet, 1, 1 - place - _DEPTH)
        _resume(backend, sheet, trail, 2, _CHOSEN)
        error = (1 + normalised(sheet, _CHOSEN, 0) - normalised(sheet, _CHOSEN, 1)) / 2 - position
        if abs(error) < 2e-4 + 5e-3 * min(position, 1 - position):
            break
        low, high = (place, high) if error < 0 else (low, place)
        secant = place - error * (place - previous) / (error - previous_error) if error != previous_error else low
        previous, previous_error, place = place, error, secant if low < secant < high else (low + high) / 2
    trail.search[0] = place - position


@jit
def follow_natively(newton: Newton, sheet: Sheet, plan: Plan, trail: Trail, goal: Floats) -> int:
    return follow(by_reference(newton), by_reference(sheet), by_reference(plan), by_reference(trail), goal)
