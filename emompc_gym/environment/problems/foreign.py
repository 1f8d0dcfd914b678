"""Other people's environments, with what agents and comparisons need to know of them."""

import contextlib
import copy
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import casadi as ca
import gymnasium as gym
import numpy as np
from gymnasium import spaces

from ...codegen.kernel import Kernel
from ...common.checks import Floats, choice, positive
from ...errors import InputError
from ...problem import transcription
from ...problem.problem import Problem, check_problem
from ...problem.symbols import column, holds_nan
from ..episode import Episode, Score
from ..plant import Outline
from ..simulator import Description, Legend
from ..single import Described, find_described
from ..task import Seen, Task, task_functions
from .env import ProblemEnv

_USUAL_STEPS = 200


class _Foreign(Outline):
    def __init__(self, env: gym.Env, objectives: Sequence[str], task: Task | None = None) -> None:
        self.name = env.spec.id if env.spec else type(env.unwrapped).__name__
        self.score_names, self._task, self.ruled_by_problem = objectives, task, task is not None
        space = env.action_space
        self.action_bounds = (
            (space.low.ravel(), space.high.ravel()) if isinstance(space, spaces.Box) else (-np.inf, np.inf)
        )
        self.states = (
            task.problem.state_names if task else _numbered("observation", spaces.flatdim(env.observation_space))
        )
        self.inputs = task.problem.control_names if task else _numbered("action", math.prod(space.shape or ()))

    def tasks(self) -> Mapping[str, Task]:
        return {self._task.problem.name: self._task} if self._task else {}

    def score(self, episode: Episode) -> Score:
        return Score(episode.objectives, {"violation": episode.info["violation"]} if self._task else {})


def _numbered(name: str, count: int) -> tuple[str, ...]:
    return tuple(f"{name}[{i}]" for i in range(count))


class _Attached(gym.Wrapper, Described):
    """It keeps each episode's objectives."""

    courses, course = (), None

    def __init__(self, env: gym.Env, plant: _Foreign, h: float) -> None:
        gym.Wrapper.__init__(self, env)
        self.plant, self.h, self.reward_dim = plant, h, len(plant.score_names)
        self.rho = np.full(self.reward_dim, 1 / self.reward_dim)
        self.observation_names = _numbered("observation", spaces.flatdim(space := env.observation_space))
        is_flat = isinstance(space, spaces.Box) and len(space.shape) == 1
        legend = Legend(self.observation_names, self.reward_dim, None, None if is_flat else space)
        self._simulator = Description(plant, legend, h)
        self._seen, self._objectives = np.zeros(len(self.observation_names)), np.zeros(self.reward_dim)

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        observation, info = self.env.reset(seed=seed, options=options)
        self._seen, self._objectives = self._flat(observation), np.zeros(self.reward_dim)
        return observation, info

    def _flat(self, observation: Any) -> Floats:
        return np.array(self._simulator.legend.flat(observation), float)

    def _counted(self, costs: Floats, info: dict[str, Any]) -> dict[str, Any]:
        self._objectives = self._objectives + costs
        return {"vector_reward": -costs.astype(np.float32), **info, "objectives": self._objectives.copy()}


class _Rewarded(_Attached):
    """A plain MO-Gymnasium environment. Its objectives are minus its returns, and any ending counts as finished."""

    def __init__(self, env: gym.Env, count: int) -> None:
        super().__init__(env, _Foreign(env, [f"-return {i}" for i in range(count)]), _sample_time(env) or 1.0)

    @property
    def state(self) -> Floats:
        return self._seen.copy()

    def step(self, action: Any) -> tuple[Any, Any, bool, bool, dict[str, Any]]:
        observation, reward, terminated, truncated, info = self.env.step(action)
        rewards = np.asarray(reward if np.ndim(np.asarray(reward)) else info.get("vector_reward", ()), float)
        if rewards.shape != (self.reward_dim,):
            raise InputError(
                f"the environment's reward_space has {self.reward_dim} entries, but its reward is {reward!r}"
            )
        self._seen, info = self._flat(observation), self._counted(-rewards, info)
        if terminated or truncated:
            info |= {"finished": True, "ending": "terminated" if terminated else "truncated"}
        return observation, reward, terminated, truncated, info


def described(env: Any) -> Any:
    """One of our environments as it is, and a plain MO-Gymnasium one with what `rollout` and `compare` need."""
    if isinstance(env, gym.Env) and find_described(env) is None and env.has_wrapper_attr("reward_space"):
        count = math.prod(env.get_wrapper_attr("reward_space").shape)
        return _Rewarded(env, count) if count > 1 else env
    return env


class _ObservingTask(Task):
    def __init__(
        self, problem: Problem, grid: Any, point: ca.Function, episodes: Mapping[str, Any], **options: Any
    ) -> None:
        super().__init__(problem, grid, **options)
        self._point, self.episodes = point, episodes

    def situation(self, seen: Seen) -> tuple[Any, Any]:
        entries = self._point(column(list(seen.values()))).elements()
        states = len(entries) - len(self.problem.parameter_names)
        return entries[:states], entries[states:]

    def action(self, seen: Seen, control: ca.SX) -> ca.SX:
        return control


class ProblemWrapper(_Attached, gym.utils.RecordConstructorArgs):
    """Attaches a MOCP to any Gymnasium environment with continuous actions. See docs/other-environments.md.

    The problem's control is the action, in the environment's own units. Observations, rewards and endings pass through
    unchanged. `info` gains "objectives" and "violation", both so far, and at the end "finished" and "ending".

    Args:
        grid, options: as for `ProblemEnv`'s library.
        observe: from the observation, as CasADi symbols, to the problem's state, parameters and forecasts. By default
            the observation is just those.
        finished: which ending is a success, "truncated" or "terminated".
        h: the time that a step takes. By default the problem's `h`, or the environment's `dt` if that divides it.
    """

    def __init__(
        self,
        env: gym.Env,
        problem: Problem,
        grid: Mapping[str, Any] | None = None,
        *,
        observe: Callable[[Any], Any] | None = None,
        finished: str = "truncated",
        h: float | None = None,
        **options: Any,
    ) -> None:
        _check_actions(env, check_problem(problem))
        arguments = {"problem": problem, "grid": grid, "observe": observe, "finished": finished, "h": h} | options
        gym.utils.RecordConstructorArgs.__init__(self, _disable_deepcopy=True, **arguments)
        self._success = choice("finished", finished, ("truncated", "terminated"))
        episodes = {"max_steps": getattr(env.spec, "max_episode_steps", None) or _USUAL_STEPS}
        task = _ObservingTask(problem, grid, _observing(env.observation_space, problem, observe), episodes, **options)
        self._model = {"problem": task.recipe.problem, "grid": grid, **episodes, **options}
        self.problem, plant = task.problem, _Foreign(env, problem.objective_names, task)
        task.action_bounds = plant.action_bounds
        super().__init__(env, plant, _step_time(env, problem) if h is None else positive("h", h))
        situation = task_functions(task, self.observation_names, len(problem.control_names))[0]
        self._locate, self._settle = _kernels(self.problem, situation, self.h)
        self._last, self._violation = np.clip(0, *problem.control_bounds), 0.0

    @property
    def state(self) -> Floats:
        """The problem's, as last observed."""
        return self._locate(np.concatenate([self._seen, self._last]))

    def for_checks(self) -> Any:
        """A copy; or the problem's own model, if the environment cannot be copied or would draw each step."""
        if self.render_mode != "human" and self.spec and self.spec.max_episode_steps:
            try:
                return copy.deepcopy(self)
            except Exception:  # someone else's object, which may refuse in any way
                pass
        return ProblemEnv(**self._model)

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        self._last, self._violation = np.clip(0, *self.problem.control_bounds), 0.0
        return super().reset(seed=seed, options=options)

    def step(self, action: Any) -> tuple[Any, Any, bool, bool, dict[str, Any]]:
        control, space = np.ravel(np.asarray(action, float)), self.action_space
        if control.shape != self._last.shape or not math.isfinite(control.sum()):
            raise InputError(f"action must be {len(self._last)} finite numbers, not {action!r:.80}")
        observation, reward, terminated, truncated, info = self.env.step(
            np.asarray(action, space.dtype).reshape(space.shape or ())
        )
        control, seen, over = control.clip(*self.plant.action_bounds), self._flat(observation), terminated or truncated
        results = self._settle(np.concatenate([self._seen, self._last, control, seen, [over]]))
        self._seen, self._last, self._violation = seen, control, max(self._violation, float(results[-1]))
        info = self._counted(results[:-1], info) | {"violation": self._violation}
        if over:
            ending = "terminated" if terminated else "truncated"
            info |= {
                "finished": ending == self._success and bool(np.isfinite(self._objectives).all()),
                "ending": ending,
            }
        return observation, reward, terminated, truncated, info


def _check_actions(env: Any, problem: Problem) -> None:
    if not isinstance(env, gym.Env):
        raise InputError(f"ProblemWrapper wraps a single Gymnasium environment, not {env!r:.80}")
    if not isinstance(space := env.action_space, spaces.Box) or not np.issubdtype(space.dtype, np.floating):
        raise InputError(f"a MOCP needs continuous actions, a Box of floats; this environment's are {space}")
    if space.low.size != len(problem.control_names):
        raise InputError(
            f"the action has {space.low.size} entries, and the problem {len(problem.control_names)} controls"
        )
    (lower, upper), low, high = problem.control_bounds, space.low.ravel(), space.high.ravel()
    if (np.maximum(low - lower, upper - high) > 1e-6 * (upper - lower)).any():
        raise InputError(
            f"control_bounds go beyond the actions, which run from {low} to {high}. The control is the action, in the "
            "environment's own units"
        )


def _sample_time(env: gym.Env) -> float | None:
    dt = getattr(env.unwrapped, "dt", None)
    return float(dt) if isinstance(dt, int | float) and dt > 0 else None


def _step_time(env: gym.Env, problem: Problem) -> float:
    dt = None if problem.discrete else _sample_time(env)
    return dt if dt and any(math.isclose(count * dt, problem.h) for count in range(2, 21)) else problem.h


def _observing(space: spaces.Space, problem: Problem, observe: Callable[[Any], Any] | None) -> ca.Function:
    """The flat observation -> a point."""
    if not space.is_np_flattenable:
        raise InputError(f"a MOCP needs an observation of a fixed size, not {space}")
    flat = ca.SX.sym("observation", spaces.flatdim(space))
    try:
        point = ca.Function("point", [flat], [flat if observe is None else _observed(observe, _shaped(space, flat))])
    except Exception as error:  # the user's own code
        cause = str(error).partition("\n")[0]
        raise InputError(
            f"observe fails on {flat.numel()} CasADi symbols: {type(error).__name__}: {cause}. "
            "Use CasADi's functions, such as ca.atan2 and ca.if_else, and return a list"
        ) from error
    if holds_nan(point):
        raise InputError(
            "observe gives NaN. A function from `math` makes one of a symbol: use CasADi's, as in ca.atan2"
        )
    names = [*problem.state_names[: len(problem.state_names) - problem.remembered], *problem.parameter_names]
    if point.numel_out(0) != len(names):
        source = "the observation has" if observe is None else "observe gives"
        raise InputError(
            f"{source} {point.numel_out(0)} entries, and the problem needs {len(names)}: {', '.join(names)}"
            + ". Give observe=, a function from the one to the other" * (observe is None)
        )
    return point


def _observed(observe: Callable[[Any], Any], symbols: Any) -> ca.SX:
    try:
        point = observe(symbols)
    except Exception:
        if not isinstance(symbols, ca.SX):
            raise
        with contextlib.suppress(Exception):  # a column cannot be unpacked, as in `a, b = observation`; a list can
            return column(observe(symbols.elements()))
        raise
    if isinstance(point, Mapping):
        raise TypeError("it returns a dict")
    return column(point)


def _shaped(space: spaces.Space, flat: ca.SX) -> Any:
    """A dict or a tuple of columns for such a space, as Gymnasium flattens it; for any other, the column."""
    if not isinstance(space, spaces.Dict | spaces.Tuple):
        return flat
    parts = list(space.values() if isinstance(space, spaces.Dict) else space)
    pieces = map(_shaped, parts, ca.vertsplit(flat, np.cumsum([0, *map(spaces.flatdim, parts)]).tolist()))
    return dict(zip(space, pieces, strict=True)) if isinstance(space, spaces.Dict) else tuple(pieces)


def _kernels(problem: Problem, situation: ca.Function, h: float) -> tuple[Kernel, Kernel]:
    """(observation, last control) -> state; and (those, control, next observation, whether it is the last) ->
    the step's costs and its worst violation. They rest on what was observed, and not on the model."""
    before, after = (ca.SX.sym(name, situation.numel_in(0)) for name in ("before", "after"))
    (last, u), over = (ca.SX.sym(name, len(problem.control_names)) for name in ("last", "u")), ca.SX.sym("over")
    (x, p), (end, later) = situation(before), situation(after)
    x, end = (transcription.with_last(problem, state, last) for state in (x, end))
    running = problem.functions["running_cost"]
    costs = running(x, u, p) if problem.discrete else h / 2 * (running(x, u, p) + running(end, u, later))
    known = transcription.known_at(transcription.altered(problem, h=h), p, 0)
    last_costs, ends = (ca.if_else(over, each, 0) for each in transcription.terminal(problem)(end, known))
    worst = transcription.worst_violation(problem, transcription.step_constraints(problem, x, u, end, known), ends)
    return (
        Kernel(ca.Function("locate", [column([before, last])], [x])),
        Kernel(ca.Function("settle", [column([before, last, u, after, over])], [column([costs + last_costs, worst])])),
    )
