"""One point of the front, followed from one problem to the next: the solver of online MPC.

It selects as a library does, but solves only the scalar minima and the point itself, each from its last solution.
"""

from typing import Any, NamedTuple

from ...codegen.jit import helper, jit
from ...codegen.reference import by_reference
from ...codegen.vectors import copy, fill
from ...common.checks import Floats
from ..solvers.newton import Newton
from .minima import aim_at_minimum, aim_at_weights, find_feasible, normalise
from .partial_front import EMPTY, FEASIBLE, PartialFront, Plan, improve, move, normalised, trial_slot
from .reference_points import aim
from .scales import measure_scales

_CHOSEN = 1  # the slot of the selected point
_DEPTH = 0.6  # of the line of targets, below the line between the two minima


class WarmStart(NamedTuple):
    """The last solutions: a row for each objective's minimum, then one for the selected point."""

    controls: Floats
    duals: Floats
    search: Floats  # the last target's place on its line, less the position asked for


@helper
def follow(backend: Any, front: PartialFront, plan: Plan, warm: WarmStart, goal: Floats) -> int:
    """Update `warm` for the backend's present node, and return the status of the selected point.

    `goal` holds weights if the plan is weighted; else with two objectives a position, and with more a target.
    """
    last = len(plan.minima)
    measure_scales(backend, front)
    copy(warm.controls[last], front.first_start)
    if not find_feasible(backend, front, plan):
        copy(front.controls[0], warm.controls[last])
        return front.statuses[0]
    for slot in range(1, trial_slot(front)):
        front.statuses[slot] = EMPTY
    move(front, 0, _CHOSEN)

    if plan.weighted:
        aim_at_weights(front, goal)
        _resume(backend, front, warm, last, _CHOSEN)
    else:
        for objective in range(last):
            aim_at_minimum(front, objective)
            move(front, _CHOSEN, plan.minima[objective])
            _resume(backend, front, warm, objective, plan.minima[objective])
        only = normalise(front, plan)
        if only >= 0 or (last == 2 and goal[0] in (0.0, 1.0)):
            move(front, only if only >= 0 else plan.minima[int(goal[0])], _CHOSEN)
            _remember(front, warm, last, _CHOSEN)
        elif last == 2:
            _find_position(backend, front, warm, goal[0])
        else:
            for objective in range(last):
                aim(front, objective, goal[objective])
            _resume(backend, front, warm, last, _CHOSEN)
    return front.statuses[_CHOSEN]


@helper
def _resume(backend: Any, front: PartialFront, warm: WarmStart, row: int, slot: int) -> None:
    """Solve the present goal from a row of the warm start, or failing that from the feasible control in `slot`."""
    trial = trial_slot(front)
    copy(warm.controls[row], front.controls[trial])
    copy(warm.duals[row], front.duals[trial])
    front.statuses[slot] = FEASIBLE
    if not improve(backend, front, slot):
        move(front, slot, trial)
        fill(front.duals[trial], 0.0)
        improve(backend, front, slot)
    _remember(front, warm, row, slot)


@helper
def _remember(front: PartialFront, warm: WarmStart, row: int, slot: int) -> None:
    copy(front.controls[slot], warm.controls[row])
    copy(front.duals[slot], warm.duals[row])


@helper
def _find_position(backend: Any, front: PartialFront, warm: WarmStart, position: float) -> None:
    """Slide the target along its line, by the secant rule within a bracket, until the point is at `position`."""
    low, high = -_DEPTH, 1 + _DEPTH
    place = min(high, max(low, position + warm.search[0]))
    previous, previous_error = (low, -position) if position < 0.5 else (high, 1 - position)
    for _ in range(6):
        aim(front, 0, place - _DEPTH)
        aim(front, 1, 1 - place - _DEPTH)
        _resume(backend, front, warm, 2, _CHOSEN)
        error = (1 + normalised(front, _CHOSEN, 0) - normalised(front, _CHOSEN, 1)) / 2 - position
        if abs(error) < 2e-4 + 5e-3 * min(position, 1 - position):
            break
        low, high = (place, high) if error < 0 else (low, place)
        secant = place - error * (place - previous) / (error - previous_error) if error != previous_error else low
        previous, previous_error, place = place, error, secant if low < secant < high else (low + high) / 2
    warm.search[0] = place - position


@jit
def follow_natively(newton: Newton, front: PartialFront, plan: Plan, warm: WarmStart, goal: Floats) -> int:
    return follow(by_reference(newton), by_reference(front), by_reference(plan), by_reference(warm), goal)
