"""Solving a problem online, for one preference at a time.

It selects as a library does, but solves only the scalar minima and the point itself, each from its last solution.
"""

import functools
import threading
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..codegen.jit import helper, jit_threaded, unchecked
from ..codegen.reference import by_reference, pinned, reference_at
from ..codegen.vectors import copy
from ..common.checks import Floats, Integers
from ..problem.problem import Problem
from ..problem.transcription import unreduced
from .algorithm.first_plan import ShortHorizon, plan_ahead, shift
from .algorithm.minima import (
    BETTER_MINIMUM,
    aim_at_minimum,
    aim_at_weights,
    diverges,
    find_feasible,
    normalise,
    restart_from,
)
from .algorithm.partial_front import (
    EMPTY,
    FEASIBLE,
    PartialFront,
    Plan,
    improve,
    load_start,
    move,
    normalised,
    trial_slot,
    value_of,
)
from .algorithm.plan import make_partial_front, make_plan, sphere_targets
from .algorithm.reference_points import aim
from .algorithm.scales import measure_scales
from .batch import BatchSolver
from .settings import SolverSettings
from .solvers.first_start import first_starts
from .solvers.scalar import Compiled, Point, start_at
from .status import Status

_CHOSEN = 1  # the slot of the selected point
_DEPTH = 0.6  # of the line of targets, below the line between the two minima
_MOST_SECANT_STEPS = 6
_POSITION_TOLERANCE, _RELATIVE_TOLERANCE = 2e-4, 5e-3  # along the front; the second is of the way to its nearer end
_STARTS_A_SOLVE = 2
_REMEASURE = 8  # solves, after which the scales are measured again
_SOLVED, _INFEASIBLE, _STATUSES = int(Status.SOLVED), int(Status.INFEASIBLE), list(Status)


class WarmStart(NamedTuple):
    """The last solutions: a row for each objective's minimum, then one for the selected point."""

    controls: Floats
    duals: Floats
    feedback: Floats
    search: Floats  # the last target's coordinate on its line, less the position asked for
    scales: Floats  # of the objectives, then of the constraints
    streak: Integers  # how many solves in a row have converged; -1 before the first


class OnlineSolver:
    """Gives the control that a library with these settings and this dial would hold at the very state.

    If `weighted`, it minimises the objectives' sum with the very weights that it is given. After `prepare`, and with
    the native solver, several threads may use it at once.
    """

    def __init__(
        self, problem: Problem, settings: SolverSettings, dial: Sequence[float], solver: str, weighted: bool = False
    ) -> None:
        self._problem, self._solver = unreduced(problem), solver
        self._dial, self._weighted = np.array(settings.weights or dial, float), weighted or bool(settings.weights)
        # Whatever the recipe says, there must be a slot beside the minima for the selected point.
        self._settings = replace(settings, method="ellipse", weights=None, targets=18)
        self._searches = settings.starts > SolverSettings.starts
        lower, upper = problem.control_range
        self._middle, self._reach = (lower + upper) / 2, (upper - lower) / 2

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if key != "_shared"}  # which holds addresses

    @functools.cached_property
    def _shared(self) -> tuple[BatchSolver, threading.local]:
        return BatchSolver(self._problem, self._settings, self._solver), threading.local()

    def prepare(self) -> None:
        """Do all that needs CasADi."""
        self.cold_start(np.zeros(len(self._problem.state_names)), np.zeros(len(self._problem.parameter_names)))

    def _own(self) -> tuple[Any, ...]:
        """The function that solves, the arguments that are always the same, and the workspace that holds them."""
        batch, thread = self._shared
        if not hasattr(thread, "own"):
            own = batch.workspace(self._settings.max_iterations)
            plan = batch.plan._replace(weighted=self._weighted)
            fixed = _Fixed(own.backend, own.front, plan, own.window, self._dial, self._searches)
            if self._solver == "native":
                room, vector = pinned(fixed), np.zeros(0)
                follows = _follow_thoroughly if self._searches or own.window.steps else _follow_plainly
                kernel = unchecked(follows, room, vector, vector, vector, _warm_start(own.front), False)
                thread.own = kernel, room, own, fixed
            else:
                thread.own = np.errstate(invalid="ignore", over="ignore")(follow), fixed, own  # these end in a status
        return thread.own

    def cold_start(self, state: Floats, parameters: Floats) -> WarmStart:
        return self.cold_starts(state[np.newaxis], parameters[np.newaxis])[0]

    def cold_starts(self, states: Floats, parameters: Floats) -> list[WarmStart]:
        """For rows of nodes, which takes hardly longer than for one."""
        found = [_warm_start(self._own()[2].front) for _ in states]
        for warm, controls, feedback in zip(found, *first_starts(self._problem, states, parameters), strict=True):
            warm.controls[:] = controls
            if feedback.size and warm.feedback.size:
                warm.feedback[:] = feedback
        return found

    def solve(self, state: Floats, parameters: Floats, weights: Floats, warm: WarmStart, later: bool = False) -> Status:
        """Update `warm`, whose last row is then the plan. If it is one step `later`, that is moved on first.

        The arrays must be contiguous and of float64.
        """
        goal = weights if len(weights) == 2 or self._weighted else sphere_targets(weights[np.newaxis])[0]
        own = self._own()
        status = own[0](own[1], state, parameters, goal, warm, later)
        if status == FEASIBLE and own[2].window.steps:
            status = self._begin_again(state, parameters, goal, warm)
        return _STATUSES[status]

    def _begin_again(self, state: Floats, parameters: Floats, goal: Floats, warm: WarmStart) -> int:
        """A long plan that does not converge may have tumbled, and would pass that on to every later one."""
        follow, fixed, own = self._own()[:3]
        reached = self.objectives
        for streak in (0, -1):  # from the plain start, then from a first plan
            fresh = self.cold_start(state, parameters)
            fresh.streak[0] = streak
            solved = follow(fixed, state, parameters, goal, fresh, False) == _SOLVED
            if solved and (self.objectives < reached).any():
                for old, new in zip(warm, fresh, strict=True):
                    old[:] = new
                return _SOLVED
        own.front.objectives[_CHOSEN] = reached
        return FEASIBLE

    @property
    def objectives(self) -> Floats:
        """Of the plan that this thread solved for last."""
        return self._own()[2].front.objectives[_CHOSEN].copy()

    def skip(self, warm: WarmStart, later: bool) -> Status:
        """Outside the problem's domain, the last plan goes on."""
        if later:
            _shift_rows(warm, 0, self._own()[2].window)
        return Status.UNDEFINED

    def controls(self, warm: WarmStart, steps: int) -> Floats:
        """(steps, inputs): the beginning of the plan."""
        return self._middle + self._reach * warm.controls[-1].reshape(-1, len(self._middle))[:steps]


class _Fixed(NamedTuple):
    backend: Compiled
    front: PartialFront
    plan: Plan
    window: ShortHorizon
    dial: Floats
    searches: bool  # whether the problem has several minima, so that the last solution is not enough to start from


def _warm_start(front: PartialFront) -> WarmStart:
    rows = [np.zeros((len(front.ideal) + 1, array.shape[1])) for array in (front.controls, front.duals, front.feedback)]
    return WarmStart._make([*rows, np.zeros(1), np.zeros(len(front.ideal) + len(front.kinds)), np.full(1, -1)])


@helper
def follow(
    fixed: _Fixed,
    state: Floats,
    parameters: Floats,
    goal: Floats,
    warm: WarmStart,
    later: bool,
    thorough: bool | None = True,
) -> int:
    """Update `warm` for a node, and return the status of the selected point.

    `goal` holds the objectives' weights; but with more than two it is a target, unless the plan is weighted.
    With `thorough=None` Numba leaves out the first plan and the search, which spares a fifth of its work.
    """
    backend, front, plan, window, last = fixed.backend, fixed.front, fixed.plan, fixed.window, len(fixed.plan.minima)
    if later and not _frame_moves(warm.feedback[last], state):
        _shift_rows(warm, last if plan.weighted else 0, window)
    copy(warm.controls[last], front.first_start)
    copy(warm.feedback[last], front.first_feedback)
    start_at(backend, state, parameters, 0)
    if warm.streak[0] < 0:
        if thorough is not None:
            plan_ahead(backend, window, state, parameters, front)
        for row in range(last + 1):
            copy(front.first_start, warm.controls[row])
            copy(front.first_feedback, warm.feedback[row])
    if warm.streak[0] <= 0 or warm.streak[0] % _REMEASURE == 0:
        measure_scales(backend, front)
        copy(front.scales.objectives, warm.scales[:last])
        copy(front.scales.constraints, warm.scales[last:])
    copy(warm.scales[:last], front.scales.objectives)
    copy(warm.scales[last:], front.scales.constraints)

    position = _on_dial(fixed.dial, goal[1])
    front.statuses[0] = EMPTY  # while all goes well, no feasible control is kept to fall back on
    status = _select(backend, front, plan, warm, goal, position) if warm.streak[0] > 0 else EMPTY
    if status > FEASIBLE and find_feasible(backend, front, plan):
        status = _select(backend, front, plan, warm, goal, position)
    elif status > FEASIBLE:
        status = front.statuses[0]
        if status == _INFEASIBLE:
            _remember(front, warm, last, 0)
    searches = fixed.searches and status <= FEASIBLE
    if thorough is not None and searches and _search(backend, front, plan, warm, goal, position):
        status = _select(backend, front, plan, warm, goal, position)
    warm.streak[0] = max(0, warm.streak[0]) + 1 if status == _SOLVED else 0
    return status


@helper
def _search(backend: Any, front: PartialFront, plan: Plan, warm: WarmStart, goal: Floats, position: float) -> bool:
    """Try the plan's starts: all of them when there is no good last solution, and otherwise a few in turn.

    Says whether one led to a better minimum, which is then in `warm`.
    """
    last, count, found = len(plan.minima), len(plan.starts), False
    for objective in range(1 if plan.weighted else last):
        row, slot = (last, _CHOSEN) if plan.weighted else (objective, plan.minima[objective])
        if plan.weighted:
            _aim_at_sum(front, goal, position)
        else:
            aim_at_minimum(front, objective)
        before = value_of(front, slot)
        for i in range(count if warm.streak[0] <= 0 else _STARTS_A_SOLVE):
            load_start(front, plan.starts[(_STARTS_A_SOLVE * max(0, warm.streak[0]) + i) % count])
            if not (plan.screens_starts and front.statuses[slot] < FEASIBLE and diverges(backend, front, plan, slot)):
                improve(backend, front, slot)
        if value_of(front, slot) < before - BETTER_MINIMUM:
            _remember(front, warm, row, slot)
            _remember(front, warm, last, slot)  # the selected point's old basin may be as poor
            found = True
    if found:
        move(front, _CHOSEN, 0)
    return found


@helper
def _aim_at_sum(front: PartialFront, goal: Floats, position: float) -> None:
    copy(goal, front.ideal)  # room that a weighted sum does not use
    if len(goal) == 2:
        front.ideal[0], front.ideal[1] = 1 - position, position
    aim_at_weights(front, front.ideal)


@helper
def _frame_moves(path: Floats, state: Floats) -> bool:
    """Whether a state that was to change is just as it was: it is then measured from a frame that moves with the plant.

    The last plan's states mean nothing in the new frame once they are shifted. Unshifted, its gains correct it.
    """
    moves = False
    for i in range(len(state) if len(path) > len(state) else 0):
        moves |= state[i] == path[i] != path[len(state) + i]
    return moves


@helper
def _shift_rows(warm: WarmStart, first: int, window: ShortHorizon) -> None:
    for row in range(first, len(warm.controls)):
        solution = Point(warm.controls[row], warm.duals[row], warm.feedback[row], warm.search)
        shift(solution, window.horizon, 1, window.horizon - 1, window.stage_constraints)


@helper
def _on_dial(dial: Floats, rho: float) -> float:
    before = min(int(rho * (len(dial) - 1)), len(dial) - 2)
    share = rho * (len(dial) - 1) - before
    return dial[before + 1] if share >= 1 else dial[before] + share * (dial[before + 1] - dial[before])


@helper
def _select(backend: Any, front: PartialFront, plan: Plan, warm: WarmStart, goal: Floats, position: float) -> int:
    """Solve for the selected point. Slot 0 holds a feasible control, or is empty."""
    last = len(plan.minima)
    move(front, 0, _CHOSEN)
    if plan.weighted:
        _aim_at_sum(front, goal, position)
        return _resume(backend, front, warm, last, _CHOSEN)
    for objective in range(last):
        aim_at_minimum(front, objective)
        move(front, _CHOSEN, plan.minima[objective])
        if _resume(backend, front, warm, objective, plan.minima[objective]) > FEASIBLE:
            return EMPTY
    only = normalise(front, plan)
    if only >= 0 or (last == 2 and position in (0.0, 1.0)):
        move(front, only if only >= 0 else plan.minima[int(position)], _CHOSEN)
        _remember(front, warm, last, _CHOSEN)
    elif last == 2:
        _find_position(backend, front, warm, position)
    else:
        for objective in range(last):
            aim(front, objective, goal[objective])
        _resume(backend, front, warm, last, _CHOSEN)
    return front.statuses[_CHOSEN]


@helper
def _resume(backend: Any, front: PartialFront, warm: WarmStart, row: int, slot: int) -> int:
    """Solve the present goal from a row of the warm start, or failing that from the feasible control in `slot`."""
    trial = trial_slot(front)
    copy(warm.controls[row], front.controls[trial])
    copy(warm.duals[row], front.duals[trial])
    copy(warm.feedback[row], front.feedback[trial])
    front.statuses[slot] = max(FEASIBLE, front.statuses[slot])
    if not improve(backend, front, slot) and front.statuses[slot] == FEASIBLE:
        restart_from(front, slot)
        improve(backend, front, slot)
    if front.statuses[slot] <= FEASIBLE:
        _remember(front, warm, row, slot)
    return front.statuses[slot]


@helper
def _remember(front: PartialFront, warm: WarmStart, row: int, slot: int) -> None:
    copy(front.controls[slot], warm.controls[row])
    copy(front.duals[slot], warm.duals[row])
    copy(front.feedback[slot], warm.feedback[row])


@helper
def _find_position(backend: Any, front: PartialFront, warm: WarmStart, position: float) -> None:
    """Slide the target along its line, by the secant rule within a bracket, until the point is at `position`."""
    low, high = -_DEPTH, 1 + _DEPTH
    target = min(high, max(low, position + warm.search[0]))
    previous, previous_error = (low, -position) if position < 0.5 else (high, 1 - position)
    for _ in range(_MOST_SECANT_STEPS):
        aim(front, 0, target - _DEPTH)
        aim(front, 1, 1 - target - _DEPTH)
        if _resume(backend, front, warm, 2, _CHOSEN) > FEASIBLE:
            return
        error = (1 + normalised(front, _CHOSEN, 0) - normalised(front, _CHOSEN, 1)) / 2 - position
        if abs(error) < _POSITION_TOLERANCE + _RELATIVE_TOLERANCE * min(position, 1 - position):
            break
        low, high = (target, high) if error < 0 else (low, target)
        secant = target - error * (target - previous) / (error - previous_error) if error != previous_error else low
        previous, previous_error, target = target, error, secant if low < secant < high else (low + high) / 2
    warm.search[0] = target - position


def _example() -> _Fixed:
    plan = make_plan(2, 1, 1, SolverSettings(targets=0))
    backend, front = Compiled._make([0] * len(Compiled._fields)), make_partial_front(plan, np.zeros(0, np.int64))
    return _Fixed(backend, front, plan, ShortHorizon(backend, front, 0, 0, 0), np.zeros(0), False)


_fixed_at = reference_at(_example())


@jit_threaded
def _follow_thoroughly(room: Integers, state: Floats, parameters: Floats, goal: Floats, warm: Any, later: bool) -> int:
    return follow(_fixed_at(room.ctypes.data), state, parameters, goal, by_reference(warm), later, True)


@jit_threaded
def _follow_plainly(room: Integers, state: Floats, parameters: Floats, goal: Floats, warm: Any, later: bool) -> int:
    return follow(_fixed_at(room.ctypes.data), state, parameters, goal, by_reference(warm), later, None)
