"""Estimating parameters from how each observed step differs from the model's.

It is recursive least squares with forgetting, on the model linearised in those parameters. States and parameters are
measured against their ranges, so it needs no tuning. Once the errors that they can explain are gone, it rests.
"""

from collections.abc import Sequence

import casadi as ca
import numpy as np

from ...codegen.statements import within
from ...common.checks import choice
from ...errors import InputError
from ...explicit.axes import spans_of, unfolded_bounds
from ...explicit.pipeline import Signals, Stage
from ...explicit.recipe import Recipe
from ...problem import transcription
from ...problem.problem import Problem
from ...problem.symbols import column, evaluate_rows

_DAMPING = 0.01  # of what a usual step tells: it keeps an estimate still while steps tell nothing
_SHORTEST_MEMORY = 10  # steps; otherwise the horizon
_JUMP = 0.5  # of a state's range. So large an error is an angle that wraps, or a reset


class Estimator(Stage):
    """It remembers the estimates, their information matrix, and the last state and parameters."""

    def __init__(self, problem: Problem, recipe: Recipe, names: Sequence[str]) -> None:
        own, (x, u, p) = transcription.own_parameter_names(problem), transcription.symbols(problem)
        if not own:
            raise InputError(f"estimate names parameters of the problem, and {problem.name!r} has none")
        self._problem, self._indices = problem, [own.index(choice("parameter", name, own)) for name in names]
        known = (*recipe.problem.state_names, *recipe.problem.parameter_names)
        spans = dict(zip(known, spans_of(recipe.problem, recipe.grid).tolist(), strict=True))
        measured = transcription.own_state_names(problem)
        units = np.array([spans.get(name) or max(spans.values()) for name in measured])
        if pinned := [name for name in names if not spans.get(name)]:
            raise InputError(f"to be estimated, {pinned[0]} needs a range in the grid")
        self._spans = np.array([spans[name] for name in names])
        bounds = dict(zip(recipe.grid, unfolded_bounds(recipe.problem, recipe.grid).T.tolist(), strict=True))
        self._bounds = np.array([bounds.get(name, (-np.inf, np.inf)) for name in names]).T

        end = transcription.step(problem)(x, u, transcription.known_at(problem, p, 0))[0][: len(measured)] / units
        slopes = ca.densify(ca.jacobian(end, p[self._indices]) @ ca.diag(self._spans))
        if idle := [name for i, name in enumerate(names) if not ca.depends_on(end, p[self._indices[i]])]:
            raise InputError(f"{idle[0]} cannot be estimated, since the dynamics do not depend on it")
        self._units, self._model = units, ca.Function("model", [x, u, p], [end, slopes])
        self._damping = _DAMPING * self._usual_information(recipe)
        self._kept = 1 - 1 / max(_SHORTEST_MEMORY, recipe.problem.horizon * recipe.problem.h / problem.h)
        self._offsets = np.cumsum([0, len(names), len(names) ** 2, x.numel(), p.numel()]).tolist()
        self.memory, self.estimated = self._offsets[-1], names

    def _usual_information(self, recipe: Recipe) -> np.ndarray:
        problem, (x, u, p) = self._problem, transcription.symbols(self._problem)
        lifted = np.hstack(evaluate_rows(recipe.problem.functions["lift"], recipe.grid.sample(64)))
        samples = dict(zip((*recipe.problem.state_names, *recipe.problem.parameter_names), lifted.T, strict=True))
        states, parameters = (
            np.column_stack([samples.get(name, np.zeros(64)) for name in names])
            for names in (problem.state_names, problem.parameter_names)
        )
        controls = np.random.default_rng(0).uniform(problem.control_range[0], problem.control_range[1], (64, u.numel()))
        squares = ca.Function("squares", [x, u, p], [ca.sum1(self._model(x, u, p)[1] ** 2).T])
        found = np.nan_to_num(evaluate_rows(squares, states, controls, parameters)[0], posinf=0)
        return np.median(found, axis=0) + 0.01 * found.mean(axis=0) + 1e-30

    def sense(self, signals: Signals, memory: ca.SX) -> ca.SX:
        state, parameters = signals.state, signals.parameters
        estimates, information = self._updated(memory, signals.started, signals.controls[0], state, parameters)
        signals.estimates = dict(zip(self._indices, estimates.elements(), strict=True))
        signals.parameters = self._with(estimates, parameters)
        return column([estimates, information, state, parameters])

    def _with(self, estimates: ca.SX, parameters: ca.SX) -> ca.SX:
        changed = dict(zip(self._indices, estimates.elements(), strict=True))
        return column([changed.get(i, value) for i, value in enumerate(parameters.elements())])

    def _updated(
        self, memory: ca.SX, started: ca.SX, control: ca.SX, state: ca.SX, parameters: ca.SX
    ) -> tuple[ca.SX, ca.SX]:
        """Estimates and information, once `control` has led to `state`. The observed parameters are the first guess."""
        estimates, information, last_state, last_parameters = ca.vertsplit(memory, self._offsets)
        information = information.reshape((estimates.numel(), estimates.numel()))
        expected, slopes = self._model(last_state, control, self._with(estimates, last_parameters))
        error = state[: len(self._units)] / self._units - expected
        gathered = self._kept * information + slopes.T @ slopes
        change = ca.DM(self._spans) * ca.solve(gathered + ca.diag(self._damping), slopes.T @ error)
        sound = ca.logic_all(column([started, ca.fabs(error) < _JUMP, ca.fabs(change) < ca.inf]))

        guess, (low, high) = parameters[self._indices], self._bounds
        # A guess beyond the range shows that the range was not meant for it, as with NMPC on the default grid.
        beyond = ca.logic_or(guess < low, guess > high).elements()
        least, most = ca.fmin(guess / 4, 4 * guess), ca.fmax(guess / 4, 4 * guess)
        moved = [
            ca.if_else(beyond[i], within(value, least[i], most[i]), within(value, low[i], high[i]))
            for i, value in enumerate((estimates + change).elements())
        ]
        estimates = ca.if_else(sound, column(moved), ca.if_else(started, estimates, guess))
        return estimates, ca.if_else(sound, gathered, information)
