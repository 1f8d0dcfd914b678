"""Step 1 of Algorithm 2: a feasible control, and the minimum of each objective alone."""

import math
from typing import Any

from ...codegen.jit import helper
from ...codegen.vectors import copy, dot, fill, largest_difference
from ...common.checks import Floats
from ..solvers.scalar import evaluate, goal_value
from .partial_front import (
    EMPTY,
    FEASIBLE,
    PartialFront,
    Plan,
    improve,
    load_start,
    move,
    point_at,
    solve_trial,
    trial_slot,
)

_TIE_BREAK = 1e-7  # the other objectives' weight: of equally good minima, it picks the undominated one
_DIVERGED = 20.0  # times the goal's least value, or its scale
_CLEARLY_LESS = 0.999  # times the least violation so far. Of starts that end alike, the first stays
_SAME_CONTROLS = 1e-9
_SCALE_RESOLUTION, _VALUE_RESOLUTION = 1e-8, 1e-11  # objectives are equal within these shares of their scale and value
BETTER_MINIMUM = 1e-6  # of an objective's scale: a gain that shows another local minimum

# An objective's scale is replaced by a multiple of its size at the minima, if that is a tiny share of it.
_NEW_SCALE, _NEGLIGIBLE, _WORTH_RESCALING = 10.0, 1e-5, 1e-2  # the last is for the new scale, among weighted sums
_OVERFLOWED = 1e-40  # a share that no rounding of a zero explains
_MOST_RESCALINGS, _MOST_WEIGHTED_RESCALINGS = 8, 3


@helper
def restart_from(front: PartialFront, slot: int) -> None:
    """Start the trial at a slot's controls, without its multipliers."""
    move(front, slot, trial_slot(front))
    fill(front.duals[trial_slot(front)], 0.0)


@helper
def _start_count(front: PartialFront, plan: Plan) -> int:
    """Where the node has a first start of its own, the plan's first comes last."""
    return len(plan.starts) + (largest_difference(front.first_start, plan.starts[0]) > 0)


@helper
def find_feasible(backend: Any, front: PartialFront, plan: Plan) -> bool:
    """Put a feasible control into slot 0, or failing that the least violating one."""
    trial = trial_slot(front)
    fill(front.goal.weights, 0.0)
    fill(front.goal.scales, 0.0)
    for i in range(len(plan.starts)):
        load_start(front, plan.starts[i] if i else front.first_start)
        if i == 0:
            copy(front.first_feedback, front.feedback[trial])
        solve_trial(backend, front)
        if i == 0 or front.violations[trial] < _CLEARLY_LESS * front.violations[0] or front.statuses[trial] <= FEASIBLE:
            move(front, trial, 0)
        if front.statuses[0] <= FEASIBLE:
            front.statuses[0] = FEASIBLE  # feasible, but the minimum of nothing yet
            return True
    return False


@helper
def aim_at_minimum(front: PartialFront, objective: int) -> None:
    fill(front.goal.scales, 0.0)
    for i in range(len(front.ideal)):
        front.goal.weights[i] = (1.0 if i == objective else _TIE_BREAK) / front.scales.objectives[i]


@helper
def find_minima(backend: Any, front: PartialFront, plan: Plan, warm: bool) -> None:
    """Fill the slots of the minima, given a feasible control in slot 0.

    If `warm`, `front.guesses` is tried first, and the plan's starts only where that fails.
    """
    for slot in range(1, trial_slot(front)):
        front.statuses[slot] = EMPTY
    # Backwards, so that slot 0 keeps the feasible control for as long as it is needed.
    for objective in range(len(plan.minima) - 1, -1, -1):
        slot = plan.minima[objective]
        aim_at_minimum(front, objective)
        move(front, 0, slot)
        if warm:
            load_start(front, front.guesses[objective])
            if improve(backend, front, slot) and front.statuses[slot] < FEASIBLE:
                continue
        # The feasible control takes the place of the first start, from which it came.
        for i in range(_start_count(front, plan)):
            if i:
                load_start(front, plan.starts[i % len(plan.starts)])
            else:
                restart_from(front, 0)
            if i and plan.screens_starts and front.statuses[slot] < FEASIBLE and diverges(backend, front, plan, slot):
                continue
            improve(backend, front, slot)
            if front.statuses[slot] < FEASIBLE:
                copy(front.controls[slot], front.goal.found)
        fill(front.goal.found, math.nan)


@helper
def diverges(backend: Any, front: PartialFront, plan: Plan, slot: int) -> bool:
    """Whether the trial's start leaves the constraints, or the minimum in `slot`, too far behind to come back."""
    trial, constraints = point_at(front, trial_slot(front)), front.constraints[1]
    evaluate(backend, trial, constraints)
    best = goal_value(front.goal, front.objectives[slot])
    diverged = not goal_value(front.goal, trial.objectives) - best <= _DIVERGED * max(abs(best), 1.0)
    for row in plan.path_limits:
        diverged |= not constraints[row] <= front.scales.constraints[row]
    return diverged


@helper
def rescale_minima(backend: Any, front: PartialFront, plan: Plan) -> None:
    """Solve again, to a finer scale, while the objectives at the minima are far smaller than the probes made them.

    The probes throw an unstable plant far off, and a tolerance on their scale would swallow the whole front.
    """
    for _ in range(_MOST_RESCALINGS):
        spread, fullest, finer = 0.0, 0.0, False
        for i in range(len(plan.minima)):
            spread = max(spread, largest_difference(front.controls[plan.minima[i]], front.controls[0]))
            fullest = max(fullest, _size_at_minima(front, plan, i) / front.scales.objectives[i])
        for i in range(len(plan.minima)):
            size = _size_at_minima(front, plan, i)
            negligible = _NEGLIGIBLE
            # Equal minima are true ones if all objectives vanish there. If only some do, their scales hid them.
            if spread <= _SAME_CONTROLS:
                negligible *= min(1.0, fullest) if size > 0 else 0.0
            if size < negligible * front.scales.objectives[i]:
                overflowed = 0 < size < _OVERFLOWED * front.scales.objectives[i]
                least = 0.0 if overflowed else _SCALE_RESOLUTION * front.scales.objectives[i]
                front.scales.objectives[i], finer = max(_NEW_SCALE * size, least), True
        if not finer:
            break
        for objective in range(len(plan.minima)):
            aim_at_minimum(front, objective)
            for slot in plan.minima:
                restart_from(front, slot)
                improve(backend, front, plan.minima[objective])


@helper
def _size_at_minima(front: PartialFront, plan: Plan, objective: int) -> float:
    size = 0.0
    for slot in plan.minima:
        size = max(size, abs(front.objectives[slot, objective]))
    return size


@helper
def revise_minima(backend: Any, front: PartialFront, plan: Plan) -> bool:
    """Where a point beats a supposed minimum, that was a local one: solve again. Says whether any changed."""
    changed, trial = False, trial_slot(front)
    for objective in range(len(plan.minima)):
        slot = best = plan.minima[objective]
        for other in range(trial):
            is_lower = front.objectives[other, objective] < front.objectives[best, objective]
            if front.statuses[other] <= FEASIBLE and is_lower:
                best = other
        gain = front.objectives[slot, objective] - front.objectives[best, objective]
        if gain > BETTER_MINIMUM * front.scales.objectives[objective]:
            aim_at_minimum(front, objective)
            move(front, best, slot)
            move(front, best, trial)
            improve(backend, front, slot)
            changed = True
    return changed


@helper
def normalise(front: PartialFront, plan: Plan) -> int:
    """Set the ideal and the span. Returns the slot of a minimum that is best in every objective, or -1."""
    for i in range(len(plan.minima)):
        low, high = math.inf, -math.inf
        for slot in plan.minima:
            low, high = min(low, front.objectives[slot, i]), max(high, front.objectives[slot, i])
        front.ideal[i], front.span[i] = low, max(high - low, _resolution(front, i, low))
    for slot in plan.minima:
        best_in_all = True
        for i in range(len(plan.minima)):
            best_in_all &= front.objectives[slot, i] - front.ideal[i] < _resolution(front, i, front.ideal[i])
        if best_in_all:
            return slot
    return -1


@helper
def _resolution(front: PartialFront, objective: int, value: float) -> float:
    return _SCALE_RESOLUTION * front.scales.objectives[objective] + _VALUE_RESOLUTION * abs(value)


@helper
def aim_at_weights(front: PartialFront, weights: Floats) -> None:
    fill(front.goal.scales, 0.0)
    size = dot(weights, front.scales.objectives)
    for i in range(len(weights)):
        front.goal.weights[i] = weights[i] / size if weights[i] > 0 else _TIE_BREAK / front.scales.objectives[i]


@helper
def find_weighted_minima(backend: Any, front: PartialFront, plan: Plan, warm: bool) -> None:
    """Fill each slot with the minimum of its weighted sum, from the one before; slot 0 holds a feasible control."""
    for slot in range(trial_slot(front)):
        aim_at_weights(front, plan.targets[slot])
        move(front, max(slot - 1, 0), slot)
        move(front, slot, trial_slot(front))
        front.statuses[slot] = FEASIBLE
        if warm and slot == 0:
            load_start(front, front.guesses[0])
        improve(backend, front, slot)
        if front.statuses[slot] == FEASIBLE or (slot == 0 and not warm):
            for i in range(1, _start_count(front, plan)):
                load_start(front, plan.starts[i % len(plan.starts)])
                improve(backend, front, slot)


@helper
def rescale_weighted_minima(backend: Any, front: PartialFront, plan: Plan) -> None:
    """As `rescale_minima`. The probes may have run into a steep cost, such as the price of a soft constraint."""
    slots, scales, finer = trial_slot(front), front.scales.objectives, front.span
    for _ in range(_MOST_WEIGHTED_RESCALINGS):
        for i in range(len(scales)):
            low, high = math.inf, -math.inf
            for slot in range(slots):
                low, high = min(low, front.objectives[slot, i]), max(high, front.objectives[slot, i])
            finer[i] = _NEW_SCALE * (high - low if high - low > _resolution(front, i, low) else abs(low))
            if not 0 < finer[i] < _WORTH_RESCALING * scales[i]:
                return
        copy(finer, scales)
        for slot in range(slots):
            aim_at_weights(front, plan.targets[slot])
            restart_from(front, slot)
            improve(backend, front, slot)
