"""The native scalar solver: a trust-region Newton method on the augmented Lagrangian

    goal(J(u)) + Σ (max(0, y_i + μ_i c_i(u))² - y_i²) / (2 μ_i),    -1 ≤ u ≤ 1.

The subproblem linearises c inside the penalty, so it finds the active constraints and their multipliers
itself. Those replace y as soon as the steps are small, which near a solution makes this an SQP method.
"""

import math
from typing import NamedTuple

from ...codegen.jit import helper, jit
from ...codegen.vectors import copy, fill, largest_difference
from ...common.checks import Flags, Floats, Integers
from ..status import Status
from .dense import Dense
from .riccati import Riccati
from .scalar import FEASIBILITY, Goal, Point, Scales, goal_size, goal_slope, goal_value, seeks_feasibility, violation_of
from .stages import Stages, differentiate, move_to, simulate
from .step import Terms, Trial, prepare, propose, write_gains

_SOLVED, _NOT_CONVERGED = int(Status.SOLVED), int(Status.NOT_CONVERGED)
_INFEASIBLE, _FAILED = int(Status.INFEASIBLE), int(Status.FAILED)

# A last Newton step that promises less than this share of the goal leaves an error near its square.
_TARGET_TOLERANCE = 2e-4
_MINIMUM_TOLERANCE = 1e-11  # of the objective's scale, which may be far larger than the front
_NEARBY, _SHORT_STEP = 0.3, 0.03  # in any scaled control
_FIRST_PENALTY = 1e3
_LAST_PENALTY = 1e10
_GAINS_PENALTY = 1e9  # a larger one gains less than it loses to rounding


class Newton(NamedTuple):
    stages: Stages
    step: Dense | Riccati
    terms: Terms
    trial: Trial
    scales: Scales
    max_iterations: int
    constraints: Floats
    multipliers: Floats  # y
    work: Integers  # how often the horizon has been simulated, and differentiated


@jit
def start_at(s: Newton, state: Floats, parameters: Floats, first: int) -> int:
    move_to(s.stages, state, parameters, first)
    return 0


@jit
def evaluate(s: Newton, point: Point, constraints: Floats) -> int:
    simulate(s.stages, point.controls, point.feedback, point.objectives, constraints)
    s.work[0] += 1
    return 0


@jit
def minimise(s: Newton, goal: Goal, point: Point) -> tuple[int, float]:
    controls, duals, feedback, objectives = point.controls, point.duals, point.feedback, point.objectives
    m, trial, y, c, sizes = s.terms, s.trial, s.multipliers, s.constraints, s.scales.constraints
    restoring = seeks_feasibility(goal)
    simulate(s.stages, controls, feedback, objectives, c)
    s.work[0] += 1
    violation = violation_of(objectives, c, m.is_equality, sizes)
    if violation == math.inf:
        return _FAILED, math.inf

    # Duals are kept relative to the goal's size, so that they carry over to a goal of another size.
    size = goal_size(goal, objectives, s.scales.objectives)
    for i in range(len(y)):
        y[i] = m.estimates[i] = 0.0 if restoring else duals[i] * size
    penalty = 1.0 if restoring else _FIRST_PENALTY
    unit = 1.0 if restoring else max(size, 1e-6)
    radius, last_shift, moved, converged = 1.0, math.inf, True, False
    anew, again = True, False

    for iteration in range(s.max_iterations):
        if restoring and violation <= FEASIBILITY:
            break
        if moved:
            for i in range(len(objectives)):
                m.weights[i] = goal_slope(goal, objectives, i)
                m.bends[i] = goal.scales[i] ** 2 if objectives[i] > goal.target[i] else 0.0
            differentiate(s.stages, feedback, m.weights, m.estimates, anew)
            prepare(s.step, s.stages, m, iteration == 0)
            s.work[1] += 1
        _penalise(m, unit, penalty, y, c)
        merit = goal_value(goal, objectives) + _penalty_value(c, y, m.penalties, m.is_equality)
        promised, length = propose(s.step, s.stages, m, controls, feedback, radius, again, trial)
        if not math.isfinite(promised):
            break
        if _converges_to(goal.found, controls, trial.controls):
            return _FAILED, math.inf
        simulate(s.stages, trial.controls, trial.feedback, trial.objectives, trial.constraints)
        s.work[0] += 1
        gained = -math.inf
        trial_violation = violation_of(trial.objectives, trial.constraints, m.is_equality, sizes)
        if trial_violation < math.inf:
            gained = merit - goal_value(goal, trial.objectives)
            gained -= _penalty_value(trial.constraints, y, m.penalties, m.is_equality)
        tolerance = _tolerance(goal, objectives, m.weights, merit if restoring else 0.0)
        moved = gained >= 0.01 * promised or (promised <= tolerance and gained >= -tolerance)
        if moved:
            copy(trial.controls, controls)
            copy(trial.feedback, feedback)
            copy(trial.objectives, objectives)
            copy(trial.constraints, c)
            violation = trial_violation
        interior, again = length < radius, not moved
        # After a short step that did as promised, the stages' curvature is still good for the next.
        anew = not (anew and interior and length < _SHORT_STEP and abs(gained - promised) < 0.05 * promised)
        if promised > tolerance and gained < 0.25 * promised:
            radius = 0.3 * length
        elif gained > 0.7 * promised and not interior:
            radius = min(2.0, 2.5 * radius)

        settled = promised <= tolerance and (interior or radius >= 2.0 or length < 1e-4 or gained <= 0.7 * promised)
        if restoring:
            if settled:
                break
            continue
        if settled or (moved and interior and abs(gained - promised) < 0.25 * promised):
            shift = _shift(m.estimates, y, m.penalties, sizes)
            copy(m.estimates, y)
            again = False
            if settled and max(shift, violation) <= FEASIBILITY:
                converged = True
                break
            if shift > max(0.1 * last_shift, FEASIBILITY):
                if penalty >= _LAST_PENALTY and settled:
                    break
                penalty = min(10 * penalty, _LAST_PENALTY)
            last_shift = shift
            if settled:
                radius = max(radius, 0.01)

    size = goal_size(goal, objectives, s.scales.objectives)
    for i in range(len(y)):
        duals[i] = y[i] / size if converged and size > 0 else 0.0
    if violation > FEASIBILITY:
        return _INFEASIBLE, violation
    return _SOLVED if converged or restoring else _NOT_CONVERGED, violation


@jit
def find_gains(s: Newton, goal: Goal, point: Point) -> int:
    """Into the feedback of a solution, for the weighted sum that is stationary there."""
    m, y, size = s.terms, s.multipliers, goal_size(goal, point.objectives, s.scales.objectives)
    simulate(s.stages, point.controls, point.feedback, point.objectives, s.constraints)
    copy(goal.weights, m.weights)
    fill(m.bends, 0.0)
    for i in range(len(y)):
        y[i] = m.estimates[i] = point.duals[i] * size
    differentiate(s.stages, point.feedback, m.weights, y, True)
    prepare(s.step, s.stages, m, True)
    _penalise(m, size, _GAINS_PENALTY, y, s.constraints)
    write_gains(s.step, s.stages, m, point.controls, point.feedback)
    return 0


@helper
def _penalise(m: Terms, unit: float, penalty: float, y: Floats, c: Floats) -> None:
    m.levels[0], m.levels[1] = unit, penalty
    sizes, penalties, estimates = m.sizes, m.penalties, m.estimates
    for i in range(len(y)):
        penalties[i] = own = unit * penalty / sizes[i] ** 2
        estimates[i] = y[i] + own * c[i]


@helper
def _shift(estimates: Floats, y: Floats, penalties: Floats, sizes: Floats) -> float:
    """The violation, or for a constraint that is not reached, its undue multiplier."""
    shift = 0.0
    for i in range(len(y)):
        if estimates[i] != y[i]:
            shift = max(shift, abs(estimates[i] - y[i]) / (penalties[i] * min(1.0, sizes[i])))
    return shift


@helper
def _converges_to(found: Floats, controls: Floats, trial: Floats) -> bool:
    """The step covers nearly all the way, and ends close by: Newton's method does that only towards its own limit."""
    if math.isnan(found[0]):
        return False
    return largest_difference(trial, found) < 0.1 * min(_NEARBY, largest_difference(controls, found))


@helper
def _tolerance(goal: Goal, objectives: Floats, weights: Floats, squared_violation: float) -> float:
    """The gain below which a step is the last."""
    tolerance, least, most = 1e-8 * squared_violation + 1e-22, math.inf, 0.0
    for i in range(len(objectives)):
        excess = goal.scales[i] * max(0.0, objectives[i] - goal.target[i])
        least, most = min(least, excess), max(most, excess)
        tolerance += 1e-14 * weights[i] * abs(objectives[i]) + (1e-14 if goal.scales[i] > 0 else 0.0)  # rounding
        if goal.weights[i] > 0:
            tolerance += _MINIMUM_TOLERANCE / len(objectives)
    # Where the front is nearly flat one objective hardly counts, and would be left far from its best.
    return tolerance + _TARGET_TOLERANCE * most * max(least, 1e-4 * most)


@helper
def _penalty_value(c: Floats, y: Floats, penalties: Floats, is_equality: Flags) -> float:
    value = 0.0
    for i in range(len(c)):
        if is_equality[i] or y[i] + penalties[i] * c[i] > 0:
            value += c[i] * (y[i] + 0.5 * penalties[i] * c[i])
        elif y[i] != 0:
            value -= y[i] ** 2 / (2 * penalties[i])
    return value
