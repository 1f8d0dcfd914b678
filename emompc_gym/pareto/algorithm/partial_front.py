"""The points of one front while it is being computed."""

import math
from typing import Any, NamedTuple

from ...codegen.jit import helper
from ...codegen.vectors import copy
from ...common.checks import Flags, Floats, Integers
from ..solvers.scalar import Goal, Scales, goal_value, minimise
from ..status import Status

FEASIBLE = int(Status.NOT_CONVERGED)  # statuses up to this one keep the constraints
EMPTY = int(Status.UNUSED)


class PartialFront(NamedTuple):
    """A slot for each point of the front, one for the trial in hand, and room for a copy of the front."""

    controls: Floats
    duals: Floats
    objectives: Floats
    statuses: Integers
    violations: Floats
    goal: Goal
    scales: Scales
    ideal: Floats  # the utopian point J*
    span: Floats  # from there to the worst value among the scalar minima
    constraints: Floats  # (2, rows), for measuring the scales
    kinds: Integers  # of each constraint row: which expression it comes from
    first_start: Floats  # the node's own, in place of the plan's first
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


@helper
def trial_slot(front: PartialFront) -> int:
    return len(front.statuses) // 2


@helper
def move(front: PartialFront, source: int, target: int) -> None:
    copy(front.controls[source], front.controls[target])
    copy(front.duals[source], front.duals[target])
    copy(front.objectives[source], front.objectives[target])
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
    status, violation = minimise(
        backend, front.goal, front.controls[trial], front.duals[trial], front.objectives[trial]
    )
    front.statuses[trial], front.violations[trial] = status, violation


@helper
def improve(backend: Any, front: PartialFront, slot: int) -> bool:
    """Solve the trial, and keep it in `slot` if it is the better of the two. Says whether it was."""
    solve_trial(backend, front)
    trial = trial_slot(front)
    # Of two that differ by rounding the first stays, unless only the second has converged.
    margin = -1e-9 if front.statuses[trial] < front.statuses[slot] else 1e-9
    better = value_of(front, trial) < value_of(front, slot) - margin
    if better:
        move(front, trial, slot)
    return better
