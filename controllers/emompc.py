"""Explicit multiobjective MPC: the online phase of the paper."""

import copy
import functools
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..common.checks import DOUBLE, SINGLE, Floats, Integers, Singles, choice, flag, whole
from ..environment.agent.estimation import KalmanFilter
from ..environment.agent.stages import Basis, Options
from ..environment.guard.providing import guard_for
from ..environment.single import simulator_of, unwrap
from ..environment.task import Task, choose_task, with_preview
from ..errors import InputError, LibraryError, LibraryWarning
from ..explicit.building.choosing import first_that_verifies
from ..explicit.cache import LibraryLike, as_library, dial_of, is_built_on_demand, library_for
from ..explicit.grid.laws import AdaptiveLaw, interpolating
from ..explicit.guard.decisions import GuardDecisions
from ..explicit.law import ControlLaw
from ..explicit.library import Library, warn_if_missed
from ..explicit.lookup import REFUSED, Decisions, Lookup, decide
from ..explicit.loop.kept_verdicts import with_verdict
from ..explicit.pipeline import CompiledPipeline, Pipeline, bare_pipeline
from ..explicit.prediction import Prediction
from ..explicit.recipe import INTERPOLATIONS, Recipe
from .following import Follower, follow_and_decide
from .guarded import GuardStage
from .pipelined import FALLBACK, OnlineDecisions, PipelinedController


class EMOMPC(PipelinedController):
    """Explicit multiobjective MPC: it looks its action up in a library. See docs/controllers.md.

    Args:
        env: the environment that it is for, single or batched.
        rho: the preference; see `Controller.rho`. By default the objectives weigh the same.
        library: a `Library`, a `ControlLaw`, a file, or the name of a shipped library or recipe. By default a shipped
            one that fits, or else one that is built for this environment once and cached. One that has a verdict from
            another closed loop gets a new one here, unless it is shipped or the environment is someone else's.
        control_horizon: for how many samples a plan is followed. A new rho takes effect with the next plan, while
            the safety filter acts at every step.
        interpolation: "multilinear" or "inverse-distance"; by default what the library's recipe says. The second
            is the paper's, and needs nodes that form a full grid.
        task: one of the plant's by name, or a `Task`. By default its first, or the first that `library` fits.
        safety_filter: whether actions pass through the task's.
        progress: whether a build shows its progress on standard error.
        preview: on the race track and on a route, whether its problem knows the road ahead, or is the paper's.
        fallback: whether the online solver takes the steps that the library does not cover, and those from which the
            library is predicted to break a constraint.
        delay: by how many steps its actions are late. It predicts through those that are still on their way.
        estimate: names of the problem's parameters that it estimates from what it observes. Their observed values are
            its first guess.
        polish: whether a library that is fitted for it is then polished in closed loop, or only imitates the solver.
        robust: whether it gets a fitted library that is polished under this environment's own mismatch, noise, delay
            and plant.
        guard: whether each action is checked, and replaced if a backup controller could not keep every limit after it.
            See docs/guard.md.
        offset_free: whether it estimates constant disturbances too, and cancels them. See docs/sensors.md.
        estimator: a `KalmanFilter`, with settings for the estimator. With one, the state is filtered even if it is all
            observed.
        grip: on the hot lap, the grip that there is, as a share of the model's. With `estimate=["grip"]` it is the
            first guess, and the most.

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
        polish: bool = True,
        robust: bool = False,
        guard: bool = False,
        offset_free: bool = False,
        estimator: KalmanFilter | None = None,
        grip: float | None = None,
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
        if given and self._is_in_place_of_a_grid(given.recipe, interpolation):
            lack = "interpolation" if interpolation else "plans for a control_horizon"
            warnings.warn(f"this fitted library has no {lack}, so another is built", LibraryWarning, stacklevel=2)
            given = recipe = None
        polish, robust = flag("polish", polish), flag("robust", robust)
        if given and (robust or not polish):
            raise InputError("polish and robust say how a library is built, so leave out the library or those")
        recipes = [recipe] if recipe else self._recipes(interpolation, robust)
        if robust or not polish:
            recipes = [each.replace(robust=robust, polish=polish) if each.fit else each for each in recipes]
        if control_horizon > 1 and self.task.problem.remembered:
            raise InputError("a control's rate is measured against the last action, so control_horizon must be 1")
        if flag("fallback", fallback) and control_horizon > 1:
            raise InputError("fallback decides at every step, so control_horizon must be 1")
        self._assemble(env, recipes[0], Options(safety_filter, delay, estimate, None, offset_free, estimator, grip))
        self._guard = None
        if flag("guard", guard):  # before a long build, since it may be refused
            stored = given.backup if given else None
            self._guard = GuardStage(guard_for(env, self.task, delay or None, stored, progress))

        if given is None:
            self.library = first_that_verifies(recipes, lambda each: self._provided(env, each, progress))
        elif given.verification and unwrap(env).is_compiled:
            self.library = self._verified(env, given, progress)
        else:
            self.library = given
        warn_if_missed(self.library, stacklevel=2)
        self._law = law = self.library.law if interpolation is None else interpolating(self.library.law, interpolation)
        if isinstance(self.library.law, AdaptiveLaw) and not law.recipe.adaptive:
            self.library = Library(self.library.law.on_a_grid())
        if self._guard:
            self.library = copy.copy(self.library)
            self.library.backup = self._guard.decisions.backup

        recipe = self.library.recipe
        self._plan_steps = self._steps_followed(recipe)
        if (steps := int(self._plan_steps[-1]) + 1) > law.steps:
            raise LibraryError(
                f"control_horizon={control_horizon} needs {steps} steps of each control "
                f"sequence, and the library's stored_steps is {law.steps}"
            )
        if control_horizon == 1:
            self._lookup = Lookup(law, self._pipeline)
        else:  # the law then stands outside the pipeline, which runs at every sample
            self._lookup = Lookup(law, bare_pipeline(recipe.problem), steps)
            self._halves, self._plans = CompiledPipeline(self._pipeline), np.zeros(0)
        self._inputs, self._action_type = self._pipeline.actions, self._pipeline.action_type
        self._is_direct = control_horizon == 1 and bool(self._lookup.address) and self._action_type is np.float32
        self._is_direct &= not guard
        self._pinned = [name for name in recipe.problem.parameter_names if len(recipe.grid.get(name, ())) == 1]

        self.fallbacks, self._prediction = 0, Prediction(law, self._pipeline) if fallback else None
        if fallback:
            dial = dial_of(recipe, self.library)
            self._online = OnlineDecisions(recipe.problem, self._pipeline, recipe, dial, recipe.solver)
        self._begin_schedule()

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

    @property
    def guard_status(self) -> Any:
        """What the guard made of the last action: "passed", "replaced" or "unsafe". None without `guard=True`.

        "unsafe" means that no safe way is known from there, and the backup does its best. In a batch it is an array.
        """
        return self._guard and self._guard.status

    @property
    def guard_decisions(self) -> GuardDecisions | None:
        return self._guard and self._guard.decisions

    def for_export(self) -> tuple[ControlLaw, Pipeline]:
        own_classes = type(self).__mro__[: type(self).__mro__.index(EMOMPC)]
        if any({"__call__", "_decide", "_amend"} & set(vars(each)) for each in own_classes):
            raise InputError(f"{type(self).__name__} decides in Python, which cannot be written as C")
        if self._prediction:
            raise InputError(
                "the fallback needs the online solver, which cannot be written as C; leave out fallback=True"
            )
        if self.control_horizon > 1:
            raise InputError("the C holds only the first step of each plan, so control_horizon must be 1")
        if self._schedule is not None:
            raise InputError(
                "the schedule for rho cannot be written as C, which takes rho at each call; set a constant"
            )
        return self._law, self._pipeline

    def for_verdict(self) -> Basis:
        basis = Basis(self.task, self._law.recipe, self._options, dial_of(self.library.recipe, self.library))
        try:
            return basis if self._guard else basis._replace(law=self.for_export()[0])
        except InputError:  # it is more than its law and its pipeline
            return basis

    def __call__(self, observation: ArrayLike, info: Mapping[str, Any] | None = None) -> Singles:
        # The usual case goes straight to the kernel.
        if (
            type(observation) is np.ndarray
            and (observation.dtype is SINGLE or observation.dtype is DOUBLE)
            and observation.shape == self._observation_shape
            and self._weights.ndim == 1
            and self._is_direct
        ):
            if self._follower:
                return self._follow(self._follower, observation, info)
            action = np.empty(self._inputs, SINGLE)
            lookup, weights, prediction = self._lookup, self._weights, self._prediction
            kernel = lookup.decide_one if observation.dtype is SINGLE else decide
            memory = self._memory.copy() if prediction else self._memory
            status = kernel(observation, weights, action, memory, lookup.address)
            if status != REFUSED:
                if status and self._pinned:
                    self._warn_if_unpinned()
                if prediction and prediction.is_unsafe(observation, self._memory, weights):
                    return self._fall_back_alone(observation)
                self._memory, self._statuses, self._steps = memory, status, self._steps + 1
                return action
        return self._act(observation, info=info)

    def _follow(self, follower: Follower, observation: np.ndarray, info: Any) -> Singles:
        """A schedule's rule runs in the same kernel."""
        is_usual = follower.is_single and observation.dtype is SINGLE and len(self._episode_began) == 1
        if not is_usual or self._prediction or self._pinned or not self._turn.lock.acquire(blocking=False):
            return self._act(observation, info=info)
        try:
            if info is not None and follower.alarm:
                follower.tell(info)
            action, row = np.empty(self._inputs, SINGLE), follower.memory
            steps = self._steps - self._episode_began.item()
            may_alarm, addresses = follower.alarm and not row[-1], (self._lookup.address, follower.kernel.address)
            status = follow_and_decide()(
                observation, self._weights, action, self._memory, *addresses, row, follower.results, steps
            )
        finally:
            self._turn.lock.release()
        if status == REFUSED:
            return self._act(observation, info=info)  # which says why
        self._statuses, self._steps = status, self._steps + 1
        if may_alarm and row[-1]:
            follower.warn()
        return action

    def _decide(self, observations: Floats, weights: Floats, steps: Integers) -> Singles:
        memory = self._memory_rows(steps)
        if self.control_horizon > 1:
            decided = self._follow_plans(observations, weights, memory, steps % self.control_horizon)
        else:
            decided = self._lookup(observations, weights, memory, self._action_type)
        if self._pinned:
            self._warn_if_unpinned()
        if self._prediction:
            row_weights = np.broadcast_to(weights, (len(steps), weights.shape[1])).copy()
            rows = zip(observations, memory, row_weights, strict=True)
            unsafe = [i for i, row in enumerate(rows) if self._prediction.is_unsafe(*row)]
            self.fallbacks += len(unsafe)
            actions, after, _ = self._online(observations, memory, weights, steps, unsafe)
            decided.actions[unsafe], decided.memory[unsafe] = actions[unsafe], after[unsafe]
            decided.statuses[unsafe] = FALLBACK
        self._amend(decided)
        if self._guard:
            self._guard.apply(observations, decided, steps)
        self._remember(decided.memory, decided.statuses)
        return decided.actions

    def _amend(self, decided: Decisions) -> None:
        """In place, before the guard. It is for `ResidualAction`."""

    def _warn_if_unpinned(self) -> None:
        """Once, and only if no solver takes over."""
        moved = [name for name in self._pinned if self.clamped_by_axis[name]]
        if moved and not self._prediction:
            self._pinned, name = [], moved[0]
            warnings.warn(
                f"the grid pins {name} at {self.library.grid[name][0]:g}, but the environment has another value. The "
                "library answers as if it had not; give that axis a range",
                LibraryWarning,
                stacklevel=3,
            )

    @property
    def _follows_an_episode(self) -> bool:
        guard_remembers = bool(self._guard and self._guard.decisions.memory)
        return super()._follows_an_episode or self.control_horizon > 1 or guard_remembers

    def _fall_back_alone(self, observation: np.ndarray) -> Singles:
        rows = (each[np.newaxis] for each in (observation.astype(float), self._memory, self._weights))
        actions, memory, _ = self._online(*rows, self._steps - self._episode_began[:1], [0])
        self._remember(memory, [FALLBACK])
        self.fallbacks, self._steps = self.fallbacks + 1, self._steps + 1
        return actions[0]

    def _follow_plans(self, observations: Floats, weights: Floats, memory: Floats, phases: Integers) -> Decisions:
        """A row gets a new plan at phase 0. The stages after the law see each sample's own observation."""
        sensed, count = self._halves.sense(observations, memory), len(phases)
        if len(self._plans) != count:
            shape = count, self._plan_steps[-1] + 1, len(self.task.problem.control_names)
            self._plans, self._plan_statuses, phases = np.zeros(shape), np.zeros(count, np.int64), np.zeros_like(phases)
        if (due := phases == 0).any():
            new = self._lookup(sensed.situations[due], weights[due] if len(weights) > 1 else weights, kind=np.float64)
            self._plans[due], self._plan_statuses[due] = new.actions.reshape(-1, *self._plans.shape[1:]), new.statuses
        actions, memory = self._halves.act(sensed, self._plans[np.arange(count), self._plan_steps[phases]])
        return Decisions(actions.astype(self._action_type), memory, self._plan_statuses)

    def _steps_followed(self, recipe: Recipe) -> Integers:
        """For each sample of the control horizon, the step of the plan that it follows."""
        samples = max(1.0, recipe.problem.h / self.h)
        if self.control_horizon > (most := round(recipe.problem.horizon * samples)):
            raise InputError(f"control_horizon is {self.control_horizon}, but the prediction covers {most} samples")
        return (np.arange(self.control_horizon) / samples + 1e-9).astype(np.int64)

    def _recipes(self, interpolation: str | None, robust: bool) -> list[Recipe]:
        if robust and interpolation:
            raise InputError("a robust library is fitted, so it has no interpolation")
        if robust:
            return [self.task.recipe if self.task.recipe.fit else self.task.recipe_with(kind="fitted")]
        if interpolation is None:
            return self.task.recipes()
        return [self.task.recipe_with(interpolation="multilinear") if self.task.recipe.fit else self.task.recipe]

    def _is_in_place_of_a_grid(self, given: Recipe, interpolation: str | None) -> bool:
        """Whether a build may have chosen to fit it, where its user expected what a grid can do."""
        if not given.fit or (interpolation is None and self._steps_followed(given)[-1] < given.stored_steps):
            return False
        recipes = self.task.recipes()
        return len(recipes) > 1 and any(each.fit == given.fit for each in recipes)

    def _verified(self, env: Any, library: Library, progress: bool) -> Library:
        if library.is_shipped or not self.task.needs_check:
            return library
        return with_verdict(library, unwrap(env).closed_loop(self.task, library.recipe, self._options), progress)

    def _provided(self, env: Any, recipe: Recipe, progress: bool) -> Library:
        if (needed := int(self._steps_followed(recipe)[-1]) + 1) > recipe.stored_steps:
            recipe = recipe.replace(stored_steps=needed if recipe.fit else recipe.problem.horizon)
        library = library_for(recipe, progress, unwrap(env).training_loop(self.task, recipe, self._options))
        return self._verified(env, library, progress)


previewing = functools.partial(EMOMPC, preview=True)  # the agent "emompc-preview"
