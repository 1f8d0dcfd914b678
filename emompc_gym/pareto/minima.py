"""Step 1 of Algorithm 2: a feasible control, and the minimum of each objective alone."""

import math
from typing import Any

from .._checks import Floats
from ..codegen.jit import helper
from .sheet import EMPTY, FEASIBLE, Plan, Sheet, improve, move, solve_trial, trial_slot
from .vectors import copy, dot, fill, largest_difference

_TIE_BREAK = 1e-7  # the other objectives' weight: of equally good minima, it picks the undominated one


@helper
def _load_start(sheet: Sheet, start: Floats) -> None:
    copy(start, sheet.controls[trial_slot(sheet)])
    fill(sheet.duals[trial_slot(sheet)], 0.0)


@helper
def _start_count(sheet: Sheet, plan: Plan) -> int:
    """Where the node has a first start of its own, the plan's first comes last."""
    return len(plan.starts) + (largest_difference(sheet.first_start, plan.starts[0]) > 0)


@helper
def find_feasible(backend: Any, sheet: Sheet, plan: Plan) -> bool:
    """Put a feasible control into slot 0, or failing that the least violating one."""
    trial = trial_slot(sheet)
    fill(sheet.goal.weights, 0.0)
    fill(sheet.goal.scales, 0.0)
    for i in range(len(plan.starts)):
        _load_start(sheet, plan.starts[i] if i else sheet.first_start)
        solve_trial(backend, sheet)
        if i == 0 or sheet.violations[trial] < 0.999 * sheet.violations[0] or sheet.statuses[trial] <= FEASIBLE:
            move(sheet, trial, 0)
        if sheet.statuses[0] <= FEASIBLE:
            sheet.statuses[0] = FEASIBLE  # feasible, but the minimum of nothing yet
            return True
    return False


@helper
def aim_at_minimum(sheet: Sheet, objective: int) -> None:
    fill(sheet.goal.scales, 0.0)
    for i in range(len(sheet.ideal)):
        sheet.goal.weights[i] = (1.0 if i == objective else _TIE_BREAK) / sheet.scales.objectives[i]


@helper
def find_minima(backend: Any, sheet: Sheet, plan: Plan, warm: bool) -> None:
    """Fill the slots of the minima, given a feasible control in slot 0.

    If `warm`, `sheet.guesses` is tried first, and the plan's starts only where that fails.
    """
    for slot in range(1, trial_slot(sheet)):
        sheet.statuses[slot] = EMPTY
    # Backwards, so that slot 0 keeps the feasible control for as long as it is needed.
    for objective in range(len(plan.minima) - 1, -1, -1):
        slot = plan.minima[objective]
        aim_at_minimum(sheet, objective)
        move(sheet, 0, slot)
        if warm:
            _load_start(sheet, sheet.guesses[objective])
            if improve(backend, sheet, slot) and sheet.statuses[slot] < FEASIBLE:
                continue
        # The feasible control takes the place of the first start, from which it came.
        for i in range(_start_count(sheet, plan)):
            _load_start(sheet, plan.starts[i % len(plan.starts)] if i else sheet.controls[0])
            improve(backend, sheet, slot)
            if sheet.statuses[slot] < FEASIBLE:
                copy(sheet.controls[slot], sheet.goal.found)
        fill(sheet.goal.found, math.nan)


@helper
def sharpen_minima(backend: Any, sheet: Sheet, plan: Plan) -> None:
    """Solve again, to a finer scale, while the objectives at the minima are far smaller than the probes made them.

    The probes throw an unstable plant far off, and a tolerance on their scale would swallow the whole front.
    """
    for _ in range(8):
        spread, fullest, finer = 0.0, 0.0, False
        for i in range(len(plan.minima)):
            spread = max(spread, largest_difference(sheet.controls[plan.minima[i]], sheet.controls[0]))
            fullest = max(fullest, _size_at_minima(sheet, plan, i) / sheet.scales.objectives[i])
        for i in range(len(plan.minima)):
            size = _size_at_minima(sheet, plan, i)
            negligible = 1e-5
            # Equal minima are true ones if all objectives vanish there. If only some do, those went unheard.
            if spread <= 1e-9:
                negligible *= min(1.0, fullest) if size > 0 else 0.0
            if size < negligible * sheet.scales.objectives[i]:
                overflowed = 0 < size < 1e-40 * sheet.scales.objectives[i]  # which no rounding of a zero explains
                least = 0.0 if overflowed else 1e-8 * sheet.scales.objectives[i]
                sheet.scales.objectives[i], finer = max(10 * size, least), True
        if not finer:
            break
        for objective in range(len(plan.minima)):
            aim_at_minimum(sheet, objective)
            for slot in plan.minima:
                _load_start(sheet, sheet.controls[slot])
                improve(backend, sheet, plan.minima[objective])


@helper
def _size_at_minima(sheet: Sheet, plan: Plan, objective: int) -> float:
    size = 0.0
    for slot in plan.minima:
        size = max(size, abs(sheet.objectives[slot, objective]))
    return size


@helper
def revise_minima(backend: Any, sheet: Sheet, plan: Plan) -> bool:
    """Where a point beats a supposed minimum, that was a local one: solve again. Says whether any changed."""
    changed, trial = False, trial_slot(sheet)
    for objective in range(len(plan.minima)):
        slot = best = plan.minima[objective]
        for other in range(trial):
            if (
                sheet.statuses[other] <= FEASIBLE
                and sheet.objectives[other, objective] < sheet.objectives[best, objective]
            ):
                best = other
        gain = sheet.objectives[slot, objective] - sheet.objectives[best, objective]
        if gain > 1e-6 * sheet.scales.objectives[objective]:
            aim_at_minimum(sheet, objective)
            move(sheet, best, slot)
            move(sheet, best, trial)
            improve(backend, sheet, slot)
            changed = True
    return changed


@helper
def normalise(sheet: Sheet, plan: Plan) -> int:
    """Set the ideal and the span. Returns the slot of a minimum that is best in every objective, or -1."""
    for i in range(len(plan.minima)):
        low, high = math.inf, -math.inf
        for slot in plan.minima:
            low, high = min(low, sheet.objectives[slot, i]), max(high, sheet.objectives[slot, i])
        sheet.ideal[i], sheet.span[i] = low, max(high - low, _resolution(sheet, i, low))
    for slot in plan.minima:
        best_in_all = True
        for i in range(len(plan.minima)):
            best_in_all &= sheet.objectives[slot, i] - sheet.ideal[i] < _resolution(sheet, i, sheet.ideal[i])
        if best_in_all:
            return slot
    return -1


@helper
def _resolution(sheet: Sheet, objective: int, value: float) -> float:
    return 1e-8 * sheet.scales.objectives[objective] + 1e-11 * abs(value)


@helper
def aim_at_weights(sheet: Sheet, weights: Floats) -> None:
    fill(sheet.goal.scales, 0.0)
    size = dot(weights, sheet.scales.objectives)
    for i in range(len(weights)):
        sheet.goal.weights[i] = weights[i] / size if weights[i] > 0 else _TIE_BREAK / sheet.scales.objectives[i]


@helper
def find_weighted_minima(backend: Any, sheet: Sheet, plan: Plan, warm: bool) -> None:
    """Fill each slot with the minimum of its weighted sum, from the one before; slot 0 holds a feasible control."""
    for slot in range(trial_slot(sheet)):
        aim_at_weights(sheet, plan.targets[slot])
        move(sheet, max(slot - 1, 0), slot)
        move(sheet, slot, trial_slot(sheet))
        sheet.statuses[slot] = FEASIBLE
        if warm and slot == 0:
            _load_start(sheet, sheet.guesses[0])
        improve(backend, sheet, slot)
        if sheet.statuses[slot] == FEASIBLE or (slot == 0 and not warm):
            for i in range(1, _start_count(sheet, plan)):
                _load_start(sheet, plan.starts[i % len(plan.starts)])
                improve(backend, sheet, slot)
