"""Other people's environments, with what agents and comparisons need to know of them."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium import spaces

from ...common.checks import Floats
from ...errors import InputError
from ..episode import Episode, Score
from ..plant import Outline
from ..settings import Settled
from ..simulator import Description, Legend
from ..single import Described, find_described
from ..task import Task


class ForeignPlant(Outline):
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


class Attached(Settled, gym.Wrapper, Described, built_in=True):
    """It keeps each episode's objectives."""

    courses, course = (), None

    def __init__(self, env: gym.Env, plant: ForeignPlant, h: float) -> None:
        gym.Wrapper.__init__(self, env)
        self.plant, self.h, self.reward_dim = plant, h, len(plant.score_names)
        self.rho = np.full(self.reward_dim, 1 / self.reward_dim)
        self.observation_names = _numbered("observation", spaces.flatdim(space := env.observation_space))
        is_flat = isinstance(space, spaces.Box) and len(space.shape) == 1
        legend = Legend(self.observation_names, self.reward_dim, None, None if is_flat else space)
        self._simulator = Description(plant, legend, h)
        self._seen, self._objectives = np.zeros(len(self.observation_names)), np.zeros(self.reward_dim)
        self._settle(plant)

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        observation, info = self.env.reset(seed=seed, options=options)
        self._seen, self._objectives = self._flat(observation), np.zeros(self.reward_dim)
        return observation, info

    def _flat(self, observation: Any) -> Floats:
        return np.array(self._simulator.legend.flat(observation), float)

    def _counted(self, costs: Floats, info: dict[str, Any]) -> dict[str, Any]:
        self._objectives = self._objectives + costs
        return {"vector_reward": -costs.astype(np.float32), **info, "objectives": self._objectives.copy()}


class _Rewarded(Attached, built_in=True):
    """A plain MO-Gymnasium environment. Its objectives are minus its returns, and any ending counts as finished."""

    def __init__(self, env: gym.Env, count: int) -> None:
        super().__init__(env, ForeignPlant(env, [f"-return {i}" for i in range(count)]), sample_time(env) or 1.0)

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


def sample_time(env: gym.Env) -> float | None:
    dt = getattr(env.unwrapped, "dt", None)
    return float(dt) if isinstance(dt, int | float) and dt > 0 else None
