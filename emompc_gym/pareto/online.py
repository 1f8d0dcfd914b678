"""Solving a problem online, for one preference at a time.

It selects as a library does, but solves only the scalar minima and the point itself, each from its last solution.
"""

from collections.abc import Sequence
from copy import copy as shallow_copy
from dataclasses import replace
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from ..codegen.jit import helper, jit
from ..codegen.reference import by_reference
from ..codegen.vectors import copy, fill
from ..common.checks import Floats
from ..problem.problem import Problem
from ..problem.symbols import column
from ..problem.transcription import symbols
from .algorithm.minima import aim_at_minimum, aim_at_weights, find_feasible, normalise
from .algorithm.partial_front import EMPTY, FEASIBLE, PartialFront, Plan, improve, move, normalised, trial_slot
from .algorithm.plan import sphere_targets
from .algorithm.reference_points import aim
from .algorithm.scales import measure_scales
from .batch import batch_solver
from .settings import SolverSettings
from .solvers.first_start import first_starts
from .solvers.newton import Newton
from .status import Status

_CHOSEN = 1  # the slot of the selected point
_DEPTH = 0.6  # of the line of targets, below the line between the two minima


class WarmStart(NamedTuple):
    """The last solutions: a row for each objective's minimum, then one for the selected point."""

    controls: Floats
    duals: Floats
    search: Floats  # the last target's place on its line, less the position asked for


class OnlineSolver:
    """Gives the control that a library with these settings and this dial would hold at the very state."""

    def __init__(self, problem: Problem, settings: SolverSettings, dial: Sequence[float], solver: str) -> None:
        self._problem, self._solver = _unreduced(problem), solver
        self._dial = np.array(settings.weights or dial)
        self._knots = np.linspace(0, 1, len(self._dial))
        # Whatever the recipe says, there must be a slot beside the minima for the selected point.
        slots: dict[str, Any] = {"weights": (0, 0.5, 1)} if settings.weights else {"method": "ellipse", "targets": 18}
        self._settings = replace(settings, **slots)
        self._lower, self._upper = problem.control_bounds

    def cold_start(self, state: Floats, parameters: Floats) -> WarmStart:
        front, _ = batch_solver(self._problem, self._settings, self._solver)._workspace(self._settings.max_iterations)
        rows, start = len(front.ideal) + 1, first_starts(self._problem, state[np.newaxis], parameters[np.newaxis])
        return WarmStart(np.tile(start, (rows, 1)), np.zeros((rows, front.duals.shape[1])), np.zeros(1))

    def solve(self, state: Floats, parameters: Floats, weights: Floats, warm: WarmStart) -> Status:
        """Update `warm`, whose last row is then the plan."""
        batch = batch_solver(self._problem, self._settings, self._solver)
        front, backend = batch._workspace(self._settings.max_iterations)
        if len(weights) > 2:
            goal = sphere_targets(weights[np.newaxis])[0]
        else:
            place = np.interp(weights[1], self._knots, self._dial)
            goal = np.array([1 - place, place] if self._settings.weights else [place])
        if self._solver == "native":
            backend.shooting.states[0], backend.shooting.parameters[:] = state, parameters
            return Status(follow_natively(backend, front, batch._plan, warm, goal))
        backend.start_at(state, parameters)
        with np.errstate(invalid="ignore", over="ignore"):  # such values end in a status
            return Status(follow(backend, front, batch._plan, warm, goal))

    def first_control(self, warm: WarmStart) -> Floats:
        scaled = warm.controls[-1, : len(self._lower)]
        return (self._lower + self._upper) / 2 + (self._upper - self._lower) / 2 * scaled

    def shift(self, warm: WarmStart) -> None:
        """Move the solutions on by one step of the horizon."""
        inputs = len(self._lower)
        warm.controls[:, :-inputs] = warm.controls[:, inputs:]


def _unreduced(problem: Problem) -> Problem:
    """The problem over all its states and parameters. A warm start would not survive a change of representative."""
    x, _, p = symbols(problem)
    whole = shallow_copy(problem)
    whole.coordinates = (*problem.state_names, *problem.parameter_names)
    whole.functions = problem.functions | {"lift": ca.Function("lift", [column([x, p])], [x, p])}
    return whole


@helper
def follow(backend: Any, front: PartialFront, plan: Plan, warm: WarmStart, goal: Floats) -> int:
    """Update `warm` for the backend's present node, and return the status of the selected point.

    `goal` holds weights if the plan is weighted; else with two objectives a position, and with more a target.
    """
    last = len(plan.minima)
    measure_scales(backend, front)
    copy(warm.controls[last], front.first_start)
    if not find_feasible(backend, front, plan):
        copy(front.controls[0], warm.controls[last])
        return front.statuses[0]
    for slot in range(1, trial_slot(front)):
        front.statuses[slot] = EMPTY
    move(front, 0, _CHOSEN)

    if plan.weighted:
        aim_at_weights(front, goal)
        _resume(backend, front, warm, last, _CHOSEN)
    else:
        for objective in range(last):
            aim_at_minimum(front, objective)
            move(front, _CHOSEN, plan.minima[objective])
            _resume(backend, front, warm, objective, plan.minima[objective])
        only = normalise(front, plan)
        if only >= 0 or (last == 2 and goal[0] in (0.0, 1.0)):
            move(front, only if only >= 0 else plan.minima[int(goal[0])], _CHOSEN)
            _remember(front, warm, last, _CHOSEN)
        elif last == 2:
            _find_position(backend, front, warm, goal[0])
        else:
            for objective in range(last):
                aim(front, objective, goal[objective])
            _resume(backend, front, warm, last, _CHOSEN)
    return front.statuses[_CHOSEN]


@helper
def _resume(backend: Any, front: PartialFront, warm: WarmStart, row: int, slot: int) -> None:
    """Solve the present goal from a row of the warm start, or failing that from the feasible control in `slot`."""
    trial = trial_slot(front)
    copy(warm.controls[row], front.controls[trial])
    copy(warm.duals[row], front.duals[trial])
    front.statuses[slot] = FEASIBLE
    if not improve(backend, front, slot):
        move(front, slot, trial)
        fill(front.duals[trial], 0.0)
        improve(backend, front, slot)
    _remember(front, warm, row, slot)


@helper
def _remember(front: PartialFront, warm: WarmStart, row: int, slot: int) -> None:
    copy(front.controls[slot], warm.controls[row])
    copy(front.duals[slot], warm.duals[row])


@helper
def _find_position(backend: Any, front: PartialFront, warm: WarmStart, position: float) -> None:
    """Slide the target along its line, by the secant rule within a bracket, until the point is at `position`."""
    low, high = -_DEPTH, 1 + _DEPTH
    place = min(high, max(low, position + warm.search[0]))
    previous, previous_error = (low, -position) if position < 0.5 else (high, 1 - position)
    for _ in range(6):
        aim(front, 0, place - _DEPTH)
        aim(front, 1, 1 - place - _DEPTH)
        _resume(backend, front, warm, 2, _CHOSEN)
        error = (1 + normalised(front, _CHOSEN, 0) - normalised(front, _CHOSEN, 1)) / 2 - position
        if abs(error) < 2e-4 + 5e-3 * min(position, 1 - position):
            break
        low, high = (place, high) if error < 0 else (low, place)
        secant = place - error * (place - previous) / (error - previous_error) if error != previous_error else low
        previous, previous_error, place = place, error, secant if low < secant < high else (low + high) / 2
    warm.search[0] = place - position


@jit
def follow_natively(newton: Newton, front: PartialFront, plan: Plan, warm: WarmStart, goal: Floats) -> int:
    return follow(by_reference(newton), by_reference(front), by_reference(plan), by_reference(warm), goal)
