"""The points of one front while it is being computed."""

import math
from typing import Any, NamedTuple

from .._checks import Flags, Floats, Integers
from ..codegen.jit import helper
from .scalar import Goal, Scales, goal_value, minimise
from .status import Status
from .vectors import copy

FEASIBLE = int(Status.NOT_CONVERGED)  # statuses up to this one keep the constraints
EMPTY = int(Status.UNUSED)


class Sheet(NamedTuple):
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
def trial_slot(sheet: Sheet) -> int:
    return len(sheet.statuses) // 2


@helper
def move(sheet: Sheet, source: int, target: int) -> None:
    copy(sheet.controls[source], sheet.controls[target])
    copy(sheet.duals[source], sheet.duals[target])
    copy(sheet.objectives[source], sheet.objectives[target])
    sheet.statuses[target], sheet.violations[target] = sheet.statuses[source], sheet.violations[source]


@helper
def normalised(sheet: Sheet, slot: int, i: int) -> float:
    return (sheet.objectives[slot, i] - sheet.ideal[i]) / sheet.span[i]


@helper
def value_of(sheet: Sheet, slot: int) -> float:
    """The present goal's value at a slot; infinite unless the slot holds a feasible control."""
    return goal_value(sheet.goal, sheet.objectives[slot]) if sheet.statuses[slot] <= FEASIBLE else math.inf


@helper
def solve_trial(backend: Any, sheet: Sheet) -> None:
    """Solve the present goal from the controls in the trial slot."""
    trial = trial_slot(sheet)
    status, violation = minimise(
        backend, sheet.goal, sheet.controls[trial], sheet.duals[trial], sheet.objectives[trial]
    )
    sheet.statuses[trial], sheet.violations[trial] = status, violation


@helper
def improve(backend: Any, sheet: Sheet, slot: int) -> bool:
    """Solve the trial, and keep it in `slot` if it is the better of the two. Says whether it was."""
    solve_trial(backend, sheet)
    trial = trial_slot(sheet)
    # Of two that differ by rounding the first stays, unless only the second has converged.
    margin = -1e-9 if sheet.statuses[trial] < sheet.statuses[slot] else 1e-9
    better = value_of(sheet, trial) < value_of(sheet, slot) - margin
    if better:
        move(sheet, trial, slot)
    return better
