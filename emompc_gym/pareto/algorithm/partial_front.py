"""The points of one front while it is being computed."""

import math
from typing import Any, NamedTuple

import numpy as np

from ...codegen.jit import helper, inlined
from ...codegen.vectors import copy, dot, fill
from ...common.checks import Flags, Floats, Integers
from ..solvers.scalar import Goal, Point, Scales, goal_slope, goal_value, minimise
from ..status import Status

FEASIBLE = int(Status.NOT_CONVERGED)  # statuses up to this one keep the constraints
EMPTY = int(Status.UNUSED)
_ROUNDING = 1e-9  # in a goal's value, which is scaled to about 1


class PartialFront(NamedTuple):
    """A slot for each point of the front, one for the trial in hand, and room for a copy of the front."""

    controls: Floats
    duals: Floats
    feedback: Floats
    path_size: int  # how much of the feedback is states
    objectives: Floats
    slopes: Floats  # of the goal that gave it, by each objective
    statuses: Integers
    violations: Floats
    goal: Goal
    scales: Scales
    ideal: Floats  # the utopian point J*
    span: Floats  # from there to the worst value among the scalar minima
    constraints: Floats  # (2, rows), for measuring the scales
    waves: Floats  # an irregular control, for the same
    kinds: Integers  # of each constraint row: which expression it comes from
    first_start: Floats  # the node's own, in place of the plan's first
    first_feedback: Floats
    guesses: Floats  # for each objective, a neighbouring node's minimum
    closed: Flags  # of each slot: the gap after it is a real one


class Plan(NamedTuple):
    """What is the same for every node. Targets are in units where the ideal is 0 and the span is 1."""

    starts: Floats
    minima: Integers  # the slot of each objective's minimum
    targets: Floats  # by slot
    order: Integers  # the other slots, in the order of solving
    parents: Integers  # by slot: its neighbour that is solved before it
    epsilon: float
    even: bool
    weighted: bool  # the targets are weights
    screens_starts: bool = False  # over a long horizon, starts that diverge are passed over
    path_limits: Integers = np.zeros(0, np.int64)  # the rows of the path's inequalities, by which that is judged


@helper
def trial_slot(front: PartialFront) -> int:
    return len(front.statuses) // 2


@inlined
def point_at(front: PartialFront, slot: int) -> Point:
    return Point(front.controls[slot], front.duals[slot], front.feedback[slot], front.objectives[slot])


@helper
def load_start(front: PartialFront, start: Floats) -> None:
    """Put controls into the trial slot, of which nothing else is known."""
    trial = trial_slot(front)
    copy(start, front.controls[trial])
    fill(front.duals[trial], 0.0)
    fill(front.feedback[trial], 0.0)


@helper
def move(front: PartialFront, source: int, target: int) -> None:
    copy(front.controls[source], front.controls[target])
    copy(front.duals[source], front.duals[target])
    copy(front.feedback[source], front.feedback[target])
    copy(front.objectives[source], front.objectives[target])
    copy(front.slopes[source], front.slopes[target])
    front.statuses[target], front.violations[target] = front.statuses[source], front.violations[source]


@helper
def normalised(front: PartialFront, slot: int, i: int) -> float:
    return (front.objectives[slot, i] - front.ideal[i]) / front.span[i]


@helper
def value_of(front: PartialFront, slot: int) -> float:
    """The present goal's value at a slot; infinite unless the slot holds a feasible control."""
    return goal_value(front.goal, front.objectives[slot]) if front.statuses[slot] <= FEASIBLE else math.inf


@helper
def solve_trial(backend: Any, front: PartialFront) -> None:
    """Solve the present goal from the controls in the trial slot."""
    trial = trial_slot(front)
    front.statuses[trial], front.violations[trial] = minimise(backend, front.goal, point_at(front, trial))
    for i in range(len(front.ideal)):
        front.slopes[trial, i] = goal_slope(front.goal, front.objectives[trial], i)


@helper
def improve(backend: Any, front: PartialFront, slot: int) -> bool:
    """Solve the trial, and keep it in `slot` if it is the better of the two. Says whether it was."""
    solve_trial(backend, front)
    trial = trial_slot(front)
    # Of two that differ by rounding the first stays, unless only the second has converged.
    margin = _ROUNDING
    if front.statuses[trial] < front.statuses[slot] == FEASIBLE:
        margin = -_ROUNDING - _worth_of_violation(front, front.violations[slot])
    better = value_of(front, trial) < value_of(front, slot) - margin
    if better:
        move(front, trial, slot)
    return better


@helper
def _worth_of_violation(front: PartialFront, violation: float) -> float:
    """What a control may gain over the trial's solution by breaking its active constraints within the tolerance."""
    trial, price = trial_slot(front), 0.0
    for i in range(len(front.kinds) if violation > 0 else 0):
        price += abs(front.duals[trial, i]) * min(1.0, front.scales.constraints[i])
    return violation * price * dot(front.slopes[trial], front.scales.objectives)
