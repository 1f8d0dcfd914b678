"""The native scalar solver: a trust-region Newton method on the augmented Lagrangian

    goal(J(u)) + Σ (max(0, y_i + μ_i c_i(u))² - y_i²) / (2 μ_i),    lower ≤ u ≤ upper.

The subproblem linearises c inside the penalty, so it finds the active constraints and their multipliers
itself. Those replace y as soon as the steps are small, which near a solution makes this an SQP method.

The radius follows Algorithm 4.1 in Nocedal and Wright, Numerical Optimization (2nd edition), and the multipliers and
the penalty follow their Framework 17.3. The numbers are our own.
"""

import math
from typing import NamedTuple

from ...codegen.jit import helper, jit
from ...codegen.vectors import copy, fill, largest_difference
from ...common.checks import Flags, Floats, Integers
from ..status import Status
from .dense import Dense
from .riccati import Riccati
from .scalar import (
    FEASIBILITY,
    Goal,
    Point,
    Scales,
    goal_size,
    goal_slope,
    goal_value,
    seeks_feasibility,
    violation_of,
    violation_unit,
)
from .stages import Stages, differentiate, move_to, simulate
from .step import GOAL_SIZE, PENALTY, Terms, Trial, prepare, propose, write_gains

_SOLVED, _NOT_CONVERGED = int(Status.SOLVED), int(Status.NOT_CONVERGED)
_INFEASIBLE, _FAILED = int(Status.INFEASIBLE), int(Status.FAILED)

# The actual reduction of the merit function, as a share of the one that the model predicted.
_ACCEPTABLE = 0.01  # from here a step is accepted: the textbook's η
_POOR, _GOOD = 0.25, 0.7  # the radius shrinks below the first, and grows above the second if it held the step back
_FAIR_ERROR = 0.25  # this near to 1, the model's multipliers are trusted
_SMALL_ERROR = 0.05  # this near, after a short step, its Hessians serve once more

# Radii and steps, in any scaled control.
_SHRINKING, _GROWTH = 0.3, 2.5  # times the poor step; times the radius
_FIRST_RADIUS = 1.0  # from the middle of the range to its end
_RESTART_RADIUS = 0.01  # at least, since new multipliers move the minimum
_SHORT_STEP, _NEGLIGIBLE_STEP = 0.03, 1e-4  # over the first the Hessians hardly change; the second is as good as none
_NEARBY, _LEFT_TO_GO = 0.3, 0.1  # of a known minimum; and the share of the way there that a converging step leaves

# The penalty μ, in units of the goal's size over the square of the constraint's.
_FIRST_PENALTY, _PENALTY_GROWTH, _LAST_PENALTY = 1e3, 10.0, 1e10
_CONTRACTION = 0.1  # it grows unless new multipliers cut the constraints' residual to this share
_GAINS_PENALTY = 1e9  # a larger one gains less than it loses to rounding
_LEAST_SIZE = 1e-6  # a goal that the controls hardly move must not take the penalty away

# A last step that predicts a reduction below such a share leaves an error near its square.
_TARGET_TOLERANCE, _LEAST_EXCESS = 2e-4, 1e-4  # of the goal; in it, the least excess counts as this share of the most
_MINIMUM_TOLERANCE = 1e-11  # of the objective's scale, which may be far larger than the front
_RESTORING_TOLERANCE = 1e-8  # of the squared violation
_ROUNDING, _TINY = 1e-14, 1e-22  # relative, and absolute for a goal of zero


class Newton(NamedTuple):
    stages: Stages
    step: Dense | Riccati
    terms: Terms
    trial: Trial
    scales: Scales
    max_iterations: int
    largest_radius: float  # from one bound to the other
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
    unit = 1.0 if restoring else max(size, _LEAST_SIZE)
    radius, last_residual, converged = _FIRST_RADIUS, math.inf, False
    accepted, new_hessians, same_model = True, True, False

    for iteration in range(s.max_iterations):
        if restoring and violation <= FEASIBILITY:
            break

        # Minimise the quadratic model within the trust region.
        if accepted:
            for i in range(len(objectives)):
                m.weights[i] = goal_slope(goal, objectives, i)
                m.curvatures[i] = goal.scales[i] ** 2 if objectives[i] > goal.target[i] else 0.0
            differentiate(s.stages, feedback, m.weights, m.estimates, new_hessians)
            prepare(s.step, s.stages, m, iteration == 0)
            s.work[1] += 1
        _penalise(m, unit, penalty, y, c)
        merit = goal_value(goal, objectives) + _penalty_value(c, y, m.penalties, m.is_equality)
        predicted, length = propose(s.step, s.stages, m, point, radius, same_model, trial)
        if not math.isfinite(predicted):
            break
        if _converges_to(goal.found, controls, trial.controls):
            return _FAILED, math.inf

        # Accept or reject the step, by the actual reduction against the predicted one.
        simulate(s.stages, trial.controls, trial.feedback, trial.objectives, trial.constraints)
        s.work[0] += 1
        actual = -math.inf
        trial_violation = violation_of(trial.objectives, trial.constraints, m.is_equality, sizes)
        if trial_violation < math.inf:
            actual = merit - goal_value(goal, trial.objectives)
            actual -= _penalty_value(trial.constraints, y, m.penalties, m.is_equality)
        tolerance = _tolerance(goal, objectives, m.weights, merit if restoring else 0.0)
        negligible, interior, model_error = predicted <= tolerance, length < radius, abs(actual - predicted)
        accepted = actual >= _ACCEPTABLE * predicted or (negligible and actual >= -tolerance)
        if accepted:
            copy(trial.controls, controls)
            copy(trial.feedback, feedback)
            copy(trial.objectives, objectives)
            copy(trial.constraints, c)
            violation = trial_violation
        same_model = not accepted
        still_good = interior and length < _SHORT_STEP and model_error < _SMALL_ERROR * predicted
        new_hessians = not (new_hessians and still_good)  # they are never kept twice in a row
        radius = min(s.largest_radius, _next_radius(radius, length, actual, predicted, tolerance))

        # A negligible reduction shows a stationary point, unless a larger radius may yet give more.
        no_more_room = interior or radius >= s.largest_radius or length < _NEGLIGIBLE_STEP
        stationary = negligible and (no_more_room or actual <= _GOOD * predicted)
        if restoring and stationary:
            break

        # Update the multipliers, and the penalty if they converge too slowly.
        if not restoring and (stationary or (accepted and interior and model_error < _FAIR_ERROR * predicted)):
            residual = _residual(m.estimates, y, m.penalties, sizes)
            copy(m.estimates, y)
            same_model = False
            if stationary and max(residual, violation) <= FEASIBILITY:
                converged = True
                break
            if residual > max(_CONTRACTION * last_residual, FEASIBILITY):
                if penalty >= _LAST_PENALTY and stationary:
                    break
                penalty = min(_PENALTY_GROWTH * penalty, _LAST_PENALTY)
            last_residual = residual
            if stationary:
                radius = max(radius, _RESTART_RADIUS)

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
    fill(m.curvatures, 0.0)
    for i in range(len(y)):
        y[i] = m.estimates[i] = point.duals[i] * size
    differentiate(s.stages, point.feedback, m.weights, y, True)
    prepare(s.step, s.stages, m, True)
    _penalise(m, size, _GAINS_PENALTY, y, s.constraints)
    write_gains(s.step, s.stages, m, point.controls, point.feedback)
    return 0


@helper
def _next_radius(radius: float, length: float, actual: float, predicted: float, tolerance: float) -> float:
    """After a step of that length. A reduction within the tolerance is too near to rounding to count against it."""
    if predicted > tolerance and actual < _POOR * predicted:
        return _SHRINKING * length
    if actual > _GOOD * predicted and not length < radius:
        return _GROWTH * radius
    return radius


@helper
def _penalise(m: Terms, unit: float, penalty: float, y: Floats, c: Floats) -> None:
    m.levels[GOAL_SIZE], m.levels[PENALTY] = unit, penalty
    sizes, penalties, estimates = m.sizes, m.penalties, m.estimates
    for i in range(len(y)):
        penalties[i] = own = unit * penalty / sizes[i] ** 2
        estimates[i] = y[i] + own * c[i]


@helper
def _residual(estimates: Floats, y: Floats, penalties: Floats, sizes: Floats) -> float:
    """The violation, or for a constraint that is not reached, its undue multiplier."""
    residual = 0.0
    for i in range(len(y)):
        if estimates[i] != y[i]:
            residual = max(residual, abs(estimates[i] - y[i]) / (penalties[i] * violation_unit(sizes[i])))
    return residual


@helper
def _converges_to(found: Floats, controls: Floats, trial: Floats) -> bool:
    """The step covers nearly all the way, and ends close by: Newton's method does that only towards its own limit."""
    if math.isnan(found[0]):
        return False
    return largest_difference(trial, found) < _LEFT_TO_GO * min(_NEARBY, largest_difference(controls, found))


@helper
def _tolerance(goal: Goal, objectives: Floats, weights: Floats, squared_violation: float) -> float:
    """The predicted reduction below which a step is the last."""
    tolerance, least, most = _RESTORING_TOLERANCE * squared_violation + _TINY, math.inf, 0.0
    for i in range(len(objectives)):
        excess = goal.scales[i] * max(0.0, objectives[i] - goal.target[i])
        least, most = min(least, excess), max(most, excess)
        tolerance += _ROUNDING * weights[i] * abs(objectives[i]) + (_ROUNDING if goal.scales[i] > 0 else 0.0)
        if goal.weights[i] > 0:
            tolerance += _MINIMUM_TOLERANCE / len(objectives)
    # Where the front is nearly flat one objective hardly counts, and would be left far from its best.
    return tolerance + _TARGET_TOLERANCE * most * max(least, _LEAST_EXCESS * most)


@helper
def _penalty_value(c: Floats, y: Floats, penalties: Floats, is_equality: Flags) -> float:
    value = 0.0
    for i in range(len(c)):
        if is_equality[i] or y[i] + penalties[i] * c[i] > 0:
            value += c[i] * (y[i] + 0.5 * penalties[i] * c[i])
        elif y[i] != 0:
            value -= y[i] ** 2 / (2 * penalties[i])
    return value
