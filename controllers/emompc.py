"""Explicit multiobjective MPC: the online phase of the paper."""

from collections.abc import Sequence
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike

from ..common.checks import Floats, Integers, Singles, choice, flag, whole
from ..environment.memory import Memory, senses_of
from ..environment.single import simulator_of
from ..environment.task import Task, choose_task, has_filter, with_preview
from ..errors import InputError, LibraryError
from ..explicit.cache import LibraryLike, as_library, is_built_on_demand, library_for
from ..explicit.foresight import Foresight
from ..explicit.grid.laws import AdaptiveLaw, interpolating
from ..explicit.library import Library, warn_if_missed
from ..explicit.lookup import Lookup, decide
from ..explicit.recipe import INTERPOLATIONS, Recipe
from .base import Controller
from .checking import check_on_plant
from .nmpc import NMPC

_SINGLE, _DOUBLE = np.dtype(np.float32), np.dtype(np.float64)


class EMOMPC(Controller):
    """Explicit multiobjective MPC: it looks its action up in a library. See docs/controllers.md.

    Args:
        env: the environment that it is for, single or batched.
        rho: the preference; see `Controller.rho`. By default the objectives weigh the same.
        library: a `Library`, a `ControlLaw`, a file, or the name of a shipped library or recipe. By default a shipped
            one that fits, or else one that is built for this environment once and cached.
        control_horizon: for how many samples a plan is followed. A new rho takes effect with the next plan.
        interpolation: "multilinear" or "inverse-distance"; by default what the library's recipe says.
        task: one of the plant's by name, or a `Task`. By default its first, or the first that `library` fits.
        safety_filter: whether actions pass through the task's.
        progress: whether a build shows its progress on standard error.
        preview: on the race track, whether its problem knows the curvature ahead. By default it is the paper's.
        fallback: whether the online solver takes the steps that the library does not cover, and those from which the
            library is predicted to break a constraint.
        delay: by how many steps its actions are late. It predicts through those that are still on their way.
        estimate: names of the problem's parameters that it estimates from what it observes. Their observed values are
            its first guess.

    Attributes:
        fallbacks: how many steps the online solver has taken.
        library: the `Library` that it uses.
        task: the `Task` through which it sees the plant.

    Example:
        >>> import gymnasium as gym
        >>> env = gym.make("emompc_gym/RaceTrack-v0")
        >>> agent = EMOMPC(env, rho=0.2)
        >>> obs, info = env.reset(seed=0)
        >>> agent.rho = 0.9
        >>> agent(obs).shape
        (1,)
    """

    def __init__(
        self,
        env: Any,
        rho: Any = None,
        *,
        library: LibraryLike | None = None,
        control_horizon: int = 1,
        interpolation: str | None = None,
        task: Task | str | None = None,
        safety_filter: bool = True,
        progress: bool = True,
        preview: bool = False,
        fallback: bool = False,
        delay: int = 0,
        estimate: Sequence[str] = (),
    ) -> None:
        super().__init__(env, rho)
        simulator = simulator_of(env)
        self.control_horizon = whole("control_horizon", control_horizon, high=10**6)
        if interpolation is not None:
            choice("interpolation", interpolation, INTERPOLATIONS)
        given = None if library is None or is_built_on_demand(library) else as_library(library)
        recipe = given.recipe if given else Recipe.load(library) if isinstance(library, str) else None
        self.task = choose_task(simulator.tasks, with_preview(simulator.tasks, task, preview), recipe)
        if control_horizon > 1 and not self.task.plans_in_time:
            raise InputError("this plant's plans are over distance, so control_horizon must be 1; raise h instead")
        if recipe is None:
            keeps_grid = interpolation is not None and self.task.recipe.fit
            recipe = self.task.recipe_with(interpolation="multilinear") if keeps_grid else self.task.recipe
        if control_horizon > 1 and self.task.problem.remembered:
            raise InputError("a control's rate is measured against the last action, so control_horizon must be 1")
        self.safety_filter = flag("safety_filter", safety_filter) and has_filter(self.task)
        remembering: dict[str, Any] = {"delay": delay, "estimate": estimate}
        situation, action, recall, estimated = senses_of(
            self.task, simulator, recipe, filtered=self.safety_filter, **remembering
        )
        self._memory = recall and Memory(recall, estimated)
        self.library = given or self._provided(env, recipe, progress)
        warn_if_missed(self.library, stacklevel=2)
        law = self.library.law if interpolation is None else interpolating(self.library.law, interpolation)
        if isinstance(self.library.law, AdaptiveLaw) and not law.recipe.adaptive:
            self.library = Library(self.library.law.on_a_grid())
        recipe = self.library.recipe
        self._plan_steps = self._steps_followed(recipe)
        if self._plan_steps[-1] >= law.steps:
            raise LibraryError(
                f"control_horizon={control_horizon} needs {self._plan_steps[-1] + 1} steps of each control "
                f"sequence, and the library's stored_steps is {law.steps}"
            )

        self._inputs = len(simulator.plant.inputs)
        steps = int(self._plan_steps[-1]) + 1
        self._lookup = Lookup(law, situation, action, steps)
        self._plans = np.zeros((0, steps, self._inputs), _SINGLE)
        self.fallbacks, self._online = 0, None
        if flag("fallback", fallback):
            if control_horizon > 1:
                raise InputError("fallback decides at every step, so control_horizon must be 1")
            self._online = NMPC(
                env,
                solver=recipe.solver,
                task=self.task,
                safety_filter=safety_filter,
                library=self.library,
                **remembering,
            )
            self._foresight = Foresight(law, situation)

    @property
    def queries(self) -> int:
        """How many lookups there have been since the agent was made."""
        return int(self._lookup.counts[0])

    @property
    def clamped(self) -> int:
        """How many of them lay outside what the library covers, and were answered from its edge."""
        return int(self._lookup.counts[1])

    @property
    def clamped_by_axis(self) -> dict[str, int]:
        """For each coordinate's name, how many lookups lay outside its range."""
        return dict(zip(self.library.grid, self._lookup.counts[2:].tolist(), strict=True))

    def __call__(self, observation: ArrayLike) -> Singles:
        # The usual case goes straight to the kernel.
        if (
            type(observation) is np.ndarray
            and (observation.dtype is _SINGLE or observation.dtype is _DOUBLE)
            and observation.shape == self._observation_shape
            and self._schedule is None
            and self._weights.ndim == self.control_horizon == 1
            and self._lookup.arguments
        ):
            action, view, memory = np.empty(self._inputs, _SINGLE), observation, self._memory
            if memory:
                view = memory.views(observation[np.newaxis], self._episode_began[:1] == self._steps)[0]
            kernel = self._lookup.decide_one if view.dtype is _SINGLE else decide
            if kernel(view, self._weights, action, *self._lookup.arguments):
                if self._online and self._foresight.doubts(view, self._weights):
                    action[:] = self._fall_back(0, view, self._weights, self._steps - int(self._episode_began[0]))
                if memory:
                    memory.record(action)
                self._steps += 1
                return action
        return self._act(observation)

    def _decide(self, observations: Floats, weights: Floats, steps: Integers) -> Singles:
        if self.control_horizon == 1:
            actions = self._look_up(observations, weights)[:, 0]
            for row, observation in enumerate(observations if self._online else ()):
                if self._foresight.doubts(observation, own := weights[min(row, len(weights) - 1)]):
                    actions[row] = self._fall_back(row, observation, own, int(steps[row]))
            return actions
        phases = steps % self.control_horizon
        if len(self._plans) != len(observations):
            self._plans, phases = self._look_up(observations, weights), np.zeros_like(phases)
        elif (due := phases == 0).any():
            self._plans[due] = self._look_up(observations[due], weights[due] if len(weights) > 1 else weights)
        return self._plans[np.arange(len(phases)), self._plan_steps[phases]]

    def _fall_back(self, row: int, observation: np.ndarray, weights: Floats, step: int) -> Floats:
        self.fallbacks += 1
        return cast(NMPC, self._online)._step_in(row, observation.astype(float), weights, step)

    def _look_up(self, observations: Floats, weights: Floats) -> Singles:
        if (plans := self._lookup(observations, weights, np.float32)) is None:
            raise InputError("the problem's symmetries give no finite coordinates for this observation")
        return plans

    def _steps_followed(self, recipe: Recipe) -> Integers:
        """For each sample of the control horizon, the step of the plan that it follows."""
        samples = max(1.0, recipe.problem.h / self.h)
        if self.control_horizon > (most := round(recipe.problem.horizon * samples)):
            raise InputError(f"control_horizon is {self.control_horizon}, but the prediction covers {most} samples")
        return (np.arange(self.control_horizon) / samples + 1e-9).astype(np.int64)

    def _provided(self, env: Any, recipe: Recipe, progress: bool) -> Library:
        if (needed := int(self._steps_followed(recipe)[-1]) + 1) > recipe.stored_steps:
            recipe = recipe.replace(stored_steps=needed if recipe.fit else recipe.problem.horizon)
        return library_for(recipe, progress, lambda library: check_on_plant(EMOMPC, env, self.task, library, progress))


def previewing(
    env: Any,
    rho: Any = None,
    *,
    library: LibraryLike | None = None,
    control_horizon: int = 1,
    safety_filter: bool = True,
    delay: int = 0,
) -> EMOMPC:
    """The agent "emompc-preview"."""
    return EMOMPC(
        env,
        rho,
        preview=True,
        library=library,
        control_horizon=control_horizon,
        safety_filter=safety_filter,
        delay=delay,
    )
