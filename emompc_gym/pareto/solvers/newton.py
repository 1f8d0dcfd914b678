"""The native scalar solver: a trust-region Newton method on the augmented Lagrangian

    goal(J(u)) + Σ (max(0, y_i + μ_i c_i(u))² - y_i²) / (2 μ_i),    -1 ≤ u ≤ 1.

The subproblem linearises c inside the penalty, so it finds the active constraints and their multipliers
itself. Those replace y as soon as the steps are small, which near a solution makes this an SQP method.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numba.extending import overload

from ...codegen.jit import OPTIONS, helper, jit
from ...codegen.reference import address_of, call_at
from ...codegen.vectors import copy, fill, largest_difference
from ...codegen.wide import add_row, aligned, padded
from ...common.checks import Flags, Floats, Integers
from ..status import Status
from .active_set import Model, make_model, minimise_model
from .scalar import (
    FEASIBILITY,
    Goal,
    Scales,
    evaluate,
    goal_slope,
    goal_value,
    minimise,
    seeks_feasibility,
    violation_of,
)
from .shooting import Shooting, linearise, simulate

_SOLVED, _NOT_CONVERGED = int(Status.SOLVED), int(Status.NOT_CONVERGED)
_INFEASIBLE, _FAILED = int(Status.INFEASIBLE), int(Status.FAILED)

# A last Newton step that promises less than this share of the goal leaves an error near its square.
_TARGET_TOLERANCE = 1e-4
_MINIMUM_TOLERANCE = 1e-11  # of the objective's scale, which may be far larger than the front
_NEARBY, _SHORT_STEP = 0.3, 0.03  # in any scaled control
_FIRST_PENALTY = 1e3
_LAST_PENALTY = 1e10


class Newton(NamedTuple):
    address: int  # of the compiled solver
    shooting: Shooting
    model: Model
    scales: Scales
    max_iterations: int
    constraints: Floats
    multipliers: Floats  # y
    weights: Floats  # ∂goal/∂J
    gradients: Floats  # ∂J/∂u
    trial: Floats
    trial_objectives: Floats
    trial_constraints: Floats
    work: Integers  # how often the horizon has been simulated, and linearised


def make_newton(shooting: Shooting, is_equality: Flags, scales: Scales, max_iterations: int) -> Newton:
    size, rows = len(shooting.identity), len(is_equality)
    objectives = shooting.objectives
    newton = Newton(
        0,
        aligned(shooting),
        aligned(make_model(size, is_equality)),
        scales,
        max_iterations,
        constraints=np.zeros(rows),
        multipliers=np.zeros(rows),
        weights=np.zeros(objectives),
        gradients=np.zeros((objectives, padded(size))),
        trial=np.zeros(size),
        trial_objectives=np.zeros(objectives),
        trial_constraints=np.zeros(rows),
        work=np.zeros(2, dtype=np.int64),
    )
    vector = newton.trial
    return aligned(newton)._replace(
        address=address_of(_minimise, newton, Goal(vector, vector, vector, vector), vector, vector, vector)
    )


@overload(evaluate, jit_options=OPTIONS, strict=False)
def _native_evaluate(backend: Any, controls: Any, objectives: Any, constraints: Any) -> Any:
    return lambda backend, controls, objectives, constraints: simulate(
        backend.shooting, controls, objectives, constraints
    )


@overload(minimise, jit_options=OPTIONS, strict=False)
def _native_minimise(backend: Any, goal: Any, controls: Any, duals: Any, objectives: Any) -> Any:
    return lambda backend, goal, controls, duals, objectives: call_at(
        backend.address, (backend, goal, controls, duals, objectives), (0, 0.0)
    )


@jit
def _minimise(backend: Newton, goal: Goal, controls: Floats, duals: Floats, objectives: Floats) -> tuple[int, float]:
    s, m = backend, backend.model
    y, c, sizes = s.multipliers, s.constraints, s.scales.constraints
    restoring = seeks_feasibility(goal)
    simulate(s.shooting, controls, objectives, c)
    s.work[0] += 1
    violation = violation_of(objectives, c, m.is_equality, sizes)
    if violation == math.inf:
        return _FAILED, math.inf

    # Duals are kept relative to the goal's size, so that they carry over to a goal of another size.
    goal_size = _goal_size(goal, objectives, s.scales.objectives)
    for i in range(len(y)):
        y[i] = m.estimates[i] = 0.0 if restoring else duals[i] * goal_size
    penalty = 1.0 if restoring else _FIRST_PENALTY
    unit = 1.0 if restoring else max(goal_size, 1e-6)
    radius, last_shift, moved, converged = 1.0, math.inf, True, False
    anew = True

    for _ in range(s.max_iterations):
        if restoring and violation <= FEASIBILITY:
            break
        if moved:
            _build_model(s, goal, controls, objectives, anew)
            s.work[1] += 1
        _penalise(penalty * unit, sizes, y, c, m.penalties, m.estimates)
        for i in range(len(controls)):
            m.lower[i], m.upper[i] = max(-1 - controls[i], -radius), min(1 - controls[i], radius)
        merit = goal_value(goal, objectives) + _penalty_value(c, y, m.penalties, m.is_equality)
        promised = minimise_model(m)
        if not math.isfinite(promised):
            break

        length = 0.0
        for i in range(len(controls)):
            s.trial[i] = min(1.0, max(-1.0, controls[i] + m.step[i]))
            length = max(length, abs(m.step[i]))
        if _converges_to(goal.found, controls, s.trial):
            return _FAILED, math.inf
        simulate(s.shooting, s.trial, s.trial_objectives, s.trial_constraints)
        s.work[0] += 1
        gained = -math.inf
        trial_violation = violation_of(s.trial_objectives, s.trial_constraints, m.is_equality, sizes)
        if trial_violation < math.inf:
            gained = merit - goal_value(goal, s.trial_objectives)
            gained -= _penalty_value(s.trial_constraints, y, m.penalties, m.is_equality)
        tolerance = _tolerance(goal, objectives, s.weights, merit if restoring else 0.0)
        moved = gained >= 0.01 * promised or (promised <= tolerance and gained >= -tolerance)
        if moved:
            copy(s.trial, controls)
            copy(s.trial_objectives, objectives)
            copy(s.trial_constraints, c)
            violation = trial_violation
        interior = length < radius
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

    goal_size = _goal_size(goal, objectives, s.scales.objectives)
    for i in range(len(y)):
        duals[i] = y[i] / goal_size if converged and goal_size > 0 else 0.0
    if violation > FEASIBILITY:
        return _INFEASIBLE, violation
    return _SOLVED if converged or restoring else _NOT_CONVERGED, violation


@helper
def _penalise(strength: float, sizes: Floats, y: Floats, c: Floats, penalties: Floats, estimates: Floats) -> None:
    for i in range(len(y)):
        penalties[i] = penalty = strength / sizes[i] ** 2
        estimates[i] = y[i] + penalty * c[i]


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
    """From nearby, the step covers nearly all the way: Newton's method does that only towards its own limit."""
    if math.isnan(found[0]):
        return False
    before = largest_difference(controls, found)
    return before < _NEARBY and largest_difference(trial, found) < 0.1 * before


@helper
def _build_model(s: Newton, goal: Goal, controls: Floats, objectives: Floats, anew: bool) -> None:
    m = s.model
    for i in range(len(objectives)):
        s.weights[i] = goal_slope(goal, objectives, i)
    linearise(s.shooting, controls, s.weights, m.estimates, s.gradients, m.jacobian, m.hessian, anew)
    fill(m.gradient, 0.0)
    for i in range(len(objectives)):
        add_row(m.gradient, s.weights[i], s.gradients[i])
        if goal.scales[i] > 0 and objectives[i] > goal.target[i]:
            for j in range(len(controls)):
                add_row(m.hessian[j], goal.scales[i] ** 2 * s.gradients[i, j], s.gradients[i])


@helper
def _goal_size(goal: Goal, objectives: Floats, objective_scales: Floats) -> float:
    size = 0.0
    for i in range(len(objectives)):
        size += goal_slope(goal, objectives, i) * objective_scales[i]
    return size


@helper
def _tolerance(goal: Goal, objectives: Floats, weights: Floats, squared_violation: float) -> float:
    """The gain below which a step is the last."""
    tolerance = 1e-8 * squared_violation + 1e-22
    for i in range(len(objectives)):
        excess = goal.scales[i] * max(0.0, objectives[i] - goal.target[i])
        rounding = 1e-14 * weights[i] * abs(objectives[i])
        tolerance += _TARGET_TOLERANCE * excess**2 + rounding + (1e-14 if goal.scales[i] > 0 else 0.0)
        if goal.weights[i] > 0:
            tolerance += _MINIMUM_TOLERANCE / len(objectives)
    return tolerance


@helper
def _penalty_value(c: Floats, y: Floats, penalties: Floats, is_equality: Flags) -> float:
    value = 0.0
    for i in range(len(c)):
        if is_equality[i] or y[i] + penalties[i] * c[i] > 0:
            value += c[i] * (y[i] + 0.5 * penalties[i] * c[i])
        elif y[i] != 0:
            value -= y[i] ** 2 / (2 * penalties[i])
    return value
