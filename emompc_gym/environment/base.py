"""A Gymnasium environment whose step is one compiled call, and what it tells a controller."""

import copy
import functools
import zlib
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Self

import casadi as ca
import gymnasium as gym
import numpy as np
from gymnasium.error import ResetNeeded

from ..codegen.blocks import BlockKernels
from ..codegen.jit import direct
from ..codegen.kernel import Kernel
from ..common.checks import Floats, Singles, choice, finite_array
from ..common.preference import rho_of, weights_of
from ..errors import InputError, LibraryError
from ..problem.problem import Problem
from ..problem.symbols import column
from .events import BAD_ACTION, ENDINGS, FINISHED, REPORT, TIME_LIMIT

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from ..evaluation.rollout import Rollout
    from ..explicit.recipe import Recipe

_SINGLE, _DOUBLE = np.dtype(np.float32), np.dtype(np.float64)
_ARRAY = np.ndarray


class Layout(NamedTuple):
    """What a preference schedule needs to know of an environment."""

    names: tuple[str, ...]  # of the observation's entries
    objectives: int
    position: tuple[int, float] | None  # the entry that tells the position along the course, and its unit in m


class Score(NamedTuple):
    """An episode as a comparison sees it."""

    objectives: Floats
    violations: dict[str, float]
    kept_rules: bool = True


Paths = Sequence[tuple[str, str, Floats]]  # for each agent a label, a colour and states


class CompiledEnv(gym.Env[Singles, Singles], ABC):
    """A plant with several objectives. The reward is their sum, weighted by `rho`.

    All that changes in an episode is in the array `_memory`, which begins with the state. A subclass gives

        _advance(action, observation, rewards, weights, memory, constants, course, model) -> event, reward

    which fills `observation` and `rewards`, and leaves `memory` alone if it returns BAD_ACTION.
    """

    metadata: dict[str, Any] = {"render_modes": []}  # noqa: RUF012 (Gymnasium's own declaration)

    observation_names: tuple[str, ...]
    _advance: ClassVar[Callable[..., tuple[int, float]]]
    _endings: ClassVar[dict[int, str]]  # the names of the plant's own ways to fail
    _reset_options: ClassVar[tuple[str, ...]] = ("state",)
    _plans_in_time: ClassVar[bool] = True  # whether the problem's steps are spans of time

    def __init__(
        self,
        *,
        problem: Problem,
        h: float,
        rho: Any,
        render_mode: str | None,
        model: Kernel | BlockKernels,
        observation_bounds: tuple[Any, Any],
        reward_bounds: tuple[Any, Any],
        memory_size: int,
        constants: Floats,
        course: Floats,
    ) -> None:
        if render_mode is not None and not self.metadata["render_modes"]:
            raise InputError("this environment does not render; draw a rollout with its plot() method")
        self.render_mode = render_mode and choice("render_mode", render_mode, self.metadata["render_modes"])
        self.metadata = self.metadata | {"render_fps": max(1, round(1 / h))}
        self._window: Any = None
        self.problem, self.h = problem, h
        self.reward_dim = len(problem.objective_names)
        self.rho = rho
        self.action_space = gym.spaces.Box(-1, 1, (len(problem.control_names),), np.float32)
        self.observation_space = _box(*observation_bounds)
        self.reward_space = _box(*reward_bounds)
        self._action_shape, self._observation_size = self.action_space.shape, len(observation_bounds[0])
        self._state_size = len(problem.state_names)
        self._model = model
        self._memory, self._constants, self._course = np.zeros(memory_size), constants, course
        self._blank_observation = np.zeros(self._observation_size, _SINGLE)  # copying is faster than making one
        self._blank_rewards = np.zeros(self.reward_dim, _SINGLE)
        self._started = False
        self._direct: Any = None  # `_advance` for float32 actions, once an episode has begun

    @property
    def rho(self) -> Any:
        """The preference that weights the reward."""
        return rho_of(self._weights)

    @rho.setter
    def rho(self, rho: Any) -> None:
        self._weights = weights_of(rho, self.reward_dim)

    @property
    def state(self) -> Floats:
        """A copy of the plant's state, in SI units."""
        return self._memory[: self._state_size].copy()

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Singles, dict[str, Any]]:
        checked = self._check_options(
            {choice("reset option", k, self._reset_options): v for k, v in (options or {}).items()}
        )
        super().reset(seed=seed)
        self._start(**checked)
        self._started = True
        if self.render_mode == "human":
            self.render()
        return self._observe(), {}

    def step(self, action: Any) -> tuple[Singles, Any, bool, bool, dict[str, Any]]:
        advance = self._direct
        if not (advance and type(action) is _ARRAY and action.dtype is _SINGLE and action.shape == self._action_shape):
            advance, action = self._prepare_step(action)
        observation, rewards = self._blank_observation.copy(), self._blank_rewards.copy()
        event, reward = advance(
            action,
            observation,
            rewards,
            self._weights,
            self._memory,
            self._constants,
            self._course,
            self._model.address,
        )
        if self.render_mode == "human":
            self.render()
        if not event:
            return observation, reward, False, False, {"vector_reward": rewards}
        if event == BAD_ACTION:
            raise InputError(f"action must be finite, not {action}")
        if event == REPORT:
            return observation, reward, False, False, {"vector_reward": rewards, **self._report()}
        info = {"vector_reward": rewards, "finished": event == FINISHED, "ending": (ENDINGS | self._endings)[event]}
        return observation, reward, event != TIME_LIMIT, event == TIME_LIMIT, info | self._report() | self._summary()

    def _prepare_step(self, action: Any) -> tuple[Any, np.ndarray]:
        """For the first step, and for any action that is not a float32 array."""
        ready = type(action) is _ARRAY and action.shape == self._action_shape
        if not (ready and (action.dtype is _SINGLE or action.dtype is _DOUBLE)):
            action = finite_array("action", action, self._action_shape)
        if not self._started:
            raise ResetNeeded("call reset() before step()")
        if action.dtype is not _SINGLE:
            return self._advance, action
        arrays = self._blank_observation, self._blank_rewards, self._weights, self._memory, self._constants
        self._direct = direct(self._advance, action, *arrays, self._course, self._model.address)
        return self._direct, action

    def render(self) -> Any:
        """With `render_mode="rgb_array"`, a frame of (448, 720, 3). With "human", each step shows itself."""
        if self.render_mode is None:
            gym.logger.warn("render() does nothing without a render_mode; give one when making the environment")
            return None
        if not self._started:
            raise ResetNeeded("call reset() before render()")
        if self.render_mode == "rgb_array":
            return self._frame()
        from .canvas import Window

        self._window = self._window or Window(self.h)
        return self._window.show(self._frame())

    def close(self) -> None:
        if self._window is not None:
            self._window.close()
            self._window = None

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_window": None, "_direct": None}

    def _frame(self) -> np.ndarray:
        """For a plant that declares render modes."""
        raise NotImplementedError

    def get_state(self) -> dict[str, Any]:
        """A snapshot of all that changes, the random generator included, for `set_state`."""
        return {
            "environment": self._identity,
            "memory": self._memory.copy(),
            "started": self._started,
            "weights": self._weights.copy(),
            "random": copy.deepcopy(self.np_random.bit_generator.state),
            "seed": self._np_random_seed,
        }

    def set_state(self, snapshot: Mapping[str, Any]) -> Singles:
        """Return to a snapshot of this environment or of one made alike. Returns the observation there."""
        if not isinstance(snapshot, Mapping) or set(snapshot) != {
            "environment",
            "memory",
            "started",
            "weights",
            "random",
            "seed",
        }:
            raise InputError(
                "set_state takes what get_state returned; to start from a state, use reset(options={'state': x})"
            )
        if snapshot["environment"] != self._identity:
            raise InputError("the snapshot comes from an environment with another course or other settings")
        memory = finite_array("the snapshot's memory", snapshot["memory"], self._memory.shape)
        weights = finite_array("the snapshot's weights", snapshot["weights"], self._weights.shape)
        try:
            generator = np.random.Generator(getattr(np.random, snapshot["random"]["bit_generator"])())
            generator.bit_generator.state = snapshot["random"]
        except (AttributeError, KeyError, TypeError, ValueError):
            raise InputError("the snapshot's random generator is damaged") from None
        self._memory, self._weights, self._started = memory, weights, bool(snapshot["started"])
        self._np_random, self._np_random_seed, self._direct = generator, snapshot["seed"], None
        return self._observe()

    def _as_it_stands(self) -> Self:
        """For a record of an episode: this environment, or a copy if a reset may change its course."""
        return self

    @functools.cached_property
    def _identity(self) -> int:
        return zlib.crc32(self._course.data, zlib.crc32(self._constants.data))

    def _check_options(self, options: dict[str, Any]) -> dict[str, Any]:
        """The reset options, checked before anything changes."""
        if options.get("state") is not None:
            options["state"] = finite_array("state", options["state"], (self._state_size,))
        return options

    @abstractmethod
    def _start(self, **options: Any) -> None:
        """Fill the memory for a new episode."""

    @abstractmethod
    def _observe(self) -> Singles: ...

    def _report(self) -> dict[str, Any]:
        """What the info holds on a step that has news, and on the last."""
        return {}

    @abstractmethod
    def _summary(self) -> dict[str, Any]:
        """What the last step's info holds: `objectives`, and whatever else the plant reports."""

    @abstractmethod
    def _draw(self, run: "Rollout", figure: "Figure") -> None: ...

    # What a comparison needs.

    _observes_rho = False

    def _check_comparable(self) -> None:
        """Raise if its episodes would not make a front."""

    @abstractmethod
    def _course_name(self) -> str: ...

    @abstractmethod
    def _score_names(self) -> tuple[str, ...]: ...

    @abstractmethod
    def _score(self, run: "Rollout") -> Score: ...

    @abstractmethod
    def _draw_comparison(self, fronts: "Axes", lines: "Axes", paths: Paths) -> None: ...

    # What a controller may know. None of it reads the live plant.

    def _layout(self) -> Layout:
        return Layout(self.observation_names, self.reward_dim, None)

    @abstractmethod
    def _situation(self, observation: ca.SX) -> tuple[Any, Any]:
        """The problem's state and parameters for an observation."""

    def _action(self, observation: ca.SX, control: ca.SX) -> ca.SX:
        """The action that applies one of the problem's controls."""
        lower, upper = self.problem.control_bounds
        return (2 * control - lower - upper) / (upper - lower)

    def _interface(self) -> tuple[ca.Function, ca.Function]:
        """`_situation` and `_action` as functions."""
        seen, control = ca.SX.sym("observation", self._observation_size), ca.SX.sym("u", self._action_shape[0])
        return (
            ca.Function("situation", [seen], [column(part) for part in self._situation(seen)]),
            ca.Function("action", [seen, control], [self._action(seen, control)]),
        )

    def _check_fit(self, recipe: "Recipe") -> None:
        if misfits := self._misfits(recipe):
            raise LibraryError(
                f"the library does not fit this environment: {'; '.join(misfits)}. "
                "Leave out the library to have one built that fits"
            )

    @abstractmethod
    def _recipe(self) -> "Recipe":
        """The recipe of a library that fits this environment."""

    @abstractmethod
    def _misfits(self, recipe: "Recipe") -> list[str]:
        """Why a library of this recipe cannot drive this environment; empty if it can."""


class VectorReward(CompiledEnv):
    """Returns the vector of rewards, as MO-Gymnasium does."""

    def step(self, action: Any) -> tuple[Singles, Any, bool, bool, dict[str, Any]]:
        observation, _, terminated, truncated, info = super().step(action)
        return observation, info["vector_reward"].copy(), terminated, truncated, info


def _box(low: Any, high: Any) -> Any:
    return gym.spaces.Box(np.array(low, _SINGLE), np.array(high, _SINGLE))


def unwrap(env: Any) -> CompiledEnv:
    """The plant behind wrappers, or the first of a vector environment's."""
    plant = getattr(env, "unwrapped", env)
    plant = getattr(plant, "_plant", plant)  # a batched environment keeps a single one
    if getattr(plant, "envs", None):
        return unwrap(plant.envs[0])
    if not isinstance(plant, CompiledEnv):
        raise InputError(f"expected an emompc_gym environment, not {env!r:.80}")
    return plant
