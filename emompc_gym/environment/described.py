"""What agents and builds need of an environment: its closed loops. And finding such a one behind wrappers."""

import copy
from typing import Any

import gymnasium as gym

from ..common.checks import Floats
from ..errors import InputError
from ..explicit.loop.base import ClosedLoop
from ..explicit.loop.model import own_loop
from ..explicit.pipeline import Pipeline
from ..explicit.recipe import Recipe
from ..problem.builtin import BuiltInProblem
from .agent.stages import Options, pipeline_for
from .task import Task


class Described:
    """An environment that agents can be made for. It has the attributes of `PlantEnv` that `rollout` reads."""

    _simulator: Any
    is_compiled = False  # Otherwise it may be real hardware, and only an agent that builds its own library steps a copy

    def for_checks(self) -> Any:
        """A copy on which a library can be tried, while this one's episode goes on undisturbed."""
        twin: Any = copy.deepcopy(self)
        twin.render_mode = None
        return twin

    def closed_loop(self, task: Task, recipe: Recipe, options: Options | None = None) -> ClosedLoop:
        """As it is, disturbances included, under an agent with those options. A library gets its verdict there."""
        return self._loop(pipeline_for(task, self._simulator, recipe, options), task, recipe)

    def training_loop(self, task: Task, recipe: Recipe, options: Options | None = None) -> ClosedLoop | None:
        """Where a library of that recipe is fitted. None for a grid, and if the recipe's own loop serves.

        That is so for the package's own problems, whose libraries are for every track and route. But a robust one is
        for this environment as it is, under an agent with those options.
        """
        nominal = None
        if recipe.fit and not isinstance(recipe.problem, BuiltInProblem):
            nominal = self._nominal_loop(task, recipe)
        if not (recipe.fit and recipe.fit.robust):
            return nominal
        if not self.is_compiled:
            raise InputError(
                "robust=True needs the plant's derivatives, and this environment has none. Build for a ProblemEnv "
                "with the mismatch, noise and delay that you expect, and give that library to the agent"
            )
        loop, nominal = self.closed_loop(task._relaxed(), recipe, options), nominal or own_loop(recipe)
        loop.nominal = nominal.nominal or nominal
        return loop

    def exact_loop(self, pipeline: Pipeline, recipe: Recipe) -> ClosedLoop | None:
        """The environment itself, where `closed_loop` may let its model stand in. None if it cannot be copied."""
        raise NotImplementedError

    def _nominal_loop(self, task: Task, recipe: Recipe) -> ClosedLoop | None:
        """A library learns from the true state, and with controls that may lie between their levels."""
        if task.sensing or task.problem.levels:
            return None
        return self._undisturbed_loop(pipeline_for(task, self._simulator, recipe), recipe)

    def _snapshot(self) -> tuple[Floats, Floats, Floats]:
        """The state, the flat observation, and the worst violation so far of each of a problem's constraints."""
        raise NotImplementedError

    def _loop(self, pipeline: Pipeline, task: Task, recipe: Recipe) -> ClosedLoop:
        raise NotImplementedError

    def _undisturbed_loop(self, pipeline: Pipeline, recipe: Recipe) -> ClosedLoop | None:
        raise NotImplementedError


def find_described(env: Any) -> Any:
    """The outermost one behind wrappers, or the first of a vector environment's. None if there is none."""
    while isinstance(env, gym.Wrapper) and not isinstance(env, Described):
        env = env.env
    if isinstance(inner := env if isinstance(env, Described) else getattr(env, "unwrapped", env), Described):
        return inner
    # A batch keeps a single one, an `SB3VecEnv` keeps a batch, and other vectors keep a list.
    for held in (getattr(inner, "_single", None), getattr(inner, "batch", None), *getattr(inner, "envs", ())):
        if held is not None:
            return find_described(held)
    return None
