"""The closed loop of a problem's own model, in the episodes that a fitted recipe describes."""

import casadi as ca
import numpy as np
from gymnasium.envs.registration import load_env_creator

from ...common.checks import Floats
from ...problem import transcription
from ...problem.analysis.costs import cost_limit, worst_costs
from ...problem.series import windows
from ...problem.symbols import column, compiled, evaluate_rows
from ..axes import unfolded_bounds
from ..pipeline import bare_pipeline
from ..recipe import Recipe
from .base import ClosedLoop, Runs, Starts, Training
from .starts import StartSource

_STATE_NOISE = 0.02  # the most, as a share of the states' ranges


def own_loop(recipe: Recipe) -> ClosedLoop:
    """Where a recipe is fitted if no environment is at hand: its problem's model, unless that declares its plant."""
    declared = recipe.problem.closed_loop
    return load_env_creator(declared)(recipe) if declared else ModelLoop(recipe)  # type: ignore[call-arg,return-value]


class ModelLoop(ClosedLoop):
    identity = "model"  # a library's recipe says all the rest

    def __init__(self, recipe: Recipe) -> None:
        self.problem = problem = recipe.problem
        self.pipeline, self._source = bare_pipeline(problem), StartSource(recipe)
        self.steps, self.description = self._source.steps, f"its problem's model, for {self._source.steps} steps"
        self.training = Training(dial_runs=512 if problem.forecast.names else 128)
        corners = evaluate_rows(problem.functions["lift"], unfolded_bounds(problem, recipe.grid))[0]
        self.limit = cost_limit(worst_costs(problem, *recipe.grid.bounds))
        self.state_ranges = np.ptp(corners, axis=0) / 2

        (x, u, p), known = transcription.symbols(problem), transcription.stage_symbols(problem)[2]
        end, costs, constraints = transcription.stage(problem)(x, u, known)
        self.stage = compiled([x, u, known], [end, costs, transcription.worst_violation(problem, of_step=constraints)])
        costs, constraints = transcription.terminal(problem)(x, known)
        self.terminal = compiled([x, known], [costs, transcription.worst_violation(problem, of_end=constraints)])
        limits = problem.functions["inequality"](x, problem.control_range.mean(axis=0), p)
        self.feasible = compiled(
            [x, p], [ca.logic_all(column([1, problem.functions["domain"](x, p) > 0, limits <= 0]))]
        )

    def usual_starts(self, count: int, rng: np.random.Generator) -> Starts:
        return self._source.usual(count, rng)

    def wide_starts(self, count: int, rng: np.random.Generator) -> Starts:
        return self._source.wide(count, rng)

    def begin(self, starts: Starts) -> Runs:
        return _ModelRuns(self, starts)


class _ModelRuns(Runs):
    def __init__(self, loop: ModelLoop, starts: Starts) -> None:
        super().__init__(count := len(starts.states))
        self._loop, (self._states, self._parameters, self._series), self._step = loop, starts, 0
        self._objectives, self._violations = np.zeros((count, len(loop.problem.objective_names))), np.zeros(count)

    def observations(self) -> Floats:
        return self._situations(self._states)

    def _situations(self, states: Floats) -> Floats:
        return np.hstack([states, self._parameters, windows(self._loop.problem, self._series, self._step)])

    def _known(self, step: int) -> list[Floats]:
        return [self._parameters, self._series[:, :, step], self._series[:, :, step + 1]]

    def step(self, actions: Floats) -> None:
        found = self._loop.stage.rows(np.hstack([self._states, actions, *self._known(self._step)]))
        moved, costs, violations = np.hsplit(found, [self._states.shape[1], -1])
        self.failed |= ~(np.abs(found) <= self._loop.limit).all(axis=1)
        self._states = np.where(self.failed[:, np.newaxis], self._states, moved)
        self._objectives, self._violations = self._objectives + costs, np.fmax(self._violations, violations[:, 0])
        self._step += 1

    def disturb(self, levels: Floats, rng: np.random.Generator) -> None:
        """Unless that would break a constraint."""
        noisy = self._states + _STATE_NOISE * levels * self._loop.state_ranges * rng.normal(size=self._states.shape)
        self._states = np.where(self._loop.feasible.rows(self._situations(noisy)) > 0, noisy, self._states)

    def outcomes(self) -> tuple[Floats, Floats]:
        last = self._loop.terminal.rows(np.hstack([self._states, *self._known(max(0, self._step - 1))]))
        objectives = np.where(self.failed[:, np.newaxis], np.nan, self._objectives + last[:, :-1])
        return objectives, np.fmax(self._violations, last[:, -1])
