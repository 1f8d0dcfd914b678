"""What Algorithm 2 asks of a back end: to go to a node, to evaluate a control, and to solve one scalar problem.

Algorithm 2 is written once. Around the native solver Numba compiles it; around the others it runs as
Python, and these functions call the back end's methods.

Back ends see each input scaled so that its range is [-1, 1], step by step in one vector.
"""

import math
from typing import Any, NamedTuple

from numba.extending import overload

from ...codegen.jit import OPTIONS, helper, inlined
from ...codegen.reference import by_reference, call_at
from ...common.checks import Flags, Floats
from ..status import Status

FEASIBILITY = 1e-6  # the violation that a feasible control may have
_LARGE = 1e3  # a constraint that the controls move by more is in large units, such as Pa


class Goal(NamedTuple):
    """Minimise  weights · J + ½ ‖scales ∘ max(0, J - target)‖².

    The second term is the reference point problem. Counting only the excess over the target changes
    nothing where the target is below J, and elsewhere keeps the solution from being dominated.
    With weights and scales all zero, the goal is the least violation of the constraints.
    """

    weights: Floats
    scales: Floats
    target: Floats
    found: Floats  # a minimum of this goal that is known already, or NaN. A solver may give up on its way there


class Scales(NamedTuple):
    """How much the controls can change each objective and each constraint at the present node."""

    objectives: Floats
    constraints: Floats


class Point(NamedTuple):
    """A solution, or a start for one."""

    controls: Floats
    duals: Floats  # the constraints' multipliers
    feedback: Floats  # see `stages`. Zeros leave the controls as they are
    objectives: Floats


class Compiled(NamedTuple):
    """The native back end, by addresses. So Algorithm 2 is compiled once, whichever step the solver takes."""

    workspace: int
    start_at: int
    evaluate: int
    minimise: int
    find_gains: int


def start_at(backend: Any, state: Floats, parameters: Floats, first: int) -> None:
    """Set the node. The forecasts are read from step `first` on, which is 0 unless the back end is a window's."""
    backend.start_at(state, parameters)


def evaluate(backend: Any, point: Point, constraints: Floats) -> None:
    """Write the objectives and constraints that the point's controls give."""
    backend.evaluate(point.controls, point.objectives, constraints)


def minimise(backend: Any, goal: Goal, point: Point) -> tuple[int, float]:
    """Improve the point in place. Returns status and violation."""
    return backend.minimise(goal, point.controls, point.duals, point.objectives)


def find_gains(backend: Any, goal: Goal, point: Point) -> None:
    """Write into a solution's feedback the gains of the goal's weighted sum. For the native back end alone."""
    raise NotImplementedError


@overload(find_gains, jit_options=OPTIONS, strict=False)
def _compiled_find_gains(backend: Any, goal: Any, point: Any) -> Any:
    return lambda backend, goal, point: call_at(backend.find_gains, (backend.workspace, goal, by_reference(point)), 0)


@overload(start_at, jit_options=OPTIONS, strict=False)
def _compiled_start_at(backend: Any, state: Any, parameters: Any, first: Any) -> Any:
    return lambda backend, state, parameters, first: call_at(
        backend.start_at, (backend.workspace, state, parameters, first), 0
    )


@overload(evaluate, jit_options=OPTIONS, strict=False)
def _compiled_evaluate(backend: Any, point: Any, constraints: Any) -> Any:
    return lambda backend, point, constraints: call_at(
        backend.evaluate, (backend.workspace, by_reference(point), constraints), 0
    )


@overload(minimise, jit_options=OPTIONS, strict=False)
def _compiled_minimise(backend: Any, goal: Any, point: Any) -> Any:
    return lambda backend, goal, point: call_at(
        backend.minimise, (backend.workspace, goal, by_reference(point)), (0, 0.0)
    )


@inlined
def goal_value(goal: Goal, objectives: Floats) -> float:
    value = 0.0
    for i in range(len(objectives)):
        excess = goal.scales[i] * max(0.0, objectives[i] - goal.target[i])
        value += goal.weights[i] * objectives[i] + 0.5 * excess * excess
    return value


@helper
def goal_slope(goal: Goal, objectives: Floats, i: int) -> float:
    """The derivative of `goal_value` by objective i."""
    return goal.weights[i] + goal.scales[i] ** 2 * max(0.0, objectives[i] - goal.target[i])


@helper
def goal_size(goal: Goal, objectives: Floats, objective_scales: Floats) -> float:
    """How much the controls can change the goal."""
    size = 0.0
    for i in range(len(objectives)):
        size += goal_slope(goal, objectives, i) * objective_scales[i]
    return size


@helper
def seeks_feasibility(goal: Goal) -> bool:
    total = 0.0
    for i in range(len(goal.weights)):
        total += goal.weights[i] + goal.scales[i]
    return total == 0.0


@inlined
def violation_unit(size: float) -> float:
    """The constraint's own unit, unless that is tiny or huge beside how far the controls move it."""
    return max(min(1.0, size), size / _LARGE)


@helper
def violation_of(objectives: Floats, constraints: Floats, is_equality: Flags, sizes: Floats) -> float:
    """The worst violation, each in its `violation_unit`. Infinite if any value is not finite."""
    worst, finite = 0.0, True
    for value in objectives:
        finite &= math.isfinite(value)
    for i in range(len(constraints)):
        finite &= math.isfinite(constraints[i])
        if constraints[i] > 0 or is_equality[i]:
            worst = max(worst, abs(constraints[i]) / violation_unit(sizes[i]))
    return worst if finite else math.inf


def status_of(converged: bool, violation: float) -> Status:
    if violation > FEASIBILITY:
        return Status.FAILED if math.isinf(violation) else Status.INFEASIBLE
    return Status.SOLVED if converged else Status.NOT_CONVERGED
