"""Solving a problem online, for one preference at a time."""

import copy
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import casadi as ca
import numpy as np

from ..common.checks import Floats
from ..problem.problem import Problem
from ..problem.symbols import column
from ..problem.transcription import symbols
from .algorithm.plan import sphere_targets
from .algorithm.tracking import WarmStart, follow, follow_natively
from .batch import batch_solver
from .settings import SolverSettings
from .solvers.first_start import first_starts
from .status import Status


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
    whole = copy.copy(problem)
    whole.coordinates = (*problem.state_names, *problem.parameter_names)
    whole.functions = problem.functions | {"lift": ca.Function("lift", [column([x, p])], [x, p])}
    return whole
