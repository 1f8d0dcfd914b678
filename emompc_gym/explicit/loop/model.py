"""The closed loop of a problem's own model."""

import functools
from collections.abc import Sequence
from typing import Any, cast

import casadi as ca
import numpy as np
from gymnasium.envs.registration import load_env_creator

from ...codegen.statements import Statement
from ...common.checks import Floats
from ...problem import transcription
from ...problem.analysis.costs import cost_limit, worst_costs
from ...problem.series import checked_series, samples_needed, windows
from ...problem.symbols import column, compiled, evaluate_rows, named_symbols
from ..axes import unfolded_bounds
from ..fitted.settings import FitSettings
from ..pipeline import bare_pipeline
from ..recipe import Recipe
from ..validation.limits import tolerances
from .base import ClosedLoop, Equations, Runs, Starts, Training
from .signals import held_on, step_by_step
from .starts import StartSource, given_values

_LONGEST = 400  # steps of a run
_STATE_NOISE = 0.02  # the most, as a share of the states' ranges


def own_loop(recipe: Recipe) -> ClosedLoop:
    """Where a recipe is fitted if no environment is at hand: its problem's model, unless that declares its plant."""
    declared = recipe.problem.closed_loop
    return load_env_creator(declared)(recipe) if declared else ModelLoop(recipe)  # type: ignore[call-arg,return-value]


def recipe_starts(recipe: Recipe, whole_ranges: bool = False) -> StartSource:
    """Those of a fitted recipe's episodes; or from its whole ranges, whatever start and parameters it gives."""
    problem, fit = recipe.problem, cast(FitSettings, recipe.fit)
    given = {} if whole_ranges else given_values(problem, fit.start, fit.parameters)
    choices = checked_series(problem, fit.forecast) if fit.forecast else []
    return StartSource(problem, recipe.grid, given, choices, min(fit.max_steps, _LONGEST))


class SourcedLoop(ClosedLoop):
    """One whose starts are the problem's own states, parameters and series."""

    region: StartSource
    is_endless = True

    def usual_starts(self, count: int, rng: np.random.Generator) -> Starts:
        return self.region.usual(count, rng)

    def checked_starts(self, count: int, rng: np.random.Generator) -> Starts:
        return self.region.anywhere(count, rng)

    def wide_starts(self, count: int, rng: np.random.Generator) -> Starts:
        return self.region.wide(count, rng)

    def reset_options(self, starts: Starts) -> list[dict[str, Any]]:
        return self.region.reset_options(starts)


class ModelLoop(SourcedLoop):
    identity = "model"  # a library's recipe says all the rest

    def __init__(self, recipe: Recipe, source: StartSource | None = None) -> None:
        self.problem = problem = recipe.problem
        self.pipeline, self.region = bare_pipeline(problem), source or recipe_starts(recipe)
        self.steps, self.description = self.region.steps, f"its problem's model, for {self.region.steps} steps"
        self.training = Training(512 if problem.forecast.names else 128, with_model=bool(self.region.given))
        corners = evaluate_rows(problem.functions["lift"], unfolded_bounds(problem, recipe.grid))[0]
        self.limit = cost_limit(worst_costs(problem, *recipe.grid.bounds))
        self.state_ranges, self.tolerances = np.ptp(corners, axis=0) / 2, tolerances(recipe)

        (x, u, p), known = transcription.symbols(problem), transcription.stage_symbols(problem)[2]
        end, costs, constraints = transcription.stage(problem)(x, u, known)
        broken = transcription.violations(problem, of_step=constraints).values()
        self.stage = compiled([x, u, known], [end, costs, *broken])
        costs, constraints = transcription.terminal(problem)(x, known)
        self.terminal = compiled([x, known], [costs, *transcription.violations(problem, of_end=constraints).values()])
        limits = problem.functions["inequality"](x, problem.control_range.mean(axis=0), p)
        self.feasible = compiled(
            [x, p], [ca.logic_all(column([1, problem.functions["domain"](x, p) > 0, limits <= 0]))]
        )

    @functools.cached_property
    def model(self) -> ClosedLoop:  # type: ignore[override]
        return self

    def equations(self) -> Equations:
        return _ModelEquations(self)

    def begin(self, starts: Starts, steps: int | None = None) -> Runs:
        series = held_on(starts.series, samples_needed(self.problem, steps or self.steps))
        return _ModelRuns(self, starts._replace(series=series))


class _ModelRuns(Runs):
    def __init__(self, loop: ModelLoop, starts: Starts) -> None:
        super().__init__(count := len(starts.states), len(loop.tolerances))
        self._loop, (self._states, self._parameters, self._series, _), self._step = loop, starts, 0
        self._objectives, self._diverged = np.zeros((count, len(loop.problem.objective_names))), np.zeros(count, bool)

    def observations(self) -> Floats:
        return self._situations(self._states)

    def _situations(self, states: Floats) -> Floats:
        return np.hstack([states, self._parameters, windows(self._loop.problem, self._series, self._step)])

    def _known(self, step: int) -> list[Floats]:
        return [self._parameters, self._series[:, :, step], self._series[:, :, step + 1]]

    def step(self, actions: Floats) -> None:
        found = self._loop.stage.rows(np.hstack([self._states, actions, *self._known(self._step)]))
        states, objectives = self._states.shape[1], self._objectives.shape[1]
        self._diverged |= self.running & ~(np.abs(found) <= self._loop.limit).all(axis=1)
        self.failed |= self._diverged
        moving = self.running[:, np.newaxis]
        self._states = np.where(moving, found[:, :states], self._states)
        self._objectives += found[:, states : states + objectives]
        np.fmax(self.violations, found[:, states + objectives :], out=self.violations, where=moving)
        self._step += 1

    def disturb(self, levels: Floats, rng: np.random.Generator) -> None:
        """Unless that would break a constraint."""
        noisy = self._states + _STATE_NOISE * levels * self._loop.state_ranges * rng.normal(size=self._states.shape)
        self._states = np.where(self._loop.feasible.rows(self._situations(noisy)) > 0, noisy, self._states)

    def outcomes(self) -> tuple[Floats, Sequence[str]]:
        last = self._loop.terminal.rows(np.hstack([self._states, *self._known(max(0, self._step - 1))]))
        costs, violations = np.hsplit(last, [self._objectives.shape[1]])
        np.fmax(self.violations, violations, out=self.violations, where=self.running[:, np.newaxis])
        objectives = np.where(self.failed[:, np.newaxis], np.nan, self._objectives + costs)
        return objectives, np.where(self._diverged, "diverged", "").tolist()


class _ModelEquations(Equations):
    def __init__(self, loop: ModelLoop) -> None:
        problem = loop.problem
        self._problem, self._steps = problem, loop.steps
        self._states = [f"state {i}" for i in range(len(problem.state_names))]
        own = [f"parameter {i}" for i in range(transcription.own_parameters(problem))]
        passing = [f"passing {i}" for i in range(2 * len(problem.forecast.names))]
        knots = [f"knot {i}" for i in range(len(problem.forecast.knots))]
        self._known = named_symbols([*own, *passing])
        self._worst = [f"violation of {each}" for each in range(len(loop.tolerances))]
        self.names, self.given = [*self._states, *own, "max_steps", "steps"], [*passing, *knots]
        self.observations = self.sensed = named_symbols([*self._states, *own, *knots])
        self.objectives = [f"objective {i}" for i in range(len(problem.objective_names))]
        self.running = ca.SX.sym("steps") < ca.SX.sym("max_steps")
        self.violations = [
            ca.SX.sym(name) / each for name, each in zip(self._worst, loop.tolerances.values(), strict=True)
        ]

    def step(self, action: ca.SX) -> list[Statement]:
        problem, steps = self._problem, ca.SX.sym("steps") + 1
        end, costs, constraints = transcription.stage(problem)(named_symbols(self._states), action, self._known)
        is_last = steps == ca.SX.sym("max_steps")
        last_costs, last = (ca.if_else(is_last, part, 0) for part in transcription.terminal(problem)(end, self._known))
        broken = column(list(transcription.violations(problem, constraints, last).values()))
        totals = named_symbols(self.objectives) + costs + last_costs
        names = [*self._states, *self.objectives, *self._worst, "steps"]
        values = column([end, totals, ca.fmax(named_symbols(self._worst), broken), steps])
        return [dict(zip(names, ca.if_else(self.running, values, named_symbols(names)).elements(), strict=True))]

    def rows(self, starts: Starts, positions: Floats) -> Floats:
        return np.hstack([starts.states, starts.parameters, np.tile([self._steps, 0], (len(starts.states), 1))])

    def numbers(self, starts: Starts, steps: int, rng: np.random.Generator) -> Floats:
        return step_by_step(self._problem, starts.series, steps, ahead=0)
