"""What Algorithm 2 asks of a back end: to evaluate a control, and to solve one scalar problem.

Algorithm 2 is written once. Around the native solver Numba compiles it; around the others it runs as
Python, and these two functions call the back end's methods.

Back ends see each input scaled to [-1, 1], step by step in one vector.
"""

import math
from typing import Any, NamedTuple

from ...codegen.jit import helper, inlined
from ...common.checks import Flags, Floats

FEASIBILITY = 1e-6  # the violation that a feasible control may have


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


def evaluate(backend: Any, controls: Floats, objectives: Floats, constraints: Floats) -> None:
    """Write the objectives and constraints that `controls` give."""
    backend.evaluate(controls, objectives, constraints)


def minimise(backend: Any, goal: Goal, controls: Floats, duals: Floats, objectives: Floats) -> tuple[int, float]:
    """Improve `controls` and `duals` in place and write `objectives`. Returns status and violation."""
    return backend.minimise(goal, controls, duals, objectives)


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
def seeks_feasibility(goal: Goal) -> bool:
    total = 0.0
    for i in range(len(goal.weights)):
        total += goal.weights[i] + goal.scales[i]
    return total == 0.0


@helper
def violation_of(objectives: Floats, constraints: Floats, is_equality: Flags, sizes: Floats) -> float:
    """The worst violation, magnified for a constraint in tiny units. Infinite if any value is not finite."""
    worst, finite = 0.0, True
    for value in objectives:
        finite &= math.isfinite(value)
    for i in range(len(constraints)):
        finite &= math.isfinite(constraints[i])
        if constraints[i] > 0 or is_equality[i]:
            worst = max(worst, abs(constraints[i]) / min(1.0, sizes[i]))
    return worst if finite else math.inf
